"""From a front's ends to even points between them, by local solves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Points, Scale, efficient, join, nondominated
from ..geometry.spread import farthest
from . import curve, ends, surface
from .cover import FIRST_SPACING, cover, prune
from .minima import Minima
from .refill import Refill

# Seeds closer than this, in normalised objectives, are taken for the same local solution.
_SAME = 1e-3
# The weights that sample each edge of a convex surface, from one end to the other.
_EDGE_WEIGHTS = np.array([0.02, 0.12, 0.3, 0.5, 0.7, 0.88, 0.98])


@dataclass(frozen=True)
class Cover:
    """Covers the front outwards from a pool of solves, and takes even points from it."""

    pool: Points
    normaliser: ends.Normaliser
    rng: np.random.Generator
    thorough: bool = False  # whether to cover finely even a curve that seems to be in one piece

    name: ClassVar[str] = "cover"
    # A front is explored at least as finely as this many points would need, to find all its pieces.
    # Costly problems are convex, so their fronts have one piece.
    least: int = 48
    least_costly: int = 12
    # A curve of many points is first covered with one for this many, if that makes enough.
    sketch_share: int = 4
    least_sketch: int = 15
    # The share of failed solves past which their neighbours may not have made up for them.
    many_failures: float = 0.25

    @classmethod
    def size(cls, context: Context) -> int:
        return max(context.count, cls.least_costly if context.traits.costly else cls.least)

    def run(self, context: Context, count: int) -> Outcome:
        program, pool, normaliser, rng = context.program, self.pool, self.normaliser, self.rng
        doubts: tuple[str, ...] = ()
        spacing = FIRST_SPACING
        if program.m == 2 and count >= self.sketch_share * self.least_sketch and not self.thorough:
            # Most curves are in one piece, which even points will show as well as a fine cover.
            pool, spacing = cover(context, pool, normaliser, count // self.sketch_share, rng)
            pool, doubts = self._with_true_ends(context, pool)
            scale = normaliser(pool.fun)
            pool, whole = curve.whole_curve(context, pool, scale, count, spacing)
            if whole:
                return Outcome(pool, scale, doubts)
        solves, failures = context.chains.solves, context.failures
        pool, spacing = cover(context, pool, normaliser, self.size(context), rng, spacing)
        solves, failures = context.chains.solves - solves, context.failures - failures
        if not program.convex:
            pool, doubts = self._with_true_ends(context, pool)
        holes = f"{failures:,} of {solves:,} solves did not converge, so the front may have holes"
        scale = normaliser(pool.fun)
        points = _even(context, pool, scale, count, spacing)
        return Outcome(points, scale, doubts, (holes,) * (failures > self.many_failures * solves))

    def _with_true_ends(self, context: Context, pool: Points) -> tuple[Points, tuple[str, ...]]:
        """Sharpen the ends again, since covering may have found better basins for them."""
        rough = ends.lowest(pool, self.normaliser(pool.fun))
        tips, doubts = ends.sharpen(context, rough, self.normaliser)
        return prune(join(tips, pool), self.normaliser)[0], doubts


@dataclass(frozen=True)
class Trace:
    """A convex curve needs only its ends. Any other front is seeded, and then covered."""

    ends: ends.FoundEnds
    starts: Floats
    minima: Points
    thorough: bool

    name: ClassVar[str] = "trace"
    # Covering takes about this many solves for each point. With fewer, a curve is only sketched.
    covering_solves: int = 4

    @classmethod
    def is_hurried(cls, context: Context) -> bool:
        return context.affordable < cls.covering_solves * Cover.size(context)

    def run(self, context: Context, count: int) -> Outcome:
        program, tips, normaliser = context.program, self.ends.points, self.ends.normaliser
        scale, size = normaliser(tips.fun), Cover.size(context)
        hurried = self.is_hurried(context)
        if program.m == 2 and (program.convex or hurried):
            if not scale.live.any():  # the ends have fallen together
                return Outcome(tips[:1])
            if hurried and context.resumed:  # even places would repeat the earlier run's
                stage = Refill(selection.best_of(context.known.points(), count))
                return (
                    context.step(stage, "an earlier run has left points")
                    if len(stage.pool) > 1
                    else Outcome(tips, scale)
                )
            points = curve.sketched_curve(context, tips, scale, max(count, 3 * (count == 1)))
            return Outcome(points[[len(points) // 2]] if count == 1 else points, scale)
        if context.traits.prefers_sums and program.m == scale.live.sum() == 3 and count > 1:
            few = surface.bisect(context, tips, scale, size)
            if few is not None:
                few, scale = prune(few, normaliser)
                return Outcome(few[selection.far_apart(scale.normalise(few.fun), count)[0]], scale)
        rng = np.random.default_rng([context.seed, 2])
        if program.convex:
            pool = join(tips, convex_seeds(context, tips, scale, size, rng))
        else:
            _, scale = prune(join(tips, self.minima), normaliser)
            pool = join(tips, local_seeds(context, self.starts, self.minima, scale, rng))
            # A solve that ended far off would distort the scale by which the rest are compared.
            pool = pool[nondominated(pool.fun)]
        return context.step(
            Cover(pool, normaliser, rng, self.thorough), "the front may be a surface, or in pieces"
        )


def _even(context: Context, pool: Points, scale: Scale, count: int, spacing: float) -> Points:
    """Take even points from a pool that covers the front, solving for more where it helps."""
    values = scale.normalise(pool.fun)
    if count == 1:
        return pool[[values.max(axis=1).argmin()]]
    chosen, fixed, apart = selection.far_apart(values, count)
    if len(chosen) < count or count == fixed:
        return pool[chosen]
    even: Points | None
    if context.program.m == 2:
        even = curve.broken_curve(context, pool, scale, count, spacing)
    else:
        even = curve.space_curve(context, pool[chosen], scale, count)
    if even is None and scale.live.sum() == 3:
        even = surface.even_surface(context, pool, scale, chosen, fixed, apart)
    if even is None or len(even) > count:
        return pool[chosen]
    # A solve may have failed, or ended in a basin that others dominate.
    return selection.topped_up(even, pool, scale, count)


def convex_seeds(
    context: Context, ends: Points, scale: Scale, count: int, rng: np.random.Generator
) -> Points:
    """Weighted sums that reach the middle of a convex front and of each of its faces."""
    m = context.program.m
    if m == 3:
        edge = np.column_stack([_EDGE_WEIGHTS, _EDGE_WEIGHTS[::-1], 0 * _EDGE_WEIGHTS])
        weights = np.vstack([edge, edge[:, [1, 2, 0]], edge[:, [2, 0, 1]], np.ones(m)])
    else:
        # Most of a front with many objectives lies near its faces, where few weights are large.
        shapes = np.geomspace(0.1, 2.0, count)[:, None]
        weights = np.vstack([np.ones(m), 1 - np.eye(m), rng.gamma(shapes, size=(count, m))])
    weights = weights / weights.sum(axis=1, keepdims=True) + scalarise.AUGMENTATION
    starts = weights @ ends.x / weights.sum(axis=1, keepdims=True)
    return scalarise.sums(context, starts, weights / scale.span, warm=True).converged()


def local_seeds(
    context: Context, starts: Floats, rough: Points, scale: Scale, rng: np.random.Generator
) -> Points:
    """Local solutions of a nonconvex problem, from the starts and from single objectives' minima.

    Each start is used twice: for a random reference point, and left to go downhill. Where
    equalities fix most variables, meeting them decides the basin, and the first use is enough.
    """
    # The ends may agree in an objective that varies elsewhere, so none is taken for constant.
    scale = scale._replace(live=np.ones_like(scale.live))
    starts = context.solver.project(starts)
    values = scale.normalise(context.rows_at(starts)[:, : len(scale.span)])
    finite = np.isfinite(values).all(axis=1)
    equalities = sum(entry.equality for entry in context.program.constraints.linearised)
    finite &= equalities < max(Minima.many_equalities, context.program.n / 2)
    minima = scale.normalise(rough.fun)
    kept = np.flatnonzero(efficient(minima))
    kept = kept[farthest(minima[kept], minima[:0], len(starts), _SAME)[0]]
    found = [
        scalarise.pascoletti_serafini(context, x, references, scale, warm=False)
        for x, references in (
            (starts, rng.dirichlet(np.ones(len(scale.span)), len(starts))),
            (starts[finite], values[finite]),
            (rough.x[kept], minima[kept]),
        )
    ]
    return join(*found).converged()
