"""The nearest point that meets the bounds and the linear constraints, by the sparse method."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.records import Floats, Region
from ...base.status import Status
from .barrier.method import BarrierMethod
from .layout import Ints, KktLayout, Piece, SmoothProgram

_TOL, _MOST_ITERATIONS = 1e-9, 300
# A row holds if it is broken by at most this share of its terms.
_ROUNDING = 1e-12


class _Distance:
    """½‖x − target‖²."""

    def __init__(self, n: int) -> None:
        self.target, every = np.zeros(n), np.arange(n)
        self.slopes: tuple[Ints, Ints] = 0 * every, every
        self.bends: tuple[Ints, Ints] = every, every

    def values(self, x: Floats) -> Floats:
        return np.array([0.5 * np.sum((x - self.target) ** 2)])

    def jacobian(self, x: Floats) -> Floats:
        return x - self.target

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return weights.repeat(len(x))


class Projection:
    def __init__(self, region: Region) -> None:
        self._region, self._distance = region, _Distance(len(region.lower))

    @cached_property
    def _method(self) -> BarrierMethod:
        lower, upper, rows, row_lower, row_upper = self._region
        blocks = [sparse.csr_array((1, len(lower))), sparse.csr_array(rows)]
        linear = sparse.csr_array(sparse.vstack(blocks, format="csr"))
        pieces: list[tuple[Ints, Piece]] = [(np.zeros(1, np.intp), self._distance)]
        functions = np.zeros(linear.shape[0]), linear, pieces
        program = SmoothProgram(
            1, lower, upper, *functions, row_lower, row_upper, np.full(1, np.inf)
        )
        return BarrierMethod(KktLayout(program), True, _TOL, _MOST_ITERATIONS)

    def nearest(self, x: Floats) -> Floats:
        """Raises ValueError if there is none."""
        status, point = self.seek(x)
        if status and self._method.point.excess > 1:
            raise ValueError("found no feasible point: the constraints are infeasible, or nearly")
        return point

    def seek(self, x: Floats) -> tuple[int, Floats]:
        """Return a status, and the point at which the search ended."""
        lower, upper, rows, row_lower, row_upper = self._region
        inside = x.clip(lower, upper)
        levels, slack = rows @ inside, _ROUNDING * (abs(rows) @ np.abs(inside))
        if ((row_lower - slack <= levels) & (levels <= row_upper + slack)).all():
            return Status.CONVERGED, inside
        self._distance.target = x
        self._method.set_task(np.ones((1, 1)), np.zeros(1), _TOL, np.inf)
        status = self._method.solve_from(np.ascontiguousarray(inside), False)
        return status, self._method.point.state[: len(x)].copy()
