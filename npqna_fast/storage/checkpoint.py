"""The checkpoint: a log of finished starts, in records that count wholly or not at all.

Each record names the run that it belongs to and carries a checksum, so damage anywhere costs
only the records that it touches. docs/architecture.md gives the layout.
"""

import errno
import json
import mmap
import os
import struct
import sys
import threading
import weakref
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.result_arrays import Rows, blank_value
from ..base.warn import warn
from .archive import CHECKPOINT_MARK, Path, check_version

VERSION = 1
_FRAME = struct.Struct("<8sIQI")  # the mark, sizes of the label and the data, CRC-32 of both
_FILLER = b"~"  # overwrites damage once it has been reported

_NAME_IN_FOLDER = "checkpoint.npqna"

# Windows bars others from reading a locked byte, so the lock lies past the end of most files.
_LOCKED_BYTE = 2**31 - 2

_FLUSH_SECONDS = 1.0
# A record holds at most this many bytes and this share of the run, to limit what damage costs.
_RECORD_BYTES = 1 << 22
_RECORD_SHARE = 1 / 16

Identity = dict[str, Any]
Turn = Callable[[], AbstractContextManager[Any]]

# A forked child would share the lock, and hold it after this process had been killed.
_open_files: "weakref.WeakSet[Any]" = weakref.WeakSet()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=lambda: [file.close() for file in _open_files])


def check_path(checkpoint: object) -> None:
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a file, not {checkpoint!r}")


