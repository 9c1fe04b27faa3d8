"""The ends of a front: for each objective, its minimiser that is best in the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry.points import NO_TRADE, ROUNDING, Indices, Mask, Points, Scale, join
from ..geometry.tables import lowest_rows
from .failure import why
from .minima import OTHER_BASIN
from .probes import scattered
from .single import common_minimiser

# The weights of the other objectives on the way to an end. The first is large enough to draw in
# a hook, and no later step is so long that a new one could grow.
_SHARES = np.array([1e-2, 1e-4, 1e-6, 0.0])
# Those weights need the ranges, which hooks inflate. A pass that shrinks one this much is redone.
_INFLATED = 30.0
_MOST_PASSES = 8
# A point this share of a range beyond an end shows that the front goes on.
_PAST = 0.05
# An objective is constant on the front if its range is this small beside its change over a step
# of _NUDGE times the size of the Pareto set.
_FLAT = 1e-8
_NUDGE = 1e-2


class Normaliser:
    """Measures a front's scale, telling a true range from the solver's noise."""

    def __init__(self, context: Context, ends: Points, seen: Floats) -> None:
        """``seen`` holds values of the objectives off the front, which show their units."""
        self._noise: Floats | float = 0.0
        self._unit = Scale.of(seen).span
        program = context.program
        if program.m > 2:
            # With two objectives, one that is constant leaves a single point.
            units = 1.0 if context.units is None else context.units
            size = np.ptp(ends.x / units, axis=0).max() * units
            signs = scattered(program.m, program.n)
            nudged = np.clip(ends.x + _NUDGE * size * signs, program.lower, program.upper)
            change = np.abs(context.rows_at(nudged)[:, : program.m] - ends.fun)
            change = np.where(np.isfinite(change), change, 0.0).max(axis=0)
            self._noise = _FLAT * change
            self._unit = np.where(change > 0, change / _NUDGE, self._unit)

    def __call__(self, fun: Floats) -> Scale:
        return Scale.of(fun, self._noise, self._unit)


@dataclass(frozen=True)
class FoundEnds(Outcome):
    """An end for each objective, or the front's one point."""

    normaliser: Normaliser = field(kw_only=True)


@dataclass(frozen=True)
class Ends:
    """``seen`` holds values of the objectives off the front, such as at ``start``."""

    rough: Points
    start: Floats
    seen: Floats

    name: ClassVar[str] = "ends"

    def run(self, context: Context, count: int) -> FoundEnds:
        context.units = context.units_at(self.rough.x.sum(axis=0) / len(self.rough))
        normaliser = Normaliser(context, self.rough, self.seen)
        is_single = partial(common_minimiser, context, start=self.start, seen=self.seen)
        tips, doubts = sharpen(context, self.rough, normaliser, is_single)
        if len(tips) == 1:
            return FoundEnds(tips, None, doubts, sharp=True, normaliser=normaliser)
        if context.units is not None:  # the first ends may have been far from the front
            context.units = context.units_at(tips.x.mean(axis=0))
            normaliser = Normaliser(context, tips, self.seen)
        if point := is_single(tips):  # solves that failed on the way to it no longer matter
            tips, doubts = point, ()
        return FoundEnds(tips, None, doubts, sharp=True, normaliser=normaliser)


@dataclass(frozen=True)
class Approach:
    """Solves towards the end of each of these objectives, with the given ranges for each."""

    starts: Floats
    objectives: Indices
    spans: Floats

    name: ClassVar[str] = "approach"

    def run(self, context: Context, count: int) -> Outcome:
        m, steps = context.program.m, len(_SHARES)
        shares = _shares(m).reshape(m, steps, m)[self.objectives] / self.spans[:, None]
        with context.patience(context.hopeless):
            weights = shares.reshape(-1, m)
            return Outcome(scalarise.sums(context, self.starts, weights, warm=True, length=steps))


def lowest(points: Points, scale: Scale) -> Points:
    """For each objective, the row that is lowest in it, with near ties settled by the others."""
    shares = NO_TRADE + ROUNDING * np.abs(scale.ideal) / scale.span
    return points[lowest_rows(scale.normalise(points.fun), shares)]


