"""One scalarised problem, solved within the bounds of each node of a search."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.balancing import without_fixed
from ...base.options import Options
from ...base.records import Floats, Region
from ...base.status import Status
from ...model.program import Program
from ...qp.projection import check_feasible
from ..conic.choice import solver_within
from ..contract import Batch, Limits, Solved

# A node is given up after so many iterations.
_MOST_ITERATIONS = 500
# It is first solved to this tolerance, so that a small weight still breaks ties.
_TIGHT = 1e-10


class Halt(Exception):
    """The time or the evaluations have run out."""


class Relaxation(NamedTuple):
    """A node's solution. ``bound`` is −∞ unless the solve converged, or ∞ if it is infeasible."""

    status: int
    bound: float
    x: Floats
    value: float = math.inf
    weights: Floats = np.empty(0)
    multipliers: Floats = np.empty(0)
    # By how much the worst nonlinear constraint is broken, and which that is.
    breach: tuple[float, int] = (math.inf, -1)


class Relaxations:
    """Attributes:
    program: The continuous one, with any caps as limits.
    """

    def __init__(
        self,
        program: Program,
        options: Options,
        mix: Floats,
        references: Floats,
        evaluations: int,
        deadline: float,
    ) -> None:
        self.program, self._options = program, [replace(options, max_iter=_MOST_ITERATIONS)]
        if options.tol > _TIGHT and not program.traits.differenced:
            self._options.insert(0, replace(self._options[0], tol=_TIGHT))
        self._mix, self._references = mix, references
        self._most, self._deadline = evaluations, deadline
        self.solves = self.evaluations = 0

    def solve(self, lower: Floats, upper: Floats, start: Floats) -> Relaxation:
        self.solves += 1
        for options in self._options:
            found = self._attempt(lower, upper, start, options)
            if found.status not in (Status.STALLED, Status.MAX_ITER, Status.QP_FAILED):
                break
        return found

    def _attempt(self, lower: Floats, upper: Floats, start: Floats, options: Options) -> Relaxation:
        if self.evaluations >= self._most or time.time() >= self._deadline:
            raise Halt
        program, start = self.program, start.clip(lower, upper)
        region = program.region._replace(lower=lower, upper=upper)
        infeasible = Relaxation(Status.INFEASIBLE, math.inf, start)
        if (lower > upper).any():
            return infeasible
        try:
            solver = solver_within(program, options, region)
        except ValueError:
            if _is_feasible(region):
                raise
            return infeasible
        out = Solved.blank(1, program)
        batch = Batch(start[None], self._mix[None], self._references[None])
        solver.solve(batch, Limits(self._most - self.evaluations, deadline=self._deadline), out)
        row = {key: array[0] for key, array in out.rows.items()}
        self.evaluations += int(row["nfev"])
        if (status := int(row["status"])) == Status.STOPPED:
            raise Halt
        if status == Status.INFEASIBLE:
            return infeasible._replace(x=row["x"], breach=(row["violation"], row["culprit"]))
        if status and not _is_feasible(region):
            return infeasible
        if status:
            return Relaxation(status, -math.inf, row["x"])
        value = float((self._mix @ row["fun"] - self._references).max())
        # The certificate is for weights that add up to 1.
        slack = np.nan_to_num(out.certificates[0, 0]) * self._mix.sum(axis=1).max()
        return Relaxation(0, value - slack, row["x"], value, row["weights"], row["multipliers"])


def _is_feasible(region: Region) -> bool:
    try:
        check_feasible(without_fixed(region))
    except ValueError:
        return False
    return True
