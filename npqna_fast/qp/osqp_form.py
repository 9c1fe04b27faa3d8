"""The QP in OSQP's form, with a sparsity pattern that is set up once and then only refilled.

Variables: the step δ from the centre; for each kink, a bound a on the change of its absolute
value; t; and with limited memory v = Eᵀδ, where E is an orthonormal basis of H's low-rank part.

Constraints: the rows that have limits; a ≥ ±(rowᵀδ) + const for each kink; the epigraph
constraints; v's definition.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from ..base.records import Floats
from . import osqp_calls
from .rows import Integers, QpRows

# We scale the data ourselves. OSQP's own scaling and its adaptive ρ fail on these QPs, its
# polishing prints, and we never rely on its proofs of infeasibility.
SETTINGS = {
    "verbose": False,
    "scaling": 0,
    "adaptive_rho": False,
    "rho": 1.0,
    "check_dualgap": False,
    "polishing": False,
    "check_termination": 10,
    "eps_prim_inf": 1e-30,
    "eps_dual_inf": 1e-30,
}
INFINITE = 1e30
# The shortest and the longest time limit, in seconds. OSQP takes neither 0 nor infinity.
MOMENT, AGES = 1e-6, 1e10
# Eigenvalues of UᵀU below this are rounding: U has unit columns.
LEAST_EIGENVALUE = 1e-12


def index_rows(rows: QpRows) -> tuple[Integers, Integers, Integers]:
    """Return the rows that have a limit, the breakpoints that are kinks, and the kinks' rows."""
    first, last = rows.first[:-1], rows.first[1:] - 1
    limited = np.flatnonzero(
        np.isfinite(rows.breakpoint[first]) | np.isfinite(rows.breakpoint[last])
    )
    inner = np.ones(len(rows.breakpoint), bool)
    inner[first] = inner[last] = False
    owners = np.repeat(np.arange(len(first)), last - first - 1)
    return limited.astype(np.intc), np.flatnonzero(inner).astype(np.intc), owners.astype(np.intc)


