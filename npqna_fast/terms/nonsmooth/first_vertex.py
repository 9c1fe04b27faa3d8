"""Checks the polytope of a Support term and finds the vertex at which its simplex method begins."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base import arrays
from ...base.arrays import Data
from ...base.balancing import balancing_units, scaled_columns
from ...base.highs.session import HighsSession
from ...base.matrix import Matrix
from ...base.records import Floats, Region
from ...base.status import Status
from .simplex import SupportKernel

# The simplex method keeps two n × n matrices, and checking boundedness takes n + 1 solves.
MAX_DIMENSION = 2000
# A vertex that misses a row by this fraction of its size lies outside by more than rounding.
FEASIBILITY = 1e-10

EMPTY = "Support: the polytope Az ≤ b is empty (its rows are infeasible)"


def prepare_polytope(A: Data, b: Floats) -> tuple[Data, Floats, Floats, NDArray[np.intc], Floats]:
    """Return the rows at unit length, their limits, a vertex, its basis, and the units of z."""
    n = A.shape[1]
    if n > MAX_DIMENSION:
        raise ValueError(f"Support: at most {MAX_DIMENSION} variables are supported, not {n}")
    units = balancing_units(A, np.zeros(n), b)
    units = np.ones(n) if units is None else units
    A = scaled_columns(A, units)
    lengths = arrays.norms(A, 1)
    if (b[lengths == 0] < 0).any():
        raise ValueError(EMPTY)
    lengths[lengths == 0] = 1
    rows: Data
    if isinstance(A, np.ndarray):
        rows = A / lengths[:, None]
    else:
        rows = A.copy()
        rows.data /= np.repeat(lengths, np.diff(rows.indptr))
    limits = b / lengths

    kernel = SupportKernel(Matrix(rows), limits, _inside(rows, limits), np.full(n, -1, np.intc))
    # Every direction is a nonnegative combination of these, so they decide boundedness.
    for direction in (*np.eye(n), -np.ones(n)):
        found = kernel.walk(direction)
        if found is None:
            raise ValueError("Support: the polytope Az ≤ b is unbounded, so the maximum is too")
        vertex, basis = np.array(found[0]), np.array(found[1], np.intc)
    if (rows @ vertex - limits).max() > FEASIBILITY * np.abs(vertex).max():
        raise ValueError(EMPTY)
    return rows, limits, vertex, basis, units


def _inside(rows: Any, limits: Floats) -> Floats:
    n = rows.shape[1]
    if (limits >= 0).all():
        return np.zeros(n)
    size = -limits.min()  # no point is nearer the origin, and HiGHS's tolerances are absolute
    free = np.full(n, np.inf)
    region = Region(-free, free, rows, np.full(len(limits), -np.inf), limits / size)
    session = HighsSession(region, scale=False, primal_feasibility_tolerance=FEASIBILITY)
    found = session.minimise(np.zeros(n))
    if found.x is None:
        unsolved = "Support: HiGHS found no point of the polytope Az ≤ b"
        raise ValueError(EMPTY if found.status == Status.INFEASIBLE else unsolved)
    return size * found.x
