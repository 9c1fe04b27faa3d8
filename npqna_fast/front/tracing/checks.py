"""What a front confirms before it is returned: its ends, or that it is a single point."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from ..points import ROUNDING, Points, Scale
from ..spread import extent
from .chain import why
from .scalariser import Scalariser

# Ranges this small beside the fall from the start may be only the solver's tolerance.
_SUSPECT = 1e-5
# In ordinary units, a point has not moved if it is within this many tolerances of where it was.
_STILL = 10.0
# Minimisers that are the same draw together by this factor when they are sought again from nearby.
_CONTRACTION = 1e-2
# Points that agree to this share of their size are the same in any units, and from any origin.
_SAME_DIGITS = 1e-8
# An end may lie this share of its objective's range above the least value that is known.
SHORT = 1e-4


def common_minimiser(
    scalariser: Scalariser, ends: Points, start: Floats, seen: Floats
) -> tuple[Points | None, list[str]]:
    """Return the point that minimises every objective, if there is one, and any complaints."""
    scale = Scale.of(np.concatenate([ends.fun, np.fmin(ends.fun, scalariser.least)]))
    tol = _STILL * min(scalariser.options.tol, 1e-4)
    lowest, highest = extent(ends.x)
    still = tol * min(1.0, np.abs(np.concatenate([lowest, highest, start])).max())
    if scalariser.units is not None:
        still = 0.0
    elif np.count_nonzero(highest - lowest > still) and np.count_nonzero(
        scale.live & (scale.span > _SUSPECT * _ranges(seen))
    ):
        return None, []
    point = ends[[(scale.normalise(ends.fun) * scale.live).sum(axis=1).argmin()]]
    weights, spread = 1 / Scale.of(seen).span[None], None
    # In units that have gone unnoticed, a short move may be a real one.
    blind = scalariser.units is None and scalariser.may_hide_units
    for turn in range(2):
        if scale.live.any():
            x = scalariser.polish(point.x, weights).x if turn and blind else point.x
            point = scalariser.sums(x, weights, warm=False).converged()
        if not len(point):
            break
        alone = _each_alone(scalariser, point.x.repeat(len(ends), axis=0))
        gained = (point.fun - alone.fun).diagonal() > ROUNDING * np.abs(point.fun[0])
        moves = np.abs(alone.x - point.x)[gained].max(axis=0, initial=0)
        limit = still + ROUNDING * np.abs(point.x[0])
        if blind:
            limit = np.minimum(limit, _SAME_DIGITS * np.abs(point.x[0]).max())
        if (moves <= (limit if spread is None else limit + _CONTRACTION * spread)).all():
            above = point.fun[0] - scalariser.least - ROUNDING * np.abs(point.fun[0])
            if not scalariser.program.convex and (above > _SUSPECT * _ranges(seen)).any():
                break  # another basin is lower
            return point, _failures(scalariser, alone, "may not be least at the front's one point")
        if scalariser.units is None and not (blind and moves.max() <= still):
            break
        # With no fixed tolerance on x, only a second try tells an error from a distance.
        scale, spread = Scale.of(np.concatenate([alone.fun, point.fun])), moves
        weights = np.where(scale.live, 1 / scale.span, weights)
    return None, []


def confirm_ends(scalariser: Scalariser, points: Points, scale: Scale) -> list[str]:
    """Complain of each objective that some solve has brought lower than the points do."""
    if scalariser.units is not None:  # the warm starts may have carried stale units to the ends
        _each_alone(scalariser, points.x[points.fun.argmin(axis=0)])
    lowest = extent(points.fun)[0]
    short = lowest - scalariser.least > SHORT * scale.span + ROUNDING * np.abs(lowest)
    return [
        f"the end for {scalariser.program.names[j]!r} is short of its best value by "
        f"{lowest[j] - scalariser.least[j]:.3g}"
        for j in short.nonzero()[0]
    ]


def _ranges(values: Floats) -> Floats:
    lowest, highest = extent(values)
    return highest - lowest


def _each_alone(scalariser: Scalariser, starts: Floats) -> Points:
    return scalariser.sums(starts, np.eye(len(starts)), warm=False)


def _failures(scalariser: Scalariser, alone: Points, what: str) -> list[str]:
    names = scalariser.program.names
    return [f"{names[j]!r} {what}: {why(alone.status[j])}" for j in alone.status.nonzero()[0]]
