"""Finds features that lie far from 0, and takes their level into a free intercept.

Such a column is nearly a multiple of the intercept's, and a Hessian has no digits left for the
difference. In the variables y, where x = y but for x[pivots] = y[pivots] − B·y[far], it is centred.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base import arrays
from ...base.labels import Indices
from ...base.records import Floats
from .form import ConvexData, take_columns

# A column is far if free ones cancel all but the first share of it. With less than the second
# left it is their combination, and the rest is rounding.
_FAR, _DEPENDENT = 1e-2, 1e-14
# So many rows of each matrix, and so many of the free columns, are searched.
_SAMPLE, _MOST_PIVOTS = 256, 32
# No matrix's column may grow by more than this factor, or this share of its largest.
_GROWN, _DUST = 4.0, 1e-2


class Shear(NamedTuple):
    pivots: Indices
    far: Indices
    B: Floats

    def applied(self, A: Any) -> Any:
        """Return the matrix that acts on y as A does on x."""
        taken = take_columns(A, self.pivots)
        if isinstance(A, np.ndarray):
            A = A.copy()
            A[:, self.far] -= taken @ self.B
            return A
        from scipy.sparse import csr_array

        rows, columns = self.B.nonzero()
        entries = self.B[rows, columns], (rows, self.far[columns])
        B = csr_array(entries, shape=(len(self.pivots), A.shape[1]))
        return arrays.canonical_csr(A - taken @ B, "the centred data")


def find_shear(data: ConvexData) -> Shear | None:
    # A pivot's change must show nowhere but in the matrices.
    free, region = data.free.copy(), data.region
    for A in (region.rows, *(square.Q for square in data.squares)):
        free &= arrays.norms(A, 0) == 0
    matrices = [term.A for term in data.with_rows]
    if not (free.any() and matrices):
        return None
    most = min(_SAMPLE, max(_SAMPLE**2 * _MOST_PIVOTS // data.n, _MOST_PIVOTS))
    sample = np.vstack([arrays.dense(A[_scattered(A.shape[0], most)]) for A in matrices])
    pivots = _pivots(sample, np.flatnonzero(free & sample.any(axis=0)))
    if not len(pivots):
        return None
    basis = sample[:, pivots]
    lengths = arrays.norms(basis, 0)
    inverse = np.linalg.pinv(basis / lengths) / lengths[:, None]
    B = inverse @ sample
    left, whole = arrays.norms(sample - basis @ B, 0), arrays.norms(sample, 0)
    far = np.flatnonzero((_DEPENDENT * whole < left) & (left < _FAR * whole))
    # A pivot that takes only a column's chance part would make sparse columns dense.
    B = B[:, far] * (np.abs(B[:, far]) * lengths[:, None] > left[far])
    helps, harms = np.zeros((2, len(far)), bool)
    for A in matrices if len(far) else ():
        columns = arrays.dense(take_columns(A, far))
        before = arrays.norms(columns, 0)
        after = arrays.norms(columns - take_columns(A, pivots) @ B, 0)
        helps |= after < _GROWN * _FAR * before
        harms |= after > np.maximum(_GROWN * before, _DUST * arrays.norms(A, 0).max())
    kept = helps & ~harms
    used = B[:, kept].any(axis=1)
    return Shear(pivots[used], far[kept], B[used][:, kept]) if kept.any() else None


def _scattered(rows: int, most: int) -> Indices:
    """Choose rows by the golden ratio, which is in step with no period of the data."""
    if rows <= most:
        return np.arange(rows)
    return np.unique((np.arange(most) * (np.sqrt(1.25) - 0.5) % 1 * rows).astype(np.intp))


def _pivots(sample: Floats, free: Indices) -> Indices:
    """Choose independent columns: those most like an intercept, and of these the shortest first."""
    columns = sample[:, free]
    lengths = arrays.norms(columns, 0)
    filled = np.count_nonzero(columns, axis=0)
    unevenness = lengths * np.sqrt(filled) / np.abs(columns).sum(axis=0)  # 1 for equal entries
    flattest = np.lexsort([-filled, unevenness.round(2)])[: min(_MOST_PIVOTS, len(sample) // 2)]
    basis, chosen = np.empty((0, len(sample))), []
    for k in flattest[lengths[flattest].argsort(kind="stable")]:
        rest = columns[:, k] / lengths[k]
        rest -= (basis @ rest) @ basis
        if (length := np.linalg.norm(rest)) > _FAR:
            basis = np.vstack([basis, rest / length])
            chosen.append(k)
    return free[chosen]
