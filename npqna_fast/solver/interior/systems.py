"""The rows K of an interior-point program, and Newton's equations on them, dense or sparse."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from ...base import arrays
from ...base.labels import Indices
from ...base.matrix import Matrix
from ...base.records import Floats
from ..data.form import ConvexData, OwnedLoss, gram
from .steps import PrimalDual, StackedRows, equilibrate

Solve = Callable[[Floats], Floats]

# The share by which the diagonal grows, so that a variable that nothing holds can be factored.
# The second is tried when rounding has cancelled the first.
_RIDGE, _LARGER_RIDGE = 1e-14, 1e-10
# A step is halved until the losses exceed their models by only this share of its slope and the gap.
_MODEL_ERROR, _HALVINGS = 0.4, 60
# After a step that is cut to less than this share, each row gets a share of its greatest curvature.
# That falls again after full steps.
_SHORT, _FIRST_DAMPING, _DAMPING_RATE = 0.3, 1e-3, 10.0


class System:
    """The rows of a program, with the Hessian of ``multipliers @ mix @ F``."""

    def __init__(
        self, form: ConvexData, mix: Floats, kinked: Indices, general: Any, kinks: int, bounds: Any
    ) -> None:
        """K is made as ``StackedRows`` describes, and its first ``kinks`` rows are the kinks."""
        self._form, self._mix, self._general = form, mix, general
        self._limits, self._bounded = general[kinks - len(kinked) :], bounds[0]
        self.rows = StackedRows(kinked, Matrix(general), *bounds)
        self._squares = [square for square in form.squares if mix[:, square.owner].any()]
        self._losses = [loss for loss in form.losses if mix[:, loss.owner].any()]
        self.curved = bool(self._squares or self._losses)
        self._damping = 0.0

    def widths(self, lengths: Floats) -> Floats:
        """Return how far each limit's row can move, when the variables move so far."""
        return np.concatenate([abs(self._limits) @ lengths, lengths[self._bounded]])

    def shortened(
        self, y: Floats, multipliers: Floats, gap: float, direction: Floats, alpha: float
    ) -> float:
        """Return a step, up to α, over which the losses stay near their quadratic models.

        A loss that goes on straight has no curvature to stop a step that runs far past its bend.
        """
        n, w, longest = self._form.n, multipliers @ self._mix, alpha
        lines, value, slope, bend = [], 0.0, 0.0, 0.0
        for loss in self._losses:
            if not loss.constant:
                u, along, share = loss.A @ y[:n], loss.A @ direction[:n], float(w[loss.owner])
                own, slopes = loss.expand(u)
                value, slope = value + share * own, slope + share * float(slopes @ along)
                bend += share * float(self._curvatures(loss, u) @ along**2)
                lines.append((loss, share, u, along))
        for _ in range(_HALVINGS if lines else 0):
            found = sum(share * loss.expand(u + alpha * d)[0] for loss, share, u, d in lines)
            error = found - value * (1 + _RIDGE) - alpha * (slope + alpha * bend / 2)
            if error <= _MODEL_ERROR * alpha * (abs(slope) + gap):
                break
            alpha /= 2
        if alpha < _SHORT * longest:
            self._damping = min(max(_DAMPING_RATE * self._damping, _FIRST_DAMPING), 1)
        elif alpha == longest:
            self._damping /= _DAMPING_RATE
        return alpha

    def _curvatures(self, loss: OwnedLoss, u: Floats) -> Floats:
        return loss.curvatures(u) + self._damping * loss.weight

    def factor(self, y: Floats, multipliers: Floats, iterate: PrimalDual) -> Solve | None:
        """Factor Newton's matrix, or return None if that fails."""
        raise NotImplementedError


class Dense(System):
    def factor(self, y: Floats, multipliers: Floats, iterate: PrimalDual) -> Solve | None:
        M, n = gram(self._general, iterate.curvatures), self._form.n
        if self.curved:
            H, w = M[:n, :n], multipliers @ self._mix
            for owner, scale, Q in self._squares:
                H += w[owner] * scale * arrays.dense(Q)
            for loss in self._losses:
                if loss.constant:
                    H += w[loss.owner] * loss.normal_equations[0]
                else:
                    H += gram(loss.A, w[loss.owner] * self._curvatures(loss, loss.A @ y[:n]))
        # Near a vertex M alone is singular to rounding, so the border is factored with it.
        matrix, scales = equilibrate(M, iterate, _RIDGE)
        factors, pivots, failed = lapack.dgetrf(matrix.T, overwrite_a=True)
        return None if failed else lambda b: scales * lapack.dgetrs(factors, pivots, scales * b)[0]


