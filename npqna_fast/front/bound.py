"""How far a convex problem's true front can lie below the convex hull of the points found.

In normalised objectives, let P be that hull with all that it dominates, and write its facets as
w·y ≥ b with w ≥ 0 and Σw = 1. A point y beats P by ε in every objective exactly when
b − w·y ≥ ε on some facet. The error is therefore the largest b − min w·F over the facets.

Each solve gives a floor under w·F for its own weights, and a nonnegative mix of floors is a floor.
That bounds most facets from their corners alone. The rest get a solve of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.model import Floats
from .._kernels.spread import farthest
from .aiming import Aimer
from .cover import tour
from .points import ROUNDING, Indices, Points, Scale, join, nondominated

# A facet is solved for when its corners' floors leave more than this many times the error known.
_LOOSE = 3.0
# The reported bound exceeds the largest error solved for by this factor, which covers the
# uncertainty of the ranges.
_MARGIN = 1.25
# A certificate needs the distance to the exact solution. Where the bounds give none, or a vast
# one, it is taken to be this many times the size of the Pareto set.
_REACH = 10.0
# Corners' weights this close to dependent give no usable mix.
_SINGULAR = 1e-13
# Adding points stops here, and when a round leaves this share of the bound for so many rounds.
MOST_POINTS = 200_000
_NO_PROGRESS, _PATIENCE = 0.9, 3


class Facets(NamedTuple):
    """The facets w·y ≥ level. Corner i is a point, or if negative the axis of objective m + i."""

    normals: Floats
    levels: Floats
    corners: Indices


class Survey(NamedTuple):
    """A bound, with the points found below the facets and the bound for the facet of each."""

    bound: float
    below: Points
    depths: Floats


def survey(aimer: Aimer, points: Points, scale: Scale, target: float | None = None) -> Survey:
    """Bound the error. With a ``target``, find a point below every facet that misses it."""
    values = scale.normalise(points.fun)
    facets = _chords(values) if values.shape[1] == 2 else _triangles(values)
    size = _REACH * np.sqrt((np.ptp(points.x, axis=0) ** 2).sum())
    depths = facets.levels - _mixed_floors(facets, *_floors(aimer, points, scale, size))
    waiting = np.ones(len(depths), bool)
    below, solved, error = [points[:0]], [np.empty(0, np.intp)], 0.0
    # The first solves show the size of the error, and so which other facets need one.
    first = np.where(np.isfinite(depths), depths, 0).argmax()
    batch = np.append(np.flatnonzero(np.isinf(depths) & (np.arange(len(depths)) != first)), first)
    while len(batch):
        batch = batch[tour(facets.normals[batch])]
        normals, corners = facets.normals[batch], facets.corners[batch]
        real = corners >= 0
        shares = real / real.sum(axis=1, keepdims=True)
        starts = np.einsum("kc,kcn->kn", shares, points.x[np.where(real, corners, 0)])
        found = aimer.sums(starts, normals / scale.span, warm=True)
        _, floors = _floors(aimer, found, scale, size)
        depths[batch] = np.minimum(depths[batch], _MARGIN * (facets.levels[batch] - floors))
        gains = facets.levels[batch] - (normals * scale.normalise(found.fun)).sum(axis=1)
        error = max(error, gains.max(where=found.status == 0, initial=0.0))
        waiting[batch] = False
        below.append(found)
        solved.append(batch)
        limit = _LOOSE * error if target is None else min(_LOOSE * error, target)
        batch = np.flatnonzero(waiting & (depths > limit + ROUNDING))
    rounding = ROUNDING * (1 + np.abs(scale.ideal) / scale.span).max(where=scale.live, initial=1.0)
    bound = max(depths.max(), _MARGIN * error, 0.0) + rounding
    return Survey(float(bound), join(*below), depths[np.concatenate(solved)])


def refine(aimer: Aimer, points: Points, scale: Scale, target: float) -> tuple[Points, float]:
    """Add points below the deepest facets until the bound meets ``target``, if it can."""
    best, stalls = np.inf, 0
    while True:
        bound, below, depths = survey(aimer, points, scale, target)
        stalls = stalls + 1 if bound > _NO_PROGRESS * best else 0
        best = min(best, bound)
        if bound <= target or stalls > _PATIENCE or len(points) >= MOST_POINTS:
            return points, bound
        below = below[(depths > target) & (below.status == 0)]
        # Triangles share their edges, so one new point mends two or three of them.
        most = len(below) if len(scale.span) == 2 else (len(below) + 1) // 2
        most = min(most, MOST_POINTS - len(points))
        new = farthest(scale.normalise(below.fun), scale.normalise(points.fun), most, target / 4)[0]
        if not len(new):
            return points, bound
        points = join(points, below[new])
        points = points[nondominated(points.fun)]


def _floors(aimer: Aimer, points: Points, scale: Scale, size: float) -> tuple[Floats, Floats]:
    """Return each solve's normalised weights w, and a floor under w·y for every feasible y."""
    problem = aimer.problem
    room = np.maximum(problem.upper - points.x, points.x - problem.lower)
    distance = np.sqrt((np.minimum(room, size) ** 2).sum(axis=1)).clip(max=size)
    slack, residual = points.certificate.T
    weights = points.weights * scale.span
    total = weights.sum(axis=1)
    floors = (weights * scale.normalise(points.fun)).sum(axis=1) - slack - residual * distance
    floors /= total
    return weights / total[:, None], np.where(np.isnan(floors), -np.inf, floors)


