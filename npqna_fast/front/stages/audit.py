"""What every front passes, whatever route made it.

Probes and a solver with other units first add to what is known. Then nothing known may beat a point
or lie beyond an end. What does is repaired, and what cannot be confirmed becomes a doubt.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry.dominance import best_rivals
from ..geometry.points import ROUNDING, SHORT, Points, Scale, join, nondominated
from ..geometry.spread import farthest
from ..geometry.tables import extent
from . import probes
from .extend import REACH, SURELY, Extend, Trim, lowest_each, suspects
from .finish import Polish
from .refill import Refill


@dataclass(frozen=True)
class Probing:
    """Looks for anything lower than each end. Around a single point it measures a scale too."""

    points: Points
    moves: Floats

    name: ClassVar[str] = "probe"

    def run(self, context: Context, count: int) -> Outcome:
        program, points, single = context.program, self.points, len(self.points) == 1
        x = points.x.take(points.fun.argmin(axis=0), axis=0)
        values = probes.look_around(context, x[:1] if single else x, self.moves)[1]
        if context.units is not None or (single and not points.status[0]):
            # Warm starts may have carried stale units to the ends, and fresh ones may be wrong too.
            scalarise.sums(context, x, np.eye(program.m), warm=False)
            if probes.may_unscale(context):
                scalarise.sums(context, x, np.eye(program.m), warm=False, variant="unscaled")
        if not single:
            return Outcome(points)
        seen = np.vstack([points.fun, values[np.isfinite(values).all(axis=1)]])
        return Outcome(points, Scale.of(seen, unit=np.abs(points.fun[0]) + 1))


@dataclass(frozen=True)
class Audit:
    found: Outcome

    name: ClassVar[str] = "audit"
    repairs: int = 3
    probe_share: float = 0.3  # of what is left of a budget
    # A known point beats another if it dominates it, and gains this much in normalised objectives.
    gain: float = 1e-6
    # Where solves fail, a convex front's certified point may be this much worse in some.
    slack: float = 1e-3
    # A curve is filled again if less than this share of its points is left when they are replaced.
    depleted: float = 0.9
    # One step between neighbours may be at most this many times all the others together.
    outlier: float = 10.0

    def run(self, context: Context, count: int) -> Outcome:
        found, program, known = self.found, context.program, context.known
        points, solved, mended = found.points, known.least, False
        # On a convex problem no certified point can beat another, so only later solves count.
        since = len(known.solves) if program.convex and found.sharp else 0
        moving = np.zeros(program.m, bool)
        for turn in range(self.repairs):
            moves, sizes = probes.moves_around(context, points.x), None if mended else found.scale
            if not found.proved and program.traits.continuous:
                stage, reason = Probing(points, moves), "the solver may have missed a lower point"
                around = context.run(stage, reason, self.probe_share)
                sizes = sizes if around is None else around.scale or sizes
            scale, candidates, size = self._scale(points, sizes), known.rivals(points), len(points)
            seen = known.additions
            points, uneven = self._trimmed(context, points, scale)
            if len(points) == 1 < size:  # its ranges were noise, and so was this scale
                found = replace(found, scale=None)
                continue
            more = self._beyond(context, lowest_each(points), lowest_each(candidates), scale, moves)
            moving[:] = (scale.normalise(more.fun) < -SURELY).any(axis=0)
            if not (len(more) or (uneven and (not turn or len(points) < size))):
                break
            points, mended = self._mended(context, points, more, scale), True
        if mended:
            scale = Scale.of(points.fun, unit=scale.span)
            found = replace(found, scale=scale, shortfalls=())
        stale = since or mended or known.additions > seen
        rivals = known.rivals(points, since) if stale else candidates
        points, size = self._unbeaten(context, points, rivals, scale), len(points)
        if 1 < len(points) < self.depleted * size and program.m == 2 and program.discrete is None:
            refilled = context.run(Refill(points), "a few known points have beaten many")
            if refilled is not None:
                rivals = known.rivals(refilled.points, since)
                points = self._unbeaten(context, refilled.points, rivals, scale)
        doubts = found.doubts + self._doubts(context, solved, rivals, moving, scale)
        sharp = found.sharp and not np.count_nonzero(points.status)
        if program.convex and found.sharp and not (sharp or doubts or context.budget.given):
            doubts = ("there is no error bound, because a solve that it needs failed",)
        return replace(found, points=points, doubts=doubts, sharp=sharp)

    def _doubts(
        self, context: Context, solved: Floats, rivals: Points, moving: np.ndarray, scale: Scale
    ) -> tuple[str, ...]:
        """``solved`` has the least values that the route's own solves had certified."""
        program, known = context.program, context.known
        doubts = dict.fromkeys(
            np.flatnonzero(moving).tolist(), "may be short: repairs kept lowering it"
        )
        if program.convex and self.found.sharp and len(rivals):
            gaps = solved - extent(rivals.fun)[0] - ROUNDING * np.abs(solved)
            for j in np.flatnonzero(gaps > 10 * SHORT * scale.span).tolist():
                doubts[j] = (
                    f"may be short: a point is {gaps[j]:.3g} lower than its certified minimum"
                )
        doubts |= dict.fromkeys(known.unbounded, "is arbitrary: it improves without bound")
        return tuple(f"the end for {program.names[j]!r} {doubts[j]}" for j in sorted(doubts))

    @staticmethod
    def _scale(points: Points, sizes: Scale | None) -> Scale:
        """That of the points. An objective that is constant on the front keeps its unit."""
        scale = Scale.of(points.fun, unit=1.0 if sizes is None else sizes.span)
        if sizes is None or sizes.live.all():
            return scale
        return Scale(scale.ideal, np.where(sizes.live, scale.span, sizes.span), sizes.live)

    def _unbeaten(self, context: Context, points: Points, known: Points, scale: Scale) -> Points:
        """Put a known point in the place of each that it beats, and solve from it if that works."""
        kept = nondominated(np.concatenate([points.fun, known.fun]))
        if kept[: len(points)].all():
            return points
        rows, rivals = (~kept[: len(points)]).nonzero()[0], kept[len(points) :].nonzero()[0]
        beaten, values = scale.normalise(points.fun[rows]), known.fun.take(rivals, axis=0)
        best = best_rivals(beaten, scale.normalise(values), self.gain)
        if not len(rows := rows[best >= 0]):
            return points
        better, first = known[rivals[best[best >= 0]]], len(context.known.solves)
        lost = (better.status != 0) & (points.status[rows] == 0)
        if lost.any() and context.program.traits.continuous:
            context.run(Polish(better[lost], None, scale), "a known point beats a certified one")
        # A solve from a point ends on it or beyond it, to within the solver's tolerance.
        solves = context.known.solved(first).converged()
        values, unsolved = scale.normalise(better.fun), np.ones(len(rows), bool)
        if len(solves):
            leads = scale.normalise(solves.fun)[:, None] - values
            unsolved[:] = ~((leads <= self.gain) & (leads > -SURELY)).all(axis=2).any(axis=0)
        # A slight gain in an objective with no weight is not worth the error bound.
        gains = scale.normalise(points.fun[rows]) - values
        slight = (gains.min(axis=1) <= self.gain) & (gains.max(axis=1) <= self.slack)
        stay = unsolved & lost & slight & bool(context.program.convex)
        others = np.setdiff1d(np.arange(len(points)), rows[~stay])
        every = join(solves, better[unsolved & ~stay], points[others])
        return _thinned(every[nondominated(every.fun)], scale, len(points))

    def _trimmed(self, context: Context, points: Points, scale: Scale) -> tuple[Points, bool]:
        """Return a curve with no false ends, and whether it lacks points or has a vast gap."""
        program, count = context.program, context.count
        if program.m != 2 or program.discrete is not None or self.found.proved or len(points) < 2:
            return points, False
        values = np.sort(points.fun, axis=0)
        if Trim.is_due(steps := values[1:] - values[:-1], scale) or len(points) <= Trim.few < count:
            trimmed = context.run(Trim(points), "an end gains almost nothing on its neighbour")
            points = points if trimmed is None else trimmed.points
        vast = count > 3 and (steps.max(axis=0) > (1 - 1 / self.outlier) * scale.span).any()
        return points, len(points) > 1 and bool(vast or len(points) < count)

    def _beyond(
        self, context: Context, tips: Points, best: Points, scale: Scale, moves: Floats
    ) -> Points:
        """Return any new ends."""
        short, outside = suspects(tips, best, scale)
        if context.count < context.program.m or not np.count_nonzero(short | outside):
            return tips[:0]
        if (
            self.found.doubts
            and context.program.convex
            and not context.program.traits.calls_functions
        ):  # a minimum may not exist
            return tips[:0]
        more = context.run(Extend(tips, best, scale, moves), "a known point may lie beyond an end")
        if more is not None:
            return more.points
        best = lowest_each(context.known.points())  # the budget has run out
        short, outside = suspects(tips, best, scale)
        return best[short & (~outside | ((tips.fun - best.fun).diagonal() > SURELY * scale.span))]

    def _mended(self, context: Context, points: Points, more: Points, scale: Scale) -> Points:
        """Return even points from end to end, with the new ends."""
        program, pool = context.program, join(more, points)
        pool = pool[nondominated(pool.fun)]
        if len(pool) > 1 and program.m == 2 and program.discrete is None:
            return context.step(Refill(pool), "the points are not even from end to end").points
        for row in range(len(more) * program.traits.continuous):
            gaps = np.abs(scale.normalise(points.fun) - scale.normalise(more.fun[row]))
            nearest = gaps.sum(axis=1).argmin()
            if gaps[nearest].max() > 1 + REACH:
                stage = Refill(join(points[[nearest]], more[[row]]), int(gaps[nearest].argmax()))
                pool = join(pool, context.step(stage, "a new end lies far from the others").points)
        pool = pool[nondominated(pool.fun)]
        return _thinned(pool, Scale.of(pool.fun, unit=scale.span), context.count)


def _thinned(pool: Points, scale: Scale, count: int) -> Points:
    """Keep the ends, and the points that lie farthest apart."""
    if len(pool) <= count:
        return pool
    values, tips = scale.normalise(pool.fun), np.unique(pool.fun.argmin(axis=0))[:count]
    return pool[np.concatenate([tips, farthest(values, values[tips], count - len(tips), 0.0)[0]])]
