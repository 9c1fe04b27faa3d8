"""Turns a problem's bounds and linear constraints into one checked region."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base import arrays, labels
from ..base.arrays import Data
from ..base.labels import ROWS, VARIABLES, Labels
from ..base.records import Floats, Region


class LinearLimits(NamedTuple):
    """lower ≤ rows·x ≤ upper. With no rows they are bounds, and may be single numbers."""

    label: str
    rows: Data | None
    lower: Floats
    upper: Floats
    labels: Labels | None = None  # of the variables
    partial: bool = False  # whether it is a dict of bounds, which may leave variables out
    keep_feasible: bool = False
    number: int = -1  # in the argument ``constraints``
    sense: float = 1.0  # the sign with which a multiplier at the upper limit is reported

    def size(self) -> int | None:
        """Return the number of variables, if it tells."""
        if self.rows is not None:
            return int(self.rows.shape[1])
        side = self.lower if self.lower.ndim else self.upper
        return len(side) if side.ndim and not self.partial else None

    def is_numbered(self) -> bool:
        """Whether its labels are x1, x2, ..., which any problem's variables answer to."""
        own = self.labels
        return isinstance(own, tuple) and all(map(labels.NUMBERED.fullmatch, own))

    def placed(self, names: tuple[str, ...] | None, source: str, n: int) -> LinearLimits:
        """Return the same limits on the n variables that ``source`` gave these names."""
        own = self.labels
        if not isinstance(own, tuple):
            return self
        if names is None or (self.is_numbered() and not set(own) <= set(names)):
            names, source = labels.numbered(n), "the problem's variables"
        lower, upper = self.lower, self.upper
        if self.partial:
            known = set(own)
            rest = tuple(name for name in names if name not in known)
            own += rest
            lower, upper = (
                np.append(side, np.full(len(rest), absent)) if side.ndim else side
                for side, absent in ((lower, -np.inf), (upper, np.inf))
            )
        moves = labels.positions(own, names, self.label, f"those of {source}")
        if moves is not None and self.rows is not None:
            return self._replace(rows=labels.take(self.rows, moves, 1, 2), labels=names)
        if moves is not None:
            lower, upper = (side[moves] if side.ndim else side for side in (lower, upper))
        return self._replace(lower=lower, upper=upper, labels=names, partial=False)


def read_bounds(lower: Any, upper: Any, owner: str = "") -> list[LinearLimits]:
    """Read numbers, vectors, Series or dicts. Each side has its own labels."""
    limits = []
    for name, given, absent in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        (index,) = labels.axes_of(value := arrays.framed(given), 1)
        if labels.is_table(value) and 1 in value.shape:  # as the least of each column is
            value = arrays.real_array(value, owner + name).ravel()
        partial = isinstance(value, Mapping)
        if value is None or (partial and not value):
            continue
        side = _side(list(value.values()) if partial else value, owner + name, absent)
        low, high = (side, np.array(np.inf)) if absent < 0 else (np.array(-np.inf), side)
        own = None if index is None else labels.read_axis(index)
        limits.append(LinearLimits(owner + name, None, low, high, own, partial))
    return limits


def read_linear(item: Any, label: str) -> list[LinearLimits]:
    """Read SciPy's ``Bounds`` or ``LinearConstraint``."""
    if not hasattr(item, "A"):
        return read_bounds(_single(item.lb), _single(item.ub), f"{label}'s ")
    return [_read_rows(item, label)] if item.A.shape[0] else []


def _single(side: Any) -> Any:
    """SciPy stores a single number as an array of one."""
    return side.reshape(()) if isinstance(side, np.ndarray) and side.size == 1 else side


def _read_rows(item: Any, label: str) -> LinearLimits:
    axes = {"A": (ROWS, VARIABLES), "lb": (ROWS,), "ub": (ROWS,)}
    given, orders = labels.align({key: getattr(item, key) for key in axes}, axes, label)
    rows = arrays.matrix(given["A"], f"{label}.A")
    low, high = read_sides(given["lb"], given["ub"], rows.shape[0], label)
    # As in SciPy, it means nothing for an equality.
    keep = bool(np.any(np.logical_and(getattr(item, "keep_feasible", False), low < high)))
    return LinearLimits(label, rows, low, high, orders.get(VARIABLES), keep_feasible=keep)


def read_sides(lower: Any, upper: Any, count: int, label: str) -> tuple[Floats, Floats]:
    """Return the limits of a constraint with ``count`` rows."""
    low = _single(_side(lower, f"{label}.lb", -np.inf))
    high = _single(_side(upper, f"{label}.ub", np.inf))
    if {low.shape, high.shape} - {(), (count,)}:
        raise ValueError(
            f"{label} has {count} rows, but limits of shapes {low.shape} and {high.shape}"
        )
    low, high = np.full(count, low), np.full(count, high)
    _check_order(low, high, lambda i: f"row {i} of {label}")
    return low, high


def _side(value: Any, label: str, absent: float) -> Floats:
    if isinstance(value, list | tuple):
        value = [absent if item is None else item for item in value]
    array = arrays.real_array(absent if value is None else value, label)
    if array.ndim > 1:
        raise ValueError(f"{label} must be a number or a vector, but has shape {array.shape}")
    if np.isnan(array).any():
        raise ValueError(f"{label} holds NaN; write {absent} for no limit")
    return array


def _check_order(lower: Floats, upper: Floats, subject: Callable[[int], str]) -> None:
    wrong = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"infeasible limits on {subject(i)}: "
            f"no number is at least lower = {lower[i]} and at most upper = {upper[i]}"
        )


def build_region(
    limits: list[LinearLimits], n: int, names: tuple[str, ...] | None = None
) -> Region:
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    blocks: list[Any] = []
    row_lower, row_upper = [np.empty(0)], [np.empty(0)]
    for item in limits:
        if item.rows is None:
            np.maximum(lower, item.lower, out=lower)
            np.minimum(upper, item.upper, out=upper)
        else:
            blocks.append(item.rows)
            row_lower.append(item.lower)
            row_upper.append(item.upper)
    _check_order(lower, upper, lambda i: f"x[{i}]" if names is None else repr(names[i]))
    rows: Data
    if all(isinstance(block, np.ndarray) for block in blocks):
        rows = np.concatenate([np.empty((0, n)), *blocks])
    else:
        from scipy.sparse import csr_array, vstack

        rows = arrays.canonical_csr(vstack([csr_array(block) for block in blocks]), "constraints")
    parts = (lower, upper, rows, np.concatenate(row_lower), np.concatenate(row_upper))
    return Region(*map(arrays.freeze, parts))


def inner_point(region: Region, share: Floats | float = 0.5) -> Floats:
    """Return the point a given share of the way across the box, or across 2 units if it is open."""
    lower, upper = region.lower, region.upper
    start = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 2, 0))
    end = np.where(np.isfinite(upper), upper, start + 2)
    return np.minimum(np.maximum((1 - share) * start + share * end, lower), upper)


def linear_constraints(region: Region) -> tuple[Any, ...]:
    if not len(region.row_lower):
        return ()
    from scipy.optimize import LinearConstraint

    return (LinearConstraint(region.rows, region.row_lower, region.row_upper),)
