"""A run of scalarised solves that one solver makes in turn."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...base.status import Status, describe
from ...parallel.job import Job
from ...solver import contract
from ..points import Points

# Stands for no limit on the evaluations of a solve, or of a chain.
UNLIMITED = 2**31 - 1
# The tolerance of a solve whose certificate must be sharp, and the most that it may cost.
_PRECISE_TOL, _PRECISE_ITERATIONS = 1e-11, 200

SOLVING_NOTE = "Raised while solving for a point of the front."


class Chain(NamedTuple):
    """The arguments of ``Solver.solve_scalarised``, and whether to tighten the tolerance.

    Each solve gets at most ``most`` evaluations, and all together ``limit``.
    """

    starts: Floats
    mix: Floats
    references: Floats
    warm: bool
    precise: bool = False
    units: Floats | None = None
    most: int = UNLIMITED
    limit: int = UNLIMITED
    deadline: float = math.inf

    def part(self, rows: Any) -> Chain:
        return Chain(self.starts[rows], self.mix[rows], self.references[rows], *self[3:])


class Solved(NamedTuple):
    """Points, with the evaluations that each took and its violation of the constraints."""

    points: Points
    nfev: NDArray[Any]
    violation: Floats

    @classmethod
    def unsolved(cls, x: Floats, fun: Floats, violation: Floats) -> Solved:
        """Points that have only been evaluated."""
        blank = np.full((len(x), fun.shape[1] + 2), np.nan)
        status = np.full(len(x), Status.MAX_ITER.value, np.int8)
        points = Points(x, fun, blank[:, 2:], blank[:, :2], status)
        return cls(points, np.ones(len(x), np.int32), violation)

    def usable(self) -> Points:
        """The points that are finite and feasible, converged or not."""
        points = self.points
        if not np.count_nonzero(points.status):
            return points
        fit = (self.violation == 0) & np.isfinite(points.fun).all(axis=1)
        return points[(points.status == 0) | fit & (points.status != Status.QP_FAILED.value)]


def why(status: int) -> str:
    """Why a solve ended. A front has no callback, so only its limits stop one."""
    return "a solve used up its evaluations" if status == Status.STOPPED else describe(status)


def solve_chain(job: Job, chain: Chain, rescued: list[Solved] | None = None) -> Solved:
    """Solve a chain, in whichever process holds the job.

    After an exception, the rows that had ended are added to ``rescued``.
    """
    if chain.precise:
        tol = min(_PRECISE_TOL, job.options.tol)
        options = replace(job.options, tol=tol, max_iter=_PRECISE_ITERATIONS)
        return solve_chain(Job(job.program, options), chain._replace(precise=False))
    out, follows = (
        contract.Solved.blank(len(chain.starts), job.program),
        np.isnan(chain.starts[:, 0]),
    )
    batch = contract.Batch(*chain[:4], follows if follows.any() else None, chain.units)
    try:
        job.solver.solve(batch, contract.Limits(chain.limit, chain.most, chain.deadline), out)
    except BaseException as error:
        if isinstance(error, Exception):
            with suppress(AttributeError):  # an exception may be frozen
                error.add_note(SOLVING_NOTE)
        if rescued is not None:
            rows = {key: array[out.done] for key, array in out.rows.items()}
            solved = _solved(rows, out.certificates[out.done])
            rescued.append(solved._replace(nfev=out.rows["nfev"]))
        raise
    return _solved(out.rows, out.certificates)


def _solved(rows: dict[str, NDArray[Any]], certificate: Floats) -> Solved:
    points = Points(rows["x"], rows["fun"], rows["weights"], certificate, rows["status"])
    return Solved(points, rows["nfev"], rows["violation"])
