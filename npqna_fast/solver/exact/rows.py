"""What the solvers that prove their answers share: their limits, their rows and their descents."""

from __future__ import annotations

import time
from functools import cached_property
from typing import Any

import numpy as np

from ...base.balancing import without_fixed
from ...base.options import Options
from ...base.records import Floats
from ...base.status import Status
from ...model.linear.cardinality import excess_of
from ...model.linear.conflicts import conflict_in
from ...model.program import Program
from ...model.rounding import Rounding, row_violations
from ...qp.projection import Projector
from ..contract import Batch, Limits, Solved, Solver

# The batch, the weights, the multipliers if any, and a bound on the scalarised value if there is
# a gap.
Proof = tuple[Batch, Floats, Floats | None, float | None]


class ExactSolver(Solver):
    """A subclass solves one row at a time."""

    def __init__(self, program: Program, options: Options) -> None:
        self.program, self._options = program, options

    def _solve_row(
        self, batch: Batch, row: int, start: Floats, deadline: float, limits: Limits, out: Solved
    ) -> None:
        """Solve a row, with at most ``limits.each`` evaluations, and pass it to ``_write``."""
        raise NotImplementedError

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        left = limits.evaluations
        for row, start in enumerate(batch.starts):
            if batch.follows is not None and batch.follows[row]:
                start = out.rows["x"][row - 1]
            allowed, now = min(left, limits.each), time.time()
            if allowed < 1 or now >= limits.deadline:
                self._write(out, row, Status.STOPPED, start)
                continue
            deadline = min(limits.deadline, now + limits.seconds)
            self._solve_row(batch, row, start, deadline, limits._replace(each=allowed), out)
            left -= int(out.rows["nfev"][row])

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        """Lower all objectives by the same share of their sizes, and then any that still can be."""
        program, m, left = self.program, self.program.m, limits.evaluations
        for row in range(len(starts)):
            start, part = (
                starts[row : row + 1].clip(program.lower, program.upper),
                out.part(slice(row, row + 1)),
            )
            level = np.nan_to_num(program.values(start, m), posinf=0, neginf=0)
            mix = np.diag(1 / np.where(level[0] != 0, np.abs(level[0]), 1))[None]
            first, second = Solved.blank(1, program), Solved.blank(1, program)
            self.solve(Batch(start, mix, level @ mix[0]), limits._replace(evaluations=left), first)
            if m > 1 and not first.rows["status"][0]:
                x, fun, spent = (first.rows[key] for key in ("x", "fun", "nfev"))
                batch = Batch(x, mix.sum(axis=1, keepdims=True), np.zeros((1, 1)), caps=fun)
                self.solve(batch, limits._replace(evaluations=left - int(spent[0])), second)
            spent = first.rows["nfev"] + second.rows["nfev"]
            best = first if second.rows["status"][0] else second
            best.rows["nfev"][:], left = spent, left - int(spent[0])
            part.fill(best)
            if time.time() > limits.pause:
                return

    def project(self, points: Floats) -> Floats:
        try:
            return np.asarray(self._projection(points))
        except ValueError as error:
            raise ValueError(conflict_in(self.program) or str(error)) from None

    @cached_property
    def _projection(self) -> Any:
        discrete, region = self.program.discrete, self.program.region
        if discrete is not None:
            return Rounding(discrete, region)
        return Projector(without_fixed(region)).project_all

    def _write(
        self,
        out: Solved,
        row: int,
        status: Status,
        x: Floats,
        proof: Proof | None = None,
        steps: int = 0,
        evaluations: int = 0,
    ) -> None:
        """Without a proof there is no point, and x is only where the row began."""
        program, rows = self.program, out.rows
        rows["x"][row], rows["nit"][row] = x, min(steps, np.iinfo(np.int32).max)
        rows["nfev"][row] = max(evaluations, proof is not None)
        if proof is None and rows["culprit"][row] < 0:
            broken = row_violations(program.region, x[None]).max(initial=0.0)
            if program.cardinality is not None:
                broken = broken or excess_of(program.cardinality, x[None])[0]
            rows["violation"][row] = broken
        elif proof is not None:
            batch, weights, multipliers, bound = proof
            rows["fun"][row] = fun = program.values(x, program.m)
            value = (batch.mix[row] @ fun - batch.references[row]).max()
            total, gap = weights.sum(), 0.0 if bound is None else max(value - bound, 0.0)
            rows["weights"][row], rows["violation"][row] = weights / total, 0.0
            if multipliers is not None:
                rows["multipliers"][row] = multipliers / total + 0.0
            # The gap is in the units of the mixes, each scaled to add up to at most 1.
            rows["theta"][row] = 0.0 - (slack := gap / batch.mix[row].sum(axis=1).max())
            out.certificates[row] = slack, 0.0
        rows["status"][row] = status.value
