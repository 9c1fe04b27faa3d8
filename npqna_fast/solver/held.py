"""Solves a program with its discrete variables held at each start's values.

They are held by equal bounds, which every step, finite difference and probe respects. Bounds are
built into a solver, so each combination of values gets its own.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.balancing import without_fixed
from ..base.options import Options
from ..base.records import Floats
from ..base.status import Status
from ..model.program import Program
from ..model.rounding import Rounding, out_of_reach, row_violations
from ..qp.projection import check_feasible
from .conic.choice import name_within, solver_within
from .contract import UNLIMITED, Batch, Limits, Observer, Solved, Solver, Traits

# Solvers are kept for reuse until they hold about this many bytes.
_KEPT_BYTES = 1 << 25
_BASE_BYTES = 60_000  # of the smallest one


class HeldSolver(Solver):
    """It first rounds each start to allowed values."""

    def __init__(self, program: Program, options: Options) -> None:
        assert program.discrete is not None
        self.program, self._discrete, self._options = program, program.discrete, options
        self._rounding = Rounding(self._discrete, program.region)
        self._solvers: dict[bytes, Solver | None] = {}
        rows = len(program.rows) + 4
        self._room = max(1, _KEPT_BYTES // (_BASE_BYTES + 8 * rows * program.n**2))

    @property
    def traits(self) -> Traits:
        name = name_within(self.program, self._options)
        return Traits(f"{name} with the discrete variables held")

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        batch = batch._replace(starts=self._discrete.rounded(batch.starts))
        for solver, rows, left in self._stretches(batch.starts, batch.follows, limits, out):
            solver.solve(batch.part(rows), left, out.part(rows))

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        starts = self._discrete.rounded(starts)
        for solver, rows, left in self._stretches(starts, None, limits, out):
            solver.descend(starts[rows], left, out.part(rows))
            if time.time() > limits.pause:
                return

    def project(self, points: Floats) -> Floats:
        return self._rounding(points)

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        (start,) = self._discrete.rounded(x0[None])
        solver = self._solver(start)
        return super().minimize(start, None) if solver is None else solver.minimize(start, observer)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        (start,) = self._discrete.rounded(x[None])
        solver = self._solver(start)
        return (None, 0) if solver is None else solver.units_at(start, limits)

    def _stretches(
        self, starts: Floats, follows: NDArray[np.bool_] | None, limits: Limits, out: Solved
    ) -> Iterator[tuple[Solver, slice, Limits]]:
        """Yield each run of starts with the same values. One with no solver is filled in."""
        own = np.arange(len(starts)) if follows is None else np.flatnonzero(~follows)
        values = starts[own][:, self._discrete.columns]
        changes = own[1:][(values[1:] != values[:-1]).any(axis=1)]
        for first, end in pairwise([0, *changes.tolist(), len(starts)] if len(starts) else []):
            rows = slice(first, end)
            if (solver := self._solver(starts[first])) is None:
                self._refuse(starts[rows], out.part(rows))
                continue
            yield solver, rows, limits
            if limits.evaluations < UNLIMITED:
                spent = int(out.rows["nfev"][rows].sum())
                limits = limits._replace(evaluations=limits.evaluations - spent)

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
        region = self.program.held(point[self._discrete.columns])
        # A projection is dear to set up, and one look often settles whether it would succeed.
        if row_violations(region, point.clip(region.lower, region.upper)[None]).any():
            if out_of_reach(self._discrete, region, point[None, self._discrete.columns])[0]:
                return None
            try:
                check_feasible(without_fixed(region))
            except ValueError:
                return None
        return solver_within(self.program, self._options, region)

    def _refuse(self, starts: Floats, out: Solved) -> None:
        """End rows whose values break the linear constraints."""
        region, rows = self.program.region, Solved.blank(len(starts), self.program).rows
        rows["x"] = starts.clip(region.lower, region.upper)
        rows["violation"] = row_violations(region, rows["x"]).max(axis=1)
        rows["status"].fill(Status.INFEASIBLE.value)
        rows["culprit"].fill(len(self.program.rows))  # the label after the nonlinear ones'
        for key, array in rows.items():
            out.rows[key][...] = array
