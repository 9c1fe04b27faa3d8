"""Reads the labels of pandas data and the keys of dicts, and lines data up by them."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import is_sparse

# The labels along one axis, as text. A range stands for pandas' default index, which is no label.
Labels = tuple[str, ...] | range
Indices = NDArray[np.intp]

# What an axis may run along. Any other word may stand for something else, such as groups.
VARIABLES, ROWS = "variables", "rows"
# What the variables are called when they have no names.
NUMBERED = re.compile(r"x[1-9][0-9]*")
# Labels that a message spells out.
_SHOWN = 8


def numbered(n: int) -> tuple[str, ...]:
    return tuple(f"x{i}" for i in range(1, n + 1))


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame, without importing pandas to find out."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def is_labelled(value: object) -> bool:
    return isinstance(value, Mapping) or is_pandas(value)


def ordered(items: Any, label: str) -> tuple[Any, ...]:
    """Return the items of a collection whose order matters."""
    if isinstance(items, set | frozenset):
        raise TypeError(f"{label} must be in a definite order, and a set has none: pass a list")
    if not isinstance(items, Iterable):
        raise TypeError(f"{label} must be a list, not {type(items).__name__}")
    return tuple(items)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(repr, names[:_SHOWN])) + more


def read_axis(axis: Any) -> Labels:
    """Return the labels of a pandas index, or of a dict's keys."""
    if not hasattr(axis, "dtype"):
        return tuple(map(str, axis))
    if _is_default(axis):
        return range(len(axis))
    if getattr(axis, "tz", None) is not None:  # the same instants match in any time zone
        axis = axis.tz_convert("UTC")
    return tuple(map(str, axis.tolist()))


def leading(axes: Iterable[Labels]) -> Labels | None:
    """Return the order that several axes are put in: that of the first with labels.

    Beside a default index, the numbers 0 to k − 1 in another order are that index, reordered.
    """
    axes = list(axes)
    first = next((axis for axis in axes if isinstance(axis, tuple)), None)
    default = next((axis for axis in axes if isinstance(axis, range)), None)
    if first is None or default is None:
        return default if first is None else first
    natural = tuple(map(str, default))
    return natural if len(first) == len(natural) and set(first) == set(natural) else first


def positions(have: Sequence[str], wanted: Sequence[str], label: str, other: str) -> Indices | None:
    """Return where each wanted label is in ``have``, or None if all are in place already."""
    if have == wanted:
        return None
    places, known = {name: i for i, name in enumerate(have)}, set(wanted)
    faults = []
    if missing := [name for name in wanted if name not in places]:
        faults.append(f"it lacks {listed(missing)}")
    if extra := [name for name in have if name not in known]:
        faults.append(f"{'only it has' if missing else 'it also has'} {listed(extra)}")
    if not faults and not len(have) == len(wanted) == len(places):
        repeated = [name for name, count in (Counter(have) + Counter(wanted)).items() if count > 2]
        faults.append(f"they differ in order or number, and repeat {listed(repeated)}")
    if faults:
        raise ValueError(f"the labels of {label} do not match {other}: {', and '.join(faults)}")
    return np.array([places[name] for name in wanted], np.intp)


def axes_of(value: Any, ndim: int) -> list[Any]:
    """Return the index of each axis of a vector or a matrix, with None where there is none.

    A Series is a matrix of one row, and a frame of one row or column is a vector.
    """
    if isinstance(value, Mapping):
        axes = [list(value)]
    else:
        axes = list(value.axes) if is_pandas(value) else []
    if ndim == 1 and len(axes) == 2:
        axes = axes[:1] if len(axes[1]) == 1 else axes[1:] if len(axes[0]) == 1 else []
    return [None] * (ndim - len(axes)) + axes


def take(value: Any, indices: Indices, axis: int, ndim: int) -> Any:
    """Reorder one axis, as ``axes_of`` counts them, of an array or of pandas data."""
    if value.ndim != ndim:
        axis = int(np.argmax(value.shape))
    if is_sparse(value):
        return value[:, indices] if axis else value[indices]
    return value.take(indices, axis=axis)


