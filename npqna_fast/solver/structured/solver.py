"""Chooses a method for a problem's structure, and offers it under the interface of ``Solver``."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...base.result_arrays import Rows
from ...base.status import Status
from ...model.compiled import ConstraintTable
from ...model.program import Program
from ...qp.projection import Projector
from ..contract import UNLIMITED, Batch, Limits, Observer, Solved, Solver, Traits
from ..npqna.solver import Npqna
from .form import Answer, Form, Task, row_lengths
from .interior.centring import Centred, fit_rows
from .interior.pricing import Pricing
from .interior.screening import Screening
from .newton.method import Newton
from .newton.quadratic import MOST_WORKING
from .newton.separable import Separable

Method = Newton | Screening | Pricing | Centred

# Newton's matrices may be dense up to this many variables.
_DENSE_ORDER = 1500
# They are sparse from the first number of variables, if the products that fill them are at most
# this many for each variable, with at most so many equalities.
_SPARSE_ORDER, _SPARSE_PRODUCTS, _SPARSE_EQUALITIES = 300, 200, 30
# Variables need units of their own when their columns' norms are this uneven.
_UNEVEN = 1e3
# The methods cannot stop midway. Algorithm 1 can, so it gets the last so many evaluations.
_LAST_EVALUATIONS = 200
# A normalised objective that falls by this share of ``tol`` was already least, if that is
# also less than the second share of what the sum before it loses.
_NO_GAIN, _DRIFT = 1e-3, 0.1
_ROUNDING = 1e-13
# A solve that exceeds a limit by this share of it is repeated with a margin, up to so often.
_FEASIBLE, _TIGHTENINGS = 3e-9, 3


def _newton(form: Form, tol: float) -> Newton | None:
    separable = Separable(form)
    if not (separable.fits and (form.losses or form.squares)):
        return None
    return Newton(form, separable, tol)


def _fits_in_a_working_set(form: Form) -> bool:
    if form.n <= MOST_WORKING:
        return True
    # A penalty leaves about as many variables free as the losses have rows. Ridges free more, but
    # beside one dense loss they need no Hessian.
    matrices = [loss.A for loss in form.losses if not loss.is_ridge]
    rank = sum(A.shape[0] for A in matrices) + form.n * sum(not q.is_ridge for q in form.squares)
    if rank > MOST_WORKING:
        return False
    if len(matrices) < len(form.curved):
        return len(matrices) == 1 and isinstance(matrices[0], np.ndarray)
    return bool(form.kinks or form.groups)


def _is_sparse(form: Form) -> bool:
    region = form.region
    equal = region.row_lower == region.row_upper
    if form.n < _SPARSE_ORDER or any(hinges.tail for hinges in form.hinges):
        return False
    if equal.sum() + (region.lower == region.upper).sum() > _SPARSE_EQUALITIES:
        return False
    products = sum(row_lengths(square.Q).sum() for square in form.squares)
    for A in (region.rows[~equal], *(h.A for h in form.hinges), *(loss.A for loss in form.losses)):
        products += (row_lengths(A) ** 2).sum()
    return products <= _SPARSE_PRODUCTS * form.n


class StructuredSolver(Solver):
    """A ``Solver`` that leaves to Algorithm 1 only what its method cannot solve."""

    def __init__(self, program: Program, options: Options) -> None:
        self.program, self._options, self._constraints = program, options, program.constraints
        self.n, self.m, self.p = program.n, program.m, self._constraints.reported
        self._form = Form(program.rows, program.region)
        entries = self._constraints.entries
        self._fixed = np.zeros((len(entries), self._form.m))  # the constraints' part of a task
        for k, entry in enumerate(entries):
            self._fixed[k, entry.source] = entry.sign
        self._limits = np.array([entry.sign * entry.limit for entry in entries])

    @cached_property
    def _method(self) -> Method | None:
        if not (self._form.complete and (self._fixed >= 0).all() and self.program.convex):
            return None
        if any(entry.equality for entry in self._constraints.entries):
            return None
        if (newton := _newton(self._form, self._options.tol)) is not None:
            return newton if _fits_in_a_working_set(self._form) else None
        if not self._form.groups and _is_sparse(self._form):
            return self._interior_point(dense=False)
        return self._interior

    @cached_property
    def _interior(self) -> Method | None:
        if self._form.groups or self.n > _DENSE_ORDER:
            return None
        return self._interior_point(dense=True)

    def _interior_point(self, *, dense: bool) -> Method:
        form, tol = self._form, self._options.tol
        if self._fit is not None and self._fit[1]:
            return Centred(form, self._fit[0], tol, dense=dense)
        return (
            Pricing(form, tol)
            if dense and Pricing.suits(form)
            else Screening(form, tol, dense=dense)
        )

    @cached_property
    def _fit(self) -> tuple[Floats, bool] | None:
        return fit_rows(self._form)

    def default_start(self) -> Floats | None:
        """A point among the data, unless 0 will do. An interior point's accuracy depends on it."""
        if self._method is None or isinstance(self._method, Newton) or self._fit is None:
            return None
        (point, far), (lower, upper) = self._fit, self._form.region[:2]
        return point.clip(lower, upper) if far or (lower >= 0).any() or (upper <= 0).any() else None

    @cached_property
    def _general(self) -> Npqna:
        return Npqna(self.program, self._options)

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self.program.region)

    @property
    def traits(self) -> Traits:
        assert self._method is not None
        newton = isinstance(self._method, Newton)
        # Each change of the weights then takes several new Hessians.
        curved = not all(loss.constant for loss in self._form.losses)
        name = "proximal Newton" if newton else "dense interior point"
        return Traits(name, True, self._method.chain, curved and newton)

    def suits(self, descents: bool) -> bool:
        """Descents are left to Algorithm 1 if it knows every kink."""
        form = self._form
        inexact = bool(form.groups) or any(hinges.tail for hinges in form.hinges)
        return (inexact or not descents) and self._method is not None

    def project(self, points: Floats) -> Floats:
        return self._projector.project_all(points)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        return self._units(x), 0

    def _units(self, x0: Floats) -> Floats | None:
        norms = np.sqrt(self._form.diagonals)
        for hinges in self._form.hinges:
            norms[hinges.owner] += hinges.norms
        norms = norms[norms.any(axis=1)]
        norms = (norms / norms.max(axis=1, keepdims=True)).max(axis=0, initial=0)
        if not norms.any() or _UNEVEN * norms[norms > 0].min() > 1:
            return None
        units = 1 / np.where(norms > 0, norms, 1)
        return units * (np.abs(x0 / units).max() or 1)

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        method, rows = self._method, out.rows
        starts, mix, references, warm, follows, units, _ = batch
        assert method is not None
        order = range(len(starts))
        follows = np.zeros(len(starts), bool) if follows is None else follows
        if len(starts) and not follows.any() and _extent(starts[-1]) < _extent(starts[0]):
            order = order[::-1]  # a working set grows more cheaply than it shrinks
        spent, asked_at = 0, time.time()
        for i in order:
            if 2 * (now := time.time()) - asked_at > limits.deadline or spent >= limits.evaluations:
                break
            if not warm or i == order[0]:
                method.forget()
            start, asked_at = rows["x"][i - 1] if follows[i] else starts[i], now
            task, left = self._task(mix[i], references[i]), limits.evaluations - spent
            answer = None
            if min(left, limits.each) > _LAST_EVALUATIONS:
                answer = self._solve(method, task, start, exact=False)
            if answer is None:
                one = slice(i, i + 1)
                alone = Batch(start[None].copy(), mix[one], references[one], units=units)
                out.fallbacks[self._general.traits.name] += 1
                self._general.solve(alone, limits._replace(evaluations=left), out.part(one))
                spent += int(rows["nfev"][i])
                continue
            spent += answer.iterations + 1
            if answer.values is None and len(mix[i]) == 1:
                answer = self._or_start(task, answer, start, mix[i - 1, 0] if follows[i] else None)
            factor = self._report(task, answer, rows, i)
            residual = answer.residual if units is None else answer.residual * units
            out.certificates[i] = -rows["theta"][i], factor * math.sqrt(residual @ residual)
        method.forget()
        rows["status"][~out.done] = Status.STOPPED.value

    def _solve(self, method: Method, task: Task, start: Floats, *, exact: bool) -> Answer | None:
        answer = method.solve(task, start, exact=exact)
        # No weighted sum singles out a point on a flat part of the front.
        if answer is None and isinstance(method, Newton) and self._interior is not None:
            method = self._interior
            answer = method.solve(task, start, exact=exact)
        if answer is None or isinstance(method, Newton) or not len(self._fixed):
            return answer
        return self._within_limits(method, task, answer)

    def _within_limits(self, method: Method, task: Task, answer: Answer) -> Answer:
        """An interior point's step onto its bounds may break a constraint. Then aim inside it."""
        margins = np.zeros(len(task.reference))
        for _ in range(_TIGHTENINGS):
            excess = self._fixed @ self.program.values(answer.x, self._form.m) - self._limits
            if (excess <= _FEASIBLE * np.abs(self._limits)).all():
                break
            margins[-len(excess) :] += 2 * excess.clip(min=0)
            tighter = task._replace(reference=task.reference - margins)
            if (again := method.solve(tighter, answer.x, exact=True)) is None:
                break
            answer = again._replace(iterations=answer.iterations + again.iterations)
        return answer

    def _or_start(self, task: Task, answer: Answer, start: Floats, before: Floats | None) -> Answer:
        """Keep a start that already minimises a sum, and that minimised the one ``before``.

        An interior point drifts to the middle of a set of minimisers, where it may be dominated.
        """
        values, first = self.program.values(np.array([answer.x, start]), self._form.m)
        gain, allowed = float(task.mix[0] @ (first - values)), answer.slack
        if before is not None and not task.mix[0, : self.m].all():
            loss = float(before @ (values - first)[: self.m])
            allowed = max(min(_NO_GAIN * self._options.tol, _DRIFT * loss), allowed)
        if (
            gain <= allowed
            and (self._fixed @ first <= np.maximum(self._limits, self._fixed @ values)).all()
        ):
            moved = np.abs(self.project(start[None])[0] - start)
            if (moved <= _ROUNDING * np.abs(start)).all():
                return answer._replace(x=start, values=first, slack=answer.slack + max(gain, 0))
        return answer._replace(values=values)

    def _task(self, mix: Floats, reference: Floats) -> Task:
        count, extra = len(mix), len(self._fixed)
        whole = np.zeros((count + extra, self._form.m))
        whole[:count, : self.m], whole[count:] = mix, self._fixed
        shared = np.zeros(count + extra)
        shared[:count] = 1
        return Task(whole, np.concatenate([reference, self._limits]), shared)

    def _report(self, task: Task, answer: Answer, rows: Rows, i: int) -> float:
        """Fill a row, and return the factor that makes its weights add up to 1."""
        count, values = len(task.mix) - len(self._fixed), answer.values
        weights, own = answer.multipliers[:count] @ task.mix[:count], answer.multipliers[count:]
        factor = 1 / float(weights.sum())
        if values is None:
            values = self.program.values(answer.x, self._form.m)
        excess = self._fixed @ values - self._limits
        rows["x"][i], rows["fun"][i] = answer.x, values[: self.m]
        rows["weights"][i] = factor * weights[: self.m]
        rows["theta"][i] = -factor * max(answer.slack - own @ excess, 0)
        rows["violation"][i], rows["status"][i], rows["culprit"][i] = excess.max(initial=0), 0, -1
        if self.p:
            table = self._table
            found = factor * table.sense * np.append(answer.row_multipliers, own)
            rows["multipliers"][i] = np.bincount(table.place, found, self.p)
        rows["nit"][i], rows["qp_active_set"][i], rows["qp_osqp"][i] = answer.iterations, 0, 0
        rows["nfev"][i] = rows["njev"][i] = answer.iterations + 1
        return factor

    @cached_property
    def _table(self) -> ConstraintTable:
        return self._constraints.table(self.m, self.n, len(self.program.region.row_lower))

    def _descend(self, x0: Floats, rows: Rows, i: int) -> bool:
        """Lower every objective by the same share of its slope, as far as is possible."""
        start, method = self.project(x0[None])[0], self._method
        values = self.program.values(start, self.m)
        if method is None or not np.isfinite(values).all():
            return False
        # An objective's changes over scattered steps of the size of x stand for its slope.
        steps = np.cos(np.outer(np.arange(1, 5), np.arange(1, self.n + 1) ** 2))
        units = self._units(start)
        steps *= np.abs(start) + ((np.abs(start).mean() or 1) if units is None else units)
        sizes = np.abs(self.program.values(start + steps, self.m) - values).mean(axis=0)
        sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)
        task = self._task(np.diag(1 / sizes), values / sizes)
        method.forget()
        answer = self._solve(method, task, start, exact=True)
        method.forget()
        if answer is not None:
            self._report(task, answer, rows, i)
        return answer is not None

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        for i, start in enumerate(starts):
            left = min(limits.evaluations - int(out.rows["nfev"][:i].sum()), limits.each)
            left = left if limits.evaluations < UNLIMITED else limits.each
            if left <= _LAST_EVALUATIONS or not self._descend(start, out.rows, i):
                one = slice(i, i + 1)
                self._general.descend(starts[one], limits._replace(evaluations=left), out.part(one))
            if time.time() > limits.pause:
                break

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        return self._general.minimize(x0, observer) if observer else super().minimize(x0, None)


def _extent(x: Floats) -> tuple[int, float]:
    return int(np.count_nonzero(x)), float(np.abs(x).sum())
