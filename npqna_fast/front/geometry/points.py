"""Solved points, and the normalised objectives in which they are compared."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...base.status import Status
from .spread import extent

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# The rounding error of an objective, relative to its value.
ROUNDING = 16 * np.finfo(float).eps
# A gain in one normalised objective this much smaller than the loss in the others is no gain.
NO_TRADE = 1e-9
# An end may lie this share of its objective's range above the least value that is known.
SHORT = 1e-4
# The most objectives in which moocore compares points. Before 0.3.2 it was 31, unchecked.
MOOCORE_OBJECTIVES = 255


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
        blank = np.full((len(x), fun.shape[1] + 2), np.nan)
        return cls(x, fun, blank[:, 2:], blank[:, :2], np.full(len(x), Status.MAX_ITER, np.int8))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.x, self.fun, self.weights, self.certificate, self.status

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, rows: Any) -> Points:
        """Return the rows that a mask, a slice or indices name."""
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # several times faster
            return Points(*[array.take(rows, axis=0) for array in self.arrays])
        return Points(*[array[rows] for array in self.arrays])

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
        ideal, nadir = extent(fun)
        span = nadir - ideal
        live = span > ROUNDING * np.abs(ideal) + noise
        return cls(ideal, np.where(live, span, unit), live)

    def normalise(self, fun: Floats) -> Floats:
        return (fun - self.ideal) / self.span

    def normals(self, weights: Floats) -> Floats:
        """Turn weights for the user's units into weights for normalised objectives."""
        return weights * self.span / (weights @ self.span)[:, None]


@cache
def _ones(m: int) -> Floats:
    return np.ones((m, 1))


def totals(values: Floats) -> Floats:
    """Each row's sum, as a column. For short rows this is much faster than ``sum``."""
    return values.dot(_ones(values.shape[1]))


def nondominated(values: Floats) -> Mask:
    """Mark the rows that no other dominates, and of equal rows the first."""
    if len(values) < 2 or values.shape[1] == 1:
        return np.arange(len(values)) == (values[:, 0].argmin() if len(values) else 0)
    if values.shape[1] > MOOCORE_OBJECTIVES:
        return _nondominated_by_sorting(values)
    import moocore

    mask: Mask = moocore.is_nondominated(values)
    return mask


def _nondominated_by_sorting(values: Floats) -> Mask:
    """In lexicographic order the first row is never dominated. It strikes out those it covers."""
    mask, rest = np.zeros(len(values), bool), np.lexsort(values.T[::-1])
    while len(rest):
        first, rest = rest[0], rest[1:]
        mask[first] = True
        covered, begin = np.arange(len(rest)), 0
        while len(covered) and begin < values.shape[1]:  # a few objectives clear most rows
            columns = slice(begin, begin := 2 * begin + 8)
            covered = covered[
                (values[rest[covered], columns] >= values[first, columns]).all(axis=1)
            ]
        rest = np.delete(rest, covered)
    return mask


def ranked(fun: Floats) -> Floats:
    """Return each value's rank in its column. Values that differ by rounding alone share one."""
    order = fun.argsort(axis=0)
    values = np.take_along_axis(fun, order, axis=0)
    sizes = np.maximum(np.abs(values), np.median(np.abs(fun), axis=0))
    rises = np.diff(values, axis=0, prepend=values[:1]) > ROUNDING * sizes
    ranks = np.empty(fun.shape)
    np.put_along_axis(ranks, order, rises.cumsum(axis=0), axis=0)
    return ranks


def efficient(normalised: Floats) -> Mask:
    """Mark the rows that are not dominated, nor saved from it by a gain that is only noise."""
    return nondominated(normalised + NO_TRADE * totals(normalised))
