"""Choose a front's points from a pool, in which some are certified and some only evaluated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ..search.rays import most_volume
from . import curves
from .points import NO_TRADE, Indices, Mask, Points, Scale, efficient, join, nondominated, totals
from .spacing import distinct
from .spread import clear_of, farthest, neighbours, relax

# A point that is not certified must beat one that is by this much, in normalised objectives. Within
# the second distance of one, or that share of the spacing, it is taken for the same point.
_HANDICAP, _SAME, _SAME_SHARE = 1e-6, 5e-4, 0.05
# A pool keeps this many points for each that is wanted: with two objectives, three, and more.
_CANDIDATES = 8, 4, 3
# Volumes are measured from this point, along so many rays for each point, within these limits.
_REFERENCE, _RAYS_PER_POINT, _RAYS = 1.1, 16, (512, 8192)
# They are chosen from so many times as many.
_LATEST = 25
# The reach of the repulsion on a surface, as a share of the spacing.
_REACH = 2.0
# A hole's middle is this share of the spacing from every point, its sides within the second.
_HOLE, _WIDEST_HOLE = 0.75, 8.0
# So many points of an unfinished front are chosen in haste.
_MANY = 2000
# A solve stands in for a chosen point within this share of the spacing.
_NEAR = 0.45


def sifted(points: Points, scale: Scale) -> Points:
    """Drop the dominated points."""
    kept = _sifted(scale.normalise(points.fun), points.status).nonzero()[0]
    return points if len(kept) == len(points) else points[kept]


def _sifted(values: Floats, status: NDArray[Any]) -> Mask:
    handicaps = (_HANDICAP * (status != 0)).repeat(values.shape[1])
    return efficient(values + handicaps.reshape(values.shape))


def thinned(pool: Points, scale: Scale, count: int) -> Points:
    """Keep the certified points, and enough of the others to choose ``count`` from."""
    values = scale.normalise(pool.fun)
    certain, others = (pool.status == 0).nonzero()[0], pool.status.nonzero()[0]
    most = count * _CANDIDATES[min(max(values.shape[1] - 2, 0), 2)]
    same = min(_SAME, _SAME_SHARE / count)
    if values.shape[1] == 2 and len(others) <= most:  # a crowd does not disturb places on a path
        taken = clear_of(values.take(others, axis=0), values[certain], same).nonzero()[0]
    else:
        taken = farthest(values.take(others, axis=0), values[certain], most, same)[0]
    return pool[np.concatenate([certain, others[taken]])]


def across_holes(values: Floats, count: int) -> tuple[Indices, Indices]:
    """Return pairs of neighbours that are too far apart to choose ``count`` even points among."""
    values = values - totals(values) / values.shape[1]  # a chord then lies in the surface
    rows, gaps = farthest(values, values[:0], count, 0.0)
    spacing = gaps[-1]
    one, other = rows[neighbours(values[rows], _WIDEST_HOLE * spacing)]
    middles = (values[one] + values[other]) / 2
    empty = farthest(middles, values, count, _HOLE * spacing)[0]
    return one[empty], other[empty]


def far_apart(values: Floats, count: int) -> tuple[Indices, int, float]:
    """Return up to ``count`` rows that lie far apart, the extremes of each objective first.

    Also returns the number of extremes, and the least distance between the other rows.
    """
    radius = distinct(count)
    ends = (values + NO_TRADE * totals(values)).argmin(axis=0)
    ends = ends[farthest(values[ends], values[:0], count, radius)[0]]
    # The worst in an objective is a corner of the front, which need not be near an end.
    worst = values.argmax(axis=0)
    apart = 0.5 / count ** (1 / max(values.shape[1] - 1, 2))
    worst = worst[farthest(values[worst], values[ends], count - len(ends), apart)[0]]
    first = np.concatenate([ends, worst])
    others, gaps = farthest(values, values[first], count - len(first), radius)
    return np.concatenate([first, others]), len(first), gaps[-1] if len(gaps) else 0.0


class Spaced(NamedTuple):
    """Evenly spread rows. Of a curve it also has all rows in order, and even places along them."""

    rows: Indices
    order: Indices | None = None
    places: Floats | None = None


def laid_out(values: Floats, count: int) -> Spaced:
    """Choose up to ``count`` evenly spread rows."""
    if count == 1 or values.shape[1] == 1:
        return Spaced(values.max(axis=1).argmin(keepdims=True))
    if (order := curves.path_through(values)) is not None:
        return _along_path(values, order, count)
    chosen, fixed, apart = far_apart(values, count)
    if values.shape[1] == 3 and fixed < count == len(chosen):
        moved = relax(values, np.ones(len(values)), chosen, fixed, _REACH * apart, 2)
        return Spaced(moved if len(set(moved.tolist())) == count else chosen)
    return Spaced(chosen)


def _along_path(values: Floats, order: Indices, count: int) -> Spaced:
    places = curves.even_places(values.take(order, axis=0), count)
    nearest = np.zeros(len(order), bool)
    nearest[places.round().astype(np.intp)] = True
    taken = order[nearest]
    full = len(taken) == count > 2 * values.shape[1]
    if full and curves.chords_of(values.take(taken, axis=0)).min() > distinct(count):
        return Spaced(taken, order, places)
    chosen, fixed, _ = far_apart(values, count)
    if len(chosen) < count:
        return Spaced(chosen, order)
    if count > fixed and len(taken) <= count:
        extra = farthest(values, values[taken], count - len(taken), distinct(count))[0]
        chosen = np.concatenate([taken, extra])
    return Spaced(chosen, order, places)


def evenly(values: Floats, count: int) -> Indices:
    """Return up to ``count`` evenly spread rows."""
    return laid_out(values, count).rows


def by_volume(values: Floats, count: int) -> Indices:
    """Return the ends and the rows that dominate most, which are the nearest to a rough front."""
    chosen, fixed, _ = far_apart(values, min(count, 2 * values.shape[1]))
    rays = int(np.clip(_RAYS_PER_POINT * count, *_RAYS))
    first = chosen[:fixed]
    # The latest points are the best converged.
    rows = np.concatenate([first, np.arange(len(values))[-_LATEST * count :]])
    taken = rows[most_volume(_REFERENCE - values[rows], np.arange(len(first)), count, rays)]
    extra = farthest(values, values[taken], count - len(taken), distinct(count))[0]
    return np.concatenate([taken, extra])


def replaced(chosen: Points, solved: Points, pool: Points, scale: Scale, count: int) -> Points:
    """Let solves stand in for the chosen points near them, and make up any loss from the pool."""
    parts = solved.converged(), chosen, solved, pool
    fun = np.concatenate([part.fun for part in parts])
    values = scale.normalise(fun)
    good = _sifted(values, np.concatenate([part.status for part in parts]))
    first, second = len(parts[0]), len(parts[0]) + len(chosen)
    taken, radius = np.empty(0, np.intp), distinct(count)
    for begin, end in (0, first), (first, second), (second, len(fun)):
        if len(taken) < count and len(rows := begin + good[begin:end].nonzero()[0]):
            near = _NEAR * _spacing(values[first:second]) if (begin, end) == (first, second) else 0
            more = farthest(values[rows], values[taken], count - len(taken), max(radius, near))[0]
            taken = np.concatenate([taken, rows[more]])
    taken = taken[nondominated(fun.take(taken, axis=0))]
    return (parts[0] if taken.max(initial=0) < first else join(*parts))[taken]


def _spacing(values: Floats) -> float:
    apart = farthest(values, values[:0], len(values), 0.0)[1]
    return float(np.median(apart[len(apart) // 2 :])) if len(apart) > 1 else 0.0


def _along(values: Floats, count: int) -> Indices:
    """Return ``count`` rows of a curve, about evenly spread, at the cost of a sort."""
    order, turns = values[:, 0].argsort(), np.arange(count)
    arcs = np.append(0, curves.chords_of(values[order]).cumsum())
    rows = arcs.searchsorted(np.linspace(0, arcs[-1], count))
    return order[np.maximum.accumulate((rows - turns).clip(0, len(values) - count)) + turns]


def best_of(pool: Points, count: int) -> Points:
    """The best front of ``count`` points that these allow, with no further evaluation."""
    for _ in range(2 * (len(pool) > 0)):  # points far off the front distort the first scale
        pool = sifted(pool, Scale.of(pool.fun))
    if len(pool) < 2:
        return pool
    scale = Scale.of(pool.fun)
    if count >= _MANY and (len(pool) <= count or pool.fun.shape[1] == 2):
        return pool if len(pool) <= count else pool[_along(scale.normalise(pool.fun), count)]
    if count >= _MANY:
        tips, some = pool.fun.argmin(axis=0), np.linspace(0, len(pool) - 1, count - len(scale.span))
        return pool[np.union1d(tips, some.astype(np.intp))]
    if pool.status.any() and pool.fun.shape[1] > 2 and count > 1:
        chosen = pool[by_volume(scale.normalise(pool.fun), count)]
    else:
        pool = thinned(pool, scale, count)
        chosen = pool[evenly(scale.normalise(pool.fun), count)]
    return chosen[nondominated(chosen.fun)]


def topped_up(even: Points, pool: Points, scale: Scale, count: int) -> Points:
    """Drop the points of ``even`` that are beaten or repeated, and refill from the pool."""
    both = join(even, pool)
    values = scale.normalise(both.fun)
    good = np.flatnonzero(efficient(values))
    kept, spare = good[good < len(even)], good[good >= len(even)]
    kept = kept[farthest(values[kept], values[:0], count, distinct(count))[0]]
    if len(kept) == len(even) == count:
        return even
    extra = farthest(values[spare], values[kept], count - len(kept), distinct(count))[0]
    return both[np.concatenate([kept, spare[extra]])]
