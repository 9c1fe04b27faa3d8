"""Builds a formula's tape, folding constants and sharing common subexpressions as it goes."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from .tape import Op, fold, fold_pair

# The layout of a Step in tape.pxd.
STEP = np.dtype(
    [(name, np.intc) for name in ("op", "a", "b", "unused")] + [(name, float) for name in "stck"]
)
# Repeated multiplication is as accurate as pow() up to about this exponent, and faster.
MAX_MULTIPLIED_EXPONENT = 16
# A factor is multiplied into a sum of at most this many terms, which keeps parsing linear.
MAX_DISTRIBUTED_TERMS = 16
# Products and quotients of squares are seen to be squares down to this depth.
MAX_SQUARE_DEPTH = 8
# The operation of a node that reads the coordinate ``a`` of x. Node 0 is the number zero.
VARIABLE = -1


class Node(NamedTuple):
    """An operation on earlier nodes, as tape.pxd defines them."""

    op: int
    a: int
    b: int = 0
    s: float = 1.0
    t: float = 0.0
    c: float = 0.0
    k: float = 0.0

    def argument(self) -> Combination:
        """Return s·a + t·b + c."""
        terms = ((self.a, self.s), (self.b, self.t))
        return Combination(self.c, {index: weight for index, weight in terms if index and weight})


@dataclass(slots=True)
class Combination:
    """A constant plus multiples of nodes. An operation may reuse the ones that it is given."""

    constant: float = 0.0
    weights: dict[int, float] = field(default_factory=dict)


class Tape(NamedTuple):
    variables: NDArray[np.intc]
    steps: NDArray[np.void]
    weights: Floats
    constant: float

    def has_kinks(self) -> bool:
        return bool(np.count_nonzero(self.steps["op"] >= int(Op.MAXIMUM)))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ArithmeticError("this does not give a finite real number")
    return value


class Graph:
    """The nodes of one formula. Operations on constants that fail raise ArithmeticError."""

    def __init__(self) -> None:
        self.nodes = [Node(Op.AFFINE, 0, s=0.0)]
        self._known: dict[Node, int] = {}

    @classmethod
    def of(cls, tape: Tape) -> tuple[Graph, Combination]:
        """Return a graph with a node for each slot of the tape, and the tape's result."""
        graph = cls()
        graph.nodes += [Node(VARIABLE, index) for index in tape.variables.tolist()]
        graph.nodes += [Node(op, a, b, *rest) for op, a, b, _, *rest in tape.steps.tolist()]
        weights = {slot: w for slot, w in enumerate(tape.weights.tolist()) if w}
        return graph, Combination(tape.constant, weights)

    def _intern(self, node: Node) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def _single(self, node: Node, weight: float = 1.0) -> Combination:
        return Combination(0.0, {self._intern(node): weight})

    def _step(self, op: Op, u: Combination, k: float = 0.0) -> Node:
        """Return op(u). One step takes two terms of u; earlier steps add up the others."""
        (a, s), *rest = sorted(u.weights.items()) or [(0, 0.0)]
        b, t = rest.pop() if rest else (0, 0.0)
        for node, weight in rest:
            a, s = self._intern(Node(Op.AFFINE, a, node, s, weight)), 1.0
        return Node(op, a, b, s, t, u.constant, k)

    def factor(self, u: Combination) -> tuple[int, float]:
        """Return u as a multiple of one node."""
        if len(u.weights) == 1 and u.constant == 0:
            return next(iter(u.weights.items()))
        return self._intern(self._step(Op.AFFINE, u)), 1.0

    def variable(self, index: int) -> Combination:
        return self._single(Node(VARIABLE, index))

    def add(self, u: Combination, v: Combination) -> Combination:
        if len(u.weights) < len(v.weights):
            u, v = v, u
        u.constant = _finite(u.constant + v.constant)
        for node, weight in v.weights.items():
            u.weights[node] = _finite(u.weights.get(node, 0.0) + weight)
            if u.weights[node] == 0:
                del u.weights[node]
        return u

    def scale(self, u: Combination, factor: float) -> Combination:
        # c·(x − a) stays as written: c·x − c·a would lose the digits that x and a share.
        shifted = u.weights and u.constant and abs(factor) != 1
        if shifted or len(u.weights) > MAX_DISTRIBUTED_TERMS:
            u = self._single(self._step(Op.AFFINE, u))
        weights = {node: _finite(factor * w) for node, w in u.weights.items() if factor * w}
        return Combination(_finite(factor * u.constant), weights)

    def subtract(self, u: Combination, v: Combination) -> Combination:
        return self.add(u, self.scale(v, -1.0))

    def multiply(self, u: Combination, v: Combination) -> Combination:
        if not u.weights:
            return self.scale(v, u.constant)
        if not v.weights:
            return self.scale(u, v.constant)
        if u == v:
            return self._single(self._step(Op.SQUARE, u))
        (a, s), (b, t) = sorted((self.factor(u), self.factor(v)))
        return self._single(
            Node(Op.SQUARE, a) if a == b else Node(Op.PRODUCT, a, b), _finite(s * t)
        )

    def divide(self, u: Combination, v: Combination) -> Combination:
        if not v.weights:
            if v.constant == 0:
                raise ArithmeticError("division by zero")
            if not u.weights:
                return Combination(_finite(u.constant / v.constant))
            return self.scale(u, _finite(1 / v.constant))
        (a, s), (b, t) = self.factor(u), self.factor(v)
        return self._single(Node(Op.QUOTIENT, a, b), _finite(s / t))

    def power(self, u: Combination, v: Combination) -> Combination:
        if v.weights:
            if u.weights:
                a, b = (self._intern(self._step(Op.AFFINE, w)) for w in (u, v))
                return self._single(Node(Op.POWER, a, b))
            if u.constant <= 0:
                raise ArithmeticError("a variable exponent needs a positive base")
            return self._single(self._step(Op.EXPONENTIAL, v, u.constant))
        k = v.constant
        if not u.weights or k == 0:
            try:
                return Combination(math.pow(u.constant, k))
            except (ValueError, OverflowError):
                return Combination(_finite(math.nan))
        if k == 1:
            return u
        if k in (2, 0.5):
            return self.apply(Op.SQUARE if k == 2 else Op.SQRT, u)
        multiplied = k.is_integer() and 2 < k <= MAX_MULTIPLIED_EXPONENT
        return self._single(self._step(Op.INTEGER_POWER if multiplied else Op.REAL_POWER, u, k))

    def apply(self, op: Op, u: Combination) -> Combination:
        if not u.weights:
            return Combination(_finite(fold(op, u.constant)))
        if op == Op.SQRT and (squares := self.squares(u)):
            if len(squares) > 1:
                return self._single(self._step(Op.NORM, u))
            ((index, weight),) = squares.items()
            return self.scale(self.absolute(self.root(index)), math.sqrt(weight))
        return self._single(self._step(op, u))

    def join(self, op: Op, u: Combination, v: Combination) -> Combination:
        """Return ATAN2, SELECT or a comparison."""
        if not u.weights and op == Op.SELECT:
            return v if u.constant else Combination()
        if not (u.weights or v.weights):
            return Combination(fold_pair(op, u.constant, v.constant))
        return self._single(Node(op, self._node(u), self._node(v)))

    def _node(self, u: Combination) -> int:
        if u.constant == 0 and [*u.weights.values()] == [1]:
            return next(iter(u.weights))
        return self._intern(self._step(Op.AFFINE, u))

    def where(self, condition: Combination, u: Combination, v: Combination) -> Combination:
        otherwise = self.join(Op.EQUAL, condition, Combination())
        return self.add(self.join(Op.SELECT, condition, u), self.join(Op.SELECT, otherwise, v))

    def shifted(self, u: Combination) -> tuple[int, float, float]:
        """Return u as a node, a factor and a constant."""
        if len(u.weights) > 1:
            return self._intern(self._step(Op.AFFINE, u)), 1.0, 0.0
        node, factor = next(iter(u.weights.items()), (0, 0.0))
        return node, factor, u.constant

    def maximum(self, u: Combination, v: Combination) -> Combination:
        if u.weights == v.weights:
            return u if u.constant >= v.constant else v
        (a, s, c), (b, t, k) = sorted((self.shifted(u), self.shifted(v)))
        return self._single(Node(Op.MAXIMUM, a, b, s, t, c, k))

    def minimum(self, u: Combination, v: Combination) -> Combination:
        return self.scale(self.maximum(self.scale(u, -1.0), self.scale(v, -1.0)), -1.0)

    def absolute(self, u: Combination) -> Combination:
        if not u.weights:
            return Combination(abs(u.constant))
        a, s, c = self.shifted(u)
        return self.maximum(Combination(c, {a: s}), Combination(-c, {a: -s}))

    def hypot(self, operands: list[Combination]) -> Combination:
        if not any(u.weights for u in operands):
            return Combination(_finite(math.hypot(*(u.constant for u in operands))))
        total = Combination()
        for u in operands:
            total = self.add(total, self.multiply(u, u))
        return self.apply(Op.SQRT, total)

    def flattened(
        self, u: Combination, opens: Callable[[int], bool] = lambda index: True
    ) -> Combination:
        """Return u with the affine steps that ``opens`` accepts multiplied out."""
        flat = Combination(u.constant)
        weights = dict(u.weights)
        queue = sorted(-index for index in weights)
        while queue:
            index = -heapq.heappop(queue)
            node, weight = self.nodes[index], weights[index]
            if not index or not weight:
                continue
            if node.op != Op.AFFINE or not opens(index):
                flat.weights[index] = weight
                continue
            flat.constant += weight * node.c
            for operand, factor in ((node.a, node.s), (node.b, node.t)):
                if operand not in weights:
                    heapq.heappush(queue, -operand)
                weights[operand] = weights.get(operand, 0.0) + weight * factor
        return flat

    def squares(self, u: Combination) -> dict[int, float] | None:
        """If u is a sum of squares with positive weights, return their nodes and weights."""
        flat = self.flattened(u)
        terms = flat.weights.items()
        fits = flat.constant == 0 and all(0 < w < math.inf and self._is_square(i) for i, w in terms)
        return flat.weights if fits else None

    def _is_square(self, index: int, depth: int = MAX_SQUARE_DEPTH) -> bool:
        node = self.nodes[index]
        if node.op in (Op.PRODUCT, Op.QUOTIENT):
            return depth > 0 and all(self._is_square(i, depth - 1) for i in (node.a, node.b))
        return node.op == Op.SQUARE or (node.op == Op.INTEGER_POWER and node.k % 2 == 0)

    def root(self, index: int) -> Combination:
        """Return what one of the nodes from ``squares`` is the square of."""
        node = self.nodes[index]
        if node.op in (Op.PRODUCT, Op.QUOTIENT):
            join = self.multiply if node.op == Op.PRODUCT else self.divide
            return join(self.root(node.a), self.root(node.b))
        u = node.argument()
        return u if node.op == Op.SQUARE else self.power(u, Combination(node.k / 2))

    def tape(self, result: Combination) -> Tape:
        """Return the steps that ``result`` needs."""
        weights = dict(result.weights)
        needed: set[int] = set()
        for index in range(len(self.nodes) - 1, 0, -1):
            node = self.nodes[index]
            if index in weights and node.op == Op.AFFINE and node.c == 0:
                # The tape ends in a weighted sum, which does this step's work at no cost.
                weight = weights.pop(index)
                for operand, factor in ((node.a, node.s), (node.b, node.t)):
                    weights[operand] = weights.get(operand, 0.0) + weight * factor
            if node.op != VARIABLE and (index in needed or index in weights):
                needed.update((index, node.a, node.b))
        return self.tape_of({*needed, *weights}, Combination(result.constant, weights))[0]

    def tape_of(self, needed: set[int], result: Combination) -> tuple[Tape, dict[int, int]]:
        """Return the tape of these nodes, and the slot of each."""
        order, weights = sorted(needed - {0}), result.weights
        variables = [index for index in order if self.nodes[index].op == VARIABLE]
        steps = [index for index in order if self.nodes[index].op != VARIABLE]
        slots = {index: slot for slot, index in enumerate([0, *variables, *steps])}
        records = [
            (node.op, slots[node.a], slots[node.b], 0, node.s, node.t, node.c, node.k)
            for node in (self.nodes[index] for index in steps)
        ]
        tape = Tape(
            np.array([self.nodes[index].a for index in variables], np.intc),
            np.array(records, STEP),
            np.array([weights.get(index, 0.0) if index else 0.0 for index in slots]),
            result.constant,
        )
        return tape, slots


