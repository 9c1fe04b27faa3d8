"""Tells whether one point minimises every objective."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context
from ..geometry.points import ROUNDING, Points, Scale
from ..geometry.tables import extent

# Ranges this small beside the fall from the start may be only the solver's tolerance.
_SUSPECT = 1e-5
# In ordinary units, a point has not moved if it is within this many tolerances of where it was.
_STILL = 10.0
# Minimisers that are the same draw together by this factor when they are sought again from nearby.
_CONTRACTION = 1e-2
# A noisy solver's values cannot be told apart within so many times their slack.
_SLACKS = 30.0


def common_minimiser(context: Context, ends: Points, start: Floats, seen: Floats) -> Points | None:
    """Return that point, if no objective can be lowered by leaving it. The audit confirms it."""
    least, m, usual = context.known.least, len(ends), Scale.of(seen).span
    scale, (lowest, highest) = (
        Scale.of(np.vstack([ends.fun, np.fmin(ends.fun, least)])),
        extent(ends.x),
    )
    size = min(1.0, np.abs(np.concatenate([lowest, highest, start])).max())
    still = _STILL * min(context.options.tol, 1e-4) * size * (context.units is None)
    wide = scale.live & (scale.span > _SUSPECT * usual)
    if context.units is None and np.count_nonzero(wide) and (highest - lowest > still).any():
        return None
    point = ends[[(scale.normalise(ends.fun) * scale.live).sum(axis=1).argmin()]]
    weights, spread = 1 / usual[None], 0.0
    for _ in range(2):
        if scale.live.any():
            point = scalarise.sums(context, point.x, weights, warm=False).converged() or point
        alone = scalarise.sums(context, point.x.repeat(m, axis=0), np.eye(m), warm=False)
        rounding = ROUNDING * np.abs(point.fun[0])
        if context.traits.noisy:
            slack = (
                point.certificate[0, 0] / point.weights[0].clip(ROUNDING) + alone.certificate[:, 0]
            )
            rounding = np.fmax(rounding, np.minimum(_SLACKS * slack, _SUSPECT * usual))
        gained = (point.fun - alone.fun).diagonal() > rounding
        moves = np.abs(alone.x - point.x)[gained].max(axis=0, initial=0)
        if (moves <= still + ROUNDING * np.abs(point.x[0]) + _CONTRACTION * spread).all():
            lower_basin = (point.fun[0] - least - rounding > _SUSPECT * usual).any()
            return None if lower_basin and not context.program.convex else point
        if context.units is None:
            break
        # With no fixed tolerance on x, only a second try tells an error from a distance.
        scale, spread = Scale.of(np.concatenate([alone.fun, point.fun])), moves
        weights = np.where(scale.live, 1 / scale.span, weights)
    return None
