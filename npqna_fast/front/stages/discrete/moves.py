"""Moves from given combinations of discrete values to others, all in ranks.

Each function takes rows of ranks. It returns the row that each move came from, and the new ranks.
"""

from __future__ import annotations

import numpy as np

from ....base.records import Floats
from ....model.discrete import Discrete
from ...geometry.points import Indices

Moves = tuple[Indices, Floats]

# A variable with no bound moves up to this far, plus its size.
_OPEN_REACH = 16
# Each stride is this many times the one before.
_GROWTH = 3


def together(*parts: Moves) -> Moves:
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def steps(discrete: Discrete, ranks: Floats, most: int, rng: np.random.Generator) -> Moves:
    """Move one variable to its next value, in up to ``most`` ways from each row."""
    rows, ways = _some(_room(discrete, ranks) > 0, most, rng)
    return rows, _moved(ranks[rows], ways, 1.0)


def strides(discrete: Discrete, ranks: Floats, most: int, rng: np.random.Generator) -> Moves:
    """Move one variable by a power of three, so that a few rounds cross any range."""
    room = _room(discrete, ranks)
    lengths = float(_GROWTH) ** np.arange(1, np.log(room.max(initial=1)) // np.log(_GROWTH) + 2)
    possible = lengths < _GROWTH * room[:, :, None]
    possible &= room[:, :, None] > 1
    rows, picks = _some(possible.reshape(len(ranks), room.shape[1] * len(lengths)), most, rng)
    ways, powers = np.divmod(picks, len(lengths))
    return rows, _moved(ranks[rows], ways, np.minimum(lengths[powers], room[rows, ways]))


def swaps(discrete: Discrete, ranks: Floats, most: int, rng: np.random.Generator) -> Moves:
    """Step one variable up and another down, which keeps a sum."""
    d, side = ranks.shape[1], int(2 * np.sqrt(most)) + 1
    found = [(np.empty(0, np.intp), ranks[:0])]
    for row, free in enumerate(_room(discrete, ranks) > 0):
        ups, downs = (rng.permutation(np.flatnonzero(half))[:side] for half in (free[:d], free[d:]))
        up, down = ups.repeat(len(downs)), np.tile(downs, len(ups))
        some = rng.permutation(np.flatnonzero(up != down))[:most]
        rows = np.full(len(some), row)
        found.append((rows, _moved(_moved(ranks[rows], up[some], 1.0), d + down[some], 1.0)))
    return together(*found)


def jumps(
    discrete: Discrete, ranks: Floats, others: Floats, count: int, rng: np.random.Generator
) -> Moves:
    """Make ``count`` random moves from each row.

    A third step in two variables, and a third move one or two by any distance. The rest go part of
    the way to one of ``others``, or away from it.
    """
    rows = np.arange(len(ranks)).repeat(count)
    moved, every = ranks[rows], np.arange(len(rows))
    kinds = rng.integers(3, size=len(rows))
    for chance in (1.0, 0.5):
        room = _room(discrete, moved)
        # Up and down are equally likely, however few variables can go one way.
        up = np.arange(room.shape[1]) < ranks.shape[1]
        favoured = up == (rng.random((len(rows), 1)) < 0.5)
        ways = ((rng.random(room.shape) + favoured) * (room > 0)).argmax(axis=1)
        room = room[every, ways]
        far = np.floor((room + 1) ** rng.random(len(rows))) * (rng.random(len(rows)) < chance)
        moved = _moved(moved, ways, np.minimum(room, (kinds == 0) + (kinds == 1) * far))
    along = np.flatnonzero(kinds == 2)
    shifts = others[rng.integers(len(others), size=len(along))] - moved[along]
    shifts *= rng.uniform(-0.5, 1, (len(along), 1))
    moved[along] += np.floor(shifts + rng.random(shifts.shape))
    return rows, moved.clip(discrete.first, discrete.last)


def _room(discrete: Discrete, ranks: Floats) -> Floats:
    """How far each variable can go up, and then how far each can go down."""
    room = np.hstack([discrete.last - ranks, ranks - discrete.first])
    return np.where(room < np.inf, room, _OPEN_REACH + np.abs(np.hstack([ranks, ranks])))


def _some(possible: np.ndarray, most: int, rng: np.random.Generator) -> tuple[Indices, ...]:
    if possible.shape[1] > most:
        draws = np.where(possible, rng.random(possible.shape), 2)
        possible = possible & (draws <= np.partition(draws, most - 1, axis=1)[:, most - 1 : most])
    return possible.nonzero()


def _moved(ranks: Floats, ways: Indices, lengths: Floats | float) -> Floats:
    """Move each row in place. ``ways`` are columns of ``_room``."""
    down, variables = np.divmod(ways, ranks.shape[1])
    ranks[np.arange(len(ranks)), variables] += (1 - 2 * down) * lengths
    return ranks
