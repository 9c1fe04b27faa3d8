"""The other combinations of discrete values that are worth a solve from a given point."""

from __future__ import annotations

import numpy as np

from ....base.records import Floats, Region
from ....model.discrete import Discrete
from ....model.rounding import out_of_reach
from ...geometry.points import Indices
from . import moves

# If the linear constraints leave only this many combinations, each is a neighbour of every other.
# They are counted only where there are at most the second number in all.
_FEW, _MOST_LISTED = 32, 4096
# The most steps, swaps or strides from a point at one time.
_MOST_STEPS = 24


class Neighbourhood:
    """Its methods return the rows of x that they started from, and those rows with other values.

    Attributes:
        few: The ranks of all combinations that may be feasible, or None if there are many.
    """

    def __init__(self, discrete: Discrete, region: Region, rng: np.random.Generator) -> None:
        self._discrete, self._region, self._rng = discrete, region, rng
        self.few: Floats | None = None
        if discrete.combinations <= _MOST_LISTED:
            every = discrete.listed(0, int(discrete.combinations))
            if 0 < len(every := every[~self._blocked(every)]) <= _FEW:
                self.few = every

    def near(self, x: Floats, *, strides: bool = False) -> tuple[Indices, Floats]:
        """Step in one variable, and swap where a linear constraint forbids that."""
        discrete, ranks, rng = self._discrete, self._discrete.ranks(x), self._rng
        if self.few is not None:
            found = np.arange(len(x)).repeat(len(self.few)), np.tile(self.few, (len(x), 1))
            return self._starts(x, found)
        found = moves.steps(discrete, ranks, _MOST_STEPS, rng)
        if len(tied := np.unique(found[0][self._blocked(found[1])])):
            rows, swapped = moves.swaps(discrete, ranks[tied], _MOST_STEPS, rng)
            found = moves.together(found, (tied[rows], swapped))
        if strides:
            found = moves.together(found, moves.strides(discrete, ranks, _MOST_STEPS, rng))
        return self._starts(x, found)

    def far(self, x: Floats, others: Floats, count: int) -> tuple[Indices, Floats]:
        """Jump ``count`` times from each row. A jump that is forbidden becomes two swaps."""
        discrete, ranks, rng = self._discrete, self._discrete.ranks(x), self._rng
        if self.few is not None:
            return np.empty(0, np.intp), x[:0]
        found = moves.jumps(discrete, ranks, discrete.ranks(others), count, rng)
        rows = found[0][self._blocked(found[1])]
        swapped = ranks[rows]
        for _ in range(2):
            kept, swapped = moves.swaps(discrete, swapped, 1, rng)
            rows = rows[kept]
        return self._starts(x, moves.together(found, (rows, swapped)))

    def keys(self, x: Floats) -> list[bytes]:
        """Return what identifies each row's combination."""
        return [row.tobytes() for row in x[:, self._discrete.columns]]

    def _starts(self, x: Floats, found: moves.Moves) -> tuple[Indices, Floats]:
        rows, ranks = found
        useful = np.any(ranks != self._discrete.ranks(x)[rows], axis=1) & ~self._blocked(ranks)
        return rows[useful], self._discrete.moved(x[rows[useful]], ranks[useful])

    def _blocked(self, ranks: Floats) -> np.ndarray:
        return out_of_reach(self._discrete, self._region, self._discrete.values(ranks))