class Checkpoint:
    """An open checkpoint file, locked against other runs.

    A thread does the writing, so that finished starts reach the disk even while this process
    is inside one that takes an hour.
    """

    def __init__(self, path: Path) -> None:
        if os.path.isdir(path):
            path = os.path.join(path, _NAME_IN_FOLDER)
        self._path = os.fspath(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"the checkpoint {self._path} must be a regular file")
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self._file = open(os.open(path, flags, 0o666), "r+b", buffering=0)  # noqa: SIM115
        _open_files.add(self._file)
        self._waiting: deque[NDArray[np.int64]] = deque()
        self._synced = True
        self._closing, self._appending = threading.Event(), threading.Lock()
        self._writer: threading.Thread | None = None
        self._failure: str | None = None  # why the last write failed
        self._warned = False
        self._turn: Turn | None = None
        try:
            self._lock()
            self._survey()
        except BaseException:
            self._file.close()
            raise

    def restore(self, identity: Identity, rows: Rows) -> NDArray[np.bool_]:
        """Check that the file is this run's, and copy its starts into ``rows``. Mark those."""
        for stored in self._identities:
            if difference := _difference(stored, identity):
                raise self.refusal(difference)
        self._rows = rows
        restored = np.zeros(len(rows["status"]), bool)
        for offset, size, label in self._records:
            restored[self._restore(offset, size, label)] = True
        return restored

    def refusal(self, difference: str) -> ValueError:
        """The error for a file that differs from the run in this way."""
        return ValueError(
            f"the checkpoint {self._path} belongs to another run: {difference}. "
            "Delete it or name another file"
        )

    def begin(self, identity: Identity) -> None:
        """Start logging the rows given to ``restore``. Until now the file is untouched."""
        self._identity = identity
        self._mend()
        if not self._records:
            self._append(np.empty(0, np.int64))  # claims the file, and shows that it can be written
        self._writer = threading.Thread(target=self._keep_flushing, daemon=True)
        self._writer.start()

    @property
    def seed(self) -> int | None:
        """The seed of the run that the file holds, if any."""
        return self._identities[0]["seed"] if self._identities else None

    @property
    def probes(self) -> list[dict[str, Any]]:
        """The values that earlier runs found at their probes. Release 0.1.0 kept none."""
        return [identity["probes"] for identity in self._identities if "probes" in identity]

    def add(self, finished: NDArray[np.int64]) -> None:
        """Queue rows, whose values are final, for the next write."""
        self._waiting.append(finished)
        if self._failure is not None and not self._warned:
            self._warned = True
            warn(
                f"cannot write the checkpoint {self._path} ({self._failure}). The run "
                "goes on, and the checkpoint will catch up if that is put right"
            )

    def share(self, turn: Turn) -> tuple[int, Identity, int]:
        """Append only within ``turn()`` from now on, as other processes will.

        Return what they need: the file's descriptor, the run, and the most rows of a record.
        """
        with self._appending:
            self._turn = turn
        return self._file.fileno(), self._identity, self._record_rows()

    def close(self) -> None:
        """Write what is waiting and release the file."""
        try:
            self._closing.set()
            if self._writer is not None:
                self._writer.join()
        finally:
            self._file.close()
        if self._failure is not None:
            warn(
                f"the checkpoint {self._path} lacks some finished starts "
                f"({self._failure}). They are in the result, and what the file does "
                "hold is intact"
            )

    def _lock(self) -> None:
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a file system without locks, as some clusters have.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise ValueError(f"another run is using the checkpoint {self._path}") from None

    def _survey(self) -> None:
        """Find the sound records and the damaged stretches, changing nothing."""
        self._records: list[tuple[int, int, dict[str, Any]]] = []
        self._identities: list[Identity] = []
        self._damage: list[tuple[int, int]] = []
        self._end = 0
        size = os.fstat(self._file.fileno()).st_size
        if size == 0:
            return
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            for start, data, end, label in _sound_records(content):
                check_version(self._path, label["version"], VERSION)
                if content[self._end : start].strip(_FILLER):
                    self._damage.append((self._end, start))
                if (identity := label.pop("run")) not in self._identities:
                    self._identities.append(identity)
                self._records.append((data, end - data, label))
                self._end = end
            if not self._records and not CHECKPOINT_MARK.startswith(
                content[: len(CHECKPOINT_MARK)]
            ):
                raise ValueError(
                    f"{self._path} exists and is not a checkpoint. Delete it or name another file"
                )
        if self._end < size:
            self._damage.append((self._end, size))

    def _restore(self, offset: int, size: int, label: dict[str, Any]) -> NDArray[np.int64]:
        self._file.seek(offset)
        data, count = self._file.read(size), label["rows"]
        index = np.frombuffer(data, "<i8", count)
        position = index.nbytes
        for key, dtype in label["arrays"].items():
            shape = (count, *self._rows[key].shape[1:])
            values = np.ndarray(shape, dtype, data, position)
            self._rows[key][index] = values
            position += values.nbytes
        for key in self._rows.keys() - label["arrays"].keys():  # newer than the record
            self._rows[key][index] = blank_value(key)
        return index

    def _mend(self) -> None:
        if not self._damage:
            return
        lost = sum(end - start for start, end in self._damage)
        warn(
            f"the checkpoint {self._path} has {lost:,} damaged bytes; "
            "the starts that they held will be redone"
        )
        self._file.truncate(self._end)
        for start, end in self._damage:
            if end <= self._end:
                self._write(start, _FILLER * (end - start))

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_SECONDS):
            self._flush()
        self._flush()

    def _flush(self) -> None:
        try:
            if self._waiting:
                self._synced = False
                self._append_waiting()
            if not self._synced:
                os.fsync(self._file.fileno())
            self._synced, self._failure = True, None
        except Exception as error:  # such as a lack of memory, which may pass as a full disk may
            self._failure = getattr(error, "strerror", None) or repr(error)

    def _record_rows(self) -> int:
        row_bytes = sum(array[0].nbytes for array in self._rows.values())
        share = int(len(self._rows["status"]) * _RECORD_SHARE)
        return max(1, min(_RECORD_BYTES // row_bytes, share))

    def _append_waiting(self) -> None:
        """Rows leave the queue only for the file."""
        step, parts = self._record_rows(), list(self._waiting.copy())
        index = np.concatenate(parts)
        for _ in parts:
            self._waiting.popleft()
        try:
            while len(index):
                self._append(index[:step])
                index = index[step:]
        finally:
            if len(index):
                self._waiting.appendleft(index)

    def _append(self, index: NDArray[np.int64]) -> None:
        arrays = {key: array.take(index, axis=0) for key, array in self._rows.items()}
        pieces = record(self._identity, index, arrays)
        try:
            with self._appending:
                if self._turn is None:
                    self._end = append(self._file, self._end, pieces, self._write)
                    return
                with self._turn():
                    append(self._file, self._file.seek(0, os.SEEK_END), pieces, self._write)
        except OSError as error:
            error.filename = self._path
            raise

    def _write(self, offset: int, content: bytes | memoryview) -> None:
        write_at(self._file, offset, content)


def record(run: Identity, index: NDArray[np.int64], arrays: Rows) -> list[memoryview]:
    """Return the pieces of a record of these rows, which have these indices in the run."""
    label = {
        "version": VERSION,
        "run": run,
        "rows": len(index),
        "arrays": {key: array.dtype.str for key, array in arrays.items()},
    }
    text = json.dumps(label, separators=(",", ":")).encode()
    data = [array.ravel().view(np.uint8).data for array in (index.astype("<i8"), *arrays.values())]
    checksum = zlib.crc32(text)
    for part in data:
        checksum = zlib.crc32(part, checksum)
    frame = _FRAME.pack(CHECKPOINT_MARK, len(text), sum(map(len, data)), checksum)
    return [memoryview(frame + text), *data]


def append(
    file: Any, start: int, pieces: Sequence[memoryview], write: Callable[[int, memoryview], None]
) -> int:
    """Write all of the pieces at the end of a file, or none. Return where it then ends."""
    end = start
    try:
        for piece in pieces:
            write(end, piece)
            end += len(piece)
    except BaseException:
        with suppress(OSError):
            file.truncate(start)
        raise
    return end


def write_at(file: Any, offset: int, content: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


def _sound_records(content: mmap.mmap) -> Iterator[tuple[int, int, int, dict[str, Any]]]:
    """Yield where each sound record starts, where its data starts, where it ends, and its label."""
    start = content.find(CHECKPOINT_MARK, 0)
    while 0 <= start <= len(content) - _FRAME.size:
        _, text_size, data_size, checksum = _FRAME.unpack_from(content, start)
        text = start + _FRAME.size
        data, end = text + text_size, text + text_size + data_size
        if text_size and end <= len(content) and zlib.crc32(content[text:end]) == checksum:
            yield start, data, end, json.loads(content[text:data])
        else:
            end = start + 1
        start = content.find(CHECKPOINT_MARK, end)


def _difference(stored: Identity, wanted: Identity) -> str | None:
    """Name the first way in which two runs differ. Options newer than the file are passed over."""
    if stored["problem"] != wanted["problem"]:
        return "the problem has changed"
    if stored["points"] != wanted["points"]:
        return "the starting points have changed"
    before = {**stored, **stored["options"]}
    now = {**wanted, **wanted["options"]}
    for key in ("starts", "seed", "sampler", *stored["options"]):
        if before[key] != now.get(key):
            return f"it has {key}={before[key]!r}, not {now.get(key)!r}"
    return None