def _mixed_floors(facets: Facets, weights: Floats, floors: Floats) -> Floats:
    """A floor for each facet whose normal is a nonnegative mix of its corners' weights.

    A corner that is a direction stands for the solve with most weight on that objective.
    """
    m = weights.shape[1]
    corners = np.concatenate([np.arange(len(floors)), weights.argmax(axis=0)])[facets.corners]
    bases = weights[corners].transpose(0, 2, 1)
    sound = np.abs(np.linalg.det(bases)) > _SINGULAR
    bases[~sound] = np.eye(m)
    shares = np.linalg.solve(bases, facets.normals[:, :, None])[:, :, 0]
    sound &= (shares >= 0).all(axis=1) & np.isfinite(floors)[corners].all(axis=1)
    mixed = np.full(len(sound), -np.inf)
    mixed[sound] = (shares[sound] * floors[corners[sound]]).sum(axis=1)
    # A corner whose weights are the normal itself, as at an end or on a flat part.
    same = (weights[corners] == facets.normals[:, None]).all(axis=2)
    return np.maximum(mixed, np.where(same, floors[corners], -np.inf).max(axis=1))


def _chords(values: Floats) -> Facets:
    """The facets for two objectives: a chord between neighbours, and a ray from each end."""
    order = values[:, 0].argsort()
    path = values[order]
    normals = np.empty((len(path) + 1, 2))
    normals[0], normals[-1] = (1, 0), (0, 1)
    normals[1:-1] = np.abs(path[1:] - path[:-1])[:, ::-1]
    normals /= normals.sum(axis=1, keepdims=True)
    chain = np.concatenate([[-1], order, [-2]])
    levels = (normals * np.concatenate([path[:1], path])).sum(axis=1)
    return Facets(normals, levels, np.column_stack([chain[:-1], chain[1:]]))


def _triangles(values: Floats) -> Facets:
    """The facets for three objectives.

    The map y → y/(1 + Σy) keeps planes flat and takes each objective's direction to a unit
    vector, so P becomes an ordinary hull, which is never degenerate.
    """
    from scipy.spatial import ConvexHull, QhullError

    count, m = values.shape
    shifted = values - values.min(axis=0)
    mapped = np.vstack([shifted / (1 + shifted.sum(axis=1, keepdims=True)), np.eye(m)])
    try:
        hull = ConvexHull(mapped)
    except QhullError:
        hull = ConvexHull(mapped, qhull_options="QJ")
    finite = (hull.simplices < count).any(axis=1)
    corners, planes = hull.simplices[finite].astype(np.intp), hull.equations[finite]
    corners[corners >= count] -= count + m
    normals = np.maximum(-planes[:, :m] - planes[:, m:], 0)
    rays, at = np.nonzero(corners < 0)
    normals[rays, corners[rays, at]] = 0
    normals /= normals.sum(axis=1, keepdims=True)
    heights = np.einsum("km,kcm->kc", normals, values[np.maximum(corners, 0)])
    return Facets(normals, heights.max(axis=1, where=corners >= 0, initial=-np.inf), corners)
