"""Chooses a front's points from what the search has found, and solves from each if that works."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .. import scalarise
from ..context import Context, Outcome
from ..geometry import curves, selection
from ..geometry.points import Points, Scale, join
from ..geometry.spacing import tour
from ..geometry.spread import farthest
from . import curve
from .search import AUGMENTATION, patience
from .searcher import Searcher

# Solves can stand alone if this share of them converge.
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Bridge:
    """Adds to a pool the points between those neighbours that are far apart."""

    searcher: Searcher
    pool: Points

    name: ClassVar[str] = "bridge"
    # Wide gaps are probed at these shares of the way, up to so many times.
    shares: tuple[float, ...] = (
        0.5,
        *(s for k in range(6) for s in (0.15 / 3**k, 1 - 0.15 / 3**k)),
    )
    rounds: int = 3
    # On a surface, fewer holes than this for each point are left as they are.
    few_holes: float = 0.15

    def run(self, context: Context, count: int) -> Outcome:
        program, pool, search = context.program, self.pool, self.searcher.search
        for turn in range(self.rounds if len(pool) > 1 and program.m <= 3 else 0):
            scale, shares = Scale.of(pool.fun, unit=search.scale().span), np.array(self.shares)
            values = scale.normalise(pool.fun)
            if program.m == 2:
                order = values[:, 0].argsort()
                left = curves.wide_gaps(values[order], count)
                one, other = order[left], order[left + 1]
            else:
                (one, other), shares = selection.across_holes(values, count), shares[: 1 + 4 * turn]
                if len(one) < self.few_holes * count:
                    break
            moves = (pool.x[other] - pool.x[one])[:, None] * shares[:, None]
            points = (pool.x[one, None] + moves).reshape(-1, program.n)
            found = search.visit(points.clip(program.lower, program.upper))
            if not len(found.x):
                break
            pool = selection.sifted(join(pool, Points.evaluated(found.x, found.fun)), scale)
        return Outcome(pool)


@dataclass(frozen=True)
class Polish:
    """Solves for the chosen points, or for even places on ``path``, a dense curve through them."""

    chosen: Points
    path: Points | None
    scale: Scale
    factor: int = 1  # of the usual patience

    name: ClassVar[str] = "polish"

    def run(self, context: Context, count: int) -> Outcome:
        path, scale = self.path, self.scale
        with context.patience(patience(context, self.factor)):
            if path is not None and len(self.chosen) == count:
                places = curves.even_places(scale.normalise(path.fun), count)
                known = (path.status[[0, -1]] == 0).tolist()
                places = places[known[0] : count - known[1]]
                return Outcome(curve.solve_between(context, path, scale, places))
            wanted = self.chosen[self.chosen.status != 0]
            order = tour(references := scale.normalise(wanted.fun))
            found = scalarise.pascoletti_serafini(
                context, wanted.x[order], references[order], scale, augmentation=AUGMENTATION
            )
            return Outcome(found)


@dataclass(frozen=True)
class Finished(Outcome):
    """``even`` tells whether the solves ended near enough to their places."""

    even: bool = field(kw_only=True)


@dataclass(frozen=True)
class Finish:
    """Without ``smooth``, solves are known to fail, and the points are only chosen."""

    searcher: Searcher
    smooth: bool

    name: ClassVar[str] = "finish"
    # A finished point is off its place if it is this share of the spacing away, and so many may be.
    off_place: float = 0.5
    most_off_place: float = 0.1
    # On a curve, no gap may exceed the mean by this factor.
    uneven: float = 1.08

    def run(self, context: Context, count: int) -> Finished:
        searcher = self.searcher
        whole, scale = searcher.best(), searcher.scale()
        pool = selection.sifted(selection.thinned(whole, scale, count), scale)
        pool = context.step(Bridge(searcher, pool), "the search may have left gaps").points
        if len(pool) < 2:
            return Finished(selection.best_of(searcher.best(), count), even=True)
        scale = Scale.of(pool.fun, unit=scale.span)
        values = scale.normalise(pool.fun)
        chosen, order = pool[selection.evenly(values, count)], curves.path_through(values)
        if order is None and not self.smooth and count > 1:
            pool = selection.sifted(whole, scale)
            chosen = pool[selection.by_volume(scale.normalise(pool.fun), count)]
        path = None if order is None or count < 3 else pool[order]
        if self.smooth:
            context.run(Polish(chosen, path, scale), "the solver converges here")
        kept = chosen if path is None else path[[0, -1]]
        solved = join(kept.converged(), searcher.absorb())
        points = selection.replaced(chosen, solved, pool, scale, count)
        if NEARLY_ALL <= np.mean(points.status == 0) < 1:
            context.run(Polish(points, None, scale, 2), "a few points are not yet certified")
            solved = join(points.converged(), searcher.absorb())
            points = selection.replaced(points, solved, pool, scale, count)
        even = not self.smooth or self._is_even(points, chosen, scale, count)
        return Finished(points, scale, even=even)

    def _is_even(self, points: Points, chosen: Points, scale: Scale, count: int) -> bool:
        if len(points) < count or count < 3:
            return len(points) == count
        values, planned = scale.normalise(points.fun), scale.normalise(chosen.fun)
        if (order := curves.path_through(values)) is not None:
            gaps = curves.gaps_within_pieces(values[order], count)
            return not gaps.max(initial=0) > self.uneven * np.sum(gaps) / max(len(gaps), 1)
        spacing = farthest(planned, planned[:0], count, 0.0)[1][-1]
        strays = farthest(values, planned, count, self.off_place * spacing)[0]
        return len(strays) <= self.most_off_place * count
