"""The global search at work on a context. Several stages take it up where the last one left it."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from ...model.rounding import row_violations
from ...qp.projection import Projector
from ...qp.region_units import widths
from ..context import Context
from ..geometry.points import Indices, Points, Scale, join, totals
from ..geometry.spread import farthest
from ..search.stage import MOST_VARIABLES, Evaluated, Search

# An integer with more values than this is searched as a real number, and rounded.
_MOST_LISTED = 100_000
# The violation of a point that breaks a linear constraint is at least this.
_BEHIND = 1e12
# A point beats another by this much in normalised objectives. Around a front of one point, the
# ranges are at least the second share of the sample's.
_BEATS, _SPECK = 1e-3, 1e-4

# Once glibc has freed a block this large, it stops handing a small search's memory back to the
# system after each front. Mapping it again would take a tenth of the next one's time.
np.empty(1 << 22, np.uint8)


def obstacle(program: Program) -> str | None:
    """Say why feasible points cannot be met by chance in a box, unless they can."""
    region = program.region
    if program.n > MOST_VARIABLES:
        return f"it has over {MOST_VARIABLES} variables"
    if not 0 < widths(region).max() < math.inf:
        return "its bounds make no box"
    if any(entry.equality for entry in program.constraints.entries):
        return "it has a nonlinear equality"
    if program.discrete is not None:
        held: Any = region.rows[:, program.discrete.columns]
        if (abs(held) @ np.ones(held.shape[1]) > 0)[region.row_lower == region.row_upper].any():
            return "an equality holds a discrete variable"
    return None


class Searcher:
    """Attributes:
    search: The search itself, with its archive.
    answers: What evaluates its points.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._program = context, (program := context.program)
        self._absorbed = 0  # the entries of the known solves that the search has
        self._seconds, self.answers = 0.0, Answers(context)
        allowed: list[Floats | None] | None = None
        if program.discrete is not None:
            allowed = [None] * program.n
            for i, first, last, table in zip(*program.discrete, strict=True):
                listed = table is None and last - first < _MOST_LISTED
                allowed[i] = np.arange(first, last + 1) if listed else table
        box = program.lower, program.upper
        self.search = Search(self.answers, box, program.m, context.count, context.seed, allowed)

    @property
    def feasible(self) -> bool:
        return self.search.archive.feasible

    def run(self, most: float, patience: int, *, fine: bool, restarts: bool) -> None:
        """Search for so many evaluations, or as the budget allows."""
        search, context, began = self.search, self._context, time.perf_counter()
        each = max(self._seconds / max(search.spent, 1), context.evaluations.seconds)
        allowance = int(min(most, context.budget.room_for(1, each), 2**62))
        search.run(allowance, patience, fine=fine, restarts=restarts)
        self._seconds += time.perf_counter() - began

    def offer(self, points: Points) -> None:
        """Give the search feasible points that were found by other means."""
        if len(points):
            self.search.offer(Evaluated(points.x, points.fun, np.zeros(len(points))))

    def absorb(self) -> Points:
        """Give the search the solves that it lacks, and return those that are feasible."""
        known = self._context.known
        found, self._absorbed = known.feasible(self._absorbed), len(known.solves)
        self.offer(found)
        return found

    def keep_only_solves(self) -> None:
        """Go on from the solves that converged, and from nothing else."""
        self.search.archive.keep(np.empty(0, np.intp))
        self.offer(self._context.known.solved().converged())

    def elite(self) -> Points:
        """The points that add to the archive's volume. They may be infeasible."""
        return self._rows(self.search.archive.elite_rows())

    def _rows(self, rows: Indices) -> Points:
        x, fun, _ = self.search.archive.rows()
        return Points.evaluated(x.take(rows, axis=0), fun.take(rows, axis=0))

    def far_apart(self, count: int) -> Floats:
        """Return up to ``count`` of the elite, as starts."""
        if not self.search.archive.size:
            return np.empty((0, self._program.n))
        values = self.scale().normalise((elite := self.elite()).fun)
        return elite.x[farthest(values, values[:0], count, 0.0)[0]]

    def best(self) -> Points:
        """The solves that converged, and the archive's points that may stand on a front."""
        self.absorb()
        return join(self._context.known.solved().converged(), self._rows(self.search.best_rows()))

    def scale(self) -> Scale:
        return self.search.scale()

    def has_collapsed(self) -> bool:
        """Whether the elite is one point only because a stale range hides the others' gains."""
        if len(elite := self.elite().fun) != 1 or not len(first := self.search.first.fun):
            return False
        least = self._context.known.evaluated().fun.min(axis=0, initial=np.inf)
        return bool((elite[0] - least > _SPECK * np.ptp(first, axis=0)).any())

    def is_covered_by(self, points: Points) -> bool:
        """Whether the elite neither beat these points nor lie far from them."""
        scale, first = self.scale(), self.search.first.fun
        if len(points) == 1 and len(first):  # the elite's ranges may be only noise
            scale = scale._replace(span=np.maximum(scale.span, _SPECK * np.ptp(first, axis=0)))
        elite = scale.normalise(self.elite().fun)
        values = scale.normalise(points.fun[:: -(-len(points) // 1000)])
        apart = farthest(values, values[:0], len(values), 0.0)[1][-1] if len(values) > 1 else 0.0
        leads = values.T[:, :, None] - elite.T[:, None]
        beaten = leads.min(axis=0).max() > _BEATS
        return not beaten and leads.max(axis=0).min(axis=0).max() <= max(2 * apart, _BEATS)


class Answers:
    """Evaluates the search's points.

    Attributes:
        projections: How many more it may move onto the linear constraints.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._program = context, (program := context.program)
        self.projections, self._begun = math.inf, False
        if program.discrete is not None:
            self._projector = Projector(program.region)

    def __call__(self, points: Floats) -> Evaluated:
        """Project and round. A point that then breaks a linear constraint only ranks last."""
        program, discrete = self._program, self._program.discrete
        if discrete is None:
            if self._begun and not len(program.region.row_lower):
                return evaluated(self._context, points)
            if self.projections <= 0:
                return Evaluated(points[:0], np.empty((0, program.m)), np.empty(0))
            x, self._begun = self._context.solver.project(points), True
            if self.projections < math.inf:
                self.projections -= np.count_nonzero(totals(np.abs(x - points)))
            return evaluated(self._context, x)
        projected = self._projector.project_all(discrete.rounded(points))
        x = discrete.rounded(projected)
        excess = row_violations(program.region, x).sum(axis=1) * (x != projected).any(axis=1)
        fun, violation = np.zeros((len(x), program.m)), _BEHIND * (1 + excess)
        rows = np.flatnonzero(excess == 0)
        found = evaluated(self._context, x[rows])
        done, end = rows[: len(found.x)], np.append(rows, len(x))[len(found.x)]
        fun[done], violation[done] = found.fun, found.violation
        return Evaluated(x[:end], fun[:end], violation[:end])


def evaluated(context: Context, x: Floats) -> Evaluated:
    """Evaluate as many of these points as the budget allows."""
    program, values = context.program, context.evaluate(x)
    if (count := len(values)) < len(x):
        x = x[:count]
    fun = values if values.shape[1] == program.m else values[:, : program.m].copy()
    entries = program.constraints.entries
    return Evaluated(x, fun, context.known.violation(x, values) if entries else np.zeros(count))