class Form:
    """One OSQP solver and its data. ``Ax[epigraph_places]`` has the epigraphs, over (δ, a, t)."""

    def __init__(self, rows: QpRows, epigraphs: int, dense: bool, rank: int) -> None:
        limited, kinks, owners = index_rows(rows)
        n, width = rows.n, rows.n + len(kinks) + 1
        self.n, self.rank = n, rank
        # The rows' entries may change, so this first holds signed indices into (0, 1, *entries).
        numbered = rows._replace(entry=np.arange(2.0, len(rows.entry) + 2)).general_matrix()
        every = sparse.vstack([sparse.eye_array(n), numbered], format="csr")
        kinked, own = every[owners], sparse.eye_array(len(kinks))
        grid: list[list[Any]] = [[every[limited], None], [-kinked, own], [kinked, own]]
        fixed = sparse.block_array(grid).tocoo()
        self._entry, self._source = rows.entry, np.abs(fixed.data).astype(np.intp)
        self._divisor = np.sign(fixed.data) * np.where(fixed.row < len(limited), 1, 2**0.5)
        top, lifted = fixed.shape[0], np.arange(rank)
        blocks = [
            (fixed.row, fixed.col, self._row_entries()),
            _block(top + np.arange(epigraphs), np.arange(width)),
            _block(top + epigraphs + lifted, np.arange(n)),
            (top + epigraphs + lifted, width + lifted, -np.ones(rank)),
        ]
        A, places = _assemble(blocks, (top + epigraphs + rank, width + rank))
        self.Ax, self.epigraph_places, self._basis_places = A.data.copy(), places[1], places[2]
        self._row_places = places[0]

        row, column = np.triu_indices(n) if dense else (np.arange(n), np.arange(n))
        low, high = np.triu_indices(rank)
        blocks = [
            (row, column, (row == column).astype(float)),
            _block(np.arange(n), width + lifted),
            (width + low, width + high, (low == high).astype(float)),
        ]
        P, self._hessian_places = _assemble(blocks, (width + rank, width + rank))
        self.Px, self._core = P.data.copy(), (low, high)

        self.lower, self.upper = np.full(A.shape[0], -INFINITE), np.full(A.shape[0], INFINITE)
        self.lower[top + epigraphs :] = self.upper[top + epigraphs :] = 0
        self.x, self.y = np.zeros(width + rank), np.zeros(A.shape[0])
        cost = np.zeros(width + rank)
        cost[width - 1] = 1
        self._solver = osqp.OSQP()
        self._solver.setup(P, cost, A, self.lower, self.upper, **SETTINGS)
        self._effort = 0.0, 0, 0.0

    def _row_entries(self) -> Floats:
        return np.concatenate([[0.0, 1.0], self._entry])[self._source] / self._divisor

    def refill_rows(self) -> None:
        """Read the rows' entries again, after the workspace has changed them in place."""
        self.Ax[self._row_places] = self._row_entries()

    def set_low_rank(self, sigma: float, basis: Floats, core: Floats) -> None:
        """Write H = σI + U·core·Uᵀ as σ‖δ − Ev‖² + vᵀ(EᵀHE)v, which is convex in (δ, v)."""
        squares, turn = np.linalg.eigh(basis.T @ basis)
        kept = squares > LEAST_EIGENVALUE
        roots, turn = np.sqrt(squares[kept]), turn[:, kept]
        E, inner = np.zeros((self.n, self.rank)), np.eye(self.rank) * sigma
        E[:, : len(roots)] = basis @ (turn / roots)
        values, vectors = np.linalg.eigh((turn * roots).T @ core @ (turn * roots))
        inner[: len(roots), : len(roots)] += (vectors * (np.abs(sigma + values))) @ vectors.T
        self.Ax[self._basis_places] = E.T.ravel()
        self.Px[self._hessian_places[1]] = -sigma * E.ravel()
        self.Px[self._hessian_places[2]] = inner[self._core]

    def load(self) -> bool:
        """Give OSQP the data and the starting point, which leaves nothing of earlier QPs.

        Returns whether it could factorise them.
        """
        taken = osqp_calls.update(self._solver, l=self.lower, u=self.upper, Px=self.Px, Ax=self.Ax)
        self._solver.warm_start(self.x, self.y)
        return taken

    def run(self, accuracy: float, iterations: int, deadline: float) -> tuple[bool, bool]:
        """Run ADMM on, into x and y. Return whether they hold a point, and one that accurate.

        ``deadline`` is as ``time.time()``, or 0 for none.
        """
        seconds = float(np.clip(deadline - time.time(), MOMENT, AGES)) if deadline else AGES
        if (accuracy, iterations, seconds) != self._effort:
            self._solver.update_settings(
                eps_abs=accuracy, eps_rel=accuracy, max_iter=iterations, time_limit=seconds
            )
            self._effort = accuracy, iterations, seconds
        while (result := osqp_calls.solve(self._solver)) is None:
            self.load()
        status = result.info.status_val
        if status not in _WITH_POINT:
            return False, False
        self.x[:], self.y[:] = result.x, result.y
        return True, status == _SOLVED


_SOLVED = int(osqp.SolverStatus.OSQP_SOLVED)
_WITH_POINT = (
    _SOLVED,
    int(osqp.SolverStatus.OSQP_SOLVED_INACCURATE),
    int(osqp.SolverStatus.OSQP_MAX_ITER_REACHED),
)


def _block(rows: Integers, columns: Integers) -> tuple[Integers, Integers, Floats]:
    size = len(rows) * len(columns)
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows)), np.zeros(size)


def _assemble(blocks: list[Any], shape: tuple[int, int]) -> tuple[Any, list[Integers]]:
    """Return the CSC matrix, zeros kept, and where each block's entries lie in its data."""
    row, column, data = map(np.concatenate, zip(*blocks, strict=True))
    order = np.lexsort((row, column))
    starts = np.searchsorted(column[order], np.arange(shape[1] + 1))
    matrix = sparse.csc_matrix((data[order], row[order], starts), shape=shape)
    places = np.empty(len(order), np.intc)
    places[order] = np.arange(len(order))
    return matrix, np.split(places, np.cumsum([len(block[0]) for block in blocks[:-1]]))
