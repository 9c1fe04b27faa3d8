"""One solve: ``minimize``, its result, and the solvers that a problem keeps for reuse."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._kernels.model import Floats
from ._kernels.options import Options, parse_options
from ._kernels.solver import Solver
from ._kernels.status import Status, describe
from .problem import Problem
from .terms import arrays

# A problem keeps its idle solver up to this m·n. Beyond it, building costs little beside solving.
KEPT_SIZE = 2000

_STATUSES = tuple(Status)
_MESSAGES = tuple(describe(status) for status in Status)


@dataclass(slots=True, eq=False)
class Result:
    """Where one start ended.

    Attributes:
        x: The last accepted point.
        fun: The objectives there.
        success: Whether x is Pareto critical, to the tolerance.
        status: Why the run ended; ``message`` says it in words.
        nit: Steps taken.
        nfev: Points at which the objectives were evaluated, finite differences included.
        njev: Evaluations of their gradients.
        theta: The last subproblem's value, at most 0, in the units of ``weights @ fun``.
        weights: The multipliers λ, for the user's units. They add up to 1.
        qp_counts: How many QPs ``"active-set"`` and ``"osqp"`` each solved.
    """

    x: Floats
    fun: Floats
    success: bool
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    theta: float
    weights: Floats
    qp_counts: dict[str, int]


@dataclass(slots=True, eq=False)
class State:
    """What a callback sees after each step. The arrays are its own.

    Attributes:
        x: The new point, which is the last one plus ``alpha * direction``.
        fun: The objectives there.
        nit: Steps taken so far.
        nfev: Evaluations so far.
        theta: The value of the subproblem that gave the step; ``weights`` are its multipliers.
        levels: The averages C_j that the next step must fall below.
    """

    x: Floats
    fun: Floats
    nit: int
    nfev: int
    theta: float
    weights: Floats
    direction: Floats
    alpha: float
    levels: Floats


def minimize(
    problem: Problem,
    x0: ArrayLike,
    *,
    callback: Callable[[State], object] | None = None,
    log: bool = False,
    **options: Any,
) -> Result:
    """Lower all objectives together from ``x0``, until a Pareto critical point.

    An infeasible start is projected first. ``callback`` gets a ``State`` after each step, and ends
    the run by returning True or raising StopIteration. ``log`` prints a line for each step.
    ``Options`` lists the options.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {arrays.describe(problem)}")
    settings = parse_options(options)
    start = _read_start(x0, problem.n)
    observer = _observer(problem, callback, log) if log or callback is not None else None
    solver = _take_solver(problem, settings)
    x, fun, status, culprit, nit, nfev, njev, theta, weights, kernel, osqp = solver.solve(
        start, observer
    )
    _keep_solver(problem, settings, solver)
    message = _MESSAGES[status]
    if status and status == Status.NOT_FINITE and culprit >= 0:
        message = describe(status, problem.names[culprit])
    if log:
        print(message)
    counts = {"active-set": kernel, "osqp": osqp}
    return Result(
        x, fun, not status, _STATUSES[status], message, nit, nfev, njev, theta, weights, counts
    )


def build_solver(problem: Problem, options: Options) -> Solver:
    return Solver(problem._model(), options)


@contextmanager
def borrowed_solver(problem: Problem, options: Options) -> Iterator[Solver]:
    """Lend the problem's idle solver, or a new one. Nobody else gets it until it is returned."""
    solver = _take_solver(problem, options)
    yield solver
    _keep_solver(problem, options, solver)


def _take_solver(problem: Problem, options: Options) -> Solver:
    kept = problem._cache.pop("solver", None)
    if kept is not None and (kept[0] is options or kept[0] == options):
        return kept[1]
    return build_solver(problem, options)


def _keep_solver(problem: Problem, options: Options, solver: Solver) -> None:
    if problem.m * problem.n <= KEPT_SIZE:
        problem._cache["solver"] = options, solver


def _read_start(x0: Any, n: int) -> Floats:
    start = arrays.real_array(x0, "x0")
    if start.shape != (n,):
        if start.ndim or n != 1:
            raise ValueError(f"x0 must have shape ({n},), but has shape {start.shape}")
        start = start.reshape(1)
    if not (all(map(math.isfinite, start.tolist())) if n < 30 else np.isfinite(start).all()):
        index = int(np.argmin(np.isfinite(start)))
        raise ValueError(f"x0 must be finite, but x0[{index}] is {start[index]}")
    return start


def _observer(
    problem: Problem, callback: Callable[[State], object] | None, log: bool
) -> Callable[..., bool]:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {arrays.describe(callback)}")
    widths = [max(len(name), 14) for name in problem.names]
    if log:
        names = (name.rjust(width) for name, width in zip(problem.names, widths, strict=True))
        print(f"{'nit':>5} {'nfev':>6} {'theta':>10} {'|d|':>9} {'alpha':>9}", *names)

    def observe(*fields: Any) -> bool:
        state = State(*fields)
        if log:
            values = (f"{value:{w}.7g}" for value, w in zip(state.fun, widths, strict=True))
            step = f"{state.theta:10.2e} {np.linalg.norm(state.direction):9.2e} {state.alpha:9.3g}"
            print(f"{state.nit:5d} {state.nfev:6d} {step}", *values)
        try:
            answer = None if callback is None else callback(state)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe
