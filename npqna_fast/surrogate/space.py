"""The designs that may be run: drawn, varied and described to a model."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..base.records import Floats
from ..model.program import Program
from ..model.region import inner_point

# Newton steps onto the linear equalities. Each may send more variables to their bounds.
_PROJECTIONS = 8
# A linear constraint holds to this share of the size of its terms.
_ROUNDING = 1e-11
# Designs are the same to a model if their features are nearer than this.
APART = 1e-5
# Gaps are filled from so many designs for each, bred for so long if few of them are allowed.
_CHOICE, _POOL, _BREEDING = 3, 256, 60
# A design near another lies this share of the way to a random one.
_NEAR = 0.25


class DesignSpace:
    """A program's box, linear constraints and discrete variables.

    ``rules`` has any other constraints that need no run. An open side of the box is closed nearby.

    Attributes:
        words: The columns of choices that have no order.
        logarithmic: Whether some variable is positive, and so can be modelled by its logarithm.
    """

    def __init__(self, program: Program, rules: Program | None = None) -> None:
        region, discrete, self._rules, self.n = program.region, program.discrete, rules, program.n
        self.lower = np.where(np.isinf(region.lower), inner_point(region, 0.0), region.lower)
        self.upper = np.where(np.isinf(region.upper), inner_point(region, 1.0), region.upper)
        self.discrete, self.words = discrete, np.array([*program.naming.words], np.intp)
        self.free = self.upper > self.lower
        self.span = np.where(self.free, self.upper - self.lower, 1.0)
        self._ordered = np.setdiff1d(np.flatnonzero(self.free), self.words)
        self._positive = self.lower[self._ordered] > 0
        self.logarithmic = bool(self._positive.any())
        self._continuous = self.free.copy()
        if discrete is not None:
            self._continuous[discrete.columns] = False
        self._rows = region.rows if isinstance(region.rows, np.ndarray) else region.rows.toarray()
        self._sides = region.row_lower, region.row_upper

    def drawn(self, count: int, random: np.random.Generator) -> Floats:
        """Return a Latin hypercube, moved onto the linear equalities."""
        shares = (
            random.random((count, self.n)).argsort(0) + random.random((count, self.n))
        ) / count
        x = self.lower + shares * (self.upper - self.lower)
        if (discrete := self.discrete) is not None:
            first, last = discrete.ranks(np.array([self.lower, self.upper]))
            x = discrete.moved(
                x, first + np.floor(shares[:, discrete.columns] * (last - first + 1))
            )
        return self.projected(x)

    def spread_out(
        self, taken: Floats, count: int, random: np.random.Generator, near: Floats | None = None
    ) -> Floats:
        """Return up to ``count`` allowed designs, far from each other and from those taken.

        If there are designs to be ``near``, they are sought around those first.
        """
        if not count:
            return taken[:0]
        pool = self.drawn(count if not len(taken) else _CHOICE * count, random)
        if near is not None and len(near):
            centres = near[random.integers(len(near), size=len(pool))]
            pool = self.projected(self.nearest(centres + _NEAR * (pool - centres)))
        for _ in range(_BREEDING):
            pool = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
            violation = self._violation(pool)
            found = self._farthest(pool[violation == 0], taken, count)
            if len(found) == count:
                break
            best = pool[violation.argsort(kind="stable")[: max(_POOL, count)]]
            pool = np.vstack([self.drawn(_POOL, random), self.varied(best, random), best])
        return found

    def _farthest(self, pool: Floats, taken: Floats, count: int) -> Floats:
        u, rows = self.features(pool), list[int]()
        gaps = squared_distances(u, self.features(taken)).min(axis=1, initial=np.inf)
        while len(rows) < count and gaps.max(initial=0) > APART**2:
            rows.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, ((u - u[rows[-1]]) ** 2).sum(axis=1))
        return pool[rows]

    def _violation(self, x: Floats) -> Floats:
        rules = self._rules
        more = 0.0 if rules is None else rules.violation(x, rules.values(x))
        return np.nan_to_num(self.excess(x) + more, nan=np.inf)

    def nearest(self, x: Floats) -> Floats:
        """Return the nearest designs in the box, with allowed values."""
        x = x.clip(self.lower, self.upper)
        return x if self.discrete is None else self.discrete.rounded(x)

    def holds(self, x: Floats) -> NDArray[np.bool_]:
        """Mark the designs that are in the box, have allowed values and meet the linear rows."""
        return np.asarray((self.nearest(x) == x).all(axis=1) & (self.excess(x) == 0))

    def varied(self, parents: Floats, random: np.random.Generator) -> Floats:
        """Return a child of each row: by a difference of two others, or by steps of any size."""
        count = len(parents)
        first, second = parents[random.integers(count, size=(2, count))]
        kind, size, share = random.random((3, count, 1))
        changed = random.random(parents.shape) < np.maximum(share**2, 1 / self.n)
        jump = self.span * 10 ** (-3 * size**1.5) * random.standard_normal(parents.shape)
        step = np.where(
            kind < 0.25, (first - second) * size**2, (first - parents) * (2 * size - 0.7)
        )
        step = np.where(kind < 0.5, step, np.where(kind < 0.6, first - parents, jump) * changed)
        x = (parents + step).clip(self.lower, self.upper)
        if (discrete := self.discrete) is not None:
            words = self.words
            other = self.lower[words] + random.random((count, len(words))) * (self.span[words] + 1)
            x[:, words] = np.where(changed[:, words], np.floor(other), parents[:, words])
            x = discrete.dithered(x, random.random((count, len(discrete.columns))))
        return self.projected(x)

    def excess(self, x: Floats) -> Floats:
        """Return by how much each row breaks the linear constraints, in the box's widths."""
        if not len(self._rows):
            return np.zeros(len(x))
        values, slack = x @ self._rows.T, _ROUNDING * (abs(x) @ abs(self._rows).T)
        beyond = np.maximum(self._sides[0] - values, values - self._sides[1]) - slack
        return (beyond.clip(min=0) / (abs(self._rows) @ self.span + 1e-300)).sum(axis=1)

    def features(self, x: Floats, logarithmic: bool = False) -> Floats:
        """Return coordinates from −½ to ½, with one for each word of a choice."""
        columns = self._ordered
        values = np.vstack([self.lower, self.upper, x])[:, columns]
        if logarithmic:
            logged = values[:, self._positive]
            values[:, self._positive] = np.log(np.maximum(logged, logged[0] / 10))
        parts = [(values[2:] - values[0]) / (values[1] - values[0]) - 0.5]
        for i in self.words:
            parts.append(0.7 * (x[:, i, None] == np.arange(self.lower[i], self.upper[i] + 1)))
        return np.hstack(parts)

    def projected(self, x: Floats) -> Floats:
        equal = self._sides[0] == self._sides[1]
        if not equal.any():
            return x
        rows, movable = self._rows[equal], np.tile(self._continuous * self.span, (len(x), 1))
        for _ in range(_PROJECTIONS):
            inverse = np.linalg.pinv(rows * movable[:, None])
            x = x + movable * (inverse @ (self._sides[0][equal] - x @ rows.T)[..., None])[..., 0]
            outside = (x < self.lower) | (x > self.upper)
            if not outside.any():
                break
            x, movable = x.clip(self.lower, self.upper), movable * ~outside
        return x


def squared_distances(a: Floats, b: Floats) -> Floats:
    """Return the matrix of them, between the rows of a and the rows of b."""
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)
