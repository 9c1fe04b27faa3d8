"""How far a convex problem's true front can lie below the convex hull of the points found.

In normalised objectives, let P be that hull with all that it dominates, and write its facets as
w·y ≥ b with w ≥ 0 and Σw = 1. A point y beats P by ε in every objective exactly when
b − w·y ≥ ε on some facet. The error is therefore the largest b − min w·F over the facets.

Each solve gives a supporting hyperplane w·F ≥ s for its own weights, and a nonnegative mix of those
is another. That bounds the sandwich gap b − s of most facets from the points around them. The rest
get a solve of their own. With more than three objectives ``sandwich.py`` takes over.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry.points import ROUNDING, Indices, Points, Scale, join, nondominated, totals
from ..geometry.spacing import tour
from ..geometry.spread import farthest
from ..geometry.tables import extent
from ..stages import probes
from . import sandwich
from .forecast import Forecast
from .hyperplanes import mixed_supports

# A facet is solved for when its corners' hyperplanes leave more than this many times the error
# known.
_LOOSE = 3.0
# The reported bound exceeds the largest error solved for by this factor, which covers the
# uncertainty of the ranges.
_MARGIN = 1.25
# A certificate needs the distance to the exact solution. Where the bounds give none, or a vast
# one, it is taken to be this many times the size of the Pareto set.
_REACH = 10.0
# No solve is spent on a gap this small.
_NEGLIGIBLE = 1e-13
# Adding points stops here, and when a round leaves this share of the bound for so many rounds.
_MOST_POINTS = 200_000
_NO_PROGRESS, _PATIENCE = 0.9, 3
_INEXACT = "the accuracy of the solves allows no less"


class Facets(NamedTuple):
    """The facets w·y ≥ level, and the points at and near each. Negative indices mean none."""

    normals: Floats
    levels: Floats
    corners: Indices
    near: Indices


class Survey(NamedTuple):
    """A bound, with the points found below the facets and the bound for the facet of each."""

    bound: float
    below: Points
    gaps: Floats


@dataclass(frozen=True)
class Bounded(Outcome):
    bound: float | None = field(kw_only=True)


@dataclass(frozen=True)
class ErrorBound:
    """Bounds the error of a front, and adds points if ``target`` needs them."""

    found: Outcome
    target: float | None

    name: ClassVar[str] = "error bound"
    # The hyperplanes of so many points are probed, or of the second number if values are dear.
    probed: tuple[int, int] = 100, 6
    # Nothing may lie below one by more than this share of the bound, and this much more.
    allowance: float = 0.1
    tolerance: float = 1e-7

    def run(self, context: Context, count: int) -> Bounded:
        found = self.found
        points, bound, lacks = _certify(context, found.points, found.scale, self.target)
        if bound and found.scale is not None and not found.proved:
            depth = self._deepest_witness(context, points, found.scale)
            if depth > self.allowance * bound + self.tolerance:
                lack = f"a point lies {depth:.2g} below the hyperplane of a certified one"
                bound, lacks = None, [f"there is no error bound: {lack}"]
        return Bounded(points, found.scale, shortfalls=(*found.shortfalls, *lacks), bound=bound)

    def _deepest_witness(self, context: Context, points: Points, scale: Scale) -> float:
        """Return how far anything found without the solver's units lies below a hyperplane."""
        program = context.program
        most = self.probed[program.traits.calls_functions or context.traits.costly]
        some = points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(np.intp)]
        moves = probes.moves_around(context, points.x)
        seen = [
            points.fun[:: -(-len(points) // 1000)],
            probes.look_around(context, some.x, moves)[1],
        ]
        if context.units is not None and probes.may_unscale(context):
            few = some[:: -(-len(some) // self.probed[1])]
            first = len(context.known.solves)
            scalarise.sums(context, few.x, few.weights, warm=False, variant="unscaled")
            seen.append(context.known.feasible(first).fun)
        normals, levels = _supports(context, some, scale, _size(context, points))
        values = scale.normalise(np.concatenate(seen))
        values = values[np.isfinite(values).all(axis=1)]
        return float((levels - (values @ normals.T).min(axis=0)).max() - _rounding(scale))


def _certify(
    context: Context, points: Points, whole: Scale | None, target: float | None
) -> tuple[Points, float | None, list[str]]:
    if whole is None:
        return points, 0.0, []
    # The bound is a share of the ranges of the points returned, unless too few to show them.
    span = Scale.of(points.fun, unit=0.0).span
    scale = whole._replace(span=np.where(whole.live & (2 * span > whole.span), span, whole.span))
    cause = _INEXACT
    if len(scale.span) > 3:
        points, bound, cause = _by_vertices(context, points, scale, target)
    elif target is None:
        bound = _survey(context, points, scale).bound
    else:
        points, bound, cause = _refine(context, points, scale, target)
    if not np.isfinite(bound):
        return points, None, ["there is no error bound, because a solve that it needs failed"]
    if target is None or bound <= target:
        return points, bound, []
    return points, bound, [f"the error bound is {bound:.2g}, not {target:g}: {cause}"]


def _by_vertices(
    context: Context, points: Points, scale: Scale, target: float | None
) -> tuple[Points, float, str]:
    """Do the work of ``_survey`` and ``_refine`` for more than three objectives."""
    size, rounding = _size(context, points), _rounding(scale)
    both = sandwich.Sandwich(
        context, points, scale, lambda found: _supports(context, found, scale, size)
    )
    forecast = Forecast(target or 0.0)
    limits = (
        f"{sandwich.MOST_POINTS:,} points",
        f"{sandwich.MOST_VERTICES:,} vertices",
        f"{sandwich.MOST_SOLVES:,} solves",
    )
    while both.loose and max(both.spent[1:]) < 1 and not both.stuck:
        both.tighten()
        forecast.note(both.bound, *both.spent)
    bound, cause = max(both.bound, _MARGIN * both.error, 0.0) + rounding, _INEXACT
    if target is None or bound <= target:
        return points, bound, cause
    goal = max(target - rounding, rounding)
    while both.bound > goal and not both.stuck:
        forecast.note(both.bound, *both.spent)
        if (advice := forecast.advice()) or max(both.spent) >= 1:
            cause = f"the work is limited to {limits[np.argmax(both.spent)]}{advice}"
            break
        both.improve(goal)
    return both.points[nondominated(both.points.fun)], max(both.bound, 0.0) + rounding, cause


def _survey(context: Context, points: Points, scale: Scale, target: float | None = None) -> Survey:
    """Bound the error. With a ``target``, find a point below every facet that misses it."""
    values = scale.normalise(points.fun)
    facets = _chords(values) if values.shape[1] == 2 else _triangles(values)
    size = _size(context, points)
    hyperplanes = _supports(context, points, scale, size)
    gaps = facets.levels - mixed_supports(facets.normals, facets.near, *hyperplanes)
    waiting = np.ones(len(gaps), bool)
    below, solved, error = [], [], 0.0
    # The first solves show the size of the error, and so which other facets need one.
    first = np.isinf(gaps)
    first[np.where(first, 0, gaps).argmax()] = True
    batch = first.nonzero()[0]
    while len(batch):
        batch = batch[tour(facets.normals[batch])] if len(batch) > 2 else batch
        normals, corners, levels = (
            facets.normals[batch],
            facets.corners[batch],
            facets.levels[batch],
        )
        corners = np.where(corners < 0, corners.max(axis=1, keepdims=True), corners)
        found = scalarise.sums(
            context, points.x[corners].mean(axis=1), normals / scale.span, warm=True
        )
        _, supports = _supports(context, found, scale, size)
        gains = levels - totals(normals * scale.normalise(found.fun))[:, 0]
        error = gains.max(where=found.status == 0, initial=error)
        limit = _LOOSE * error if target is None else min(_LOOSE * error, target)
        gaps[batch] = np.minimum(gaps[batch], _MARGIN * (levels - supports))
        # Where the allowance for the tolerance is what spoils the bound, solve more accurately.
        vague = (gaps[batch] > limit + _NEGLIGIBLE) & (_MARGIN * gains <= limit)
        if vague.any():
            polished = scalarise.polish(context, found.x[vague], normals[vague] / scale.span)
            sharper = _MARGIN * (levels[vague] - _supports(context, polished, scale, size)[1])
            gaps[batch[vague]] = np.minimum(gaps[batch[vague]], sharper)
        waiting[batch] = False
        below.append(found)
        solved.append(batch)
        batch = (waiting & (gaps > limit + _NEGLIGIBLE)).nonzero()[0]
    bound = max(gaps.max(), _MARGIN * error, 0.0) + _rounding(scale)
    return Survey(float(bound), join(*below), gaps[np.concatenate(solved)])


def _refine(
    context: Context, points: Points, scale: Scale, target: float
) -> tuple[Points, float, str]:
    """Add points below the deepest facets until the bound meets ``target``, or say why not."""
    best, stalls, forecast = np.inf, 0, Forecast(target)
    while True:
        bound, below, gaps = _survey(context, points, scale, target)
        stalls = stalls + 1 if bound > _NO_PROGRESS * best else 0
        best = min(best, bound)
        if bound <= target or stalls > _PATIENCE:
            return points, bound, _INEXACT
        forecast.note(bound, len(points) / _MOST_POINTS)
        if (advice := forecast.advice()) or len(points) >= _MOST_POINTS:
            return points, bound, f"points are added only up to {_MOST_POINTS:,}{advice}"
        below = below[(gaps > target) & (below.status == 0)]
        # Triangles share their edges, so one new point mends two or three of them.
        most = len(below) if len(scale.span) == 2 else (len(below) + 1) // 2
        most = min(most, _MOST_POINTS - len(points))
        new = farthest(scale.normalise(below.fun), scale.normalise(points.fun), most, target / 4)[0]
        if not len(new):
            return points, bound, _INEXACT
        points = join(points, below[new])
        points = points[nondominated(points.fun)]


def _size(context: Context, points: Points) -> float:
    """The farthest that a solve is taken to end from the exact solution."""
    units = 1.0 if context.units is None else context.units
    return _REACH * float(np.linalg.norm(np.subtract(*extent(points.x)) / units))


def _rounding(scale: Scale) -> float:
    """The rounding error of a normalised objective."""
    sizes = 1 + np.abs(scale.ideal) / scale.span
    return float(ROUNDING * sizes.max(where=scale.live, initial=1.0))


def _supports(context: Context, points: Points, scale: Scale, size: float) -> tuple[Floats, Floats]:
    """Return each solve's normalised weights w, and an s with w·y ≥ s for every feasible y."""
    program = context.program
    sides = (program.upper - program.lower) / (1 if context.units is None else context.units)
    distance = min(size, float(np.linalg.norm(np.minimum(sides, size))))
    lowest = (points.weights * (points.fun - scale.ideal)) @ np.ones(program.m)
    supports = (lowest - points.certificate @ (1.0, distance)) / (points.weights @ scale.span)
    return scale.normals(points.weights), np.fmax(supports, -np.inf)


def _chords(values: Floats) -> Facets:
    """The facets for two objectives: a chord between neighbours, and a ray from each end."""
    order = values[:, 0].argsort()
    path = values[order]
    normals = np.empty((len(path) + 1, 2))
    normals[0], normals[-1] = (1, 0), (0, 1)
    normals[1:-1] = np.abs(path[1:] - path[:-1])[:, ::-1]
    normals /= totals(normals)
    levels = totals(normals * np.concatenate([path[:1], path]))[:, 0]
    corners = np.full((len(normals), 2), -1, np.intp)
    corners[1:, 0] = corners[:-1, 1] = order
    return Facets(normals, levels, corners, corners)


def _triangles(values: Floats) -> Facets:
    """The facets for three objectives.

    The map y → y/(1 + Σy) keeps planes flat and takes each objective's direction to a unit
    vector, so P becomes an ordinary hull, which is never degenerate.
    """
    from scipy.spatial import ConvexHull, QhullError

    count, m = values.shape
    shifted = values - values.min(axis=0)
    mapped = np.vstack([shifted / (1 + totals(shifted)), np.eye(m)])
    try:
        hull = ConvexHull(mapped)
    except QhullError:
        hull = ConvexHull(mapped, qhull_options="QJ")
    axes = hull.simplices >= count
    corners = np.where(axes, -1, hull.simplices).astype(np.intp)
    normals = np.maximum(-hull.equations[:, :m] - hull.equations[:, m:], 0)
    normals[axes.nonzero()[0], hull.simplices[axes] - count] = 0
    finite = ~axes.all(axis=1)
    near = corners[hull.neighbors[finite]].reshape(-1, m * m)
    normals, corners = normals[finite], corners[finite]
    normals /= totals(normals)
    heights = np.where(corners < 0, -np.inf, (values[corners] @ normals[:, :, None])[:, :, 0])
    return Facets(normals, heights.max(axis=1), corners, near)
