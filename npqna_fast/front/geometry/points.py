"""Solved points, and the normalised objectives in which they are compared."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...base.status import Status
from .dominance import nondominated as nondominated
from .tables import ROUNDING as ROUNDING
from .tables import normalised, ranges

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A gain in one normalised objective this much smaller than the loss in the others is no gain.
NO_TRADE = 1e-9
# An end may lie this share of its objective's range above the least value that is known.
SHORT = 1e-4

_UNSOLVED = np.array([Status.MAX_ITER], np.int8)


class Points:
    """Solves, as arrays with a row for each. ``Solved`` explains the rest."""

    __slots__ = ("certificate", "fun", "status", "weights", "x")

    def __init__(
        self, x: Floats, fun: Floats, weights: Floats, certificate: Floats, status: NDArray[Any]
    ) -> None:
        self.x, self.fun, self.weights = x, fun, weights
        self.certificate, self.status = certificate, status

    @classmethod
    def evaluated(cls, x: Floats, fun: Floats) -> Points:
        """Points that no solve has certified."""
        weights, certificate = np.empty(fun.shape), np.empty((len(x), 2))
        weights.fill(np.nan)
        certificate.fill(np.nan)
        return cls(x, fun, weights, certificate, _UNSOLVED.repeat(len(x)))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.x, self.fun, self.weights, self.certificate, self.status

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, rows: Any) -> Points:
        """Return the rows that a mask, a slice or indices name."""
        x, fun, weights, certificate, status = self.arrays
        if isinstance(rows, slice):
            return Points(x[rows], fun[rows], weights[rows], certificate[rows], status[rows])
        if not isinstance(rows, np.ndarray) or rows.dtype.kind != "i":
            rows = np.arange(len(status))[rows]
        return Points(
            x.take(rows, 0),  # several times faster than indexing
            fun.take(rows, 0),
            weights.take(rows, 0),
            certificate.take(rows, 0),
            status.take(rows),
        )

    def converged(self) -> Points:
        """The rows that may stand on a front."""
        return self[self.status == 0] if np.count_nonzero(self.status) else self


def join(*parts: Points) -> Points:
    """Return the rows of all the parts, in order."""
    if len(parts := tuple(filter(len, parts)) or parts[:1]) == 1:
        return parts[0]
    return Points(*map(np.concatenate, zip(*[part.arrays for part in parts], strict=True)))


class Scale(NamedTuple):
    """The map to normalised objectives, in which a front runs from 0 to 1.

    An objective that is not ``live`` is constant on the front; its ``span`` is only a unit.
    """

    ideal: Floats
    span: Floats
    live: Mask

    @classmethod
    def of(cls, fun: Floats, noise: Floats | float = 0.0, unit: Floats | float = 1.0) -> Scale:
        """The scale of these values. A range within rounding or ``noise`` counts as none."""
        return cls(*ranges(fun, noise, unit))

    def normalise(self, fun: Floats) -> Floats:
        return normalised(fun, self.ideal, self.span)

    def normals(self, weights: Floats) -> Floats:
        """Turn weights for the user's units into weights for normalised objectives."""
        return weights * self.span / (weights @ self.span)[:, None]


@cache
def _ones(m: int) -> Floats:
    return np.ones((m, 1))


def totals(values: Floats) -> Floats:
    """Each row's sum, as a column. For short rows this is much faster than ``sum``."""
    return values.dot(_ones(values.shape[1]))


def ranked(fun: Floats) -> Floats:
    """Return each value's rank in its column. Values that differ by rounding alone share one."""
    order = fun.argsort(axis=0)
    values = np.take_along_axis(fun, order, axis=0)
    sizes = np.maximum(np.abs(values), np.median(np.abs(fun), axis=0))
    rises = np.diff(values, axis=0, prepend=values[:1]) > ROUNDING * sizes
    ranks = np.empty(fun.shape)
    np.put_along_axis(ranks, order, rises.cumsum(axis=0), axis=0)
    return ranks


def efficient(values: Floats) -> Mask:
    """Mark the normalised rows that are not dominated, nor saved by a gain that is only noise."""
    return nondominated(values, NO_TRADE)
