"""Minimises a quadratic model with groups in the space of its rows, where they are few.

The Hessian is C·Cᵀ. A proximal-point step from c, with lengths τ, has the solution
z = prox(c − τ·(gradient + C·y)) for the y that equals Cᵀ(z − x). A semismooth Newton method finds
that y, with matrices no larger than the rows' number squared (Li, Sun and Toh, 2018).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ....base.records import Floats
from ...data.allowance import check_time
from .. import triangles
from ..regulariser import Regulariser

# The lengths τ are a multiple of one over the blocks' curvatures. It begins at the first figure,
# and changes by the second after a step that took few Newton iterations, or very many.
_FIRST_LENGTH, _GROWTH, _FEW, _MANY = 100.0, 10.0, 4, 12
# A longer step would lose the digits of z: beside the curvature, and beside a norm's weight.
_LONGEST, _LONGEST_SHRINK = 1e11, 1e6
# Newton's method ends when its error is this share of what the step's own length leaves.
_INEXACT = 0.3
# A search ends where the slope is this share of its first.
_LEVEL, _SEARCH_STEPS = 0.1, 30
# The columns that are scaled at once.
_BLOCK = 256


class Dual:
    """Has the methods of ``Descent``."""

    def __init__(self) -> None:
        self._length, self._squares = _FIRST_LENGTH, np.empty(0)

    def use(self, matrix: Floats, ridge: Floats | None, changed: bool) -> None:
        assert ridge is not None
        self._C, self._ridge = matrix, ridge
        if changed or len(matrix) != len(self._squares):
            self._squares = np.einsum("ij,ij->i", matrix, matrix)

    def minimise(
        self, penalty: Regulariser, x: Floats, gradient: Floats, allowed: Floats, most: int
    ) -> bool:
        C, z, solved = self._C, x.copy(), False
        y, slopes = np.zeros(C.shape[1]), gradient.copy()
        self._shorten(penalty, x, gradient)
        while most > 0 and not solved:
            before, (steps, share) = z, self._steps(penalty, z)
            centre = x + share * (before - x)  # the ridge draws towards x
            z, iterations = penalty.proximal(steps, centre - steps * slopes), 0
            while iterations <= 2 * _MANY:
                error = y - (z - x) @ C
                left = np.abs(C @ error / allowed).max()
                pull = np.abs(share * (z - before) / steps / allowed).max()
                if (solved := left + pull <= 1) or not left > _INEXACT * pull:
                    break
                d = -cho_solve(self._factor(penalty, steps, z)[0], error, check_finite=False)
                along, v = C @ d, centre - steps * slopes
                alpha, z = _search(penalty, steps, v, along, d @ d, d @ error, z)
                y, slopes, iterations = y + alpha * d, slopes + alpha * along, iterations + 1
            self._length *= _GROWTH ** ((iterations <= _FEW) - (iterations > _MANY))
            most -= iterations + 1
        x[:] = z
        return bool(solved)

    def responses(self, penalty: Regulariser, x: Floats, jacobian: Floats) -> Floats:
        factor, across, radial = self._factor(penalty, self._steps(penalty, x)[0], x)
        weighted = across[:, None] * jacobian.T + radial.T @ (radial @ jacobian.T)
        image = self._C.T @ weighted
        return jacobian @ weighted - image.T @ cho_solve(factor, image, check_finite=False)

    def _shorten(self, penalty: Regulariser, x: Floats, gradient: Floats) -> None:
        """Shorten τ until y = 0 is a fair start: its z lies no further from x than 0 does."""
        while self._length > _FIRST_LENGTH:
            steps = self._steps(penalty, x)[0]
            move = penalty.proximal(steps, x - steps * gradient) - x
            if self._squares @ move**2 <= self._squares @ x**2:
                return
            self._length /= _GROWTH

    def _steps(self, penalty: Regulariser, x: Floats) -> tuple[Floats, Floats]:
        """Return each coordinate's τ, which its block shares, as the ridge shortens it.

        Also return the share of it that is left.
        """
        first, sizes = penalty.offsets[:-1], np.diff(penalty.offsets)
        curvature = np.maximum.reduceat(self._squares + self._ridge, first).repeat(sizes)
        curvature = np.where(curvature > 0, curvature, curvature.max() or 1)
        weights = (penalty.slopes / np.sqrt(curvature)).max()
        longest = _LONGEST_SHRINK * np.abs(x * np.sqrt(curvature)).max() / weights
        self._length = max(min(_LONGEST, self._length, longest), 1)
        steps = self._length / curvature
        share = 1 / (1 + steps * np.maximum.reduceat(self._ridge, first).repeat(sizes))
        return share * steps, share

    def _factor(self, penalty: Regulariser, steps: Floats, z: Floats) -> tuple[Any, Floats, Any]:
        """Factor I + CᵀWC, where W = diag(across) + radialᵀ·radial is τ times prox's Jacobian."""
        C, (bends, directions) = self._C, penalty.bends(z)
        across = 1 / (1 / steps + bends)
        entries = np.sqrt(np.maximum(steps - across, 0)) * directions
        radial = sparse.csr_array((entries, np.arange(len(z)), penalty.offsets))
        radial = radial[np.logical_or.reduceat(entries != 0, penalty.offsets[:-1])]
        matrix, free = np.eye(C.shape[1]), np.flatnonzero(across)
        for first in range(0, len(free), _BLOCK):
            check_time()
            some = free[first : first + _BLOCK]
            triangles.add_gram(matrix, C[some] * np.sqrt(across[some])[:, None], 1)
        triangles.add_gram(matrix, radial @ C, 1)
        return cho_factor(matrix.T, overwrite_a=True, check_finite=False), across, radial


def _search(
    penalty: Regulariser,
    steps: Floats,
    v: Floats,
    along: Floats,
    bend: float,
    first: float,
    z: Floats,
) -> tuple[float, Floats]:
    """Return the step along a Newton direction at which the dual levels off, and z there."""
    low, high = 0.0, 1.0
    for turn in range(_SEARCH_STEPS):
        alpha = (np.sqrt(low * high) or high / 8) if turn else 1.0
        moved = penalty.proximal(steps, v - alpha * steps * along)
        slope = first + alpha * bend - along @ (moved - z)
        if slope <= -_LEVEL * first and (alpha == 1 or slope >= _LEVEL * first):
            break
        low, high = (alpha, high) if slope < 0 else (low, alpha)
    return alpha, moved
