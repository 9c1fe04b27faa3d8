"""Piecewise linear convex terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import arrays
from ...base.arrays import Data
from ...base.labels import ROWS, VARIABLES
from ...base.matrix import Matrix
from ...base.records import Floats, Kinks, Region
from ..base import Nonsmooth, PackedTerm, along
from ..forms import StandardForm, SupportFunction, Tail
from ..kernel import Kernel
from .first_vertex import prepare_polytope
from .kernels import KinksKernel, MaxAffineKernel
from .simplex import SupportKernel
from .tail import TailKernel

# With its rows and columns scaled, a B this ill-conditioned has an inverse with hardly two correct
# digits, and cannot be told from a singular one.
SINGULAR_CONDITION = 1e14
# The inverse of a sparse B is dense. At this order it takes 200 MB.
MAX_INVERTED_ORDER = 5000
# A term with more rows than this is evaluated faster by a kernel of its own.
MAX_PACKED_ROWS = 16
# Probabilities may miss a total of 1 by this much, as they do in single precision.
TOTAL_ERROR = 1e-5


class _Kinked(Nonsmooth):
    """A sum of absolute values or hinges, which the solver treats exactly."""

    def _kinks(self, n: int) -> Kinks:
        raise NotImplementedError

    def _kernel(self, region: Region) -> Kernel:
        n = len(region.lower)
        return KinksKernel(*self._cached(f"data {n}", lambda: self._kernel_data(n)))

    def _packed(self, n: int) -> PackedTerm | None:
        matrix, offset, left, right = self._kinks(n)
        if len(offset) > MAX_PACKED_ROWS:
            return None
        rows = np.eye(n) if matrix is None else arrays.dense(matrix)
        return PackedTerm(kinks=np.column_stack([rows, -offset, right, -left]).tolist())

    def _kernel_data(self, n: int) -> tuple[Matrix | None, Floats, Floats, Floats, Floats]:
        matrix, offset, left, right = self._kinks(n)
        steepness = np.maximum(left, right)
        if matrix is None:
            return None, offset, left, right, steepness
        sizes: Any = abs(matrix)
        return Matrix(matrix), offset, left, right, np.asarray(sizes.T @ steepness)


class L1(_Kinked):
    """The function Σ weightᵢ·|(matrix·x − offset)ᵢ|: lasso, total variation, turnover.

    ``weight`` and ``offset`` are numbers or vectors. ``matrix`` is dense or sparse, and the
    identity by default.

    Examples:
        >>> nq.Problem(nq.L1(2, offset=[1, 1])).evaluate([0, 3])
        array([6.])
    """

    weight: Floats
    matrix: Data | None
    offset: Floats

    _tag = "L1"
    _fields = ("weight", "matrix", "offset")
    _axes = along(matrix=(ROWS, VARIABLES), weight=ROWS, offset=ROWS)

    def __init__(
        self, weight: ArrayLike = 1, matrix: Any = None, offset: ArrayLike | None = None
    ) -> None:
        rows = n = None
        if matrix is not None:
            matrix = arrays.matrix(matrix, "L1: matrix")
            rows, n = matrix.shape
        weight = arrays.weights(weight, "L1: weight", rows)
        if weight.ndim:
            rows = len(weight)
        offset = arrays.vector(0 if offset is None else offset, "L1: offset", rows, scalar=True)
        if matrix is None and offset.ndim:
            n = len(offset)
        self._set(weight=weight, matrix=matrix, offset=offset, _n=n)

    def _kinks(self, n: int) -> Kinks:
        weight, offset = (
            values if values.ndim else arrays.freeze(np.full(n, values))
            for values in (self.weight, self.offset)
        )
        return Kinks(self.matrix, offset, weight, weight)


class Hinge(_Kinked):
    """The function Σ weightᵢ·max(0, (Ax + b)ᵢ). A is dense or sparse.

    Examples:
        >>> nq.Problem(nq.Hinge([[1], [-1]], -1)).evaluate([4])
        array([3.])
    """

    A: Data
    b: Floats
    weight: Floats

    _tag = "Hinge"
    _fields = ("A", "b", "weight")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS, weight=ROWS)

    def __init__(self, A: Any, b: ArrayLike, weight: ArrayLike = 1) -> None:
        A = arrays.matrix(A, "Hinge: A")
        rows, n = A.shape
        b = arrays.vector(b, "Hinge: b", rows, scalar=True)
        self._set(A=A, b=b, weight=arrays.weights(weight, "Hinge: weight", rows), _n=n)

    def _kinks(self, n: int) -> Kinks:
        return Kinks(self.A, -self.b, np.zeros_like(self.b), self.weight)


class RobustBox(_Kinked):
    """The maximum of xᵀz over −δ ≤ Bz ≤ δ, which is Σ δᵢ·|(B⁻ᵀx)ᵢ|.

    B is square and invertible. ``delta`` is a number, or a vector with an entry for each row.

    Examples:
        >>> nq.Problem(nq.RobustBox([[1, 0], [0, 2]], 1)).evaluate([1, -4])
        array([3.])
    """

    B: Data
    delta: Floats
    _dual: Kinks

    _tag = "RobustBox"
    _fields = ("B", "delta")
    _axes = along(B=(ROWS, VARIABLES), delta=ROWS)

    def __init__(self, B: Any, delta: ArrayLike) -> None:
        B = arrays.matrix(B, "RobustBox: B", square=True)
        n = B.shape[0]
        delta = arrays.weights(delta, "RobustBox: delta", n)
        diagonal = B.diagonal()
        entries = np.count_nonzero(B) if isinstance(B, np.ndarray) else B.nnz
        if entries == n and diagonal.all():
            matrix, weight = None, delta / np.abs(diagonal)
        else:
            matrix, weight = _inverse_transpose(B), delta
        self._set(B=B, delta=delta, _n=n, _dual=Kinks(matrix, np.zeros(n), weight, weight))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles up to release 0.2.0 have the earlier name.
        super().__setstate__({"_dual" if key == "_form" else key: state[key] for key in state})

    def _kinks(self, n: int) -> Kinks:
        return self._dual


def _inverse_transpose(B: Data) -> Floats:
    if not isinstance(B, np.ndarray) and B.shape[0] > MAX_INVERTED_ORDER:
        raise ValueError(
            f"RobustBox: the inverse of this sparse B would be a dense matrix of shape {B.shape}. "
            "If you know a sparse inverse, use L1(delta, matrix=inverse.T)"
        )
    scaled = arrays.dense(B)
    with np.errstate(all="ignore"):
        rows = np.abs(scaled).max(axis=1, keepdims=True)
        columns = np.abs(scaled / rows).max(axis=0, keepdims=True)
        scaled = scaled / rows / columns
        try:
            inverse = np.linalg.inv(scaled)
        except np.linalg.LinAlgError:
            inverse = np.full_like(scaled, np.inf)
        condition = np.linalg.norm(scaled, 1) * np.linalg.norm(inverse, 1)
        result = np.ascontiguousarray(inverse.T / rows / columns)
    if not (condition < SINGULAR_CONDITION and np.isfinite(result).all()):
        raise ValueError("RobustBox: B is singular, so the set −δ ≤ Bz ≤ δ is unbounded")
    return arrays.freeze(result)


class MaxAffine(Nonsmooth):
    """The largest entry of Ax + b. A is dense or sparse.

    Examples:
        >>> nq.Problem(nq.MaxAffine([[1], [-2]], [0, 1])).evaluate([-1])
        array([3.])
    """

    A: Data
    b: Floats

    _tag = "MaxAffine"
    _fields = ("A", "b")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS)

    def __init__(self, A: Any, b: ArrayLike) -> None:
        A = arrays.matrix(A, "MaxAffine: A")
        self._set(A=A, b=arrays.vector(b, "MaxAffine: b", A.shape[0], scalar=True), _n=A.shape[1])

    def _kernel(self, region: Region) -> Kernel:
        return MaxAffineKernel(self._cached("A", lambda: Matrix(self.A)), self.b)

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        if len(self.b) == 1:
            return StandardForm(scale * self.b[0], scale * arrays.dense(self.A)[0])
        return StandardForm(tails=(Tail(self.A, self.b, np.ones_like(self.b), scale),))


class CVaR(Nonsmooth):
    """The conditional value at risk: the mean of the worst 1 − α share of the losses Ax + b.

    A is dense or sparse, with a row for each scenario. These are equally likely by default.

    Examples:
        >>> nq.Problem(nq.CVaR([[1], [2], [3], [4]], alpha=0.5)).evaluate([1])
        array([3.5])
    """

    A: Data
    b: Floats
    alpha: float
    probabilities: Floats | None

    _tag = "CVaR"
    _fields = ("A", "b", "alpha", "probabilities")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS, probabilities=ROWS)

    def __init__(
        self,
        A: Any,
        b: ArrayLike = 0,
        *,
        alpha: float = 0.95,
        probabilities: ArrayLike | None = None,
    ) -> None:
        A = arrays.matrix(A, "CVaR: A")
        rows, n = A.shape
        b = arrays.vector(b, "CVaR: b", rows, scalar=True)
        alpha = arrays.number(alpha, "CVaR: alpha")
        if not 0 <= alpha < 1:
            hint = ". The worst loss of all is MaxAffine(A, b)" if alpha == 1 else ""
            raise ValueError(f"CVaR: alpha must lie in [0, 1), as 0.95 does, not {alpha:g}{hint}")
        if probabilities is not None:
            probabilities = arrays.vector(probabilities, "CVaR: probabilities", rows)
            if (probabilities < 0).any():
                raise ValueError("CVaR: probabilities must not be negative")
            if not abs((total := probabilities.sum()) - 1) <= TOTAL_ERROR:
                raise ValueError(f"CVaR: probabilities must add up to 1, not {total:g}")
        self._set(A=A, b=b, alpha=alpha, probabilities=probabilities, _n=n)

    def _shares(self) -> Floats:
        """Return the most that each scenario can weigh in the mean of the tail."""
        chances = np.ones_like(self.b) if self.probabilities is None else self.probabilities
        return chances / (chances.sum() * (1 - self.alpha))

    def _kernel(self, region: Region) -> Kernel:
        def shared() -> tuple[Matrix, Floats, Floats, Floats]:
            typical = arrays.norms(self.A, 0) / np.sqrt(len(self.b))
            return Matrix(self.A), self.b, self._shares(), typical

        return TailKernel(*self._cached("data", shared))

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        shares = self._shares()
        if not self.alpha:
            return StandardForm(scale * float(shares @ self.b), scale * (shares @ self.A))
        return StandardForm(tails=(Tail(self.A, self.b, shares, scale),))


class Support(Nonsmooth):
    """The maximum of xᵀz over the polytope Az ≤ b, which must be bounded and not empty.

    Examples:
        >>> nq.Problem(nq.Support([[1], [-1]], [2, 1])).evaluate([3])
        array([6.])
    """

    A: Data
    b: Floats
    _polytope: tuple[Any, ...]

    _tag = "Support"
    _fields = ("A", "b")
    _axes = along(A=(ROWS, VARIABLES), b=ROWS)

    def __init__(self, A: Any, b: ArrayLike) -> None:
        A = arrays.matrix(A, "Support: A")
        b = arrays.vector(b, "Support: b", A.shape[0], scalar=True)
        self._set(A=A, b=b, _n=A.shape[1], _polytope=prepare_polytope(A, b))

    def _kernel(self, region: Region) -> Kernel:
        rows, *rest = self._polytope
        return SupportKernel(self._cached("rows", lambda: Matrix(rows)), *rest)

    def _convex_form(self, scale: float, n: int) -> StandardForm:
        return StandardForm(supports=(SupportFunction(self.A, self.b, scale),))
