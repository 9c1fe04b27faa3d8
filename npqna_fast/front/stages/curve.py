"""Even spacing along a front that is a curve, in one piece or several."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context
from ..geometry.curves import (
    BREAK,
    chords_of,
    inner_steps,
    rounded,
    shared_places,
    stretched,
    traced_path,
)
from ..geometry.points import (
    SHORT,
    Mask,
    Points,
    Scale,
    efficient,
    join,
    totals,
)
from ..scalarise import AUGMENTATION

# The first sketch of a convex curve has one point for this many, or for the second number if its
# chords will be rounded, and at least the fewest.
_SKETCH_SHARE, _ROUNDED_SHARE, _SKETCH_FEWEST = 8, 16, 5
# Spreading is redone, on a better sketch, while the widest gap exceeds the mean by this factor.
_UNEVEN = 1.05
_MOST_PASSES = 4
# A direction along a chord's normal keeps at least this much of each objective, for conditioning.
_LEAST_COMPONENT = 0.1
# Each piece's ends are sought with this many solves, over a reach that shrinks as much each pass.
_END_SOLVES, _END_PASSES = 8, 3
# Neighbours on a dense path lie in one basin if they differ by at most this share of the box.
_SAME_BASIN = 0.03


def sketched_curve(context: Context, ends: Points, scale: Scale, count: int) -> Points:
    """Return ``count`` even points, in order, on a front in one piece between its two ends."""
    if count <= 2:
        return ends
    share = _ROUNDED_SHARE if context.traits.costly else _SKETCH_SHARE
    size = max(_SKETCH_FEWEST, count // share) + 2
    inner = _solve_along(context, ends, scale, inner_steps(0, 1, size), convex=True)
    sketch = _merge(ends, inner, scale)
    whole = np.zeros(len(sketch) - 1, bool)
    return _spread(context, sketch, whole, scale, count, convex=True)


def broken_curve(
    context: Context, pool: Points, scale: Scale, count: int, spacing: float
) -> Points:
    """Return about ``count`` even points on a front of two objectives that ``pool`` covers."""
    pool, reach = pool[pool.fun[:, 0].argsort()], spacing
    for _ in range(_END_PASSES):
        values = scale.normalise(pool.fun)
        left = np.flatnonzero(chords_of(values) > BREAK * spacing)
        if not len(left):
            break
        # Past the end of a piece, a solve stops at that end or lands on a dominated point.
        tips = np.concatenate([left, left + 1]).repeat(_END_SOLVES)
        normals = scale.normals(pool.weights[tips])
        outwards = np.repeat([1.0, -1.0], len(tips) // 2)[:, None] * normals[:, ::-1] * [1, -1]
        lengths = np.resize(np.arange(1, _END_SOLVES + 1) * (reach / _END_SOLVES), len(tips))
        references = values[tips] + outwards * (lengths / np.hypot(*outwards.T))[:, None]
        pool = _merge(
            pool, scalarise.pascoletti_serafini(context, pool.x[tips], references, scale), scale
        )
        reach /= _END_SOLVES
    breaks = chords_of(scale.normalise(pool.fun)) > BREAK * spacing
    return _spread(context, pool, breaks, scale, count, convex=False)


def whole_curve(
    context: Context, sketch: Points, scale: Scale, count: int, spacing: float
) -> tuple[Points, bool]:
    """Solve between the points of a coarse cover of two objectives, if it shows no break.

    Returns ``count`` even points and True, or else all the efficient ones and False.
    """
    sketch = sketch[sketch.fun[:, 0].argsort()]
    gaps = chords_of(scale.normalise(sketch.fun))
    if not (len(gaps) and gaps.max() <= BREAK * spacing):
        return sketch, False
    even = _spread(context, sketch, np.zeros(len(gaps), bool), scale, count, convex=False)
    values, known = scale.normalise(even.fun), scale.normalise(sketch.fun)
    if len(even) == count and (gaps := chords_of(values)).max() <= _UNEVEN * gaps.mean():
        kept = efficient(np.concatenate([values, known + SHORT]))
        if kept[:count].all():
            return even, True
    return _merge(sketch, even, scale), False


def solve_between(context: Context, sketch: Points, scale: Scale, places: Floats) -> Points:
    """Solve at places on a dense path. A start is interpolated, unless it would span two basins."""
    left = np.minimum(places.astype(np.intp), len(sketch) - 2)
    share = (places - left)[:, None]
    values, moves = scale.normalise(sketch.fun), sketch.x[left + 1] - sketch.x[left]
    sides = context.program.upper - context.program.lower
    apart = (np.abs(moves) > _SAME_BASIN * sides).any(axis=1, keepdims=True)
    starts = sketch.x[left] + np.where(apart, share > 0.5, share) * moves
    references = values[left] + share * (values[left + 1] - values[left])
    if values.shape[1] > 2:  # the ray through a chord may miss a curve in space
        between = sketch.x[left] + share * moves
        reached = scale.normalise(context.values(between))
        near = totals((reached - references) ** 2) <= totals((values[left + 1] - values[left]) ** 2)
        nearest = sketch[left + (share[:, 0] > 0.5)]
        starts = np.where(near, between, nearest.x)
        references = np.where(near, reached, scale.normalise(nearest.fun))
    return scalarise.pascoletti_serafini(context, starts, references, scale)


def space_curve(context: Context, chosen: Points, scale: Scale, count: int) -> Points | None:
    """If points of three or more objectives lie along a curve, return even ones on it."""
    if (traced := traced_path(scale.normalise(chosen.fun))) is None:
        return None
    order, gaps, breaks = traced
    breaks &= not context.program.convex  # a convex front is in one piece, whatever its holes
    places, tips = shared_places(np.where(breaks, 0, gaps), breaks, count)
    sketch = chosen[order]
    path = scale.normalise(sketch.fun)
    found = _solve_along(context, sketch, scale, places, convex=False).converged()
    # An objective may be least in mid-curve, between two even points.
    short = scale.normalise(join(sketch[tips], found).fun).min(axis=0) - path.min(axis=0)
    ends = np.setdiff1d(path.argmin(axis=0)[scale.live], tips)
    if short.max() > SHORT and len(ends) <= len(places):
        places = stretched(places, gaps, ends)
        found = _solve_along(context, sketch, scale, places, convex=False).converged()
    return join(sketch[tips], found)


def _spread(
    context: Context, sketch: Points, breaks: Mask, scale: Scale, count: int, *, convex: bool
) -> Points:
    """Solve at even places along the path through ``sketch``, which is in order."""
    for _ in range(_MOST_PASSES):
        path = sketch
        if convex and context.traits.costly and 1 < len(sketch) < count:
            path = rounded(sketch, scale)
            breaks = np.zeros(len(path) - 1, bool)
        gaps = chords_of(scale.normalise(path.fun))
        places, tips = shared_places(np.where(breaks, 0, gaps), breaks, count)
        found = _solve_along(context, path, scale, places, convex=convex)
        points = _merge(path[tips], found, scale)
        if not convex or len(points) < 3:
            break
        gaps = chords_of(scale.normalise(points.fun))
        if len(points) == count and gaps.max() <= _UNEVEN * gaps.mean():
            break
        sketch = _merge(sketch, found, scale)
        breaks = np.zeros(len(sketch) - 1, bool)
    return points


def _merge(known: Points, found: Points, scale: Scale) -> Points:
    """The efficient points of both, in order along the curve."""
    both = join(known, found.converged())
    order = both.fun[:, 0].argsort(kind="stable")
    values = scale.normalise(both.fun[order])
    if not ((values[1:, 1] < values[:-1, 1]) & (values[1:, 0] > values[:-1, 0])).all():
        order = order[efficient(values)]
    return both[order]


def _solve_along(
    context: Context, sketch: Points, scale: Scale, places: Floats, *, convex: bool
) -> Points:
    """Solve across the sketch's chords, at places given as fractional indices."""
    left = np.minimum(places.astype(np.intp), len(sketch) - 2)
    share = (places - left)[:, None]
    values = scale.normalise(sketch.fun)
    chords = values[left + 1] - values[left]
    references = values[left] + share * chords
    # Along the chord's normal, the spacing on the curve is that on the chord to second order.
    slopes = totals(chords) / totals(chords**2)
    directions = np.maximum(1 - slopes * chords, _LEAST_COMPONENT)
    if convex:
        starts = np.diff(sketch.x, axis=0)[left]
        starts *= share
        starts += sketch.x[left]
    else:  # neighbours on the front may lie in different basins
        starts = sketch.x[left + (share[:, 0] > 0.5)]
    # Between the true ends of a convex curve no point is dominated, so none needs a nudge.
    augmentation = 0.0 if convex and context.program.convex else AUGMENTATION
    return scalarise.pascoletti_serafini(
        context, starts, references, scale, directions=directions, augmentation=augmentation
    )
