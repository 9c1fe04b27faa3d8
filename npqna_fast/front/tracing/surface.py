"""Even points from a pool that covers a front of three or more objectives."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from ..points import NO_TRADE, Indices, Points, Scale, join, totals
from ..spread import farthest, neighbours, relax
from .cover import NO_WEIGHT, distinct, tour
from .scalariser import Scalariser

# Distances as shares of the spacing: between the points whose midpoints are offered as places,
# the least and the most; from such a place to any other; and the reach of the repulsion.
_THINNED, _JOINED, _NEW_PLACE, _REACH = 0.45, 1.7, 0.3, 2.0
_SWEEPS = 2
# A point at the foot of a wall dominates the column above it, so it is worth several elsewhere.
# Its charge is divided by up to this, which spaces such points about a third closer.
_FOOT_WORTH = 3.0


def choose(values: Floats, count: int) -> tuple[Indices, int, float]:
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


def even_surface(
    scalariser: Scalariser, pool: Points, scale: Scale, chosen: Indices, fixed: int, spacing: float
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
    if scalariser.program.convex:
        starts = (starts + pool.x[other[wanted - len(pool)]]) / 2
    found, kept = (
        scalariser.pascoletti_serafini(starts, places[wanted], scale).converged(),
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
