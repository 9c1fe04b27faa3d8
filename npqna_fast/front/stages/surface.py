"""Even points on a front of three objectives that is a surface."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context
from ..geometry.points import (
    Indices,
    Points,
    Scale,
    join,
    totals,
)
from ..geometry.spacing import distinct, tour
from ..geometry.spread import farthest, neighbours, relax
from .cover import NO_WEIGHT

# Distances as shares of the spacing: between the points whose midpoints are offered as places,
# the least and the most; from such a place to any other; and the reach of the repulsion.
_THINNED, _JOINED, _NEW_PLACE, _REACH = 0.45, 1.7, 0.3, 2.0
_SWEEPS = 2
# A point at the foot of a wall dominates the column above it, so it is worth several elsewhere.
# Its charge is divided by up to this, which spaces such points about a third closer.
_FOOT_WORTH = 3.0
# Bisection's pool has this many points for each that is wanted, and at most the second's solves.
_POOL, _MOST_SOLVES = 1.6, 4
# Each objective keeps this weight. Less would hardly move a point, but make its solve stiff.
_LEAST_WEIGHT = 1e-3
# Two directions across (1, 1, 1), along which a front has one point at most.
_ACROSS = np.array([[1, 1], [-1, 1], [0, -2]]) / np.sqrt([2, 6])


def even_surface(
    context: Context, pool: Points, scale: Scale, chosen: Indices, fixed: int, spacing: float
) -> Points:
    """Let the chosen points repel each other, over the pool and the midpoints between its points.

    Only the midpoints that end up taken are solved for.
    """
    values = scale.normalise(pool.fun)
    thin = farthest(values, values[:0], len(values), _THINNED * spacing)[0]
    one, other = thin[neighbours(values[thin], _JOINED * spacing)]
    middles = (values[one] + values[other]) / 2
    new = farthest(middles, values, len(middles), _NEW_PLACE * spacing)[0]
    one, other, places = one[new], other[new], np.concatenate([values, middles[new]])
    normals = scale.normals(pool.weights)
    normals = np.concatenate([normals, (normals[one] + normals[other]) / 2])
    charges = _charges(places[:, scale.live], normals[:, scale.live])
    taken = relax(places, charges, chosen, fixed, _REACH * spacing, _SWEEPS)
    wanted = taken[taken >= len(pool)]
    wanted = wanted[tour(places[wanted])]
    starts = pool.x[one[wanted - len(pool)]]
    if context.program.convex:
        starts = (starts + pool.x[other[wanted - len(pool)]]) / 2
    found, kept = (
        scalarise.pascoletti_serafini(context, starts, places[wanted], scale).converged(),
        taken[taken < len(pool)],
    )
    # A midpoint across a bay lands on its shore, perhaps beside another point.
    clear = farthest(scale.normalise(found.fun), values[kept], len(found), _THINNED * spacing)[0]
    return join(pool[kept], found[clear])


def _charges(places: Floats, normals: Floats) -> Floats:
    """1, but less on an edge that is low in its objective with no weight and trades the others."""
    slack, rows = normals.argmin(axis=1), np.arange(len(places))
    trade = np.sqrt(np.maximum(2 - 2 * totals(normals**2)[:, 0], 0))  # 2√(w₁w₂) on an edge
    foot = (normals[rows, slack] < NO_WEIGHT) * (1 - places[rows, slack]) * trade
    return 1 / (1 + (_FOOT_WORTH - 1) * foot)


def bisect(context: Context, ends: Points, scale: Scale, count: int) -> Points | None:
    """Return a pool from which to choose ``count`` points, or None if the surface is too flat.

    The known points of a convex surface are triangulated, and the edges with the emptiest middles
    are split: the sum whose weights are normal to an edge is least between its ends.
    """
    from scipy.spatial import Delaunay

    weights = np.vstack([1 - (1 - _LEAST_WEIGHT) * np.eye(3), np.ones(3)])
    starts = weights @ ends.x / totals(weights)
    pool = join(ends, scalarise.sums(context, starts, weights / scale.span, warm=True).converged())
    tried, wanted = np.empty((0, 3)), int(_POOL * count)
    while len(tried) < _MOST_SOLVES * count:
        values = scale.normalise(pool.fun)
        kept = farthest(values, values[:0], len(values), distinct(count))[0]
        if len(kept) >= wanted:
            return pool
        if len(kept) < 4:
            return None
        corners = kept[Delaunay(values[kept] @ _ACROSS, qhull_options="QJ").simplices]
        edges = np.column_stack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
        one, other = np.unique(np.sort(edges, axis=1), axis=0).T
        middles, most = (values[one] + values[other]) / 2, min(wanted - len(kept), len(kept) // 3)
        split = farthest(middles, np.concatenate([values, tried]), most, distinct(count))[0]
        if not len(split):
            return None
        split = split[tour(middles[split])]
        one, other, normals = one[split], other[split], scale.normals(pool.weights)
        chords, tried = values[other] - values[one], np.concatenate([tried, middles[split]])
        rise, fall = (np.abs(totals(normals[end] * chords)) + 1e-12 for end in (one, other))
        weights = (fall * normals[one] + rise * normals[other]) / (rise + fall)
        weights = np.maximum(weights, _LEAST_WEIGHT) / scale.span
        found = scalarise.sums(context, (pool.x[one] + pool.x[other]) / 2, weights, warm=True)
        pool = join(pool, found.converged())
    return None
