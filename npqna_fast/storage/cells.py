"""Splits a table of text into cells, and reads numbers as its author wrote them."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

# Of those that give equally many numbers, the first is taken.
DELIMITERS = "\t;|, "
# Lines that are looked at to find the delimiter.
_SAMPLE = 200

_ASCII = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_EXPONENT = r"(e[+-]?[0-9]+)?"
_POINT = re.compile(rf"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}", re.I)
_COMMA = re.compile(rf"[+-]?[0-9]*,[0-9]+{_EXPONENT}", re.I)
# Thousands in groups, where the first mark is not the decimal mark.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[.,'’ \xa0\u202f])[0-9]{3}((?P=group)[0-9]{3})*"
    r"((?!(?P=group))[.,][0-9]+)?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Markdown's fences count too. A spreadsheet's errors, such as #N/A and #DIV/0!, do not.
_COMMENT = re.compile(r"\s*```|\s*#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")
_MISSING = frozenset({"nan", "inf", "infinity", "#n/a", "n/a", "na", "null", "none"})


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool


def split(path: str, content: bytes) -> list[Row]:
    """Return the rows that are not empty. A quoted cell may hold anything."""
    lines = re.split(r"\r\n|\n|\r", _decode(path, content).rstrip("\x1a"))

    def score(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(islice(_rows(path, lines, delimiter), _SAMPLE))
        except ValueError:
            return 0, 0
        cells = [cell for row in rows if not row.comment for cell in row.cells if cell]
        numbers = sum(map(is_number, cells))
        return numbers, numbers - len(cells)

    # A mark that is only in titles, or not there at all, is no delimiter.
    data = list(islice(filter(_is_data, lines), _SAMPLE))
    used = [mark for mark in DELIMITERS if any(mark in line.strip(" ") for line in data)]
    return list(_rows(path, lines, max(used or ",", key=score)))


def _is_data(line: str) -> bool:
    return not _COMMENT.match(line) and any(
        map(is_number, re.split(r'[\s;|,"]+', line.translate(_ASCII)))
    )


def _decode(path: str, content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:  # every legacy code page spells digits alike
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is neither a NumPy file nor text; save it as CSV in UTF-8")
    return text


def _rows(path: str, lines: list[str], delimiter: str) -> Iterator[Row]:
    def fed() -> Iterator[str]:
        for line in lines:
            yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"
        yield "\n"  # only an open quote reads this as part of a row

    reader = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for record in reader:
            if record and reader.line_num > len(lines):
                raise ValueError(f"{path}:{first}: a quote is never closed")
            cells = [_plain(cell.strip()) for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(first, cells, bool(_COMMENT.match(lines[first - 1])))
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}:{first}: {error}") from None


def _plain(cell: str) -> str:
    """Write a number in ASCII. Names stay as they are."""
    return cell if cell.isascii() or not is_number(plain := cell.translate(_ASCII)) else plain


def is_number(cell: str) -> bool:
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell stands for a number, if only a missing one, and so is no heading."""
    return is_number(cell) or cell.lower().lstrip("+-") in _MISSING


class Numbers:
    """Reads the numbers of one file, whose plain ones tell what 1,375 and 1.500 mean."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._decimal: set[str] = set()
        self._thousands: set[str] = set()
        for cell in cells:
            if _EITHER.fullmatch(cell) or not is_number(cell):
                continue
            grouped = _GROUPED.fullmatch(cell)
            self._decimal |= {*".,"} & {*cell} - {grouped and grouped["group"]}
            self._thousands |= {grouped["group"]} if grouped else set()

    def read(self, cell: str, place: str) -> float:
        if _EITHER.fullmatch(cell) and cell[-4] in self._thousands - self._decimal:
            cell = cell.replace(cell[-4], "")
        elif _EITHER.fullmatch(cell):
            clear = self._decimal == {","} if "," in cell else "," not in self._decimal
            if not clear:
                raise ValueError(
                    f"{place}: {cell!r} could be read two ways; write every number with a "
                    "decimal point, and with no mark between thousands"
                )
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped["group"], "")
        elif not is_number(cell):
            raise ValueError(f"{place}: {cell!r} is not a number")
        return float(cell.replace(",", "."))
