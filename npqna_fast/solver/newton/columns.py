"""The smooth terms on a working set of variables, with their Hessians. The others are 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base import arrays
from ...base.labels import Indices
from ...base.matrix import Matrix
from ...base.records import Floats
from ..data.allowance import check_time
from ..data.form import OwnedLoss, OwnedSquare, gram, take_columns
from . import triangles
from .gradients import Gradients

# A least-squares value below this share of its value at 0 has lost digits in the Gram matrix.
_CANCELLED = 1e-4
# The rows' curvatures are kept while none is off by the first share. A Hessian that is formed costs
# more than a further step, so there that need hold only on the whole, and the second for each row.
_STALE, _STALE_ROW = 0.03, 0.5
# The rows that are added to a Hessian at once, and the entries that are copied at once.
_BLOCK, _GATHERED = 256, 1 << 15


class _Rows(NamedTuple):
    """What ``Matrix`` reads of a CSR matrix. SciPy's own costs more to build than to use."""

    shape: tuple[int, int]
    indptr: Indices
    indices: Indices
    data: Floats


class Part:
    """One term. Its Hessian is the leading block of ``H``, and grows with the working set.

    Unless it is constant, only its lower triangle is kept up to date.
    """

    constant = True  # whether the Hessian is

    def __init__(self, owner: int) -> None:
        self.owner, self._H, self._known = owner, np.empty((0, 0)), 0

    def extend(self, chosen: Indices, old: int, capacity: int) -> None:
        """Take in the variables after the first ``old`` of those chosen."""
        self._chosen, self._capacity = chosen, capacity

    @property
    def H(self) -> Floats:
        """Its rows are worked out when they are first needed."""
        old, size = self._known, len(self._chosen)
        if old < size:
            if size > len(self._H):
                kept, self._H = self._H[:old, :old], np.empty((self._capacity, self._capacity))
                self._H[:old, :old] = kept
            rows = self._new_rows(self._chosen, old)
            self._H[old:size, :size], self._H[:old, old:size] = rows, rows[:, :old].T
            self._known = size
        return self._H

    def _new_rows(self, chosen: Indices, old: int) -> Floats:
        raise NotImplementedError

    def expand(self, x: Floats) -> tuple[float, Floats]:
        """Move to x, and return the value and the gradient on the working set."""
        raise NotImplementedError

    def widen(self, x: Floats, old: int) -> Floats:
        """Return the gradient in the variables after the first ``old``, which have joined at 0."""
        raise NotImplementedError

    def whole_gradient(self) -> Floats:
        """Return the gradient in every variable."""
        raise NotImplementedError

    def estimate(self) -> tuple[Floats, Floats | None, float]:
        """Return that gradient or a cheaper estimate, and two factors of a bound on its errors."""
        return self.whole_gradient(), None, 0.0

    def aim(self, z: Floats, d: Floats) -> None:
        """Prepare ``slope`` for steps along d, which leads to z."""
        raise NotImplementedError

    def slope(self, alpha: float) -> float:
        """Return the derivative in α after the step αd."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Bring the Hessian to the current point."""


class Fixed(Part):
    """½·scale·xᵀQx. For least squares Q is the Gram matrix, and ``loss`` gives the rest."""

    def __init__(
        self, owner: int, scale: float, Q: Any, loss: OwnedLoss | None = None, tilt: Any = None
    ) -> None:
        super().__init__(owner)
        self._scale, self._Q, self._loss, self._tilt = scale, Q, loss, tilt
        self._matrix = Matrix(Q)

    def _new_rows(self, chosen: Indices, old: int) -> Floats:
        return self._scale * arrays.dense(take_columns(self._Q[chosen[old:]], chosen))

    def _whole(self) -> Floats:
        x = np.zeros(self._Q.shape[0])
        x[self._chosen] = self._x
        return x

    def expand(self, x: Floats) -> tuple[float, Floats]:
        self._x, self._gradient = x, triangles.times(self.H, x)
        self._whole_gradient: Floats | None = None
        value = 0.5 * float(x @ self._gradient)
        if self._loss is not None:
            tilt, at_zero = self._tilt[self._chosen], 0.5 * self._loss.size**2
            value += tilt @ x + at_zero
            self._gradient += tilt
            if value < _CANCELLED * at_zero:
                value = self._loss.expand(self._loss.A @ self._whole())[0]
        return value, self._gradient

    def widen(self, x: Floats, old: int) -> Floats:
        added = self.H[old : len(x), :old] @ x[:old]
        if self._loss is not None:
            added += self._tilt[self._chosen[old:]]
        self._x, self._gradient = x, np.concatenate([self._gradient, added])
        return added

    def whole_gradient(self) -> Floats:
        if self._whole_gradient is None:
            gradient = self._scale * self._matrix.transposed_times(self._whole())
            self._whole_gradient = gradient if self._loss is None else gradient + self._tilt
        return self._whole_gradient

    def aim(self, z: Floats, d: Floats) -> None:
        self._slope, self._bend = (
            float(self._gradient @ d),
            float(d @ self.H[: len(d), : len(d)] @ d),
        )

    def slope(self, alpha: float) -> float:
        return self._slope + alpha * self._bend


