"""Clarabel behind the solvers' contract. A solve counts as one evaluation."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.options import Options
from ...base.records import Floats, Region
from ...base.status import Status
from ...model.program import Program
from ...model.rounding import row_violations
from ..contract import Batch, Limits, Solved, Solver, Traits
from ..sparse.projection import Projection
from .form import Balance, ConeForm
from .running import run_clarabel

_STATUSES = {
    **dict.fromkeys(("Solved", "AlmostSolved"), Status.CONVERGED),
    **dict.fromkeys(("PrimalInfeasible", "AlmostPrimalInfeasible"), Status.INFEASIBLE),
    **dict.fromkeys(("DualInfeasible", "AlmostDualInfeasible"), Status.UNBOUNDED),
    **dict.fromkeys(("MaxTime", "CallbackTerminated"), Status.STOPPED),
    "MaxIterations": Status.MAX_ITER,
}
# Clarabel's tolerances are this share of ``tol``, within the two limits.
_SHARE, _TIGHTEST, _LOOSEST = 1e-3, 1e-11, 1e-7
# A solve is repeated in other units, up to so often, while the true objectives are off its bound
# by the first share of their size. Past the second share it has failed.
_MOST_REPEATS, _SHARP, _USELESS = 2, 1e-7, 1e-4
# No gap is below so many of its tolerances, as a share of the objectives' size.
_ATTAINABLE = 5.0
# Shorter steps get past most of what stalls it.
_CAUTIOUS = {"max_step_fraction": 0.9}


class Attempt(NamedTuple):
    """One run, in the program's own units. Only one that converged has the later fields."""

    status: Status
    iterations: int = 0
    v: Floats = np.empty(0)
    values: Floats = np.empty(0)  # the objectives and the constraints' excesses
    z: Floats = np.empty(0)
    weights: Floats = np.empty(0)
    gap: float = math.inf  # between the weighted objectives and the Lagrangian


