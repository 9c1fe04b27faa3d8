"""Writes a program as a smooth one with sparse derivatives, in more variables.

Kinks and tails become slack variables, as in ``terms/lifting.py``. A row of data with several
entries under a loss or a norm becomes a variable too, which keeps the Hessian sparse.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ...base.records import Floats
from ...model.program import Program
from ...terms.base import Atom, Sum
from ...terms.forms import Norms, StandardForm
from ...terms.formula.rows import SparseRows, gather
from ...terms.formula.tapes import Tapes
from ...terms.lifting import lift
from ...terms.smooth.terms import LeastSquares
from .called import CalledPiece
from .compiled import KernelPiece
from .epigraphs import lift_maxima
from .layout import Ints, Piece, SmoothProgram, Unsuited
from .low_rank import split_low_rank
from .pieces import LossPiece, Multiples, NormsPiece, SquarePiece

# A norm's tip is rounded off within these shares of its offset, and of its reach over unit steps.
_TIP_BY_OFFSET, _TIP_BY_UNITS = 1e-8, 1e-11


class Smoothed:
    """A program's smooth form. Its constraints are the nonlinear ones, the linear ones, and those
    that define the new variables.

    Attributes:
        program: The smooth form.
        is_exact: Whether there are no new variables, so that its objectives are the given ones.
        steepness: For each new variable, a bound on how fast its best value changes with x.
    """

    def __init__(self, given: Program, densest: float = 1.0) -> None:
        """Raises ``Unsuited`` if the derivatives fill more than that share of a dense matrix."""
        n, sums = given.n, given.compiler.pieces
        self._given = given
        tapes, rest = gather(sums, n, kinks=True)
        self._norms: list[NormsPiece] = []
        self._pieces: list[tuple[Ints, Piece]] = []
        forms = {row: _factored(form) for row, form in self._read_forms(rest).items()}

        data = [given.region.rows, *(A for form in forms.values() for A in _matrices(form))]
        entries = sum(np.count_nonzero(A) if isinstance(A, np.ndarray) else A.nnz for A in data)
        room = densest * n * max(n, len(sums) + sum(A.shape[0] for A in data))
        if entries > room:
            raise Unsuited

        lifted = lift([*forms.values()], given.region) if forms else None
        region = given.region if lifted is None else lifted.region
        self._next_row = len(sums) + len(region.row_lower)
        self._first = (lambda x: x) if lifted is None else lifted.point
        self._width, self._floors = len(region.lower), [region.lower]
        self._more: list[Callable[[Floats], Floats]] = []
        self._definitions: list[tuple[Any, Ints]] = []  # rows of data, and their variables
        self._slopes: list[Floats] = []
        for row, form in forms.items():
            self._add_form(np.array([row]), form)

        lower, upper = self._read_limits()
        branches = self._add_formulas(tapes, lower, upper)
        if sum(len(p.slopes[0]) + len(p.bends[0]) for _, p in self._pieces) > room + given.m * n:
            raise Unsuited

        width, count = self._width, len(sums)
        constants, linear = np.zeros(count), sparse.csr_array((count, width))
        if lifted is not None:
            owners, own = np.array([*forms]), sparse.coo_array(lifted.linear)
            constants[owners] = lifted.constant
            linear = sparse.csr_array((own.data, (owners[own.row], own.col)), shape=linear.shape)
        blocks = [linear, _widened(region.rows, width)]
        blocks += [_widened(A, width) - _selection(own, width) for A, own in self._definitions]
        level = np.zeros(sum(len(own) for _, own in self._definitions))
        blocks.append(sparse.csr_array((branches, width)))
        self.program = SmoothProgram(
            given.m,
            np.concatenate(self._floors),
            np.append(region.upper, np.full(width - len(region.upper), np.inf)),
            np.concatenate([constants, np.zeros(len(region.row_lower) + branches), level]),
            sparse.csr_array(sparse.vstack(blocks, format="csr")),
            self._pieces,
            np.concatenate([lower[given.m :], region.row_lower, level, np.zeros(branches)]),
            np.concatenate([upper[given.m :], region.row_upper, level, np.full(branches, np.inf)]),
            upper[: given.m],
        )
        self.is_exact = width == n
        self.steepness = np.concatenate(
            [_steepness(blocks[1], n, len(region.lower)), *self._slopes]
        )

    def afresh(self, x: Floats) -> Floats:
        """Return the start of a solve from x, which owes nothing to those before it."""
        for piece in self._norms:
            piece.forget()
        return self.point(x.clip(self._given.lower, self._given.upper))

    def point(self, x: Floats) -> Floats:
        """Return x, followed by the best values of the new variables."""
        return np.concatenate([self._first(x), *(more(x) for more in self._more)])

    def _read_limits(self) -> tuple[Floats, Floats]:
        """Return the limits on each objective and nonlinear function."""
        given = self._given
        lower, upper = np.full((2, len(given.rows)), [[-np.inf], [np.inf]])
        if given.constraints.entries:
            source, sign, limit, equality = given.constraints.columns()[:4]
            for side, own, join in ((lower, sign < 0, np.maximum), (upper, sign > 0, np.minimum)):
                join.at(side, source[own | equality], limit[own | equality])
        return lower, upper

    def _read_forms(self, rest: list[tuple[int, float, Atom]]) -> dict[int, StandardForm]:
        parts: dict[int, list[tuple[float, Atom]]] = {}
        for row, scale, atom in rest:
            parts.setdefault(row, []).append((scale, atom))
        forms = {row: Sum(tuple(own), 0.0)._form(self._given.n) for row, own in parts.items()}
        for row, form in forms.items():
            if form.supports:
                raise Unsuited
            for scale, atom in form.rest:
                if isinstance(atom, SparseRows):
                    piece: Any = KernelPiece(atom._sparse_kernel(self._given.n), scale)
                else:
                    piece = CalledPiece(atom, scale, self._given)
                self._pieces.append((row + np.arange(piece.rows), piece))
        return forms

    def _add_formulas(self, tapes: Tapes, lower: Floats, upper: Floats) -> int:
        """Return the number of rows that their kinks add, after all others."""
        given, rows = self._given, np.arange(len(tapes))
        upper = np.where(rows < given.m, 0, upper)
        if (found := lift_maxima(tapes, np.concatenate(self._floors), lower, upper)) is not None:
            kinks = found.kinks.kernel(given.n, 1)
            slopes = kinks.expand(np.clip(1.0, given.lower, given.upper))[1]
            owners = np.arange(kinks.rows).repeat(np.diff(kinks.jacobian_starts))
            lengths = np.sqrt(np.bincount(owners, slopes**2, kinks.rows))
            self._new_variables(found.floors, lambda x: kinks.expand(x)[0], np.fmax(lengths, 1))
            rows = np.append(rows, self._next_row + np.arange(len(found.tapes) - len(tapes)))
        if len(tapes.slots) or tapes.constants.any():
            kernel = (tapes if found is None else found.tapes).kernel(self._width)
            self._pieces.append((rows, KernelPiece(kernel, 1.0)))
        return len(rows) - len(tapes)

    def _add_form(self, row: Ints, form: StandardForm) -> None:
        pieces: list[Piece] = [SquarePiece(square) for square in form.squares]
        pieces += [LossPiece(loss, self._multiples(loss.A)) for loss in form.losses]
        pieces += map(self._norms_piece, form.norms)
        self._pieces += [(row, piece) for piece in pieces]

    def _norms_piece(self, norms: Norms) -> NormsPiece:
        matrix, offset, groups, weight = norms
        A = sparse.csr_array(sparse.eye_array(len(offset)) if matrix is None else matrix)
        kept = np.flatnonzero(weight[groups])
        used, groups = np.unique(groups[kept], return_inverse=True)
        A, offset, arguments = A[kept], offset[kept], self._multiples(A[kept])
        none = np.zeros(len(used))
        spares = self._new_variables(-np.inf, lambda _: none, none)
        # The tip must be wide beside the rounding of u.
        units = np.minimum(self._given.upper - self._given.lower, 1)
        sizes = _TIP_BY_OFFSET * np.abs(offset) + _TIP_BY_UNITS * (abs(A) @ units)
        epsilons = np.sqrt(np.bincount(groups, sizes**2)).clip(min=1e-100)
        piece = NormsPiece(arguments, Norms(None, offset, groups, weight[used]), epsilons, spares)
        self._norms.append(piece)
        return piece

    def _multiples(self, matrix: Any) -> Multiples:
        """Return each entry of matrix·x as a multiple of one variable."""
        A = sparse.csr_array(matrix)
        counts = np.diff(A.indptr)
        columns, factors = np.zeros(len(counts), np.intp), (counts > 0).astype(float)
        single = A.indptr[:-1][counts == 1]
        columns[counts == 1], factors[counts == 1] = A.indices[single], A.data[single]
        if len(long := np.flatnonzero(counts > 1)):
            rows = A[long]
            columns[long] = self._new_variables(-np.inf, rows.dot, _lengths(rows))
            self._definitions.append((rows, columns[long]))
            self._next_row += len(long)
        return Multiples(columns, factors)

    def _new_variables(self, floor: Any, best: Callable[[Floats], Floats], slopes: Floats) -> Ints:
        self._floors.append(np.full(len(slopes), floor))
        self._more.append(best)
        self._slopes.append(slopes)
        self._width += len(slopes)
        return np.arange(self._width - len(slopes), self._width)


def _factored(form: StandardForm) -> StandardForm:
    """Return the form with the dense quadratics of low rank as least squares."""
    squares, losses = [], form.losses
    for square in form.squares:
        rest, root = split_low_rank(square.Q) if square.scale > 0 else (square.Q, None)
        squares.append(square._replace(Q=rest))
        if root is not None and (rank := root.shape[0]):
            losses += LeastSquares(root, np.zeros(rank))._form(square.scale, root.shape[1]).losses
    return form._replace(squares=tuple(squares), losses=losses)


def _matrices(form: StandardForm) -> list[Any]:
    found = [part[0] for part in (*form.kinks, *form.tails, *form.norms)]
    found += [loss.A for loss in form.losses] + [square.Q for square in form.squares]
    return [A for A in found if A is not None]


def _widened(rows: Any, width: int) -> sparse.csr_array:
    A = sparse.csr_array(rows)
    return sparse.csr_array((A.data, A.indices, A.indptr), shape=(A.shape[0], width))


def _selection(columns: Ints, width: int) -> sparse.csr_array:
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def _lengths(A: Any) -> Floats:
    return np.sqrt(A.power(2) @ np.ones(A.shape[1]))


def _steepness(rows: Any, n: int, width: int) -> Floats:
    """A slack moves no faster than its longest row, and the level of a tail as much again."""
    steepness = np.zeros(width - n)
    if width > n:
        slacks = sparse.coo_array(rows[:, n:width])
        np.maximum.at(steepness, slacks.col, 2 * _lengths(rows[:, :n])[slacks.row])
    return steepness
