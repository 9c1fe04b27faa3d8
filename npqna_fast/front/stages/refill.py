"""Fills the gaps of a curve, each in the scale of its own two ends.

No range of the whole front enters a solve, so it works where the objectives span many powers of
ten, and where one outlier would flatten all the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from ...solver.contract import Batch
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import ROUNDING, Mask, Points, Scale, join, nondominated, totals
from ..geometry.spread import farthest
from ..scalarise import AUGMENTATION


@dataclass(frozen=True)
class Split:
    """Solves along the diagonal of the box between each pair of points, from its best corner."""

    one: Points
    other: Points

    name: ClassVar[str] = "split"

    def run(self, context: Context, count: int) -> Outcome:
        one, other, m = self.one, self.other, context.program.m
        if context.affordable < len(one):
            context.rows_at((one.x + other.x) / 2)  # which is often nearly as good
            return Outcome(context.known.none)
        corners, sides = np.minimum(one.fun, other.fun), np.abs(one.fun - other.fun)
        sides = np.maximum(sides, ROUNDING * np.abs(corners) + np.finfo(float).tiny ** 0.5)
        mix = (np.eye(m) + AUGMENTATION * (not context.program.convex)) / sides[:, None]
        batch = Batch((one.x + other.x) / 2, mix, (mix @ corners[:, :, None])[:, :, 0])
        with context.patience(context.hopeless):
            found = context.solve(batch)
            if not context.program.convex:  # neighbours may lie in different basins
                inside = (found.fun < corners + sides) & (found.fun > corners)
                rows = np.flatnonzero((found.status != 0) | ~inside.all(axis=1))
                starts = np.concatenate([one.x[rows], other.x[rows]])
                context.solve(batch.part(np.tile(rows, 2))._replace(starts=starts))
        return Outcome(found)


@dataclass(frozen=True)
class Refill:
    """Returns even points from the first of ``pool`` to the last, in the objective ``along``."""

    pool: Points
    along: int = 0

    name: ClassVar[str] = "refill"
    # Gaps are split until they are this share of the spacing.
    fine: float = 0.6
    # A gap is given up once so many splits in a row have each left this share of its length. A
    # split halves the powers of ten that it spans.
    tries: int = 7
    no_progress: float = 0.9
    # A point that was only evaluated must be this share of the ranges away from the solved ones.
    apart: float = 1e-3
    # A solve has only found a gap's end again if it is this share of the way from it, in x.
    same_place: float = 1e-5

    def run(self, context: Context, count: int) -> Outcome:
        pool, jumps = self._filled(context, count)
        if len(pool) > 1:
            pool, gaps = self._merged(pool, self._stand_ins(context, pool, jumps))
        if len(pool) <= count:
            return Outcome(pool)
        values = np.vstack([0 * pool.fun[:1], _steps(pool, jumps[gaps]).cumsum(axis=0)])
        rows = selection.evenly(values := values - values.min(axis=0), count)
        # Even steps may pass over a sharp corner, which is what such a front is asked for.
        knee = totals(values).argmin()
        nearest = totals((values[rows] - values[knee]) ** 2).argmin()
        if 0 < rows[nearest] < len(pool) - 1:
            rows[nearest] = knee
        return Outcome(pool[rows])

    def _filled(self, context: Context, count: int) -> tuple[Points, Mask]:
        """Split the wide gaps. Return the pool in order, and mark the gaps that would not close."""
        known, pool = context.known, self.pool[self.pool.fun[:, self.along].argsort()]
        most = self.tries * (count + self.tries)
        solved = self._merged(pool, known.solved().converged())[0]  # they fill many gaps already
        pool = solved if 2 * len(solved) <= most else pool
        tries, going = np.zeros(len(pool) - 1, int), True
        while going and 1 < len(pool) <= most:
            given_up = tries >= self.tries
            lengths = np.sqrt(totals(_steps(pool, given_up) ** 2))[:, 0] * ~given_up
            wide = np.flatnonzero(lengths > self.fine * lengths.sum() / max(count - 1, 1))
            if not len(wide):
                break
            wide, first, before = wide[(-lengths[wide]).argsort()], len(known.solves), pool
            going = bool(context.run(Split(pool[wide], pool[wide + 1]), "some gaps are too wide"))
            solved = known.solved(first)
            pool, gaps = self._merged(pool, solved.converged() if solved else known.evaluated())
            with np.errstate(all="ignore"):
                shares = np.abs(np.diff(pool.fun, axis=0) / np.diff(before.fun, axis=0)[gaps])
            unsplit = np.bincount(gaps, minlength=len(tries))[wide] == 1
            tries[wide] += np.where(unsplit, self.tries, 1)
            tries = np.where(np.nan_to_num(shares).max(axis=1) > self.no_progress, tries[gaps], 0)
        return pool, tries > 0

    def _stand_ins(self, context: Context, pool: Points, jumps: Mask) -> Points:
        """Return the known points in the gaps where solves found nothing."""
        known, scale = context.known.points(), Scale.of(pool.fun)
        places = pool.fun[1:-1, self.along].searchsorted(known.fun[:, self.along])
        known = known[nondominated(known.fun) & jumps[places]]
        values = scale.normalise(known.fun), scale.normalise(pool.fun)
        return known[farthest(*values, len(known), self.apart)[0]]

    def _merged(self, pool: Points, found: Points) -> tuple[Points, np.ndarray]:
        """Return the pool with the new points between its ends, and the old gap of each gap."""
        keys = pool.fun[:, self.along]
        found = found[(found.fun[:, self.along] > keys[0]) & (found.fun[:, self.along] < keys[-1])]
        right = keys.searchsorted(found.fun[:, self.along])
        one, other = (np.abs(found.x - pool.x[rows]).max(axis=1) for rows in (right - 1, right))
        both = join(pool, found[np.minimum(one, other) > self.same_place * (one + other)])
        both = both[nondominated(both.fun)]
        both = both[both.fun[:, self.along].argsort(kind="stable")]
        return both, keys[1:-1].searchsorted(both.fun[:-1, self.along], side="right")


def _steps(pool: Points, jumps: Mask) -> Floats:
    """The normalised steps between neighbours. A jump counts for no more than all smaller ones."""
    steps = np.diff(pool.fun, axis=0)
    sizes = np.abs(steps)
    for column in sizes.T if jumps.any() else ():
        for row in np.flatnonzero(jumps & (column > np.median(column)))[::-1][: len(column)]:
            column[row] = min(column[row], column[column < column[row] / 2].sum() or np.inf)
    return np.asarray(np.sign(steps) * sizes / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny))
