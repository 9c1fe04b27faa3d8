"""A solver that leaves to a second one the rows which the first gives up."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..base.records import Floats
from ..base.status import Status
from .contract import UNLIMITED, Batch, Limits, Observer, Solved, Solver, Traits

_GIVEN_UP = [status.value for status in (Status.MAX_ITER, Status.STALLED, Status.QP_FAILED)]
_INFEASIBLE = Status.INFEASIBLE.value


class Fallback(Solver):
    """The second solver is built when it is first needed, and starts where the first ended."""

    def __init__(
        self,
        first: Solver,
        second: Callable[[], Solver],
        most: int = UNLIMITED,
        watched: bool = False,
        doubted: bool = False,
    ) -> None:
        """The second gets ``most`` evaluations for a batch, or for each descent. A row that needs
        more ends ``MAX_ITER``. An observer sees the second, unless the first can be ``watched``.

        If the first is ``doubted``, its ``INFEASIBLE`` stands only once the second has failed too.
        """
        self._watched, self._statuses = watched, [*_GIVEN_UP, *[_INFEASIBLE] * doubted]
        self.program, self._first, self._build, self._most = first.program, first, second, most

    @cached_property
    def _second(self) -> Solver:
        return self._build()

    @property
    def traits(self) -> Traits:
        return self._first.traits

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        self._first.solve(batch, limits, out)
        lost = out.rows["status"] == _INFEASIBLE
        for row, left, part in self._given_up(limits, out, together=True):
            x = out.rows["x"][row].copy()
            starts = x if np.isfinite(x).all() and not lost[row] else batch.starts[row]
            self._second.solve(batch.part(row)._replace(starts=starts, follows=None), left, part)

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        self._first.descend(starts, limits, out)
        for row, left, part in self._given_up(limits, out, together=False):
            self._second.descend(starts[row], left, part)

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        if observer is None:
            return super().minimize(x0, None)
        return (self._first if self._watched else self._second).minimize(x0, observer)

    def project(self, points: Floats) -> Floats:
        return self._first.project(points)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        return self._first.units_at(x, limits)

    def default_start(self) -> Floats | None:
        return self._first.default_start()

    def _given_up(
        self, limits: Limits, out: Solved, *, together: bool
    ) -> Iterator[tuple[slice, Limits, Solved]]:
        """Yield each such row, what is left for it, and where to write it."""
        status, nfev = out.rows["status"], out.rows["nfev"]
        rows = np.flatnonzero(np.isin(status, self._statuses))
        verdicts = {
            i: {key: array[i].copy() for key, array in out.rows.items() if key != "nfev"}
            for i in rows[status[rows] == _INFEASIBLE].tolist()
        }
        status[rows] = Status.NOT_RUN.value
        most = self._most
        for i in rows.tolist():
            spent, total = int(nfev[i]), int(nfev[out.done].sum() + nfev[rows[rows >= i]].sum())
            left = limits._replace(
                evaluations=max(limits.evaluations - total, 0), each=max(limits.each - spent, 0)
            )
            out.fallbacks[self._second.traits.name] += 1
            capped = most < min(left.evaluations, left.each) and self._most < UNLIMITED
            left = left._replace(each=most) if capped else left
            yield slice(i, i + 1), left, out.part(slice(i, i + 1))
            if capped and status[i] == Status.STOPPED.value and nfev[i] >= most:
                status[i] = Status.MAX_ITER.value
            if status[i] != Status.CONVERGED.value:
                for key, value in verdicts.get(i, {}).items():
                    out.rows[key][i] = value
            most = max(most - int(nfev[i]), 0) if together else most
            nfev[i] += spent
