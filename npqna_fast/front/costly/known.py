"""Reads the argument ``known``: evaluations that were made elsewhere, by their columns' names."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ...base import arrays, labels
from ...base.records import Floats
from ...model.program import Program
from ...model.sources.simulation import Outputs, Run, plain
from ...storage import archive, cells
from ...storage.compression import expanded
from ...storage.journal import read_journal
from ..history import History
from ..result import Front

_ENTRY = re.compile(r"(.*)\[\s*([0-9]+(?:\s*,\s*[0-9]+)*)\s*\]")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*[^\[\]0-9, ][^\[\]]*\])$")
# An output's cell says that the run has not ended, or with any other word that it failed.
_PENDING = frozenset({"pending", "running", "queued"})
# The first words of a row that sums up those above it.
_SUMMARY = re.compile(r"(totals?|sum|mean|average|median|min|max|std|count)\b", re.I)


class Earlier(NamedTuple):
    """Designs with what each gave, and those that are still being run."""

    x: Floats
    runs: list[Run]
    pending: Floats


class _Table(NamedTuple):
    """Rows of cells by heading, what messages call each row, and the reader of numbers in text."""

    rows: list[dict[str, Any]]
    places: list[str]
    numbers: cells.Numbers


def read_known(known: Any, program: Program, wanted: Collection[str]) -> Earlier:
    """``wanted`` names the outputs that are needed. Any other column is kept as it is."""
    table = _table(known, program, wanted)
    headings = list(dict.fromkeys(key for row in table.rows for key in row))
    names = [*program.variables, *program.naming.blocks, *wanted]
    renamed = _respelt(headings, names)
    status = "error (result)" if "error (result)" in headings else "error"
    ours = {status, "feasible (result)" if "feasible (result)" in headings else "feasible"}
    ours = ours - {*names} if "feasible" in headings else set()
    x, runs, pending = [], [], []
    for given, place in zip(table.rows, table.places, strict=True):
        row = {renamed.get(key, key): cell for key, cell in given.items() if key not in ours}
        point = _design(row, program, table.numbers, place)
        error = given.get(status) if status in ours else None
        outputs = _outputs(row, wanted, table.numbers, place)
        if outputs is None:
            pending.append(point)
        else:
            x.append(point)
            runs.append(Run(outputs, error.removeprefix("'") if isinstance(error, str) else ""))
    return Earlier(np.reshape(x, (-1, program.n)), runs, np.reshape(pending, (-1, program.n)))


def _table(known: Any, program: Program, wanted: Collection[str]) -> _Table:
    if isinstance(known, str | os.PathLike):
        return _file(os.fspath(known), program, wanted)
    if isinstance(known, Front):
        known = known.history if len(known.history) else known._columns(True)
    if isinstance(known, History):
        own = known.columns()
        known = {name: own[name] for name in known.variables} | known.outputs
        known |= {key: own[key] for key in [*own][-2:]}
    elif hasattr(known, "columns") or hasattr(known, "column_names"):  # pandas, polars, Arrow
        if labels.is_pandas(known) and {*known.index.names} & {*program.variables}:
            known = known.reset_index()
        names = getattr(known, "column_names", None) or known.columns
        if len({*names}) < len(names):
            raise ValueError(f"known has columns with the same name: {labels.listed([*names])}")
        known = {name: known[name].to_numpy() for name in names}
    elif getattr(getattr(known, "dtype", None), "names", None):
        known = {name: known[name] for name in known.dtype.names}
    if isinstance(known, Mapping):
        lengths = {len(c) if hasattr(c, "__len__") else -1 for c in known.values()}
        if len(lengths) > 1 or -1 in lengths:
            raise ValueError("known must have columns of one length, with a row for each design")
        known = [dict(zip(known, row, strict=True)) for row in zip(*known.values(), strict=True)]
    known = [] if known is None else known
    if not (isinstance(known, Sequence) and all(isinstance(row, Mapping) for row in known)):
        raise TypeError(
            "known must be a history, a data frame, a dict of columns, a list of dicts or the path "
            f"of a file, not {arrays.describe(known)}"
        )
    rows = [{str(key): cell for key, cell in row.items()} for row in known]
    texts = (cell for row in rows for cell in row.values() if isinstance(cell, str))
    return _Table(rows, [f"row {i} of known" for i in range(len(rows))], cells.Numbers(texts))


def _file(path: str, program: Program, wanted: Collection[str]) -> _Table:
    with open(path, "rb") as file:
        content = file.read()
        if content.startswith(archive.CHECKPOINT_MARK):
            rows = [
                r.run.outputs
                | {n: _worded(program, n, v) for n, v in zip(names, r.x, strict=True)}
                | {"feasible (result)": None, "feasible": None, "error (result)": r.run.error}
                for names, r in read_journal(path, file.fileno())
                if not r.slopes
            ]
            return _table(rows, program, wanted)
    if content.startswith(b"PK"):
        saved = archive.read(path)
        if saved.kind != "front":
            raise ValueError(f"{path} holds no front, and so no history")
        return _table(Front._from_saved(saved), program, wanted)
    lines, first = cells.split(path, expanded(content)), program.variables[0]
    starts = [first, *(name for name, b in program.naming.blocks.items() if 0 in b.columns)]
    for top, line in enumerate(lines):
        header = [cell.removeprefix("'") for cell in line.cells]
        header[0] = header[0].lstrip("# ") if line.comment else header[0]
        if len(header) > 1 and {*starts} & {*header, *_respelt(header, starts).values()}:
            return _below(path, header, [row for row in lines[top + 1 :] if not row.comment])
    if lines:
        raise ValueError(f"{path} has no line of headings with the variable {first!r}")
    return _table([], program, wanted)


def _below(path: str, header: list[str], lines: list[cells.Row]) -> _Table:
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise ValueError(f"{path} has more than one column called {twice[0]!r}")
    # R's write.table has no heading for its row labels.
    if lines and all(
        len(r.cells) > len(header) and r.cells[0] == str(i) for i, r in enumerate(lines, 1)
    ):
        header = ["", *header]
    rows, places = [], []
    for count, (line, found, _) in enumerate(lines):
        units = not count and not any(map(cells.is_value, found)) and len(lines) > 1
        summary = count >= len(lines) - 3 and _SUMMARY.match(next(filter(None, found)))
        if units or summary or [cell.removeprefix("'") for cell in found] == header:
            continue
        if len(found) > len(header):
            raise ValueError(f"{path}:{line}: expected {len(header)} values, found {len(found)}")
        padded = zip(header, [*found, *[""] * len(header)], strict=False)
        rows.append({name: cell for name, cell in padded if name})
        places.append(f"{path}:{line}")
    return _Table(rows, places, cells.Numbers(cell for row in rows for cell in row.values()))


def _worded(program: Program, name: str, value: float) -> Any:
    words = {program.variables[i]: words for i, words in program.naming.words.items()}
    return words[name][int(value)] if name in words else value


def _respelt(headings: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Return the name that a heading stands for, where they differ in case or by a unit."""
    spellings: tuple[Callable[[str], str], ...] = (
        str.strip,
        lambda text: _UNIT.sub("", text.strip()),
    )
    exact, folded = {*names}, {name.casefold(): name for name in names}
    found: dict[str, str] = {}
    for spell in spellings:
        for heading in headings:
            text = spell(heading)
            entry = _ENTRY.fullmatch(text)
            stem, index = (entry[1], f"[{entry[2].replace(' ', '')}]") if entry else (text, "")
            name = stem if stem in exact else folded.get(stem.casefold())
            name = name + index if name else folded.get((stem + index).casefold())
            if (
                name
                and heading not in {*exact, *found}
                and name not in (*headings, *found.values())
            ):
                found[heading] = name
    return found