@lru_cache(maxsize=8)
def _shares(m: int) -> Floats:
    return np.maximum(np.eye(m)[:, None, :], _SHARES[:, None]).reshape(-1, m)


def sharpen(
    context: Context,
    rough: Points,
    normaliser: Normaliser,
    is_single: Callable[[Points], Points | None] | None = None,
) -> tuple[Points, tuple[str, ...]]:
    """Turn a minimiser of each objective into a true end, which no point dominates.

    Returns the ends, and a complaint for each objective that could not be brought to its minimum.
    Ranges that collapse are first shown to ``is_single``, and then the front may be one point.
    """
    m, steps = context.program.m, len(_SHARES)
    shares = _shares(m)
    scale, ends = normaliser(rough.fun), rough
    basin = OTHER_BASIN * scale.span + ROUNDING * np.abs(rough.fun.diagonal())
    if context.traits.prefers_sums:  # one step draws in the hooks, and spares a costly pass
        drawn = scalarise.sums(context, ends.x, shares[::steps] / scale.span, warm=False)
        if not drawn.status.any():
            ends, span = drawn, normaliser(np.vstack([drawn.fun, rough.fun.min(axis=0)])).span
            scale = scale._replace(span=np.minimum(span, scale.span))
    for _ in range(_MOST_PASSES):
        # An end that presses on a limit has no hook, and the first share would take it far away.
        held = _are_on_limits(context, ends, scale)
        mixes = shares
        if holds := np.count_nonzero(held):
            mixes = np.where(held.repeat(steps, axis=0), np.minimum(shares, _SHARES[1]), shares)
        paths = scalarise.sums(context, ends.x, mixes / scale.span, warm=True, length=steps)
        found = paths.converged() or rough.converged() or rough
        ends, best = lowest(found, scale), np.minimum(found.fun.min(axis=0), context.known.least)
        lost = (ends.fun - rough.fun).diagonal() > basin  # the way in has left a narrow basin
        if np.count_nonzero(lost) and (lost := lost & (rough.status == 0)).any():
            ends = join(ends, rough)[np.arange(m) + m * lost]
        # An end that gave up some of its own objective shows that much of a range.
        before, scale = scale, normaliser(np.concatenate([ends.fun, best[None]]))
        scale = scale._replace(span=np.where(scale.live, scale.span, before.span))
        left = holds and (held > _are_on_limits(context, ends, scale)).any()
        if not (left or np.count_nonzero(_INFLATED * scale.span < before.span)):
            break
        if is_single is not None and (single := is_single(ends)):
            return single, ()
    return ends, _complaints(context, rough, paths, ends, scale)


def _are_on_limits(context: Context, ends: Points, scale: Scale) -> Mask:
    """Mark the other objectives of each end that are as high as their limits allow."""
    marks = np.zeros(ends.fun.shape, bool)
    for entry in context.program.constraints.mixed:
        if (k := entry.source) < len(marks):
            marks[:, k] = ends.fun[:, k] >= entry.limit - OTHER_BASIN * scale.span[k]
            marks[k, k] = False
    return marks


def _complaints(
    context: Context, rough: Points, paths: Points, ends: Points, scale: Scale
) -> tuple[str, ...]:
    if not np.count_nonzero(paths.status):
        return ()
    m, steps = len(ends), len(_SHARES)
    # Minimising an objective alone may fail at the end itself, where a derivative is often
    # infinite. It matters only if the attempt got well past that end, or nothing came close.
    failed = paths.status.reshape(m, steps) != 0
    past = (paths.fun[steps - 1 :: steps] - ends.fun > _PAST * scale.span).any(axis=1)
    short = failed[:, -1] & (past | failed[:, -2] & (rough.status != 0))
    complaints = [
        f"the end for {context.program.names[j]!r} may be short of its minimum: "
        f"{why(paths.status[(j + 1) * steps - 1])}"
        for j in np.flatnonzero(short)
    ]
    complaints += [
        f"the end for {context.program.names[j]!r} may be dominated: {why(paths.status[j * steps])}"
        for j in np.flatnonzero(failed[:, :-1].all(axis=1) & ~short)
    ]
    return tuple(complaints)
