"""A sparse Hessian from a few differences of the gradient, as in Curtis, Powell and Reid (1974).

Variables that move no entry of the gradient in common are moved together. The pattern is found in
the same way, for blocks of variables that are split until each has one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...base.records import Floats, Region
from .layout import Ints, Unsuited

# Blocks are split in so many.
_PARTS = 4
# A row with more entries is dense, and is read from its column. There may be so many of those.
_LONGEST_ROW, _MOST_DENSE = 40, 20
# A step is this share of a variable's unit. It is at most the second share of the way to a bound,
# where a function may bend sharply, but at least the third share of the variable.
_STEP, _WAY, _LEAST_STEP = 1e-7, 1e-3, 1e-12

Gradient = Callable[[Floats, Floats], Floats]


def _colours(rows: Ints, columns: Ints, n: int, count: int) -> Ints:
    """Give each of ``count`` columns the first colour that none of its rows has yet."""
    pattern = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(n, count))
    starts, indices = pattern.indptr.tolist(), pattern.indices.tolist()
    taken, colours = [0] * n, np.zeros(count, np.intp)
    for column in range(count):
        own, seen = indices[starts[column] : starts[column + 1]], 0
        for row in own:
            seen |= taken[row]
        free = ~seen & (seen + 1)
        colours[column] = free.bit_length() - 1
        for row in own:
            taken[row] |= free
    return colours


class SparseDifferences:
    """``gradient(x, weights)`` is sampled at ``points``, with the given weights."""

    def __init__(self, gradient: Gradient, weights: Floats, points: Floats, region: Region) -> None:
        self._gradient, self._lower, self._upper = gradient, region.lower, region.upper
        self._widths, n = np.minimum(region.upper - region.lower, 1), len(region.lower)
        rows, columns, dense = self._find_pattern(weights, points[0], points[1] - points[0])
        rows, columns = rows[~dense[columns]], columns[~dense[columns]]
        colours = _colours(rows, columns, n, n)
        alone = np.flatnonzero(dense)
        colours[alone] = colours.max(initial=0) + 1 + np.arange(len(alone))
        colours[~dense & (np.bincount(columns, minlength=n) == 0)] = -1
        rows = np.append(rows, np.tile(np.arange(n), len(alone)))
        columns = np.append(columns, alone.repeat(n))
        kept = (rows <= columns) | (dense[columns] & ~dense[rows])
        self.pattern = rows[kept], columns[kept]
        used = np.unique(colours[self.pattern[1]])
        self._groups = [np.flatnonzero(colours == colour) for colour in used]
        self._group_of = used.searchsorted(colours[self.pattern[1]])

    def _find_pattern(self, weights: Floats, x: Floats, move: Floats) -> tuple[Ints, Ints, Ints]:
        """Return the entries of the rows that are not dense, and a mask of those that are."""
        n, here, size = len(x), self._gradient(x, weights), 1
        while size < n:
            size *= _PARTS
        rows, blocks, dense = np.arange(n), np.zeros(n, np.intp), np.zeros(n, bool)
        while size > 1:
            colours = _colours(rows, blocks, n, -(-n // size))
            rows, part = rows.repeat(_PARTS), np.tile(np.arange(_PARTS), len(rows))
            probes = (_PARTS * colours[blocks]).repeat(_PARTS) + part
            blocks = _PARTS * blocks.repeat(_PARTS) + part
            size //= _PARTS
            own = np.arange(n) // size
            moved, changed = (
                _PARTS * colours[own // _PARTS] + own % _PARTS,
                np.zeros(len(rows), bool),
            )
            for probe in np.unique(probes):
                there = self._gradient(x + move * (moved == probe), weights)
                changed |= (probes == probe) & (there != here)[rows]
            changed &= blocks * size < n
            dense |= np.bincount(rows[changed], minlength=n) > _LONGEST_ROW
            if dense.sum() > _MOST_DENSE:
                raise Unsuited
            rows, blocks = rows[changed & ~dense[rows]], blocks[changed & ~dense[rows]]
        return rows, blocks, dense

    def at(self, x: Floats, weights: Floats, here: Floats) -> Floats:
        """Return the pattern's entries, given the gradient at x."""
        below, above = x - self._lower, self._upper - x
        lengths = np.minimum(_STEP * np.maximum(np.abs(x), self._widths), _WAY * below)
        lengths = np.minimum(lengths, _WAY * above).clip(_LEAST_STEP * np.abs(x) + 1e-100)
        moved = (x + np.where(below <= above, lengths, -lengths)).clip(self._lower, self._upper)
        changes, steps = np.empty((len(self._groups), len(x))), moved - x
        for change, group in zip(changes, self._groups, strict=True):
            point = x.copy()
            point[group] = moved[group]
            change[:] = self._gradient(point, weights) - here
        rows, columns = self.pattern
        return changes[self._group_of, rows] / np.where(steps, steps, np.inf)[columns]
