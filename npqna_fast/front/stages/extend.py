"""Judges each end by its own objective's precision, and never by a share of the range alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from ..context import Context, Outcome
from ..geometry.points import NO_TRADE, ROUNDING, SHORT, Mask, Points, Scale, join
from . import ends, probes

# A point that is lower than an end extends the front if it lies this share of a range outside it.
REACH = 0.05
# Such a point must gain this many times its precision if no solve certifies it, or else the second
# share of the range: an unfinished point is often a little lower, and far worse in the rest.
_UNSURE, SURELY = 100.0, 0.02


def lowest_each(points: Points) -> Points:
    return points[points.fun.argmin(axis=0)]


def suspects(tips: Points, best: Points, scale: Scale) -> tuple[Mask, Mask]:
    """Mark the ends that are short of the best, and those that the front may go on past."""
    gains = (tips.fun - best.fun - ROUNDING * np.abs(best.fun)).diagonal()
    outside = (scale.normalise(best.fun) > 1 + REACH).any(axis=1)
    return gains > SHORT * scale.span, (gains > 0) & outside


@dataclass(frozen=True)
class Extend:
    """Returns the new ends that lie beyond ``tips``, from the best point known for each."""

    tips: Points
    best: Points
    scale: Scale
    moves: Floats

    name: ClassVar[str] = "extend"

    def run(self, context: Context, count: int) -> Outcome:
        tips, best, found = self.tips, self.best, self.tips
        which = np.flatnonzero(self._beyond(context, tips, best, trusting=True))
        if not len(which):
            return Outcome(tips[:0])
        if context.program.traits.continuous:
            for j in which.tolist():
                probes.compass(context, best.x[j], best.fun[j, j], j, self.moves)
            best, first = lowest_each(context.known.points()), len(context.known.solves)
            # The candidate may be needlessly poor in the other objectives, so it is drawn in.
            spans = np.maximum(np.abs(best.fun - tips.fun), self.scale.span)
            np.fill_diagonal(spans, (tips.fun - best.fun).diagonal())
            context.run(ends.Approach(best.x[which], which, spans[which]), "an end is short")
            found = lowest_each(join(tips, context.known.solved(first).converged()))
        m = len(tips)
        found = join(found, best)[np.arange(m) + m * self._beyond(context, found, best)]
        return Outcome(found[self._beyond(context, tips, found)])

    def _beyond(self, context: Context, tips: Points, best: Points, trusting: bool = False) -> Mask:
        short, outside = suspects(tips, best, self.scale)
        gains, certain = (tips.fun - best.fun).diagonal(), (best.status == 0) | trusting
        beyond = short & (certain | ~outside | (gains > SURELY * self.scale.span))
        if len(rows := np.flatnonzero(outside & ~beyond)):
            # Where an objective is exactly flat, only the end itself shows what rounding does.
            x, others = (np.vstack([own.x[rows], tips.x[rows]]) for own in (best, tips))
            both = probes.precision(context, x, others, self.scale.span)
            noise = np.maximum(*np.split(both, 2))[:, rows].diagonal()
            beyond[rows] = gains[rows] > noise * np.where(best.status[rows], _UNSURE, 1)
        return beyond


@dataclass(frozen=True)
class Trim:
    """Drops the ends of a curve that are no lower than a point further in, to their precision."""

    points: Points

    name: ClassVar[str] = "trim"
    # So few points may all be the same but for noise.
    few: ClassVar[int] = 3

    @staticmethod
    def is_due(steps: Floats, scale: Scale) -> bool:
        """``steps`` are those between each objective's values, in rising order."""
        return bool((steps[0] <= NO_TRADE * scale.span).any())

    def run(self, context: Context, count: int) -> Outcome:
        points = self.points
        for j in range(2):
            points = points[points.fun[:, j].argsort()]
            gaps = points.fun[:, j] - points.fun[0, j]
            near = np.count_nonzero((gaps <= NO_TRADE * gaps[-1]) | (len(gaps) <= self.few)) - 1
            if near:
                end = points.x[:1].repeat(near, axis=0)
                ties = (
                    gaps[1 : near + 1]
                    <= probes.precision(context, end, points.x[1 : near + 1], gaps[-1])[:, j]
                )
                points = points[int(np.append(ties, False).argmin()) :]
        return Outcome(points)
