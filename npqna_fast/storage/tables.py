"""Columns of results as CSV files and data frames."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import describe
from ..base.labels import numbered
from ..model.naming import Naming
from .archive import Path, replacing
from .compression import compressing

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = dict[str, NDArray[Any]]

# Cells turned into Python objects at a time, which bounds the memory that an export needs.
_CELLS_PER_CHUNK = 100_000
# What a spreadsheet would run as a formula, or read as a number, date or truth value.
_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|[\s$(.]*\d[\d\s.,:/%)e+\-]*$|(true|false)$", re.I)


def point_columns(
    naming: Naming,
    named: bool | None,
    fun: NDArray[Any],
    x: NDArray[Any],
    weights: NDArray[Any],
    **more: Any,
) -> Columns:
    """Lay out the objectives by name, then the variables, the weights, and the arrays in ``more``.

    ``named`` heads the variables by their names, not x1..xn; by default if the user declared them.
    A matrix in ``more`` gives the columns key_1, key_2 and so on. Where names clash a variable
    keeps its own, an objective gets the suffix " (objective)" and anything else " (result)".
    """
    if not isinstance(named, bool | np.bool_ | None):
        raise TypeError(f"names must be True, False or None, not {describe(named)}")
    heads = numbered(x.shape[1])
    # Data that calls the variables x1..xn in another order has the last word on which is x1.
    shuffled = naming.variables is not None and set(naming.variables) == set(heads)
    named = shuffled or (naming.declared if named is None else named)
    variables = naming.variables if named else None
    rest = dict(zip(variables or heads, _worded(naming, x), strict=True))
    for key, array in {"weight": weights, **more}.items():
        if array.ndim == 1:
            added = {key: array}
        else:
            ends = variables if variables and key == "x0" else range(1, array.shape[1] + 1)
            own = _worded(naming, array) if key == "x0" else array.T
            added = {f"{key}_{end}": column for end, column in zip(ends, own, strict=True)}
        for name, column in added.items():
            while name in rest:
                name += " (result)"
            rest[name] = column
    columns: Columns = {}
    for name, column in zip(naming.objectives, fun.T, strict=True):
        while name in rest or name in columns:
            name += " (objective)"
        columns[name] = column
    return columns | rest


def _worded(naming: Naming, x: NDArray[Any]) -> list[NDArray[Any]]:
    """Return the columns of x, with words for a ``Choice`` of them."""
    words, read = naming.words, naming.layout.read
    return [read(x, i) if i in words else column for i, column in enumerate(x.T)]


def write_csv(path: Path, columns: Columns) -> None:
    """Write columns so that numbers read back exactly and text stays text in a spreadsheet."""
    count = len(next(iter(columns.values())))
    step = max(1, _CELLS_PER_CHUNK // len(columns))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    texts = (set(column.tolist()) for column in columns.values() if column.dtype.kind in "UO")
    plain = all(str(word).isascii() for words in (columns, *texts) for word in words)
    encoding = "utf-8" if plain else "utf-8-sig"
    with (
        replacing(path) as raw,
        compressing(raw, path) as stream,
    ):
        writer = csv.writer(codecs.getwriter(encoding)(stream, "backslashreplace"))
        writer.writerow(as_text(columns))
        for first in range(0, count, step):
            cells = (_cells(column[first : first + step]) for column in columns.values())
            writer.writerows(zip(*cells, strict=True))


def to_frame(columns: Columns) -> DataFrame:
    """Return a copy of the columns as a pandas data frame."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(columns)


def _cells(column: NDArray[Any]) -> list[Any]:
    return as_text(column.tolist()) if column.dtype.kind in "UO" else column.tolist()


def as_text(words: Iterable[str]) -> list[str]:
    """Put an apostrophe before each word that a spreadsheet would not take for text."""
    return [f"'{w}" if isinstance(w, str) and _NOT_TEXT.match(w) else w for w in words]
