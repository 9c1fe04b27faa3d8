"""Affine expressions as matrices. Entries are in C order, and a matrix is dense or CSR."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from ....base.arrays import is_sparse
from ....base.labels import Indices
from ....base.records import Floats
from .variables import Unknowns, kind_of, value_of

# Atoms in whose value each entry is one of their arguments', or 0.
_MOVES = frozenset(
    "index special_index reshape transpose promote broadcast_to hstack vstack concatenate "  # noqa: SIM905
    "diag_vec diag_mat upper_tri real conj nonneg_wrap nonpos_wrap psd_wrap symmetric_wrap "
    "hermitian_wrap skew_symmetric_wrap".split()
)
# Any other affine atom is applied to each unit vector, if its matrix has at most so many entries.
_MOST_PROBED = 4_000_000


class NoTerm(Exception):
    """Our terms do not cover an expression, so it is left to the cone program."""


class Rows(NamedTuple):
    """The function Ax + b."""

    A: Any
    b: Floats

    def times(self, factors: Any) -> Rows:
        """Multiply each row by a number."""
        if np.ndim(factors) and is_sparse(self.A):
            data = self.A.data * np.repeat(factors, np.diff(self.A.indptr))
            A = sparse.csr_array((data, self.A.indices, self.A.indptr), self.A.shape)
        else:
            A = self.A * (factors[:, None] if np.ndim(factors) else factors)
        return Rows(A, self.b * factors)

    def take(self, rows: Indices) -> Rows:
        same = len(rows) == len(self.b) and (rows == np.arange(len(rows))).all()
        return self if same else Rows(self.A[rows], self.b[rows])

    def plus(self, other: Rows) -> Rows:
        for one, two in ((self, other), (other, self)):
            if is_sparse(two.A) and not two.A.nnz:
                return Rows(one.A, one.b + two.b)
        return Rows(self.A + other.A, self.b + other.b)

    def singles(self) -> tuple[Indices, Floats] | None:
        """Return each row's column and entry, if each has exactly one."""
        if not is_sparse(self.A) and np.count_nonzero(self.A) != len(self.b):
            return None
        A: Any = sparse.csr_array(self.A)
        return (A.indices, A.data) if (np.diff(A.indptr) == 1).all() and A.data.all() else None


def stacked(parts: Sequence[Rows]) -> Rows:
    """Return all the rows, in a dense matrix if that is about as small."""
    b, n = np.concatenate([part.b for part in parts]), parts[0].A.shape[1]
    entries = sum(p.A.nnz if is_sparse(p.A) else np.count_nonzero(p.A) for p in parts)
    if len(b) * n <= max(3 * entries, 1000):
        blocks = [p.A.toarray() if is_sparse(p.A) else p.A for p in parts]
        return Rows(np.concatenate(blocks), b)
    blocks = [sparse.csr_array(part.A) for part in parts]
    return Rows(sparse.csr_array(sparse.vstack(blocks)) if blocks[1:] else blocks[0], b)


def product(left: Any, right: Any) -> Any:
    """It is dense only if a factor is, and most of its columns may be in use."""
    if is_sparse(right) and not is_sparse(left) and 2 * right.nnz < right.shape[1]:
        left = sparse.csr_array(left)
    result = left @ right
    return sparse.csr_array(result) if is_sparse(result) else result


def picking(columns: Any, width: int, entries: Any = None) -> Any:
    """Return the matrix with one entry in each row, which is 1 by default."""
    columns = np.ravel(columns)
    entries = np.ones(len(columns)) if entries is None else entries
    return sparse.csr_array((entries, columns, np.arange(len(columns) + 1)), (len(columns), width))


def spread(shape: tuple[int, ...], whole: tuple[int, ...]) -> Indices:
    """Return the entry of an array that each entry of its broadcast has."""
    return np.broadcast_to(np.arange(np.prod(shape, dtype=int)).reshape(shape), whole).ravel()


def owners(atom: Any) -> Indices:
    """Return the entry of a reduction along axes that each entry of its argument goes to."""
    shape, axis = atom.args[0].shape, getattr(atom, "axis", None)
    axes = range(len(shape)) if axis is None else np.ravel(axis) % max(len(shape), 1)
    return spread(tuple(1 if k in axes else size for k, size in enumerate(shape)), shape)


def constant(expression: Any, *, dense: bool = True) -> Any:
    """Return the value of an expression that has no variables."""
    if expression.is_complex():
        raise NoTerm
    value = value_of(expression)
    if value is None:  # zero times a variable
        raise NoTerm
    if is_sparse(value):
        return value.toarray() if dense else sparse.csr_array(value, dtype=float)
    return np.asarray(value, float).reshape(expression.shape)


