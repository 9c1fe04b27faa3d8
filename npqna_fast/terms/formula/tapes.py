"""The tapes of many rows, which share their steps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ..base import Immutable
from ..objectives import Objectives
from .builder import TapeBuilder, depths, needed_slots
from .graph import Tape
from .patterns import Edges, Pushes
from .sparse import DenseRows, SparseKernel, TapesKernel
from .tape import Op

Indices = NDArray[np.intc]


class Sweep(NamedTuple):
    """The products that fill a pattern, and that pattern as a SparseKernel gives it."""

    pushes: Indices
    size: int
    rows: Indices
    columns: Indices


class Tapes(Immutable):
    """Each row is a constant plus a weighted sum of slots, which are numbered as in a Tape.

    The variables are in order, and the steps are sorted by depth and then by operation.
    """

    variables: Indices
    steps: NDArray[np.void]
    starts: Indices  # (rows + 1,) into slots and weights
    slots: Indices
    weights: Floats
    constants: Floats

    def __init__(
        self,
        variables: Indices,
        steps: NDArray[np.void],
        starts: Indices,
        slots: Indices,
        weights: Floats,
        constants: Floats,
    ) -> None:
        """Keep the variables and steps that the rows need."""
        first = 1 + len(variables)
        needed = needed_slots(steps["a"], steps["b"], first, slots)
        kept = int(np.searchsorted(needed, first))
        places = np.empty(first + len(steps), np.intc)
        places[needed] = np.arange(len(needed))
        steps = steps[needed[kept:] - first]
        steps["a"], steps["b"] = places[steps["a"]], places[steps["b"]]
        order = np.lexsort((steps["op"], depths(steps["a"], steps["b"], kept)))
        moved = np.arange(len(needed), dtype=np.intc)
        moved[kept + order] = moved[kept:].copy()
        steps = steps[order]
        steps["a"], steps["b"] = moved[steps["a"]], moved[steps["b"]]
        self._set(
            variables=variables[needed[1:kept] - 1],
            steps=steps,
            starts=starts,
            slots=moved[places[slots]],
            weights=weights,
            constants=constants,
        )

    @classmethod
    def of(cls, builder: TapeBuilder, expressions: Sequence[int]) -> Tapes:
        starts = np.arange(0, 2 * len(expressions) + 1, 2, dtype=np.intc)
        return cls.of_sums(builder, starts, *builder.sums(expressions))

    @classmethod
    def of_sums(
        cls, builder: TapeBuilder, starts: Indices, slots: Indices, weights: Floats, totals: Floats
    ) -> Tapes:
        """Take rows that are sums of the builder's slots, plus ``totals``."""
        flat = builder.flatten(starts, slots, weights, totals)
        return cls(np.arange(builder.n, dtype=np.intc), builder.all_steps(), *flat)

    @classmethod
    def of_tape(cls, tape: Tape, n: int) -> Tapes:
        builder, (summed,) = TapeBuilder(n), tape.weights.nonzero()
        slots = builder.load(tape.variables, tape.steps)[summed]
        starts = np.array([0, len(slots)], np.intc)
        return cls.of_sums(builder, starts, slots, tape.weights[summed], np.array([tape.constant]))

    def __len__(self) -> int:
        return len(self.constants)

    def select(self, rows: Any) -> Tapes:
        rows = np.asarray(rows, np.intp)
        begins = self.starts[rows]
        counts = self.starts[rows + 1] - begins
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.intc)
        terms = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], counts)
        sums = starts, self.slots[terms], self.weights[terms], self.constants[rows]
        return Tapes(self.variables, self.steps, *sums)

    def tape(self, row: int) -> Tape:
        one = self.select([row])
        weights = np.zeros(1 + len(one.variables) + len(one.steps))
        weights[one.slots] = one.weights
        return Tape(one.variables, one.steps, weights, float(one.constants[0]))

    @property
    def term_rows(self) -> NDArray[np.intp]:
        """The row of each of ``slots``."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def rows_with(self, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return which rows are computed from one of the marked steps."""
        first = 1 + len(self.variables)
        above = np.concatenate([np.zeros(first, bool), marked])
        if marked.any() and not marked.all():
            a, b, runs = self.steps["a"], self.steps["b"], self.runs().tolist()
            for begin, end in pairwise(runs):
                above[first + begin : first + end] |= above[a[begin:end]] | above[b[begin:end]]
        return np.bincount(self.term_rows[above[self.slots]], minlength=len(self)) > 0

    def linear_rows(self) -> NDArray[np.bool_]:
        return ~self.rows_with(np.ones(len(self.steps), bool))

    def kinked_rows(self) -> NDArray[np.bool_]:
        return self.rows_with(self.steps["op"] >= Op.MAXIMUM)

    def finite_rows(self) -> NDArray[np.bool_]:
        """Return which rows hold only finite numbers."""
        numbers = np.array([self.steps[name] for name in "stck"])
        wrong = self.rows_with(~np.isfinite(numbers).all(axis=0)) | ~np.isfinite(self.constants)
        wrong[self.term_rows[~np.isfinite(self.weights)]] = True
        return ~wrong

    def matrix(self, n: int) -> Any:
        """Return the weights of the variables themselves, as a CSR array."""
        from scipy.sparse import csr_array

        direct = self.slots <= len(self.variables)
        places = self.term_rows[direct], self.variables[self.slots[direct] - 1]
        return csr_array((self.weights[direct], places), shape=(len(self), n))

    def squares(self, n: int) -> tuple[Floats, Any, Floats] | None:
        """Return w, A and b, if all but the linear part of this one row is Σ wᵢ·(Ax + b)ᵢ²."""
        first, ops = 1 + len(self.variables), self.steps["op"]
        summed = self.slots >= first
        squared = self.steps[self.slots[summed] - first]
        if (ops != Op.AFFINE).sum() != len(squared) or (squared["op"] != Op.SQUARE).any():
            return None
        builder = TapeBuilder(n)
        places = builder.load(self.variables, self.steps)
        arguments = Tapes.of_sums(
            builder,
            np.arange(0, 2 * len(squared) + 1, 2, dtype=np.intc),
            places[np.column_stack([squared["a"], squared["b"]]).ravel()],
            np.column_stack([squared["s"], squared["t"]]).ravel(),
            squared["c"],
        )
        if len(arguments.steps):
            return None
        return self.weights[summed], arguments.matrix(n), arguments.constants

    def values(self, points: Floats) -> Floats:
        """Return the rows at each of the rows of points."""
        n = points.shape[1]
        objectives = Objectives(n, np.zeros(len(self)), [(0, 1.0, DenseRows(self.kernel(n, 0)))])
        return objectives.evaluate(np.ascontiguousarray(points, float))

    def hessian_at_zero(self, n: int) -> Any:
        """Return that of the rows' sum, as a CSR array."""
        from scipy.sparse import csr_array, triu

        kernel = self.kernel(n)
        entries = kernel.expand(np.zeros(n), np.ones(len(self)))[2]
        half = csr_array((entries, (kernel.hessian_rows, kernel.hessian_columns)), shape=(n, n))
        return csr_array(half + triu(half, 1).T)

    def kernel(self, n: int, order: int = 2) -> SparseKernel:
        """Return a new evaluator, which is ready for derivatives up to this order."""
        kernel = TapesKernel(n, self, self.runs())
        kernel.prepare(order)
        return kernel

    def runs(self) -> Indices:
        """Return where each run of one depth and operation begins, and where the last ends."""

        def find() -> Indices:
            steps = self.steps
            depth = depths(steps["a"], steps["b"], 1 + len(self.variables))
            changes = (np.diff(depth, prepend=0) != 0) | (np.diff(steps["op"], prepend=0) != 0)
            return np.append(np.flatnonzero(changes), len(steps)).astype(np.intc)

        return self._cached("runs", find)

    def _edges(self) -> Edges:
        return Edges(1 + len(self.variables), self.steps, self.starts, self.slots)

    def jacobian_plan(self) -> Sweep:
        def find() -> Sweep:
            found = self._edges().jacobian()
            order = np.argsort(found.partners, kind="stable")
            starts = np.searchsorted(found.partners[order], np.arange(len(self) + 1))
            columns = self.variables[found.slots[order] - 1]
            return Sweep(_sorted_pushes(found, order), found.size, starts.astype(np.intc), columns)

        return self._cached("jacobian", find)

    def hessian_plan(self) -> Sweep:
        def find() -> Sweep:
            found = self._edges().hessian()
            order = np.lexsort((found.partners, found.slots))
            rows, columns = (self.variables[s[order] - 1] for s in (found.partners, found.slots))
            return Sweep(_sorted_pushes(found, order), found.size, rows, columns)

        return self._cached("hessian", find)


def _sorted_pushes(found: Pushes, order: NDArray[np.intp]) -> Indices:
    """Return the pushes that leave the pattern's entries in this order."""
    places = np.arange(found.size, dtype=np.intc)
    begin = found.size - len(order)
    places[begin + order] = places[begin:].copy()
    found.pushes[:, 0] = places[found.pushes[:, 0]]
    return found.pushes
