"""A problem as the solver reads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .objectives import Objectives

Floats = NDArray[np.float64]


class Kinks(NamedTuple):
    """The function Σ rightᵢ·max(uᵢ, 0) + leftᵢ·max(−uᵢ, 0) of u = matrix·x − offset.

    ``matrix`` is (k, n), or ``None`` for the identity. The rest are (k,), with left, right ≥ 0.
    """

    matrix: Floats | csr_array | None
    offset: Floats
    left: Floats
    right: Floats


class Region(NamedTuple):
    """The set lower ≤ x ≤ upper, row_lower ≤ rows·x ≤ row_upper. Absent limits are infinite."""

    lower: Floats
    upper: Floats
    rows: Floats | csr_array  # (k, n), with k = 0 when there are none
    row_lower: Floats
    row_upper: Floats


class Curvature(NamedTuple):
    """The constant Hessian of a convex f_j. ``matrix`` is (n, n), or ``None`` when it is zero."""

    matrix: Floats | None
    definite: bool


class Model(NamedTuple):
    """All that one solver needs. Each g_j is the sum of its kinks and of its part h_j with cuts."""

    objectives: Objectives
    kinks: Sequence[Sequence[Kinks]]  # for each objective
    region: Region
    # Objective j's Hessian if it is constant and positive semidefinite, else None. It may cost
    # n² memory, so the solver asks only when it keeps dense matrices.
    curvature: Callable[[int], Curvature | None]
    affine: Sequence[bool]  # whether each f_j is affine, or absent
