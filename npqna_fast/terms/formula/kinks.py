"""Prepares a tape with kinks for the solver."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats, Region
from ..base import Atom
from ..nonsmooth.terms import L1, Hinge
from .graph import STEP, VARIABLE, Combination, Graph, Node, Tape
from .intervals import ranges
from .tape import Op

# The layout of an Operand in kinked.pyx.
OPERAND = np.dtype([("node", np.intc), ("unused", np.intc), ("factor", float), ("shift", float)])
# The rows of affine kinks form a dense matrix up to this many entries.
MAX_DENSE_ENTRIES = 10_000
# A norm whose least value is this share of its greatest never counts as near its tip.
DISTANT_TIP = 1e-3


class KinkedTape(NamedTuple):
    """KinkedKernel's arguments. Its nodes are the leaves, of which the first is 0, then steps."""

    below: Tape  # the smooth steps that no kink enters
    leaves: NDArray[np.intc]  # the slots of that tape which the rest reads
    starts: NDArray[np.intc]  # where each leaf's share of ``sources`` begins
    sources: NDArray[np.intc]  # the slots that each leaf is computed from, and its own, ascending
    steps: NDArray[np.void]  # the other steps. Each reads the operands from a up to b
    operands: NDArray[np.void]
    weights: Floats  # of the nodes
    constant: float


def _above_kinks(nodes: list[Node]) -> set[int]:
    """The kinks, and the nodes that depend on one."""
    found: set[int] = set()
    for index, node in enumerate(nodes):
        if node.op >= Op.MAXIMUM or (node.op != VARIABLE and (node.a in found or node.b in found)):
            found.add(index)
    return found


def split_kinks(tape: Tape, sign: float, region: Region) -> tuple[list[Tape], list[Atom]]:
    """Return tapes and terms that add up to the tape times ``sign``.

    Smooth summands keep their Hessians this way, and the QP holds convex kinks of affine functions.
    """
    graph, result = Graph.of(tape)
    _drop_distant_tips(graph.nodes, region)
    kinked = _above_kinks(graph.nodes)
    result = graph.flattened(result, kinked.__contains__)
    smooth, rest = Combination(sign * result.constant), Combination()
    absolute: list[tuple[float, Combination]] = []
    hinges: list[tuple[float, Combination]] = []
    linear = Combination()
    for index, weight in result.weights.items():
        weight *= sign
        branches = _affine_branches(graph, index) if weight > 0 else None
        if branches is None:
            (rest if index in kinked else smooth).weights[index] = weight
            continue
        # max(p, q) = q + max(0, p − q) loses the fewest digits when q is the smaller.
        q, p = sorted(branches, key=lambda u: abs(u.constant) + sum(map(abs, u.weights.values())))
        opposite = Combination(-q.constant, {i: -w for i, w in q.weights.items()})
        if p == opposite:
            absolute.append((weight, p))
        else:
            hinges.append((weight, graph.add(p, opposite)))
            linear = graph.add(linear, graph.scale(q, weight))
    smooth = graph.add(smooth, linear)
    terms: list[Atom] = []
    if absolute:
        weights, matrix, constants = _rows(graph, absolute, len(region.lower))
        terms.append(L1(weights, matrix, -constants))
    if hinges:
        weights, matrix, constants = _rows(graph, hinges, len(region.lower))
        terms.append(Hinge(matrix, constants, weights))
    return [graph.tape(u) for u in (smooth, rest) if u.weights or u.constant], terms


def _drop_distant_tips(nodes: list[Node], region: Region) -> None:
    """Make an ordinary square root of each norm that the bounds keep far from its tip."""
    norms = [index for index, node in enumerate(nodes) if node.op == Op.NORM]
    if norms:
        found = list(ranges(nodes[: norms[-1] + 1], region.lower, region.upper))
        for index in norms:
            if found[index][0] > DISTANT_TIP * found[index][1]:
                nodes[index] = nodes[index]._replace(op=Op.SQRT)


