"""The quadratic model of a weighted sum on the working set, and the choice of its solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.memory import require_memory
from ...base.records import Floats
from . import triangles
from .columns import Columns, Part, Ridge
from .minimisers.descent import Descent
from .minimisers.dual import Dual
from .minimisers.face import Face
from .minimisers.spikes import Spikes
from .regulariser import Regulariser

Minimiser = Descent | Dual | Face

# A dense Hessian is formed for at most this many variables.
MOST_WORKING = 4000
# Coordinate descent takes groups up to this size, in working sets from the second size.
_WIDEST, _LEAST_ORDER = 64, 100
# A factor is cheaper than this many sweeps and so many more for each variable, and the dual than so
# many more for each row.
_SWEEPS, _SWEEPS_PER_VARIABLE, _SWEEPS_PER_ROW = 60, 0.1, 2.0
# Without groups, the two costs are estimated, in multiplications of vectors. A sweep pays so many
# for each sparse entry, each variable and each row, and a matrix product is so many times faster.
_PER_ENTRY, _PER_VARIABLE, _PER_ROW, _MATRIX_SPEED = 8, 300, 30, 5
# A factor of a constant Hessian takes about so many updates. Descent takes about so many sweeps.
_UPDATES, _USUAL_SWEEPS = 20, 20
# What it costs to make a sparse row dense, for a Hessian.
_PER_SPARSE_ROW = 4000
# When descent proves slow it sits out this many models, and this many times more each next time.
_FIRST_PAUSE = 4
# A sweep goes by the columns, not the Hessian, unless they have this many times the entries.
_TALL = 4
# The dual takes a working set that is this many times as large as the columns are long.
_WIDE = 1.5
# Newton steps with groups. A model that needs more is far off, and its search will say so.
_EXACT_STEPS, _MODEL_STEPS, _DUAL_STEPS = 10**6, 20, 200
# Levenberg's damping, as a share of the bound on the Hessian's diagonal, and its rate of change.
_LEAST_DAMPING, _FIRST_DAMPING, _DAMPING_RATE = 1e-13, 1e-6, 10.0
# It falls after a full step, and rises after one shorter than this.
_SHORT = 0.3


class QuadraticModel:
    """Minimises the model plus a penalty.

    Coordinate descent takes groups, and all else for which a factor would cost more, unless it
    has proved slow. The rest goes to the dual if the rows are few, or else to a Cholesky factor.

    Attributes:
        constant: Whether the model is exact.
        most: The largest working set that it can take.
    """

    def __init__(self, parts: list[Part], widest: int, n: int) -> None:
        self._ridges = [part for part in parts if isinstance(part, Ridge)]
        self._parts, self._widest = [part for part in parts if part not in self._ridges], widest
        self.constant = all(part.constant for part in parts)
        self._changing = widest > 1 or bool(self._ridges)  # so a factor would soon be out of date
        first = self._parts[0] if len(self._parts) == 1 else None
        self._columns = first if isinstance(first, Columns) else None
        # The models for which coordinate descent is passed over, now and after its next failure.
        self._pause, self._next_pause = 0, _FIRST_PAUSE
        self._curvatures: Floats | None = None  # those of the columns that a minimiser holds
        unfactored = self._columns and widest <= _WIDEST
        self.most = n if unfactored or self._has_few_rows() else min(n, MOST_WORKING)
        self._damping, self._capacity = _FIRST_DAMPING, 0
        self._kind: tuple[Minimiser, bool, bool] | None = None  # how the last Hessian was held
        self._dual, self._spikes = Dual(), Spikes()

    def grow(self, penalty: Regulariser, roots: Floats, capacity: int) -> None:
        """Follow the working set. ``roots`` bound those of the Hessians' diagonals."""
        self._penalty, self._roots, self._size = penalty, roots, roots.shape[1]
        if capacity > self._capacity:
            matrices = (len(self._parts) + 2) * min(capacity, MOST_WORKING) ** 2
            require_memory(8.0 * matrices, "this front", "use less data")
            self._capacity = capacity
            self._face: Face | None = None
            self._descent: Descent | None = None
        self._gain: float | None = None

    @property
    def gains_from_guesses(self) -> bool:
        """Whether a better start saves work. With a factor of an exact model, one step will do."""
        return not self.constant or isinstance(self._minimiser(), Descent)

    def adapt(self, step: float) -> None:
        """Set the damping after a search that took this share of the model's step."""
        rate = 1 / _DAMPING_RATE if step == 1 else _DAMPING_RATE if step < _SHORT else 1
        self._damping = min(max(rate * self._damping, _LEAST_DAMPING), 1)

    def minimise(self, w: Floats, x: Floats, gradient: Floats, allowed: Floats) -> Floats:
        """Return where the model's residuals are ``allowed``, or as near as was reached."""
        z, minimiser = x.copy(), self._minimiser()
        gain = self._load(minimiser, w, refresh=True)
        most = _EXACT_STEPS if self.constant else _MODEL_STEPS
        if isinstance(minimiser, Dual):
            most = _DUAL_STEPS
        elif isinstance(minimiser, Descent):
            most = _SWEEPS + self._sweeps_worth()
        solved = minimiser.minimise(self._penalty, z, gradient / gain, allowed / gain, most)
        if not solved and minimiser is self._descent:
            self._pause, self._next_pause = self._next_pause, _FIRST_PAUSE * self._next_pause
        elif self._pause:
            self._pause -= 1
        return z

    def responses(self, w: Floats, x: Floats, jacobian: Floats) -> Floats:
        """Return J·M⁻¹·Jᵀ, for the Hessian M of the whole sum on the free variables."""
        minimiser = self._minimiser()
        gain = self._load(minimiser, w, refresh=False)
        return minimiser.responses(self._penalty, x, jacobian) / gain

    def _minimiser(self) -> Minimiser:
        if self._widest == 1:
            repays = self._sweeps_worth() >= _USUAL_SWEEPS
        else:
            repays = self._widest <= _WIDEST and self._size >= _LEAST_ORDER
        if self._pause or not repays:
            if self._is_wide():
                return self._dual
            if self._size <= MOST_WORKING:
                self._face = self._face or Face(min(self._capacity, MOST_WORKING))
                return self._face
        self._descent = self._descent or Descent(self._capacity, self._widest, self._spikes)
        return self._descent

    def _sweeps_worth(self) -> int:
        """How many sweeps cost as much as the other way would."""
        size, columns = self._size, self._columns
        if self._widest > 1:
            if columns is not None and self._is_wide():
                return int(_SWEEPS_PER_ROW * columns.length)
            return int(_SWEEPS_PER_VARIABLE * size)
        if columns is None or self._is_wide():
            return 0
        sweep = (2 if columns.dense else _PER_ENTRY) * columns.entries
        sweep += _PER_VARIABLE * size + _PER_ROW * columns.length
        factor = _UPDATES * size**2
        if self._changing or not self.constant:
            factor = (columns.rows_to_add * size**2 / 2 + size**3 / 6) / _MATRIX_SPEED
            factor += 0 if columns.dense else _PER_SPARSE_ROW * columns.rows_to_add
        return int(factor / sweep)

    def _has_few_rows(self) -> bool:
        columns = self._columns
        return columns is not None and columns.dense and columns.length <= MOST_WORKING

    def _is_wide(self) -> bool:
        if self._columns is None or not self._has_few_rows():
            return False
        least = max(_WIDE * self._columns.length, _LEAST_ORDER) if self._changing else np.inf
        return self._size > min(least, MOST_WORKING)

    def _load(self, minimiser: Minimiser, w: Floats, *, refresh: bool) -> float:
        """Give it the Hessian of the sum, and the penalty, both divided by the number returned."""
        columns = None if isinstance(minimiser, Face) else self._columns
        tall = columns and columns.entries > _TALL * self._size**2
        if tall and self._widest > 1 and self._size <= MOST_WORKING:
            columns = None
        # Then the matrix does not depend on the weights.
        plain = self.constant and len(self._parts) == 1 and not self._ridges
        plain = plain and bool(w[self._parts[0].owner] > 0)
        kind, before = (minimiser, columns is None, plain), self._kind
        if plain or refresh or kind != before or self._gain is None:
            matrix, ridge, self._gain = self._hessian(w, columns, plain)
            # The columns depend neither on the weights nor on the ridge.
            idle = columns is None or not w[columns.owner] > 0
            curvatures = None if columns is None or idle else columns.curvatures
            same = plain or (not idle and curvatures is self._curvatures)
            minimiser.use(matrix, ridge, kind != before or not same)
            self._kind, self._curvatures = kind, curvatures
        self._penalty.mix(w / self._gain)
        return self._gain

    def _hessian(
        self, w: Floats, columns: Columns | None, plain: bool
    ) -> tuple[Any, Floats | None, float]:
        """Return the Hessian of the sum as ``Descent.use`` takes it, and a factor."""
        parts = [part for part in self._parts if w[part.owner] > 0]
        if columns is not None:
            C, gain = columns.factor() if parts else (np.zeros((self._size, 1)), 1.0)
            gain *= w[columns.owner] or 1
            return C, np.zeros(self._size) if plain else self._ridge(w) / gain, gain
        if plain:
            return parts[0].H, None, w[parts[0].owner]
        H = np.empty((self._size, self._size))
        for part in parts:
            part.refresh()
        triangles.mix([w[part.owner] for part in parts], [part.H for part in parts], H)
        H.flat[:: self._size + 1] += self._ridge(w)
        return H, None, 1.0

    def _ridge(self, w: Floats) -> Floats:
        bound = w @ self._roots**2
        # Where there is no curvature at all, any small amount leads to the nearest kink.
        bound = np.where(bound > 0, bound, _LEAST_DAMPING * bound.max() or 1e-100)
        ridge = (_LEAST_DAMPING if self.constant else self._damping) * bound
        for part in self._ridges:
            ridge += w[part.owner] * part.diagonal
        return ridge
