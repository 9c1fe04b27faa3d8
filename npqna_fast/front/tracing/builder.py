"""The steps from a problem to its front: its ends, a cover, and even points."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...base.records import Floats
from ..points import Points, Scale, join, nondominated
from . import bisection, checks, curve, ends, seeds, selection, surface
from .chain import Solved
from .cover import cover, prune
from .scalariser import Scalariser

# Random starts for a problem that is not known to be convex, or whose first start failed.
DEFAULT_STARTS = 48
# With finite differences or many variables, so many of them are enough if all find the same minima.
_FEW_STARTS, _MANY_VARIABLES = 8, 256
# Against a deadline the starts are doubled until this share of the time has gone. Only solves show
# what their QPs cost, and the seeds will cost as much again.
_STARTS_TIME = 0.1
# With constraints, one start in 12 and then in 3 is tried. Those are also enough if a solve's
# evaluations times the number of variables exceed the second figure.
_CONSTRAINED_STAGES = (12, 20_000.0), (3, 500.0)
# A front is explored at least as finely as this many points would need, to find all its pieces.
_LEAST_COVER = 48
# A curve of many points is first covered with one for this many, if that makes enough.
_SKETCH_SHARE, _LEAST_SKETCH = 4, 15
# Costly problems are convex, so their fronts have one piece.
_LEAST_COSTLY_COVER = 12
# The share of failed solves past which their neighbours may not have made up for them.
_MANY_FAILURES = 0.25
# The ends are sharpened only if the budget allows this many solves for each.
_SOLVES_PER_END = 12


class Builder:
    """One front in the making."""

    def __init__(
        self,
        scalariser: Scalariser,
        given: Floats | None,
        starts: int,
        seed: int,
        insist: bool = True,
    ) -> None:
        """``given`` holds the user's starts, and ``starts`` counts the random ones to add.

        Unless the caller would ``insist``, fewer may be used.
        """
        self._doubts: list[str] = []  # about the ends
        self._shortfalls: list[str] = []
        self._has_rough_ends = False
        self._scalariser, self.program, self._seed = scalariser, scalariser.program, seed
        self._convex = self.program.convex is True
        if given is not None:
            self._given = given
        self._random, self._insist = starts, insist

    @cached_property
    def _given(self) -> Floats:
        return seeds.default_start(self._scalariser)[None]

    @property
    def complaints(self) -> list[str]:
        """What the user should be warned of."""
        return self._doubts + self._shortfalls

    @property
    def has_ends(self) -> bool:
        """Whether every end is confirmed."""
        return not (self._doubts or self._has_rough_ends)

    def known(self) -> Points:
        """The feasible points so far, some of them dominated."""
        return join(self._nothing, *[solved.usable() for solved in self._scalariser.seen])

    def best_known(self, count: int) -> Points:
        """The best front that can be had with no further evaluation. It may be empty."""
        self._scalariser.keep_rescued()
        return selection.best_of(self.known(), count)

    def build(self, count: int) -> tuple[Points, Scale | None]:
        """Return up to ``count`` points, and the scale of the whole front unless it is a point."""
        scalariser, m = self._scalariser, self.program.m
        starts, rough = self._minimise_each()
        if m == 1:
            if not len(best := rough.converged()):
                raise ends.failure(scalariser, rough)
            return best[[best.fun.argmin()]], None
        at_start = scalariser.values(starts[:1])
        tips = (
            ends.lowest(rough, Scale.of(rough.fun)) if len(starts) > 1 or len(rough) < m else rough
        )
        seen = np.concatenate([tips.fun, at_start[np.isfinite(at_start).all(axis=1)]])
        if scalariser.affordable < _SOLVES_PER_END * m:
            # Sharp ends would leave nothing for the points between them.
            normaliser, self._has_rough_ends = ends.Normaliser(scalariser, tips, seen), True
        else:
            tips, normaliser, point = self._find_ends(tips, starts[0], seen)
            if point is not None:
                return point, None
        scale = normaliser(tips.fun)
        if self._convex and m == 2 and not scale.live.any():  # the ends have fallen together
            self._confirm(tips, scale)
            return tips[:1], None
        if self._convex and m == 2:
            points = curve.convex_curve(scalariser, tips, scale, max(count, 3 * (count == 1)))
            self._confirm(points, scale)
            points = points[[len(points) // 2]] if count == 1 else points
            self._check_count(points, count)
            return points, scale

        if scalariser.prefers_sums and m == scale.live.sum() == 3 and count > 1:
            few = bisection.bisect(scalariser, tips, scale, self._cover_size(count))
            if few is not None:
                few, scale = prune(few, normaliser)
                self._confirm(few, scale)
                points = few[surface.choose(scale.normalise(few.fun), count)[0]]
                self._check_count(points, count)
                return points, scale

        rng = np.random.default_rng([self._seed, 2])
        size = self._cover_size(count)
        if self._convex:
            pool = join(tips, seeds.convex_seeds(scalariser, tips, scale, size, rng))
        else:
            _, scale = prune(join(tips, rough), normaliser)
            pool = join(tips, seeds.local_seeds(scalariser, starts, rough, scale, rng))
            if (
                len(starts) < DEFAULT_STARTS and not self._insist
            ):  # the few starts may all have led to the ends
                pool = join(pool, seeds.convex_seeds(scalariser, tips, scale, _FEW_STARTS, rng))
            # A solve that ended far off would distort the scale by which the rest are compared.
            pool = pool[nondominated(pool.fun)]
        return self._cover_evenly(pool, normaliser, count, rng)

    def _cover_size(self, count: int) -> int:
        return max(count, _LEAST_COSTLY_COVER if self._scalariser.costly else _LEAST_COVER)

    @cached_property
    def _nothing(self) -> Points:
        x, fun = np.empty((0, self.program.n)), np.empty((0, self.program.m))
        return Solved.unsolved(x, fun, np.empty(0)).points

    def _find_ends(
        self, tips: Points, start: Floats, seen: Floats
    ) -> tuple[Points, ends.Normaliser, Points | None]:
        """Sharpen the ends. Return them, their normaliser, and the front if it is one point."""
        scalariser = self._scalariser
        scalariser.units = scalariser.units_at(tips.x.sum(axis=0) / len(tips))
        normaliser = ends.Normaliser(scalariser, tips, seen)
        tips, self._doubts = ends.sharpen(scalariser, tips, normaliser)
        if scalariser.units is not None:  # the first ends may have been far from the front
            scalariser.units = scalariser.units_at(tips.x.mean(axis=0))
            normaliser = ends.Normaliser(scalariser, tips, seen)
        point, doubts = checks.common_minimiser(scalariser, tips, start, seen)
        self._doubts += doubts
        return tips, normaliser, point

    def _cover_evenly(
        self, pool: Points, normaliser: ends.Normaliser, count: int, rng: np.random.Generator
    ) -> tuple[Points, Scale]:
        scalariser, m = self._scalariser, self.program.m
        if m == 2 and count >= _SKETCH_SHARE * _LEAST_SKETCH and not self._insist:
            # Most curves are in one piece, which even points will show as well as a fine cover.
            pool, spacing = cover(scalariser, pool, normaliser, count // _SKETCH_SHARE, rng)
            pool = self._with_true_ends(pool, normaliser)
            scale = normaliser(pool.fun)
            pool, whole = curve.whole_curve(scalariser, pool, scale, count, spacing)
            if whole:
                self._confirm(pool, scale)
                return pool, scale
        solves, failures = scalariser.solves, scalariser.failures
        size = self._cover_size(count)
        pool, spacing = cover(scalariser, pool, normaliser, size, rng)
        solves, failures = scalariser.solves - solves, scalariser.failures - failures
        if not self._convex:
            pool = self._with_true_ends(pool, normaliser)
        if failures > _MANY_FAILURES * solves:
            self._shortfalls.append(
                f"{failures:,} of {solves:,} solves did not converge, so the front may have holes"
            )
        scale = normaliser(pool.fun)
        points = self._even(pool, scale, count, spacing)
        # Among three objectives, one may be least between the even points.
        self._confirm(points if count >= m == 2 else pool, scale)
        if self._convex:
            self._check_count(points, count)
        return points, scale

    def _minimise_each(self) -> tuple[Floats, Points]:
        """Return the starts, and where they led when each objective was minimised alone."""
        scalariser, starts = self._scalariser, self._given
        if not scalariser.budget.spent and scalariser.budget.deadline < np.inf:
            first = scalariser.project(starts[:1])  # it shows the cost, and is better than nothing
            scalariser.keep(first, scalariser.rows_at(first))
        if self._convex:
            rough = ends.minimise_each(scalariser, starts[:1])
            if len(ends.usable(scalariser, rough)) == len(rough) and not rough.status.all():
                return starts, rough
        room = scalariser.affordable / (_SOLVES_PER_END * self.program.m)
        if count := int(min(self._random, room if scalariser.budget.given else self._random)):
            random = seeds.scatter(scalariser, starts[0], count, self._seed)
            starts = np.concatenate([starts, random])
        starts, found = self._minimise_in_stages(starts)
        if not len(rough := ends.usable(scalariser, found)):
            raise ends.failure(scalariser, found)
        return starts, rough

    def _minimise_in_stages(self, starts: Floats) -> tuple[Floats, Points]:
        """Use more and more of the starts until they agree, or the next would cost too much."""
        scalariser, stages = self._scalariser, [(1, np.inf)]
        if not self._insist and len(starts) > 2 * _FEW_STARTS:
            if scalariser.is_constrained and not scalariser.evaluator.differenced:
                stages[:0] = _CONSTRAINED_STAGES
            elif scalariser.evaluator.differenced or self.program.n > _MANY_VARIABLES:
                stages.insert(0, (len(starts) // _FEW_STARTS, np.inf))
        late = (1 - _STARTS_TIME) * scalariser.budget.seconds  # infinite without a deadline
        used, parts = np.zeros(len(starts), bool), []
        for stride, costly in stages:
            waiting = np.flatnonzero((np.arange(len(starts)) % stride == 0) & ~used)
            while len(waiting):
                size = len(waiting) if late == np.inf else max(np.count_nonzero(used), 1)
                parts.append(ends.minimise_each(scalariser, starts[waiting[:size]]))
                used[waiting[:size]], waiting = True, waiting[size:]
                found = ends.by_objective(parts)
                if scalariser.budget.seconds < late and len(ends.usable(scalariser, found)):
                    return starts[used], found
            if np.count_nonzero(used) >= _FEW_STARTS and ends.agree(found):
                break
            work = scalariser.evaluations * self.program.n
            if work > costly and np.mean(found.status == 0) > _MANY_FAILURES:
                break
        return starts[used], found

    def _with_true_ends(self, pool: Points, normaliser: ends.Normaliser) -> Points:
        """Sharpen the ends again, since covering may have found better basins for them."""
        scale = normaliser(pool.fun)
        tips, self._doubts = ends.sharpen(self._scalariser, ends.lowest(pool, scale), normaliser)
        return prune(join(tips, pool), normaliser)[0]

    def _even(self, pool: Points, scale: Scale, count: int, spacing: float) -> Points:
        """Take even points from a pool that covers the front, solving for more where it helps."""
        values = scale.normalise(pool.fun)
        if count == 1:
            return pool[[values.max(axis=1).argmin()]]
        chosen, fixed, apart = surface.choose(values, count)
        if len(chosen) < count or count == fixed:
            return pool[chosen]
        even: Points | None
        if self.program.m == 2:
            even = curve.broken_curve(self._scalariser, pool, scale, count, spacing)
        else:
            even = curve.space_curve(self._scalariser, pool[chosen], scale, count)
        if even is None and scale.live.sum() == 3:
            even = surface.even_surface(self._scalariser, pool, scale, chosen, fixed, apart)
        if even is None or len(even) > count:
            return pool[chosen]
        # A solve may have failed, or ended in a basin that others dominate.
        return selection.topped_up(even, pool, scale, count)

    def _confirm(self, points: Points, scale: Scale) -> None:
        if not self._has_rough_ends:
            self._doubts = self._doubts or checks.confirm_ends(self._scalariser, points, scale)

    def _check_count(self, points: Points, count: int) -> None:
        if len(points) < count:
            self._shortfalls.append(
                f"the front has {len(points):,} points, not {count:,}: the solves for the others "
                "failed, or rounding cannot tell them apart"
            )
