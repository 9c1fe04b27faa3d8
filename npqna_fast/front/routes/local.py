"""A front by local solves alone: each objective's minima, the ends, and the points between."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Scale, join
from ..stages import ends, failure
from ..stages.minima import Minima
from ..stages.starts import Starts
from ..stages.trace import Trace


@dataclass(frozen=True)
class LocalSolves:
    starts: Starts
    searched: bool = False  # whether a global search has looked for better basins

    name: ClassVar[str] = "local solves"
    # After such a search, one start in so many is enough if they agree.
    searched_stride: int = 6
    # The ends get this share of a budget, if that allows so many solves for each.
    ends_share: float = 0.3
    solves_per_end: int = 4
    # Tracing gets at least this share of what is then left.
    tracing_share: float = 0.9

    def run(self, context: Context, count: int) -> Outcome:
        m = context.program.m
        starts, rough = self.starts.given, context.known.none
        if context.resumed and Trace.is_hurried(context) and len(known := context.known.points()):
            rough = known[known.fun.argmin(axis=0)]
        if not len(rough) or rough.status.any():
            minima = context.step(self._minima(), "they show where the ends lie")
            starts, rough = minima.starts, minima.points
        if m == 1:
            if not len(best := rough.converged()):
                raise failure.of_solves(context, rough)
            return Outcome(best[[best.fun.argmin()]], sharp=True)
        at_start = context.values(starts[:1])
        tips = (
            rough
            if len(starts) == 1 and len(rough) == m
            else ends.lowest(rough, Scale.of(rough.fun))
        )
        seen = np.concatenate([tips.fun, at_start[np.isfinite(at_start).all(axis=1)]])
        corners, reason = None, "a minimiser of one objective may be needlessly poor in the others"
        if self.ends_share * context.affordable > self.solves_per_end * m:
            corners = context.run(ends.Ends(tips, starts[0], seen), reason, self.ends_share)
        if corners is None:  # sharp ends would leave nothing for the points between them
            pool = join(tips, context.known.solved().converged())
            tips = ends.lowest(pool, Scale.of(tips.fun))
            corners = ends.FoundEnds(tips, normaliser=ends.Normaliser(context, tips, seen))
        found: Outcome = corners
        if len(corners.points) > 1:
            # Where a budget cannot pay for every solve, the audit fills a curve with midpoints.
            left = context.budget.left
            most = max(left - 2 * count * (m == 2), self.tracing_share * left)
            stage = Trace(corners, starts, rough, self.starts.all)
            if (traced := context.run(stage, "the ends are known", most=most)) is None:
                return Outcome(selection.best_of(context.known.points(), count))
            found = traced
        if context.known.least[0] == np.inf:
            raise failure.of_solves(context, context.known.solved())
        # On a nonconvex front, tracing finds the ends again.
        doubts = corners.doubts if context.program.convex else found.doubts
        return Outcome(found.points, found.scale, doubts, found.shortfalls, corners.sharp)

    def _minima(self) -> Minima:
        first, *others = Minima.constrained_strides
        more = [(self.searched_stride, np.inf)] * self.searched
        return Minima(self.starts, constrained_strides=(first, *more, *others))
