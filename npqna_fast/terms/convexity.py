"""The constant Hessian and the convexity of a sum of smooth terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.model import Curvature, Floats
from . import arrays
from .base import Atom

Parts = Sequence[tuple[float, Atom]]

# With a unit diagonal, an eigenvalue within this of zero may be zero but for rounding.
ZERO_EIGENVALUE = 1e-10
# The largest order at which a dense factorisation is spent on the question of convexity alone.
MAX_FACTORED_ORDER = 2000


def has_convex_form(scale: float, atom: Atom) -> bool:
    return atom._affine or (atom._convex if scale > 0 else atom._concave)


def constant_curvature(parts: Parts, n: int) -> Curvature | None:
    """Return the Hessian of a sum of quadratic terms, or None if it is not convex."""
    pieces = [(scale, atom) for scale, atom in parts if not atom._affine]
    if not pieces:
        return Curvature(None, False)
    total = np.zeros((n, n))
    for scale, atom in pieces:
        total += scale * arrays.dense(atom._hessian(n))
    total = 0.5 * (total + total.T)
    if not total.any():
        return Curvature(None, False)
    if not np.isfinite(total).all():
        return None
    definite = _factors(total, -ZERO_EIGENVALUE)
    if definite or all(has_convex_form(*part) for part in pieces) or _semidefinite(total):
        return Curvature(arrays.freeze(np.ascontiguousarray(total)), definite)
    return None


def _factors(matrix: Floats, shift: float) -> bool:
    """Whether the matrix is positive definite once its diagonal grows by the given fraction."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] *= 1 + shift
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def _semidefinite(matrix: Floats) -> bool:
    used = matrix.any(axis=0)
    return _factors(matrix[np.ix_(used, used)], ZERO_EIGENVALUE)


def is_diagonally_dominant(scale: float, atom: Atom) -> bool:
    """Whether a Quadratic is convex by Gershgorin's test, which needs no factorisation."""
    Q: Any = getattr(atom, "Q", None)
    if Q is None:
        return False
    row_sums = np.asarray(abs(Q).sum(axis=1)).ravel()
    return bool((2 * np.sign(scale) * Q.diagonal() >= (1 - ZERO_EIGENVALUE) * row_sums).all())
