"""Saved files: NumPy archives with a kind, a format version and JSON metadata."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Path = str | os.PathLike[str]
Arrays = dict[str, NDArray[Any]]

FORMAT = "npqna-fast"
VERSION = 3
CHECKPOINT_MARK = b"\x89NPQNAck"


class Saved(NamedTuple):
    """The contents of a saved file. ``meta`` holds what JSON can."""

    kind: str
    arrays: Arrays
    meta: dict[str, Any]


@contextmanager
def replacing(path: Path, mode: str = "wb", **keywords: Any) -> Iterator[IO[Any]]:
    """Open a file that takes the place of ``path`` only once it is whole and on disk."""
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or device cannot be replaced, and a folder gets open's own error.
        with open(path, mode, **keywords) as file:
            yield file
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".npqna-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, mode, **keywords) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            os.chmod(draft, os.stat(target).st_mode)
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)


def write(path: Path, saved: Saved) -> None:
    """Write an archive to exactly ``path``, adding no suffix."""
    header = {"format": FORMAT, "version": VERSION, "kind": saved.kind, **saved.meta}
    members: dict[str, Any] = {"meta": np.array(json.dumps(header)), **saved.arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read(path: Path) -> Saved:
    """Read an archive of this or any earlier format version."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        head = file.read(len(CHECKPOINT_MARK))
        if head == CHECKPOINT_MARK:
            raise ValueError(f"{name} is a checkpoint: repeat the call that wrote it to resume")
        if not head.startswith(b"PK"):
            raise ValueError(f"{name} is not a file saved by {FORMAT}")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                meta = json.loads(archive["meta"].item()) if "meta" in archive else None
                ours = isinstance(meta, dict) and meta.pop("format", None) == FORMAT
                arrays = {key: archive[key] for key in archive if ours and key != "meta"}
        except Exception as error:  # zipfile, zlib, NumPy and json each have their own
            raise ValueError(f"{name} is damaged or was not saved by {FORMAT}: {error}") from error
    if not ours or meta is None:
        raise ValueError(f"{name} is not a file saved by {FORMAT}")
    check_version(name, meta.pop("version", None), VERSION)
    return Saved(str(meta.pop("kind", None)), arrays, meta)


def check_version(name: str, version: object, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if version not in range(1, newest + 1):
        raise ValueError(
            f"{name} has format version {version}, and this release reads up to {newest}: "
            f"upgrade {FORMAT}"
        )


def check_shapes(arrays: Arrays, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Raise ``ValueError`` unless each named array is there, holds numbers and has its shape."""
    for key, shape in shapes.items():
        array = arrays.get(key)
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
            raise ValueError(f"it has no array of numbers called {key!r}")
        if array.shape != shape:
            raise ValueError(f"{key!r} has shape {array.shape}, not {shape}")
