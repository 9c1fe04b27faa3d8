"""Replaces each max or abs in formulas by a variable above its branches, where that is exact.

It is exact if no objective can fall, and no constraint be eased, by raising the variable. Other
kinks stay, with the derivatives of their active branches.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base.records import Floats
from ...terms.formula.tape import Op
from ...terms.formula.tapes import Tapes

# Flags: raising a slot may cost something, or gain something.
_COSTS, _GAINS, _EITHER = 1, 2, 3
_RISING = {Op.AFFINE, Op.EXP, Op.EXPM1, Op.LOG, Op.LOG1P, Op.SQRT, Op.NORM, Op.ATAN}
_RISING |= {Op.SINH, Op.TANH, Op.ASINH}
_POWERS = {Op.SQUARE, Op.INTEGER_POWER, Op.REAL_POWER}
_NEVER_NEGATIVE = {Op.SQUARE, Op.REAL_POWER, Op.EXP, Op.SQRT, Op.NORM, Op.COSH}


class Epigraphs(NamedTuple):
    """
    Attributes:
        tapes: The given rows, and then one for each branch, which must not be negative.
        floors: The new variables' lower bounds.
        kinks: What they stand for.
    """

    tapes: Tapes
    floors: Floats
    kinks: Tapes


def lift_maxima(
    tapes: Tapes, lower: Floats, row_lower: Floats, row_upper: Floats
) -> Epigraphs | None:
    """The new variables follow those that ``lower`` bounds. Objectives count as limited above."""
    if not (tapes.steps["op"] == Op.MAXIMUM).any():
        return None
    first, steps = 1 + len(tapes.variables), tapes.steps.tolist()
    positive = _never_negative(steps, [True, *(lower[tapes.variables] >= 0).tolist()])
    above, below = (np.isfinite(limit)[tapes.term_rows] for limit in (row_upper, row_lower))
    rising, effects = tapes.weights > 0, np.zeros(len(positive), np.intp)
    own = _COSTS * np.where(rising, above, below) + _GAINS * np.where(rising, below, above)
    np.bitwise_or.at(effects, tapes.slots, own)
    found = np.array(_effects(steps, positive, effects.tolist())[first:])
    chosen = np.flatnonzero((tapes.steps["op"] == Op.MAXIMUM) & (found == _COSTS))
    if not (count := len(chosen)):
        return None

    new = first + np.arange(count)
    places = np.concatenate([np.arange(first), np.arange(first, len(positive)) + count])
    places[first + chosen] = new
    moved = tapes.steps.copy()
    moved["a"], moved["b"] = places[moved["a"]], places[moved["b"]]
    kinks = moved[chosen]
    slots, factors, shifts = (np.append(kinks[p], kinks[q]) for p, q in ("ab", "st", "ck"))
    varies = (slots > 0) & (factors != 0)
    floors = np.where(varies, -np.inf, shifts).reshape(2, count).max(axis=0)
    floors[np.array(positive)[first + chosen] & (floors < 0)] = 0
    branches = np.column_stack([np.tile(new, 2), slots])[varies]
    weights = np.column_stack([np.ones(2 * count), -factors])[varies]
    lifted = Tapes(
        _ints(tapes.variables, len(lower) + np.arange(count)),
        moved,
        _ints(tapes.starts, tapes.starts[-1] + 2 + 2 * np.arange(len(branches))),
        _ints(places[tapes.slots], branches),
        np.append(tapes.weights, weights),
        np.append(tapes.constants, -shifts[varies]),
    )
    sums = _ints(np.arange(count + 1)), _ints(first + chosen), np.ones(count), np.zeros(count)
    return Epigraphs(lifted, floors, Tapes(tapes.variables, tapes.steps, *sums))


def _ints(*parts: Any) -> Any:
    return np.concatenate(parts, axis=None).astype(np.intc)


def _never_negative(steps: list[tuple[Any, ...]], positive: list[bool]) -> list[bool]:
    """Extend ``positive``, which has an entry for the zero and each variable, by the steps."""
    for op, a, b, _, s, t, c, k in steps:
        if op == Op.MAXIMUM:
            own = (a == b and s == -t and c >= -k) or _holds(positive, a, s, 0, 0, c)
            own = own or _holds(positive, b, t, 0, 0, k)
        elif op in (Op.PRODUCT, Op.QUOTIENT):
            own = positive[a] and positive[b]
        else:
            own = op in _NEVER_NEGATIVE or (op == Op.AFFINE and _holds(positive, a, s, b, t, c))
        positive.append(own)
    return positive


def _holds(positive: list[bool], a: int, s: float, b: int, t: float, c: float) -> bool:
    """Whether s·a + t·b + c is never negative."""
    return c >= 0 and all(not (i and w) or (w > 0 and positive[i]) for i, w in ((a, s), (b, t)))


def _effects(steps: list[tuple[Any, ...]], positive: list[bool], effects: list[int]) -> list[int]:
    """Pass the flags down from each step to its operands."""
    for slot, (op, a, b, _, s, t, c, k) in zip(
        range(len(effects) - 1, 0, -1), steps[::-1], strict=False
    ):
        if op == Op.PRODUCT:
            s, t = positive[b] or None, positive[a] or None
        elif op == Op.QUOTIENT:
            s, t = positive[b] or None, None
        elif op in _POWERS:
            if not (_holds(positive, a, s, b, t, c) and (k > 0 or op == Op.SQUARE)):
                s = t = None
        elif op != Op.MAXIMUM and op not in _RISING:
            s = t = None
        own = effects[slot]
        for operand, slope in ((a, s), (b, t)):
            if own and slope != 0:
                flipped = own if own == _EITHER else _EITHER - own
                effects[operand] |= _EITHER if slope is None else own if slope > 0 else flipped
    return effects
