"""The range of each node of a formula over a box, and how each function behaves on a range.

Ends are rounded as the tape rounds, and not outward, so that x − 1 is known to be ≥ 0 on x ≥ 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from math import inf, pi
from typing import NamedTuple

from ...base.records import Floats
from .graph import VARIABLE, Node
from .tape import Op, fold

Interval = tuple[float, float]

EVERYTHING = (-inf, inf)
POWERS = (Op.SQUARE, Op.INTEGER_POWER, Op.REAL_POWER, Op.SQRT, Op.NORM)
DOMAINS: dict[int, Interval] = {
    **dict.fromkeys((Op.LOG, Op.SQRT, Op.NORM), (0.0, inf)),
    **dict.fromkeys((Op.ASIN, Op.ACOS, Op.ATANH), (-1.0, 1.0)),
    Op.LOG1P: (-1.0, inf),
    Op.ACOSH: (1.0, inf),
}
# Beyond this angle, rounding hides which quarter of its period it is in.
MAX_ANGLE = 1e6


class Behaviour(NamedTuple):
    """What a function of one argument is known to do on an interval."""

    rises: bool = False
    falls: bool = False
    convex: bool = False
    concave: bool = False


def exponent(op: int, k: float) -> float:
    return 2 if op == Op.SQUARE else 0.5 if op in (Op.SQRT, Op.NORM) else k


def domain(op: int, k: float) -> Interval:
    return (0.0, inf) if op == Op.REAL_POWER and k % 1 else DOMAINS.get(op, EVERYTHING)


def clipped(u: Interval, limits: Interval) -> Interval:
    return min(max(u[0], limits[0]), limits[1]), max(min(u[1], limits[1]), limits[0])


def behaviour(op: int, k: float, u: Interval) -> Behaviour:
    """``u`` must lie within the function's domain."""
    above, below = u[0] >= 0, u[1] <= 0
    if op in POWERS:
        k = exponent(op, k)
        if above:
            return Behaviour(k > 0, k < 0, not 0 < k < 1, 0 < k < 1)
        even = k % 2 == 0
        if below:
            return Behaviour((k > 0) != even, (k > 0) == even, even, not even)
        return Behaviour(rises=k > 0 and not even, convex=k > 0 and even)
    if op in (Op.SIN, Op.COS, Op.TAN):
        return _periodic(op, u)
    if op in (Op.EXP, Op.EXPM1, Op.EXPONENTIAL):
        falls = op == Op.EXPONENTIAL and k < 1
        return Behaviour(not falls, falls, convex=True)
    if op in (Op.LOG, Op.LOG1P, Op.ACOSH):
        return Behaviour(rises=True, concave=True)
    if op == Op.COSH:
        return Behaviour(above, below, convex=True)
    if op in (Op.SINH, Op.ASIN, Op.ATANH):
        return Behaviour(True, False, above, below)
    if op in (Op.TANH, Op.ATAN, Op.ASINH, Op.ACOS):
        return Behaviour(op != Op.ACOS, op == Op.ACOS, below, above)
    return Behaviour(True, False, True, True)


def _periodic(op: int, u: Interval) -> Behaviour:
    if not -MAX_ANGLE < u[0] <= u[1] < MAX_ANGLE:
        return Behaviour()
    # The quarters of the sine's period that the interval meets.
    first = math.floor(u[0] / (pi / 2))
    last = min(max(math.ceil(u[1] / (pi / 2)) - 1, first), first + 3)
    met = {(quarter + (op == Op.COS)) % 4 for quarter in range(first, last + 1)}
    if op != Op.TAN:
        return Behaviour(met <= {3, 0}, met <= {1, 2}, met <= {2, 3}, met <= {0, 1})
    if not (met <= {3, 0} or met <= {1, 2}) or math.tan(u[0]) > math.tan(u[1]):  # a pole
        return Behaviour()
    return Behaviour(True, False, met <= {0, 2}, met <= {1, 3})


def _power(base: float, k: float) -> float:
    try:
        return math.pow(base, k)
    except (OverflowError, ValueError):  # the latter for 0 to a negative power
        return math.copysign(inf, base) if k % 2 == 1 else inf


def image(op: int, k: float, u: Interval) -> Interval:
    if op in (Op.SIN, Op.COS) and u[1] - u[0] >= 2 * pi:
        return -1.0, 1.0
    low, high = u = clipped(u, domain(op, k))
    if op in POWERS:
        k = exponent(op, k)
        if low < 0 < high:
            if k < 0:
                return (0.0, inf) if k % 2 == 0 else EVERYTHING
            if k % 2 == 0:
                return 0.0, _power(max(-low, high), k)
        ends = _power(low or 0.0, k), _power(high or (-0.0 if low else 0.0), k)
    elif op == Op.EXPONENTIAL:
        ends = _power(k, low), _power(k, high)
    else:
        rises, falls, convex, concave = behaviour(op, k, u)
        ends = fold(op, low), fold(op, high)
        if op == Op.COSH and not (rises or falls):
            return 1.0, max(ends)
        if op == Op.TAN and not rises:
            return EVERYTHING
        if not (rises or falls):
            return min(ends) if concave else -1.0, max(ends) if convex else 1.0
    return min(ends), max(ends)


def combined(terms: Iterable[tuple[float, Interval]], constant: float) -> Interval:
    low = high = 0.0
    for weight, u in terms:
        if weight:
            low += weight * u[weight < 0]
            high += weight * u[weight > 0]
    return low + constant if low < inf else -inf, high + constant if high > -inf else inf


def product(u: Interval, v: Interval) -> Interval:
    corners = [p * q if p and q else 0.0 for p in u for q in v]
    return min(corners), max(corners)


def ranges(nodes: list[Node], lower: Floats, upper: Floats) -> Iterator[Interval]:
    """Yield an interval for each node, which holds its values wherever it is defined."""
    found: list[Interval] = []
    for op, a, b, s, t, c, k in nodes:
        if op == VARIABLE:
            u = float(lower[a]), float(upper[a])
        elif not found:
            u = 0.0, 0.0
        elif op == Op.ATAN2:
            u = -pi, pi
        elif op == Op.SELECT:
            u = min(found[b][0], 0.0), max(found[b][1], 0.0)
        elif op < Op.SELECT:
            u = 0.0, 1.0
        elif op == Op.PRODUCT:
            u = product(found[a], found[b])
        elif op == Op.QUOTIENT:
            u = product(found[a], image(Op.REAL_POWER, -1, found[b]))
        elif op == Op.POWER:
            logarithm = product(image(Op.LOG, 0, found[a]), found[b])
            u = image(Op.EXP, 0, logarithm) if found[a][0] >= 0 else EVERYTHING
        elif op == Op.MAXIMUM:
            p, q = combined([(s, found[a])], c), combined([(t, found[b])], k)
            u = max(p[0], q[0]), max(p[1], q[1])
            if (a, s, c) == (b, -t, -k):  # an absolute value
                u = max(u[0], 0.0), u[1]
        else:
            u = combined(((s, found[a]), (t, found[b])), c)
            if op != Op.AFFINE:
                u = image(op, k, u)
        found.append(u)
        yield u
