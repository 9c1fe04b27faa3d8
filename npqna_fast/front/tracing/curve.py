"""Even spacing along a front that is a curve, in one piece or several."""

from __future__ import annotations

import heapq

import numpy as np

from ...base.records import Floats
from ..points import Indices, Mask, Points, Scale, efficient, join, totals
from .checks import SHORT
from .scalariser import AUGMENTATION, Scalariser

# The first sketch of a convex curve has one point for this many, and at least the fewest.
_SKETCH_SHARE, _SKETCH_FEWEST = 8, 5
# Spreading is redone, on a better sketch, while the widest gap exceeds the mean by this factor.
_UNEVEN = 1.05
_MOST_PASSES = 4
# The guesses that stand for each chord of a sketch, when solves are costly.
_ROUNDING_STEPS = 4
# A direction along a chord's normal keeps at least this much of each objective, for conditioning.
_LEAST_COMPONENT = 0.1
# A gap of this many spacings, which covering could not fill, separates two pieces.
_BREAK = 1.6
# Each piece's ends are sought with this many solves, over a reach that shrinks as much each pass.
_END_SOLVES, _END_PASSES = 8, 3
# Points in order form a curve if the path through them is at most this much longer than the
# path through every other one.
_ZIGZAG = 1.05
# Neighbours on a dense path lie in one basin if they differ by at most this share of the box.
_SAME_BASIN = 0.03


