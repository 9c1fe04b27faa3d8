"""The evaluations of a problem's own functions, kept for its history and its surrogates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...base import labels
from ...base.records import Floats
from ...model.program import Program
from ..history import History

if TYPE_CHECKING:
    from ..geometry.points import Points
    from .known import Earlier

# An inequality holds to the first share of its limit, and an equality to the second, or of 1.
_ROUNDING, _EQUAL = 1e-12, 1e-8
# Later evaluations of an ordinary function are not kept, once there are this many numbers.
_MOST_NUMBERS = 1 << 20


class Margins:
    """Turns a program's rows into its objectives, and constraints that hold where not positive.

    Attributes:
        bands: For each of the two sides of an equality its tolerance, and otherwise 0.
    """

    def __init__(self, program: Program) -> None:
        entries = program.constraints.entries
        sides = [*entries, *(e._replace(sign=-e.sign) for e in entries if e.equality)]
        self._m, self._sources = program.m, [side.source for side in sides]
        self._signs, self._limits, equal = np.reshape([side[1:4] for side in sides], (-1, 3)).T
        self.bands = equal * _EQUAL * np.where(self._limits != 0, abs(self._limits), 1)
        self._allowed = np.maximum(self.bands, _ROUNDING * abs(self._limits))

    def __call__(self, rows: Floats) -> tuple[Floats, Floats]:
        excess = self._signs * (rows[:, self._sources] - self._limits)
        return rows[:, : self._m], excess - self._allowed

    def slopes(self, jacobian: Floats) -> Floats:
        """Return the Jacobian of both, given that of the rows."""
        return np.vstack([jacobian[: self._m], self._signs[:, None] * jacobian[self._sources]])


class Ledger:
    """Designs x with their outputs y, which here are the program's rows.

    Attributes:
        program: The program, without any limits on its objectives.
        rules: A program of the constraints that need no evaluation, if that is known.
        width: How many evaluations should be asked for at once, at least.
    """

    rules: Program | None = None
    width = 1

    def __init__(self, program: Program) -> None:
        self.program = program
        self._x, self._y = [np.empty((0, program.n))], [np.empty((0, len(program.rows)))]
        self._numbers = 0

    def __len__(self) -> int:
        return sum(map(len, self._x))

    @property
    def x(self) -> Floats:
        return np.concatenate(self._x)

    @property
    def y(self) -> Floats:
        return np.concatenate(self._y)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        """The columns of y, in groups that behave alike."""
        return [[column] for column in range(len(self.program.rows))]

    @property
    def wanted(self) -> list[str]:
        """The names of the columns of y in a table."""
        count = len(self.program.rows) - self.program.m
        return [*self.program.names, *(f"constraint {k + 1}" for k in range(count))]

    def rows(self, x: Floats, y: Floats) -> Floats:
        """Return the program's rows, given the outputs."""
        return y

    def note(self, x: Floats, rows: Floats) -> None:
        """Keep what the program's functions have returned."""
        self._numbers += x.size + rows.size
        if self._numbers <= _MOST_NUMBERS:
            discrete = self.program.discrete
            self._x.append(x.copy() if discrete is None else discrete.rounded(x))
            self._y.append(rows.copy())

    def learn(self, earlier: Earlier) -> None:
        """Take evaluations that were made elsewhere."""
        y, names, m = (
            np.full((len(earlier.x), len(self.wanted)), np.nan),
            self.wanted,
            self.program.m,
        )
        if not self.program.traits.calls_functions:  # built-in terms are quick to evaluate again
            y, earlier = self.program.values(earlier.x), earlier._replace(runs=[])
            y[:, :m] = self.program.naming.flip(y[:, :m])
        for row, (outputs, error) in enumerate(earlier.runs):
            if missing := [name for name in names if name not in outputs]:
                raise ValueError(f"known has no column for {labels.listed(missing)}")
            y[row] = np.nan if error else [outputs[name] for name in names]
        y[:, :m] = self.program.naming.flip(y[:, :m])
        # The history has no constraints' values for the end of a solve, so it has to be repeated.
        whole = np.isfinite(y).all(axis=1) | ~np.isfinite(y[:, :m]).all(axis=1)
        self._x.append(earlier.x[whole])
        self._y.append(y[whole])

    def allowed(self, x: Floats) -> NDArray[np.bool_]:
        """Mark the designs within the bounds and with allowed values, as known ones may not be."""
        program = self.program
        inside = (x >= program.lower) & (x <= program.upper)
        if program.discrete is not None:
            inside &= program.discrete.rounded(x) == x
        return np.asarray(inside.all(axis=1))

    def history(self, count: int, solved: Points) -> History:
        """Return the first evaluations, and the ends of the solves, whose steps are not seen."""
        program, x, y = self.program, self.x[:count], self.y[:count]
        feasible, failed = self._feasible(x, y), ~np.isfinite(y).all(axis=1)
        ends = np.pad(solved.fun, ((0, 0), (0, y.shape[1] - program.m)), constant_values=np.nan)
        x, y = np.vstack([x, solved.x]), np.vstack([y, ends])
        y[:, : program.m] = program.naming.flip(y[:, : program.m])
        errors = np.array(["", "a value is not finite"], object)[np.pad(failed, (0, len(ends))) * 1]
        feasible = np.pad(feasible, (0, len(ends)), constant_values=True)
        outputs = dict(zip(self.wanted, y.T, strict=True))
        return History(program.naming, x, y[:, : program.m], outputs, feasible, errors)

    def _feasible(self, x: Floats, rows: Floats) -> NDArray[np.bool_]:
        program = self.program
        ran = np.isfinite(rows).all(axis=1) & self.allowed(x)
        linear = program.violation(x, rows, np.full(len(program.constraints.entries), np.inf)) == 0
        return np.asarray(ran & linear & (Margins(program)(rows)[1] <= 0).all(axis=1))
