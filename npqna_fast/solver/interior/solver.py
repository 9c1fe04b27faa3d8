"""The interior-point method behind the solver contract."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...model.program import Program
from ..contract import Traits
from ..data.centring import RowFit, fit_rows
from ..data.costs import SPARSE_ORDER, SPARSE_PRODUCTS
from ..data.form import ConvexData, row_lengths
from ..data.solver import DataSolver
from ..data.task import Method, Minimax, Optimum
from .pricing import Pricing
from .screening import Screening

# Newton's matrices may be dense up to this many variables.
_DENSE_ORDER = 1500
# Sparse ones have a dense border, which takes at most this many equalities.
_SPARSE_EQUALITIES = 30
# Only reduced costs carry over from one task to the next. Without them chains only save overhead.
_PRICED_CHAIN, _CHAIN = 32, 8
# A normalised objective that falls by this share of ``tol`` was already least, if that is
# also less than the second share of what the sum before it loses.
_NO_GAIN, _DRIFT = 1e-3, 0.1
_ROUNDING = 1e-13
# A solve that exceeds a limit by this share of it is repeated with a margin, up to so often.
_FEASIBLE, _TIGHTENINGS = 3e-9, 3


class InteriorSolver(DataSolver):
    def __init__(self, program: Program, options: Options, data: ConvexData) -> None:
        super().__init__(program, options, data)
        self._dense = not _is_sparse(data)

    @property
    def traits(self) -> Traits:
        name = "dense interior point" if self._dense else "interior point on sparse rows"
        return Traits(name, costly=True, chain=_PRICED_CHAIN if self._is_priced else _CHAIN)

    @staticmethod
    def takes(data: ConvexData) -> bool:
        return not data.groups and (data.n <= _DENSE_ORDER or _is_sparse(data))

    def default_start(self) -> Floats | None:
        """A point among the data, unless 0 will do. An interior point's accuracy depends on it."""
        lower, upper = self._data.region[:2]
        if self._fit is None or self.is_centred or not ((lower >= 0).any() or (upper <= 0).any()):
            return super().default_start()
        return self._fit.point.clip(lower, upper)

    @cached_property
    def _fit(self) -> RowFit | None:
        return fit_rows(self._data)

    @property
    def _is_priced(self) -> bool:
        return self._dense and Pricing.suits(self._centring.data)

    def _new_method(self, data: ConvexData) -> Method:
        if self._is_priced:
            return Pricing(data, self._tol)
        return Screening(data, self._tol, dense=self._dense)

    def _optimum(
        self, task: Minimax, start: Floats, before: Floats | None, *, exact: bool
    ) -> Optimum | None:
        answer = self._within_limits(task, start)
        if answer is None or exact or len(task.mix) > 1 + len(self._limits):
            return answer
        return self._or_start(task, answer, start, before)

    def _within_limits(self, task: Minimax, start: Floats) -> Optimum | None:
        """The last step, onto the bounds, may break a constraint. Then aim inside it."""
        reference = task.reference.copy()
        for _ in range(1 + _TIGHTENINGS):
            answer = self._method.solve(task._replace(reference=reference), start, exact=True)
            if answer is None:
                break
            start, values = answer.x, self.program.values(answer.x)
            excess = values[self._sources] - self._limits
            if (excess <= _FEASIBLE * np.abs(self._limits)).all():
                return answer._replace(values=values)
            reference[-len(excess) :] -= 2 * excess.clip(min=0)
        return None

    def _or_start(
        self, task: Minimax, answer: Optimum, start: Floats, before: Floats | None
    ) -> Optimum:
        """Keep a start that already minimises a sum, and that minimised the one ``before``.

        An interior point drifts to the middle of a set of minimisers, where it may be dominated.
        """
        m, values, first = self.program.m, answer.values, self.program.values(start)
        assert values is not None
        gain, allowed = float(task.mix[0] @ (first - values)), answer.slack
        if before is not None and not task.mix[0, :m].all():
            loss = float(before @ (values - first)[:m])
            allowed = max(min(_NO_GAIN * self._tol, _DRIFT * loss), allowed)
        ceiling = np.maximum(self._limits, values[self._sources])
        if gain <= allowed and (first[self._sources] <= ceiling).all():
            moved = np.abs(self.project(start[None])[0] - start)
            if (moved <= _ROUNDING * np.abs(start)).all():
                return answer._replace(x=start, values=first, slack=answer.slack + max(gain, 0))
        return answer


def _is_sparse(data: ConvexData) -> bool:
    region = data.region
    equal = region.row_lower == region.row_upper
    if data.n < SPARSE_ORDER or any(hinges.tail for hinges in data.hinges):
        return False
    if equal.sum() + (region.lower == region.upper).sum() > _SPARSE_EQUALITIES:
        return False
    products = sum(row_lengths(square.Q).sum() for square in data.squares)
    for A in (region.rows[~equal], *(h.A for h in data.hinges), *(loss.A for loss in data.losses)):
        products += (row_lengths(A) ** 2).sum()
    return bool(products <= SPARSE_PRODUCTS * data.n)
