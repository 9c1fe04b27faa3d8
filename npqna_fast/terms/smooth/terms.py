"""Smooth terms that are defined by data."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...base import arrays
from ...base.arrays import Data
from ...base.labels import ROWS, VARIABLES
from ...base.matrix import Matrix
from ...base.records import Floats, Region
from ..base import Atom, PackedTerm, along
from ..forms import Loss, Square, StandardForm
from ..kernel import Kernel
from .kernels import (
    ClippedKernel,
    LeastSquaresKernel,
    LinearKernel,
    LogisticKernel,
    LossKernel,
    QuadraticKernel,
)


class Linear(Atom):
    """The function cᵀx + constant.

    Examples:
        >>> nq.Problem(nq.Linear([1, 2], constant=5)).evaluate([1, 1])
        array([8.])
    """

    c: Floats
    constant: float

    _tag = "Linear"
    _fields = ("c", "constant")
    _axes = along(c=VARIABLES)
    _affine = _quadratic = _convex = _concave = True

    def __init__(self, c: ArrayLike, constant: float = 0) -> None:
        c = arrays.vector(c, "Linear: c")
        self._set(c=c, constant=arrays.number(constant, "Linear: constant"), _n=len(c))

    def _kernel(self, region: Region) -> Kernel:
        return LinearKernel(self.c, self.constant)

    def _form(self, scale: float, n: int) -> StandardForm:
        return StandardForm(scale * self.constant, scale * self.c)

    def _packed(self, n: int) -> PackedTerm:
        return PackedTerm(linear=[*self.c.tolist(), self.constant])


class Quadratic(Atom):
    """The function ½xᵀQx + cᵀx + constant. Q is dense or sparse; its symmetric part is kept.

    Examples:
        >>> nq.Problem(nq.Quadratic([[2, 0], [0, 4]])).evaluate([1, 1])
        array([3.])
    """

    Q: Data
    c: Floats
    constant: float

    _tag = "Quadratic"
    _fields = ("Q", "c", "constant")
    _axes = along(Q=(VARIABLES, VARIABLES), c=VARIABLES)
    _quadratic = True

    def __init__(self, Q: Any, c: ArrayLike | None = None, constant: float = 0) -> None:
        Q = arrays.matrix(Q, "Quadratic: Q", square=True)
        if not isinstance(Q, np.ndarray):
            Q = arrays.canonical_csr(0.5 * Q + 0.5 * Q.T, "Quadratic: Q")
        elif not np.array_equal(Q, Q.T):
            half = 0.5 * Q
            Q = np.add(half, half.T, order="C")
        n = Q.shape[0]
        self._set(
            Q=arrays.freeze(Q),
            c=arrays.vector(0 if c is None else c, "Quadratic: c", n, scalar=True),
            constant=arrays.number(constant, "Quadratic: constant"),
            _n=n,
            _affine=not (Q[0].any() or Q.any() if isinstance(Q, np.ndarray) else Q.nnz),
        )

    def _kernel(self, region: Region) -> Kernel:
        Q, diagonal = self._cached("data", lambda: (Matrix(self.Q), self.Q.diagonal().copy()))
        return QuadraticKernel(Q, diagonal, self.c, self.constant)

    def _hessian(self, n: int) -> Data:
        return self.Q

    def _diagonal(self, n: int) -> Floats:
        return self.Q.diagonal()

    def _form(self, scale: float, n: int) -> StandardForm:
        squares = () if self._affine else (Square(scale, self.Q),)
        return StandardForm(scale * self.constant, scale * self.c, squares)


class _Loss(Atom):
    """A convex loss of each entry of Ax. Its second field holds the targets."""

    A: Data

    _kernel_type: ClassVar[type[LossKernel]]
    _spread: ClassVar[float] = 0.0
    _convex = True

    def _kernel(self, region: Region | None = None) -> LossKernel:
        A = self._cached("A", lambda: Matrix(self.A, by_columns=True))
        return self._kernel_type(A, getattr(self, self._fields[1]), self._column_norms())

    def _rows(self) -> tuple[Floats, Floats]:
        """Return each row's target, and a bound on its curvature."""
        raise NotImplementedError

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        targets, weight = self._rows()
        sizes = self._spread, scale * self._diagonal(n), self._column_norms()
        loss = Loss(scale, self.A, targets, scale * weight, self._quadratic, *sizes, self._kernel)
        return StandardForm(losses=(loss,))

    def _column_norms(self) -> Floats:
        return self._cached("norms", lambda: arrays.norms(self.A, 0))

    def _diagonal(self, n: int) -> Floats:
        return self._column_norms() ** 2


