"""Puts a method for large data behind the solver contract."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...base.result_arrays import Rows, blank_value
from ...base.status import Status
from ...model.compiled import ConstraintTable
from ...model.program import Program
from ...qp.projection import Projector
from ..contract import Batch, Limits, Solved, Solver
from .allowance import Allowance, Overdrawn, spend
from .centring import Centred, Centring, RowFit
from .costs import is_uneven
from .form import ConvexData
from .shear import find_shear
from .task import Method, Minimax, Optimum

# Constraints conflict if the least violation is this many times what its solve leaves open.
_CERTAIN = 10.0
# What a row may be left without.
_UNKNOWN = ("fun", "weights", "theta", "multipliers", "culprit", "qp_active_set", "qp_osqp")


def convex_data(program: Program) -> ConvexData | None:
    """Return the program's terms, if it is convex and all are of kinds that the methods know."""
    if any(entry.equality or entry.sign < 0 for entry in program.constraints.entries):
        return None
    forms = [total._form(program.n) for total in program.rows]
    if not (all(map(ConvexData.holds, forms)) and program.convex):
        return None
    return ConvexData(forms, program.region)


class DataSolver(Solver):
    """A row that the method cannot solve ends ``STALLED``, at its start."""

    def __init__(self, program: Program, options: Options, data: ConvexData) -> None:
        self._shear = find_shear(data) if is_uneven(program) else None
        self._data = data if self._shear is None else data.mapped(self._shear.applied)
        self.program, self._tol = program, options.tol
        entries = program.constraints.entries
        self._sources = np.array([entry.source for entry in entries], np.intp)
        self._limits = np.array([entry.limit for entry in entries])
        self._conflict: Optimum | None = None  # the least violation, if there must be some
        self._is_checked = not entries

    @property
    def is_centred(self) -> bool:
        """Whether the data lies so far from 0 that it needs other variables."""
        return not self._centring.is_plain

    @property
    def is_sheared(self) -> bool:
        """Whether a feature lies that far, which no choice of units can mend."""
        return self._shear is not None

    @cached_property
    def _fit(self) -> RowFit | None:
        """Where the data lies, if the method wants to know."""
        raise NotImplementedError

    def _new_method(self, data: ConvexData) -> Method:
        raise NotImplementedError

    @cached_property
    def _centring(self) -> Centring:
        fit = self._fit
        return Centring(self._data, self._shear, fit.point if fit and fit.far else None)

    @cached_property
    def _method(self) -> Method:
        method = self._new_method(self._centring.data)
        return Centred(method, self._centring) if self.is_centred else method

    def _optimum(
        self, task: Minimax, start: Floats, before: Floats | None, *, exact: bool
    ) -> Optimum | None:
        """Solve a task. ``before`` has the weights of a sum that the start minimises, if known."""
        return self._method.solve(task, start, exact=exact)

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        starts, mix, references, warm, follows, units, *_ = batch
        order, left = range(len(starts)), limits.evaluations
        follows = np.zeros(len(starts), bool) if follows is None else follows
        if len(starts) and not follows.any() and _extent(starts[-1]) < _extent(starts[0]):
            order = order[::-1]  # a working set grows more cheaply than it shrinks
        tasks = self._tasks(mix, references)
        _clear(out.rows, slice(len(starts)))
        try:
            for i in order:
                if not warm or i == order[0]:
                    self._forget()
                start = out.rows["x"][i - 1] if follows[i] else starts[i]
                before = mix[i - 1, 0] if follows[i] and not out.rows["status"][i - 1] else None
                task = tasks[i]
                work = partial(self._optimum, task, start, before, exact=False)
                allowance = Allowance(min(left, limits.each), limits.deadline)
                left -= self._fill(out, i, start, allowance, partial(_paired, task, work), units)
        finally:
            self._forget()

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        left = limits.evaluations
        for i, x0 in enumerate(starts):
            start = self.project(x0[None])[0]
            allowance = Allowance(min(left, limits.each), limits.deadline)
            _clear(out.rows, i)
            try:
                left -= self._fill(out, i, start, allowance, partial(self._descend, start), None)
            finally:
                self._forget()
            if time.time() > limits.pause:
                break

    def project(self, points: Floats) -> Floats:
        return self._projector.project_all(points)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        return self._centring.units(x), 0

    def default_start(self) -> Floats | None:
        return self._centring.outward(np.zeros(self.program.n)) if self.is_centred else None

    def _forget(self) -> None:
        if "_method" in vars(self):
            self._method.forget()

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self.program.region)

    @cached_property
    def _table(self) -> ConstraintTable:
        program = self.program
        return program.constraints.table(program.m, program.n, len(program.region.row_lower))

    def _tasks(self, mix: Floats, references: Floats) -> list[Minimax]:
        """Return the rows of a batch, each with the constraints."""
        (size, count, m), extra = mix.shape, len(self._limits)
        whole, shared = np.zeros((size, count + extra, self._data.m)), np.zeros(count + extra)
        whole[:, :count, :m], shared[:count] = mix, 1
        whole[:, np.arange(count, count + extra), self._sources] = 1
        levels = np.empty((size, count + extra))
        levels[:, :count], levels[:, count:] = references, self._limits
        return [Minimax(own, level, shared) for own, level in zip(whole, levels, strict=True)]

    def _descend(self, start: Floats) -> tuple[Minimax, Optimum] | None:
        """Lower every objective by the same share of its slope, as far as is possible."""
        m = self.program.m
        values = self.program.values(start, m)
        if not np.isfinite(values).all():
            return None
        sizes = self._changes(start)[:m]
        (task,) = self._tasks(np.diag(1 / sizes)[None], values / sizes)
        return _paired(task, partial(self._optimum, task, start, None, exact=True))

    def _changes(self, x: Floats) -> Floats:
        """How much each function changes over scattered steps of the size of x."""
        steps = np.cos(np.outer(np.arange(1, 5), np.arange(1, len(x) + 1) ** 2))
        y = self._centring.inward(x)
        units = self._centring.own_units(y)
        steps *= np.abs(y) + ((np.abs(y).mean() or 1) if units is None else units)
        if self._shear is not None:
            steps[:, self._shear.pivots] -= steps[:, self._shear.far] @ self._shear.B.T
        values = self.program.values(np.vstack([x, x + steps]))
        sizes = np.abs(values[1:] - values[0]).mean(axis=0)
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)

    def _check_constraints(self) -> None:
        """Minimise their largest violation. It is done once, and from a start of its own."""
        start = self.default_start()
        start = self.project(np.zeros((1, self.program.n)) if start is None else start[None])[0]
        sizes = self._changes(start)[self._sources]
        mix = np.eye(self._data.m)[self._sources] / sizes[:, None]
        task = Minimax(mix, self._limits / sizes, np.ones(len(mix)))
        self._forget()
        found, self._is_checked = self._method.solve(task, start, exact=True), True
        self._forget()
        if found is not None:
            values = self.program.values(found.x)
            least = found.multipliers @ (mix @ values - task.reference)
            doubt = found.slack + np.abs(found.residual) @ (np.abs(found.x) + np.abs(start))
            if least > _CERTAIN * doubt + self._tol * (found.multipliers @ np.abs(task.reference)):
                self._conflict = found._replace(values=values)

    def _fill(
        self,
        out: Solved,
        i: int,
        start: Floats,
        allowance: Allowance,
        work: Callable[[], tuple[Minimax, Optimum] | None],
        units: Floats | None,
    ) -> int:
        """Do the work for one row, write how it ended, and return its evaluations."""
        rows, found, status = out.rows, None, Status.STALLED
        try:
            with allowance:
                spend()
                found = work() if self._conflict is None else None
            if found is None and not self._is_checked:
                # No row pays for it, or results would show which a solver had met first.
                with Allowance(deadline=allowance.deadline):
                    self._check_constraints()
        except Overdrawn:
            self._forget()
            status = Status.STOPPED
        finally:
            rows["nfev"][i] = rows["njev"][i] = allowance.spent
        rows["nit"][i] = max(allowance.spent - 1, 0)
        if found is not None:
            factor, status = self._report(*found, rows, i), Status.CONVERGED
            residual = found[1].residual if units is None else found[1].residual * units
            certificate = -rows["theta"][i], factor * math.sqrt(residual @ residual)
            out.certificates[i : i + 1] = certificate  # descents have no room for any
        elif status == Status.STALLED and self._conflict is not None:
            status, rows["nfev"][i], rows["njev"][i], rows["nit"][i] = Status.INFEASIBLE, 1, 1, 0
            excess = self._write_point(self._conflict, rows, i)
            rows["culprit"][i] = self._sources[excess.argmax()]
        else:
            rows["x"][i] = start
        rows["status"][i] = status.value
        return allowance.spent

    def _write_point(self, answer: Optimum, rows: Rows, i: int) -> Floats:
        """Write x and its values, and return how far each constraint's is above its limit."""
        values = self.program.values(answer.x) if answer.values is None else answer.values
        excess = values[self._sources] - self._limits
        rows["x"][i], rows["fun"][i] = answer.x, values[: self.program.m]
        rows["violation"][i] = max([0.0, *excess.tolist()])
        return excess

    def _report(self, task: Minimax, answer: Optimum, rows: Rows, i: int) -> float:
        """Fill a row, and return the factor that makes its weights add up to 1."""
        count, reported = len(task.mix) - len(self._limits), self.program.constraints.reported
        weights, own = answer.multipliers[:count] @ task.mix[:count], answer.multipliers[count:]
        factor, excess = 1 / sum(weights.tolist()), self._write_point(answer, rows, i)
        rows["weights"][i] = factor * weights[: self.program.m]
        rows["theta"][i] = -factor * max(answer.slack - float(own @ excess), 0)
        if reported:
            found = factor * self._table.sense * np.concatenate([answer.row_multipliers, own])
            rows["multipliers"][i] = np.bincount(self._table.place, found, reported)
        return factor


def _clear(rows: Rows, some: int | slice) -> None:
    for key in _UNKNOWN:
        rows[key][some] = blank_value(key)
    rows["violation"][some] = np.nan


def _paired(task: Minimax, work: Callable[[], Optimum | None]) -> tuple[Minimax, Optimum] | None:
    return None if (answer := work()) is None else (task, answer)


def _extent(x: Floats) -> tuple[int, float]:
    return int(np.count_nonzero(x)), float(np.abs(x).sum())
