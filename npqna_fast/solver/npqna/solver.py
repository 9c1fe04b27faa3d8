"""Algorithm 1 behind the solver contract."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ...base.options import Options
from ...base.records import Floats, Region
from ...base.status import Status
from ...model.program import Program
from ..contract import UNLIMITED, Batch, Limits, Observer, Solved, Solver, Traits
from . import driver


class Npqna(Solver):
    """``region`` may narrow the program's bounds."""

    def __init__(self, program: Program, options: Options, region: Region | None = None) -> None:
        self.program, self._name = program, options.method.upper()
        self.driver = driver.Solver(program.model(region), options)

    @property
    def traits(self) -> Traits:
        return Traits(self._name)

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        starts, mix, references, warm, follows, units, _ = batch
        if follows is not None:
            starts = starts.copy()
            starts[follows, 0] = np.nan
        self.driver.start_meter(limits.evaluations, limits.deadline)
        try:
            out.certificates[:] = self.driver.solve_scalarised(
                starts, mix, references, out.rows, warm, units, limits.each
            )
        except BaseException:
            nfev, row = out.rows["nfev"], np.count_nonzero(out.done)
            nfev[row : row + 1] = self.driver.stop_meter() - nfev[:row].sum()
            raise
        finally:
            self.driver.stop_meter()

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        if limits[:3] == (UNLIMITED, UNLIMITED, math.inf):
            self.driver.run(starts, out.rows, limits.pause - time.time())
            return
        left = limits.evaluations
        for i in range(len(starts)):
            allowed, rows = min(left, limits.each), out.part(slice(i, i + 1)).rows
            self.driver.start_meter(allowed, limits.deadline)
            try:
                self.driver.run(starts[i : i + 1], rows)
            finally:
                rows["nfev"][0] = spent = self.driver.stop_meter()
            left -= spent
            if rows["status"][0] and (spent >= allowed or time.time() > limits.deadline):
                rows["status"][0] = Status.STOPPED.value
            if time.time() > limits.pause:
                return

    def project(self, points: Floats) -> Floats:
        return self.driver.project(points)

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        return self.driver.solve(x0, observer)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        self.driver.start_meter(limits.evaluations, limits.deadline)
        try:
            return self.driver.units_at(x), self.driver.stop_meter()
        finally:
            self.driver.stop_meter()
