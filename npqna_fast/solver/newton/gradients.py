"""A loss's gradient in every variable, or an estimate of it that needs no pass over the data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...base.matrix import Matrix
from ...base.records import Floats

# At most so many products are kept, and one for each so many entries of a column.
_DEPTH, _ENTRIES = 12, 16
# Less than this share of a vector, outside the span, may be rounding that is not orthogonal to it.
_NEW = 1e-6


class Gradients:
    """Products Aᵀs with the slopes s of the rows.

    Along a path each s lies close to the span of the last few, whose products are known.
    Cauchy–Schwarz bounds what the rest adds.
    """

    def __init__(self, A: Any) -> None:
        self._matrix, (rows, n) = Matrix(A), A.shape
        depth = min(max(A.size // (_ENTRIES * (n + rows)), 1), _DEPTH)
        self._basis, self._images = np.empty((depth, rows)), np.empty((depth, n))
        self._count = 0
        self._latest: tuple[Floats, Floats] | None = None  # some slopes, and their product

    def estimate(self, slopes: Floats) -> tuple[Floats, float]:
        """Each entry is off by at most the number returned, times the norm of its column."""
        if self._latest is None or self._latest[0] is slopes:
            return self.exact(slopes), 0.0
        known, rest = self._split(slopes)
        return known, math.sqrt(rest @ rest)

    def exact(self, slopes: Floats) -> Floats:
        if self._latest is None or self._latest[0] is not slopes:
            # A product passes over slopes that are 0, and the rest of them would have none.
            if self._count == len(self._basis) or 2 * np.count_nonzero(slopes) < len(slopes):
                self._count = 0
            known, rest = self._split(slopes)
            image, length = self._matrix.transposed_times(rest), math.sqrt(rest @ rest)
            if length > _NEW * math.sqrt(slopes @ slopes):
                self._basis[self._count], self._images[self._count] = rest / length, image / length
                self._count += 1
            self._latest = slopes, known + image
        return self._latest[1]

    def _split(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the product with the part of them that is in the span, and the rest of them."""
        basis = self._basis[: self._count]
        shares = basis @ slopes
        return shares @ self._images[: self._count], slopes - shares @ basis
