"""The smooth parts of terms that hold data, each as one row of a smooth program."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...base.records import Floats
from ...terms.forms import Loss, Norms, Square
from .layout import Ints


class Multiples(NamedTuple):
    """The vector ``factors * x[columns]``."""

    columns: Ints
    factors: Floats

    def at(self, x: Floats) -> Floats:
        return self.factors * x.take(self.columns)


def _in_one_row(columns: Ints) -> tuple[Ints, Ints]:
    return np.zeros(len(columns), np.intp), columns


class SquarePiece:
    def __init__(self, square: Square) -> None:
        Q = sparse.csr_array(square.scale * square.Q)
        self._used = np.flatnonzero(np.diff(Q.indptr))
        self._Q, upper = Q[self._used], sparse.triu(Q, format="coo")
        self.slopes, self.bends = _in_one_row(self._used), (upper.row, upper.col)
        self._entries = upper.data

    def values(self, x: Floats) -> Floats:
        self._gradient = self._Q @ x[: self._Q.shape[1]]
        return np.array([0.5 * (self._gradient @ x.take(self._used))])

    def jacobian(self, x: Floats) -> Floats:
        return self._gradient

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return weights * self._entries


class LossPiece:
    """A loss, in which ``arguments`` stands for Ax."""

    def __init__(self, loss: Loss, arguments: Multiples) -> None:
        self._loss, self._arguments, self._squares = loss, arguments, arguments.factors**2
        self.slopes, self.bends = _in_one_row(arguments.columns), (arguments.columns,) * 2

    def values(self, x: Floats) -> Floats:
        self._u = self._arguments.at(x)
        value, self._slopes = self._loss.expand(self._u)
        return np.array([value])

    def jacobian(self, x: Floats) -> Floats:
        return self._slopes * self._arguments.factors

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return weights * self._loss.curvatures(self._u) * self._squares


class NormsPiece:
    """Σ weight·(√(‖u‖² + ε²) − ε) over groups, where ε is too small to matter.

    With r for the root and p = u/r, a norm's Hessian is (I − c·ppᵀ)/r for c = 1. That is dense, so
    each group has a spare variable whose elimination leaves it. Newton's method would jump back
    and forth across a tip. As in Chan, Golub and Mulet, SIAM J. Sci. Comput. 20 (1999), c is
    therefore how well the last step foretold p. At c = 0 the model lies above the norm.
    """

    def __init__(self, arguments: Multiples, norms: Norms, epsilons: Floats, spares: Ints) -> None:
        self._arguments, self._epsilons, columns = arguments, epsilons, arguments.columns
        _, self._offset, self._groups, self._weight = norms
        self.slopes = _in_one_row(columns)
        self.bends = (
            np.concatenate([columns, columns, spares]),
            np.concatenate([columns, spares[self._groups], spares]),
        )
        self.forget()

    def forget(self) -> None:
        self._before: tuple[Floats, Floats, Floats] | None = None

    def values(self, x: Floats) -> Floats:
        self._u = self._arguments.at(x) - self._offset
        roots = np.sqrt(self._totals(self._u**2) + self._epsilons**2)
        self._roots, self._r = roots, roots.take(self._groups)
        return np.array([self._weight @ (roots - self._epsilons)])

    def jacobian(self, x: Floats) -> Floats:
        return self._weight.take(self._groups) * self._u / self._r * self._arguments.factors

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        u, r, groups, factors = self._u, self._r, self._groups, self._arguments.factors
        dual, p = np.zeros(len(u)), u / r
        if self._before is not None:
            old, root, dual = self._before
            dual = (u - dual * self._totals(old / root * (u - old)).take(groups)) / root
            dual /= np.sqrt(self._totals(dual**2)).clip(min=1).take(groups)
        self._before = u, r, dual
        trust = (self._totals(dual * p) / (self._totals(p * p) + 1e-300)).clip(0, 1)
        own = weights * self._weight / self._roots
        each = own.take(groups) * factors
        return np.concatenate([each * factors, -each * np.sqrt(trust).take(groups) * p, own])

    def _totals(self, entries: Floats) -> Any:
        return np.bincount(self._groups, entries, len(self._weight))
