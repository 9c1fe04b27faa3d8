"""Paths through the points of a front that is a curve, their pieces, and even places on them."""

from __future__ import annotations

import heapq

import numpy as np

from ...base.records import Floats
from .points import Indices, Mask, Points, Scale, join, totals
from .tables import chords_of as chords_of
from .tables import order_by

# A gap of this many spacings, which covering could not fill, separates two pieces.
BREAK = 1.6
# Points in order form a curve if the path through them is at most this much longer than the
# path through every other one.
_ZIGZAG = 1.05
# The guesses that stand for each chord of a sketch, when solves are costly.
_ROUNDING_STEPS = 4


def path_through(values: Floats) -> Indices | None:
    """Return the order of these points along a curve, or None if they lie on none."""
    if values.shape[1] == 2:
        return order_by(values, 0)
    return None if (found := traced_path(values)) is None else found[0]


def traced_path(values: Floats) -> tuple[Indices, Floats, Mask] | None:
    """If points lie along a curve, return their order, the gaps, and which separate pieces."""
    if len(values) < 5:
        return None
    orders = [order_by(values, j) for j in range(values.shape[1])]
    paths = [(order, chords_of(values.take(order, axis=0))) for order in orders]
    order, gaps = min(paths, key=lambda path: path[1].sum())
    breaks = gaps > 2 * BREAK * np.sort(gaps)[len(gaps) // 2]
    strides = chords_of(values.take(order, axis=0), 2)
    joined = ~(breaks[1:] | breaks[:-1])
    if (gaps[1:] + gaps[:-1])[joined].sum() > _ZIGZAG * strides[joined].sum():
        return None
    return None if breaks.sum() > len(gaps) // 8 else (order, gaps, breaks)


def breaks_in(gaps: Floats, count: int) -> Mask:
    whole = gaps
    for _ in range(3):
        found = len(gaps) - len(whole)
        breaks = gaps > BREAK * whole.sum() / max(count - 1 - found, 1)
        if np.count_nonzero(breaks) == found:
            break
        whole = gaps[~breaks]
    return breaks


def even_places(values: Floats, count: int) -> Floats:
    """Return even places, as fractional indices, on the pieces of a path through many points."""
    gaps = chords_of(values)
    breaks = breaks_in(gaps, count)
    return np.sort(np.concatenate(shared_places(np.where(breaks, 0, gaps), breaks, count)))


def wide_gaps(values: Floats, count: int) -> Indices:
    """Return the rows of a path after which it is too sparse to place ``count`` points."""
    gaps = chords_of(values)
    spacing = gaps[~breaks_in(gaps, count)].sum() / count
    return np.flatnonzero(gaps > spacing)[:count]


def shared_places(gaps: Floats, breaks: Mask, count: int) -> tuple[Floats, Indices]:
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
            targets = inner_steps(along[first], along[last], size)
            places.append(np.interp(targets, along[first : last + 1], np.arange(first, last + 1)))
    return np.concatenate([np.empty(0), *places]), np.array(tips)


def inner_steps(first: float, last: float, size: int) -> Floats:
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


def stretched(places: Floats, gaps: Floats, marks: Indices) -> Floats:
    """Move a place onto each marked row of a path, and keep those between them even."""
    arcs, turns = np.append(0, gaps.cumsum()), np.arange(len(marks))
    rows, spare = np.arange(len(arcs)), len(places) - len(marks)
    old = np.interp(places, rows, arcs)
    nearest = np.abs(old[:, None] - arcs[marks]).argmin(axis=0)
    nearest = np.maximum.accumulate((nearest - turns).clip(0, spare)) + turns  # one for each
    new = np.interp(old, [0, *old[nearest], arcs[-1]], [0, *arcs[marks], arcs[-1]])
    return np.interp(new, arcs, rows)


def rounded(sketch: Points, scale: Scale) -> Points:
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
    reach = chords_of(values) * np.sin(after) / np.sin(before + after)
    corners = reach[:, None] * np.column_stack([np.cos(slopes - before), np.sin(slopes - before)])
    left, share = np.divmod(np.arange(_ROUNDING_STEPS * len(chords)), _ROUNDING_STEPS)
    t = share[:, None] / _ROUNDING_STEPS
    steps = 2 * t * (1 - t) * corners[left] + t * t * chords[left]
    along = totals(steps * chords[left]) / totals(chords[left] ** 2)
    guesses = sketch[left]
    guesses.fun += steps * scale.span
    guesses.x += along * np.diff(sketch.x, axis=0)[left]
    return join(guesses, sketch[-1:])