def convex_curve(scalariser: Scalariser, ends: Points, scale: Scale, count: int) -> Points:
    """Return ``count`` even points, in order, on a convex front between its two ends."""
    if count <= 2:
        return ends
    size = max(_SKETCH_FEWEST, count // _SKETCH_SHARE) + 2
    inner = _solve_along(scalariser, ends, scale, _inner(0, 1, size), convex=True)
    sketch = _merge(ends, inner, scale)
    whole = np.zeros(len(sketch) - 1, bool)
    return _spread(scalariser, sketch, whole, scale, count, convex=True)


def _rounded(sketch: Points, scale: Scale) -> Points:
    """Put a parabola in the place of each chord of a convex curve, along its ends' tangents.

    The new points are guesses. They foretell the curve's length well enough to save a pass.
    """
    values, normals = scale.normalise(sketch.fun), scale.normals(sketch.weights)
    chords = np.diff(values, axis=0)
    tangents = np.arctan2(-normals[:, 0], normals[:, 1])
    slopes = np.arctan2(chords[:, 1], chords[:, 0])
    before, after = np.fmax(slopes - tangents[:-1], 1e-9), np.fmax(tangents[1:] - slopes, 1e-9)
    # The weights at an end of the front need not be those of its tangent.
    before[0], after[-1] = min(before[0], after[0]), min(before[-1], after[-1])
    reach = _gaps(values) * np.sin(after) / np.sin(before + after)
    corners = reach[:, None] * np.column_stack([np.cos(slopes - before), np.sin(slopes - before)])
    left, share = np.divmod(np.arange(_ROUNDING_STEPS * len(chords)), _ROUNDING_STEPS)
    t = share[:, None] / _ROUNDING_STEPS
    steps = 2 * t * (1 - t) * corners[left] + t * t * chords[left]
    along = totals(steps * chords[left]) / totals(chords[left] ** 2)
    guesses = sketch[left]
    guesses.fun += steps * scale.span
    guesses.x += along * np.diff(sketch.x, axis=0)[left]
    return join(guesses, sketch[-1:])


def broken_curve(
    scalariser: Scalariser, pool: Points, scale: Scale, count: int, spacing: float
) -> Points:
    """Return about ``count`` even points on a front of two objectives that ``pool`` covers."""
    pool, reach = pool[pool.fun[:, 0].argsort()], spacing
    for _ in range(_END_PASSES):
        values = scale.normalise(pool.fun)
        left = np.flatnonzero(_gaps(values) > _BREAK * spacing)
        if not len(left):
            break
        # Past the end of a piece, a solve stops at that end or lands on a dominated point.
        tips = np.concatenate([left, left + 1]).repeat(_END_SOLVES)
        normals = scale.normals(pool.weights[tips])
        outwards = np.repeat([1.0, -1.0], len(tips) // 2)[:, None] * normals[:, ::-1] * [1, -1]
        lengths = np.resize(np.arange(1, _END_SOLVES + 1) * (reach / _END_SOLVES), len(tips))
        references = values[tips] + outwards * (lengths / np.hypot(*outwards.T))[:, None]
        pool = _merge(pool, scalariser.pascoletti_serafini(pool.x[tips], references, scale), scale)
        reach /= _END_SOLVES
    breaks = _gaps(scale.normalise(pool.fun)) > _BREAK * spacing
    return _spread(scalariser, pool, breaks, scale, count, convex=False)


def whole_curve(
    scalariser: Scalariser, sketch: Points, scale: Scale, count: int, spacing: float
) -> tuple[Points, bool]:
    """Solve between the points of a coarse cover of two objectives, if it shows no break.

    Returns ``count`` even points and True, or else all the efficient ones and False.
    """
    sketch = sketch[sketch.fun[:, 0].argsort()]
    gaps = _gaps(scale.normalise(sketch.fun))
    if not (len(gaps) and gaps.max() <= _BREAK * spacing):
        return sketch, False
    even = _spread(scalariser, sketch, np.zeros(len(gaps), bool), scale, count, convex=False)
    values, known = scale.normalise(even.fun), scale.normalise(sketch.fun)
    if len(even) == count and (gaps := _gaps(values)).max() <= _UNEVEN * gaps.mean():
        kept = efficient(np.concatenate([values, known + SHORT]))
        if kept[:count].all():
            return even, True
    return _merge(sketch, even, scale), False


def path_through(values: Floats) -> Indices | None:
    """Return the order of these points along a curve, or None if they lie on none."""
    if values.shape[1] == 2:
        return values[:, 0].argsort()
    return None if (found := _path(values)) is None else found[0]


def even_places(values: Floats, count: int) -> Floats:
    """Return even places, as fractional indices, on the pieces of a path through many points."""
    gaps = _gaps(values)
    breaks = _breaks(gaps, count)
    return np.sort(np.concatenate(_places(np.where(breaks, 0, gaps), breaks, count)))


def gaps_within_pieces(values: Floats, count: int) -> Floats:
    """Return the gaps between points in order, but for those that separate pieces."""
    gaps = _gaps(values)
    return gaps[~_breaks(gaps, count)]


def piece_ends(values: Floats, count: int) -> Indices:
    """Return the rows of a path after which it breaks off, the widest gap first."""
    gaps = _gaps(values)
    rows = np.flatnonzero(_breaks(gaps, count))
    return rows[(-gaps[rows]).argsort(kind="stable")]


def wide_gaps(values: Floats, count: int) -> Indices:
    """Return the rows of a path after which it is too sparse to place ``count`` points."""
    gaps = _gaps(values)
    spacing = gaps[~_breaks(gaps, count)].sum() / count
    return np.flatnonzero(gaps > spacing)[:count]


def solve_between(scalariser: Scalariser, sketch: Points, scale: Scale, places: Floats) -> Points:
    """Solve at places on a dense path. A start is interpolated, unless it would span two basins."""
    left = np.minimum(places.astype(np.intp), len(sketch) - 2)
    share = (places - left)[:, None]
    values, moves = scale.normalise(sketch.fun), sketch.x[left + 1] - sketch.x[left]
    sides = scalariser.program.upper - scalariser.program.lower
    apart = (np.abs(moves) > _SAME_BASIN * sides).any(axis=1, keepdims=True)
    starts = sketch.x[left] + np.where(apart, share > 0.5, share) * moves
    references = values[left] + share * (values[left + 1] - values[left])
    if values.shape[1] > 2:  # the ray through a chord may miss a curve in space
        between = sketch.x[left] + share * moves
        reached = scale.normalise(scalariser.values(between))
        near = totals((reached - references) ** 2) <= totals((values[left + 1] - values[left]) ** 2)
        nearest = sketch[left + (share[:, 0] > 0.5)]
        starts = np.where(near, between, nearest.x)
        references = np.where(near, reached, scale.normalise(nearest.fun))
    return scalariser.pascoletti_serafini(starts, references, scale)


def _breaks(gaps: Floats, count: int) -> Mask:
    breaks = np.zeros(len(gaps), bool)
    for _ in range(3):
        breaks = gaps > _BREAK * gaps[~breaks].sum() / max(count - 1 - breaks.sum(), 1)
    return breaks


def _path(values: Floats) -> tuple[Indices, Floats, Mask] | None:
    """If points lie along a curve, return their order, the gaps, and which separate pieces."""
    if len(values) < 5:
        return None
    orders = values.argsort(axis=0).T
    gaps = np.array([_gaps(values.take(order, axis=0)) for order in orders])
    best = gaps.sum(axis=1).argmin()
    order, gaps = orders[best], gaps[best]
    path = values[order]
    breaks = gaps > 2 * _BREAK * np.sort(gaps)[len(gaps) // 2]
    strides = np.sqrt(totals((path[2:] - path[:-2]) ** 2))[:, 0]
    joined = ~(breaks[1:] | breaks[:-1])
    if (gaps[1:] + gaps[:-1])[joined].sum() > _ZIGZAG * strides[joined].sum():
        return None
    return None if breaks.sum() > len(gaps) // 8 else (order, gaps, breaks)


def space_curve(scalariser: Scalariser, chosen: Points, scale: Scale, count: int) -> Points | None:
    """If points of three or more objectives lie along a curve, return even ones on it."""
    if (traced := _path(scale.normalise(chosen.fun))) is None:
        return None
    order, gaps, breaks = traced
    breaks &= not scalariser.program.convex  # a convex front is in one piece, whatever its holes
    places, tips = _places(np.where(breaks, 0, gaps), breaks, count)
    sketch = chosen[order]
    path = scale.normalise(sketch.fun)
    found = _solve_along(scalariser, sketch, scale, places, convex=False).converged()
    # An objective may be least in mid-curve, between two even points.
    short = scale.normalise(join(sketch[tips], found).fun).min(axis=0) - path.min(axis=0)
    ends = np.setdiff1d(path.argmin(axis=0)[scale.live], tips)
    if scalariser.program.convex and short.max() > SHORT and len(ends) <= len(places):
        places = _stretched(places, gaps, ends)
        found = _solve_along(scalariser, sketch, scale, places, convex=False).converged()
    return join(sketch[tips], found)


def _stretched(places: Floats, gaps: Floats, marks: Indices) -> Floats:
    """Move a place onto each marked row of a path, and keep those between them even."""
    arcs, turns = np.append(0, gaps.cumsum()), np.arange(len(marks))
    rows, spare = np.arange(len(arcs)), len(places) - len(marks)
    old = np.interp(places, rows, arcs)
    nearest = np.abs(old[:, None] - arcs[marks]).argmin(axis=0)
    nearest = np.maximum.accumulate((nearest - turns).clip(0, spare)) + turns  # one for each
    new = np.interp(old, [0, *old[nearest], arcs[-1]], [0, *arcs[marks], arcs[-1]])
    return np.interp(new, arcs, rows)


def _spread(
    scalariser: Scalariser, sketch: Points, breaks: Mask, scale: Scale, count: int, *, convex: bool
) -> Points:
    """Solve at even places along the path through ``sketch``, which is in order."""
    for _ in range(_MOST_PASSES):
        path = sketch
        if convex and scalariser.costly and 1 < len(sketch) < count:
            path = _rounded(sketch, scale)
            breaks = np.zeros(len(path) - 1, bool)
        gaps = _gaps(scale.normalise(path.fun))
        places, tips = _places(np.where(breaks, 0, gaps), breaks, count)
        found = _solve_along(scalariser, path, scale, places, convex=convex)
        points = _merge(path[tips], found, scale)
        if not convex or len(points) < 3:
            break
        gaps = _gaps(scale.normalise(points.fun))
        if len(points) == count and gaps.max() <= _UNEVEN * gaps.mean():
            break
        sketch = _merge(sketch, found, scale)
        breaks = np.zeros(len(sketch) - 1, bool)
    return points


def _gaps(values: Floats) -> Floats:
    return np.sqrt(totals((values[1:] - values[:-1]) ** 2))[:, 0]


def _merge(known: Points, found: Points, scale: Scale) -> Points:
    """The efficient points of both, in order along the curve."""
    both = join(known, found.converged())
    order = both.fun[:, 0].argsort(kind="stable")
    values = scale.normalise(both.fun[order])
    if not ((values[1:, 1] < values[:-1, 1]) & (values[1:, 0] > values[:-1, 0])).all():
        order = order[efficient(values)]
    return both[order]


def _places(gaps: Floats, breaks: Mask, count: int) -> tuple[Floats, Indices]:
    """Share ``count`` points among the pieces of a path.

    Returns the places between its points, as fractional indices, and the indices of the pieces'
    ends, which make up the rest.
    """
    along = np.concatenate([[0.0], gaps.cumsum()])
    cuts = np.flatnonzero(breaks)
    firsts, lasts = [0, *(cuts + 1).tolist()], [*cuts.tolist(), len(gaps)]
    lengths = (along[lasts] - along[firsts]).tolist()
    places, tips = [], []
    for first, last, size in zip(firsts, lasts, _apportion(lengths, count), strict=True):
        tips += [first, last] if size > 1 else [last if last == len(gaps) else first]
        if size > 2:
            targets = _inner(along[first], along[last], size)
            places.append(np.interp(targets, along[first : last + 1], np.arange(first, last + 1)))
    return np.concatenate([np.empty(0), *places]), np.array(tips)


def _inner(first: float, last: float, size: int) -> Floats:
    """``np.linspace`` without its ends, at a fraction of the cost."""
    return np.arange(1, size - 1) * ((last - first) / (size - 1)) + first


def _apportion(lengths: list[float], count: int) -> list[int]:
    """Give each piece a point, then each further one to the piece whose gaps are widest."""
    if len(lengths) == 1:
        return [count]
    sizes = [1] * len(lengths)
    # A lone point leaves its piece as badly covered as a gap of twice the length would.
    queue = [(-2 * length, piece) for piece, length in enumerate(lengths)]
    heapq.heapify(queue)
    for _ in range(count - len(lengths)):
        piece = queue[0][1]
        if lengths[piece] * count < 0.1 * sum(lengths) or not lengths[piece]:
            break
        sizes[piece] += 1
        heapq.heapreplace(queue, (-lengths[piece] / (sizes[piece] - 1), piece))
    return sizes


def _solve_along(
    scalariser: Scalariser, sketch: Points, scale: Scale, places: Floats, *, convex: bool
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
        starts = sketch.x[left] + share * (sketch.x[left + 1] - sketch.x[left])
    else:  # neighbours on the front may lie in different basins
        starts = sketch.x[left + (share[:, 0] > 0.5)]
    # Between the true ends of a convex curve no point is dominated, so none needs a nudge.
    augmentation = 0.0 if convex else AUGMENTATION
    return scalariser.pascoletti_serafini(
        starts, references, scale, directions=directions, augmentation=augmentation
    )
