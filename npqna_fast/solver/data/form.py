"""A convex problem's terms, sorted by the structure that the methods can use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base import arrays
from ...base.labels import Indices
from ...base.records import Floats, Kinks, Region
from ...terms.forms import Loss, StandardForm
from .allowance import check_time

# Below this share of nonzeros a sparse product beats BLAS, which takes this many entries at once.
_THIN, _BLOCK = 0.03, 2**19
# Up to this many entries, sorting the rows out costs more than their product.
_SMALL = 2**15
# The multiplications between two looks at the clock: about a tenth of a second.
_PRODUCTS = 2**32


@dataclass(eq=False)
class OwnedLoss(Loss):
    """A loss in one of the functions, with what the methods work out from its matrix."""

    owner: int

    @classmethod
    def of(cls, loss: Loss, owner: int) -> OwnedLoss:
        return cls(**{field.name: getattr(loss, field.name) for field in fields(loss)}, owner=owner)

    @cached_property
    def transposed(self) -> Any:
        return self.A.T

    @cached_property
    def columns(self) -> Any:
        """The transpose of a sparse A, as CSR."""
        return self.A.T.tocsr()

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """The Hessian of a least-squares term, and its gradient at 0."""
        return gram(self.A, self.weight), -(self.weight * self.targets) @ self.A

    @cached_property
    def is_ridge(self) -> bool:
        """Whether it is least squares with a diagonal Hessian."""
        return self.constant and all(row_lengths(A).max() <= 1 for A in (self.A[:1], self.A))

    def shifted(self, origin: Floats) -> OwnedLoss:
        return replace(self, targets=self.targets - self.A @ origin)

    def with_matrix(self, A: Any) -> OwnedLoss:
        squares = A * A if isinstance(A, np.ndarray) else A.power(2)
        return replace(self, A=A, diagonal=self.weight @ squares, norms=arrays.norms(A, 0))


class OwnedSquare(NamedTuple):
    """The function ½·scale·xᵀQx."""

    owner: int
    scale: float
    Q: Any

    @property
    def is_ridge(self) -> bool:
        """Whether it is convex and diagonal."""
        diagonal = self.scale * self.Q.diagonal()
        return bool(diagonal.min() >= 0 and (row_lengths(self.Q) <= (diagonal > 0)).all())


class Hinges:
    """Σ jumpᵢ·max(0, uᵢ) for u = Ax − offset, or the least over v of tail·v + that at u − v."""

    def __init__(self, owner: int, A: Any, offset: Floats, jump: Floats, tail: float = 0) -> None:
        """``tail`` is the factor of v, or 0 if there is none."""
        self.owner, self.A, self.offset, self.jump, self.tail = owner, A, offset, jump, tail

    def restricted(self, columns: Indices) -> Hinges:
        part = Hinges(self.owner, take_columns(self.A, columns), self.offset, self.jump, self.tail)
        part.total, part.norms = self.total[columns], self.norms[columns]
        part.steadiness = self.steadiness
        return part

    @cached_property
    def total(self) -> Floats:
        return self.jump @ self.A

    @cached_property
    def norms(self) -> Floats:
        return arrays.norms(self.A, 0)

    @cached_property
    def steadiness(self) -> Floats:
        """The inverse of how fast each uᵢ changes, when no column's units count."""
        A, weights = self.A, 1 / np.where(self.norms > 0, self.norms, 1) ** 2
        dense = isinstance(A, np.ndarray)
        squares = np.einsum("ij,ij,j->i", A, A, weights) if dense else A.power(2) @ weights
        return 1 / np.sqrt(squares + 0.01 * squares.mean() + 1e-300)