def _design(row: dict[str, Any], program: Program, numbers: cells.Numbers, place: str) -> Floats:
    """Take the variables out of a row."""
    names, words = program.variables, program.naming.words
    for name, block in program.naming.blocks.items():
        if name in row:
            cell = row.pop(name)
            given = np.ravel(np.array(_listed(cell) if isinstance(cell, str) else cell, object))
            if len(given) != block.columns.size:
                raise ValueError(f"{place}: {name!r} must have {block.columns.size} entries")
            row.update(zip((names[i] for i in block.columns.flat), given, strict=True))
    point = np.empty(program.n)
    for i, name in enumerate(names):
        if name not in row:
            near = get_close_matches(name, row, 1)
            hint = f"; is it {near[0]!r}?" if near else ""
            raise ValueError(f"{place} has no column for the variable {name!r}{hint}")
        cell = row.pop(name)
        if i in words:
            point[i] = _index(str(cell), words[i], f"{place}: {name!r}")
            continue
        value = numbers.read(cell, f"{place}, {name!r}") if isinstance(cell, str) else plain(cell)
        if not (isinstance(value, float | bool) and np.isfinite(value)):
            raise ValueError(f"{place}: {name!r} must be a finite number, not {cell!r}")
        point[i] = value
    if (discrete := program.discrete) is not None:  # a file may have fewer digits
        rounded = discrete.rounded(point[None])[0]
        point = np.where(np.isclose(point, rounded, rtol=1e-6, atol=0), rounded, point)
    return point + 0.0


def _index(cell: str, words: Sequence[str], label: str) -> int:
    for spell in (str, lambda text: text.removeprefix("'"), lambda text: text.strip().casefold()):
        if len(found := [i for i, word in enumerate(words) if spell(word) == spell(cell)]) == 1:
            return found[0]
    raise ValueError(f"{label} is {cell!r}, but must be one of {labels.listed(words)}")


def _listed(cell: str) -> list[str]:
    """Split an array that was written into one cell, as Python or NumPy prints it."""
    return re.findall(r"[^\s,;'\"\[\]()]+", cell.removeprefix("array"))


def _outputs(
    row: dict[str, Any], wanted: Collection[str], numbers: cells.Numbers, place: str
) -> Outputs | None:
    """Return the outputs, with their entries gathered into arrays, or None for a pending run."""
    outputs: Outputs = {}
    entries: dict[str, dict[tuple[int, ...], Any]] = {}
    for heading, cell in row.items():
        entry = None if heading in wanted else _ENTRY.fullmatch(heading)
        needed = (entry[1] if entry else heading) in wanted
        if needed and isinstance(cell, str) and cell.strip().casefold() in _PENDING:
            return None
        value = _value(cell.strip(), needed, numbers, place) if isinstance(cell, str) else cell
        value = plain(value)
        value = np.nan if isinstance(value, str) and value in ("<NA>", "NaT") else value
        if entry and isinstance(value, float):
            outputs.setdefault(entry[1], np.nan)  # which keeps its place
            entries.setdefault(entry[1], {})[tuple(map(int, entry[2].split(",")))] = value
        elif not heading.startswith("Unnamed: "):
            outputs[heading] = value
    for name, values in entries.items():
        places = sorted(values)
        shape = tuple(size + 1 for size in places[-1])
        if np.prod(shape, dtype=float) == len(places) and places == [*np.ndindex(shape)]:
            outputs[name] = np.reshape([values[index] for index in places], shape)
        elif name in wanted:
            raise ValueError(f"{place}: the columns of {name!r} must count from 0, with no gaps")
        else:
            del outputs[name]
            outputs |= {f"{name}{[*index]}": value for index, value in values.items()}
    return outputs


def _value(cell: str, needed: bool, numbers: cells.Numbers, place: str) -> Any:
    """Read a cell of text. Where a number is needed, any word stands for a failed run."""
    if cell.casefold() in ("true", "false"):
        return cell.casefold() == "true"
    if not needed:
        with suppress(ValueError):
            return numbers.read(cell, place)
        missing = not cell or (cells.is_value(cell) and not cells.is_number(cell))
        return np.nan if missing else cell.removeprefix("'")
    if cell.startswith(("[", "array(")):
        return [_value(part, True, cells.Numbers(()), place) for part in _listed(cell)]
    return numbers.read(cell, place) if re.match(r"[^A-Za-z#]*[0-9]", cell) else np.nan
