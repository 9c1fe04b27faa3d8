"""Cover a front of any shape with solved points, by growing outwards from those already known.

Each round keeps points a distance h apart and aims at the free places around them, on their
tangent planes. An aim that passes the front's edge lands on that edge, so the edge is found too.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .._kernels.model import Floats
from .._kernels.spread import farthest, neediest
from .aiming import Aimer
from .ends import Ruler
from .points import NO_TRADE, Indices, Mask, Points, Scale, efficient, join, totals

_FIRST_SPACING = 0.3
# Distances as shares of h: of the short and long moves, between a new anchor and all that is
# known, and from a new point to the old ones that shows the front to reach farther than it seemed.
_SHORT, _LONG, _FREE, _NEWS = 0.6, 1.15, 0.5, 0.9
# A convex front is covered once it has been filled at this many times the spacing of the points
# to be chosen. Its last round keeps at most this share of their number.
_FINE_ENOUGH, _LAST_SHARE = 1.5, 0.6
# A convex front's edges are known once this many points are kept, and long moves are then wasted.
_EDGES_KNOWN = 16
# A weight below the first marks an edge of a convex front, and one above the second a thin arm.
_NO_WEIGHT, _ARM_WEIGHT = 1e-4, 0.9
# A start on a nonconvex front moves towards another point by this share of the spacing.
_JOLT = 0.1
# The share of the points that go where they are most needed, the most that do, and the least
# distance between them as a share of the even spacing.
_NEEDY_SHARE, _MOST_NEEDY, _NEEDY_APART = 0.5, 500, 0.8
# The most anchors in a round, for each point kept. Only many objectives reach it.
_GROWTH = 6
# The most directions tried around a point. With many objectives they are drawn afresh each round.
_MOST_DIRECTIONS = 32
# Rounds that follow news once there are points enough. With many objectives there is always news.
_EXTRA_ROUNDS, _EXTRA_ROUNDS_MANY = 24, 2
# Points closer than this, in normalised objectives, may differ only by the solver's tolerance.
_DISTINCT = 1e-5


def distinct(count: int) -> float:
    """The least distance between two of ``count`` points on a front."""
    return min(_DISTINCT, 0.1 / count)


def choose(values: Floats, count: int) -> Indices:
    """Return up to ``count`` rows that are spread evenly, the extremes of each objective first.

    Points high on a steep wall of the front are nearly dominated by those at its foot. So some
    go first to the places that others serve worst, as long as they stay well apart.
    """
    first = _extremes(values, count)
    others, gaps = farthest(values, values[first], count - len(first), distinct(count))
    if values.shape[1] > 2 and 0 < len(others) == count - len(first):
        needy = min(int(_NEEDY_SHARE * count), _MOST_NEEDY)
        first = neediest(values, first, needy, _NEEDY_APART * gaps[-1])
        others, _ = farthest(values, values[first], count - len(first), distinct(count))
    return np.concatenate([first, others])


def cover(
    aimer: Aimer, pool: Points, ruler: Ruler, count: int, rng: np.random.Generator
) -> tuple[Points, float]:
    """Return a pool from which ``count`` even points can be chosen, and their spacing."""
    problem = aimer.problem
    # Nothing lies hidden on a convex curve or surface, so one fine round will do.
    plain = bool(problem.convex) and problem.m <= 3
    spacing, filled_at, tried = _FIRST_SPACING, np.inf, pool.fun[:0]
    rounds_left = _EXTRA_ROUNDS if problem.m <= 3 else _EXTRA_ROUNDS_MANY
    while True:
        pool, scale = prune(pool, ruler)
        if not rounds_left or spacing < distinct(count) or scale.live.sum() < 2:
            return pool, spacing
        values = scale.normalise(pool.fun)
        kept, gaps = farthest(values, values[:0], count, spacing)
        if enough := len(kept) == count:
            spacing, rounds_left = gaps[-1], rounds_left - 1
            if plain and filled_at <= _FINE_ENOUGH * spacing:
                return pool, spacing
        if plain and len(kept) > (last := int(_LAST_SHARE * count)):
            spacing = min(gaps[last], 0.9 * _FINE_ENOUGH * spacing)
            kept = kept[gaps >= spacing]
        inwards = plain and len(kept) >= _EDGES_KNOWN
        normals = scale.normals(pool.weights[kept])
        anchors, parents = _around(values[kept], normals, scale.live, spacing, rng, inwards)
        known = np.concatenate([values, scale.normalise(tried)])
        free = farthest(anchors, known, _GROWTH * len(kept) + problem.m, _FREE * spacing)[0]
        free = free[tour(anchors[free])]
        starts = pool.x[kept[parents[free]]]
        if not problem.convex:
            # On the edge of a concave front a point can be stationary for every aim.
            starts += _JOLT * spacing * (pool.x[rng.choice(kept, len(free))] - starts)
        found = aimer.aim(starts, anchors[free], scale).converged()
        tried = np.concatenate([tried, anchors[free] * scale.span + scale.ideal])
        pool, filled_at = join(pool, found), spacing
        if plain or not enough:
            spacing /= 2
        else:
            both = scale.normalise(pool.fun)
            new = both[len(values) :][efficient(both)[len(values) :]]
            rounds_left *= len(farthest(new, values, 1, _NEWS * spacing)[0])


def _extremes(values: Floats, count: int) -> Indices:
    """The ends, then the rows that are worst in an objective if they lie apart from those."""
    ends = (values + NO_TRADE * totals(values)).argmin(axis=0)
    ends = ends[farthest(values[ends], values[:0], count, distinct(count))[0]]
    worst = values.argmax(axis=0)
    apart = 0.5 / count ** (1 / max(values.shape[1] - 1, 2))
    return np.append(ends, worst[farthest(values[worst], values[ends], count - len(ends), apart)[0]])


def prune(pool: Points, ruler: Ruler) -> tuple[Points, Scale]:
    """Drop the dominated points, and return the scale of the rest."""
    scale = ruler(pool.fun)
    kept = efficient(scale.normalise(pool.fun))
    if kept.all():
        return pool, scale
    pool = pool[kept.nonzero()[0]]
    return pool, ruler(pool.fun)


def tour(values: Floats) -> Indices:
    """Order points so that each is near the one before: up one strip and down the next."""
    strips = (values[:, 0] * np.sqrt(len(values) / 2)).astype(np.intp)
    return np.lexsort(((values[:, 1] - values[:, -1]) * (1 - 2 * (strips % 2)), strips))


def _around(
    values: Floats,
    normals: Floats,
    live: Mask,
    spacing: float,
    rng: np.random.Generator,
    inwards: bool,
) -> tuple[Floats, Indices]:
    """Return anchors on the tangent planes at these points, and the point behind each.

    With ``inwards``, no move is made that would lead over the edge of a convex front.
    """
    m = int(live.sum())
    sideways, lengths, least = _directions(m)
    if len(lengths) > _MOST_DIRECTIONS:
        some = rng.choice(len(lengths), _MOST_DIRECTIONS, replace=False)
        sideways, lengths, least = sideways[some], lengths[some], least[some]
    moves = np.zeros((len(lengths), len(live)))
    moves[:, live] = sideways
    useful = normals[:, moves.argmax(axis=1)] > (least if inwards else -1)
    parents, ways = useful.nonzero()
    # A unit move u ⊥ 1 meets the plane at u − (w·u)·1, whose squared length is 1 + m(w·u)².
    rise = (normals @ moves.T)[useful][:, None]
    steps = spacing * lengths[ways, None] / np.sqrt(1 + m * rise**2)
    return values.take(parents, axis=0) + steps * (moves.take(ways, axis=0) - rise * live), parents


@cache
def _directions(m: int) -> tuple[Floats, Floats, Floats]:
    """Unit moves across (1, ..., 1), with their lengths as shares of the spacing.

    Some trade one objective for another, and others one for all the rest. With three objectives
    they form two hexagons. The last array has the weight that the objective given up must have
    for a move to lead inwards.
    """
    eye = np.eye(m)
    one = np.arange(m).repeat(min(m - 1, _MOST_DIRECTIONS))
    other = (one + 1 + np.arange(len(one)) % (len(one) // m)) % m
    moves = np.vstack([eye[one] - eye[other], eye - 1 / m, eye - 1 / m, 1 / m - eye])
    sizes = [len(one), m, m, m]
    lengths = np.repeat([_SHORT, _SHORT, _LONG, _LONG], sizes)
    least = np.repeat([_NO_WEIGHT, _ARM_WEIGHT, _ARM_WEIGHT, np.inf], sizes)
    return moves / np.linalg.norm(moves, axis=1, keepdims=True), lengths, least
