"""The short tables as which a notebook shows problems and results."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from ..base.records import Floats, Region
from .naming import NamedPoint, NamedRows, Naming, printable, read_names

# A longer table keeps half this many rows from each end.
_MOST_ROWS = 10
_MOST_COLUMNS = 12
_LONGEST_CELL = 200
_GAP = "…"

Cell = str | float | None


def problem_tables(
    naming: Naming, formulas: Iterable[str], region: Region, constraints: Sequence[str]
) -> str:
    """Show the objectives, the variables' bounds and the constraints."""
    lower, upper, linear = region.lower, region.upper, len(region.row_lower)
    names, texts, variables = _objectives(naming), list(formulas), naming.variable_names(len(lower))
    limits = [*constraints, *[f"{linear:,} linear constraint{'s' * (linear > 1)}"] * (linear > 0)]
    return _block(
        f"Problem with n={len(lower)}, m={len(names)}",
        _table(["objective", "terms"], len(names), lambda j: [names[j], texts[j]]),
        _table(
            ["variable", "lower", "upper"], len(lower), lambda i: [variables[i], lower[i], upper[i]]
        ),
        _table(["", "subject to"], len(limits), lambda k: ["", limits[k]]) if limits else "",
    )


def point_tables(head: str, point: NamedPoint) -> str:
    """Show one point's objectives and variables."""
    fun, x = point.fun, point.x
    naming = getattr(point, "_naming", None) or Naming(read_names(None, len(fun)))
    names, variables = _objectives(naming), naming.variable_names(len(x))
    read = naming.layout.read
    return _block(
        head,
        _table(["objective", "value"], len(fun), lambda j: [names[j], fun[j]]),
        _table(["variable", "value"], len(x), lambda i: [variables[i], read(x, i)]),
    )


def rows_table(head: str, rows: NamedRows, fun: Floats, **words: Callable[[int], str]) -> str:
    """Show the first and last of many points. Each of ``words`` gives a column's text by row."""
    names = [*_objectives(rows._naming), *rows.variables]
    gap = [_GAP] * (len(names) > _MOST_COLUMNS)

    def cells(row: int) -> list[Cell]:
        shown = np.arange(min(rows.x.shape[1], _MOST_COLUMNS))
        values = [*fun[row], *rows._naming.layout.read(rows.x[row], shown)][:_MOST_COLUMNS]
        return [str(row), *(word(row) for word in words.values()), *values, *gap]

    return _block(head, _table(["", *words, *names[:_MOST_COLUMNS], *gap], len(fun), cells))


def whole_table(head: str, header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    """Show every row of a table."""
    return _block(head, _rendered(header, rows))


def _objectives(naming: Naming) -> list[str]:
    return [name + " (maximised)" * (name in naming.maximize) for name in naming.objectives]


def _block(head: str, *tables: str) -> str:
    first, *others = map(_text, head.split("\n"))
    lines = "<br>".join([f"<b>{first}</b>", *others])
    # The classes keep MathJax from reading names with dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>'
        '<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start">'
        f"{''.join(f'<div>{table}</div>' for table in tables)}</div></div>"
    )


def _table(header: Sequence[str], count: int, cells: Callable[[int], Sequence[Cell]]) -> str:
    rows: list[Sequence[Cell]]
    if count > _MOST_ROWS:
        half = _MOST_ROWS // 2
        first, last = map(cells, range(half)), map(cells, range(count - half, count))
        rows = list(chain(first, [[_GAP] * len(header)], last))
    else:
        rows = list(map(cells, range(count)))
    return _rendered(header, rows)


def _rendered(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    body = "".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows)
    return f"<table><thead><tr>{_cells('th', header)}</tr></thead><tbody>{body}</tbody></table>"


def _cells(tag: str, cells: Sequence[Cell]) -> str:
    return "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells)


def _text(cell: Cell) -> str:
    if cell is None:  # the word of a start that has no point
        return ""
    if not isinstance(cell, str):
        return f"{cell:.6g}"
    return html.escape(printable(cell[:_LONGEST_CELL])) + _GAP * (len(cell) > _LONGEST_CELL)
