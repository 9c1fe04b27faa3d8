"""Lets worker processes put their rows into a run's arrays, and its checkpoint, themselves.

The caller then sees only each start's status, and no longer limits how many cores a run can use.
This needs Linux. Wherever a step fails, the rows go through the caller as they otherwise do.
"""

from __future__ import annotations

import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.result_arrays import Rows
from ..base.status import Status
from ..storage.checkpoint import Identity, append, record, write_at

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpoint

# The memory's first byte is set when the run is over. Arrays start on pages of their own.
_OVER = b"\1"
# From Python 3.13 a map need not hold a file open.
_UNTRACKED: dict[str, Any] = {"trackfd": False} if sys.version_info >= (3, 13) else {}


class OpenFile(NamedTuple):
    """A file that the caller has open, whatever its name is by now."""

    path: str
    identity: tuple[int, int]

    @classmethod
    def of(cls, descriptor: int) -> OpenFile:
        found = os.fstat(descriptor)
        return cls(f"/proc/{os.getpid()}/fd/{descriptor}", (found.st_dev, found.st_ino))

    @contextmanager
    def opened(self, *, locked: bool = False) -> Iterator[Any]:
        """Open it afresh, so that its position and its lock are this thread's alone."""
        import fcntl

        with open(self.path, "r+b", buffering=0) as file:
            if OpenFile.of(file.fileno()).identity != self.identity:
                raise OSError(f"{self.path} is no longer the run's file")
            if locked:
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file


class Address(NamedTuple):
    """Where a worker puts its rows. The lock on the memory gives turns at the checkpoint."""

    memory: OpenFile
    offsets: dict[str, int]  # of each array
    checkpoint: OpenFile | None
    run: Identity | None
    record_rows: int

    def store(self, first: int, rows: Rows) -> bool:
        """Write a batch's rows into the arrays. Return whether that worked."""
        with suppress(OSError), self.memory.opened() as memory:
            for key, offset in self.offsets.items():
                array = np.ascontiguousarray(rows[key])
                content = array.ravel().view(np.uint8).data
                if os.pwrite(memory.fileno(), content, offset + first * array[0].nbytes) < len(
                    content
                ):
                    return False
            return True
        return False

    def log(self, first: int, rows: Rows) -> bool:
        """Append those that did not raise to the checkpoint. Return whether that worked."""
        if self.checkpoint is None or self.run is None:
            return False
        kept, pieces = np.flatnonzero(rows["status"] != Status.RAISED.value), []
        for at in range(0, len(kept), self.record_rows):
            index = kept[at : at + self.record_rows]
            part = {key: array.take(index, axis=0) for key, array in rows.items()}
            pieces += record(self.run, first + index, part)
        with suppress(OSError), self.checkpoint.opened() as file:
            with self.memory.opened(locked=True) as memory:
                if memory.read(1) == _OVER:
                    return False
                start = file.seek(0, os.SEEK_END)
                end = append(file, start, pieces, partial(write_at, file))
            # This sends the pages to the disk, which the caller's fsync would otherwise do.
            with suppress(OSError):
                os.posix_fadvise(file.fileno(), start, end - start, os.POSIX_FADV_DONTNEED)
            return True
        return False


class SharedRows:
    """The caller's side: memory that holds some of a run's arrays."""

    def __init__(self, like: Rows, checkpoint: Checkpoint | None) -> None:
        """Raise ``OSError`` where there is no such memory."""
        if sys.platform != "linux" or not hasattr(os, "memfd_create"):
            raise OSError("sharing rows needs Linux")
        self._like = {key: (array.shape, array.dtype) for key, array in like.items()}
        offsets, self._size = {}, mmap.PAGESIZE
        for key, array in like.items():
            offsets[key] = self._size
            self._size += -(-array.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
        self._file = open(os.memfd_create("npqna-rows"), "r+b", buffering=0)  # noqa: SIM115
        try:
            self._file.truncate(self._size)
            memory = OpenFile.of(self._file.fileno())
            with memory.opened(locked=True):  # as it cannot be without /proc
                self.address = Address(memory, offsets, None, None, 0)
            self.arrays = self._mapped(mmap.ACCESS_WRITE)
        except BaseException:
            self._file.close()
            raise
        if checkpoint is not None:
            descriptor, run, rows = checkpoint.share(lambda: memory.opened(locked=True))
            self.address = Address(memory, offsets, OpenFile.of(descriptor), run, rows)

    def turn_away(self) -> None:
        """Stop workers from appending, and wait for any that is, so that none is killed midway."""
        with suppress(OSError):
            os.pwrite(self._file.fileno(), _OVER, 0)
            with self.address.memory.opened(locked=True):
                pass

    def close(self) -> Rows:
        """Return the arrays as this process's own, which a forked child cannot change for it."""
        with self._file:
            try:
                return self._mapped(mmap.ACCESS_COPY)
            except OSError:  # no room for the copies that writing to them would make
                return self.arrays

    def _mapped(self, access: int) -> Rows:
        memory = mmap.mmap(self._file.fileno(), self._size, access=access, **_UNTRACKED)
        offsets = self.address.offsets
        return {key: np.ndarray(*like, memory, offsets[key]) for key, like in self._like.items()}
