"""Reads what users pick a front's rows and objectives by."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import labels
from ..base.arrays import describe, framed
from ..base.records import Floats
from ..model.naming import NamedPoint, Naming, objective_index
from .choice import FrontPoint


def has_names(given: Any, names: Sequence[str]) -> bool:
    """Whether it is a dict, or a Series with any of the objectives' names."""
    given = framed(given)
    return isinstance(given, Mapping) or (
        labels.is_pandas(given) and given.ndim == 1 and any(name in given.index for name in names)
    )


def by_name(values: Any, names: Sequence[str]) -> Any:
    """Take a data frame's columns by the objectives' names, if it has them all."""
    values = framed(values)
    own = list(values.columns) if labels.is_table(values) and values.ndim == 2 else []
    return values.take([*map(own.index, names)], axis=1) if set(names) <= set(own) else values


def column_names(x: Any) -> tuple[str, ...] | None:
    """Return the labels of a data frame's columns, if they can name variables."""
    own = labels.read_axis(x.columns) if labels.is_table(x) else None
    return own if isinstance(own, tuple) and len(set(own)) == len(own) else None


def in_one_order(**tables: Any) -> list[Any]:
    """Return tables with a row for each point, with their rows matched by any labels."""
    axes = {key: (labels.ROWS, key) for key in tables}
    return list(labels.align(tables, axes, "Front")[0].values())


def picks_rows(key: Any, naming: Naming) -> bool:
    """Whether a key stands for rows, and not for a name or an object of the problem's model."""
    if isinstance(key, str) or naming.layout.link is None:
        return not isinstance(key, str)
    rows = isinstance(key, Integral | slice | list | range | np.ndarray | FrontPoint)
    return rows or type(key).__module__.partition(".")[0] in ("pandas", "polars", "xarray")


def selected(key: Any, count: int) -> NDArray[np.intp]:
    """Return the rows that a slice, a mask, or a list of indices or points stands for."""
    rows = np.arange(count)
    if isinstance(key, slice):
        return rows[key]
    if isinstance(key, list):
        key = [item.index if isinstance(item, FrontPoint) else item for item in key]
    index = np.asarray(key)
    if isinstance(key, tuple) or index.ndim != 1 or (index.size and index.dtype.kind not in "biu"):
        raise TypeError(
            f"a front takes a name, a row, a slice, a mask or a list of rows, not {describe(key)}"
        )
    if index.dtype.kind == "b" and labels.is_pandas(key := framed(key)):
        return _masked(key.index, index, count)
    return rows[index] if index.size else rows[:0]


def _masked(index: Any, mask: NDArray[np.bool_], count: int) -> NDArray[np.intp]:
    """Return the rows that a mask from ``to_frame`` picks, however its table was sorted or cut."""
    rows = np.asarray(index)
    renumbered = len(rows) < count and isinstance(labels.read_axis(index), range)
    known = (
        rows.dtype.kind in "iu" and index.is_unique and bool(((rows >= 0) & (rows < count)).all())
    )
    if renumbered or not known:
        raise IndexError(
            f"a mask's labels must be rows of the front, 0 to {count - 1} as in to_frame(), but "
            f"they are {describe(rows)}: pass mask.to_numpy() to go by position"
        )
    return np.sort(rows[mask])


def column(key: Any, naming: Naming, fun: Floats, x: Floats) -> tuple[str, Floats]:
    """Return the name and values of an objective, by name or index, or of a variable by name."""
    if isinstance(key, str):
        values = naming.look_up(key, fun, x)
        if values.ndim > 1 or values.dtype.kind != "f":
            raise ValueError(f"{key!r} must be one number for each point, not a block or a word")
        return key, values
    j = objective_index(key, naming.objectives)
    return naming.objectives[j], fun[:, j]


def marked(mark: Any, names: Sequence[str], fun: Floats) -> dict[str, Floats]:
    """Return the objectives of the points that a plot is to mark, by their labels."""
    if mark is None:
        return {}
    if not isinstance(mark, Mapping):
        points = mark if isinstance(mark, list | tuple) else [mark]
        mark = {f"chosen {i + 1}" if points[1:] else "chosen": p for i, p in enumerate(points)}
    found = {}
    for label, point in mark.items():
        if isinstance(point, NamedPoint):
            if len(point.fun) != len(names):
                raise ValueError(f"mark has {len(point.fun)} objectives, not {len(names)}")
            own = getattr(getattr(point, "_naming", None), "objectives", ())
            order = [own.index(name) for name in names] if set(own) == set(names) else slice(None)
            found[str(label)] = point.fun[order]
        elif isinstance(point, Integral) and not isinstance(point, bool):
            if not -len(fun) <= int(point) < len(fun):
                raise IndexError(f"mark names row {point}, but the front has {len(fun)} points")
            found[str(label)] = fun[int(point)]
        else:
            raise TypeError(f"mark takes points, results or rows, not {describe(point)}")
    return found
