"""A limit on how many variables are not zero."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...base import arrays
from ...base.records import Floats, Region
from ..naming import Naming


@dataclass(frozen=True, init=False)
class Cardinality:
    """A constraint: at most ``most`` variables are not 0, each at least ``least`` in size.

    It counts every variable, and has no multiplier.

    Examples:
        >>> fit = nq.Problem("(x1 - 1)^2 + (x2 - 3)^2 + (x3 + 2)^2", constraints=nq.Cardinality(2))
        >>> nq.pareto_front(fit).x.round(6)
        array([[ 0.,  3., -2.]])
    """

    most: int
    least: float

    def __init__(self, most: int, least: float = 0) -> None:
        if isinstance(most, float | np.floating) and float(most).is_integer():
            most = int(most)
        if isinstance(most, bool) or not hasattr(most, "__index__"):
            raise TypeError(
                f"Cardinality's most must be a whole number, not {arrays.describe(most)}"
            )
        size = arrays.number(least, "Cardinality's least")
        if most < 0 or not 0 <= size < math.inf:
            raise ValueError(f"Cardinality's most and least cannot be negative: {most} and {least}")
        self.__dict__.update(most=operator.index(most), least=size)

    def __repr__(self) -> str:
        return f"Cardinality({self.most}" + f", least={self.least:g}" * bool(self.least) + ")"


def excess_of(limit: Cardinality, points: Floats) -> Floats:
    """Return for each row how many variables are too many or too small."""
    used = points != 0
    small = used & (np.abs(points) < limit.least)
    return np.asarray(np.maximum(used.sum(axis=1) - limit.most, 0) + small.sum(axis=1), float)


def joined(limits: Collection[Cardinality], region: Region, naming: Naming) -> Cardinality | None:
    """Return the one that they all make, and refuse bounds that leave no way to meet it."""
    if not limits:
        return None
    limit = Cardinality(min(each.most for each in limits), max(each.least for each in limits))
    needed = (region.lower > 0) | (region.upper < 0)
    if needed.sum() > limit.most:
        raise ValueError(
            f"the constraints are infeasible: the bounds keep {needed.sum():,} variables from 0, "
            f"and {limit!r} allows {limit.most:,}. A least size for those in use goes in least="
        )
    for i in np.flatnonzero(needed & (np.maximum(region.upper, -region.lower) < limit.least)):
        name = naming.variable_names(len(needed))[i]
        raise ValueError(
            f"the constraints are infeasible: the bounds keep {name!r} from 0, and also from "
            f"the least size of {limit!r}"
        )
    return limit
