"""Moves the origin to the data, since the methods are accurate only beside the size of x."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from ...base import arrays
from ...base.records import Floats
from .allowance import check_time
from .form import ConvexData
from .shear import Shear
from .task import Method, Minimax, Optimum

# The origin moves if that shrinks the rows' offsets by this factor.
_FAR = 100.0
# The fit need only come within the data's own spread, which may be a millionth of its level.
_ACCURACY, _MOST_ITERATIONS = 1e-9, 200
# Variables need units of their own when their columns' norms are this uneven.
_UNEVEN = 1e3
# An exact solution is taken to be no further from an answer than this many times its size.
_REACH = 10.0


class RowFit(NamedTuple):
    point: Floats
    far: bool  # whether the data lies much nearer to it than to 0


def fit_rows(form: ConvexData, among: Any = True) -> RowFit | None:
    """Return the point that best meets all kinks, targets and equalities, by least squares.

    Only the variables marked in ``among`` leave 0. Returns None if no term has an offset.
    """
    blocks: list[tuple[Any, Floats]] = [(hinges.A, hinges.offset) for hinges in form.hinges]
    blocks += [(loss.A, loss.targets) for loss in form.losses if not loss.spread]
    for _, (_, offset, left, right) in form.kinks:
        blocks.append((sparse.diags_array(left + right).tocsr(), (left + right) * offset))
    if not any(target.any() for _, target in blocks):
        return None
    region = form.region
    if (equal := region.row_lower == region.row_upper).any():
        blocks.append((region.rows[equal], region.row_lower[equal]))
    # Each block has units of its own, which show beside the blocks before it.
    columns, factors = np.zeros(form.n), []
    for A, _ in blocks:
        norms = arrays.norms(A, 0)
        both = (columns > 0) & (norms > 0)
        factors.append(float(np.median(columns[both] / norms[both])) if both.any() else 1.0)
        columns = np.hypot(columns, factors[-1] * norms)
    columns[~np.logical_and(among, columns > 0)] = np.inf
    parts = [(A, factor) for (A, _), factor in zip(blocks, factors, strict=True)]
    targets = np.concatenate([f * target for (_, target), f in zip(blocks, factors, strict=True)])
    cuts = np.cumsum([A.shape[0] for A, _ in parts])[:-1]

    def times(u: Floats) -> Floats:
        check_time()
        return np.concatenate([factor * (A @ (u / columns)) for A, factor in parts])

    def transposed_times(r: Floats) -> Floats:
        pieces = zip(parts, np.split(r, cuts), strict=True)
        return np.sum([factor * (piece @ A) for (A, factor), piece in pieces], axis=0) / columns

    rows = LinearOperator((len(targets), form.n), times, transposed_times, dtype=float)
    u, _, _, left_over, *_ = lsmr(rows, targets, 0, _ACCURACY, _ACCURACY, 0, _MOST_ITERATIONS)
    return RowFit(u / columns, bool(_FAR * left_over < np.linalg.norm(targets)))


class Centring:
    """Variables y in which the data is centred: sheared if need be, and measured from an origin.

    Attributes:
        data: The same functions of y.
        is_plain: Whether y is x.
    """

    def __init__(self, data: ConvexData, shear: Shear | None, origin: Floats | None) -> None:
        """``data`` is already sheared."""
        self._shear, self._region = shear, data.region
        self._origin = np.zeros(data.n) if origin is None else origin
        self.is_plain = shear is None and origin is None
        self.data = data if origin is None else data.shifted(origin)
        self._exact = [*data.region[:2], *(kinks.offset for _, kinks in data.kinks)]

    def inward(self, x: Floats) -> Floats:
        y = x - self._origin
        if self._shear is not None:
            y[self._shear.pivots] += self._shear.B @ x[self._shear.far]
        return y

    def outward(self, y: Floats) -> Floats:
        x = self._origin + y
        for places in self._exact:  # bounds and kinks, which rounding must not move
            np.copyto(x, places, where=y == places - self._origin)
        x = x.clip(self._region.lower, self._region.upper)
        if self._shear is not None:
            x[self._shear.pivots] -= self._shear.B @ x[self._shear.far]
        return x

    def own_units(self, y: Floats) -> Floats | None:
        """Return the units of y near this point, or None if it needs none."""
        norms = self.data.column_sizes
        if not norms.any() or (self._shear is None and _UNEVEN * norms[norms > 0].min() > 1):
            return None
        units = 1 / np.where(norms > 0, norms, 1)
        return units * (np.abs(y / units).max() or 1)

    def units(self, x: Floats) -> Floats | None:
        units = self.own_units(self.inward(x))
        if units is not None and self._shear is not None:
            units[self._shear.pivots] += np.abs(self._shear.B) @ units[self._shear.far]
        return units

    def restored(self, answer: Optimum) -> Optimum:
        """Return the answer in x, where a pivot's residual would act over a vast distance."""
        slack, residual = answer.slack, answer.residual.copy()
        if self._shear is not None:
            pivots, data = self._shear.pivots, self.data
            norms = np.hypot.reduce([term.norms for term in data.with_rows])
            levels = [np.abs(loss.targets) + loss.spread for loss in data.losses]
            level = np.linalg.norm(np.concatenate(levels + [h.offset for h in data.hinges]))
            reach = _REACH * (np.linalg.norm(norms * answer.x) + level) / norms[pivots]
            slack, residual[pivots] = slack + float(np.abs(residual[pivots]) @ reach), 0
        return answer._replace(x=self.outward(answer.x), slack=slack, residual=residual)


class Centred:
    """A method that works on the centred data."""

    def __init__(self, method: Method, centring: Centring) -> None:
        self._method, self._centring = method, centring

    def forget(self) -> None:
        self._method.forget()

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        answer = self._method.solve(task, self._centring.inward(start), exact=exact)
        return None if answer is None else self._centring.restored(answer)
