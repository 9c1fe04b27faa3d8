"""Reads starting points from a user's file, and finds the variables among its columns."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..base import labels
from ..base.records import Floats
from ..model.blocks import Layout
from ..model.naming import Naming
from ..runs.result import load
from ..storage.cells import Numbers, Row, is_number, is_value, split
from ..storage.compression import expanded
from .errors import Mistake, complain

Names = tuple[str, ...] | None
Words = Mapping[int, tuple[str, ...]]

# Headings that only count the columns, as R, pandas and spreadsheets make them up.
_COUNTED = re.compile(r"(x|v|var|variable|col|column|column_|field|)[ _.]?\[?([0-9]+)\]?", re.I)
# What pandas calls a column of row labels that it has read back.
_UNNAMED = re.compile(r"(Unnamed: [0-9]+)?")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
# A number with a unit or a currency.
_QUANTITY = re.compile(r"^\W{0,3}[0-9](?![0-9]*(st|nd|rd|th)\b)|[0-9][.,][0-9]")
# A unit that begins with a digit.
_PER = re.compile(r"\W?(1/|10\^)")
# The labels of rows that sum up others. A start may well be called "mean", but not at the end.
_TOTAL = re.compile(
    r"\W*((grand |sub-? ?)?total[es]?|sum(me?|a|s)?|somme|gesamt\w*"
    r"|σ|∑|итого|合計|合计|总计)\W*",
    re.I,
)
_STATISTIC = re.compile(
    r"\W*(mean|average|avg|median|min(imum)?|max(imum)?|st(d|dev)|sd|count|mittelwert|moyenne)\W*",
    re.I,
)


def read_points(path: str, n: int, names: Names = None, words: Words | None = None) -> Floats:
    """Return the points in a table of text, a NumPy file or a saved result, as rows.

    ``names`` are the problem's variables, if it has names for them. ``words`` has those of each
    ``Choice`` of words, by its place in x.
    """
    layout = Layout(words=words or {})
    try:
        content = expanded(Path(path).read_bytes())
    except ValueError as error:
        raise Mistake(f"{path}: {error}") from None
    if content.startswith(b"\x93NUMPY") or zipfile.is_zipfile(io.BytesIO(content)):
        return _read_arrays(path, content, n, Naming((), variables=names, layout=layout))
    known = {word for options in layout.words.values() for word in options}
    body, columns, width = _layout(path, split(path, content), n, names, known)
    body = _only_points(path, body, columns, known)
    for line, cells, _ in body:
        if len(cells) > width or len(cells) <= max(columns):
            raise Mistake(f"{path}:{line}: expected {width} values, found {len(cells)}")
    numbers = Numbers(cell for row in body for cell in row.cells[min(columns) :])

    def point(row: Row) -> Any:
        place, cells = f"{path}:{row.line}", [row.cells[i] for i in columns]
        read = [c if i in layout.words else numbers.read(c, place) for i, c in enumerate(cells)]
        return layout.numbers(read, names or (), place, indices=False) if layout.words else read

    return np.array(list(map(point, body)))


def _only_points(path: str, body: list[Row], columns: list[int], words: set[str]) -> list[Row]:
    """Leave out a row of units and any rows of totals, and say so."""

    def labelled(row: Row, pattern: re.Pattern[str]) -> bool:
        leading = row.cells[: max(min(columns), _blanks(row.cells) + 1)]
        return any(pattern.fullmatch(cell) and cell not in words for cell in leading)

    cells = [cell for i, cell in enumerate(body[0].cells) if i in columns and cell]
    units = all(_is_unit(cell) and cell not in words for cell in cells)
    skipped = {0: "units"} if units and len(body) > 1 else {}
    skipped |= {i: "totals" for i, row in enumerate(body) if labelled(row, _TOTAL)}
    last = max(
        (i for i, row in enumerate(body) if i not in skipped and not labelled(row, _STATISTIC)),
        default=len(body),
    )
    skipped = dict.fromkeys(range(last + 1, len(body)), "statistics") | skipped
    if len(skipped) == len(body):
        raise Mistake(f"{path} holds no points, only rows of units or totals")
    for i, kind in sorted(skipped.items()):
        complain(f"note: {path}:{body[i].line}: skipped a row of {kind}")
    return [row for i, row in enumerate(body) if i not in skipped]


def _is_unit(cell: str) -> bool:
    quantity = _QUANTITY.search(cell) and not _PER.match(cell)
    return not (quantity or is_value(cell) or "?" in cell)


def _read_arrays(path: str, content: bytes, n: int, naming: Naming) -> Floats:
    found = np.load(io.BytesIO(content), allow_pickle=False)
    if not isinstance(found, np.ndarray):
        if "meta" in found:
            saved = load(path)
            own, read = saved._naming.variables, saved._naming.layout.read
            if own is None or naming.variables is None:
                return np.asarray(saved.x)
            columns = {name: read(saved.x, i) for i, name in enumerate(own)}
            return np.asarray(naming.flat(columns, n, path))
        if len(found) == 1 and isinstance(only := found[found.files[0]], np.ndarray):
            found = only
        else:
            raise Mistake(f"{path} is neither a saved result nor one array; save the starts as CSV")
    if found.dtype.names is None:
        return np.asarray(found)
    return np.asarray(naming.flat({name: found[name] for name in found.dtype.names}, n, path))


def _layout(
    path: str, rows: list[Row], n: int, names: Names, words: set[str]
) -> tuple[list[Row], list[int], int]:
    """Return the rows of points, the column of each variable, and the number of columns."""
    valued = (any(is_value(cell) or cell in words for cell in row.cells) for row in rows)
    top = next((i for i, found in enumerate(valued) if found and not rows[i].comment), None)
    if top is None:
        raise Mistake(f"{path} holds no numbers")
    # Names may be numbers, so the first row with numbers may still be the header.
    for place in reversed(range(top + 1)):
        row, below = rows[place], [row for row in rows[place + 1 :] if not row.comment]
        for header in _readings(row, below) if place < top or _may_head(row, n, names) else ():
            columns = _by_name(f"{path}:{row.line}", header, n, names)
            if columns is not None:
                if not below:
                    raise Mistake(f"{path} holds no numbers")
                return below, columns, len(header)
    body = [row for row in rows[top:] if not row.comment]
    titles = [row for row in rows[:top] if not row.comment]
    margin = min(_blanks(row.cells) for row in body)
    for line, cells, _ in titles:
        if sum(map(bool, cells)) >= n and any(map(_QUANTITY.search, cells)):
            wrong = next(filter(_QUANTITY.search, cells))
            raise Mistake(
                f"{path}:{line}: {wrong!r} is not a number; if it is a title, begin with #"
            )
    # pandas heads the columns of a bare array 0, 1, 2 and so on, which could be a point.
    if not titles and n > 1 and body[0].cells == [str(i) for i in range(n)]:
        raise Mistake(
            f"{path}:{body[0].line}: {','.join(body[0].cells)!r} may be a header or a point; "
            f"head the columns x1 to x{n}"
        )
    skipped = margin
    for row in titles:
        header = _padded(row, body)
        if len(header) >= len(body[0].cells):
            skipped = max(skipped, _by_position(f"{path}:{row.line}", header, n, names))
    return body, list(range(skipped, skipped + n)), skipped + n


def _blanks(cells: Sequence[str]) -> int:
    """Count the leading cells that head nothing: a margin, or a column of row labels."""
    return next((i for i, cell in enumerate(cells) if not _UNNAMED.fullmatch(cell)), len(cells))


def _may_head(row: Row, n: int, names: Names) -> bool:
    """Whether a row with numbers in it may be a header, as in ",0,1" or "x1,x2,2024"."""
    cells = row.cells
    counted = cells[_blanks(cells) :] == [str(i) for i in range(n)]
    if counted:
        return _blanks(cells) > 0
    return not all(map(is_number, filter(None, cells))) or set(names or "?") <= set(cells)


def _readings(row: Row, below: list[Row]) -> list[list[str]]:
    """Return the ways in which a line above the numbers may head their columns."""
    width = max((len(other.cells) for other in below[:2]), default=len(row.cells))
    words = re.split(r"\s*[,;|\s]\s*", " ".join(row.cells).lstrip("# "))
    if row.comment:  # as numpy.savetxt writes a header, or a first column called "# of parts"
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        return [header for header in (row.cells, cells, words) if len(header) == width]
    if len(row.cells) == 1 < width:  # it has another delimiter than the numbers, or is a title
        return [words] * (len(words) == width and len(re.findall(r"\w+", row.cells[0])) == width)
    return [_padded(row, below)]


def _padded(row: Row, below: list[Row]) -> list[str]:
    """R's write.table has no heading for its row labels, which by default count from 1."""
    short = all(len(other.cells) == len(row.cells) + 1 for other in below)
    counted = all(other.cells[0] == str(i) for i, other in enumerate(below, 1))
    return ["", *row.cells] if below and short and counted and len(row.cells) > 1 else row.cells


