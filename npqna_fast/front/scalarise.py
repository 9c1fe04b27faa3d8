"""The scalarised problems that stages ask a solver for."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..base.records import Floats
from ..solver.contract import UNLIMITED, Batch
from .context import Context
from .geometry.points import Points, Scale

# The share of every objective that is added to each scalarised objective, so that none is left to
# drift when its own scalarised objective is slack.
AUGMENTATION = 1e-6
# Between the ends of a nonconvex front, a solve gets this many times the iterations after which one
# with finite differences is hopeless.
_PATIENCE = 4


def sums(
    context: Context,
    starts: Floats,
    weights: Floats,
    *,
    warm: bool,
    length: int = 0,
    variant: str = "",
) -> Points:
    """Minimise weighted sums.

    With ``length``, each start serves so many rows, and each row but the first starts from the
    solution before it.
    """
    mix, follows = np.ascontiguousarray(weights[:, None, :]), None
    if length:
        starts, follows = starts.repeat(length, axis=0), np.arange(len(mix)) % length > 0
    return context.solve(
        Batch(np.ascontiguousarray(starts), mix, np.zeros((len(mix), 1)), warm, follows),
        length,
        variant,
    )


def polish(context: Context, starts: Floats, weights: Floats) -> Points:
    """Minimise weighted sums as accurately as can be. Some will end unconverged."""
    return sums(context, starts, weights, warm=True, variant="precise")


def each_alone(context: Context, starts: Floats) -> Points:
    """Minimise each objective from each start. Rows are grouped by objective."""
    count, m = len(starts), context.program.m
    if not context.program.traits.differenced or context.affordable < 2 * m * count:
        weights = np.eye(m).repeat(count, axis=0)
        return sums(context, np.concatenate([starts] * m), weights, warm=False)
    # The solves from one start form a chain, and so share its differences.
    mix = np.tile(np.eye(m), (count, 1))[:, None, :]
    found = context.solve(Batch(starts.repeat(m, axis=0), mix, np.zeros((m * count, 1))), m)
    return found[np.arange(m * count).reshape(count, m).T.ravel()]


@lru_cache(maxsize=8)
def _augmented(live: bytes, augmentation: float) -> Floats:
    return np.eye(len(live))[np.frombuffer(live, bool)] + augmentation


def pascoletti_serafini(
    context: Context,
    starts: Floats,
    references: Floats,
    scale: Scale,
    *,
    directions: Floats | None = None,
    augmentation: float = AUGMENTATION,
    warm: bool = True,
) -> Points:
    """Find where the line through each normalised reference point meets the front.

    The lines run along ``directions``, which are positive, or else along (1, ..., 1).
    """
    live, program = scale.live, context.program
    if not len(starts):
        return context.known.none
    mix = _augmented(live.tobytes(), augmentation) / scale.span
    levels = (references * scale.span + scale.ideal) @ mix.T
    if directions is None:
        mixes = mix[None].repeat(len(starts), axis=0)
    else:
        lengths = directions[:, live]
        mixes, levels = mix / lengths[:, :, None], levels / lengths
    batch = Batch(starts, np.ascontiguousarray(mixes), np.ascontiguousarray(levels), warm)
    patient = program.convex or context.options.max_iter or program.traits.differenced
    with context.patience(UNLIMITED if patient else _PATIENCE * context.hopeless):
        return context.solve(batch)
