"""Turns where the interior-point method ended into a row of results."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...model.program import Program
from ..contract import Observer, Solved
from .barrier.method import BarrierMethod
from .smoothing import Smoothed

_MOST_CULPRIT = np.iinfo(np.int16).max


class Reporter:
    def __init__(self, program: Program, smoothed: Smoothed, method: BarrierMethod) -> None:
        self._program, self._smoothed, self.method = program, smoothed, method
        smooth, constraints, m = smoothed.program, program.constraints, program.m
        self._capped = np.flatnonzero(smooth.caps < np.inf)
        self._mixed, self._nonlinear = m + len(self._capped), len(program.rows) - m
        self._y, self._values = method.point.multipliers, method.point.evaluated
        self._lower = np.append(np.full(m, -np.inf), smooth.row_lower)
        self._upper = np.append(smooth.caps, smooth.row_upper)

        # A constraint reports the part of its row's multiplier that has the sign of its side.
        columns = constraints.columns()
        source, sign, _, equality, place, sense = (own[columns[4] >= 0] for own in columns)
        count = len(program.region.row_lower)
        places, senses = constraints.linear or (np.arange(count), np.ones(count))
        self._rows = self._mixed + np.append(self._nonlinear + np.arange(count), source - m)
        self._rows, self._places = (
            a.astype(np.intp) for a in (self._rows, np.append(places, place))
        )
        self._signs, self._senses = np.append(np.ones(count), sign), np.append(senses, sense)
        self._floors = np.append(np.full(count, -np.inf), np.where(equality, -np.inf, 0))

    def write(self, status: int, start: Floats, out: Solved, i: int, units: Floats | None) -> None:
        program, point, rows = self._program, self.method.point, out.rows
        if status == Status.STOPPED and not (rows["nfev"][i] and math.isfinite(self._values[0])):
            rows["x"][i], rows["status"][i] = start, status
            return
        rows["x"][i] = point.state[: program.n]
        x, values = rows["x"][i], self._functions(rows["x"][i])
        weights, factor = self._weights()
        rows["fun"][i], rows["weights"][i] = values[: program.m], weights
        rows["theta"][i] = -factor * point.gap
        if status:  # it may not meet the linear constraints either
            linear = self._values[program.m + self._mixed + self._nonlinear :]
            unmet = linear[: len(program.region.row_lower) * (point.excess > 1)]
            values = np.append(values, unmet)
        count = len(values)
        over = np.maximum(values - self._upper[:count], self._lower[:count] - values)
        rows["violation"][i] = over.max(initial=0)
        if reported := program.constraints.reported:
            found = np.maximum(self._signs * self._y.take(self._rows), self._floors)
            rows["multipliers"][i] = factor * np.bincount(
                self._places, self._senses * found, reported
            )
        if status in (Status.INFEASIBLE, Status.NOT_FINITE):
            row = int(np.argmax(over if status == Status.INFEASIBLE else ~np.isfinite(values)))
            known = status == Status.INFEASIBLE or not math.isfinite(values[row])
            rows["culprit"][i] = (
                row if known and row < min(len(program.rows), _MOST_CULPRIT) else -1
            )
        elif not status and program.convex:
            out.certificates[i] = self._certificate(x, rows["fun"][i], weights, factor, units)
        rows["status"][i] = status

    def watcher(self, observer: Observer, x0: Floats) -> Callable[[], bool]:
        """Return what the method should call after each step."""
        method, before = self.method, x0.clip(self._program.lower, self._program.upper)

        def watch() -> bool:
            nonlocal before
            x, length = method.point.state[: len(x0)].copy(), method.search.length or 1.0
            fun, (weights, factor) = self._functions(x)[: self._program.m], self._weights()
            counts = method.iterations, method.functions.evaluations
            direction, before = (x - before) / length, x.copy()
            theta = -factor * method.point.gap
            return observer(x, fun, *counts, theta, weights, direction, length, fun.copy())

        return watch

    def _functions(self, x: Floats) -> Floats:
        """Return the objectives and the nonlinear constraints' functions."""
        if not self._smoothed.is_exact:
            return self._program.values(x)
        m, first = self._program.m, self._program.m + self._mixed
        return np.concatenate([self._values[:m], self._values[first : first + self._nonlinear]])

    def _weights(self) -> tuple[Floats, float]:
        """Return the objectives' weights, and the factor that has made them add up to 1."""
        mix = self.method.functions.task
        weights = mix[0] if len(mix) == 1 else np.abs(self._y[: len(mix)]) @ mix
        factor = 1 / weights.sum()
        return factor * weights, float(factor)

    def _certificate(
        self, x: Floats, fun: Floats, weights: Floats, factor: float, units: Floats | None
    ) -> tuple[float, float]:
        """The Lagrangian is convex, and no more than the weighted objectives at a feasible point.

        Its tangent plane is thus a bound. The slope in a new variable counts by how fast that
        variable moves with x.
        """
        point, smoothed, n = self.method.point, self._smoothed, len(x)
        slopes = point.residual[:n] if units is None else point.residual[:n] * units
        slack, residual = factor * point.lasting_gap(), math.sqrt(slopes @ slopes)
        if not smoothed.is_exact:
            others, best = np.abs(point.residual[n:-1]), smoothed.point(x)[n:]
            slack += float(weights @ (fun - self._values[: len(fun)]))
            slack += factor * (others @ np.abs(point.state[n : n + len(best)] - best))
            residual += (others @ smoothed.steepness) * (1 if units is None else units.max())
        return max(slack, 0.0), factor * residual
