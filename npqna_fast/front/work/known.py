"""Every point that has been evaluated or solved for, from which a front can be made at any time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...base.status import Status
from ...model.program import Program
from ...solver.contract import Solved
from ..costly.ledger import Ledger
from ..geometry.dominance import threats
from ..geometry.points import Points, join, nondominated
from ..geometry.tables import extent, gathered

# Evaluations are sifted once those that wait hold this many numbers.
_MOST_WAITING = 1 << 21
# So few are kept as they are, which is quicker.
_FEW = 128
# Comparing with a front is quicker than sifting if so many numbers wait, and it has so few.
_WORTH_SKIPPING, _MOST_GUARDED = 4000, 2000


class Found(NamedTuple):
    """Solves, with what each cost and what it says of the constraints."""

    points: Points
    nfev: NDArray[Any]
    violation: Floats
    multipliers: Floats

    @classmethod
    def of(cls, out: Solved) -> Found:
        rows = out.rows
        points = Points(rows["x"], rows["fun"], rows["weights"], out.certificates, rows["status"])
        return cls(points, rows["nfev"], rows["violation"], rows["multipliers"])

    def part(self, rows: Any) -> Found:
        return Found(self.points[rows], *[array[rows] for array in self[1:]])

    def feasible(self) -> Points:
        """The points that are finite and feasible, converged or not."""
        points = self.points
        if not np.count_nonzero(points.status):
            return points
        fit = (self.violation == 0) & np.isfinite(points.fun).all(axis=1)
        return points[(points.status == 0) | fit & (points.status != Status.QP_FAILED.value)]


class Known:
    """Solves are all kept. Of other points, the feasible ones are, unless they are dominated.

    Attributes:
        solves: In the order in which they were asked for.
        least: The least value of each objective at a solve that converged.
        unbounded: The objectives that have been −∞ at a feasible point.
        additions: How many batches of solves or of values it has been given.
    """

    def __init__(self, program: Program, ledger: Ledger | None = None) -> None:
        self._program, self._ledger = program, ledger
        self.solves: list[Found] = []
        self.least = np.full(program.m, np.inf)
        self.unbounded: set[int] = set()
        self.none = Points.evaluated(np.empty((0, program.n)), np.empty((0, program.m)))
        self._evaluated = self.none
        self._waiting: list[tuple[Floats, Floats]] = []
        self._numbers = self.additions = 0
        self._sizes: Floats | None = None

    def add_solves(self, found: Found) -> None:
        self.solves.append(found)
        self.additions += 1
        if len(good := found.points.converged().fun):
            self.least = np.minimum(extent(good)[0], self.least)

    def add_values(self, x: Floats, values: Floats) -> None:
        """Take rows of points, with the objectives and the constraints' functions at each."""
        if self._ledger is not None:
            self._ledger.note(x, values)
        self._waiting.append((x.copy(), values))
        self.additions += 1
        self._numbers += x.size + values.size
        if self._numbers > _MOST_WAITING:
            self.evaluated()

    def add_ledger(self, ledger: Ledger) -> None:
        """Take what a ledger held before the front was begun."""
        x, allowed = ledger.x, ledger.allowed(ledger.x)
        if allowed.any():
            self._waiting.append((x[allowed], ledger.rows(x[allowed], ledger.y[allowed])))

    def violation(self, x: Floats, values: Floats) -> Floats:
        """As ``Program.violation``. The first points to be compared show the constraints' sizes."""
        if self._sizes is None and len(x):
            self._sizes = self._program.usual_violations(values)
        return self._program.violation(x, values, self._sizes)

    def evaluated(self) -> Points:
        """The best of the points that were only evaluated."""
        if self._waiting:
            self._evaluated, self._waiting, self._numbers = self._sifted(), [], 0
        return self._evaluated

    def _sifted(self, front: Floats | None = None) -> Points:
        """Add the waiting points to the best, or only those that are a threat to a front."""
        program, parts = self._program, [x for x, _ in self._waiting]
        values = np.concatenate([values for _, values in self._waiting])
        rows = np.arange(len(values)) if front is None else threats(values, front).nonzero()[0]
        if program.traits.constrained or program.discrete is not None:
            x, values = gathered(parts, rows), values.take(rows, axis=0)
            parts = [x if program.discrete is None else program.discrete.rounded(x)]
            rows = (program.violation_as_given(parts[0], values, self._sizes) == 0).nonzero()[0]
        fun = np.ascontiguousarray(values.take(rows, axis=0)[:, : program.m])
        if not np.isfinite(fun).all():
            self.unbounded.update((fun == -np.inf).nonzero()[1].tolist())
            finite = np.isfinite(fun).all(axis=1)
            rows, fun = rows[finite], fun[finite]
        if len(fun) > _FEW:
            kept = nondominated(fun).nonzero()[0]
            rows, fun = rows[kept], fun.take(kept, axis=0)
        both = join(self._evaluated, Points.evaluated(gathered(parts, rows), fun))
        many = len(self._evaluated) and len(both) > _FEW
        return both[nondominated(both.fun)] if many else both

    def solved(self, since: int = 0) -> Points:
        """All solves from this entry of ``solves`` on, however they ended."""
        return join(self.none, *[found.points for found in self.solves[since:]])

    def feasible(self, since: int = 0) -> Points:
        """The same, but only those that ended at a feasible point."""
        return join(self.none, *[found.feasible() for found in self.solves[since:]])

    def points(self, since: int = 0) -> Points:
        """The feasible points so far, some of them dominated. ``since`` leaves out early solves."""
        return join(*[found.feasible() for found in self.solves[since:]], self.evaluated())

    def rivals(self, front: Points, since: int = 0) -> Points:
        """The same, but it may lack points that neither beat the front nor lie beyond an end."""
        if self._numbers < _WORTH_SKIPPING or front.fun.size > _MOST_GUARDED:
            return self.points(since)
        return join(*[found.feasible() for found in self.solves[since:]], self._sifted(front.fun))

    def multipliers(self, points: Points) -> Floats:
        """Those of the solves that gave these points, or NaN."""
        found = np.full((len(points), self._program.constraints.reported), np.nan)
        if found.size and self.solves:
            solved = [(part.points.fun, part.points.weights) for part in self.solves]
            keys = _keys(*map(np.concatenate, zip(*solved, strict=True)))
            rows = dict(zip(keys, range(len(keys)), strict=True))
            places = np.array([rows.get(key, -1) for key in _keys(points.fun, points.weights)])
            known = (places >= 0) & (points.status == 0)
            found[known] = np.concatenate([part.multipliers for part in self.solves])[places[known]]
        return found


def _keys(fun: Floats, weights: Floats) -> list[bytes]:
    table = np.concatenate([fun, weights], axis=1)
    keys: list[bytes] = table.view(f"V{8 * table.shape[1]}").ravel().tolist()
    return keys
