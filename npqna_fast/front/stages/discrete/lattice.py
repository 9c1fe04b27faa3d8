"""Searches a problem whose variables are all discrete, and so needs only its values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ....base.records import Floats
from ....base.status import Status
from ....model.region import inner_point
from ....model.rounding import row_violations
from ...context import Context, Outcome
from ...geometry import selection
from ...geometry.points import Points, Scale, nondominated, ranked
from ...geometry.spread import farthest
from ...work.budget import Spent
from .. import failure
from ..searcher import Searcher, evaluated
from ..starts import Starts
from . import moves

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


@dataclass(frozen=True)
class Enumerate:
    """Evaluates every combination."""

    name: ClassVar[str] = "enumerate"
    # The most combinations, for compiled terms and for functions of the user's own.
    most: ClassVar[tuple[int, int]] = 1 << 20, 20_000
    # Under a nonlinear equality few neighbours are feasible, so this many times as many pay.
    rare: ClassVar[int] = 32
    # Against a deadline, one call of such a function is assumed to take this many seconds.
    slow: ClassVar[float] = 1e-3

    @classmethod
    def is_affordable(cls, context: Context) -> bool:
        discrete, dear = context.program.discrete, context.program.traits.calls_functions
        most: float = cls.most[dear] * (cls.rare if _has_equality(context) and not dear else 1)
        most = min(most, context.budget.room_for(1, cls.slow * dear))
        return discrete is not None and discrete.combinations <= most

    def run(self, context: Context, count: int) -> Outcome:
        lattice = Lattice(context, np.random.default_rng(context.seed))
        lattice.exhaust()
        return replace(lattice.front(count), proved=True)


@dataclass(frozen=True)
class Climb:
    """Pareto local search, from the starts and from what any global search has kept."""

    starts: Starts
    searcher: Searcher | None
    rng: np.random.Generator

    name: ClassVar[str] = "climb"
    # Its evaluations, and the idle rounds that end it: for compiled terms, and for functions.
    most: tuple[int, int] = 400_000, 50_000
    idle: tuple[int, int] = 40, 8
    # The points that it remembers hold at most this many numbers.
    most_numbers: int = 1 << 24

    def run(self, context: Context, count: int) -> Outcome:
        program, lattice = context.program, Lattice(context, self.rng)
        if self.searcher is not None:
            x, fun, violation = self.searcher.search.archive.rows()
            rows = ~row_violations(program.region, x).any(axis=1)
            lattice.offer(x[rows], fun[rows], violation[rows])
        starts, dear = self.starts.projected(context), program.traits.calls_functions
        lattice.visit(starts, len(starts))
        lattice.climb(min(self.most[dear], self.most_numbers // program.n), self.idle[dear])
        lack = (
            "a local search cannot follow an equality among whole numbers, so points may be missing"
        )
        return replace(lattice.front(count), shortfalls=(lack,) * _has_equality(context))


def _has_equality(context: Context) -> bool:
    return any(entry.equality for entry in context.program.constraints.entries)


class Lattice:
    """Pareto local search: every kept point's neighbours are tried, and the best of all are kept.

    Attributes:
        x, fun, violation: The nondominated feasible points, or else the least infeasible ones.
        spent: The evaluations made.
    """

    def __init__(self, context: Context, rng: np.random.Generator) -> None:
        program = context.program
        assert program.discrete is not None
        self._discrete, self._region = program.discrete, program.region
        self._context, self._rng, self._names = context, rng, program.variables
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

    def front(self, count: int) -> Outcome:
        """Return up to ``count`` even points of the best."""
        if not len(self.x) or self.violation[0]:
            middle = self._context.solver.project(inner_point(self._region)[None])
            raise failure.at_best(
                self._context, (self.x if len(self.x) else middle)[0], "the search"
            )
        points = Points.evaluated(self.x, self.fun)[nondominated(ranked(self.fun))]
        points.status.fill(Status.CONVERGED.value)  # there is nothing for a solve to move
        if len(points) > count:
            points = points[selection.evenly(Scale.of(points.fun).normalise(points.fun), count)]
        return Outcome(points)

    def _points(self, ranks: Floats) -> Floats:
        return self._discrete.moved(np.tile(self._region.lower, (len(ranks), 1)), ranks)

    def _values(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        if not len(x):
            return x, self.fun[:0], self.violation[:0]
        if len((found := evaluated(self._context, x)).x) < len(x):
            raise Spent
        self.spent += len(x)
        return found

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
