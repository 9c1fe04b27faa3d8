"""The arguments of ``pareto_front``, checked once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..base.arrays import vector
from ..base.memory import require_memory
from ..base.records import Floats
from ..model.program import Program
from ..sampling.starts import check_starts
from .bound.sandwich import MOST_OBJECTIVES
from .exact.route import check_every
from .stages.searcher import obstacle
from .stages.starts import DEFAULT_STARTS

# For up to two objectives, for three, and for more. Spreading is not linear in their number.
MAX_POINTS = 1_000_000, 100_000, 10_000
# While a front is built, its starts, solves and sorted points take this many times its own memory.
_COPIES = 5
# No solve is accurate enough to certify a smaller error.
MIN_ERROR = 1e-12


class _TooMany(ValueError, MemoryError):
    """A bad argument, which earlier releases let end as a lack of memory."""


@dataclass(frozen=True)
class Request:
    """What the user asks of a front.

    Attributes:
        count: The number of points, or the most that there may be if ``every`` one is wanted.
        given: The user's starts, ``x0`` first.
        random: How many random starts may be added. They must be, if the user would ``insist``.
    """

    count: int
    every: bool
    error: float | None
    search: bool | None
    given: Floats | None
    random: int
    insist: bool


def read_request(
    program: Program, n_points: Any, error: Any, search: Any, x0: Any, starts: Any
) -> Request:
    if every := isinstance(n_points, str) and n_points == "all":
        check_every(program)
    count, error = _check_count(n_points, program.m), _check_error(error, program)
    row = 8.0 * _COPIES * program.n
    require_memory(row * (1 if every else count), f"a front of {count:,} points", "ask for fewer")
    x0, starts = program.in_order(x0, "x0"), program.in_order(starts, "starts")
    given, random = _check_starts(x0, starts, program.n)
    if starts is not None:
        try:
            require_memory(row * random * program.m, f"{random:,} starts", "ask for fewer")
        except MemoryError as refusal:
            raise _TooMany(*refusal.args) from None
    _check_search(search, error, program)
    search = None if search is None else bool(search)
    return Request(count, every, error, search, given, random, starts is not None)


def _check_count(n_points: Any, m: int) -> int:
    if isinstance(n_points, str) and n_points == "all":
        n_points = MAX_POINTS[min(max(m - 2, 0), 2)]
    if isinstance(n_points, bool) or not isinstance(n_points, Real):
        raise TypeError(f"n_points must be a whole number or 'all', not {n_points!r}")
    number, most = float(n_points), MAX_POINTS[min(max(m - 2, 0), 2)]
    if not (1 <= number <= most and number.is_integer()):
        raise ValueError(
            f"n_points must be a whole number from 1 to {most:,} for {m} objectives: {n_points}"
        )
    return int(number)


def _check_error(error: Any, program: Program) -> float | None:
    if error is None:
        return None
    if isinstance(error, bool) or not isinstance(error, Real):
        raise TypeError(f"error must be a number or None, not {error!r}")
    if not MIN_ERROR <= float(error) < math.inf:
        raise ValueError(f"error must be finite and at least {MIN_ERROR:g}: {error}")
    if program.m > MOST_OBJECTIVES:
        raise ValueError(
            f"error needs at most {MOST_OBJECTIVES} objectives, and the problem has {program.m}"
        )
    if program.traits.combinatorial:
        cause = "a Cardinality" if program.discrete is None else "an Integer or a Choice"
        raise ValueError(f"error cannot be met: with {cause} there is no error bound")
    if program.convex is None:
        raise ValueError(
            "error needs a convex problem, and the terms do not tell whether this one is: if it "
            "is, pass convex=True to Problem"
        )
    if not program.convex:
        raise ValueError("error needs a convex problem, and this one is not")
    return float(error)


def _check_search(search: Any, error: float | None, program: Program) -> None:
    if search is not None and not isinstance(search, bool | np.bool_):
        raise TypeError(f"search must be True, False or None, not {search!r}")
    if search and error is not None:
        raise ValueError("error needs local solves on a convex problem, so leave out search=True")
    if search and (hindrance := obstacle(program)):
        raise ValueError(f"search=True is impossible for this problem, because {hindrance}")


def _check_starts(x0: Any, starts: Any, n: int) -> tuple[Floats | None, int]:
    """Return the starts that were given, ``x0`` first, and how many random ones to add."""
    random, points = (DEFAULT_STARTS, None) if starts is None else check_starts(starts, n)
    given = [] if x0 is None else [vector(x0, "x0", n)[None]]
    if points is not None:
        given, random = [*given, points], 0
    return (np.concatenate(given) if given else None), random
