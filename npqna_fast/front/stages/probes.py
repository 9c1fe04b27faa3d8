"""Looks around a front's points by values alone, which share nothing with the solver's units."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...base.records import Floats
from ..context import Context
from ..geometry.points import ROUNDING
from ..geometry.tables import extent

# A probe moves by these shares of the size of the Pareto set. The user's functions get only the
# first, since they may raise far from where the solves went.
_LENGTHS = 1e-2, 0.3
# Past this many variables, probes move along a few scattered directions, and not along each axis.
_MOST_AXES, _DIRECTIONS = 16, 4
# The most variables for solves without units.
_MOST_UNSCALED = 200
# A compass search ends at this share of a probe's length, or after so many steps.
_SHORTEST, _MOST_STEPS = 1e-2, 60
# Two points are equally good in an objective if the better one is no better than its own neighbours
# at this share of the distance between the two.
_SAME_PLACE = 1e-4


@lru_cache(maxsize=8)
def scattered(count: int, n: int) -> Floats:
    """Fixed directions with entries between −1 and 1, which no structure of a problem repeats."""
    return np.cos(np.outer(np.arange(1, count + 1), np.arange(1, n + 1) ** 2))


@lru_cache(maxsize=8)
def _moves(n: int, lengths: tuple[float, ...]) -> Floats:
    directions = np.eye(n) if n <= _MOST_AXES else scattered(_DIRECTIONS, n)
    return np.concatenate([sign * length * directions for length in lengths for sign in (1, -1)])


def moves_around(context: Context, pareto_set: Floats) -> Floats:
    """Return the probes' moves as rows. Under an equality there are none: all would break it."""
    program = context.program
    if program.traits.equalities:
        return pareto_set[:0]
    lowest, highest = extent(pareto_set)
    size = highest - lowest
    if not size.all():  # a variable that never moved may have been frozen
        size = np.where(size > 0, size, size.max() or min(np.abs(highest).max(), 1.0) or 1.0)
    return _moves(program.n, _LENGTHS[: 2 - program.traits.calls_functions]) * size


def may_unscale(context: Context) -> bool:
    """Whether a few solves without units, which are dense, cost little."""
    program = context.program
    return program.n <= _MOST_UNSCALED and not (program.traits.differenced or context.traits.costly)


def look_around(context: Context, x: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Make each move from each row of x. Return the points, and their objectives if feasible."""
    program = context.program
    points = np.minimum(np.maximum(x[:, None] + moves, program.lower), program.upper)
    points = points.reshape(-1, program.n)
    values = context.rows_at(points)
    if program.traits.constrained:
        feasible = context.known.violation(points, values) == 0
        values = np.where(feasible[:, None], values[:, : program.m], np.nan)
    return points, values


def compass(context: Context, x: Floats, value: float, j: int, moves: Floats) -> None:
    """Lower objective j from a point, with moves that double after a success and shrink if not."""
    length = 1.0
    for _ in range(_MOST_STEPS if len(moves) else 0):
        points, values = look_around(context, x[None], length * moves)
        best = np.where(np.isfinite(values).all(axis=1), values[:, j], np.inf).argmin()
        if values[best, j] < value - ROUNDING * abs(value):
            x, value, length = points[best], values[best, j], 2 * length
        elif (length := length / 4) < _SHORTEST:
            return


def precision(context: Context, x: Floats, others: Floats, span: Floats) -> Floats:
    """Return by how much each objective may differ between each row of x and an equal point.

    ``others`` has, for each, the point that it is compared with. A change of half the ``span`` on
    one side only is a jump, as into a region where a function fails, and does not count. Where an
    objective is flat around x, the other point tells.
    """
    changes, sizes = _changes(context, x, others, span)
    if not changes.all():
        changes = np.where(changes > 0, changes, _changes(context, others, x, span)[0])
    return changes + ROUNDING * sizes


def _changes(context: Context, x: Floats, others: Floats, span: Floats) -> tuple[Floats, Floats]:
    """Return each objective's change over a short move from each row of x, and its size there."""
    program, distances = context.program, np.abs(x - others).max(axis=1, keepdims=True)
    steps = _SAME_PLACE * np.minimum(distances, program.upper - program.lower)
    signs = np.sign(scattered(1, program.n)) * [[0], [1], [-1]]
    points = (x[:, None] + signs * (steps + ROUNDING * np.abs(x))[:, None]).reshape(-1, program.n)
    values = context.rows_at(points.clip(program.lower, program.upper))[:, : program.m]
    values = values.reshape(len(x), len(signs), -1)
    changes = np.abs(values[:, 1:] - values[:, :1])
    vast = changes >= span / 2
    jumps = ~np.isfinite(changes) | (vast & ~vast.all(axis=1, keepdims=True))
    return np.where(jumps, 0.0, changes).max(axis=1), np.abs(values[:, 0])
