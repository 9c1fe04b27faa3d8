"""Makes a problem of the expressions that a modelling library gave."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ...base.labels import Indices
from ...base.records import Floats
from ...terms.base import Term
from ...terms.formula.graph import Graph
from ...terms.formula.rows import FormulaRows, SparseRows
from ...terms.formula.tape import Op
from ...terms.formula.tapes import Tapes
from ...terms.formula.terms import _Taped
from ...terms.smooth.terms import LeastSquares, Linear
from ..blocks import Block, Link
from ..constraints import Constraint
from ..discrete import Choice, Integer
from ..linear.feasibility import Conflict, described
from ..variables import declare

# In a model this small each row is a formula of its own, as if it were text. Algorithm 1 then sees
# its convex quadratics and the tips of its norms.
MOST_SINGLE_ROWS = 32
MOST_SINGLE_STEPS = 5000
# A sum of squares whose Hessian takes more products than this is data to fit, and not a formula.
MOST_SQUARE_PRODUCTS = 1_000_000


class Variables(NamedTuple):
    blocks: Sequence[Block]
    lower: Floats
    upper: Floats
    start: Floats | None
    discrete: Mapping[int, Integer | Choice] = {}


class Algebra(NamedTuple):
    """The objectives, in the user's signs, and then the constraints, as the rows of one graph."""

    names: Sequence[str]
    maximize: Any
    tapes: Tapes
    lower: Floats  # of the constraints
    upper: Floats
    blocks: Sequence[Block]  # of the constraints
    # The rows that the graph lacks, and how to get a term for some of them.
    called: Sequence[int] = ()
    call: Callable[[Indices], SparseRows] | None = None


@contextmanager
def without_collection() -> Iterator[None]:
    """Reading makes no cycles, and each collection would go through all of a large model."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def build(cls: Any, variables: Variables, algebra: Algebra, link: Link) -> Any:
    """Return a ``cls`` whose multipliers are in the order of the model's constraints."""
    tapes, n, m = algebra.tapes, len(variables.lower), len(algebra.names)
    lower, upper = algebra.lower, algebra.upper
    label = _Labels(algebra)
    for row in np.flatnonzero(~tapes.finite_rows())[:1]:
        raise ValueError(
            f"{label[row]} holds a number that is not finite, as from a division by zero"
        )
    for row in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise ValueError(
            f"infeasible limits on {label[m + row]}: no number is at least {lower[row]} and at "
            f"most {upper[row]}"
        )
    called = np.isin(np.arange(len(tapes)), algebra.called)
    linear, kinked = tapes.linear_rows() & ~called, tapes.kinked_rows()
    curved = ~(linear | called)
    small = curved[m:].sum() <= MOST_SINGLE_ROWS and len(tapes.steps) <= MOST_SINGLE_STEPS
    single = curved & (kinked | small)

    def call(rows: Any) -> SparseRows:
        assert algebra.call is not None
        return algebra.call(np.asarray(rows))

    objectives = [
        call([j]) if called[j] else _objective(tapes.select([j]), n, small) for j in range(m)
    ]
    items: list[Any] = []
    order = [np.flatnonzero(linear[m:])]
    if len(order[0]):
        rows = tapes.select(m + order[0])
        low, high = (side[order[0]] - rows.constants for side in (lower, upper))
        # SciPy's LinearConstraint, without the time that its import takes.
        items.append(SimpleNamespace(A=_compact(rows.matrix(n)), lb=low, ub=high))

    def add(own: Indices, term: Term) -> None:
        labels = tuple(label[row] for row in (m + own).tolist())
        title = labels[0] + f" and {len(own) - 1:,} more" * (len(own) > 1)
        items.append(Constraint(title, term._as_sum(), lower[own], upper[own], -1, 1.0, labels))
        order.append(own)

    for row in np.flatnonzero(single[m:]).tolist():
        add(np.array([row]), _formula(tapes, m + row, small))
    if len(own := np.flatnonzero((curved & ~single)[m:])):
        add(own, FormulaRows(tapes.select(m + own)))
    if len(own := np.flatnonzero(called[m:])):
        add(own, call(m + own))
    declared = declare(variables.blocks, variables.lower, variables.upper, variables.discrete)
    try:
        problem = cls(
            objectives,
            names=algebra.names,
            variables=declared,
            constraints=items,
            maximize=algebra.maximize,
        )
    except Conflict as error:
        raise described(error.rows, lambda row: label[m + order[0][row]]) from None
    problem._set(_constraints=problem._constraints.reported_at(np.concatenate(order)))
    return problem._sourced(variables.start, link, algebra.blocks)


class _Labels:
    """What messages call each row. A block's names are made when one of them is first needed."""

    def __init__(self, algebra: Algebra) -> None:
        self.blocks, self.m = algebra.blocks, len(algebra.names)
        self.known = {j: f"objective {name!r}" for j, name in enumerate(algebra.names)}
        self.owners = np.zeros(len(algebra.lower), int)
        for k, block in enumerate(self.blocks):
            self.owners[block.columns] = k

    def __getitem__(self, row: Any) -> str:
        if row not in self.known:
            block = self.blocks[self.owners[row - self.m]]
            rows = (self.m + block.columns.ravel()).tolist()
            self.known.update(
                zip(rows, map("constraint ".__add__, block.entry_names()), strict=True)
            )
        return self.known[row]


def _compact(matrix: Any) -> Any:
    """Return a sparse matrix as a dense one, if that is about as small."""
    rows, columns = matrix.shape
    return matrix.toarray() if rows * columns <= max(3 * matrix.nnz, 1000) else matrix


def _objective(row: Tapes, n: int, small: bool) -> Term:
    linear = Linear(row.matrix(n).toarray()[0]) + float(row.constants[0])
    if not len(row.steps):
        return linear
    squares = row.squares(n)
    if squares is not None:
        weights, matrix, constants = squares
        signs = np.unique(np.sign(weights))
        if len(signs) == 1 and (np.diff(matrix.indptr) ** 2.0).sum() > MOST_SQUARE_PRODUCTS:
            roots = np.sqrt(2 * np.abs(weights))
            matrix = _compact(matrix.multiply(roots[:, None]).tocsr())
            return signs[0] * LeastSquares(matrix, -roots * constants) + linear
    return _formula(row, 0, small)


def _formula(tapes: Tapes, row: int, tips: bool) -> _Taped:
    """Return one row. With ``tips``, the root of a sum of squares is a norm, as it is in text."""
    tape = tapes.tape(row)
    roots = np.flatnonzero(tape.steps["op"] == Op.SQRT)
    if tips and len(roots):
        graph, first = Graph.of(tape)[0], 1 + len(tape.variables)
        for step in roots:
            if graph.squares(graph.nodes[first + step].argument()):
                tape.steps["op"][step] = Op.NORM
    return _Taped(tape)