class LeastSquares(_Loss):
    """The function ½‖Ax − b‖². A is dense or sparse.

    Examples:
        >>> nq.Problem(nq.LeastSquares([[1, 0], [1, 1]], [1, 0])).evaluate([1, 1])
        array([2.])
    """

    b: Floats

    _tag = "LeastSquares"
    _fields = ("A", "b")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS)
    _kernel_type = LeastSquaresKernel
    _quadratic = True

    def __init__(self, A: Any, b: ArrayLike) -> None:
        A = arrays.matrix(A, "LeastSquares: A")
        b = arrays.vector(b, "LeastSquares: b", A.shape[0], scalar=True)
        self._set(A=A, b=b, _n=A.shape[1])

    def _hessian(self, n: int) -> Data:
        A: Any = self.A
        return A.T @ A

    def _rows(self) -> tuple[Floats, Floats]:
        return self.b, np.ones_like(self.b)


class Logistic(_Loss):
    """The mean of log(1 + exp(−yᵢ aᵢᵀx)) over the rows aᵢ of A, which is dense or sparse.

    The labels are ±1, 0/1 or booleans. One label stands for all rows.

    Examples:
        >>> nq.Problem(nq.Logistic([[1], [2]], [0, 1])).evaluate([0]).round(3)
        array([0.693])
    """

    y: Floats

    _tag = "Logistic"
    _fields = ("A", "y")
    _axes = along(A=(ROWS, VARIABLES), y=ROWS)
    _kernel_type = LogisticKernel
    _spread = 2.0

    def __init__(self, A: Any, y: ArrayLike) -> None:
        A = arrays.matrix(A, "Logistic: A")
        y = arrays.vector(y, "Logistic: y", A.shape[0], scalar=True)
        labels = np.unique(y).tolist()
        if not ({*labels} <= {-1, 1} or {*labels} <= {0, 1}):
            raise ValueError(
                "Logistic: the labels y must be ±1, 0/1 or booleans, "
                f"but they include {', '.join(f'{label:g}' for label in labels[:5])}"
            )
        self._set(A=A, y=arrays.freeze(np.where(y > 0, 1.0, -1.0)), _n=A.shape[1])

    def _diagonal(self, n: int) -> Floats:
        return super()._diagonal(n) / (4 * len(self.y))

    def _rows(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self.y), np.full_like(self.y, 1 / (4 * len(self.y)))


class _Clipped(_Loss):
    """A loss that is weight·r²/2 for r = Ax − targets in an interval, and goes on straight."""

    def _intervals(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each row's target, weight, and the two ends of its interval."""
        raise NotImplementedError

    def _rows(self) -> tuple[Floats, Floats]:
        return self._cached("intervals", self._intervals)[:2]

    def _kernel(self, region: Region | None = None) -> LossKernel:
        A = self._cached("A", lambda: Matrix(self.A))
        targets, *rest = self._cached("intervals", self._intervals)
        return ClippedKernel(A, targets, self._column_norms(), *rest)


class SquaredHinge(_Clipped):
    """The function Σ weightᵢ·max(0, (Ax + b)ᵢ)². A is dense or sparse.

    Examples:
        >>> nq.Problem(nq.SquaredHinge([[1], [-1]], -1)).evaluate([4])
        array([9.])
    """

    b: Floats
    weight: Floats

    _tag = "SquaredHinge"
    _fields = ("A", "b", "weight")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS, weight=ROWS)

    def __init__(self, A: Any, b: ArrayLike, weight: ArrayLike = 1) -> None:
        A = arrays.matrix(A, "SquaredHinge: A")
        rows, n = A.shape
        b = arrays.vector(b, "SquaredHinge: b", rows, scalar=True)
        self._set(A=A, b=b, weight=arrays.weights(weight, "SquaredHinge: weight", rows), _n=n)

    def _intervals(self) -> tuple[Floats, Floats, Floats, Floats]:
        return -self.b, 2 * self.weight, np.zeros_like(self.b), np.full_like(self.b, np.inf)

    def _diagonal(self, n: int) -> Floats:
        A: Any = self.A
        if isinstance(A, np.ndarray):
            return 2 * np.einsum("i,ij,ij->j", self.weight, A, A)
        return 2 * self.weight @ A.power(2)


class Huber(_Clipped):
    """The sum over r in Ax − b of r²/2 where |r| ≤ δ, and of δ(|r| − δ/2) beyond.

    A is dense or sparse. ``delta`` is a number, or a vector with an entry for each row.

    Examples:
        >>> nq.Problem(nq.Huber([[1]], 0, delta=1)).evaluate([3])
        array([2.5])
    """

    b: Floats
    delta: Floats

    _tag = "Huber"
    _fields = ("A", "b", "delta")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS, delta=ROWS)

    def __init__(self, A: Any, b: ArrayLike, delta: ArrayLike = 1) -> None:
        A = arrays.matrix(A, "Huber: A")
        rows, n = A.shape
        b = arrays.vector(b, "Huber: b", rows, scalar=True)
        delta = arrays.vector(delta, "Huber: delta", rows, scalar=True)
        if not (delta > 0).all():
            raise ValueError(f"Huber: delta must be positive, but holds {delta.min():g}")
        self._set(A=A, b=b, delta=delta, _n=n)

    def _intervals(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.b, np.ones_like(self.b), -self.delta, self.delta
