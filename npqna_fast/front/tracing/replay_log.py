"""A front's checkpoint. The builder is deterministic, so a rerun replays the solves it finds.

A chain is found by its digest, wherever it lies, so a builder that asks for more solves or fewer
still uses the rest.
"""

from __future__ import annotations

import hashlib
import zlib
from collections import defaultdict, deque
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...base.status import Status
from ...parallel.resume import resume
from ..points import Points, totals
from .chain import Solved

if TYPE_CHECKING:
    from collections.abc import Iterable

    from ...base.records import Floats
    from ...parallel.workers import Workers
    from ...storage.checkpoint import Checkpoint, Identity
    from .chain import Chain

# Room is reserved for this much, and touched only as it fills. Later solves are not logged.
_MOST_BYTES = 1 << 30
_MOST_ROWS = 1 << 21
_KEYS = ("x", "fun", "weights", "certificate", "status")
# The multipliers of a weighted sum are its weights, to well within this.
_SAME_WEIGHTS = 1e-6


class ReplayLog:
    """Solves in the order that they ended, each with a digest of what was asked."""

    def __init__(
        self, log: Checkpoint, identity: Identity, workers: Workers, given: Floats | None
    ) -> None:
        n, m = workers.job.program.n, workers.job.program.m
        functions = len(workers.job.program.rows) - m
        size = max(1, min(_MOST_ROWS, _MOST_BYTES // (8 * (n + 2 * m + functions + 6))))
        x, fun, weights, certificate = (np.zeros((size, width)) for width in (n, m, m, 2))
        self._points = Points(x, fun, weights, certificate, np.zeros(size, np.int8))
        self._digests = np.zeros(size, np.int64)
        self._nfev, self._violation = np.zeros(size, np.int32), np.zeros(size)
        self._functions = np.zeros((size, functions))  # of the constraints, where only evaluated
        self._log = log
        arrays = dict(zip(_KEYS, self._points.arrays, strict=True))
        arrays |= {"nfev": self._nfev, "violation": self._violation}
        arrays |= {"functions": self._functions} if functions else {}
        logged = resume(log, identity, {**arrays, "digest": self._digests}, workers, given)
        self._end = logged.tobytes().rfind(1) + 1
        self._order = self._digests[: self._end].argsort()
        self._sorted = self._digests[self._order]
        self._released = _ReleasedChains(self._digests[: self._end], self._points)

    @property
    def is_released(self) -> bool:
        """Whether release 0.1.0 began the file. It had no global search, so a rerun has none."""
        return bool(len(self._sorted) and self._sorted[-1] > 0)

    def recall(self, chains: dict[int, Chain]) -> dict[int, Solved]:
        """Return the results of those chains, keyed by their first solve, that are on file."""
        found = {}
        for first, chain in chains.items():
            if self._end and len(chain.starts):
                rows = self._find(_digests(chain))
                if rows is None:
                    rows = self._released.take(first, chain)
                if rows is not None:
                    costs = self._nfev[rows], self._violation[rows]
                    found[first] = Solved(self._points[rows], *costs)
        return found

    def keep(self, chain: Chain, solved: Solved) -> None:
        """Log a finished chain, unless the clock may have cut it short."""
        if chain.deadline == np.inf or Status.STOPPED.value not in solved.points.status:
            self._append(solved, _digests(chain))

    def recall_values(self, points: Floats) -> Floats | None:
        """Return the values of all the problem's rows at these points, if they are on file."""
        rows = self._find(_hashed([points], len(points)))
        return None if rows is None else np.hstack([self._points.fun[rows], self._functions[rows]])

    def keep_values(self, points: Floats, values: Floats) -> None:
        m = self._points.fun.shape[1]
        solved = Solved.unsolved(points, values[:, :m], np.zeros(len(points)))
        self._append(solved, _hashed([points], len(points)), values[:, m:])

    def _append(self, solved: Solved, digests: np.ndarray, functions: Floats | float = 0.0) -> None:
        if self._end + len(digests) <= len(self._digests):
            rows = np.arange(self._end, self._end + len(digests))
            self._end += len(digests)
            for kept, array in zip(self._points.arrays, solved.points.arrays, strict=True):
                kept[rows] = array
            self._nfev[rows], self._violation[rows] = solved.nfev, solved.violation
            self._digests[rows], self._functions[rows] = digests, functions
            self._log.add(rows)

    def _find(self, wanted: np.ndarray) -> np.ndarray | None:
        """Equal requests have equal results, so any copy of each row serves."""
        if not len(self._sorted):
            return None
        places = self._sorted.searchsorted(wanted).clip(max=len(self._sorted) - 1)
        return self._order[places] if (self._sorted[places] == wanted).all() else None


def _digests(chain: Chain) -> np.ndarray:
    return _hashed(chain._replace(deadline=np.inf), len(chain.starts))


def _hashed(fields: Iterable[object], count: int) -> np.ndarray:
    """One for each row. They are negative, since 0 marks an empty row and 0.1.0's are positive."""
    hasher = hashlib.sha256()
    for field in fields:
        if isinstance(field, np.ndarray):
            hasher.update(repr(field.shape).encode() + field.tobytes())
        else:
            hasher.update(str(field).encode())
    return -1 - (int.from_bytes(hasher.digest()[:8]) >> 2) - np.arange(count)


class _ReleasedChains:
    """The chains that release 0.1.0 logged, each at the number of its first solve.

    All rows of such a chain hold one CRC-32, which leaves out ``warm`` and ``precise``. That is
    weak evidence, so each chain is used once, and one that has moved must also look right.
    """

    def __init__(self, digests: np.ndarray, points: Points) -> None:
        self._points = points
        self._next = 0  # the row after the last chain taken
        self._stretches: dict[int, deque[range]] = defaultdict(deque)
        held = digests.clip(min=0)
        edges = np.flatnonzero(np.diff(held, prepend=0, append=0)).tolist()
        for first, end in pairwise(edges):
            if held[first]:
                self._stretches[int(held[first])].append(range(first, end))

    def take(self, first: int, chain: Chain) -> np.ndarray | None:
        """Return the rows of a chain whose first solve now has this number."""
        count = len(chain.starts)
        digest = 1 + zlib.crc32(b"".join(array.tobytes() for array in chain[:3]))
        stretches = self._stretches.get(digest, deque())
        for place, stretch in enumerate(stretches):
            # Equal chains may lie side by side. Any other length is a chain with rows missing.
            if not stretch or len(stretch) % count:
                continue
            rows = np.array(stretch[:count])
            if rows[0] in (first, self._next) or self._may_have_moved(chain, self._points[rows]):
                stretches[place], self._next = stretch[count:], stretch.start + count
                return rows
        return None

    @staticmethod
    def _may_have_moved(chain: Chain, points: Points) -> bool:
        # Only its place tells a precise solve from a plain one, and precise ones often fail.
        if chain.precise or points.status.any():
            return False
        if chain.mix.shape[1] > 1:
            return True
        asked, got = (w / totals(w) for w in (chain.mix[:, 0], points.weights))
        return bool(np.allclose(asked, got, rtol=0, atol=_SAME_WEIGHTS))
