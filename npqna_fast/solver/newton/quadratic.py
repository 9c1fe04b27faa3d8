"""The quadratic model of a weighted sum on the working set, and the choice of its solver."""

from __future__ import annotations

import numpy as np

from ...base.memory import require_memory
from ...base.records import Floats
from . import triangles
from .columns import Columns, Part, Ridge
from .descent import Descent
from .dual import Dual
from .face import Face
from .regulariser import Regulariser

Minimiser = Descent | Dual | Face

# A dense Hessian is formed for at most this many variables.
MOST_WORKING = 4000
# Coordinate descent takes groups up to this size, in working sets from the second size.
_WIDEST, _LEAST_ORDER = 64, 100
# A factor is cheaper than this many sweeps and so many more for each variable, and the dual than so
# many more for each row.
_SWEEPS, _SWEEPS_PER_VARIABLE, _SWEEPS_PER_ROW = 60, 0.1, 2.0
# A sweep goes by the columns, not the Hessian, if they are at most this many times as long.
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

    Groups go to coordinate descent until that proves slow. They then go to the dual if the rows are
    few. All else goes to a Cholesky factor.

    Attributes:
        constant: Whether the model is exact.
        most: The largest working set that it can take.
    """

    def __init__(self, parts: list[Part], widest: int, n: int) -> None:
        self._ridges = [part for part in parts if isinstance(part, Ridge)]
        self._parts, self._widest = [part for part in parts if part not in self._ridges], widest
        self.constant = all(part.constant for part in parts)
        changing = widest > 1 or bool(self._ridges)  # whether a factor would soon be out of date
        self._may_descend = 1 < widest <= _WIDEST
        first = self._parts[0] if changing and len(self._parts) == 1 else None
        self._columns = first if isinstance(first, Columns) and first.dense else None
        self.most = n if self._columns else min(n, MOST_WORKING)
        self._damping, self._capacity = _FIRST_DAMPING, 0
        self._kind: tuple[Minimiser, bool, bool] | None = None  # how the last Hessian was held
        self._dual = Dual()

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
            most = int(_SWEEPS + _SWEEPS_PER_VARIABLE * self._size)
            if self._columns is not None and self._is_wide():
                most = int(_SWEEPS + _SWEEPS_PER_ROW * self._columns.length)
        if not minimiser.minimise(self._penalty, z, gradient / gain, allowed / gain, most):
            self._may_descend &= minimiser is not self._descent
        return z

    def responses(self, w: Floats, x: Floats, jacobian: Floats) -> Floats:
        """Return J·M⁻¹·Jᵀ, for the Hessian M of the whole sum on the free variables."""
        minimiser = self._minimiser()
        gain = self._load(minimiser, w, refresh=False)
        return minimiser.responses(self._penalty, x, jacobian) / gain

    def _minimiser(self) -> Minimiser:
        if self._may_descend and self._size >= _LEAST_ORDER:
            self._descent = self._descent or Descent(self._capacity, self._widest)
            return self._descent
        if self._is_wide():
            return self._dual
        self._face = self._face or Face(min(self._capacity, MOST_WORKING))
        return self._face

    def _is_wide(self) -> bool:
        if self._columns is None:
            return False
        return self._size > min(max(_WIDE * self._columns.length, _LEAST_ORDER), MOST_WORKING)

    def _load(self, minimiser: Minimiser, w: Floats, *, refresh: bool) -> float:
        """Give it the Hessian of the sum, and the penalty, both divided by the number returned."""
        columns = None if isinstance(minimiser, Face) else self._columns
        if columns and columns.length > _TALL * self._size and self._size <= MOST_WORKING:
            columns = None
        # Then the matrix does not depend on the weights.
        plain = self.constant and len(self._parts) == 1 and not self._ridges
        plain = plain and bool(w[self._parts[0].owner] > 0)
        kind, before = (minimiser, columns is None, plain), self._kind
        if plain or refresh or kind != before or self._gain is None:
            matrix, ridge, self._gain = self._hessian(w, columns, plain)
            minimiser.use(matrix, ridge, kind != before or not plain)
            self._kind = kind
        self._penalty.mix(w / self._gain)
        return self._gain

    def _hessian(
        self, w: Floats, columns: Columns | None, plain: bool
    ) -> tuple[Floats, Floats | None, float]:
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
