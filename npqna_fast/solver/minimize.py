"""One solve: ``minimize`` and its result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import arrays
from ..base.options import parse_options
from ..base.records import Floats
from ..base.status import Status, describe
from ..model import notebook
from ..model.naming import NamedPoint, printable
from ..model.problem import Problem, program_of
from ..model.program import Program
from . import choose

# Python checks fewer numbers than this more quickly than NumPy does.
_FEW, _FLOAT = 30, np.dtype(float)
_FLOAT = np.dtype(np.float64)
_STATUSES = tuple(Status)
_MESSAGES = tuple(describe(status) for status in Status)


@dataclass(slots=True, eq=False)
class Result(NamedPoint):
    """Where one start ended. ``result["cost"]`` is an objective, a variable or a block.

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
        violation: The most by which x breaks a nonlinear constraint, in that one's own units.
        multipliers: One for each constraint in the order given, or for each row of SciPy's forms.
            It is what ``weights @ fun`` would gain if the limit were eased by 1. A range's, an
            equality's and those of SciPy's classes are positive at the upper limit, and negative
            at the lower. Constraints that have names can be read by them.

    Examples:
        >>> result = nq.minimize(nq.Problem("x1^2", constraints="x1 >= 3"), [5])
        >>> result.x.round(4), result.fun.round(4), result.multipliers.round(4)
        (array([3.]), array([9.]), array([6.]))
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
    violation: float = 0.0
    multipliers: Floats = field(default_factory=lambda: np.empty(0))

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        for name, value in {"violation": 0.0, "multipliers": np.empty(0), **state[1]}.items():
            setattr(self, name, value)

    def _repr_html_(self) -> str:
        head = f"Result: {self.message}\n{self.nit:,} iterations, {self.nfev:,} evaluations"
        return notebook.point_tables(head, self)


@dataclass(slots=True, eq=False)
class State(NamedPoint):
    """What a callback sees after each step. The arrays are its own.

    Attributes:
        x: The new point, which is the last one plus ``alpha * direction``.
        fun: The objectives there.
        nit: Steps taken so far.
        nfev: Evaluations so far.
        theta: The value of the subproblem that gave the step; ``weights`` are its multipliers.
        levels: The averages C_j that the next step must improve on.

    Examples:
        >>> problem = nq.Problem("exp(x1) + x1^4")
        >>> result = nq.minimize(problem, [5], callback=lambda state: state.nit == 2)
        >>> result.status.name, result.nit
        ('STOPPED', 2)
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
    x0: ArrayLike | Mapping[Any, Any] | None = None,
    *,
    callback: Callable[[State], object] | None = None,
    log: bool = False,
    **options: Any,
) -> Result:
    """Improve all objectives together from ``x0``, until a Pareto critical point.

    The start may be infeasible, and a problem from a modelling library has its own by default.
    ``callback`` gets a ``State`` after each step, and ends the run by returning True or raising
    StopIteration. ``log`` prints a row for each step. ``Options`` lists the options.

    Examples:
        >>> problem = nq.Problem({"cost": "a^2", "risk": "(a - 2)^2"}, variables={"a": (-5, 5)})
        >>> result = nq.minimize(problem, {"a": 5})
        >>> result.success, round(result["a"], 4)
        (True, 2.0)
    """
    program = program_of(problem)
    settings = parse_options(options, minimize)
    start = _read_start(x0, program)
    observer = _observer(program, callback, log) if log or callback is not None else None
    _, (solver, _), is_kept = loan = choose.take(program, settings, True)
    found = solver.minimize(start, observer)
    x, fun, status, culprit, nit, nfev, njev, theta, weights, kernel, osqp, violation, mu = found
    if is_kept:
        program.cache[True] = loan
    naming = program.naming
    message = _MESSAGES[status] if culprit < 0 else naming.explain(status, culprit, violation)
    if log:
        print(message)
    counts = {"active-set": kernel, "osqp": osqp}
    if naming.maximised:
        fun = naming.flip(fun)
    if naming.layout.constraints:
        mu = naming.layout.named(mu)
    code = _STATUSES[status]
    result = Result(
        x, fun, not status, code, message, nit, nfev, njev, theta, weights, counts, violation, mu
    )
    result._naming = naming  # type: ignore[misc]  # the slot is inherited
    return result


def _read_start(x0: Any, program: Program) -> Floats:
    n = program.n
    usual = type(x0) is np.ndarray and x0.dtype is _FLOAT and x0.shape == (n,) and n < _FEW
    if usual and math.isfinite(sum(x0.tolist())):
        return x0.copy()
    if x0 is None and (x0 := program.start) is None:
        raise TypeError("minimize needs x0, the start, as this problem has none of its own")
    plain = (type(x0) is np.ndarray or type(x0) is list) and not program.naming.layout.words
    if plain and type(x0) is np.ndarray and x0.dtype is _FLOAT:
        start: Floats = x0.copy()
    else:
        start = arrays.real_array(x0 if plain else program.in_order(x0, "x0"), "x0")
    if start.shape != (n,):
        if start.ndim or n != 1:
            raise ValueError(f"x0 must have shape ({n},), but has shape {start.shape}")
        start = start.reshape(1)
    if not (all(map(math.isfinite, start.tolist())) if n < _FEW else np.isfinite(start).all()):
        index = int(np.argmin(np.isfinite(start)))
        value = "masked" if np.ma.is_masked(x0) else start[index]
        raise ValueError(f"x0 must be finite, but x0[{index}] is {value}")
    return start


def _observer(
    program: Program, callback: Callable[[State], object] | None, log: bool
) -> Callable[..., bool]:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {arrays.describe(callback)}")
    naming, shown = program.naming, [printable(name) for name in program.names]
    widths = [max(len(name), 14) for name in shown]
    if log:
        names = (name.rjust(width) for name, width in zip(shown, widths, strict=True))
        print(f"{'nit':>5} {'nfev':>6} {'theta':>10} {'|d|':>9} {'alpha':>9}", *names)

    def observe(*fields: Any) -> bool:
        state = State(*fields)
        state.fun, state.levels = naming.flip(state.fun), naming.flip(state.levels)
        state._naming = naming  # type: ignore[misc]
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
