"""A program's cones, bounds and linear rows as one of Clarabel's problems."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...base.records import Floats, Region
from ...model.program import Program

# A cone is turned, and a unit is made smaller, by at most this factor.
_MOST_FACTOR = 1e8


class Balance(NamedTuple):
    """Changes of units that leave the solutions as they are.

    CVXPY writes ‖u‖² ≤ ab as ‖(a − b, 2u)‖ ≤ a + b, which loses digits unless a and b are alike.
    Dividing a and multiplying b by one factor, the cone's ``turn``, gives the same cone.
    """

    turns: Floats
    columns: Floats  # the unit of each variable


class Posed(NamedTuple):
    """Minimise q·v with b − Av in the cones. ``rows`` maps the form's own rows to these."""

    q: Floats
    A: Any
    b: Floats
    cones: list[tuple[str, tuple[Any, ...]]]
    rows: Any


class ConeForm:
    """The rows are those of the cone program, then the linear equalities and inequalities.

    Each scalarised problem adds its own: the limits on objectives, and for a minimax each mix.
    """

    def __init__(self, program: Program, region: Region) -> None:
        assert program.cones is not None
        self._given = given = program.cones
        self.n, self.m, self.width = program.n, program.m, given.A.shape[1]
        linear = sparse.vstack([sparse.csr_array(region.rows), sparse.eye_array(self.n)], "csr")
        lower = np.append(region.row_lower, region.lower)
        upper = np.append(region.row_upper, region.upper)
        apart = lower < upper
        sides = [
            *map(np.flatnonzero, (~apart, apart & (upper < np.inf), apart & (lower > -np.inf)))
        ]
        self._sources = np.concatenate(sides)
        self._signs = np.repeat([1.0, 1.0, -1.0], [*map(len, sides)])
        own: Any = sparse.csr_array(sparse.diags_array(self._signs) @ linear[self._sources])
        own.resize((len(self._signs), self.width))
        self.A = sparse.csr_array(sparse.vstack([given.A, own], "csr"))
        self.b = np.concatenate([given.b, upper[sides[0]], upper[sides[1]], -lower[sides[2]]])
        self._cones = [
            *given.cones,
            ("ZeroConeT", (len(sides[0]),)),
            ("NonnegativeConeT", (len(sides[1]) + len(sides[2]),)),
        ]
        limits = [entry for entry in program.constraints.entries if entry.source < self.m]
        self._limited = np.eye(self.m)[[entry.source for entry in limits]]
        self._limits = np.array([entry.limit for entry in limits])
        self._count, self._constraints = len(region.row_lower), program.constraints

    def pose(self, mix: Floats, references: Floats, balance: Balance | None) -> Posed:
        """A minimax has one more variable, which is last."""
        n, m, minimax = self.n, self.m, len(mix) > 1
        mixes = np.vstack([self._limited, mix[: len(mix) * minimax]])
        levels = np.append(self._limits, references[: len(mix) * minimax])
        q, width = np.zeros(self.width + minimax), self.width + minimax
        block = np.column_stack([mixes, -1.0 * (np.arange(len(mixes)) >= len(self._limits))])
        rows, columns = block.nonzero()
        places = rows, np.where(columns < m, n + columns, self.width)
        added = sparse.csr_array((block[rows, columns], places), (len(mixes), width))
        if minimax:
            q[-1] = 1.0
        else:
            q[n : n + m] = mix[0]
        own = sparse.csr_array((self.A.data, self.A.indices, self.A.indptr), (len(self.b), width))
        A, b, change = sparse.vstack([own, added], "csr"), np.append(self.b, levels), None
        if balance is not None:
            units = np.append(balance.columns, [1.0] * minimax)
            change = self._turning(balance.turns, len(b))
            A = A @ sparse.diags_array(units)
            change = sparse.diags_array(self._evening(change @ A)) @ change
            A, b, q = change @ A, change @ b, q * units
        cones = [*self._cones, ("NonnegativeConeT", (len(levels),))]
        return Posed(q, sparse.csc_matrix(A), b, cones, change)

    def weights(self, mix: Floats, z: Floats, factor: float) -> Floats:
        """Return the objectives' weights, from dual variables that were multiplied by a factor."""
        limits, mixes = np.split(z[len(self.b) :], [len(self._limits)])
        return np.asarray(limits @ self._limited + (mixes @ mix / factor if len(mixes) else mix[0]))

    def multipliers(self, z: Floats) -> Floats:
        given, count = len(self._given.b), self._count
        prices = np.bincount(self._sources, self._signs * z[given : len(self.b)], count)[:count]
        places, senses = self._constraints.linear or (np.arange(count), np.ones(count))
        found = np.asarray(self._given.duals @ z[:given])
        np.add.at(found, places.astype(np.intp), senses * prices)
        return found

    def balanced(self, v: Floats) -> Balance:
        """Return the units that suit points like this one."""
        s, first = self.b - self.A @ v, self._rotated()
        a, b = np.abs(s[first] + s[first + 1]), np.abs(s[first] - s[first + 1])
        floor = (a + b) / _MOST_FACTOR**2 + 1e-300
        # Variables of the model keep one unit, as many may be 0. The others are values of atoms.
        sizes = np.abs(v).clip(1 / _MOST_FACTOR, _MOST_FACTOR**2)
        sizes[: self.n] = sizes[: self.n].max()
        others = np.ones(self.width, bool)
        others[: self.n + self.m] = others[self.A[first].indices] = False
        sizes[others] = sizes[others].max(initial=0)
        return Balance(np.sqrt((a + floor) / (b + floor)), sizes)

    def _sizes(self) -> list[int]:
        """The number of rows in each cone."""
        return [_rows_in(name, arguments) for name, arguments in self._cones]

    def _rotated(self) -> Any:
        """Return the first row of each second-order cone whose first two are a + b and ±(a − b)."""
        sizes = np.array(self._sizes())
        second = np.array([name == "SecondOrderConeT" for name, _ in self._cones]) & (sizes > 2)
        first = (sizes.cumsum() - sizes)[second]
        differences = abs(abs(self.A[first]) - abs(self.A[first + 1])).sum(axis=1)
        return first[np.ravel(differences) == 0]

    def _turning(self, turns: Floats, count: int) -> Any:
        first, diagonal = self._rotated(), np.ones(count)
        diagonal[first] = diagonal[first + 1] = (1 / turns + turns) / 2
        places = np.append(first, first + 1), np.append(first + 1, first)
        across = sparse.csr_array((np.tile((1 / turns - turns) / 2, 2), places), (count, count))
        return sparse.csr_array(sparse.diags_array(diagonal) + across)

    def _evening(self, A: Any) -> Floats:
        """Return the factors that make each row's largest entry 1, or each curved cone's."""
        sizes, largest = self._sizes(), abs(sparse.csr_array(A)).max(axis=1).toarray().ravel()
        for (name, _), size, end in zip(self._cones, sizes, np.cumsum(sizes), strict=True):
            if name not in ("ZeroConeT", "NonnegativeConeT"):
                largest[end - size : end] = largest[end - size : end].max()
        return np.asarray(1 / np.where(largest > 0, largest, 1))


def _rows_in(name: str, arguments: tuple[Any, ...]) -> int:
    if name == "PSDTriangleConeT":
        return int(arguments[0] * (arguments[0] + 1) // 2)
    if name == "GenPowerConeT":
        return int(len(arguments[0]) + arguments[1])
    return 3 if name in ("ExponentialConeT", "PowerConeT") else int(arguments[0])