class Ridge(Part):
    """½ Σ dᵢ(xᵢ − cᵢ)² and a constant. ``diagonal`` has the dᵢ of the working set."""

    def __init__(self, term: OwnedLoss | OwnedSquare) -> None:
        super().__init__(term.owner)
        if isinstance(term, OwnedSquare):
            self._d = term.scale * term.Q.diagonal()
            self._c, self._least = np.zeros(len(self._d)), 0.0
        else:
            self._d = term.diagonal
            self._c = (term.weight * term.targets) @ term.A / np.where(self._d > 0, self._d, 1)
            self._least = term.expand(term.A @ self._c)[0]
        self._at_zero = -self._d * self._c

    def extend(self, chosen: Indices, old: int, capacity: int) -> None:
        super().extend(chosen, old, capacity)
        self.diagonal, self._centre = self._d[chosen], self._c[chosen]
        outside = self._c.copy()
        outside[chosen] = 0
        self._rest = self._least - 0.5 * float(self._at_zero @ outside)

    def expand(self, x: Floats) -> tuple[float, Floats]:
        self._gradient = self.diagonal * (x - self._centre)
        return self._rest + 0.5 * float(self._gradient @ (x - self._centre)), self._gradient

    def widen(self, x: Floats, old: int) -> Floats:
        return self.expand(x)[1][old:]

    def whole_gradient(self) -> Floats:
        gradient = self._at_zero.copy()
        gradient[self._chosen] = self._gradient
        return gradient

    def aim(self, z: Floats, d: Floats) -> None:
        self._slope, self._bend = float(self._gradient @ d), float(self.diagonal @ d**2)

    def slope(self, alpha: float) -> float:
        return self._slope + alpha * self._bend


