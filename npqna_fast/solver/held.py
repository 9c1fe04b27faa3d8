"""Solves a problem with its discrete variables held at each start's values.

They are held by equal bounds, which every step, finite difference and probe respects. Bounds are
built into a solver, so each combination of values gets its own.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.options import Options
from ..base.records import Floats
from ..base.result_arrays import Rows, allocate_rows
from ..base.status import Status
from ..model.problem import Problem
from ..model.rounding import Rounding, out_of_reach, row_violations
from ..qp.projection import check_feasible
from .npqna.driver import Solver

# Solvers are kept for reuse until they hold about this many bytes.
_KEPT_BYTES = 1 << 25
_BASE_BYTES = 60_000  # of the smallest one


class HeldSolver:
    """It has the methods of ``Solver``, and first rounds each start to allowed values."""

    def __init__(self, problem: Problem, options: Options) -> None:
        assert problem._discrete is not None
        self._problem, self._discrete, self._options = problem, problem._discrete, options
        self.n, self.m, self.p = problem.n, problem.m, problem._constraints.reported
        self.finished = 0
        self._meter: tuple[int, float] | None = None  # the limit and the deadline
        self._spent = 0
        self.project = Rounding(self._discrete, problem._region)
        self._solvers: dict[bytes, Solver | None] = {}
        rows = len(problem._rows) + 4
        self._room = max(1, _KEPT_BYTES // (_BASE_BYTES + 8 * rows * self.n**2))

    def run(self, starts: Floats, rows: Rows, seconds: float = math.inf) -> None:
        deadline = time.perf_counter() + seconds
        for solver, points, part in self._stretches(starts, rows):
            if solver is not None:
                try:
                    solver.run(points, part, deadline - time.perf_counter())
                finally:
                    self.finished += solver.finished
                if solver.finished < len(points):
                    return
            if time.perf_counter() > deadline:
                return

    def solve_scalarised(
        self,
        starts: Floats,
        mix: Floats,
        references: Floats,
        rows: Rows,
        warm: bool,
        units: Floats | None = None,
        most: int = 2**31 - 1,
    ) -> Floats:
        certificates = np.full((len(starts), 2), np.nan)
        for solver, points, part in self._stretches(starts, rows):
            if solver is not None:
                these = slice(self.finished, self.finished + len(points))
                try:
                    with self._metered(solver):
                        certificates[these] = solver.solve_scalarised(
                            points, mix[these], references[these], part, warm, units, most
                        )
                finally:
                    self.finished += solver.finished
        return certificates

    def solve(self, x0: Floats, observer: Callable[..., bool] | None) -> tuple[Any, ...]:
        (start,) = self._discrete.rounded(x0[None])
        if (solver := self._solver(start)) is not None:
            with self._metered(solver):
                return solver.solve(start, observer)
        row = {key: array[0] for key, array in self._infeasible(start[None]).items()}
        keys = "x fun status culprit nit nfev njev theta weights qp_active_set qp_osqp violation"
        found = (row[key] for key in (*keys.split(), "multipliers"))
        return tuple(item if item.ndim else item.item() for item in found)

    def units_at(self, x0: Floats) -> Floats | None:
        (start,) = self._discrete.rounded(x0[None])
        solver = self._solver(start)
        if solver is None:
            return None
        with self._metered(solver):
            return solver.units_at(start)

    def start_meter(self, limit: int = 2**63 - 1, deadline: float = math.inf) -> None:
        self._meter, self._spent = (limit, deadline), 0

    def stop_meter(self) -> int:
        self._meter = None
        return self._spent

    @contextmanager
    def _metered(self, solver: Solver) -> Iterator[None]:
        if self._meter is not None:
            solver.start_meter(self._meter[0] - self._spent, self._meter[1])
        try:
            yield
        finally:
            if self._meter is not None:
                self._spent += solver.stop_meter()

    def _stretches(
        self, starts: Floats, rows: Rows
    ) -> Iterator[tuple[Solver | None, Floats, Rows]]:
        """Yield each run of starts with the same values. One with no solver is filled in."""
        self.finished = 0
        own = np.flatnonzero(~np.isnan(starts[:, 0]))  # the others continue from the row before
        points = starts.copy()
        points[own] = self._discrete.rounded(starts[own])
        values = points[own][:, self._discrete.columns]
        changes = own[1:][(values[1:] != values[:-1]).any(axis=1)]
        for first, end in pairwise([0, *changes.tolist(), len(starts)] if len(starts) else []):
            part = {key: array[first:end] for key, array in rows.items()}
            if (solver := self._solver(points[first])) is None:
                these = points[first:end]
                these = np.where(np.isnan(these[:, :1]), these[0], these)
                for key, array in self._infeasible(these).items():
                    part[key][...] = array
                self.finished = end
            yield solver, points[first:end], part

    def _solver(self, point: Floats) -> Solver | None:
        """Return the solver for a point's values, or None if they break the linear constraints."""
        key = point[self._discrete.columns].tobytes()
        if key in self._solvers:
            solver = self._solvers.pop(key)
        else:
            if len(self._solvers) >= self._room:
                del self._solvers[next(iter(self._solvers))]
            solver = self._build(point)
        self._solvers[key] = solver  # the most recent comes last
        return solver

    def _build(self, point: Floats) -> Solver | None:
        region = self._discrete.held(self._problem._region, point[self._discrete.columns])
        # A projection is dear to set up, and one look often settles whether it would succeed.
        if row_violations(region, point.clip(region.lower, region.upper)[None]).any():
            if out_of_reach(self._discrete, region, point[None, self._discrete.columns])[0]:
                return None
            try:
                check_feasible(region)
            except ValueError:
                return None
        return Solver(self._problem._model(region), self._options)

    def _infeasible(self, starts: Floats) -> Rows:
        region = self._problem._region
        rows = allocate_rows(len(starts), self.n, self.m, self.p)
        rows["x"] = starts.clip(region.lower, region.upper)
        rows["violation"] = row_violations(region, rows["x"]).max(axis=1)
        rows["status"].fill(Status.INFEASIBLE.value)
        rows["culprit"].fill(len(self._problem._rows))  # the label after the nonlinear ones'
        return rows