def _affine_branches(graph: Graph, index: int) -> list[Combination] | None:
    """Return both branches in terms of the variables, if the node is a maximum of affine ones."""
    op, a, b, s, t, c, k = graph.nodes[index]
    if op != Op.MAXIMUM:
        return None
    branches = [graph.flattened(Combination(c, {a: s})), graph.flattened(Combination(k, {b: t}))]
    affine = all(graph.nodes[i].op == VARIABLE for u in branches for i in u.weights)
    finite = all(math.isfinite(2 * v) for u in branches for v in (u.constant, *u.weights.values()))
    return branches if affine and finite else None


def _rows(graph: Graph, forms: list[tuple[float, Combination]], n: int) -> tuple[Any, Any, Floats]:
    """Return the weights, the matrix and the constants of weighted affine forms."""
    rows = [row for row, (_, u) in enumerate(forms) for _ in u.weights]
    columns = [graph.nodes[index].a for _, u in forms for index in u.weights]
    entries = [entry for _, u in forms for entry in u.weights.values()]
    matrix: Any
    if len(forms) * n <= MAX_DENSE_ENTRIES:
        matrix = np.zeros((len(forms), n))
        matrix[rows, columns] = entries
    else:
        from scipy.sparse import csr_array

        matrix = csr_array((entries, (rows, columns)), shape=(len(forms), n))
    return [weight for weight, _ in forms], matrix, np.array([u.constant for _, u in forms])


def lay_out(tape: Tape) -> KinkedTape:
    graph, result = Graph.of(tape)
    nodes = graph.nodes
    # A norm reads the roots of its squares, which may be new nodes. Each follows its operands.
    roots = {
        index: _roots(graph, node) for index, node in enumerate(nodes[:]) if node.op == Op.NORM
    }

    def operands_of(index: int) -> list[tuple[int, float, float]]:
        node = nodes[index]
        return roots.get(index) or [(node.a, node.s, node.c), (node.b, node.t, node.k)]

    kinked = _above_kinks(nodes)
    order, seen, leaves = [], set(), {0}
    stack = [(index, False) for index in result.weights]
    while stack:
        index, ready = stack.pop()
        if ready:
            order.append(index)
        elif index not in kinked:
            leaves.add(index)
        elif index not in seen:
            seen.add(index)
            stack += [(index, True), *((operand, False) for operand, _, _ in operands_of(index))]

    sources = {leaf: _sources(nodes, leaf) for leaf in sorted(leaves)}
    below, slots = graph.tape_of(set().union(*sources.values()), Combination())
    places = {index: place for place, index in enumerate([*sources, *order])}
    steps = []
    operands: list[tuple[int, int, float, float]] = []
    for index in order:
        op, _, _, *numbers = nodes[index]
        first = len(operands)
        operands += [(places[i], 0, factor, shift) for i, factor, shift in operands_of(index)]
        steps.append((op, first, len(operands), 0, *numbers))
    return KinkedTape(
        below,
        np.array([slots[leaf] for leaf in sources], np.intc),
        np.cumsum([0, *map(len, sources.values())], dtype=np.intc),
        np.array([s for own in sources.values() for s in sorted(slots[i] for i in own)], np.intc),
        np.array(steps, STEP),
        np.array(operands, OPERAND),
        np.array([result.weights.get(index, 0.0) for index in places]),
        result.constant,
    )


def _roots(graph: Graph, norm: Node) -> list[tuple[int, float, float]]:
    """Return each entry of the vector under a norm as a node, a factor and a constant."""
    entries = []
    for index, weight in graph.flattened(norm.argument()).weights.items():
        node, factor, shift = graph.shifted(graph.root(index))
        if shift and weight != 1:  # as in Graph.scale, subtract first
            (node, factor), shift = graph.factor(Combination(shift, {node: factor})), 0.0
        entries.append((node, math.sqrt(weight) * factor, shift))
    return entries


def _sources(nodes: list[Node], leaf: int) -> set[int]:
    found, stack = {0}, [leaf]
    while stack:
        index = stack.pop()
        if index not in found:
            found.add(index)
            if (node := nodes[index]).op != VARIABLE:
                stack += (node.a, node.b)
    return found - {0}
