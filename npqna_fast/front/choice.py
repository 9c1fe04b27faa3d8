"""Choosing one point of a front. ``fun`` here has the maximised objectives negated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import framed, real_array, vector
from ..base.records import Floats
from ..model import notebook
from ..model.naming import NamedPoint, Naming, objective_index
from .geometry.points import Scale

# A front must sag this far below the plane through its ends, normalised, to have a knee.
_SAG = 1e-6


@dataclass(frozen=True, eq=False)
class FrontPoint(NamedPoint):
    """One point of a front. It can also stand for its row, as in ``front.x[point]``.

    ``point["cost"]`` is an objective or a variable, by name.

    Attributes:
        index: Its row in the front's arrays.
        x: The variables.
        fun: The objectives.
        weights: The multipliers λ, for the objectives in the user's units.
        multipliers: The constraints' multipliers, as in ``Result``; NaN if not known.

    Examples:
        >>> front = nq.Front([[1], [2], [3]], [[0, 4], [1, 1], [4, 0]], names=["cost", "risk"])
        >>> point = front.best("cost", limits={"risk": 2})
        >>> point.index, point["cost"]
        (1, 1.0)
    """

    index: int
    x: Floats
    fun: Floats
    weights: Floats
    multipliers: Floats = field(default_factory=lambda: np.empty(0), kw_only=True, repr=False)

    def __index__(self) -> int:
        return self.index

    def _repr_html_(self) -> str:
        return notebook.point_tables(f"Point {self.index} of a front", self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_naming": getattr(self, "_naming", None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in {"multipliers": np.empty(0), **state}.items():
            object.__setattr__(self, name, value)


def knee(fun: Floats) -> int:
    """The row farthest below the plane through the ends, or the most balanced if none is below."""
    values = Scale.of(fun).normalise(fun)
    sums = values.sum(axis=1)
    if sums.min() < sums[values.argmin(axis=0)].min() - _SAG:
        return int(sums.argmin())
    return int(np.lexsort((sums, values.max(axis=1)))[0])


def by_weights(fun: Floats, names: Sequence[str], weights: Any, rule: str, normalize: bool) -> int:
    """The row with the least weighted sum, or weighted maximum, above the ideal point."""
    if rule not in ("sum", "max"):
        raise ValueError(f"rule must be 'sum' or 'max', not {rule!r}")
    shares = vector(per_objective(weights, names, 0.0), "weights", len(names))
    if (shares < 0).any() or not shares.any():
        raise ValueError(f"weights must be nonnegative and not all zero: {shares.tolist()}")
    scale = Scale.of(fun)
    values = scale.normalise(fun)
    weighted = shares * (values if normalize else fun - scale.ideal)
    scores = weighted.sum(axis=1) if rule == "sum" else weighted.max(axis=1)
    return int(np.lexsort((values.sum(axis=1), scores))[0])


def read_limits(limits: Any, naming: Naming) -> Floats:
    """Return upper limits on the minimised objectives. A maximised one was given a lower limit."""
    names = naming.objectives
    none = naming.flip(np.full(len(names), np.inf))
    given = per_objective({} if limits is None else limits, names, None)
    if isinstance(given, list) and len(given) == len(names):
        given = [free if limit is None else limit for limit, free in zip(given, none, strict=True)]
    upper = real_array(given, "limits")
    if upper.shape != (len(names),) or np.isnan(upper).any():
        raise ValueError(f"limits must be a dict, or {len(names)} numbers or None, with no NaN")
    return naming.flip(upper)


def best_within(fun: Floats, naming: Naming, objective: Any, limits: Any) -> int:
    """The row best in one objective among those within the limits."""
    j, upper = objective_index(objective, naming.objectives), read_limits(limits, naming)
    rows = np.flatnonzero((fun <= upper).all(axis=1))
    if not len(rows):
        raise ValueError(f"no point of the front has {unmet(fun, upper, naming)}")
    sums = Scale.of(fun).normalise(fun[rows]).sum(axis=1)
    return int(rows[np.lexsort((sums, fun[rows, j]))[0]])


def unmet(fun: Floats, upper: Floats, naming: Naming) -> str:
    """Spell out limits that nothing meets, beside the best values."""
    limit, best = naming.flip(upper), naming.flip(fun.min(axis=0))
    return " and ".join(
        f"{name!r} ≥ {limit[k]:g} (its greatest is {best[k]:g})"
        if k in naming.maximised
        else f"{name!r} ≤ {limit[k]:g} (its least is {best[k]:g})"
        for k, name in enumerate(naming.objectives)
        if upper[k] < np.inf
    )


def per_objective(given: Any, names: Sequence[str], default: float | None) -> Any:
    """Spell out a dict by objective, or a sequence with gaps, as one entry for each."""
    if hasattr(given := framed(given), "to_dict"):  # a pandas Series, whose labels count
        given = given.to_dict()
    if isinstance(given, Mapping):
        by_column = {objective_index(key, names): value for key, value in given.items()}
        given = [by_column.get(j) for j in range(len(names))]
    if isinstance(given, list | tuple):
        return [default if value is None else value for value in given]
    return given