class ClarabelSolver(Solver):
    """It needs no starts. ``region`` may narrow the bounds."""

    def __init__(self, program: Program, options: Options, region: Region | None = None) -> None:
        if (options.method, options.qp_solver, options.memory or None) != ("npqna", "auto", None):
            raise ValueError(
                "only Clarabel can solve this model's cones: leave out method, qp_solver and memory"
            )
        self.program, self._region = program, region or program.region
        self._tol = min(max(_SHARE * options.tol, _TIGHTEST), _LOOSEST)
        most = options.max_iter
        self._settings: dict[str, float] = {} if most is None else {"max_iter": most}

    @property
    def traits(self) -> Traits:
        return Traits("Clarabel", costly=True, noisy=True)

    @cached_property
    def _form(self) -> ConeForm:
        return ConeForm(self.program, self._region)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self._region)

    def project(self, points: Floats) -> Floats:
        return np.array([*map(self._projection.nearest, points)]).reshape(points.shape)

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        balance = None
        for row, (mix, references) in enumerate(zip(batch.mix, batch.references, strict=True)):
            found = Attempt(Status.STOPPED)
            if min(limits.evaluations - row, limits.each) > 0 and time.time() < limits.deadline:
                # A warm batch of a front is in shares of its ranges, and so is any minimax.
                unit = float(batch.warm or len(mix) > 1)
                found, balance = self._best(mix, references, unit, balance, limits.deadline)
                balance = balance if batch.warm else None
            self._write(found, batch.starts[row], batch.units, out, row)

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        """Lower every objective by the same share of its size, as far as is possible."""
        m = self.program.m
        for row in range(len(starts)):
            if row and time.time() > limits.pause:
                return
            start = starts[row : row + 1].clip(self._region.lower, self._region.upper)
            level = np.nan_to_num(self.program.values(start, m), posinf=0, neginf=0)
            mix = np.diag(1 / np.where(level[0] != 0, np.abs(level[0]), 1)) if m > 1 else np.eye(1)
            left = limits._replace(evaluations=limits.evaluations - row)
            self.solve(Batch(start, mix[None], level @ mix), left, out.part(slice(row, row + 1)))

    def _best(
        self, mix: Floats, references: Floats, unit: float, balance: Balance | None, deadline: float
    ) -> tuple[Attempt, Balance | None]:
        """Return the best of a few attempts, and its units. ``unit`` is the mixes' size, or 0."""
        settings, attempts = self._settings, []
        for _ in range(1 + _MOST_REPEATS):
            found = self._attempt(mix, references, balance, deadline, settings)
            attempts.append((found, balance))
            if found.status in (Status.STOPPED, Status.MAX_ITER):
                break
            if found.status:
                if balance is None and found.status != Status.STALLED:
                    break
                settings = settings | _CAUTIOUS
            else:
                size = self._size(found)
                if abs(found.gap) <= max(_SHARP * (unit or size), _ATTAINABLE * self._tol * size):
                    break
            tells = (
                found.status in (Status.CONVERGED, Status.STALLED) and np.isfinite(found.v).all()
            )
            if (found.status and balance is not None) or not tells:
                if not all(earlier.status for earlier, _ in attempts):
                    break
                balance = None
            else:
                balance = self._form.balanced(found.v)
        best, balance = min(reversed(attempts), key=lambda pair: abs(pair[0].gap))
        if best.status in (Status.INFEASIBLE, Status.UNBOUNDED) and balance is not None:
            best = best._replace(status=Status.STALLED)  # poor units may be the cause
        if not best.status and abs(best.gap) > _USELESS * max(self._size(best), best.weights.max()):
            best = best._replace(status=Status.STALLED)
        iterations = sum(found.iterations for found, _ in attempts)
        return best._replace(iterations=iterations), None if best.status else balance

    def _size(self, found: Attempt) -> float:
        return float(found.weights @ np.abs(found.values[: self.program.m]))

    def _attempt(
        self,
        mix: Floats,
        references: Floats,
        balance: Balance | None,
        deadline: float,
        settings: dict[str, float],
    ) -> Attempt:
        form, program, n, m = self._form, self.program, self.program.n, self.program.m
        # Large costs mislead its tests for rays, and small ones its tests for convergence.
        largest = (mix * (1 if balance is None else balance.columns[n : n + m])).max()
        posed = form.pose(mix / largest, references / largest, balance)
        if (solution := run_clarabel(posed, deadline, self._tol, **settings)) is None:
            return Attempt(Status.STOPPED)
        status = _STATUSES.get(str(solution.status), Status.STALLED)
        if status == Status.MAX_ITER and "max_iter" not in settings:
            status = Status.STALLED
        v, z = np.array(solution.x)[: form.width], np.array(solution.z) * largest
        if balance is not None:
            v, z = v * balance.columns, z @ posed.rows
        if status:
            return Attempt(status, solution.iterations, v)
        weights, levels = form.weights(mix, z, largest), v[n : n + m]
        v[:n] = v[:n].clip(self._region.lower, self._region.upper)
        values = program.unrounded(v[:n].copy(), len(program.rows))
        # On the edge of a domain rounding may leave no value. The cones then know it.
        values[:m] = np.where(np.isfinite(values[:m]), values[:m], levels)
        gap = weights @ (values[:m] - levels) + z[: len(form.b)] @ (form.b - form.A @ v)
        return Attempt(status, solution.iterations, v, values, z, weights, float(gap))

    def _write(
        self, found: Attempt, start: Floats, units: Floats | None, out: Solved, row: int
    ) -> None:
        program, rows, n, m = self.program, out.rows, self.program.n, self.program.m
        rows["nit"][row], rows["nfev"][row] = found.iterations, found.status != Status.STOPPED
        if found.status:
            rows["x"][row] = x = start.clip(self._region.lower, self._region.upper)
            if found.status != Status.STOPPED:
                self._blame(x, found.status, out, row)
            rows["status"][row] = found.status.value
            return
        form, total = self._form, found.weights.sum()
        rows["x"][row], rows["fun"][row] = found.v[:n], found.values[:m]
        rows["weights"][row] = found.weights / total
        rows["multipliers"][row] = form.multipliers(found.z) / total
        rows["violation"][row] = np.nan_to_num(program.violations(found.values[None])).max(
            initial=0
        )
        # The Lagrangian is affine in v, and at most the weighted objectives at a feasible point.
        # Its slope in the other variables counts as if they could move by their own size.
        slopes = found.z[: len(form.b)] @ form.A
        slopes[n : n + m] += found.weights
        slack = abs(found.gap) + np.abs(slopes[n:]) @ np.abs(found.v[n:])
        residual = np.linalg.norm(slopes[:n] * (1 if units is None else units))
        if len(out.certificates):
            out.certificates[row] = slack / total, residual / total
        rows["theta"][row], rows["status"][row] = -slack / total, Status.CONVERGED.value

    def _blame(self, x: Floats, status: Status, out: Solved, row: int) -> None:
        """A row with no solution stays at its start. Say what that breaks the most."""
        program, rows = self.program, out.rows
        values = program.unrounded(x, len(program.rows))
        broken = np.nan_to_num(program.violations(values[None])[0], nan=np.inf)
        linear = row_violations(self._region, x[None]).max(initial=0.0)
        rows["fun"][row], rows["violation"][row] = values[: program.m], broken.max(initial=linear)
        if status == Status.INFEASIBLE and broken.any():
            rows["culprit"][row] = program.constraints.entries[broken.argmax()].source
