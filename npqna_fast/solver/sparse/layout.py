"""Finds, once, where each derivative of a smooth program lies in its KKT matrix."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...base.records import Floats

Ints = NDArray[Any]

_FAR = 1e30


class Unsuited(Exception):
    """A term has no smooth form with sparse derivatives."""


class Piece(Protocol):
    """Smooth functions, one to a row, whose derivatives have patterns that never change.

    An entry may be listed several times, and is then their sum. The Hessian lists one triangle.
    Each method is called at the point of the one before it, and may reuse its result.
    """

    slopes: tuple[Ints, Ints]  # the row and the variable of each entry of the Jacobian
    bends: tuple[Ints, Ints]  # the two variables of each entry of the Hessian

    def values(self, x: Floats) -> Floats: ...

    def jacobian(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats, weights: Floats) -> Floats: ...


class SmoothProgram(NamedTuple):
    """m objectives and then constraints: ``constants + linear @ x`` plus the pieces.

    Attributes:
        pieces: Each with the function to which each of its rows is added.
        row_lower: The limits of the constraints, and ``row_upper`` likewise.
        caps: (m,) upper limits on the objectives.
    """

    m: int
    lower: Floats
    upper: Floats
    constants: Floats
    linear: sparse.csr_array
    pieces: list[tuple[Ints, Piece]]
    row_lower: Floats
    row_upper: Floats
    caps: Floats


class KktLayout:
    """The arrays that ``TaskFunctions`` and ``BarrierPoint`` read.

    The matrix's entries are followed by the objectives' gradients, and by one place that takes the
    derivatives in fixed variables.
    """

    def __init__(self, program: SmoothProgram) -> None:
        m, capped = program.m, np.flatnonzero(program.caps < np.inf)
        self.mix = np.vstack([np.zeros((m, m)), np.eye(m)[capped]])
        mixed = len(self.mix)
        self.m, self.n, self.rows = m, len(program.lower) + 1, mixed + len(program.row_lower)
        far = np.full(1 + mixed, np.inf)
        self.lower = np.concatenate([program.lower, -far, program.row_lower])
        self.upper = np.concatenate(
            [program.upper, [np.inf], np.zeros(m), program.caps[capped], program.row_upper]
        )
        # A row with no bound on its slack would be taken for an equality.
        self.upper[self.n :][np.isinf(self.lower[self.n :]) & np.isinf(self.upper[self.n :])] = _FAR
        self.constants = np.insert(program.constants, m, np.zeros(mixed))
        linear = program.linear
        starts = np.insert(linear.indptr, m, np.full(mixed, linear.indptr[m]))
        self.linear = starts.astype(np.intc), linear.indices.astype(np.intc), linear.data

        pieces = [piece for _, piece in program.pieces]
        slopes = [(rows[piece.slopes[0]], piece.slopes[1]) for rows, piece in program.pieces]
        slopes.append((np.arange(linear.shape[0]).repeat(np.diff(linear.indptr)), linear.indices))
        places = self._place(slopes, [piece.bends for piece in pieces], program)
        stored = len(self.indices) + m * self._width + 1
        self.constant_entries = np.bincount(places[len(pieces)], linear.data, stored).astype(float)
        self.pieces = [
            (
                piece,
                (rows + mixed * (rows >= m)).astype(np.intc),
                places[k],
                places[len(slopes) + k],
            )
            for k, (rows, piece) in enumerate(program.pieces)
        ]

    def _place(
        self,
        slopes: list[tuple[Ints, Ints]],
        bends: list[tuple[Ints, Ints]],
        program: SmoothProgram,
    ) -> list[Ints]:
        """Set the pattern, and return the places of each list of entries."""
        n, m, mixed, order = self.n, self.m, len(self.mix), self.n + self.rows
        free = program.lower < program.upper
        row, column = (np.concatenate(side) for side in zip(*slopes, strict=True))
        one, other = (np.concatenate([row[:0], *(own[k] for own in bends)]) for k in (0, 1))
        in_objective = (row < m) & free[column]
        used = np.zeros(n, bool)
        used[column[in_objective]] = True
        self._width, rank = int(used.sum()), used.cumsum() - 1
        used[-1] = True
        inside = np.concatenate([(row >= m) & free[column], free[one] & free[other]])
        high = np.concatenate([row + (n + mixed - m), np.maximum(one, other)]).astype(np.int64)
        keys = (high * order + np.concatenate([column, np.minimum(one, other)]))[inside]
        mixes = np.add.outer((n + np.arange(mixed, dtype=np.int64)) * order, np.flatnonzero(used))
        diagonal = np.arange(order, dtype=np.int64) * (order + 1)
        every = np.concatenate([keys, mixes.ravel(), diagonal])
        by_key = every.argsort(kind="stable")  # which merges the runs that are in order already
        every = every[by_key]
        new = np.append(True, every[1:] != every[:-1])
        found = np.empty(len(every), np.intc)
        found[by_key] = new.cumsum() - 1
        self.indices = (every[new] % order).astype(np.intc)
        self.starts = np.append(0, found[-order:] + 1).astype(np.intc)

        places = np.full(len(inside), len(self.indices) + m * self._width, np.intc)
        places[inside] = found[: len(keys)]
        own = row[in_objective] * self._width + rank[column[in_objective]]
        places[: len(row)][in_objective] = len(self.indices) + own
        return np.split(places, np.cumsum([len(own) for own, _ in slopes + bends])[:-1])
