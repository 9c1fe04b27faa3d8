"""Many rows of formulas as one term, and all of a problem's formulas as one graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.records import Region
from ..base import Atom, Sum
from ..kernel import Kernel
from .builder import TapeBuilder
from .sparse import DenseRows, SparseKernel
from .tapes import Indices, Tapes
from .terms import _Taped


class SparseRows(Atom):
    """Smooth functions of consecutive rows, with sparse derivatives. The first row holds it."""

    _count: int

    def _sparse_kernel(self, n: int, order: int = 2) -> SparseKernel:
        """Return a new evaluator, which is ready for derivatives up to this order."""
        raise NotImplementedError

    def _kernel(self, region: Region) -> Kernel:
        return DenseRows(self._sparse_kernel(len(region.lower), 0))

    def _row_variables(self, n: int) -> list[Indices]:
        """Return the variables that each row may depend on."""
        kernel = self._sparse_kernel(n, 1)
        return np.split(kernel.jacobian_columns, kernel.jacobian_starts[1:-1])

    def _row(self, k: int) -> Atom | None:
        """Return one row as a term of its own, if its form is known."""
        return None

    def __repr__(self) -> str:
        return f"<{self._count:,} functions>"


class FormulaRows(SparseRows):
    _tapes: Tapes

    _tag = "FormulaRows"
    _fields = ("_arrays",)

    def __init__(self, tapes: Tapes) -> None:
        self._set(
            _tapes=tapes, _count=len(tapes), _least_n=int(tapes.variables.max(initial=-1)) + 1
        )

    @property
    def _arrays(self) -> tuple[Any, ...]:
        t = self._tapes
        return t.variables, t.steps, t.starts, t.slots, t.weights, t.constants

    def _sparse_kernel(self, n: int, order: int = 2) -> SparseKernel:
        return self._tapes.kernel(n, order)

    def _variables(self, n: int) -> Sequence[int]:
        return self._tapes.variables.tolist()

    def _row(self, k: int) -> Atom:
        return _Taped(self._tapes.tape(k))


def gather(
    sums: Sequence[Sum], n: int, kinks: bool = False
) -> tuple[Tapes, list[tuple[int, float, Atom]]]:
    """Return the formulas and the constant of each sum as a row, and the other terms with theirs.

    What the formulas have in common is worked out once. With ``kinks``, those that are not smooth
    are taken too, and have the derivatives of their active branches.
    """
    builder, rest = TapeBuilder(n), []
    constants = np.array([total.constant for total in sums], float)
    terms: list[tuple[Any, Any, Any]] = [(np.empty(0, int), np.empty(0, np.intc), np.empty(0))]
    for row, total in enumerate(sums):
        for scale, atom in total.parts:
            if not scale:
                continue
            if isinstance(atom, FormulaRows):
                tapes = atom._tapes
                slots = builder.load(tapes.variables, tapes.steps)[tapes.slots]
                terms.append((row + tapes.term_rows, slots, scale * tapes.weights))
                constants[row : row + len(tapes)] += scale * tapes.constants
            elif isinstance(atom, _Taped) and (kinks or atom._smooth):
                tape = atom._tape
                summed = np.flatnonzero(tape.weights)
                slots = builder.load(tape.variables, tape.steps)[summed]
                terms.append((np.full(len(summed), row), slots, scale * tape.weights[summed]))
                constants[row] += scale * tape.constant
            else:
                rest.append((row, scale, atom))
    rows, slots, weights = map(np.concatenate, zip(*terms, strict=True))
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(len(sums) + 1)).astype(np.intc)
    return Tapes.of_sums(builder, starts, slots[order], weights[order], constants), rest
