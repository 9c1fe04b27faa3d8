"""Column generation around the interior-point method, for variables that mostly end at 0."""

from __future__ import annotations

import numpy as np

from ...base.matrix import Matrix
from ...base.records import Floats
from ..data.form import ConvexData
from ..data.task import Minimax, Optimum
from .screening import Screening

# With fewer variables than this, leaving some out saves nothing.
_LEAST_ORDER = 50
# Beside the variables in use, this many of the cheapest join, and this share of their number.
_SPARE, _SPARE_SHARE = 10, 0.4
# A reduced cost counts as negative beyond this share of ``tol`` times its summands.
_NEGATIVE = 1e-3


class Pricing:
    """Solves tasks on some of the variables, and adds any other whose reduced cost is negative."""

    def __init__(self, form: ConvexData, tol: float) -> None:
        self._form, self._tol = form, tol
        region = form.region
        self._optional = (region.lower == 0) & (region.upper > 0)
        self._whole = Screening(form, tol, dense=True)
        self.forget()

    @staticmethod
    def suits(form: ConvexData) -> bool:
        optional = np.count_nonzero(form.region.lower == 0)
        return bool(optional >= _LEAST_ORDER) and not (form.losses or form.kinks)

    def forget(self) -> None:
        self._costs: Floats | None = None  # the latest reduced costs, over their summands

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        n = self._form.n
        chosen = (start != 0) | ~self._optional
        while True:
            if self._costs is not None:
                spare = _SPARE + int(_SPARE_SHARE * np.count_nonzero(chosen))
                chosen[np.where(chosen, np.inf, self._costs).argsort(kind="stable")[:spare]] = True
            columns, found = np.flatnonzero(chosen), None
            if 0 < 2 * len(columns) <= n:
                method = Screening(self._form.restricted(columns), self._tol, dense=True)
                found = method.solve(task, start[columns], exact=exact)
            if found is None:
                method, columns, chosen[:] = self._whole, np.arange(n), True
                if (found := method.solve(task, start, exact=exact)) is None:
                    return None
            start = np.zeros(n)
            start[columns] = found.x
            costs, self._costs = self._price(task, found, start, method.duals)
            if (self._costs[~chosen] >= -_NEGATIVE * self._tol).all():
                residual = np.minimum(costs, 0)
                residual[columns] = found.residual
                return found._replace(x=start, residual=residual)

    def _price(
        self, task: Minimax, found: Optimum, x: Floats, duals: dict[int, Floats]
    ) -> tuple[Floats, Floats]:
        """Return the reduced costs, and the same over the sizes that were added up in them."""
        form, w = self._form, found.multipliers @ task.mix
        parts = [w @ form.linear, found.row_multipliers @ form.region.rows]
        parts += [w[owner] * scale * (Q @ x) for owner, scale, Q in form.squares]
        parts += [Matrix(form.hinges[k].A).transposed_times(dual) for k, dual in duals.items()]
        costs = np.sum(parts, axis=0)
        return costs, costs / (np.abs(parts).sum(axis=0) + 1e-300)
