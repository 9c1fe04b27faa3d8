"""A front's checkpoint: the evaluations and solves that are known, and which run made each.

The same call asks the same questions, so it finds its own rows by their digests and ends at the
same front. To any other call that the file fits, such as one with a larger budget or from a later
release, the rows before its own are known points that have been paid for.
"""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.result_arrays import Rows
from ...base.status import Status
from ...parallel.resume import resume
from ...solver.contract import Batch, Limits, Solved
from .known import Found, Known

if TYPE_CHECKING:
    from collections.abc import Iterable

    from numpy.typing import NDArray

    from ...base.records import Floats
    from ...parallel.workers import Workers
    from ...storage.checkpoint import Checkpoint, Identity
    from .budget import Budget

# Room is reserved for this much, and touched only as it fills. Later rows are not stored.
_MOST_BYTES, _MOST_ROWS = 1 << 30, 1 << 21
_SOLVED = ("x", "fun", "weights", "multipliers", "nfev", "violation", "status")


class Store:
    """``call`` holds whatever else than ``identity`` decides which questions are asked."""

    def __init__(
        self,
        file: Checkpoint,
        identity: Identity,
        call: Iterable[object],
        workers: Workers,
        given: Floats | None,
        budget: Budget,
    ) -> None:
        program = workers.job.program
        widths = {"x": program.n, "fun": program.m, "weights": program.m, "certificate": 2}
        widths["multipliers"] = program.constraints.reported
        widths["functions"] = len(program.rows) - program.m  # where they were only evaluated
        size = max(1, min(_MOST_ROWS, _MOST_BYTES // (8 * (sum(widths.values()) + 4))))
        kinds: dict[str, Any] = {"status": np.int8, "nfev": np.int32, "violation": float}
        kinds |= {"digest": np.int64, "run": np.int64}
        rows: Rows = {key: np.zeros((size, width)) for key, width in widths.items()}
        self._rows = rows = rows | {key: np.zeros(size, kind) for key, kind in kinds.items()}
        self._file, self._run = file, _digest(call)
        # Within a budget, only the probes that it sets aside check the functions.
        restored = resume(file, identity, rows, workers, given, frugal=budget.given)
        self._end = restored.tobytes().rfind(1) + 1
        stored = np.flatnonzero(restored[: self._end])
        own = stored[rows["run"][stored] == self._run]
        self._earlier = stored[stored < own[0]] if len(own) else stored
        self._first = own[0] if len(own) else self._end
        usable = np.concatenate([self._earlier, own])
        self._points = {
            rows["x"][i].tobytes(): i for i in usable[self._are_values(usable)].tolist()
        }
        self._solves = dict(zip(rows["digest"][own].tolist(), own.tolist(), strict=True))

    def hand_over(self, known: Known, budget: Budget) -> int:
        """Add the rows of earlier runs to what is known and spent. Return how many there are."""
        rows, earlier = self._rows, self._earlier
        values = earlier[self._are_values(earlier)]
        known.add_values(rows["x"][values], self._values(values))
        if len(solves := np.setdiff1d(earlier, values)):
            solved = Solved(
                {key: rows[key][solves] for key in _SOLVED}, rows["certificate"][solves]
            )
            known.add_solves(Found.of(solved))
        budget.carry_over(int(rows["nfev"][earlier].sum()), len(np.unique(rows["run"][earlier])))
        return len(earlier)

    def recall(self, chain: tuple[Batch, Limits, str], out: Solved) -> bool:
        """Fill in a chain's rows, if they are all on file."""
        if not self._solves:
            return False
        found = [self._solves.get(digest, -1) for digest in _digests(chain).tolist()]
        if -1 in found:
            return False
        out.certificates[:] = self._rows["certificate"][found]
        for key in _SOLVED:
            out.rows[key][...] = self._rows[key][found]
        return True

    def keep(self, chain: tuple[Batch, Limits, str], solved: Solved) -> None:
        arrays = {key: solved.rows[key] for key in _SOLVED}
        self._append(arrays | {"certificate": solved.certificates, "digest": _digests(chain)})

    def recall_values(self, points: Floats, values: Floats) -> tuple[NDArray[np.intp], int]:
        """Fill in the values that are on file.

        Returns the rows that are not, and how many of the others an earlier run has paid for.
        """
        found = np.array([self._points.get(point.tobytes(), -1) for point in points], np.intp)
        there = found[found >= 0]
        values[found >= 0] = self._values(there)
        return np.flatnonzero(found < 0), int(np.count_nonzero(there < self._first))

    def keep_values(self, points: Floats, values: Floats) -> None:
        m = self._rows["fun"].shape[1]
        blank = dict.fromkeys(("weights", "certificate", "multipliers"), np.nan)
        found = {"x": points, "fun": values[:, :m], "functions": values[:, m:], "nfev": 1}
        self._append(found | blank | {"status": Status.MAX_ITER.value})

    def _values(self, rows: NDArray[np.intp]) -> Floats:
        return np.hstack([self._rows["fun"][rows], self._rows["functions"][rows]])

    def _are_values(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Every release marks a point that was only evaluated in this way."""
        status, nfev, weights = (self._rows[key][rows] for key in ("status", "nfev", "weights"))
        return np.asarray((status == Status.MAX_ITER) & (nfev == 1) & np.isnan(weights[:, 0]))

    def _append(self, arrays: dict[str, Any]) -> None:
        rows = np.arange(self._end, self._end + len(arrays["x"]))
        if rows[-1] < len(self._rows["run"]):
            self._end += len(rows)
            for key, array in (arrays | {"run": self._run}).items():
                self._rows[key][rows] = array
            self._file.add(rows)


def _digests(chain: tuple[Batch, Limits, str]) -> NDArray[np.int64]:
    """One for each row."""
    batch, limits, variant = chain
    return _digest([*batch, *limits, variant]) + np.arange(len(batch.starts))


def _digest(fields: Iterable[object]) -> int:
    """It is never 0, which stands for the runs of releases that did not number them."""
    hasher = hashlib.sha256()
    for field in fields:
        if isinstance(field, np.ndarray):
            hasher.update(repr(field.shape).encode() + field.tobytes())
        else:
            hasher.update(str(field).encode())
    return 1 + (int.from_bytes(hasher.digest()[:8]) >> 2)
