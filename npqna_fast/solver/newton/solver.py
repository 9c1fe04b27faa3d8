"""The proximal Newton method behind the solver contract."""

from __future__ import annotations

from functools import cached_property

from ..contract import Traits
from ..data.centring import RowFit, fit_rows
from ..data.costs import is_uneven
from ..data.form import ConvexData
from ..data.solver import DataSolver
from ..data.task import Method
from .method import ProximalNewton
from .quadratic import MOST_WORKING
from .separable import Separable

# The tasks that repay building a working set.
_CHAIN = 128


class NewtonSolver(DataSolver):
    @property
    def traits(self) -> Traits:
        # Each change of the weights then takes several new Hessians.
        curved = not all(loss.constant for loss in self._data.losses)
        return Traits("proximal Newton", costly=True, chain=_CHAIN, prefers_sums=curved)

    @staticmethod
    def takes(data: ConvexData) -> bool:
        """Whether something is curved, all kinks and limits are on variables or groups, and a
        working set can hold the variables that will be free."""
        if data.hinges or not (data.curved and Separable(data).fits):
            return False
        if data.n <= MOST_WORKING:
            return True
        rows = [loss.A.shape[0] for loss in data.losses if not loss.is_ridge]
        if not all(square.is_ridge for square in data.squares):
            return False
        penalised, ridged = bool(data.kinks or data.groups), len(rows) < len(data.curved)
        if len(rows) == 1:  # it needs no Hessian
            return penalised or ridged
        # A penalty leaves about as many variables free as the losses have rows, and a ridge more.
        return penalised and not ridged and sum(rows) <= MOST_WORKING

    @cached_property
    def _fit(self) -> RowFit | None:
        free = self._data.free  # the others keep 0, where they leave the working set
        return fit_rows(self._data, free) if free.any() and is_uneven(self.program) else None

    def _new_method(self, data: ConvexData) -> Method:
        return ProximalNewton(data, Separable(data), self._tol)
