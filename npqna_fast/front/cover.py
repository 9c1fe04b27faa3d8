"""Cover a front of any shape with solved points, by growing outwards from those already known.

Each round keeps points a distance h apart and aims at the free places around them, on their
tangent planes. An aim that passes the front's edge lands on that edge, so the edge is found too.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .._kernels.model import Floats
from .._kernels.spread import farthest
from .aiming import Aimer
from .ends import Ruler
from .points import Indices, Points, Scale, efficient, join

_FIRST_SPACING = 0.4
# Distances as shares of h: between the points kept, between a new anchor and all that is known,
# and from a new point to the old ones that shows the front to reach farther than was thought.
_KEPT, _FREE, _NEWS = 0.8, 0.42, 0.75
# The most anchors in a round, for each point kept.
_GROWTH = 3
# The most directions tried around a point. With many objectives they are drawn afresh each round.
_MOST_DIRECTIONS = 32
# Rounds that follow news once there are points enough. With many objectives there is always news.
_EXTRA_ROUNDS, _EXTRA_ROUNDS_MANY = 24, 3
# Points closer than this, in normalised objectives, may differ only by the solver's tolerance.
_DISTINCT = 1e-5


def distinct(count: int) -> float:
    """The least distance between two of ``count`` points on a front."""
    return min(_DISTINCT, 0.1 / count)


def choose(values: Floats, count: int, radius: float) -> tuple[Indices, float]:
    """Return up to ``count`` rows, the ends first, and the least distance between the others."""
    ends = (values + 1e-9 * values.sum(axis=1, keepdims=True)).argmin(axis=0)
    ends = ends[farthest(values[ends], values[:0], count, distinct(count))[0]]
    others, gaps = farthest(values, values[ends], count - len(ends), radius)
    return np.concatenate([ends, others]), gaps[-1] if len(gaps) else radius


def cover(
    aimer: Aimer, pool: Points, ruler: Ruler, count: int, rng: np.random.Generator
) -> tuple[Points, float]:
    """Return a pool from which ``count`` even points can be chosen, and their spacing."""
    spacing, tried = _FIRST_SPACING, pool.fun[:0]
    rounds_left = _EXTRA_ROUNDS if aimer.problem.m <= 3 else _EXTRA_ROUNDS_MANY
    while rounds_left and spacing > distinct(count):
        pool, scale = prune(pool, ruler)
        values = scale.normalise(pool.fun)
        if scale.live.sum() < 2:
            break
        kept, gap = choose(values, count, _KEPT * spacing)
        if enough := len(kept) == count:
            spacing = gap
        anchors, parents = _around(values, scale.normals(pool.weights), kept, scale, spacing, rng)
        known = np.concatenate([values, scale.normalise(tried)])
        free = farthest(anchors, known, _GROWTH * len(kept) + len(scale.live), _FREE * spacing)[0]
        free = free[tour(anchors[free])]
        found = aimer.aim(pool.x[parents[free]], anchors[free], scale).converged()
        tried = np.concatenate([tried, anchors[free] * scale.span + scale.ideal])
        pool = join(pool, found)
        if not enough:
            spacing /= 2
            continue
        both = scale.normalise(pool.fun)
        new = both[len(values) :][efficient(both)[len(values) :]]
        if not len(farthest(new, values, 1, _NEWS * spacing)[0]):
            break
        rounds_left -= 1
    return prune(pool, ruler)[0], spacing


def prune(pool: Points, ruler: Ruler) -> tuple[Points, Scale]:
    """Drop the dominated points, and return the scale of the rest."""
    scale = ruler(pool.fun)
    kept = efficient(scale.normalise(pool.fun))
    if kept.all():
        return pool, scale
    pool = pool[kept]
    return pool, ruler(pool.fun)


def tour(values: Floats) -> Indices:
    """Order points so that each is near the one before: up one strip and down the next."""
    strips = (values[:, 0] * np.sqrt(len(values) / 2)).astype(np.intp)
    return np.lexsort(((values[:, 1] - values[:, -1]) * (1 - 2 * (strips % 2)), strips))


def _around(
    values: Floats,
    normals: Floats,
    kept: Indices,
    scale: Scale,
    spacing: float,
    rng: np.random.Generator,
) -> tuple[Floats, Indices]:
    """Return anchors on the tangent planes at the kept points, and the point behind each."""
    live = int(scale.live.sum())
    sideways, lengths = _directions(live)
    if len(lengths) > _MOST_DIRECTIONS:
        some = rng.choice(len(lengths), _MOST_DIRECTIONS, replace=False)
        sideways, lengths = sideways[some], lengths[some]
    moves = np.zeros((len(lengths), len(scale.live)))
    moves[:, scale.live] = sideways
    # A unit move u ⊥ 1 meets the plane at u − (w·u)·1, whose squared length is 1 + m(w·u)².
    rise = normals[kept] @ moves.T
    steps = spacing * lengths / np.sqrt(1 + live * rise**2)
    anchors = values[kept, None] + steps[:, :, None] * (moves - rise[:, :, None] * scale.live)
    return anchors.reshape(-1, len(scale.live)), kept.repeat(len(lengths))


@cache
def _directions(m: int) -> tuple[Floats, Floats]:
    """Unit moves across (1, ..., 1), and how far to go along each, as a share of the spacing.

    Short ones trade one objective for another, and long ones trade one for all the rest. With
    three objectives they form two hexagons.
    """
    eye = np.eye(m)
    one = np.arange(m).repeat(min(m - 1, _MOST_DIRECTIONS))
    other = (one + 1 + np.arange(len(one)) % (len(one) // m)) % m
    moves = np.vstack([eye[one] - eye[other], eye - 1 / m, 1 / m - eye])
    lengths = np.repeat([0.5, 0.95], [len(one), 2 * m])
    return moves / np.linalg.norm(moves, axis=1, keepdims=True), lengths
