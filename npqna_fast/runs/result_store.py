"""The arrays of a run while it is in progress."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..base.memory import require_memory
from ..base.records import Floats
from ..base.status import Status
from ..parallel.job import Raised
from ..sampling.starts import Sampler
from ..storage.checkpoint import Checkpoint
from .batch import FIRST_BATCH, Finished, blank_row, unwritten_rows
from .delivery import Address, SharedRows

# Fewer crashes than exceptions end a run, because each costs the start of new processes.
_FIRST_CRASHES = 4
# Workers deliver their own rows if a run has so many bytes still to come, and a batch so many.
_SHARED_BYTES, _DELIVERED_BYTES = 1 << 24, 1 << 14


class ResultStore:
    """Takes finished batches in any order, and passes them on to the checkpoint."""

    def __init__(self, count: int, n: int, m: int, p: int, points: Floats | None) -> None:
        self._blank = blank_row(n, m, p)
        self.row_bytes = sum(array.nbytes for array in self._blank.values())
        require_memory(count * self.row_bytes, "the results", "run fewer starts at a time")
        # The pages are first touched later, while the workers are busy.
        self.rows = unwritten_rows(count, n, m, p, points)
        self.count, self.points = count, points
        self.done = 0
        self._reach = 0  # no row from here on has ended
        self.errors: dict[int, str] = {}
        self._checkpoint: Checkpoint | None = None
        self._resumed = False
        self._first_raised: Raised | None = None
        self._shared: SharedRows | None = None

    def share(self) -> None:
        """Move the arrays to where processes on this machine can fill them, if that pays."""
        if (self.count - self.done) * self.row_bytes < _SHARED_BYTES:
            return
        # A row counts once its status is set, which is left to this process.
        own = ("status",) if self.points is None else ("status", "x0")
        with suppress(OSError):
            like = {key: array for key, array in self.rows.items() if key not in own}
            shared = SharedRows(like, self._checkpoint)
            for key, array in shared.arrays.items():
                array[: self._reach] = self.rows[key][: self._reach]
            self._shared = shared
            self.rows.update(shared.arrays)

    def address(self, size: float) -> Address | None:
        """Return where a worker is to put a batch of this size, or None if it is to send it."""
        large = size * self.row_bytes >= _DELIVERED_BYTES
        return self._shared.address if self._shared and large else None

    def turn_away(self) -> None:
        """Prepare for the workers to be killed."""
        if self._shared is not None:
            self._shared.turn_away()

    def close(self) -> None:
        """Take the arrays back, once the workers and the checkpoint are done with them."""
        if (shared := self._shared) is not None:
            self._shared = None
            self.rows.update(shared.close())

    def attach(self, checkpoint: Checkpoint) -> None:
        """Count the rows that a checkpoint has restored, and log later ones to it."""
        self._checkpoint = checkpoint
        ended = self.rows["status"] != Status.NOT_RUN.value
        self.done = int(np.count_nonzero(ended))
        self._resumed = self.done > 0
        if self._resumed:
            self._reach = ended.tobytes().rindex(1) + 1

    def gaps(self) -> Iterator[tuple[int, int]]:
        """Yield (first, size) for each stretch of starts that have not run."""
        if self._reach:
            missing = self.rows["status"][: self._reach] == Status.NOT_RUN.value
            edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
            for first, end in zip(edges[::2], edges[1::2], strict=True):
                yield first, end - first
        if self._reach < self.count:
            yield self._reach, self.count - self._reach

    def store(self, first: int, batch: Finished) -> None:
        """Record a batch."""
        part = slice(first, first + batch.size)
        self._reach = max(self._reach, part.stop)
        for key, array in batch.rows.items():
            if key != "status":
                self.rows[key][part] = array
        self.errors.update(batch.errors)
        self.rows["status"][part] = batch.rows["status"]  # last, in case Ctrl-C comes between
        self.done += batch.size
        self._first_raised = self._first_raised or batch.first_raised
        if self._checkpoint is not None:
            # Starts that raised are left out, and so are tried again when the run resumes.
            status = batch.rows["status"][: 0 if batch.logged else None]
            self._checkpoint.add(first + np.flatnonzero(status != Status.RAISED.value))

    def store_crash(self, row: int, reason: str, sampler: Sampler | None) -> None:
        """Record a start that kills its worker."""
        self._reach = max(self._reach, row + 1)
        self._clear(slice(row, row + 1))
        if sampler is not None:
            self.rows["x0"][row] = sampler.draw(row, 1)[0]
        self.errors[row] = reason
        self.rows["status"][row] = Status.CRASHED
        self.done += 1

    def check_first_batch(self) -> None:
        """Raise if the run began with nothing but exceptions or crashes."""
        if 0 not in self.errors or self._resumed:
            return
        head = self.rows["status"][:FIRST_BATCH]
        if (head[:_FIRST_CRASHES] == Status.CRASHED).all():
            raise RuntimeError(
                f"each of the first {len(head[:_FIRST_CRASHES])} starts killed its worker "
                f"process: {self.errors[0]}"
            )
        if self._first_raised and np.isin(head, (Status.RAISED, Status.CRASHED)).all():
            error = self._first_raised.exception()
            error.add_note(f"Each of the first {len(head)} starts raised, so the run was stopped.")
            raise error

    def cut_short(self) -> None:
        """Drop the rows past the last that ended, and blank the others that never ran.

        Blanking all of a large run's rows would take longer than Ctrl-C may.
        """
        # A signal may have come while a batch was being stored.
        ended = self.rows["status"][: self._reach] != Status.NOT_RUN.value
        self.count = self.done = self._reach = ended.tobytes().rfind(1) + 1
        self.rows = {key: array[: self._reach] for key, array in self.rows.items()}
        for first, size in self.gaps():
            self._clear(slice(first, first + size))
            self.done -= size

    def _clear(self, part: slice) -> None:
        for key, blank in self._blank.items():
            if key != "x0" or self.points is None:
                self.rows[key][part] = blank
