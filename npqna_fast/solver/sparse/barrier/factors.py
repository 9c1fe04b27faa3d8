"""The factors LDLᵀ of a symmetric matrix whose pattern never changes."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from ....base.records import Floats
from .border import eliminate

# A row is dense if this share of it is filled, with at least the second number of entries.
_DENSE, _LEAST_DENSE = 0.1, 100
# From so many dense rows BLAS repays the copies. They may be at most this share of all rows.
_LEAST_BORDER, _MOST_BORDER = 12, 0.2


class PlainFactors:
    """QDLDL's. ``entries`` has the upper triangle by columns, and is read at each ``update``.

    Attributes:
        effort: What an update costs, in solves.
    """

    def __init__(self, starts: Any, indices: Any, entries: Floats) -> None:
        order = len(starts) - 1
        self._matrix = csc_matrix((np.zeros(len(indices)), indices, starts), shape=(order, order))
        self._matrix.data[starts[1:] - 1] = 1
        self.solver = qdldl.Solver(self._matrix, upper=True)
        self._matrix.data, self.solve = entries, self.solver.solve
        lengths = np.diff(self.solver.factors()[0].indptr).astype(float)
        self.effort = float((lengths @ lengths / 2) / (2 * lengths.sum() + 10 * order))

    def update(self) -> None:
        self.solver.update(self._matrix, True)

    def pivots(self) -> Floats:
        """After a zero, which ends the factorisation in silence, the rest are zero too."""
        return self.solver.factors()[1]


class BorderedFactors:
    """The same, with the dense rows' Schur complement formed by BLAS.

    QDLDL would also take them last, but one entry at a time.
    """

    def __init__(self, starts: Any, indices: Any, entries: Floats, dense: Any) -> None:
        self._entries, self._dense, self._thin = entries, *map(np.flatnonzero, (dense, ~dense))
        columns, width = np.arange(len(dense)).repeat(np.diff(starts)), len(self._dense)
        rank = np.where(dense, dense.cumsum(), (~dense).cumsum()) - 1
        sides = dense[indices].astype(int) + dense[columns]
        self._inner, self._edge, self._corner = (np.flatnonzero(sides == k) for k in range(3))

        self._inner_entries, own = np.zeros(len(self._inner)), rank[columns[self._inner]]
        own_starts = own.searchsorted(np.arange(len(self._thin) + 1))
        self._rest = PlainFactors(own_starts, rank[indices[self._inner]], self._inner_entries)
        self._triangle = np.tril_indices(width)
        self._schur = np.zeros(len(self._triangle[0]))
        self._last = PlainFactors(np.arange(width + 1).cumsum(), self._triangle[1], self._schur)
        high, low = rank[columns[self._corner]], rank[indices[self._corner]]
        self._corner_places = high * (high + 1) // 2 + low

        one, other = indices[self._edge], columns[self._edge]
        row, column = (rank[np.where(dense[one], *pair)] for pair in ((other, one), (one, other)))
        self._touched, packed = np.unique(row, return_inverse=True)
        self._border, self._border_places = (
            np.zeros((len(self._touched), width)),
            packed * width + column,
        )
        self._work, self._packed = np.zeros((2, len(self._thin), width))
        self._work_rows = self._rest.solver.factors()[2].argsort()[self._touched]
        self.effort = self._rest.effort + width / 16

    def update(self) -> None:
        self._entries.take(self._inner, out=self._inner_entries)
        self._rest.update()
        lower, self._pivots, _ = self._rest.solver.factors()
        self._border.ravel()[self._border_places] = self._entries.take(self._edge)
        self._work[self._work_rows] = self._border
        top, bottom = eliminate(lower, self._pivots, self._work, self._packed)
        positive, negative = self._packed[:top], self._packed[bottom:]
        with np.errstate(all="ignore"):
            self._schur[:] = (negative.T @ negative - positive.T @ positive)[self._triangle]
            self._schur[self._corner_places] += self._entries.take(self._corner)
        self._last.update()

    def pivots(self) -> Floats:
        return np.append(self._pivots, self._last.pivots())

    def solve(self, b: Floats) -> Floats:
        x, own = np.empty(len(b)), b.take(self._thin)
        with np.errstate(all="ignore"):
            pull = self._rest.solve(own).take(self._touched) @ self._border
            x[self._dense] = last = self._last.solve(b.take(self._dense) - pull)
            own[self._touched] -= self._border @ last
        x[self._thin] = self._rest.solve(own)
        return x


def factors_of(starts: Any, indices: Any, entries: Floats) -> PlainFactors | BorderedFactors:
    order = len(starts) - 1
    lengths = np.diff(starts) + np.bincount(indices, minlength=order)
    dense = lengths > max(_DENSE * order, _LEAST_DENSE)
    if _LEAST_BORDER <= np.count_nonzero(dense) <= _MOST_BORDER * order:
        return BorderedFactors(starts, indices, entries, dense)
    return PlainFactors(starts, indices, entries)