class Columns(Part):
    """A loss, through the chosen columns of its matrix."""

    def __init__(self, loss: OwnedLoss) -> None:
        super().__init__(loss.owner)
        self._loss, self.constant = loss, loss.constant
        self.dense = isinstance(loss.A, np.ndarray)
        self.length = loss.A.shape[0]
        # Those whose curvature changed between the last two Hessians.
        self.rows_to_add = 0 if loss.constant else self.length
        self._store = np.empty((0, self.length))
        # The rows' latest curvatures, and those that H holds.
        self.curvatures = self._held = loss.weight if loss.constant else np.zeros(self.length)
        self._factor: Any = None
        self._ahead: tuple[Floats, Floats, float, Floats] | None = None  # as ``_at`` gives it
        self._gradients = Gradients(loss.A)

    def extend(self, chosen: Indices, old: int, capacity: int) -> None:
        super().extend(chosen, old, capacity)
        A, size = self._loss.A, len(chosen)
        if self.dense:
            if len(self._store) < size:
                # Growing once more from over half would hold more than the data twice.
                store = np.empty((A.shape[1] if 2 * capacity > A.shape[1] else capacity, len(A)))
                store[:old], self._store = self._store[:old], store
            step = max(_GATHERED // (size - old), 8)
            for first in range(0, len(A), step):
                rows = slice(first, first + step)
                self._store[old:size, rows] = A[rows].take(chosen[old:], axis=1).T
            self._columns: Any = self._store[:size]
        else:
            self._columns = self._loss.columns[chosen]
        self._matrix = Matrix(self._columns)
        self._ahead = self._factor = None

    @property
    def entries(self) -> int:
        return int(self._columns.size)

    def factor(self) -> tuple[Any, float]:
        """Return C and a number, whose product with C·Cᵀ is the Hessian at ``curvatures``."""
        if self.constant:
            return self._columns, self._loss.scale
        self._bend(_STALE)
        if self._factor is None:
            roots = np.sqrt(self.curvatures)
            if self.dense:
                self._factor = self._columns * roots
            else:
                C = self._columns
                self._factor = _Rows(C.shape, C.indptr, C.indices, C.data * roots.take(C.indices))
        return self._factor, 1.0

    def _bend(self, each: float) -> None:
        """Bring ``curvatures`` to the current point, unless they are as good as there."""
        now = self._loss.curvatures(self._u)
        change = np.abs(now - self.curvatures)
        if not (change.sum() <= _STALE * now.sum() and (change <= each * now).all()):
            self.curvatures, self._factor = now, None

    def _new_rows(self, chosen: Indices, old: int) -> Floats:
        size = len(chosen)
        if not self._held.any():
            return np.zeros((size - old, size))
        if not old:
            return gram(self._columns.T if self.dense else self._columns.T.tocsr(), self._held)
        rows = np.empty((size - old, size))
        for first in range(0, len(rows), _BLOCK):
            check_time()
            some = self._columns[old + first : old + first + _BLOCK]
            rows[first : first + _BLOCK] = arrays.dense((some * self._held) @ self._columns.T)
        return rows

    def expand(self, x: Floats) -> tuple[float, Floats]:
        ahead = self._ahead if self._ahead is not None and self._ahead[0] is x else self._at(x)
        _, self._u, value, self._slopes = ahead
        if self.dense or 2 * np.count_nonzero(self._slopes) > len(self._slopes):
            return value, self._matrix.times(self._slopes)
        return value, self.whole_gradient()[self._chosen]

    def _at(self, x: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return x, its u, and the loss's value and slopes there."""
        u = self._matrix.transposed_times(x)
        return x, u, *self._loss.expand(u)

    def widen(self, x: Floats, old: int) -> Floats:
        if self.dense:
            return self._columns[old:] @ self._slopes
        return self._matrix.times(self._slopes)[old:]

    def whole_gradient(self) -> Floats:
        return self._gradients.exact(self._slopes)

    def estimate(self) -> tuple[Floats, Floats | None, float]:
        gradient, error = self._gradients.estimate(self._slopes)
        return gradient, self._loss.norms, error

    def aim(self, z: Floats, d: Floats) -> None:
        self._ahead = self._at(z)
        self._along = self._ahead[1] - self._u

    def slope(self, alpha: float) -> float:
        if self._ahead is not None and alpha in (0, 1):
            return float((self._ahead[3] if alpha else self._slopes) @ self._along)
        return float(self._loss.expand(self._u + alpha * self._along)[1] @ self._along)

    def refresh(self) -> None:
        if self.constant:
            return
        self._bend(_STALE_ROW)
        now, size = self.curvatures, len(self._chosen)
        if now is self._held:
            return
        change = now - self._held
        # Few rows of a piecewise quadratic loss change pieces, and only those are added.
        if np.count_nonzero(change) >= np.count_nonzero(now):
            self.H[:size, :size], change = 0, now
        self.rows_to_add = int(np.count_nonzero(change))
        if self.dense and change is now and 2 * self.rows_to_add > self.length:
            self._add_every_row(np.sqrt(now))
            change = change[:0]
        for sign in (1, -1):
            rows = np.flatnonzero(sign * change > 0)
            for first in range(0, len(rows), _BLOCK):
                check_time()
                some = rows[first : first + _BLOCK]
                if self.dense:
                    block = np.ascontiguousarray(self._columns.take(some, axis=1).T)
                else:
                    block = self._sparse_rows(some)
                block *= np.sqrt(sign * change[some])[:, None]
                triangles.add_gram(self.H, block, sign)
        self._held = now

    def _add_every_row(self, roots: Floats) -> None:
        H, step = self.H[: len(self._chosen), : len(self._chosen)], 4 * _BLOCK
        for first in range(0, self.length, step):
            check_time()
            block = self._columns[:, first : first + step] * roots[first : first + step]
            H += block @ block.T

    def _sparse_rows(self, some: Indices) -> Floats:
        rows = self._loss.A[some]
        if rows.shape[1] > 2 * len(self._chosen):
            return arrays.dense(rows[:, self._chosen])
        return arrays.dense(rows).take(self._chosen, axis=1)