def align(
    values: Mapping[str, Any], axes: Mapping[str, tuple[str, ...]], owner: str
) -> tuple[dict[str, Any], dict[str, Labels | None]]:
    """Put into one order all the labelled axes that run along the same thing.

    ``axes`` says what each axis of each value runs along. Returns the values, and the order along
    each thing. Whatever has no labels stays as it is.
    """
    found: dict[str, list[tuple[str, int, Any]]] = {}
    result = dict(values)
    for key, things in axes.items():
        value = values.get(key)
        for axis, index in enumerate(axes_of(value, len(things))):
            if index is not None:
                found.setdefault(things[axis], []).append((key, axis, index))
        if isinstance(value, Mapping):
            result[key] = np.array(list(value.values()))
    orders: dict[str, Labels | None] = {}
    for thing, members in found.items():
        if thing == ROWS and (found_moves := _row_moves([m[2] for m in members])) is not None:
            for (key, axis, _), moves in zip(members, found_moves, strict=True):
                if moves is not None:
                    result[key] = take(result[key], moves, axis, len(axes[key]))
            continue
        labels = [read_axis(index) for _, _, index in members]
        order = orders[thing] = leading(labels)
        if not isinstance(order, tuple):
            continue
        titles = [_title(key, axis, len(axes[key])) for key, axis, _ in members]
        other = next(t for t, own in zip(titles, labels, strict=True) if isinstance(own, tuple))
        for (key, axis, _), title, own in zip(members, titles, labels, strict=True):
            if isinstance(own, tuple):
                moves = positions(own, order, f"{title} in {owner}", f"those of {other}")
                if moves is not None:
                    result[key] = take(result[key], moves, axis, len(axes[key]))
    return result, orders


def _row_moves(indexes: list[Any]) -> list[Indices | None] | None:
    """Let pandas match rows, of which there may be millions. None leaves it to their text."""
    if not all(hasattr(index, "get_indexer") for index in indexes):
        return None
    default = next(filter(_is_default, indexes), None)
    own = [index for index in indexes if not _is_default(index)]
    first: Any = own[0] if own else default
    if default is not None and first.dtype.kind in "iu" and first.sort_values().equals(default):
        first = default
    found: list[Indices | None] = []
    for index in indexes:
        if _is_default(index) or index.equals(first):
            found.append(None)
            continue
        if index.dtype != first.dtype or len(index) != len(first) or index.nlevels != first.nlevels:
            return None
        if (
            not (index.is_unique and first.is_unique)
            or (moves := index.get_indexer(first)).min() < 0
        ):
            return None
        found.append(moves)
    return found


def _is_default(index: Any) -> bool:
    count = sys.modules["pandas"].RangeIndex(len(index))
    return index.dtype.kind in "iuO" and bool(index.equals(count))


def _title(key: str, axis: int, ndim: int) -> str:
    return key if ndim == 1 else f"{key}'s {('rows', 'columns')[axis]}"


def by_entry(value: Any, index: Sequence[str], shape: tuple[int, ...], label: str) -> Any:
    """Return labelled values in the order of a block's ``index``, which has "row,column" labels."""
    rank = 1 if isinstance(value, Mapping) else len(shape)
    axes = [read_axis(axis) for axis in axes_of(value, 0)[-rank:]]
    if all(isinstance(axis, range) for axis in axes):
        return value
    have = [",".join(map(str, entry)) for entry in product(*axes)]
    values = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
    lead = values.shape[: values.ndim - len(axes)]
    moves = positions(tuple(have), tuple(index), label, "the block's")
    return values.reshape(*lead, -1)[..., slice(None) if moves is None else moves].reshape(
        *lead, *shape
    )


def in_order(points: Any, names: tuple[str, ...] | None, n: int, label: str) -> Any:
    """Put a labelled point, or labelled rows of points, in the order of a problem's variables.

    x1, x2, ... serve for any problem. Where the variables have no names, pandas data with other
    labels is read by position. So is anything without labels.
    """
    if isinstance(points, list | tuple) and points and is_labelled(points[-1]):
        return [in_order(point, names, n, f"row {i} of {label}") for i, point in enumerate(points)]
    if not is_labelled(points):
        return points
    keyed = isinstance(points, Mapping)
    have = read_axis(points if keyed else points.axes[-1])
    if not keyed and points.shape[1:] == (1,) and n > 1:  # a point as a frame of one column
        return in_order(points.iloc[:, 0], names, n, label)
    if isinstance(have, range):
        return points
    wanted = names
    if all(map(NUMBERED.fullmatch, have)) and not set(have) <= set(names or ()):
        wanted = numbered(n)
    if wanted is None and not keyed:
        return points
    moves = positions(have, wanted or numbered(n), label, "the problem's variables")
    if not keyed:
        return points if moves is None else points.take(moves, axis=points.ndim - 1)
    columns = list(points.values())
    columns = columns if moves is None else [columns[i] for i in moves]
    if len({np.shape(column) for column in columns}) > 1:
        raise ValueError(f"{label} must have equally many values for each variable")
    return np.ma.stack(columns, axis=-1) if np.ndim(columns[0]) else columns
