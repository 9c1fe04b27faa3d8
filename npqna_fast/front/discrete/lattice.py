"""Searches a problem whose variables are all discrete, and so needs only its values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from ...model.rounding import row_violations
from ..points import Scale, nondominated
from ..spread import farthest
from . import moves

# Rows of points give x, the objectives and a violation that is 0 where they are feasible. When a
# budget runs out, only the first rows are answered.
Evaluate = Callable[[Floats], tuple[Floats, Floats, Floats]]

# Combinations that are listed and evaluated at a time.
_BATCH = 1 << 14
# A round explores from this many points, and tries about so many jumps in all.
_PARENTS, _JUMPS = 64, 1024
# It takes fewer where their neighbours would hold more numbers than this.
_ROUND_NUMBERS = 1 << 22
# It also explores from so many of the last round's best points, dominated or not.
_DETOURS = 8
# The most steps, swaps or strides from a point.
_MOST_STEPS = 256
# Until a point is feasible, so many of the least infeasible are kept.
_INFEASIBLE = 16


class Lattice:
    """Pareto local search: every kept point's neighbours are tried, and the best of all are kept.

    Attributes:
        x, fun, violation: The nondominated feasible points, or else the least infeasible ones.
        spent: The evaluations made.
    """

    def __init__(self, program: Program, evaluate: Evaluate, rng: np.random.Generator) -> None:
        assert program.discrete is not None
        self._discrete, self._region = program.discrete, program.region
        self._evaluate, self._rng, self._names = evaluate, rng, program.variables
        self.x, self.fun = np.empty((0, program.n)), np.empty((0, program.m))
        self.violation, self._explored = np.empty(0), np.empty(0, bool)
        self._runners_up = self.x
        self._seen: set[bytes] = set()
        self.spent = 0

    def exhaust(self) -> None:
        """Try every combination."""
        total = int(self._discrete.combinations)
        for first in range(0, total, _BATCH):
            x = self._points(self._discrete.listed(first, min(first + _BATCH, total)))
            self._keep(*self._values(x[~row_violations(self._region, x).any(axis=1)]))

    def visit(self, x: Floats, most: int) -> bool:
        """Try up to ``most`` of these points that are new. Return whether the best have changed."""
        x = x[~row_violations(self._region, x).any(axis=1)]
        fresh = {key: row for row, key in enumerate(_keys(x)) if key not in self._seen}
        return self.offer(*self._values(x[np.fromiter(fresh.values(), np.intp)[:most]]))

    def offer(self, x: Floats, fun: Floats, violation: Floats) -> bool:
        """Take in points that were evaluated. Return whether the best have changed."""
        self._seen.update(_keys(x))
        good = np.flatnonzero((violation == 0) & np.isfinite(fun).all(axis=1))
        self._runners_up = x[good[nondominated(fun[good])]]
        return self._keep(x, fun, violation)

    def climb(self, allowance: int, patience: int) -> None:
        """Search until every single step has been tried, and ``patience`` rounds bring nothing."""
        discrete, rng = self._discrete, self._rng
        end, idle = self.spent + allowance, 0
        most = int(np.clip(_ROUND_NUMBERS / (3 * _MOST_STEPS * self.x.shape[1]), 1, _PARENTS))
        while len(self.x) and self.spent < end and (idle < patience or not self._explored.all()):
            ranks, fresh = discrete.ranks(self.x), np.flatnonzero(~self._explored)
            if len(fresh) > most:
                values = Scale.of(self.fun).normalise(self.fun[fresh])
                fresh = fresh[farthest(values, values[:0], most, 0.0)[0]]
            self._explored[fresh] = True
            # Some points are reached only through dominated ones.
            detours = rng.permutation(discrete.ranks(self._runners_up))[: min(_DETOURS, most)]
            parents = np.concatenate([ranks[fresh], detours])
            kinds = moves.steps, moves.swaps, moves.strides
            near = np.concatenate([kind(discrete, parents, _MOST_STEPS, rng)[1] for kind in kinds])
            far = moves.jumps(discrete, rng.choice(ranks, _JUMPS), ranks, 1, rng)[1]
            # Where steps lead nowhere, as along a ratio, a second jump reaches farther.
            farther = moves.jumps(discrete, far[: idle * _JUMPS // patience], ranks, 1, rng)[1]
            points = self._points(np.concatenate([near, far[len(farther) :], farther]))
            idle = 0 if self.visit(points, end - self.spent) else idle + 1
            discrete.require_an_end(self.x[self.violation == 0], self._names)

    def _points(self, ranks: Floats) -> Floats:
        return self._discrete.moved(np.tile(self._region.lower, (len(ranks), 1)), ranks)

    def _values(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        if not len(x):
            return x, self.fun[:0], self.violation[:0]
        x, fun, violation = self._evaluate(x)
        self.spent += len(x)
        return x, fun, violation

    def _keep(self, x: Floats, fun: Floats, violation: Floats) -> bool:
        old = len(self.x)
        x, fun = np.concatenate([self.x, x]), np.concatenate([self.fun, fun])
        violation = np.concatenate([self.violation, violation])
        rows = np.flatnonzero(np.isfinite(fun).all(axis=1) & np.isfinite(violation))
        if len(feasible := rows[violation[rows] == 0]):
            rows = feasible[nondominated(fun[feasible])]
        else:
            rows = rows[violation[rows].argsort(kind="stable")[:_INFEASIBLE]]
        self._explored = np.concatenate([self._explored, np.zeros(len(x) - old, bool)])[rows]
        self.x, self.fun, self.violation = x[rows], fun[rows], violation[rows]
        return bool((rows >= old).any())


def _keys(x: Floats) -> list[bytes]:
    keys: list[bytes] = np.ascontiguousarray(x).view(f"V{8 * x.shape[1]}").ravel().tolist()
    return keys