def _by_name(place: str, header: list[str], n: int, names: Names) -> list[int] | None:
    """Return the variables' columns if the header has them all, by name or by number."""
    # Our own tables put an apostrophe before a name that a spreadsheet would not leave as text.
    cells = [cell if cell in (names or ()) else cell.removeprefix("'") for cell in header]
    tries = product(
        dict.fromkeys([_count_objectives(header, n), 0]),
        filter(None, (names, labels.numbered(n))),
        (str.strip, str.casefold, lambda cell: _UNIT.sub("", cell).casefold()),
    )
    for first, wanted, spell in tries:
        spelled, keys = list(map(spell, cells[first:])), list(map(spell, wanted))
        where, known = {cell: i for i, cell in enumerate(spelled, first)}, set(keys)
        if len(known) == n and known <= where.keys():
            numbered = all(map(labels.NUMBERED.fullmatch, wanted))
            stray = numbered and any(re.fullmatch("x[0-9]+", c) for c in where.keys() - known)
            if stray or sum(cell in known for cell in spelled) > n:
                raise _mismatch(place, header, n, names)
            return [where[key] for key in keys]
    if cells[_blanks(cells) :] == [str(i) for i in range(n)]:
        return list(range(len(cells) - n, len(cells)))
    return None


def _count_objectives(header: list[str], n: int) -> int:
    """Count the columns before the variables, if this is our own table of n variables."""
    first = header.index("weight_1") if "weight_1" in header else 0
    m = 0
    while first and header[first + m : first + m + 1] == [f"weight_{m + 1}"]:
        m += 1
    return first - n if m and first - n - m in (0, 1) and not any(header[: first - n - m]) else 0


def _by_position(place: str, header: list[str], n: int, names: Names) -> int:
    """Check a header that does not name the variables. Return how many columns come first."""
    skipped = _blanks(header)
    cells = header[skipped:]
    if len(cells) != n:
        raise _mismatch(place, header, n, names)
    counted = [_COUNTED.fullmatch(cell) for cell in cells]
    numbers = [int(match[2]) for match in counted if match]
    if len(numbers) == n:
        fits = numbers in ([*range(n)], [*range(1, n + 1)])
    else:
        in_place = (match is None or int(match[2]) == i for i, match in enumerate(counted, 1))
        fits = n == 1 or (names is None and all(in_place))
    if not fits:
        raise _mismatch(place, header, n, names)
    return skipped


def _mismatch(place: str, header: list[str], n: int, names: Names) -> Mistake:
    return Mistake(
        f"{place}: the columns are {labels.listed(header)}, but the problem's variables are "
        f"{labels.listed(names or labels.numbered(n))}"
    )
