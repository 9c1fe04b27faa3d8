"""Cover a front of any shape with solved points, by growing outwards from those already known.

Each round keeps points a distance h apart, and solves from reference points at the free places
around them, on their tangent planes. A reference point past the front's edge gives a point on that
edge, so the edge is found too. Then h is halved, until enough points can be kept.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context
from ..geometry.points import (
    Indices,
    Mask,
    Points,
    Scale,
    efficient,
    join,
    totals,
)
from ..geometry.spacing import distinct, tour
from ..geometry.spread import farthest, neighbours
from .ends import Normaliser

FIRST_SPACING = 0.18
# Distances as shares of h: of the short and long moves, between a new reference point and all that
# is known, and from a new point to the old ones that shows the front to reach farther than it
# seemed.
_SHORT, _LONG, _FREE, _NEWS = 0.6, 1.15, 0.5, 0.9
# On a convex surface, the next round mends a hole unless it is this wide.
_NEWS_INWARDS = 1.3
# A convex front is covered once it has been filled at this many times the spacing of the points
# to be chosen. Its last round keeps at most this share of their number.
_FINE_ENOUGH, _LAST_SHARE = 1.9, 0.45
# A convex front's edges are known once this many points are kept, and long moves are then wasted.
_EDGES_KNOWN = 10
# A weight below the first marks an edge of a convex front, and one above the second a thin arm.
NO_WEIGHT, _ARM_WEIGHT = 1e-4, 0.9
# A start on a nonconvex front moves towards another point by this share of the spacing.
_JOLT = 0.1
# Neighbours between these many spacings apart may have a hole between them.
_HOLE, _WIDEST_HOLE = 1.7, 6.0
# The most reference points in a round, for each point kept. Only many objectives come near it.
_GROWTH, _GROWTH_MANY = 6, 3
# The most directions tried around a point. With many objectives they are drawn afresh each round.
_MOST_DIRECTIONS = 32
# Rounds that may be repeated because they brought news. With many objectives all do.
_MOST_REPEATS, _MOST_REPEATS_MANY = 32, 1
# A reference point this high in one objective leaves that objective out of its solve.
_SLACK = 1e3
# An end that moves by less than this share of the ranges is the same one.
_SAME_END = 1e-3


class References(NamedTuple):
    """Normalised reference points, each with the two rows of the pool between which it starts."""

    points: Floats
    one: Indices
    other: Indices


def cover(
    context: Context,
    pool: Points,
    normaliser: Normaliser,
    count: int,
    rng: np.random.Generator,
    spacing: float = FIRST_SPACING,
) -> tuple[Points, float]:
    """Return a pool from which ``count`` even points can be chosen, and their spacing.

    The first round has this ``spacing``.
    """
    program = context.program
    # The edges of a convex surface can be traced, and it has no other pieces to look for.
    plain = bool(program.convex) and program.m == 3
    filled_at, tried = np.inf, pool.fun[:0]
    repeats = _MOST_REPEATS if program.m <= 3 else _MOST_REPEATS_MANY
    growth = _GROWTH if program.m <= 3 else _GROWTH_MANY
    pushed = np.full((2, 2), np.nan)  # the ends of a curve that a solve has tried to pass
    while True:
        # On a convex problem every solve ends on the front, so one pruning at the end is enough.
        pool, scale = (pool, normaliser(pool.fun)) if program.convex else prune(pool, normaliser)
        if spacing < distinct(count) or scale.live.sum() < 2:
            break
        values = scale.normalise(pool.fun)
        kept, gaps = farthest(values, values[:0], count, spacing)
        if enough := len(kept) == count:
            spacing = gaps[-1]
            if filled_at <= _FINE_ENOUGH * spacing:
                break
        if plain and len(kept) > (last := int(_LAST_SHARE * count)):
            spacing = min(gaps[last], 0.9 * _FINE_ENOUGH * spacing)
            kept = kept[gaps >= spacing]
        normals = scale.normals(pool.weights)
        inwards = plain and len(kept) >= _EDGES_KNOWN
        wanted = _around(values, normals, kept, scale.live, spacing, rng, inwards)
        if program.m == 3:
            wanted = _both(wanted, _across_holes(values, kept, spacing))
        if program.m == 2:
            wanted, pushed = _past_new_ends(wanted, pool.fun, scale, pushed)
        known = np.concatenate([values, scale.normalise(tried)])
        free = farthest(wanted.points, known, growth * len(kept) + program.m, _FREE * spacing)[0]
        free = free[tour(wanted.points[free])]
        wanted = References(wanted.points[free], wanted.one[free], wanted.other[free])
        tried = np.concatenate([tried, wanted.points * scale.span + scale.ideal])
        if plain:
            wanted = _both(wanted, _along_edges(values, normals, spacing))
        if program.convex:
            starts = (pool.x[wanted.one] + pool.x[wanted.other]) / 2
        else:
            # On the edge of a concave front a point can be stationary for every reference point.
            starts, others = pool.x[wanted.one], kept[rng.integers(len(kept), size=len(wanted.one))]
            starts += _JOLT * spacing * (pool.x[others] - starts)
        found = scalarise.pascoletti_serafini(context, starts, wanted.points, scale).converged()
        pool, new = join(pool, found), scale.normalise(found.fun)
        if not program.convex:
            new = new[efficient(np.concatenate([values, new]))[len(values) :]]
        news = len(farthest(new, values, 1, (_NEWS_INWARDS if plain else _NEWS) * spacing)[0])
        if news and repeats and (enough or program.m <= 3):
            repeats -= 1
        elif enough and not plain:
            break
        else:
            filled_at, spacing = spacing if plain else np.inf, spacing / 2
    return prune(pool, normaliser)[0], spacing


def prune(pool: Points, normaliser: Normaliser) -> tuple[Points, Scale]:
    """Drop the dominated points, and return the scale of the rest."""
    scale = normaliser(pool.fun)
    kept = efficient(scale.normalise(pool.fun))
    if kept.all():
        return pool, scale
    pool = pool[kept.nonzero()[0]]
    return pool, normaliser(pool.fun)


def _both(first: References, second: References) -> References:
    parts: list[Any] = [np.concatenate(pair) for pair in zip(first, second, strict=True)]
    return References(*parts)


def _past_new_ends(
    wanted: References, fun: Floats, scale: Scale, pushed: Floats
) -> tuple[References, Floats]:
    """Drop the moves past an end that has withstood one. They would solve the same problem."""
    tips = fun.argmin(axis=0)
    ends = scale.normalise(fun[tips])
    past = (wanted.one[:, None] == tips) & (wanted.points < ends.diagonal())
    firm = np.abs(ends - scale.normalise(pushed)).max(axis=1) < _SAME_END
    rows = ~(past & firm).any(axis=1)
    pushed = np.where(past.any(axis=0)[:, None], fun[tips], pushed)
    return References(wanted.points[rows], wanted.one[rows], wanted.other[rows]), pushed


def _between(
    values: Floats, one: Indices, other: Indices, least: float
) -> tuple[References, Indices]:
    """The midpoints of those pairs that are farther apart than ``least``, and which pairs."""
    here, there = values.take(one, axis=0), values.take(other, axis=0)
    far = (totals((here - there) ** 2)[:, 0] > least**2).nonzero()[0]
    return References((here + there).take(far, axis=0) / 2, one[far], other[far]), far


def _across_holes(values: Floats, kept: Indices, spacing: float) -> References:
    """Reference points between neighbours too far apart for the moves around each to meet."""
    one, other = kept[neighbours(values[kept], _WIDEST_HOLE * spacing)]
    return _between(values, one, other, _HOLE * spacing)[0]


def _along_edges(values: Floats, normals: Floats, spacing: float) -> References:
    """Fill the gaps in a convex surface's edges, each the front of two objectives alone."""
    slack, rows = (normals.T < NO_WEIGHT).nonzero()
    order = np.lexsort((values[rows, slack - 1] - values[rows, slack - 2], slack))
    slack, rows = slack[order], rows[order]
    same = (slack[1:] == slack[:-1]).nonzero()[0]
    wanted, far = _between(values, rows[same], rows[same + 1], spacing)
    wanted.points[np.arange(len(far)), slack[same[far]]] += _SLACK
    return wanted


def _around(
    values: Floats,
    normals: Floats,
    kept: Indices,
    live: Mask,
    spacing: float,
    rng: np.random.Generator,
    inwards: bool,
) -> References:
    """Reference points on the tangent planes of the kept points.

    With ``inwards``, no move is made that would lead over the edge of a convex front.
    """
    normals = normals.take(kept, axis=0)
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
    rows = kept[parents]
    shifts = steps * (moves.take(ways, axis=0) - rise * live)
    return References(values.take(rows, axis=0) + shifts, rows, rows)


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
    least = np.repeat([NO_WEIGHT, _ARM_WEIGHT, _ARM_WEIGHT, np.inf], sizes)
    return moves / np.linalg.norm(moves, axis=1, keepdims=True), lengths, least
