"""A function of the user's own, with its derivative, as a piece of a smooth program."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...base.records import Floats
from ...model.program import Program
from ...model.region import inner_point
from ...terms.base import Atom
from ...terms.user.callables import Function, read_result
from ...terms.user.terms import Smooth
from .differences import SparseDifferences
from .layout import Ints, Unsuited

# Patterns are read at so many points, within this share of their units of the default start.
_SAMPLES, _SPREAD = 3, 0.05


class NewEntries(Exception):
    """A Jacobian has an entry that it had not shown before. The piece's pattern now holds it."""


def sample_points(program: Program) -> Floats:
    """Return points inside the bounds at which no derivative is zero by chance."""
    centre = inner_point(program.region) if program.start is None else program.start
    reach = _SPREAD * np.minimum(program.upper - program.lower, np.maximum(np.abs(centre), 1))
    centre = centre.clip(program.lower + 2 * reach, program.upper - 2 * reach)
    return centre + reach * np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, program.n))


def has_sparse_jacobian(program: Program) -> bool:
    """Whether all the user's functions have derivatives in Python, and one of those is sparse."""
    terms = program.user_terms
    if not all(isinstance(a, Smooth) and _in_python(a._fun) and _in_python(a._grad) for a in terms):
        return False
    vectors: list[Any] = [atom for atom in terms if isinstance(atom, Smooth) and atom._shape]
    x = sample_points(program)[0]
    try:
        with np.errstate(all="ignore"):
            return any(sparse.issparse(atom._grad.source(x.copy())) for atom in vectors)
    except Exception:  # it may have no value there. Any other fault will show in a solve
        return False


def _in_python(function: Function | None) -> bool:
    return type(function) is Function and function.low_level is None


def _read_array(function: Function, shape: tuple[int, ...], result: Any) -> Floats:
    return read_result(function.label, shape, result, function.expected)[0]


def _read_matrix(function: Function, shape: tuple[int, int], result: Any) -> Any:
    if not bool(sparse.issparse(result)):
        return sparse.csr_array(_read_array(function, shape, result))
    if result.shape != shape or result.dtype.kind not in "fiub":
        raise ValueError(
            f"{function.label} returned a sparse matrix of {result.dtype} with shape "
            f"{result.shape}, but must return real numbers of shape {shape}"
        )
    return result if result.format == "csr" else result.tocsr()


def _keys(matrix: Any) -> Ints:
    if isinstance(matrix, np.ndarray):
        return np.flatnonzero(matrix)
    rows = np.arange(matrix.shape[0], dtype=np.int64).repeat(np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


def _gathered(matrix: Any, known: Ints) -> tuple[Floats, Ints]:
    """Return the entries at the known keys, and the keys of any others that are not zero."""
    keys = _keys(matrix)
    data = matrix.take(keys) if isinstance(matrix, np.ndarray) else matrix.data
    if np.array_equal(keys, known):
        return data.astype(float), keys[:0]
    places = known.searchsorted(keys)
    found = np.append(known, -1)[places] == keys
    entries = np.bincount(places[found], data[found], len(known)).astype(float)
    return entries, keys[~found & (data != 0)]


class CalledPiece:
    """Without second derivatives of its own, it takes differences of the first."""

    def __init__(self, atom: Atom, scale: float, program: Program) -> None:
        if not isinstance(atom, Smooth) or atom._grad is None:
            raise Unsuited
        self._atom, self._n = atom, program.n
        self._fun, self._grad = atom._reading(atom._fun, 0), atom._reading(atom._grad, 1)
        self.rows = atom._shape[0] if atom._shape else 1
        self._scales = scale * np.array(getattr(atom, "_signs", np.ones(self.rows)))
        self._differences: SparseDifferences | None = None
        points = sample_points(program)
        weights = np.random.default_rng(0).uniform(1, 2, self.rows)
        with np.errstate(all="ignore"):
            self._know(np.concatenate([_keys(self._slopes_at(x)) for x in points]))
            if (hessian := self._given_hessian(points[0], weights)) is None:
                self._differences = SparseDifferences(self._pull, weights, points, program.region)
                self.bends = self._differences.pattern
            else:
                given = [hessian, *(self._given_hessian(x, weights) for x in points[1:])]
                one, other = np.divmod(np.unique(np.concatenate([*map(_keys, given)])), self._n)
                self.bends = one[one <= other], other[one <= other]
                self._bend_keys = self.bends[0] * self._n + self.bends[1]

    def _know(self, keys: Ints) -> None:
        self._slope_keys = np.unique(keys)
        self.slopes = np.divmod(self._slope_keys, self._n)

    def _slopes_at(self, x: Floats) -> Any:
        """Return the Jacobian as CSR, or as an array if it comes dense."""
        result = self._grad.source(x[: self._n].copy())
        if sparse.issparse(result):
            return _read_matrix(self._grad, (self.rows, self._n), result)
        return _read_array(self._grad, (*self._atom._shape, self._n), result).reshape(-1, self._n)

    def _pull(self, x: Floats, weights: Floats) -> Any:
        """Return the gradient of the weighted rows."""
        if isinstance(J := self._slopes_at(x), np.ndarray):
            return (weights[:, None] * J).sum(axis=0)  # BLAS need not repeat its rounding
        return np.bincount(J.indices, J.data * weights.repeat(np.diff(J.indptr)), self._n)

    def _given_hessian(self, x: Floats, weights: Floats) -> Any:
        """Return None unless the user gives it as a matrix."""
        atom, shape = self._atom, (self._n, self._n)
        if (hess := atom._weighted_hess) is not None:
            result = hess.source(x.copy(), weights.copy())
            return None if hasattr(result, "matvec") else _read_matrix(hess, shape, result)
        if (hess := atom._hess) is None or atom._shape or not _in_python(hess):
            return None
        return weights[0] * _read_matrix(atom._reading(hess, 2), shape, hess.source(x.copy()))

    def values(self, x: Floats) -> Floats:
        result = self._fun.source(x[: self._n].copy())
        return self._scales * _read_array(self._fun, self._atom._shape, result)

    def jacobian(self, x: Floats) -> Floats:
        entries, new = _gathered(self._slopes_at(x), self._slope_keys)
        if len(new):
            self._know(np.append(self._slope_keys, new))
            raise NewEntries
        self._entries = entries
        return entries * self._scales.take(self.slopes[0])

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        """An entry that the samples did not show is left out, which only costs iterations."""
        x, weights = x[: self._n], weights * self._scales
        if self._differences is None:
            return _gathered(self._given_hessian(x, weights), self._bend_keys)[0]
        rows, columns = self.slopes
        here: Any = np.bincount(columns, self._entries * weights.take(rows), self._n)
        return self._differences.at(x, weights, here)
