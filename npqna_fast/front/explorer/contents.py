"""Lays a front out as the columns, curves and words that front.js reads."""

from __future__ import annotations

import base64
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...base.records import Floats
from ...model.blocks import Block
from ...model.naming import Naming, printable
from ...storage import tables
from .. import choice

if TYPE_CHECKING:
    from ..history import History

# Beyond these a browser struggles, and the file passes 50 MB.
MAX_POINTS = 100_000
MAX_NUMBERS = 5_000_000
# Of more evaluations than this, only the last are shown.
_MOST_TRIED = 10_000
# A matrix with at most so many rows or columns is drawn as a curve for each.
_MOST_CURVES = 12


def contents(
    naming: Naming, fun: Floats, x: Floats, uncertified: list[int], history: History | None
) -> dict[str, Any]:
    """Return what JSON can hold. The columns are the objectives, the variables and any outputs."""
    (count, n), m = x.shape, fun.shape[1]
    _check_size(count, m + n)
    table, blocks = np.hstack([fun, x]), [*naming.blocks.values()]
    words = {m + column: own for column, own in naming.words.items()}
    outputs: list[str] = []
    tried = None
    if history is not None and len(history):
        given = np.hstack([history.fun, history.x])
        room = MAX_NUMBERS // (count + min(len(history), _MOST_TRIED)) - m - n
        for name, array in history.outputs.items():
            block = Block(name, n + len(outputs) + _counted(array.shape[1:]))
            if len(outputs) + block.columns.size > room or _repeats(name, array, naming, history):
                continue
            if array.dtype.kind in "OU":
                own, array = np.unique(array.astype(str), return_inverse=True)
                words[given.shape[1]] = tuple(own.tolist())
            given = np.hstack([given, array.reshape(len(history), -1)])
            outputs += block.entry_names()
            blocks.append(block)
        table = np.hstack([table, _at(x, history.x, given[:, m + n :])])
        last = slice(-min(_MOST_TRIED, max(MAX_NUMBERS // table.shape[1] - count, 1)), None)
        tried = {
            "all": len(history),
            "values": _packed(given[last]),
            "feasible": history.feasible[last].astype(int).tolist(),
            "errors": [printable(error) for error in history.errors[last]],
        }
    heads = tables.point_columns(naming, True, fun[:0], x[:0], x[:0, :0], design=np.empty(0))
    *header, number = tables.as_text(heads)
    taken = {*heads}
    header += tables.as_text(f"{name} (output)" if name in taken else name for name in outputs)
    return {
        "objectives": [printable(name) for name in naming.objectives],
        "variables": [printable(name) for name in naming.variable_names(n)],
        "outputs": [printable(name) for name in outputs],
        "words": {j: [[*map(printable, own)], tables.as_text(own)] for j, own in words.items()},
        "curves": [curve for block in blocks for curve in _curves(block, m, words)],
        "maximised": naming.maximised,
        "header": [number, *header],
        "count": count,
        "knee": choice.knee(naming.flip(fun)),
        "uncertified": uncertified,
        "values": _packed(table),
        "tried": tried,
    }


def _check_size(points: int, columns: int) -> None:
    if not points:
        raise ValueError("the front is empty")
    most = min(MAX_POINTS, MAX_NUMBERS // columns)
    if points > most:
        hint = f"; thin the front, as in front[::{-(-points // most)}]" if most else ""
        raise ValueError(
            f"a page holds at most {MAX_POINTS:,} points and {MAX_NUMBERS:,} numbers, but this "
            f"front has {points:,} points of {columns:,} objectives and variables{hint}"
        )


def _counted(shape: tuple[int, ...]) -> NDArray[np.intp]:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def _repeats(name: str, array: NDArray[Any], naming: Naming, history: History) -> bool:
    """Whether an output is the objective of that name."""
    if name not in naming.objectives or array.dtype.kind != "f":
        return False
    ran = history.errors == ""
    return np.array_equal(array[ran], history.fun[ran, naming.objectives.index(name)])


def _at(x: Floats, tried: Floats, outputs: Floats) -> Floats:
    """Return the outputs of these points, or NaN for one that was not tried."""
    rows = {point.tobytes(): row for row, point in enumerate(tried + 0.0)}
    blank = np.full((1, outputs.shape[1]), np.nan)
    return np.vstack([outputs, blank])[[rows.get(point.tobytes(), -1) for point in x + 0.0]]


def _packed(table: Floats) -> str:
    """Column after column, bit for bit."""
    return base64.b64encode(table.T.astype("<f8").tobytes()).decode()


def _curves(block: Block, first: int, words: dict[int, tuple[str, ...]]) -> list[dict[str, Any]]:
    """Return the curves that show a block, each along its longest axis if it can."""
    columns, name = first + block.columns, printable(block.name)
    if columns.size < 2 or not words.keys().isdisjoint(columns.flat):
        return []
    parts = {name: columns.ravel()}
    if columns.ndim == 2 and 1 < min(columns.shape) <= _MOST_CURVES and block.index is None:
        if columns.shape[0] >= columns.shape[1]:
            parts = {f"{name}[:,{j}]": column for j, column in enumerate(columns.T)}
        else:
            parts = {f"{name}[{i},:]": row for i, row in enumerate(columns)}
    index = block.index and [printable(label) for label in block.index]
    return [{"name": key, "columns": part.tolist(), "index": index} for key, part in parts.items()]