class Pattern:
    """Where the entries of H + KᵀDK lie. It and its ordering serve every task."""

    def __init__(self, form: ConvexData, general: Any) -> None:
        n = general.shape[1]
        blocks = [general, *(sparse.csr_array(loss.A) for loss in form.losses)]
        pairs: list[tuple[Any, ...]] = [_pairs(block) for block in blocks]
        for square in form.squares:
            Q = sparse.coo_array(sparse.tril(square.Q))
            pairs.append((Q.row, Q.col, np.zeros(Q.nnz, np.intp), square.scale * Q.data))
        pairs.append((np.arange(n), np.arange(n), np.arange(n), np.ones(n)))
        one, other, source, products = map(np.concatenate, zip(*pairs, strict=True))
        keys = np.maximum(one, other).astype(np.int64) * n + np.minimum(one, other)
        keys, entry = np.unique(keys, return_inverse=True)
        column, row = np.divmod(keys, n)
        self.diagonal = np.flatnonzero(column == row)
        starts = np.append(0, self.diagonal + 1)
        self._upper = sparse.csc_matrix((1.0 * (column == row), row, starts), shape=(n, n))
        self._solver = qdldl.Solver(self._upper, upper=True)
        firsts = np.cumsum([0, *(block.shape[0] for block in blocks), *[1] * len(form.squares)])
        source += firsts.repeat([len(pair[0]) for pair in pairs])
        # The entries, from the curvatures of K's rows, the losses' rows, the squares and y.
        self.spread = sparse.csr_array(
            (products, (entry, source)), shape=(len(keys), firsts[-1] + n)
        )

    def factor(self, entries: Floats) -> Solve | None:
        """Return None at a zero pivot. QDLDL then stops in silence, with part of an old factor."""
        self._upper.data[:] = entries
        self._solver.update(self._upper, upper=True)
        pivots = self._solver.factors()[1]
        return self._solver.solve if pivots.all() and np.isfinite(pivots).all() else None


def _pairs(A: Any) -> tuple[Indices, Indices, Indices, Floats]:
    """The products of entries in one row: their two columns, the row and the product."""
    rows = np.arange(A.shape[0]).repeat(np.diff(A.indptr))
    counts = np.arange(A.nnz) - A.indptr[rows] + 1
    one = np.arange(A.nnz).repeat(counts)
    other = one - (np.arange(len(one)) - (counts.cumsum() - counts).repeat(counts))
    return A.indices[one], A.indices[other], rows[one], A.data[one] * A.data[other]


class Sparse(System):
    pattern: Pattern

    def factor(self, y: Floats, multipliers: Floats, iterate: PrimalDual) -> Solve | None:
        form, w, border = self._form, multipliers @ self._mix, iterate.border
        curvatures = [
            w[loss.owner] * (loss.weight if loss.constant else self._curvatures(loss, loss.A @ y))
            for loss in form.losses
        ]
        squares = [w[square.owner] for square in form.squares]
        sources = np.concatenate([iterate.curvatures, *curvatures, squares, iterate.diagonal])
        entries, diagonal = self.pattern.spread @ sources, self.pattern.diagonal
        for ridge in (_RIDGE, _LARGER_RIDGE):
            entries[diagonal] = entries[diagonal] * (1 + ridge) + 1e-200
            if (inverse := self.pattern.factor(entries)) is not None:
                break
        if inverse is None:
            return None
        replies = np.array([*map(inverse, border[:-1])])
        schur = iterate.corner.copy()
        schur[:-1, :-1] -= border[:-1] @ replies.T
        factors, pivots, failed = lapack.dgetrf(schur)

        def solve(b: Floats) -> Floats:
            alone = inverse(b[: len(y)])
            rest = lapack.dgetrs(factors, pivots, b[len(y) :] - border @ alone)[0]
            return np.concatenate([alone - rest[:-1] @ replies, rest])

        return None if failed else solve
