"""The interior-point method behind the solvers' contract."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...base.status import Status
from ...model.program import Program
from ...model.region import inner_point
from ..contract import NO_LIMITS, Batch, Limits, Observer, Solved, Solver, Traits
from .barrier.functions import Exhausted
from .barrier.method import BarrierMethod
from .called import NewEntries
from .continuation import Trail, task_vector
from .layout import KktLayout
from .projection import Projection
from .report import Reporter
from .smoothing import Smoothed

_MOST_ITERATIONS = 1000
# A chain's first row has no multipliers to start from, and costs as much as five of the others.
_CHAIN = 50
# The duality gap of a sum or a descent, as a share of ``tol``. Ends must be sharper than the rest.
_SHARP = 1e-2
# The gap of a predicted point, as a share of its errors: at first, and if that fails.
_BOLD, _CAUTIOUS = 0.1, 1.0
# A start is beside a solution within this many times the way that led to that.
_BESIDE = 3


class SparseSolver(Solver):
    def __init__(self, program: Program, options: Options, smoothed: Smoothed) -> None:
        self.program, self._options, self._smoothed = program, options, smoothed
        self._trail, self._projection = Trail(), Projection(program.region)

    @property
    def traits(self) -> Traits:
        name, convex = "sparse interior point", self.program.convex is True
        return Traits(name, costly=True, chain=_CHAIN, prefers_sums=convex, predicts=True)

    @cached_property
    def _report(self) -> Reporter:
        tol, most = self._options.tol, self._options.max_iter
        most = _MOST_ITERATIONS if most is None else most
        layout, convex = KktLayout(self._smoothed.program), self.program.convex is True
        return Reporter(self.program, self._smoothed, BarrierMethod(layout, convex, tol, most))

    def default_start(self) -> Floats:
        """The method moves it inside, and finds its own way to the constraints."""
        lower, upper = self.program.lower, self.program.upper
        if self.program.convex:
            return np.clip(0.0, lower, upper)
        return np.where((lower < 0) & (upper > 0), 0.0, inner_point(self.program.region))

    def project(self, points: Floats) -> Floats:
        return np.array([*map(self._projection.nearest, points)]).reshape(points.shape)

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        sizes, trail, rows = batch.mix.max(axis=(0, 1), initial=1e-300), self._trail, out.rows
        tol, left = self._options.tol, limits.evaluations
        # A warm batch of a front is in shares of its ranges, and so is any minimax.
        gaps = tol * _SHARP, tol * _SHARP if batch.warm else math.inf
        gaps = (tol, tol) if batch.mix.shape[1] > 1 else gaps
        for i, (mix, references) in enumerate(zip(batch.mix, batch.references, strict=True)):
            follows = i and batch.follows is not None and batch.follows[i]
            start = rows["x"][i - 1] if follows and trail else batch.starts[i]
            if not (i and batch.warm and (follows or self._is_beside(batch.starts, rows["x"], i))):
                trail.clear()
            task = task_vector(mix, references, sizes)
            work = partial(self._solve_row, (mix, references, *gaps), task, start, batch.warm)
            left -= self._run(work, start, limits._replace(evaluations=left), out, i, batch.units)
            if rows["status"][i]:
                trail.clear()
            else:
                trail.add(task, self._report.method.point.state)

    def _is_beside(self, starts: Floats, found: Floats, i: int) -> bool:
        """Whether row i starts in the basin of the solution before it, as far as can be told."""
        if self.program.convex:
            return True
        travelled, apart = np.linalg.norm(starts[i - 1 : i + 1] - found[i - 1], axis=1)
        return bool(apart <= _BESIDE * travelled)

    def _solve_row(
        self, asked: tuple[Any, ...], task: Floats, start: Floats, warm: bool, method: BarrierMethod
    ) -> int:
        method.set_task(*asked)
        if trail := self._trail:
            trail.predict(task, method.point.state)
            if method.solve_predicted(_BOLD, True) == Status.CONVERGED:
                return Status.CONVERGED
            method.point.state[:] = trail.last
            if method.solve_predicted(_CAUTIOUS, False) == Status.CONVERGED:
                return Status.CONVERGED
        return method.solve_from(self._smoothed.afresh(start), warm and not trail)

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        left = limits.evaluations
        for i, start in enumerate(starts):
            if i and time.time() > limits.pause:
                break
            work = partial(self._descend_from, start)
            left -= self._run(work, start, limits._replace(evaluations=left), out, i)

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        out = Solved.blank(1, self.program)
        self._run(partial(self._descend_from, x0, observer=observer), x0, NO_LIMITS, out, 0)
        return out.ending(0)

    def _descend_from(
        self, start: Floats, method: BarrierMethod, observer: Observer | None = None
    ) -> int:
        """Lower every objective by the same share of its slope, as far as is possible."""
        point, m = self._smoothed.afresh(start), self.program.m
        gaps = _SHARP * self._options.tol, math.inf
        method.observer = observer and self._report.watcher(observer, start)
        method.set_task(np.eye(1, m), np.zeros(1), *gaps)
        if m > 1:
            values, slopes = method.survey(point, False)
            if not np.isfinite([*values, *slopes]).all():  # as a logarithm is on its bound
                values, slopes = method.survey(point, True)
            if np.isfinite([*values, *slopes]).all():
                sizes = np.where(np.greater(slopes, 0), slopes, np.abs(values) + (values == 0))
                method.set_task(np.diag(1 / sizes), values / sizes, *gaps)
        return method.solve_from(point, False)

    def _run(
        self,
        work: Callable[[BarrierMethod], int],
        start: Floats,
        limits: Limits,
        out: Solved,
        i: int,
        units: Floats | None = None,
    ) -> int:
        """Do one row's work within the limits, write the row, and return its evaluations."""
        rows, status = out.rows, None
        rows["nfev"][i] = rows["njev"][i] = rows["nit"][i] = 0
        while status is None:
            method, functions = self._report.method, self._report.method.functions
            functions.allow(min(limits.evaluations, limits.each) - rows["nfev"][i], limits.deadline)
            try:
                status = work(method)
            except Exhausted:
                status = Status.STOPPED
            except NewEntries:
                del self._report
                self._trail.clear()
            finally:
                method.observer = None
                rows["nfev"][i] += functions.evaluations
                rows["njev"][i] += functions.jacobians
                rows["nit"][i] += method.iterations
        self._report.write(status, start, out, i, units)
        return int(rows["nfev"][i])
