"""Tells whether one point minimises every objective."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from .. import scalarise
from ..context import Context
from ..geometry.points import (
    ROUNDING,
    Points,
    Scale,
)
from ..geometry.spread import extent
from .failure import why
from .starts import may_hide_units

# Ranges this small beside the fall from the start may be only the solver's tolerance.
_SUSPECT = 1e-5
# In ordinary units, a point has not moved if it is within this many tolerances of where it was.
_STILL = 10.0
# Minimisers that are the same draw together by this factor when they are sought again from nearby.
_CONTRACTION = 1e-2
# Points that agree to this share of their size are the same in any units, and from any origin.
_SAME_DIGITS = 1e-8


def common_minimiser(
    context: Context, ends: Points, start: Floats, seen: Floats
) -> tuple[Points | None, tuple[str, ...]]:
    """Return the point that minimises every objective, if there is one, and any complaints."""
    scale = Scale.of(np.concatenate([ends.fun, np.fmin(ends.fun, context.known.least)]))
    tol = _STILL * min(context.options.tol, 1e-4)
    lowest, highest = extent(ends.x)
    still = tol * min(1.0, np.abs(np.concatenate([lowest, highest, start])).max())
    if context.units is not None:
        still = 0.0
    elif np.count_nonzero(highest - lowest > still) and np.count_nonzero(
        scale.live & (scale.span > _SUSPECT * _ranges(seen))
    ):
        return None, ()
    point = ends[[(scale.normalise(ends.fun) * scale.live).sum(axis=1).argmin()]]
    weights, spread = 1 / Scale.of(seen).span[None], None
    # In units that have gone unnoticed, a short move may be a real one.
    blind = context.units is None and may_hide_units(context)
    for turn in range(2):
        if scale.live.any():
            x = scalarise.polish(context, point.x, weights).x if turn and blind else point.x
            point = scalarise.sums(context, x, weights, warm=False).converged() or point
        alone = _each_alone(context, point.x.repeat(len(ends), axis=0))
        gained = (point.fun - alone.fun).diagonal() > ROUNDING * np.abs(point.fun[0])
        moves = np.abs(alone.x - point.x)[gained].max(axis=0, initial=0)
        limit = still + ROUNDING * np.abs(point.x[0])
        if blind:
            limit = np.minimum(limit, _SAME_DIGITS * np.abs(point.x[0]).max())
        if (moves <= (limit if spread is None else limit + _CONTRACTION * spread)).all():
            above = point.fun[0] - context.known.least - ROUNDING * np.abs(point.fun[0])
            if not context.program.convex and (above > _SUSPECT * _ranges(seen)).any():
                break  # another basin is lower
            return point, _failures(context, alone, "may not be least at the front's one point")
        if context.units is None and not (blind and moves.max() <= still):
            break
        # With no fixed tolerance on x, only a second try tells an error from a distance.
        scale, spread = Scale.of(np.concatenate([alone.fun, point.fun])), moves
        weights = np.where(scale.live, 1 / scale.span, weights)
    return None, ()


def _ranges(values: Floats) -> Floats:
    lowest, highest = extent(values)
    return highest - lowest


def _each_alone(context: Context, starts: Floats) -> Points:
    return scalarise.sums(context, starts, np.eye(len(starts)), warm=False)


def _failures(context: Context, alone: Points, what: str) -> tuple[str, ...]:
    names = context.program.names
    # A solve from a minimiser may well stall. If that hides a lower point, the audit finds it.
    failed = (alone.status != 0) & (alone.status != Status.STALLED)
    return tuple(f"{names[j]!r} {what}: {why(alone.status[j])}" for j in failed.nonzero()[0])
