"""Chooses a front's points from what the search has found, and solves from each if that works."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry import curves, selection
from ..geometry.points import Points, Scale, join
from ..geometry.spacing import tour
from ..geometry.tables import order_by
from . import curve
from .search import AUGMENTATION, patience
from .searcher import Searcher

# Places across a gap, as shares of it. A piece of the front may end anywhere in one.
_NEAR = 0.15 / 3.0 ** np.arange(6)
_SHARES = np.append(0.5, np.column_stack([_NEAR, 1 - _NEAR]))[:, None]


def certified_share(points: Points) -> float:
    return (len(points) - np.count_nonzero(points.status)) / max(len(points), 1)


@dataclass(frozen=True)
class Bridge:
    """Adds to a pool the points between those neighbours that are far apart."""

    searcher: Searcher
    pool: Points

    name: ClassVar[str] = "bridge"
    rounds: int = 3
    # On a surface, fewer holes than this for each point are left as they are.
    few_holes: float = 0.15

    def run(self, context: Context, count: int) -> Outcome:
        program, pool, search = context.program, self.pool, self.searcher.search
        for turn in range(self.rounds):
            scale = Scale.of(pool.fun, unit=search.scale().span)
            values, used = scale.normalise(pool.fun), _SHARES
            if program.m == 2:
                order = order_by(values, 0)
                if not len(left := curves.wide_gaps(values.take(order, axis=0), count)):
                    break
                one, other = order[left], order[left + 1]
            else:
                (one, other), used = selection.across_holes(values, count), _SHARES[: 1 + 4 * turn]
                if len(one) < self.few_holes * count:
                    break
            moves = used * (pool.x[other] - pool.x[one])[:, None]
            points = (pool.x[one, None] + moves).reshape(-1, program.n)
            if not len((found := search.visit(points.clip(program.lower, program.upper))).x):
                break
            pool = selection.sifted(join(pool, Points.evaluated(found.x, found.fun)), scale)
        return Outcome(pool)


@dataclass(frozen=True)
class Polish:
    """Solves for the chosen points, or for places on a dense ``path`` through them."""

    chosen: Points
    path: tuple[Points, Floats] | None
    scale: Scale
    factor: int = 1  # of the usual patience

    name: ClassVar[str] = "polish"

    def run(self, context: Context, count: int) -> Outcome:
        scale = self.scale
        with context.patience(patience(context, self.factor)):
            if self.path is not None:
                path, places = self.path
                places = places[int(path.status[0] == 0) : count - int(path.status[-1] == 0)]
                return Outcome(curve.solve_between(context, path, scale, places))
            wanted = self.chosen[self.chosen.status != 0]
            order = tour(references := scale.normalise(wanted.fun))
            found = scalarise.pascoletti_serafini(
                context, wanted.x[order], references[order], scale, augmentation=AUGMENTATION
            )
            return Outcome(found)


@dataclass(frozen=True)
class Finish:
    """Without ``smooth``, solves are known to fail, and the points are only chosen."""

    searcher: Searcher
    smooth: bool

    name: ClassVar[str] = "finish"
    # If this share of the points are certified, the others get a second try.
    nearly_all: float = 0.9

    def run(self, context: Context, count: int) -> Outcome:
        searcher = self.searcher
        whole, scale, known = searcher.best(), searcher.scale(), context.known
        pool = selection.sifted(selection.thinned(whole, scale, count), scale)
        if context.program.m <= 3 and len(pool) > 1:
            pool = context.step(Bridge(searcher, pool), "the search may have left gaps").points
        if len(pool) < 2:
            return Outcome(selection.best_of(whole, count))
        scale = Scale.of(pool.fun, unit=scale.span)
        rows, order, places = selection.laid_out(scale.normalise(pool.fun), count)
        chosen = pool[rows]
        if order is None and count > 1 and not (self.smooth and 2 * context.affordable > count):
            pool = selection.sifted(whole, scale)
            chosen = pool[selection.by_volume(scale.normalise(pool.fun), count)]
        kept, path = chosen, None
        if order is not None and count > 2:
            kept = pool[order[[0, -1]]]
            path = (pool[order], places) if places is not None and len(chosen) == count else None
        first = len(known.solves)
        if self.smooth:
            context.run(Polish(chosen, path, scale), "the solver converges here")
        solved = join(kept.converged(), known.feasible(first))
        points = selection.replaced(chosen, solved, pool, scale, count)
        if self.nearly_all <= certified_share(points) < 1:
            first = len(known.solves)
            context.run(Polish(points, None, scale, 2), "a few points are not yet certified")
            solved = join(points.converged(), known.feasible(first))
            points = selection.replaced(points, solved, pool, scale, count)
        return Outcome(points, scale)
