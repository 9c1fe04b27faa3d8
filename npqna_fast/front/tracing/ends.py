"""The ends of a front: for each objective, its minimiser that is best in the others."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ..points import NO_TRADE, ROUNDING, Mask, Points, Scale, join
from .chain import why
from .scalariser import Scalariser

# The weights of the other objectives on the way to an end. The first is large enough to draw in
# a hook, and no later step is so long that a new one could grow.
_SHARES = np.array([1e-2, 1e-4, 1e-6, 0.0])
# Those weights need the ranges, which hooks inflate. A pass that shrinks one this much is redone.
_INFLATED = 30.0
_MOST_PASSES = 8
# The way in may lead out of a narrow basin. This much lost in the objective itself shows that.
_LEFT_BASIN = 1e-7
# A point this share of a range beyond an end shows that the front goes on.
_PAST = 0.05
# An objective is constant on the front if its range is this small beside its change over a step
# of _NUDGE times the size of the Pareto set.
_FLAT = 1e-8
_NUDGE = 1e-2
# An objective has a limit if, on a run to infinity, it falls by only the second share of the whole
# after the first share of the way.
_PART_WAY, _LEVEL = 1e-5, 1e-2
# A value whose gradient's square is about to overflow.
_VAST = 1e140


class NoFront(RuntimeError):
    """No solve converged."""


class NoFeasiblePoint(NoFront, ValueError):
    """No solve met the constraints."""


def minimise_each(scalariser: Scalariser, starts: Floats) -> Points:
    """Minimise each objective alone from each start. Rows are grouped by objective."""
    m = scalariser.program.m
    found = scalariser.each_alone(starts)
    if not np.count_nonzero(found.status):
        return found
    # Before the solver can tell, another objective may overflow on the way down.
    overflowed = (found.status == Status.NOT_FINITE.value) & np.isfinite(found.fun).all(axis=1)
    if overflowed.any():
        before = np.tile(scalariser.values(starts), (m, 1))
        overflowed &= ((found.fun > _VAST) & (before < np.sqrt(_VAST))).any(axis=1)
    for row in np.flatnonzero(overflowed | (found.status == Status.UNBOUNDED.value)).tolist():
        j, start = row // len(starts), starts[row % len(starts)]
        if not _levels_off(scalariser, j, start, found.x[row]):
            name = scalariser.program.names[j]
            side = "above" if name in scalariser.program.naming.maximize else "below"
            raise ValueError(
                f"objective {name!r} is unbounded {side}, so the front has no end: give the "
                "problem bounds or constraints"
            )
        found.x[row], found.fun[row] = start, scalariser.values(start[None])[0]
    return found


def by_objective(parts: list[Points]) -> Points:
    """Join several results of ``minimise_each``, and keep the rows grouped."""
    if len(parts) == 1:
        return parts[0]
    m = parts[0].fun.shape[1]
    owners = np.concatenate([np.arange(m).repeat(len(part) // m) for part in parts])
    return join(*parts)[owners.argsort(kind="stable")]


def agree(found: Points) -> bool:
    """Whether all the solves of ``minimise_each`` converged, to one value for each objective."""
    m = found.fun.shape[1]
    own = found.fun.reshape(m, -1, m).diagonal(axis1=0, axis2=2)
    return not found.status.any() and bool(
        (np.ptp(own, axis=0) <= _LEFT_BASIN * np.ptp(found.fun, axis=0)).all()
    )


def _levels_off(scalariser: Scalariser, j: int, start: Floats, end: Floats) -> bool:
    """Whether an objective nears a limit on a run to infinity, as 1/x does and −log(x) does not."""
    start = scalariser.project(start[None])[0]
    values = scalariser.values(start + np.array([[0], [_PART_WAY], [1]]) * (end - start))[:, j]
    return bool(abs(values[1] - values[2]) < _LEVEL * (values[0] - values[2]))


def usable(scalariser: Scalariser, found: Points) -> Points:
    """The rows that are fit to start from: converged or not, but feasible."""
    finite = np.asarray(np.isfinite(found.fun).all(axis=1))
    if scalariser.program.constraints.entries and len(rows := np.flatnonzero(found.status)):
        finite[rows] &= (scalariser.violations(found.x[rows]) == 0).all(axis=1)
    return found if finite.all() else found[finite]


def failure(scalariser: Scalariser, found: Points) -> Exception:
    """Explain why none of these solves gave a point."""
    status = int(np.bincount(found.status).argmax())
    program, reason = scalariser.program, why(status)
    if len(stuck := found.x[found.status == Status.INFEASIBLE.value]):
        violations = scalariser.violations(stuck)
        nearest = (violations / (violations.max(axis=0) + 1e-300)).sum(axis=1).argmin()
        ended, words = scalariser.explain(stuck[nearest])
        reason = words if ended == Status.INFEASIBLE else why(Status.INFEASIBLE)
        return NoFeasiblePoint(
            f"the problem seems infeasible: each of {len(found):,} solves "
            f"{reason.replace(' nearby:', ', and at best')}"
        )
    if status == Status.NOT_FINITE:
        x = np.nan_to_num(found.x[0])
        spoiled = ~np.isfinite(scalariser.rows_at(x[None])[0])
        reason = program.naming.explain(status, int(spoiled.argmax()) if spoiled.any() else -1, 0)
        return ValueError(f"found no point of the front: at every start, {reason}. Pass x0")
    return NoFront(f"found no point of the front: {reason}")


class Normaliser:
    """Measures a front's scale, telling a true range from the solver's noise."""

    def __init__(self, scalariser: Scalariser, ends: Points, seen: Floats) -> None:
        """``seen`` holds values of the objectives off the front, which show their units."""
        self._noise: Floats | float = 0.0
        self._unit = Scale.of(seen).span
        program = scalariser.program
        if program.m > 2:
            # With two objectives, one that is constant leaves a single point.
            units = 1.0 if scalariser.units is None else scalariser.units
            size = np.ptp(ends.x / units, axis=0).max() * units
            signs = np.cos(np.outer(np.arange(1, program.m + 1), np.arange(1, program.n + 1) ** 2))
            nudged = np.clip(ends.x + _NUDGE * size * signs, program.lower, program.upper)
            change = np.abs(scalariser.rows_at(nudged)[:, : program.m] - ends.fun)
            change = np.where(np.isfinite(change), change, 0.0).max(axis=0)
            self._noise = _FLAT * change
            self._unit = np.where(change > 0, change / _NUDGE, self._unit)

    def __call__(self, fun: Floats) -> Scale:
        return Scale.of(fun, self._noise, self._unit)


def lowest(points: Points, scale: Scale) -> Points:
    """For each objective, the row that is lowest in it, with near ties settled by the others."""
    values = scale.normalise(points.fun)
    share = NO_TRADE + ROUNDING * np.abs(scale.ideal) / scale.span
    return points[(values + share * values.sum(axis=1, keepdims=True)).argmin(axis=0)]


@lru_cache(maxsize=8)
def _shares(m: int) -> Floats:
    return np.maximum(np.eye(m)[:, None, :], _SHARES[:, None]).reshape(-1, m)


def sharpen(
    scalariser: Scalariser, rough: Points, normaliser: Normaliser
) -> tuple[Points, list[str]]:
    """Turn a minimiser of each objective into a true end, which no point dominates.

    Returns the ends, and a complaint for each objective that could not be brought to its minimum.
    """
    m, steps = scalariser.program.m, len(_SHARES)
    shares = _shares(m)
    scale, ends = normaliser(rough.fun), rough
    if scalariser.prefers_sums:  # one step draws in the hooks, and spares a costly pass
        drawn = scalariser.sums(ends.x, shares[::steps] / scale.span, warm=False)
        if not drawn.status.any():
            ends, span = drawn, normaliser(np.vstack([drawn.fun, rough.fun.min(axis=0)])).span
            scale = scale._replace(span=np.minimum(span, scale.span))
    for _ in range(_MOST_PASSES):
        # An end that presses on a limit has no hook, and the first share would take it far away.
        held = _are_on_limits(scalariser, ends, scale)
        mixes = np.where(held.repeat(steps, axis=0), np.minimum(shares, _SHARES[1]), shares)
        paths = scalariser.sums(ends.x, mixes / scale.span, warm=True, length=steps)
        found = paths.converged()
        if not len(found):
            found = rough.converged()
        if not len(found):
            raise failure(scalariser, paths)
        ends, best = lowest(found, scale), np.minimum(found.fun.min(axis=0), scalariser.least)
        loss = (ends.fun - rough.fun - ROUNDING * np.abs(rough.fun)).diagonal()
        lost = loss > _LEFT_BASIN * scale.span
        if np.count_nonzero(lost) and (lost := lost & (rough.status == 0)).any():
            ends = join(ends, rough)[np.arange(m) + m * lost]
        # An end that gave up some of its own objective shows that much of a range.
        before, scale = scale, normaliser(np.concatenate([ends.fun, best[None]]))
        scale = scale._replace(span=np.where(scale.live, scale.span, before.span))
        left = held.any() and (held > _are_on_limits(scalariser, ends, scale)).any()
        if not (left or np.count_nonzero(_INFLATED * scale.span < before.span)):
            break
    return ends, _complaints(scalariser, rough, paths, ends, scale)


def _are_on_limits(scalariser: Scalariser, ends: Points, scale: Scale) -> Mask:
    """Mark the other objectives of each end that are as high as their limits allow."""
    marks = np.zeros(ends.fun.shape, bool)
    for entry in scalariser.program.constraints.mixed:
        if (k := entry.source) < len(marks):
            marks[:, k] = ends.fun[:, k] >= entry.limit - _LEFT_BASIN * scale.span[k]
            marks[k, k] = False
    return marks


def _complaints(
    scalariser: Scalariser, rough: Points, paths: Points, ends: Points, scale: Scale
) -> list[str]:
    if not np.count_nonzero(paths.status):
        return []
    m, steps = len(ends), len(_SHARES)
    # Minimising an objective alone may fail at the end itself, where a derivative is often
    # infinite. It matters only if the attempt got well past that end, or nothing came close.
    failed = paths.status.reshape(m, steps) != 0
    past = (paths.fun[steps - 1 :: steps] - ends.fun > _PAST * scale.span).any(axis=1)
    short = failed[:, -1] & (past | failed[:, -2] & (rough.status != 0))
    complaints = [
        f"the end for {scalariser.program.names[j]!r} may be short of its minimum: "
        f"{why(paths.status[(j + 1) * steps - 1])}"
        for j in np.flatnonzero(short)
    ]
    complaints += [
        f"the end for {scalariser.program.names[j]!r} may be dominated: "
        f"{why(paths.status[j * steps])}"
        for j in np.flatnonzero(failed[:, :-1].all(axis=1) & ~short)
    ]
    return complaints
