"""Variables that take whole numbers, or values from a list."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import arrays
from ..base.records import Floats, Region
from .blocks import read_sides

# Past this, floats do not hold every whole number.
MAX_WHOLE = 2**53
# An integer with no bound is taken to be on its way to infinity at this size.
_RUN_OFF = 1e12
# Variables that a problem's repr spells out.
_SHOWN = 6


@dataclass(frozen=True, init=False)
class Integer:
    """A variable that takes the whole numbers from ``lower`` to ``upper``, both included.

    ``None`` is no bound. It goes in a problem's ``variables``: ``{"teeth": Integer(12, 60)}``.
    The problem's ``lower`` and ``upper`` may narrow it, as they may a ``Choice``. If a bound is an
    array, it is a block of such variables.

    Examples:
        >>> gear = nq.Problem(["(n - 2.2)^2", "(n - 4.1)^2"], variables={"n": nq.Integer(0, 9)})
        >>> nq.pareto_front(gear)["n"]
        array([2., 3., 4.])
    """

    lower: Any
    upper: Any

    def __init__(self, lower: Any, upper: Any) -> None:
        if _is_array(lower) or _is_array(upper):
            block = low, high, _ = read_sides(lower, upper, "Integer")
            for pair in set(zip(low.flat, high.flat, strict=True)):
                Integer(*pair)
            self.__dict__.update(lower=_nested(low), upper=_nested(high), _block=block)
            return
        first, last = _whole(lower, "lower", -math.inf), _whole(upper, "upper", math.inf)
        if first is not None and last is not None and first > last:
            raise ValueError(f"Integer's lower, {first}, is above its upper, {last}")
        self.__dict__.update(lower=first, upper=last)

    def __repr__(self) -> str:
        return f"Integer({arrays.describe(self.lower)}, {arrays.describe(self.upper)})"


def _is_array(side: Any) -> bool:
    return isinstance(side, list | tuple | Mapping) or getattr(side, "ndim", 0) > 0


def _nested(side: Floats) -> Any:
    if side.ndim > 1:
        return tuple(map(_nested, side))
    return tuple(int(value) if abs(value) < math.inf else None for value in side.tolist())


def _whole(side: Any, name: str, absent: float) -> int | None:
    if side is None:
        return None
    array = arrays.real_array(side, f"Integer's {name}")
    if not array.ndim and array == absent:
        return None
    if array.ndim or not (abs(array) < MAX_WHOLE and array % 1 == 0):
        raise ValueError(
            f"Integer's {name} must be a whole number below 2**53 in size, or None, not "
            f"{arrays.describe(side)}"
        )
    return int(array)


@dataclass(frozen=True, init=False)
class Choice:
    """A variable that takes one of the given numbers or words, such as the sizes in a catalogue.

    It goes in a problem's ``variables``: ``{"wire": Choice([0.8, 1.0, 1.25, 1.6])}``. The order of
    numbers does not matter. A word is its index in x, and a word again when it is read by name.

    Examples:
        >>> wire = nq.Problem(["d", "1/d^2"], variables={"d": nq.Choice([0.8, 1.25, 1.6])})
        >>> nq.pareto_front(wire)["d"]
        array([0.8 , 1.25, 1.6 ])
    """

    numbers: tuple[float, ...]
    words: tuple[str, ...] = ()

    def __init__(self, numbers: Iterable[float] | Iterable[str]) -> None:
        if isinstance(numbers, str | bytes | Mapping) or not isinstance(numbers, Iterable):
            raise TypeError(
                f"Choice takes a list of numbers or of words, not {arrays.describe(numbers)}"
            )
        given: Any = numbers if hasattr(numbers, "ndim") else list(numbers)
        if getattr(given, "ndim", 1) == 1 and any(isinstance(item, str) for item in given):
            if not all(isinstance(item, str) for item in given):
                raise TypeError(
                    f"Choice takes numbers or words, not both: {arrays.describe(given)}"
                )
            # A set has no order, and an index must be the same in every process.
            listed = sorted(given) if isinstance(numbers, set | frozenset) else given
            words = tuple(dict.fromkeys(map(str, listed)))
            self.__dict__["words"], given = words, range(len(words))
        values = arrays.real_array(given, "Choice's numbers")
        if values.ndim != 1 or not len(values):
            raise ValueError(
                f"Choice takes a list of one or more numbers, not shape {values.shape}"
            )
        arrays.require_finite(values, "Choice's numbers")
        self.__dict__.update(numbers=tuple((np.unique(values) + 0.0).tolist()))

    def __repr__(self) -> str:
        return f"Choice({arrays.describe(list(self.words or self.numbers))})"


class Discrete(NamedTuple):
    """A problem's discrete variables. Pickles hold it.

    Each allowed value has a *rank*: an integer's is itself, and a choice's is its place in the
    sorted list. Neighbouring values differ by one in rank. Ranks are held as floats.
    """

    columns: NDArray[np.intp]  # (d,) in x
    first: Floats  # (d,) the least rank, which may be −∞
    last: Floats
    tables: tuple[Floats | None, ...]  # a choice's values

    @property
    def combinations(self) -> float:
        """How many there are, which may be infinite."""
        return math.prod((self.last - self.first + 1).tolist())

    def ranks(self, points: Floats) -> Floats:
        """Return the ranks (k, d) of the allowed values nearest to rows of points (k, n)."""
        given = points[:, self.columns]
        ranks = np.rint(given).clip(self.first, self.last) + 0.0  # which is never −0
        for i, table in enumerate(self.tables):
            if table is not None:
                above = table.searchsorted(given[:, i]).clip(max=len(table) - 1)
                below = (above - 1).clip(min=0)
                nearer = given[:, i] - table[below] < table[above] - given[:, i]
                ranks[:, i] = np.where(nearer, below, above)
        return ranks

    def values(self, ranks: Floats) -> Floats:
        """Return the values (k, d) that have these ranks."""
        values = ranks + 0.0
        for i, table in enumerate(self.tables):
            if table is not None:
                values[:, i] = table[ranks[:, i].astype(np.intp)]
        return values

    def moved(self, points: Floats, ranks: Floats) -> Floats:
        """Return the points with their discrete variables set to these ranks."""
        moved = np.array(points, order="C")
        moved[:, self.columns] = self.values(ranks)
        return moved

    def rounded(self, points: Floats) -> Floats:
        """Return the points with each discrete variable at the nearest allowed value."""
        return self.moved(points, self.ranks(points))

    def spread(self, shares: Floats) -> Floats:
        """Turn numbers (k, d) from 0 to 1 into ranks, each as likely as any other."""
        steps = self.last - self.first
        return self.first + np.floor(shares * (steps + 1)).clip(max=steps)

    def dithered(self, points: Floats, shares: Floats) -> Floats:
        """Round each value up with a chance that grows as it nears the next, by (k, d) draws."""
        ranks = points[:, self.columns]
        for i, table in enumerate(self.tables):
            if table is not None:
                ranks[:, i] = np.interp(ranks[:, i], table, np.arange(len(table)))
        below = np.floor(ranks)
        return self.moved(points, (below + (shares < ranks - below)).clip(self.first, self.last))

    def listed(self, start: int, stop: int) -> Floats:
        """Return the ranks of those combinations that have these numbers, in a fixed order."""
        ranks, rest = np.empty((stop - start, len(self.columns))), np.arange(start, stop)
        for i, size in enumerate((self.last - self.first + 1).astype(np.int64)):
            rest, ranks[:, i] = np.divmod(rest, size)
        return ranks + self.first

    def held(self, region: Region, values: Floats) -> Region:
        """Return the region with the discrete variables fixed at these values."""
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[self.columns] = upper[self.columns] = values
        return region._replace(lower=lower, upper=upper)

    def check(self, points: Floats, names: Sequence[str]) -> None:
        """Refuse rows of points that have a value which is not allowed."""
        given = points[:, self.columns]
        for row, i in np.argwhere(given != self.values(self.ranks(np.nan_to_num(points)))):
            raise ValueError(
                f"{names[self.columns[i]]!r} is {given[row, i].item()!r}, which is not a value of "
                f"{self._kind(i)!r}"
            )

    def require_an_end(self, points: Floats, names: Sequence[str]) -> None:
        """Refuse a front whose points have run off along an integer that has no bound."""
        values = points[:, self.columns]
        bounds = np.where(values > 0, self.last, self.first)
        for _, i in np.argwhere(np.isinf(bounds) & (np.abs(values) > _RUN_OFF)):
            raise ValueError(
                f"an objective improves as long as {names[self.columns[i]]!r} grows in size, so "
                "the front has no end: give that Integer bounds"
            )

    def describe(self, names: Sequence[str], words: Mapping[int, Sequence[str]]) -> str:
        shown = [
            f"{names[k]} in {Choice(words[k]) if k in words else self._kind(i)!r}"
            for i, k in enumerate(self.columns[:_SHOWN])
        ]
        more = len(self.columns) - len(shown)
        return ", ".join(shown) + f" and {more:,} more" * bool(more)

    def _kind(self, i: int) -> Integer | Choice:
        table = self.tables[i]
        return Integer(self.first[i], self.last[i]) if table is None else Choice(table)


def narrowed(
    kinds: Mapping[int, Integer | Choice], region: Region, names: Sequence[str]
) -> tuple[Discrete, Region]:
    """Keep the values that lie within the bounds, and draw the bounds in to those values."""
    lower, upper = region.lower.copy(), region.upper.copy()
    tables: list[Floats | None] = []
    ranks = []
    for i, kind in kinds.items():
        if isinstance(kind, Choice):
            table = np.array([value for value in kind.numbers if lower[i] <= value <= upper[i]])
            first, last = 0.0, len(table) - 1.0
        else:
            table, first, last = None, np.ceil(lower[i]) + 0.0, np.floor(upper[i]) + 0.0
        if first > last:
            raise ValueError(
                f"infeasible limits on {names[i]!r}: no value of {kind!r} lies from "
                f"lower = {lower[i]} to upper = {upper[i]}"
            )
        lower[i], upper[i] = (first, last) if table is None else table[[0, -1]]
        tables.append(table)
        ranks.append((first, last))
    firsts, lasts = np.array(ranks).T.copy()
    discrete = Discrete(np.array(list(kinds), np.intp), firsts, lasts, tuple(tables))
    return discrete, region._replace(lower=arrays.freeze(lower), upper=arrays.freeze(upper))
