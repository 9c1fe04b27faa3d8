"""What a formula's form shows about its degree, and about its convexity on a box."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.records import Floats
from . import intervals
from .graph import VARIABLE, Combination, Graph, Node, Tape
from .intervals import POWERS, Interval
from .tape import Op

# Stands for every degree above 2, and for functions that are not polynomials.
HIGHER = 3
# Exponents such as 0.1 + 0.2 + 0.7 add up to 1 within this.
EXPONENT_ERROR = 1e-15
# A longer product is not followed as a monomial, which keeps the work linear.
MAX_FACTORS = 64


def degree_of(tape: Tape) -> int:
    degrees = [0] + [1] * len(tape.variables)
    for op, a, b in zip(*(tape.steps[name].tolist() for name in ("op", "a", "b")), strict=True):
        if op == Op.PRODUCT:
            degree = degrees[a] + degrees[b]
        elif op in (Op.AFFINE, Op.SQUARE):
            degree = max(degrees[a], degrees[b]) * (2 if op == Op.SQUARE else 1)
        else:
            return HIGHER
        degrees.append(min(degree, HIGHER))
    return max(degrees)


def is_plainly_convex(tape: Tape, scale: float) -> bool:
    """Whether this multiple is a sum of squares and exponentials of affine functions.

    It says of long sums at once what ``curvature_of`` would say of them one node at a time.
    """
    steps, first = tape.steps, 1 + len(tape.variables)
    if not set(steps["op"].tolist()) <= {Op.AFFINE, Op.SQUARE, Op.EXP}:
        return False
    curved = np.concatenate([np.zeros(first, bool), steps["op"] != int(Op.AFFINE)])
    return bool(
        not (curved[steps["a"]] | curved[steps["b"]]).any()
        and (scale * tape.weights[curved] > 0).all()
    )


class Factor(NamedTuple):
    """A function that is not negative."""

    key: Hashable
    convex: bool
    concave: bool


class Monomial(NamedTuple):
    """A multiple of a product of powers."""

    sign: int
    exponents: dict[Factor, float]

    def power(self, k: float) -> Monomial:
        return Monomial(self.sign if k % 2 else 1, {u: k * p for u, p in self.exponents.items()})

    def times(self, other: Monomial) -> Monomial:
        exponents = dict(self.exponents)
        for u, p in other.exponents.items():
            exponents[u] = exponents.get(u, 0) + p
        return Monomial(self.sign * other.sign, {u: p for u, p in exponents.items() if p})

    def curvature(self) -> tuple[bool, bool]:
        """Whether it is convex, and whether it is concave."""
        raised = [u for u, p in self.exponents.items() if p > 0]
        lowered = [u for u, p in self.exponents.items() if p < 0]
        total = sum(self.exponents.values())
        convex = all(u.concave for u in lowered) and (
            not raised or (len(raised) == 1 and raised[0].convex and total >= 1 - EXPONENT_ERROR)
        )
        concave = not lowered and all(u.concave for u in raised) and total <= 1 + EXPONENT_ERROR
        return (convex, concave) if self.sign > 0 else (concave, convex)


@dataclass(slots=True)
class Shape:
    """Each flag is True only when proved, over the part of the box where the function is defined.

    That part is convex. A function for which this is in doubt has no shape.
    """

    key: Hashable  # equal only for functions that are positive multiples of each other
    range: Interval
    convex: bool = False
    concave: bool = False
    convex_log: bool = False  # whether its logarithm is convex, as for a sum of exponentials
    concave_log: bool = False
    convex_root: bool = False  # whether its square root is convex, as for a sum of squares
    constant: bool = False
    along: Hashable = None  # the one variable or affine function that it depends on, if any
    rises: bool = False  # as that grows
    falls: bool = False
    monomial: Monomial | None = None
    logarithm_of: Monomial | None = None

    def as_monomial(self) -> Monomial | None:
        low, high = self.range
        if self.monomial is not None or low < 0 < high:
            return self.monomial
        if self.constant:
            return Monomial(1 if low >= 0 else -1, {})
        if low >= 0:
            return Monomial(1, {Factor(self.key, self.convex, self.concave): 1})
        return Monomial(-1, {Factor(("-", self.key), self.concave, self.convex): 1})

    def completed(self) -> Shape:
        """Add the flags that follow from the others."""
        if self.monomial is not None:
            convex, concave = self.monomial.curvature()
            self.convex |= convex
            self.concave |= concave
            self.convex_root |= self.monomial.sign > 0 and self.monomial.power(0.5).curvature()[0]
        self.convex_root |= self.convex_log
        self.convex |= self.convex_root
        self.concave_log |= self.concave and self.range[0] >= 0
        return self


def curvature_of(tape: Tape, lower: Floats, upper: Floats) -> tuple[bool, bool]:
    """Whether the rules of composition prove the tape convex on the box, and whether concave."""
    graph, result = Graph.of(tape)
    # Only a maximum can hide an operand of which nothing is known.
    forgiving = any(node.op == Op.MAXIMUM for node in graph.nodes)
    shapes: list[Shape] = []
    ranges = intervals.ranges(graph.nodes, lower, upper)
    for index, (node, values) in enumerate(zip(graph.nodes, ranges, strict=True)):
        if not index or (node.op == VARIABLE and values[0] == values[1]):
            shape: Shape | None = _combine((), values[0])
        elif node.op == VARIABLE:
            shape = Shape(index, values, True, True, along=index, rises=True).completed()
        else:
            shape = _step(graph, index, values, shapes)
        if shape is None or not (forgiving or _is_informative(shape)):
            return False, False
        shapes.append(shape)
    total = _combine([(w, shapes[index]) for index, w in result.weights.items()], result.constant)
    return total.convex, total.concave


def _is_informative(u: Shape) -> bool:
    return u.convex or u.concave or u.concave_log or bool(u.monomial or u.logarithm_of)


def _step(graph: Graph, index: int, values: Interval, shapes: list[Shape]) -> Shape | None:
    node = graph.nodes[index]
    a, b = shapes[node.a], shapes[node.b]
    shape: Shape | None
    if node.op < Op.PRODUCT:  # a conditional or an angle, which may jump
        return None
    if node.op == Op.PRODUCT:
        shape = _product(a, b, values)
    elif node.op == Op.QUOTIENT:
        shape = _quotient(graph, node, a, b, values)
    elif node.op == Op.POWER:  # exp(b·log a)
        logarithm = _unary(Op.LOG, 0, a) if a.range[0] >= 0 else None
        if logarithm is None:
            return None
        inner = _product(b, logarithm, intervals.product(b.range, logarithm.range))
        shape = _unary(Op.EXP, 0, inner)
    elif node.op == Op.MAXIMUM:
        shape = _maximum(node, a, b, values)
    else:
        shape = _combine(((node.s, a), (node.t, b)), node.c, node[1:6])
        if node.op == Op.AFFINE:
            return shape
        shape = _unary(node.op, node.k, shape)
    if shape is not None:
        shape.key = index
    return shape


def _combine(terms: Sequence[tuple[float, Shape]], constant: float, key: Hashable = None) -> Shape:
    constant += sum(w * u.range[0] for w, u in terms if w and u.constant)
    terms = [(w, u) for w, u in terms if w and not u.constant]
    values = intervals.combined(((w, u.range) for w, u in terms), constant)
    shape = Shape(key or object(), values, convex=True, concave=True)
    shape.constant, shape.rises, shape.falls = not terms, True, True
    shape.convex_log = shape.convex_root = constant >= 0
    for weight, u in terms:
        shape.convex_log &= weight > 0 and u.convex_log
        shape.convex_root &= weight > 0 and u.convex_root
        shape.convex &= u.convex if weight > 0 else u.concave
        shape.concave &= u.concave if weight > 0 else u.convex
        shape.rises &= u.rises if weight > 0 else u.falls
        shape.falls &= u.falls if weight > 0 else u.rises
    if len(terms) == 1 and constant == 0:
        ((weight, u),) = terms
        shape.key = u.key if weight > 0 else shape.key
        shape.concave_log = weight > 0 and u.concave_log
        if (inner := u.as_monomial()) is not None:
            shape.monomial = inner._replace(sign=inner.sign if weight > 0 else -inner.sign)
    if len({u.along for _, u in terms}) == 1 and terms[0][1].along is not None:
        shape.along = terms[0][1].along
    else:
        affine = shape.convex and shape.concave
        shape.along, shape.rises, shape.falls = shape.key if affine else None, affine, False
    return shape.completed()


def _unary(op: int, k: float, u: Shape) -> Shape | None:
    limits = intervals.domain(op, k)
    if (u.range[0] < limits[0] and not u.concave) or (u.range[1] > limits[1] and not u.convex):
        return None
    u = replace(u, range=intervals.clipped(u.range, limits)).completed()
    low, high = u.range
    f = intervals.behaviour(op, k, u.range)
    k = intervals.exponent(op, k)
    if op == Op.TAN and not f.rises:
        return None
    # A pole may lie on the edge of the domain, as the zeros of a concave function ≥ 0 do.
    clear = u.convex_log or u.concave_log or (high <= 0 and u.convex)
    clear |= u.monomial is not None and all(factor.concave for factor in u.monomial.exponents)
    if (op == Op.LOG or (op in POWERS and k < 0)) and low <= 0 <= high and not clear:
        return None
    values = intervals.image(op, k, u.range)
    if u.constant:
        return _combine((), values[0]) if values[1] - values[0] == 0 else None
    affine = u.convex and u.concave
    shape = Shape(
        object(),
        values,
        f.convex and (affine or (f.rises and u.convex) or (f.falls and u.concave)),
        f.concave and (affine or (f.rises and u.concave) or (f.falls and u.convex)),
        along=u.along,
        rises=(f.rises and u.rises) or (f.falls and u.falls),
        falls=(f.rises and u.falls) or (f.falls and u.rises),
    )
    if op in POWERS:
        base = u.as_monomial()
        if base is None and k % 2 == 0:
            base = Monomial(1, {Factor(("abs", u.key), affine, False): 1})
        shape.monomial = None if base is None or (base.sign < 0 and k % 1) else base.power(k)
        shape.convex |= k >= 0.5 and u.convex_root
        shape.convex_root = k >= 1 and u.convex_root
        shape.convex_log = u.convex_log if k > 0 else u.concave_log
        shape.concave_log = u.concave_log if k > 0 else u.convex_log
    elif op in (Op.EXP, Op.EXPONENTIAL):
        logs = (u.convex, u.concave) if f.rises else (u.concave, u.convex)
        shape.convex_log, shape.concave_log = logs
    elif op in (Op.LOG, Op.LOG1P):
        shape.convex |= u.convex_log
        if op == Op.LOG:
            shape.concave |= u.concave_log
            shape.logarithm_of = u.as_monomial()
    elif op == Op.COSH:
        shape.convex_log = shape.convex
    return shape.completed()


def _product(a: Shape, b: Shape, values: Interval) -> Shape:
    if a.constant or b.constant:
        number, u = (a, b) if a.constant else (b, a)
        return _combine([(number.range[0], u)], 0)
    shape = Shape(object(), values)
    shape.convex_log = a.convex_log and b.convex_log
    shape.concave_log = a.concave_log and b.concave_log
    p, q = a.as_monomial(), b.as_monomial()
    if p is not None and q is not None and len(p.exponents) + len(q.exponents) <= MAX_FACTORS:
        shape.monomial = p.times(q)
    shape.convex, shape.concave = map(any, zip(_entropy(a, b), _entropy(b, a), strict=True))
    if a.along is not None and a.along == b.along:
        shape.along = a.along
        # Each of the three terms of (ab)″ = a″b + 2a′b′ + ab″ has a known sign.
        together = (a.rises and b.rises) or (a.falls and b.falls)
        apart = (a.rises and b.falls) or (a.falls and b.rises)
        bends = [_times(u.convex, u.concave, v.range) for u, v in ((a, b), (b, a))]
        slopes = [_times(u.rises, u.falls, v.range) for u, v in ((a, b), (b, a))]
        shape.convex |= together and bends[0][0] and bends[1][0]
        shape.concave |= apart and bends[0][1] and bends[1][1]
        shape.rises, shape.falls = map(all, zip(*slopes, strict=True))
    return shape.completed()


def _times(positive: bool, negative: bool, factor: Interval) -> tuple[bool, bool]:
    """Whether a number that is ≥ 0, ≤ 0 or both is so after multiplication by the factor."""
    above, below, zero = factor[0] >= 0, factor[1] <= 0, positive and negative
    return (
        zero or (positive and above) or (negative and below),
        zero or (negative and above) or (positive and below),
    )


def _entropy(u: Shape, logarithm: Shape) -> tuple[bool, bool]:
    """The curvature of u·log(u/v) and u·log(v/u), for affine u and concave v."""
    if logarithm.logarithm_of is not None and u.convex and u.concave:
        own = Factor(u.key, True, True)
        for sign in (1, -1):
            exponents = logarithm.logarithm_of.power(sign).exponents
            others = [(v, p) for v, p in exponents.items() if v != own]
            balanced = exponents.get(own, 0) > 0 and sum(exponents.values()) >= 0
            if balanced and all(p < 0 and v.concave for v, p in others):
                return sign > 0, sign < 0
    return False, False


def _quotient(graph: Graph, node: Node, a: Shape, b: Shape, values: Interval) -> Shape | None:
    reciprocal = _unary(Op.REAL_POWER, -1, b)
    if reciprocal is None:
        return None
    shape = _product(a, reciprocal, values)
    if a.along is not None and a.along == b.along and b.convex and b.concave:
        # (px + q)/(rx + s) is a constant plus a multiple of the reciprocal.
        top, bottom = (graph.flattened(Combination(0, {i: 1.0})) for i in (node.a, node.b))
        if len(top.weights) == 1 and top.weights.keys() == bottom.weights.keys():
            (p,), (r,) = top.weights.values(), bottom.weights.values()
            shape = _combine([(top.constant - p / r * bottom.constant, reciprocal)], p / r)
    return shape


def _maximum(node: Node, a: Shape, b: Shape, values: Interval) -> Shape:
    p, q = _combine([(node.s, a)], node.c), _combine([(node.t, b)], node.k)
    if p.range[0] >= q.range[1] or q.range[0] >= p.range[1]:
        return p if p.range[0] >= q.range[1] else q
    shape = Shape(object(), values, p.convex and q.convex)
    shape.convex_log = p.convex_log and q.convex_log
    shape.convex_root = p.convex_root and q.convex_root
    return shape.completed()
