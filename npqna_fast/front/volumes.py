"""The volume of a union of boxes that share the origin as a corner. Each row holds a box's sides.

moocore measures few objectives or few boxes quickly, but its time explodes with both, it takes at
most 31 objectives, and Ctrl-C cannot reach it. So larger sets are cut into small ones, by the
recursion of While, Bradstreet and Barone.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.records import Floats
from .geometry.points import nondominated

_MOOCORE_OBJECTIVES = 31
# The most boxes that are measured in one piece, by the number of objectives.
_PIECE = {5: 10_000, 6: 250, 7: 70, 8: 35, 9: 22, 10: 17}
_SMALLEST_PIECE = 12
# Work is counted in small pieces, of which this many take a few seconds.
_MOST_WORK = 60_000
_WORK_OF_FULL_PIECE = {5: 30_000, 6: 1000, 7: 400, 8: 150, 9: 50, 10: 20}
# Cutting off one box costs about a small piece for each of this many sides in the set.
_SIDES_IN_A_PIECE = 600
# The smallest pieces are measured subset by subset, and so many sides cost as much again.
_SUBSETS_IN_A_PIECE = 20_000
# Paths down the recursion from which its work is estimated.
_PATHS = 64

# Sampling compares at most this many sides, and takes a number of samples within these limits.
_COMPARISONS = 2e9
_SAMPLES = 1 << 10, 1 << 18
# With more objectives, too few of moocore's directions meet the boxes' far corners.
_FEW_OBJECTIVES = 8
_MOST_DRAWS = 1 << 16
_BLOCK = 1 << 22


class TooMuchWork(Exception):
    """The exact volume would take more than seconds."""


def exact(sides: Floats) -> float:
    """Return the volume, or raise ``TooMuchWork``: at once, unless the estimate was far too low."""
    allowance = 2.0 * _MOST_WORK

    def measure(part: Floats) -> float:
        nonlocal allowance
        if (allowance := allowance - _work(part)) < 0:
            raise TooMuchWork
        if _is_piece(part):
            return _measure_piece(part)
        # Add up what each box has beyond those that are longer in the last objective.
        part = _ordered(part)
        return math.fsum(
            box[-1] * (box[:-1].prod() - measure(_overlaps(part, i))) for i, box in enumerate(part)
        )

    _check_work(sides)
    return measure(sides)


def _check_work(sides: Floats) -> None:
    """Knuth's estimate of the size of a tree, from paths that favour the later, costlier boxes."""
    random, work = np.random.default_rng(0), 0.0
    for _ in range(_PATHS):
        part, copies = sides, 1 / _PATHS
        while True:
            if (work := work + copies * _work(part)) > _MOST_WORK:
                raise TooMuchWork
            if _is_piece(part):
                break
            odds = np.arange(1.0, len(part) + 1) ** 2
            i = int(random.choice(len(part), p=odds / odds.sum()))
            part, copies = _overlaps(_ordered(part), i), copies * odds.sum() / odds[i]


def sampled(sides: Floats) -> float:
    """Estimate the volume. The same boxes always give the same estimate."""
    m = sides.shape[1]
    samples = int(np.clip(_COMPARISONS / sides.size, *_SAMPLES))
    if m <= _FEW_OBJECTIVES:
        import moocore

        return float(moocore.hv_approx(-sides, ref=np.zeros(m), nsamples=samples))
    # Karp and Luby's estimate: draw from the boxes by volume, and share out each point among
    # those that hold it. Its relative error does not grow with the objectives.
    samples = min(samples, _MOST_DRAWS)
    volumes, random = sides.prod(axis=1), np.random.default_rng(0)
    drawn = volumes.cumsum().searchsorted((np.arange(samples) + 0.5) / samples * volumes.sum())
    shares = 0.0
    for block in np.array_split(drawn, min(samples, 1 + samples * sides.size // _BLOCK)):
        points = sides[block] * random.random((len(block), m))
        shares += (1 / (points[:, None] <= sides).all(axis=2).sum(axis=1)).sum()
    return float(volumes.sum() * shares / samples)


def _ordered(sides: Floats) -> Floats:
    return sides[np.argsort(-sides[:, -1], kind="stable")]


def _overlaps(sides: Floats, i: int) -> Floats:
    """Box i's intersections with those before it, without the last objective."""
    overlaps = np.minimum(sides[:i, :-1], sides[i, :-1])
    return overlaps[nondominated(-overlaps)]


def _is_piece(sides: Floats) -> bool:
    count, m = sides.shape
    return m < min(_PIECE) or count <= _PIECE.get(m, _SMALLEST_PIECE)


def _work(sides: Floats) -> float:
    """The cost of cutting a set up or, if it is a piece, of measuring it."""
    count, m = sides.shape
    if not _is_piece(sides):
        return count * (1 + sides.size / _SIDES_IN_A_PIECE)
    if m in _PIECE and count > _SMALLEST_PIECE:
        return float(_WORK_OF_FULL_PIECE[m] * (count / _PIECE[m]) ** (m - 3))
    return float(2**count * m / _SUBSETS_IN_A_PIECE) if count <= _SMALLEST_PIECE else 0.0


def _measure_piece(sides: Floats) -> float:
    count, m = sides.shape
    if count < 2 or m == 1:
        return float(sides.prod(axis=1).max(initial=0))
    if m <= _MOOCORE_OBJECTIVES:
        import moocore

        return float(moocore.hypervolume(-sides, ref=np.zeros(m)))
    # Inclusion and exclusion, over the intersection of every subset.
    common, signs = sides[:1], np.ones(1)
    for box in sides[1:]:
        common = np.concatenate([common, box[None], np.minimum(common, box)])
        signs = np.concatenate([signs, [1], -signs])
    return math.fsum(signs * common.prod(axis=1))
