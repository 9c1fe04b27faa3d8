"""Reads the labels of frames and the keys of dicts, and lines data up by them."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import BareFrame, framed, is_foreign, is_sparse

# The labels along one axis, as text. A range stands for pandas' default index, which is no label.
Labels = tuple[str, ...] | range
Indices = NDArray[np.intp]

# What an axis may run along. Any other word may stand for something else, such as groups.
VARIABLES, ROWS = "variables", "rows"
# What the variables are called when they have no names.
NUMBERED = re.compile(r"x[1-9][0-9]*")
# How pandas writes a time that has a zone.
_INSTANT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9:]{8}(\.[0-9]{1,6})?[-+][0-9:]{5,8}")
# Labels that a message spells out.
_SHOWN = 8


def numbered(n: int) -> tuple[str, ...]:
    return tuple(f"x{i}" for i in range(1, n + 1))


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame, without importing pandas to find out."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def is_labelled(value: object) -> bool:
    return isinstance(value, Mapping | BareFrame) or is_pandas(value) or is_foreign(value)


def is_table(value: object) -> bool:
    """Whether it is labelled data, other than a dict, that has been through ``framed``."""
    return isinstance(value, BareFrame) or is_pandas(value)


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
    if isinstance(axis, range):
        return axis
    if not hasattr(axis, "dtype"):
        return tuple(map(str, axis))
    if _is_default(axis):
        return range(len(axis))
    return tuple(map(str, axis.tolist()))


def leading(axes: Iterable[tuple[str, Labels]]) -> Labels | None:
    """Return the order that several axes, each after its title, are put in: the first with labels.

    Beside a default index, the numbers 0 to k − 1 in another order are refused. They are labels if
    that data was sorted, and mean nothing if the other's index was reset.
    """
    axes = list(axes)
    default = next((entry for entry in axes if isinstance(entry[1], range)), None)
    own = [entry for entry in axes if isinstance(entry[1], tuple)]
    if default is None:
        return own[0][1] if own else None
    natural = tuple(map(str, default[1])) if own else ()
    for title, axis in own:
        if axis != natural and sorted(axis) == sorted(natural):
            raise ValueError(
                f"{default[0]} has a default index, and {title} has the same numbers in another "
                "order: call sort_index() to match them by label, or to_numpy() to go by position"
            )
    return own[0][1] if own else default[1]


def _in_utc(label: str) -> str:
    zoned = _INSTANT.fullmatch(label)
    return str(datetime.fromisoformat(label).astimezone(UTC)) if zoned else label


def _entries_of_one_block(names: Sequence[str]) -> dict[str, str]:
    """Where the variables are just w[a], w[b], ..., data may call them a, b, ..."""
    head = names[0].partition("[")[0] + "[" if names else ""
    if not all(name.startswith(head) and name.endswith("]") for name in names):
        return {}
    return {_in_utc(name[len(head) : -1]): name for name in names}


def positions(have: Sequence[str], wanted: Sequence[str], label: str, other: str) -> Indices | None:
    """Return where each wanted label is in ``have``, or None if all are in place already."""
    if have == wanted:
        return None
    places, known = {name: i for i, name in enumerate(have)}, set(wanted)
    if places.keys() != known:  # the same instants match in any time zone
        aliases = {_in_utc(name): name for name in wanted} | _entries_of_one_block(wanted)
        have = [name if name in known else aliases.get(_in_utc(name), name) for name in have]
        places = {name: i for i, name in enumerate(have)}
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
    if isinstance(value := framed(value), Mapping):
        axes = [list(value)]
    else:
        axes = list(value.axes) if is_table(value) else []
    if ndim == 1 and len(axes) == 2:
        rows, columns = value.shape
        # The one row of a frame that has no index is a point, even if it has one column.
        axes = axes[1:] if rows == 1 and (columns > 1 or axes[0] is None) else axes[: columns == 1]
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
        value = framed(values.get(key))
        if is_table(value):
            result[key] = value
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
        titles = [_title(key, axis, len(axes[key])) for key, axis, _ in members]
        order = orders[thing] = leading(
            (f"{title} in {owner}", own) for title, own in zip(titles, labels, strict=True)
        )
        if not isinstance(order, tuple):
            continue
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
    if default is not None and first.dtype.kind in "iuO" and own and first.isin(default).all():
        return None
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
    value = framed(value)
    rank = 1 if isinstance(value, Mapping) else len(shape)
    indexes = zip(axes_of(value, 0), getattr(value, "shape", [0]), strict=True)
    axes = [range(size) if axis is None else read_axis(axis) for axis, size in indexes][-rank:]
    if all(isinstance(axis, range) for axis in axes):
        return value
    have = [",".join(map(str, entry)) for entry in product(*axes)]
    values = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
    lead = values.shape[: values.ndim - len(axes)]
    moves = positions(tuple(have), tuple(index), label, "the block's")
    return values.reshape(*lead, -1)[..., slice(None) if moves is None else moves].reshape(
        *lead, *shape
    )


def arranged(result: Any, axes: Sequence[Sequence[str] | None], label: str) -> Any:
    """Put a function's labelled result in the order of the names that its last axes have.

    x1, x2, ... serve as well. Labels that have nothing in common with the names say nothing.
    """
    if isinstance(result, list | tuple) and result and is_labelled(result[-1]):
        return [arranged(row, axes[-1:], label) for row in result]
    if not is_labelled(result):
        return result
    result = framed(result)
    keyed, indexes = isinstance(result, Mapping), axes_of(result, 0)
    for axis, index in enumerate(indexes):
        have = range(0) if index is None else read_axis(index)
        wanted = [None, None, *axes][axis - len(indexes)] or ()
        if isinstance(have, tuple) and set(have).isdisjoint(wanted):
            wanted = numbered(len(have))
        if isinstance(have, range) or set(have).isdisjoint(wanted):
            if keyed:
                raise TypeError(
                    f"{label} returned a dict with the keys {listed(tuple(map(str, have)))}, which "
                    "are not the names of its results: pass names=, or return a list"
                )
            continue
        if wanted not in axes and set(have) != set(wanted):
            wanted = have
        moves = positions(have, tuple(wanted), f"the result of {label}", "its names")
        if keyed:
            values = list(result.values())
            values = values if moves is None else [values[i] for i in moves]
            return np.ma.stack(values, axis=-1) if np.ndim(values[0]) else values
        if moves is not None:
            result = result.take(moves, axis=axis)
    return result


def in_order(points: Any, names: tuple[str, ...] | None, n: int, label: str) -> Any:
    """Put a labelled point, or labelled rows of points, in the order of a problem's variables.

    x1, x2, ... serve for any problem. Where the variables have no names, a frame with other
    labels is read by position. So is anything without labels.
    """
    if isinstance(points, list | tuple) and points and is_labelled(points[-1]):
        return [in_order(point, names, n, f"row {i} of {label}") for i, point in enumerate(points)]
    if not is_labelled(points):
        return points
    points = framed(points)
    keyed = isinstance(points, Mapping)
    have = read_axis(points if keyed else points.axes[-1])
    if is_pandas(points) and points.shape[1:] == (1,) and n > 1:  # a point as one column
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
