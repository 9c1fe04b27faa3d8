"""Values at allowed points, and the global search among them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.records import Floats
from ...model.rounding import row_violations
from ...qp.projection import Projector
from ...qp.region_units import widths
from ..points import Points
from ..search.stage import MOST_VARIABLES, Evaluated, Search
from ..spread import farthest
from ..tracing.budget import Spent
from ..tracing.scalariser import Scalariser

# A constraint holds if it is off by only this share of its size. Values that cannot move cannot
# mend a rounding error.
_ROUNDING = 1e-12
# An integer with more values than this is searched as a real number, and rounded.
_MOST_LISTED = 100_000
# The violation of a point that breaks a linear constraint is at least this.
_BEHIND = 1e12
# The idle rounds that end a search that only seeds other steps, and one that fills the front.
_PATIENCE, _FINE_PATIENCE = 1, 4


class Survey:
    """It charges the budget for what it evaluates, and keeps the best in ``scalariser.seen``."""

    def __init__(self, scalariser: Scalariser, seed: int) -> None:
        self._scalariser, self.program, self._seed = scalariser, scalariser.program, seed
        assert self.program.discrete is not None
        self._discrete = self.program.discrete
        self._projector = Projector(self.program.region)
        self._search: Search | None = None
        self._sizes: Floats | None = None  # of the nonlinear constraints

    def evaluate(self, x: Floats) -> Evaluated:
        """Evaluate rows of allowed values that meet the linear constraints."""
        program, scalariser = self.program, self._scalariser
        values = scalariser.evaluator(x)
        scalariser.keep(x[: len(values)], values)
        scalariser.show_progress()
        if len(values) < len(x):
            raise Spent
        with np.errstate(all="ignore"):
            excess = program.constraints.violations(values)
            if self._sizes is None:  # the limit, and the usual distance from it
                limits = np.array([abs(entry.limit) for entry in program.constraints.entries])
                usual = [c[(c > 0) & (c < np.inf)] for c in excess.T]
                self._sizes = limits + [np.median(c) if len(c) else 0.0 for c in usual]
            shares = excess / np.where(self._sizes > 0, self._sizes, 1)
        violation = np.where(excess <= _ROUNDING * self._sizes, 0, shares).sum(axis=1)
        return Evaluated(x, np.ascontiguousarray(values[:, : program.m]), violation)

    def run(self, given: Floats, count: int, share: float, most: int, *, fine: bool) -> None:
        """Search with up to a share of the budget, if feasible points can be met by chance."""
        program, budget = self.program, self._scalariser.budget
        region, constraints = program.region, program.constraints
        held: Any = region.rows[:, self._discrete.columns]
        tied = abs(held) @ np.ones(held.shape[1]) > 0
        equalities = (tied & (region.row_lower == region.row_upper)).any()
        equalities |= any(entry.equality for entry in constraints.entries)
        if equalities or program.n > MOST_VARIABLES or not 0 < widths(region).max() < np.inf:
            return
        with budget.stage(share, np.inf if fine and budget.given else most):
            allowance = int(min(budget.left, 2**62 if fine and budget.given else most))
            if self._search is None:
                box, allowed = (program.lower, program.upper), self._allowed()
                self._search = Search(self._answer, box, program.m, count, self._seed, allowed)
                self._search.sample(allowance, self._discrete.rounded(given).clip(*box))
            left = int(min(budget.left, allowance))
            self._search.run(left, _FINE_PATIENCE if fine else _PATIENCE, fine=fine, restarts=False)

    def offer(self, points: Points) -> None:
        """Give the search feasible points that were found by other means."""
        if self._search is not None and len(points):
            self._search.offer(Evaluated(points.x, points.fun, np.zeros(len(points))))

    def archived(self) -> Evaluated:
        """Return the points that the search has kept and that meet the linear constraints."""
        program = self.program
        if self._search is None:
            return Evaluated(np.empty((0, program.n)), np.empty((0, program.m)), np.empty(0))
        x, fun, violation = self._search.archive.rows()
        rows = ~row_violations(program.region, x).any(axis=1)
        return Evaluated(x[rows], fun[rows], violation[rows])

    def best(self, count: int) -> Floats:
        """Return up to ``count`` of the search's best points, far apart. They may be infeasible."""
        if self._search is None or not self._search.archive.size:
            return np.empty((0, self.program.n))
        x, fun, _ = (
            array[self._search.archive.elite_rows()] for array in self._search.archive.rows()
        )
        values = self._search.scale().normalise(fun)
        return x[farthest(values, values[:0], count, 0.0)[0]]

    def _allowed(self) -> list[Floats | None]:
        discrete = self._discrete
        allowed: list[Floats | None] = [None] * self.program.n
        for i, first, last, table in zip(*discrete, strict=True):
            listed = table is None and last - first < _MOST_LISTED
            allowed[i] = np.arange(first, last + 1) if listed else table
        return allowed

    def _answer(self, points: Floats) -> Evaluated:
        """Project and round. A point that still breaks a linear constraint only ranks last."""
        projected = self._projector.project_all(self._discrete.rounded(points))
        x = self._discrete.rounded(projected)
        excess = row_violations(self.program.region, x).sum(axis=1) * (x != projected).any(axis=1)
        if not excess.any():
            return self.evaluate(x)
        fun, violation = np.zeros((len(x), self.program.m)), _BEHIND * (1 + excess)
        if (inside := excess == 0).any():
            _, fun[inside], violation[inside] = self.evaluate(x[inside])
        return Evaluated(x, fun, violation)