def is_linear_atom(expression: Any) -> bool:
    return isinstance(expression, AffAtom) and not any(a.is_complex() for a in expression.args)


def maps(atom: Any) -> Iterator[tuple[Any, Any]]:
    """Yield arguments and matrices, such that an affine atom is the sum of their products."""
    kind, args = kind_of(atom), atom.args
    if kind in _MOVES:
        ends = np.cumsum([0, *(arg.size for arg in args)])
        numbers = [1.0 + np.arange(a, b) for a, b in pairwise(ends)]
        found = atom.numeric([v.reshape(arg.shape) for v, arg in zip(numbers, args, strict=True)])
        found = np.ravel(found.toarray() if is_sparse(found) else found).astype(np.intp) - 1
        for arg, first in zip(args, ends, strict=False):
            own = (found >= first) & (found < first + arg.size)
            entries = np.ones(np.count_nonzero(own)), found[own] - first, np.append(0, own.cumsum())
            yield arg, sparse.csr_array(entries, (atom.size, arg.size))
    elif kind in ("addexpression", "negexpression"):
        sign = 1.0 if kind == "addexpression" else -1.0
        for arg in args:
            yield arg, sign if arg.shape == atom.shape else _scaling(arg, atom, sign)
    elif kind == "sum":
        yield args[0], picking(owners(atom), atom.size).T.tocsr()
    elif kind == "divexpression":
        with np.errstate(divide="ignore"):
            yield args[0], _scaling(args[0], atom, 1 / constant(args[1]))
    elif kind in ("multiply", "mulexpression") and max(arg.ndim for arg in args) <= 2:
        left = args[0].is_constant()
        factor, arg = args if left else args[::-1]
        if kind == "multiply" or not (factor.ndim and arg.ndim):
            yield arg, _scaling(arg, atom, constant(factor))
        else:
            yield arg, _matrix_product(constant(factor, dense=False), arg, left)
    else:
        yield _probed(atom)


def _scaling(arg: Any, atom: Any, factors: Any) -> Any:
    if arg.shape == atom.shape and not np.ndim(factors):
        return float(factors)
    entries = np.broadcast_to(factors, atom.shape).ravel()
    return picking(spread(arg.shape, atom.shape), arg.size, entries)


def _matrix_product(factor: Any, arg: Any, left: bool) -> Any:
    matrix = factor.reshape(1, -1) if factor.ndim == 1 else factor if left else factor.T
    if (copies := arg.size // matrix.shape[1]) == 1:
        return matrix
    factors: list[Any] = [sparse.csr_array(matrix), sparse.eye_array(copies)]
    return sparse.csr_array(sparse.kron(factors[not left], factors[left], format="csr"))


def _probed(atom: Any) -> tuple[Any, Any]:
    moving = [arg for arg in atom.args if not arg.is_constant()]
    if len(moving) != 1 or moving[0].size * max(atom.size, moving[0].size) > _MOST_PROBED:
        raise NoTerm
    (arg,), others = moving, [constant(a) if a.is_constant() else None for a in atom.args]

    def at(value: Floats) -> Floats:
        found = atom.numeric([value.reshape(arg.shape) if v is None else v for v in others])
        return np.ravel(found.toarray() if is_sparse(found) else found)

    if at(np.zeros(arg.size)).any():
        raise NoTerm
    return arg, sparse.csr_array(np.column_stack([*map(at, np.eye(arg.size))]))


class AffineReader:
    """It reads each expression once."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.n = unknowns, unknowns.n
        self._known: dict[int, tuple[Any, Rows]] = {}

    def __call__(self, expression: Any) -> Rows:
        if id(expression) not in self._known:
            self._known[id(expression)] = expression, self._read(expression)
        return self._known[id(expression)][1]

    def _read(self, expression: Any) -> Rows:
        size = expression.size
        if expression.is_complex() or not size:
            raise NoTerm
        if isinstance(expression, cp.Variable):
            return Rows(picking(self.unknowns.places[expression.id].real, self.n), np.zeros(size))
        if expression.is_constant():
            return Rows(sparse.csr_array((size, self.n)), constant(expression).ravel())
        if not is_linear_atom(expression):
            raise NoTerm
        first, *others = (mapped(matrix, self(arg)) for arg, matrix in maps(expression))
        for part in others:
            first = first.plus(part)
        return first


def mapped(matrix: Any, rows: Rows) -> Rows:
    """``matrix`` may be a number."""
    if isinstance(matrix, float):
        return rows if matrix == 1 else rows.times(matrix)
    return Rows(product(matrix, rows.A), matrix @ rows.b)
