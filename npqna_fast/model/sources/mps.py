"""Reads MPS files, free or fixed, in which each ``N`` row is an objective."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import describe
from ...base.records import Floats, Region

# Tools write 10²⁰ or 10³⁰ for no limit.
_INFINITE = 1e20
# The most bytes of text, after any decompression.
MOST_BYTES = 1 << 30
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_FIELDS = [slice(*ends) for ends in ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))]
_SENSES = {"MIN": False, "MAX": True}
_SENSES |= {word + end: sense for word, sense in _SENSES.items() for end in ("IMIZE", "IMISE")}
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), "quadratic objectives"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
}
# The lower and upper bound that each kind sets. NaN stands for the line's number.
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("UP", "UI"), (None, math.nan)),
    **dict.fromkeys(("LO", "LI"), (math.nan, None)),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


class MpsModel(NamedTuple):
    """Objective j is ``costs[j] @ x + constants[j]``."""

    objectives: list[str]
    costs: Floats
    constants: Floats
    maximised: NDArray[np.bool_]
    variables: list[str]
    whole: NDArray[np.bool_]
    rows: list[str]
    region: Region


class _BadLine(ValueError):
    pass


def read_mps(path: str | os.PathLike[str]) -> MpsModel:
    """Raise ``ValueError`` with the line and the cause if the file is not one that we can solve."""
    lines, faults = re.split(r"\r\n?|\n", _text(path)), []
    # Only the fixed format has blanks in names, so it is needed only where the free one fails.
    for split in (_free_fields, _fixed_fields):
        reader = _MpsReader(split)
        try:
            return reader.read(lines)
        except _BadLine as fault:
            faults.append((reader.number, str(fault)))
    number, cause = max(faults, key=lambda fault: fault[0])
    raise ValueError(f"{os.fsdecode(path)}, line {number}: {cause}")


def _text(path: str | os.PathLike[str]) -> str:
    with open(os.fspath(path), "rb") as file:
        mark = file.peek(8)
        module = next((name for first, name in _COMPRESSED.items() if mark.startswith(first)), None)
        try:
            content = (import_module(module).open(file) if module else file).read(MOST_BYTES + 1)
        except Exception as error:  # each module has its own
            raise ValueError(f"{os.fsdecode(path)} cannot be read: {error}") from error
    if len(content) > MOST_BYTES:
        raise ValueError(f"{os.fsdecode(path)} holds more than {MOST_BYTES:,} bytes of text")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return str(content, "utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return str(content, "cp1252", "replace")


def _free_fields(line: str) -> list[str]:
    return line.split()


def _fixed_fields(line: str) -> list[str]:
    if len(words := line.split()) == 1 or "MARKER" in line:  # these are often out of place
        return words
    if "".join(line[i : i + 1] for i in (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)).strip():
        raise _BadLine("a field is outside its columns, which the blanks in names require")
    return [field for place in _FIELDS if (field := line[place].strip())]


def _number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:
        fortran = re.fullmatch(r"([-+]?[\d.]*\d\.?)[dD]([-+]?\d+)", word)
        value = _number("e".join(fortran.groups())) if fortran else math.nan
    if value != value or "_" in word:
        raise _BadLine(f"{describe(word)} is not a number")
    return value if abs(value) < _INFINITE else math.copysign(math.inf, value)


class _MpsReader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.number, self._split = 0, split
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._reversed: list[bool] = []  # for each objective, whether its weight is negative
        self._senses: list[bool] = []
        self._columns: dict[str, int] = {}
        self._column, self._marked = "", False
        self._whole: set[int] = set()
        self._entries: dict[tuple[int, int], float] = {}
        self._sides: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._bound_lines: dict[int, int] = {}

    def read(self, lines: list[str]) -> MpsModel:
        sections: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("NAME", "OBJNAME"), lambda _: None),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._read_sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._read_row),
            "COLUMNS": self._read_column,
            "RHS": lambda fields: self._read_values(fields, self._sides, "a right-hand side"),
            "RANGES": lambda fields: self._read_values(fields, self._ranges, "a range"),
            "BOUNDS": self._read_bound,
        }
        section, commented = None, False
        for self.number, line in enumerate(lines, 1):
            if not (words := line.split()) or words[0][0] == "*" or words[0] == "$":
                # PuLP gives the sense only so.
                commented |= line.upper().startswith("*SENSE:MAX")
                continue
            word, at_margin = words[0].upper(), not line[0].isspace()
            takes_more = word in ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME") and not self._columns
            if len(words) == 1 or takes_more or (at_margin and len(words) == 2):
                if word == "ENDATA":
                    return self._model(commented)
                if word in _REFUSED:
                    raise _BadLine(f"{_REFUSED[word]} ({word}) are not supported")
                if word in sections and (len(words) == 1 or takes_more):
                    section = sections[word]
                    if len(words) > 1:
                        section(words[1:])
                    continue
                if at_margin and len(words) == 1 and word not in _SENSES and self._rows:
                    raise _BadLine(f"{describe(words[0])} is not a section of an MPS file")
            if section is None:
                raise _BadLine(
                    f"an MPS file begins with NAME or ROWS, not {describe(line.strip())}"
                )
            fields = self._split(line)
            if "$" in line:  # a comment begins where a name is due, and is none
                fields = self._uncommented(fields)
            section(fields)
        self.number = max(self.number - (not lines[-1]), 1)
        raise _BadLine("the file ends without ENDATA, so it may have been cut short")

    def _uncommented(self, fields: list[str]) -> list[str]:
        for i, field in enumerate(fields[2:], 2):
            if field[0] == "$" and field not in self._rows and field not in self._columns:
                return fields[:i]
        return fields

    def _read_sense(self, fields: list[str]) -> None:
        for word in fields:
            if word.upper() not in _SENSES:
                raise _BadLine(f"OBJSENSE must be MIN or MAX, not {describe(word)}")
            self._senses.append(_SENSES[word.upper()])

    def _read_row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind not in ("N", "L", "G", "E"):
            raise _BadLine(f"a row's type must be N, L, G or E, not {describe(fields[0])}")
        # CPLEX and Gurobi give an objective a priority, a weight and two tolerances.
        if len(fields) != 2 and (kind, len(fields)) != ("N", 6):
            raise _BadLine(f"a row has a type and a name, not {len(fields)} fields")
        if fields[1] in self._rows:
            raise _BadLine(f"there are two rows called {describe(fields[1])}")
        if kind == "N":
            self._reversed.append(len(fields) == 6 and [*map(_number, fields[2:])][1] < 0)
        self._rows[fields[1]] = len(self._kinds)
        self._kinds.append(kind)

    def _read_column(self, fields: list[str]) -> None:
        if (
            len(fields) > 1
            and fields[-2].strip("'\"").upper() == "MARKER"
            and fields[-2] not in self._rows
        ):
            mark = fields[-1].strip("'\"").upper()
            if mark not in ("INTORG", "INTEND"):
                raise _BadLine(f"a marker must be INTORG or INTEND, not {describe(fields[-1])}")
            self._marked = mark == "INTORG"
            return
        # The fixed format may leave out the name of the column above.
        if len(fields) % 2 or self._split is _free_fields or not self._column:
            self._column, *fields = fields
        column = self._columns.setdefault(self._column, len(self._columns))
        if self._marked:
            self._whole.add(column)
        for name, row, value in self._pairs(fields):
            if math.isinf(value):
                raise _BadLine(f"the entry in row {describe(name)} is infinite")
            if (row, column) in self._entries:
                raise _BadLine(f"{describe(self._column)} has two entries in row {describe(name)}")
            self._entries[row, column] = value

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, int, float]]:
        if len(fields) % 2:
            raise _BadLine("each row's name must be followed by one number")
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if name not in self._rows:
                raise _BadLine(f"ROWS has no row called {describe(name)}")
            yield name, self._rows[name], _number(word)

    def _read_values(self, fields: list[str], values: dict[int, float], what: str) -> None:
        if len(fields) < 2:
            raise _BadLine(f"{what} needs a row's name and a number")
        named = len(fields) % 2 or fields[0] not in self._rows  # the set's name may be left out
        for name, row, value in self._pairs(fields[named:]):
            if values.setdefault(row, value) != value:
                raise _BadLine(f"row {describe(name)} already has {what}")
            free = {"L": math.inf, "G": -math.inf}.get(self._kinds[row])
            if math.isinf(value) and values is self._sides and value != free:
                raise _BadLine(f"row {describe(name)} cannot have the right-hand side {value}")

    def _read_bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        if (kind := kind.upper()) in ("SC", "SI"):
            raise _BadLine(f"semicontinuous variables ({kind}) are not supported")
        if kind not in _BOUNDS:
            raise _BadLine(f"a bound's type must be {', '.join(_BOUNDS)}, not {describe(kind)}")
        sides = _BOUNDS[kind]
        valued = math.nan in sides
        if not valued < len(rest) <= 3:
            raise _BadLine(f"{kind} needs a column's name" + " and a number" * valued)
        # The set's name may be left out, and some tools write a number where none is needed.
        unnamed = len(rest) == 2 and rest[0] in self._columns and rest[1] not in self._columns
        if valued and len(rest) == 2 and rest[0] not in self._columns and rest[1] in self._columns:
            raise _BadLine(f"{kind} needs a column's name and a number")
        name = rest[-2] if valued or len(rest) == 3 or unnamed else rest[-1]
        if name not in self._columns:
            raise _BadLine(f"COLUMNS has no column called {describe(name)}")
        column = self._columns[name]
        self._bound_lines[column] = self.number
        for bounds, side in zip((self._lower, self._upper), sides, strict=True):
            if side is not None:
                bounds[column] = side if side == side else _number(rest[-1])
        if kind in ("BV", "LI", "UI"):
            self._whole.add(column)

    def _model(self, commented: bool) -> MpsModel:
        from scipy.sparse import csr_array

        kinds, m, n = np.array(self._kinds, str), len(self._reversed), len(self._columns)
        if not (m and n):
            raise _BadLine("the file has no " + ("column" if m else "objective: a row of type N"))
        if len(self._senses) not in (0, 1, m):
            raise _BadLine(f"OBJSENSE has {len(self._senses)} senses for {m} objectives")
        places = np.array(list(self._entries), np.intp).reshape(-1, 2)
        entries = np.fromiter(self._entries.values(), float)
        matrix = csr_array((entries, (places[:, 0], places[:, 1])), shape=(len(kinds), n))
        sides, ranges = (
            _filled(self._sides, len(kinds), 0),
            _filled(self._ranges, len(kinds), np.nan),
        )
        widths = np.where(np.isnan(ranges), np.where(kinds == "E", 0, np.inf), np.abs(ranges))
        below = (kinds == "L") | ((kinds == "E") & (ranges < 0))
        widths[np.isinf(sides)] = np.inf
        finite = np.where(np.isinf(sides), 0, sides)
        low, high = np.where(below, finite - widths, sides), np.where(below, sides, finite + widths)
        objectives, rows = np.flatnonzero(kinds == "N"), np.flatnonzero(kinds != "N")
        names, whole = list(self._rows), np.isin(np.arange(n), list(self._whole))
        return MpsModel(
            [names[i] for i in objectives],
            matrix[objectives].toarray(),
            0.0 - sides[objectives],
            np.array(self._senses or [commented]) ^ np.array(self._reversed),
            list(self._columns),
            whole,
            [names[i] for i in rows],
            Region(*self._bounds(whole), matrix[rows], low[rows], high[rows]),
        )

    def _bounds(self, whole: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """An integer that BOUNDS does not mention is 0 or 1. A negative UP alone has no floor."""
        unmentioned = ~np.isin(np.arange(len(whole)), list(self._bound_lines))
        upper = _filled(self._upper, len(whole), np.where(whole & unmentioned, 1, np.inf))
        lower = _filled(self._lower, len(whole), np.where(upper < 0, -np.inf, 0))
        first, last = (
            np.where(whole, np.ceil(lower), lower),
            np.where(whole, np.floor(upper), upper),
        )
        for i in np.flatnonzero((first > last) | (lower == np.inf) | (upper == -np.inf)):
            self.number = self._bound_lines[int(i)]
            name = describe(list(self._columns)[i])
            raise _BadLine(f"{name} has no value from {lower[i]:g} to {upper[i]:g}")
        return lower, upper


def _filled(values: dict[int, float], count: int, default: Any) -> Floats:
    filled = np.full(count, default, float)
    filled[list(values)] = list(values.values())
    return filled
