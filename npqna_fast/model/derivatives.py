"""Compares the derivatives that users supply with finite differences."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..base import arrays
from ..base.memory import require_memory
from ..base.records import Floats, Region
from ..terms.fixed_kernel import FixedKernel
from ..terms.kernel import Kernel
from ..terms.objectives import Expansion, Objectives
from ..terms.proximal.terms import Prox
from ..terms.user.callables import Function, read_result
from ..terms.user.kernels import SmoothKernel
from ..terms.user.terms import Convex, Smooth
from .problem import Problem, program_of
from .region import inner_point

# Points drawn when none are given.
POINTS = 3
# A difference counts when it is this many times the estimated error of the comparison.
MARGIN = 10
# Distances at which a subgradient's plane is tested, as shares of the way to another point.
REACHES = (1.0, 1e-2, 1e-4)
# With more variables than this, differencing each would take too long. Derivatives are then
# compared along random lines, so many at each point.
MOST_VARIABLES, LINES = 2000, 2
# The step along such a line, while a fault is narrowed down to one entry.
HALVING_STEP = 1e-5

# An objective's row in its term, what was checked, and any fault, or the means to describe it.
Finding = tuple[int, str, str | Callable[[], str]]


@dataclass(frozen=True)
class DerivativeCheck:
    """What ``check_derivatives`` found. It is true when no derivative is wrong.

    Examples:
        >>> right = nq.Smooth(lambda x: x @ x, lambda x: 2 * x)
        >>> nq.check_derivatives(nq.Problem(right, n=2)).ok
        True
    """

    checked: int
    """The number of gradients, Hessians and subgradients compared, over all points."""
    mistakes: tuple[str, ...]
    """A sentence for each derivative that is wrong, naming its objective and worst entry."""

    @property
    def ok(self) -> bool:
        return not self.mistakes

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "The problem has no supplied derivatives to check."
        return "\n".join(self.mistakes) or f"All {self.checked} derivatives agree with the values."


def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-5, seed: int = 0
) -> DerivativeCheck:
    """Check each supplied gradient, Hessian and subgradient against the function's values.

    ``x`` is a point or rows of points; by default three are drawn within the bounds. Points where
    an objective is not finite are passed over. An entry is wrong when it is off by more than
    ``tol`` times its size, plus the error of the differences. Above 2,000 variables, derivatives
    are compared along random directions, which may miss a small error in a few entries. Discrete
    variables are held at the nearest allowed values, and their entries are not checked.

    Examples:
        >>> wrong = nq.Smooth(lambda x: x @ x, lambda x: x)
        >>> print(nq.check_derivatives(nq.Problem(wrong, n=2), [1, 2]))
        the gradient of 'f1' at x = [1.0, 2.0]: entry [1] is 2, but finite differences give 4
    """
    region, n = problem._region, problem.n
    if arrays.number(tol, "tol") < 0:
        raise ValueError(f"tol must not be negative, but is {tol}")
    random = np.random.default_rng(seed)
    drawn = inner_point(region, random.uniform(0.1, 0.9, (POINTS, n)))
    program = program_of(problem)
    x = program.in_order(x, "x")
    points = drawn if x is None else arrays.dense(arrays.matrix(x, "x"))
    if points.shape[1] != n:
        raise ValueError(f"x must have shape ({n},) or (k, {n}), but has shape {points.shape}")
    checked = 0
    mistakes: dict[tuple[int, str], str] = {}
    points, discrete = np.clip(points, region.lower, region.upper), problem._discrete
    points = points if discrete is None else discrete.rounded(points)
    points = points[np.isfinite(program.values(points)).all(axis=1)]
    if not len(points):
        raise ValueError("the objectives are not finite at any point tried; pass x where they are")
    titles = (*map(repr, problem.names), *problem._naming.constraints)
    for j, objective in enumerate(program.rows):
        for _, atom in objective.parts:
            for point in points:
                if discrete is not None:
                    region = discrete.held(region, point[discrete.columns])
                if isinstance(atom, Smooth) and n > MOST_VARIABLES:
                    findings = _check_along_lines(atom, region, point, tol, random)
                elif isinstance(atom, Smooth):
                    findings = _check_smooth(atom, region, point, tol)
                elif isinstance(atom, Prox):
                    findings = _check_prox(atom, region, point, drawn, tol)
                elif isinstance(atom, Convex):
                    findings = _check_convex(atom, region, point, drawn, tol)
                else:
                    break
                for row, subject, fault in findings:
                    checked += 1
                    if fault and (j + row, subject) not in mistakes:
                        words = fault if isinstance(fault, str) else fault()
                        place = f"{titles[j + row]} at x = {arrays.describe(point)}"
                        mistakes[j + row, subject] = f"{subject} of {place}: {words}"
    return DerivativeCheck(checked, tuple(mistakes.values()))


def _alone(kernel: Kernel, n: int, rows: int) -> Objectives:
    return Objectives(n, np.zeros(rows), [(0, 1.0, kernel)])


def _given(term: Smooth, region: Region, x: Floats, rows: int) -> Expansion:
    """Return the supplied derivatives, as the solver sees them."""
    fixed = FixedKernel(len(x), rows, np.flatnonzero(region.lower == region.upper).tolist())
    parts = [(0, 1.0, term._as_given()._kernel(region)), (0, 1.0, fixed)]
    return Objectives(len(x), np.zeros(rows), parts).expand(x, 1 if term._hess is None else 2)


def _check_smooth(term: Smooth, region: Region, x: Floats, tol: float) -> Iterator[Finding]:
    n, rows = len(x), int(np.prod(term._shape))
    if term._grad is None and term._hess is None:
        return

    def differenced(function: Function, shape: tuple[int, ...], order: int = 1) -> Expansion:
        call = term._as_given()._call(function, n, shape)
        kernel = SmoothKernel(call, None, None, region.lower, region.upper)
        return _alone(kernel, n, int(np.prod(shape))).expand(x, order)

    def errors(found: Expansion) -> Floats:
        """Return the error of each entry. It grows without limit as a side of the box narrows."""
        with np.errstate(all="ignore"):
            sides = np.minimum(region.upper - region.lower, 1)
            spread = found.gradient_noise * sides.max() + found.value_noise
            return np.where(sides > 0, spread[:, None] / sides, np.inf)

    given = _given(term, region, x, rows)
    if term._grad is not None:
        found = differenced(term._fun, term._shape)
        for j, error in enumerate(errors(found) + given.gradient_noise[:, None]):
            yield j, "the gradient", _compare(given.jacobian[j], found.jacobian[j], tol, error)
    if term._hess is None:
        return
    if term._grad is not None:
        found = differenced(term._grad, (*term._shape, n))
        hessians, limits = found.jacobian.reshape(rows, n, n), errors(found).reshape(rows, n, n)
    else:  # differencing twice keeps about half as many digits
        hessians = differenced(term._fun, term._shape, 2).hessians
        sizes = np.abs(hessians).max(axis=(1, 2))[:, None]
        limits = np.sqrt(errors(given) * sizes)[:, None, :] + errors(given)[:, None, :]
    for j, limit in enumerate(limits):
        limit = np.maximum(limit, limit.T)
        yield j, "the Hessian", _compare(given.hessians[j], hessians[j], tol, limit)


def _check_along_lines(
    term: Smooth, region: Region, x: Floats, tol: float, random: np.random.Generator
) -> Iterator[Finding]:
    n, rows = len(x), int(np.prod(term._shape))
    if term._grad is None and term._hess is None:
        return
    if term._hess is not None:
        require_memory(24.0 * rows * n * n, "checking a Hessian", "check without it")
    given = _given(term, region, x, rows)
    # Each coordinate moves by about its size, towards its farther bound.
    up, down = region.upper - x, x - region.lower
    sizes = np.minimum(np.maximum(np.abs(x), 1), np.maximum(up, down))
    sizes = np.where(up >= down, sizes, -sizes)
    both_ways = np.minimum(up, down) >= np.abs(sizes) / 100
    lines = sizes * random.uniform(0.5, 1, (LINES, n))
    lines *= np.where(both_ways, random.choice([-1, 1], lines.shape), 1)

    def evaluator(function: Function, shape: tuple[int, ...]) -> Objectives:
        call = term._as_given()._call(function, n, shape)
        kernel = SmoothKernel(call, None, None, region.lower, region.upper)
        return _alone(kernel, n, int(np.prod(shape)))

    def along(function: Function, shape: tuple[int, ...]) -> Callable[..., Expansion]:
        """Return a function that differences this one along a line."""
        size = int(np.prod(shape))
        whole = evaluator(function, shape)

        def expand(line: Floats, order: int = 1) -> Expansion:
            with np.errstate(all="ignore"):
                ahead, behind = np.where(line > 0, up, down), np.where(line > 0, down, up)
                ends = [np.nanmin(room / np.abs(line), initial=1) for room in (behind, ahead)]

            def values(t: Floats) -> Floats:
                point = np.clip(x + t[0] * line, region.lower, region.upper)
                return whole.evaluate(point[None])[0]

            call = Function(values, function.label, scalar=False).call(1, (size,))
            kernel = SmoothKernel(call, None, None, np.array([-ends[0]]), np.array([ends[1]]))
            return _alone(kernel, 1, size).expand(np.zeros(1), order)

        return expand

    fun = along(term._fun, term._shape)

    def excess(line: Floats) -> tuple[Floats, Floats]:
        """By how much each given slope is off beyond what is allowed, and the true slopes."""
        found, parts = fun(line), given.jacobian * line
        error = found.gradient_noise + found.value_noise
        error += given.gradient_noise * np.linalg.norm(line)
        with np.errstate(invalid="ignore"):
            gap = np.abs(parts.sum(axis=1) - found.jacobian[:, 0])
            over = gap - tol * np.linalg.norm(parts, axis=1) - MARGIN * error
        over[~np.isfinite(error) & np.isfinite(parts).all(axis=1)] = 0
        return np.nan_to_num(over, nan=np.inf), found.jacobian[:, 0]

    def locate(j: int, line: Floats) -> str:
        """Narrow a fault down to one entry, by halves."""
        whole = evaluator(term._fun, term._shape)

        def gap(moved: np.ndarray) -> float:
            """A plain one-sided difference is enough to tell which half is worse."""
            points = np.array([x, x])
            points[:, moved] += np.outer([HALVING_STEP, 2 * HALVING_STEP], line[moved])
            near, far = whole.evaluate(points)[:, j] - given.values[j]
            slope = (4 * near - far) / (2 * HALVING_STEP)
            return float(given.jacobian[j, moved] @ line[moved] - slope)

        if not (finite := np.isfinite(given.jacobian[j])).all():
            return f"entry [{finite.argmin()}] is {given.jacobian[j, finite.argmin()]}"
        moved = np.flatnonzero(line)
        total = gap(moved)
        while len(moved) > 1:
            left, right = np.array_split(moved, 2)
            part = gap(left)
            moved, total = (left, part) if abs(part) > abs(total - part) else (right, total - part)
        over, slopes = excess(_only(line, moved))
        if over[j] <= 0:
            return "along a random direction it differs from finite differences"
        i = int(moved[0])
        return _wrong_entry([i], given.jacobian[j, i], slopes[j] / line[i])

    if term._grad is not None:
        excesses = np.array([excess(line)[0] for line in lines])
        for j, worst in enumerate(excesses.argmax(axis=0)):
            yield (
                j,
                "the gradient",
                partial(locate, j, lines[worst]) if excesses[worst, j] > 0 else "",
            )
    if term._hess is None:
        return
    line = lines[0]
    products, lengths = given.hessians @ line, np.sqrt(given.hessians**2 @ line**2)
    if term._grad is not None:
        found = along(term._grad, (*term._shape, n))(line)
        truth, error = found.jacobian, found.gradient_noise + found.value_noise
    else:  # differencing twice keeps about half as many digits
        found = fun(line, 2)
        products, lengths = products @ line, lengths @ np.abs(line)
        truth, error = (
            found.hessians,
            np.sqrt(found.gradient_noise * lengths) + found.gradient_noise,
        )
    tables = (
        a.reshape(rows, -1) for a in (products, truth, error + tol * lengths.ravel() / MARGIN)
    )
    for j, (ours, theirs, limit) in enumerate(zip(*tables, strict=True)):
        fault = _compare(ours, theirs, tol, limit)
        yield j, "the Hessian", fault and f"in its product with a random direction, {fault}"


def _only(line: Floats, moved: np.ndarray) -> Floats:
    part = np.zeros(len(line))
    part[moved] = line[moved]
    return part


def _wrong_entry(index: list[int], given: float, found: float) -> str:
    return f"entry {index} is {given:.8g}, but finite differences give {found:.8g}"


def _compare(given: Floats, found: Floats, tol: float, error: Floats) -> str:
    with np.errstate(invalid="ignore"):
        excess = np.abs(given - found) - tol * np.abs(found) - MARGIN * error
    excess[~np.isfinite(error) & np.isfinite(given)] = 0
    if (excess <= 0).all():
        return ""
    worst = np.unravel_index(excess.argmax(), excess.shape)
    return _wrong_entry(list(map(int, worst)), given[worst], found[worst])


def _check_prox(
    term: Prox, region: Region, x: Floats, others: Floats, tol: float
) -> Iterator[Finding]:
    """For p = prox(x, t), (x − p)/t must be a subgradient at p."""
    objectives, fault = _alone(term._kernel(region), len(x), 1), ""
    for t in (0.03, 0.3, 3.0):
        p, precision = read_result(term._prox.label, x.shape, term._prox.source(x.copy(), t))
        here, slope = objectives.expand(p, 0), (x - p) / t
        steps = np.vstack([others - p, p, x - p])
        for step in (
            sign * reach * step for reach in REACHES for step in steps for sign in (1, -1)
        ):
            there, rise = objectives.expand(p + step, 0), slope @ step
            excess = here.values[0] + rise - there.values[0]
            noise = here.value_noise[0] + there.value_noise[0] + precision * abs(x) @ abs(step) / t
            if not excess <= tol * abs(rise) + MARGIN * noise:
                fault = f"with t = {t:g} its result does not minimise fun(z) + ‖z − x‖²/(2t)"
    yield 0, "the proximal map", fault


def _check_convex(
    term: Convex, region: Region, x: Floats, others: Floats, tol: float
) -> Iterator[Finding]:
    """A subgradient's plane must lie below the function, on both sides of x."""
    objectives = _alone(term._kernel(region), len(x), 1)
    value, slope = objectives.cut_at(0, x)
    fault = ""
    for step in (sign * reach * (y - x) for reach in REACHES for y in others for sign in (1, -1)):
        y = np.clip(x + step, region.lower, region.upper)
        there, rise = objectives.expand(y, 0), slope @ (y - x)
        excess = value + rise - there.values[0]
        if np.isnan(rise) or excess > tol * abs(rise) + MARGIN * there.value_noise[0]:
            fault = f"its plane lies {excess:.3g} above the function at {arrays.describe(y)}"
            break
    yield 0, "the subgradient", fault
