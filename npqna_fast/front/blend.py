"""Mixes of a front's points. On a convex problem they are feasible, and no worse than the mix of
their values. ``fun`` here has the maximised objectives negated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.highs.session import HighsSession
from ..base.records import Floats, Region
from ..model.naming import Naming, objective_index
from .choice import FrontPoint, read_limits, unmet
from .geometry.points import ROUNDING, Indices, Mask, Scale

if TYPE_CHECKING:
    from ..model.program import Program

# The LP's tolerance, in shares of each objective's range; HiGHS takes none smaller. A mix stays
# this many times as far inside its limits if it can, so that it meets them exactly.
_TOLERANCE, _INSIDE = 1e-10, 4
# A value this share of its range and size above the mixed one disproves convexity.
_NOT_CONVEX = 1e-7


class Source:
    """The problem that some points solve. Files and pickles keep only whether it is convex."""

    def __init__(self, program: Program | None = None, convex: bool | None = None) -> None:
        self.program, self._convex = program, convex

    @property
    def convex(self) -> bool | None:
        return self._convex if self.program is None else self.program.convex

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (None, self.convex)

    def __deepcopy__(self, memo: Any) -> Source:
        return self

    def shared_with(self, others: list[Source]) -> Source:
        """The source of merged points, which is known only if they all have the same."""
        same = (s is self or (s.program is not None and s.program is self.program) for s in others)
        return self if all(same) else Source()


@dataclass(frozen=True, eq=False)
class Blend(FrontPoint):
    """A mix of a front's points. Unless it is one of them, ``index`` is None and ``weights`` NaN.

    Attributes:
        shares: The share of each row of the front, so that x is ``shares @ front.x``.
        exact: Whether ``fun`` holds the objectives at x. If not, it holds the mixed values, and
            the objectives are at least as good.
    """

    index: int | None  # type: ignore[assignment]
    shares: Floats
    exact: bool

    def __index__(self) -> int:
        if self.index is None:
            raise TypeError("a blend of several points is no row of the front: see its shares")
        return self.index


def best_blend(
    x: Floats,
    fun: Floats,
    weights: Floats,
    naming: Naming,
    source: Source,
    objective: Any,
    limits: Any,
) -> Blend:
    """Return the mix that is best in one objective, of those whose mixed values meet the limits."""
    j, upper = objective_index(objective, naming.objectives), read_limits(limits, naming)
    _require_convex(source)
    shares = _best_shares(fun, j, upper)
    if shares is None:
        raise ValueError(f"no blend of the front's points has {unmet(fun, upper, naming)}")
    rows = shares.nonzero()[0]
    if len(rows) == 1:
        row = int(rows[0])
        values = naming.flip(fun[row].copy())
        point = Blend(row, x[row].copy(), values, weights[row].copy(), shares, True)
    else:
        mixed_x, values = _mix(shares[rows], x[rows]), _mix(shares[rows], fun[rows])
        if source.program is not None:
            values = _evaluate(source.program, mixed_x, values, fun, naming)
        unknown, exact = np.full(len(values), np.nan), source.program is not None
        point = Blend(None, mixed_x, naming.flip(values), unknown, shares, exact)
    object.__setattr__(point, "_naming", naming)
    return point


def _require_convex(source: Source) -> None:
    if source.convex:
        return
    reason = "this one is not, so a mix of good points may be poor or infeasible"
    if source.program is not None and source.program.discrete is not None:
        reason = "a mix would give an Integer or a Choice a value that it does not allow"
    elif source.convex is None and source.program is None:
        reason = "nothing says that these points all solve one such problem"
    elif source.convex is None:
        reason = "the terms do not tell whether this one is: if it is, pass convex=True to Problem"
    raise ValueError(f"blend needs a convex problem, and {reason}")


def _mix(shares: Floats, rows: Floats) -> Floats:
    """Rounding must not take a mix past its parts, and so past a bound."""
    return np.clip(shares @ rows, rows.min(axis=0), rows.max(axis=0))


def _evaluate(program: Program, x: Floats, mixed: Floats, fun: Floats, naming: Naming) -> Floats:
    values = program.values(x, program.m)
    allowed = mixed + _NOT_CONVEX * (np.ptp(fun, axis=0) + np.abs(fun).max(axis=0))
    for j in np.flatnonzero(~(values <= allowed)):
        raise ValueError(
            f"blend needs a convex problem, but {naming.objectives[j]!r} is "
            f"{naming.flip(values)[j]:g} at a mix of points whose values mix to "
            f"{naming.flip(mixed)[j]:g}: convex=True is wrong, or the function has changed"
        )
    return values


def _best_shares(fun: Floats, j: int, upper: Floats) -> Floats | None:
    """Solve the LP over mixes. Of those that tie, take one that no other dominates."""
    # A limit at an objective's least value, as when it is constant, only rules out points.
    rows = np.arange(len(fun))
    while len(rows) and (tight := upper <= fun[rows].min(axis=0)).any():
        within = (fun[rows][:, tight] <= upper[tight]).all(axis=1)
        if within.all():
            break
        rows = rows[within]
    if not len(rows):
        return None
    scale = Scale.of(fun[rows])
    values, levels = scale.normalise(fun[rows]), scale.normalise(upper)
    binding = scale.live & (upper < fun[rows].max(axis=0))
    inside = (_INSIDE * _TOLERANCE + ROUNDING * np.abs(scale.ideal) / scale.span)[binding]
    # The best single point competes: it may lie exactly on a limit, or be all that meets them.
    order = np.lexsort((values.sum(axis=1), values[:, j]))
    single = order[(fun[rows[order]] <= upper).all(axis=1)][:1]
    best = np.bincount(single, minlength=len(rows)).astype(float) if len(single) else None
    mix = _solve(values, j, binding, levels[binding] - inside)
    if mix is None and best is None:
        mix = _solve(values, j, binding, levels[binding])
    if mix is not None:
        gains = (mix if best is None else best) @ values - mix @ values
        slack = _INSIDE * _TOLERANCE
        if best is None or gains[j] > slack or (gains[j] > -slack and gains.sum() > _NOT_CONVEX):
            best = mix
    if best is None:
        return None
    shares = np.zeros(len(fun))
    shares[rows] = best
    return shares


def _solve(values: Floats, j: int, limited: Mask, levels: Floats) -> Floats | None:
    """Minimise objective j within the limits, and then the sum of all without raising it.

    A front can have a million points, so they join the LP only as their reduced costs ask.
    """
    rows = values[:, limited]
    # First the largest excess over the limits is minimised, which finds columns that meet them.
    columns, shares, excess = _by_columns(None, rows, levels, np.unique(values.argmin(axis=0)))
    if excess > _TOLERANCE:
        return None
    for cost in (values[:, j], values.sum(axis=1)):
        found = _by_columns(cost, rows, levels, columns)
        if found[2] == np.inf:  # the limits leave no room beyond rounding
            break
        columns, shares, least = found
        rows, levels = np.column_stack([rows, cost]), np.append(levels, least)
    mix = np.zeros(len(values))
    mix[columns] = np.maximum(shares, 0)
    return mix / mix.sum()


def _by_columns(
    cost: Floats | None, rows: Floats, levels: Floats, columns: Indices
) -> tuple[Indices, Floats, float]:
    """Minimise cost·λ, or with no cost the excess t, over mixes λ with λ·rows ≤ levels + t."""
    options = {f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")}
    prices, k = np.zeros(len(rows)) if cost is None else cost, len(levels)
    while True:
        count = len(columns)
        region = Region(
            np.zeros(count + 1),
            np.append(np.full(count, np.inf), np.inf if cost is None else 0),
            np.block([[rows[columns].T, -np.ones((k, 1))], [np.ones((1, count)), 0]]),
            np.append(np.full(k, -np.inf), 1),
            np.append(levels, 1),
        )
        session = HighsSession(region, scale=False, presolve="off", **options)
        found = session.minimise(np.append(prices[columns], 1.0))
        if found.x is None or found.prices is None:
            return columns, np.zeros(count), np.inf
        reduced = prices - rows @ found.prices[:k] - found.prices[k]
        reduced[columns] = 0
        new = np.argsort(reduced)[: 2 * k + 2]
        if not len(new := new[reduced[new] < -_TOLERANCE]):
            return columns, found.x[:-1], found.bound
        columns = np.append(columns, new)
