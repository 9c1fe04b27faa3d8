"""A front by local solves alone: each objective's minima, the ends, and the points between."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..context import Context, Outcome
from ..geometry.points import Scale
from ..stages import ends, failure
from ..stages.minima import Minima
from ..stages.starts import Starts
from ..stages.trace import Trace


@dataclass(frozen=True)
class LocalSolves:
    starts: Starts

    name: ClassVar[str] = "local solves"

    def run(self, context: Context, count: int) -> Outcome:
        m = context.program.m
        minima = context.step(Minima(self.starts), "they show where the ends lie")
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
        if context.affordable < Minima.solves_per_start * m:
            # Sharp ends would leave nothing for the points between them.
            corners = ends.Corners(tips, normaliser=ends.Normaliser(context, tips, seen))
        else:
            reason = "a minimiser of one objective may be needlessly poor in the others"
            corners = context.step(ends.Ends(tips, starts[0], seen), reason)
            if len(corners.points) == 1:
                return corners
        found = context.step(Trace(corners, starts, rough, self.starts.all), "the ends are known")
        # On a nonconvex front, tracing finds the ends again.
        doubts = corners.doubts if context.program.convex else found.doubts
        return Outcome(found.points, found.scale, doubts, found.shortfalls, corners.sharp)