def split_packed(
    tape: Tape, n: int
) -> tuple[list[float], list[list[float]], list[list[float]], Tape | None]:
    """Return a tape's linear part, squares and fourth powers, as in PackedTerm, and the rest."""
    first = 1 + len(tape.variables)
    weights = tape.weights.tolist()
    # The slots that are linear in x, by their coefficients.
    forms = {0: [0.0] * n}
    linear = [*forms[0], tape.constant]
    for slot, index in enumerate(tape.variables.tolist(), 1):
        forms[slot] = [float(k == index) for k in range(n)]
        linear[index] = weights[slot]
    powers: dict[int, list[list[float]]] = {2: [], 4: []}
    rest = Combination()
    graph = Graph()
    graph.nodes += [Node(VARIABLE, index) for index in tape.variables.tolist()]
    for slot, (op, a, b, _, s, t, c, k) in enumerate(tape.steps.tolist(), first):
        graph.nodes.append(Node(op, a, b, s, t, c, k))
        power = 2 if op == Op.SQUARE else k if op == Op.INTEGER_POWER else 0
        if (op == Op.AFFINE or power in powers) and a in forms and b in forms:
            form = [s * p + t * q for p, q in zip(forms[a], forms[b], strict=True)]
            if power and weights[slot]:
                powers[power].append([*form, c, weights[slot]])
                continue
            if not power and c == 0:
                forms[slot] = form
        if weights[slot]:
            rest.weights[slot] = weights[slot]
    return linear, powers[2], powers[4], graph.tape(rest) if rest.weights else None