class ConvexData:
    """The objectives as a constant, a linear part, and lists of the other kinds of terms.

    Attributes:
        kinks: Those on coordinates, with their objectives.
        groups: Each variable's group and each group's weight, with their objectives.
    """

    def __init__(self, forms: Sequence[StandardForm], region: Region) -> None:
        self.region, self.n, self.m = region, len(region.lower), len(forms)
        self.constant = np.array([form.constant for form in forms], float)
        self.linear = np.array([form.linear for form in forms])
        self.squares: list[OwnedSquare] = []
        self.losses: list[OwnedLoss] = []
        self.hinges: list[Hinges] = []
        self.kinks: list[tuple[int, Kinks]] = []
        self.groups: list[tuple[int, Indices, Floats]] = []
        for j, form in enumerate(forms):
            self.squares += [OwnedSquare(j, *square) for square in form.squares]
            self.losses += [OwnedLoss.of(loss, j) for loss in form.losses]
            self.hinges += [Hinges(j, A, -b, k * shares, k) for A, b, shares, k in form.tails]
            self.groups += [(j, norms.groups, norms.weight) for norms in form.norms]
            for kinks in form.kinks:
                self._add_kinks(j, kinks)

    @staticmethod
    def holds(form: StandardForm) -> bool:
        """Whether every part of a function is of one of these kinds."""
        plain = all(norms.matrix is None and not norms.offset.any() for norms in form.norms)
        return plain and not (form.rest or form.supports)

    def _add_kinks(self, j: int, kinks: Kinks) -> None:
        A, offset, left, right = kinks
        if A is None:
            self.kinks.append((j, kinks))
            return
        self.linear[j] -= left @ A
        self.constant[j] += left @ offset
        jump = left + right
        if not jump.all():
            A, offset, jump = A[jump > 0], offset[jump > 0], jump[jump > 0]
        if len(jump):
            self.hinges.append(Hinges(j, A, offset, jump))

    def restricted(self, columns: Indices) -> ConvexData:
        """Return the form with the other variables at 0. It has only hinges and squares."""
        part, (lower, upper, rows, row_lower, row_upper) = copy(self), self.region
        rows = take_columns(rows, columns)
        part.region = Region(lower[columns], upper[columns], rows, row_lower, row_upper)
        part.n, part.linear = len(columns), self.linear.take(columns, axis=1)
        part.hinges = [hinges.restricted(columns) for hinges in self.hinges]
        part.squares = [
            own._replace(Q=take_columns(own.Q[columns], columns)) for own in self.squares
        ]
        part.diagonals = self.diagonals.take(columns, axis=1)
        return part

    def shifted(self, origin: Floats) -> ConvexData:
        """Return the same functions of x − origin. It must be 0 in every group."""
        part, (lower, upper, rows, row_lower, row_upper) = copy(self), self.region
        level = rows @ origin
        part.region = Region(
            lower - origin, upper - origin, rows, row_lower - level, row_upper - level
        )
        part.constant, part.linear = self.constant + self.linear @ origin, self.linear.copy()
        for owner, scale, Q in self.squares:
            gradient = scale * (Q @ origin)
            part.constant[owner] += 0.5 * (gradient @ origin)
            part.linear[owner] += gradient
        part.losses = [loss.shifted(origin) for loss in self.losses]
        part.hinges = [
            Hinges(own.owner, own.A, own.offset - own.A @ origin, own.jump, own.tail)
            for own in self.hinges
        ]
        part.kinks = [(j, own._replace(offset=own.offset - origin)) for j, own in self.kinks]
        return part

    def mapped(self, change: Callable[[Any], Any]) -> ConvexData:
        """Return the functions with ``change`` applied to every matrix and to the linear part."""
        part = ConvexData([], self.region)
        part.m, part.constant, part.linear = self.m, self.constant, change(self.linear)
        part.squares, part.kinks, part.groups = self.squares, self.kinks, self.groups
        part.losses = [loss.with_matrix(change(loss.A)) for loss in self.losses]
        part.hinges = [Hinges(h.owner, change(h.A), h.offset, h.jump, h.tail) for h in self.hinges]
        return part

    @property
    def free(self) -> Any:
        """Marks the variables that have no bound, kink or norm."""
        free = np.isinf(self.region.lower) & np.isinf(self.region.upper)
        for _, kinks in self.kinks:
            free &= kinks.left + kinks.right == 0
        for _, groups, weight in self.groups:
            free &= weight[groups] == 0
        return free

    @property
    def curved(self) -> list[OwnedSquare | OwnedLoss]:
        return [*self.squares, *self.losses]

    @property
    def with_rows(self) -> list[OwnedLoss | Hinges]:
        return [*self.losses, *self.hinges]

    @property
    def column_sizes(self) -> Floats:
        """How much each variable moves the function that it moves most, beside the others."""
        norms = np.sqrt(self.diagonals)
        for hinges in self.hinges:
            norms[hinges.owner] += hinges.norms
        norms = norms[norms.any(axis=1)]
        return (norms / norms.max(axis=1, keepdims=True)).max(axis=0, initial=0)

    @cached_property
    def diagonals(self) -> Floats:
        """A bound on the diagonal of each objective's Hessian, (m, n)."""
        total = np.zeros((self.m, self.n))
        for square in self.squares:
            total[square.owner] += np.abs(square.scale * square.Q.diagonal())
        for loss in self.losses:
            total[loss.owner] += loss.diagonal
        return total


def row_lengths(A: Any) -> Floats:
    lengths = np.count_nonzero(A, axis=1) if isinstance(A, np.ndarray) else np.diff(A.indptr)
    return lengths.astype(float)


def take_columns(A: Any, columns: Indices) -> Any:
    return A.take(columns, axis=1) if isinstance(A, np.ndarray) else A[:, columns]


def gram(A: Any, weights: Floats) -> Floats:
    """Return Aᵀ·diag(weights)·A as a dense matrix, for weights ≥ 0."""
    if isinstance(A, np.ndarray) and A.size <= _SMALL:
        block = A * np.sqrt(weights)[:, None]
        return block.T @ block
    rows, n = np.flatnonzero(weights), A.shape[1]
    if not isinstance(A, np.ndarray) and A.nnz < _THIN * A.shape[0] * n:
        part = A[rows]
        return (part.T @ part.multiply(weights[rows, None])).toarray(order="C")
    even = isinstance(A, np.ndarray) and len(rows) and weights.min() == weights.max()
    total, size = None, max(_PRODUCTS // n**2 if even else _BLOCK // n, n // 4, 1)
    for first in range(0, max(len(rows), 1), size):
        check_time()
        if even:
            block = A[first : first + size]
        else:
            block = arrays.dense(A[rows[first : first + size]])
            block *= np.sqrt(weights[rows[first : first + size]])[:, None]
        total = block.T @ block if total is None else np.add(total, block.T @ block, out=total)
    assert total is not None
    return np.multiply(total, weights[0], out=total) if even else total
