"""Turns text over arrays, such as ``u[1:] - u[:-1]``, into one text over numbers for each entry."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import labels
from ..base.arrays import describe
from ..terms.formula.parser import CONSTANTS, NAME
from ..terms.formula.terms import Formula
from .blocks import Layout

Texts = NDArray[Any]

# A reduction inside an array repeats its text for each entry, which is refused past this length.
MAX_CHARACTERS = 200_000_000

_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    rf"|(?P<call>{NAME})\s*\(|(?P<name>{NAME})(?:\[(?P<index>[^\]]*)\])?|(?P<mark>[(),])"
)
_REDUCTIONS = ("sum", "mean", "max", "min", "hypot")
_WHOLE = r"\s*(?:[-+]?[0-9]{1,18}\s*)?"
_INDEX = re.compile(rf"{_WHOLE}(?::{_WHOLE}){{0,2}}")


def expand(
    text: str, arrays: Mapping[str, Texts], places: Mapping[str, Mapping[str, int]] | None = None
) -> Texts:
    """Return the text with each name replaced by its entries' texts, as an array of objects.

    Names take NumPy's indices and slices, and broadcast. ``sum``, ``mean``, ``max``, ``min`` and
    ``hypot`` of one argument reduce all of it. ``places`` has the place in C order of each label of
    the arrays that have labels. Anything else stays as it is, mistakes too.
    """
    parts: list[Any] = []
    opened: list[tuple[str, int]] = []  # each open bracket's reduction, if any, and first part
    done = 0
    for token in _TOKEN.finditer(text):
        call, name, mark = token["call"], token["name"], token["mark"]
        parts.append(text[done : token.start()])
        done = token.end()
        part: Any = token[0]
        if name in arrays:
            part = _entries(name, token["index"], arrays[name], (places or {}).get(name))
        elif call or mark == "(":
            opened.append((call if call in _REDUCTIONS else "", len(parts)))
        elif mark == "," and opened:
            opened[-1] = "", 0
        elif mark == ")" and opened:
            reduction, first = opened.pop()
            if reduction:
                part = _reduced(reduction, _joined(parts[first + 1 :], text))
                del parts[first:]
        parts.append(part)
    return _joined([*parts, text[done:]], text)


def _entries(name: str, index: str | None, array: Texts, places: Mapping[str, int] | None) -> Any:
    if index is None:
        return array if array.ndim else array.item()
    written = describe(f"{name}[{index}]")
    if not array.ndim:
        raise ValueError(f"{written} has an index, but {name!r} is one number")
    words = [word.strip() for word in index.split(",")]
    if places:
        for label in (index, ",".join(word.strip("'\"") for word in words)):
            if label in places:
                return array.flat[places[label]]
        if not all(":" in word for word in words):  # a number might be a place or a label
            raise ValueError(
                f"{written} is not an entry: the labels are {labels.listed([*places])}"
            )
    if not all(word and _INDEX.fullmatch(word) for word in words):
        raise ValueError(f"{written} must have whole numbers or slices as its index")
    numbers = ([int(end) if end.strip() else None for end in word.split(":")] for word in words)
    key: Any = tuple(ends[0] if len(ends) == 1 else slice(*ends) for ends in numbers)
    try:
        found = array[key]
    except (IndexError, ValueError) as error:
        raise ValueError(f"{written} does not fit the shape {array.shape}: {error}") from None
    if isinstance(found, np.ndarray) and not found.size:
        raise ValueError(f"{written} has no entries, as {name!r} has shape {array.shape}")
    return found


def _reduced(reduction: str, argument: Texts) -> str:
    entries = argument.ravel().tolist()
    if reduction in ("sum", "mean"):
        total = "((" + ") + (".join(entries) + "))"
        return total if reduction == "sum" else f"({total} / {len(entries)})"
    if not argument.ndim or len(entries) > 1:
        return f"{reduction}({', '.join(entries)})"
    return f"{'abs' * (reduction == 'hypot')}({entries[0]})"


def _joined(parts: list[Any], text: str) -> Texts:
    arrays = [part for part in parts if not isinstance(part, str)]
    if not arrays:
        return np.array("".join(parts), object)
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(dict.fromkeys(str(array.shape) for array in arrays))
        raise ValueError(f"{describe(text)} combines arrays of shapes {shapes}") from None
    escaped = (part.replace("%", "%%") if isinstance(part, str) else "%s" for part in parts)
    template, count = "".join(escaped), arrays[0].size
    if len(template) * count > MAX_CHARACTERS:
        raise ValueError(
            f"{describe(text)} repeats {len(template):,} characters for each of {count:,} entries: "
            "give the part that they share a variable of its own"
        )
    rows = zip(*(array.ravel().tolist() for array in arrays), strict=True)
    return np.array([template % row for row in rows], object).reshape(arrays[0].shape)


class Spelling:
    """Rewrites text over a problem's blocks and named numbers as text over x1, x2, ..."""

    def __init__(self, names: Sequence[str], layout: Layout) -> None:
        self._names, self._layout = names, layout
        self._arrays: dict[str, Texts] = {}
        self._places: dict[str, Mapping[str, int]] = {}

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self._names)}

    def expand(self, text: str, where: str) -> Texts:
        """Return a text for each entry. ``where`` is what messages call the text."""
        words = dict.fromkeys(token["name"] for token in _TOKEN.finditer(text) if token["name"])
        unknown = [word for word in words if not self._knows(word) and word not in CONSTANTS]
        numbered = words.keys().isdisjoint(self._arrays)  # x1, x2, ... serve for any problem
        try:
            for word in unknown:
                if not (numbered and labels.NUMBERED.fullmatch(word)):
                    near = get_close_matches(word, [*self._layout.blocks, *self._names[:1000]], 1)
                    hint = f"did you mean {near[0]!r}?" if near else "it is not among the variables"
                    raise ValueError(f"unknown name {describe(word)}; {hint}")
            for word in self._worded.intersection(words):
                raise ValueError(f"{word!r} is a Choice of words, and a formula needs numbers")
            return expand(text, self._arrays, self._places)
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None

    def formula(self, text: str, where: str) -> Formula:
        """Read a text that is one number."""
        texts = self.expand(text, where)
        if texts.size > 1:
            raise ValueError(
                f"{where}: {describe(text)} has shape {texts.shape}, but must be one number: "
                "take an entry, or its sum(...)"
            )
        try:
            formula = BlockFormula(texts.item())
        except ValueError as error:
            raise ValueError(f"{where}: {describe(text)}: {error}") from None
        formula._set(written=text)
        return formula

    @cached_property
    def _worded(self) -> set[str]:
        columns = self._layout.words.keys()
        blocks = self._layout.blocks.values() if columns else ()
        whole = (block.name for block in blocks if columns >= set(block.columns.flat))
        return {*whole, *(self._names[column] for column in columns)}

    def _knows(self, word: str) -> bool:
        if word not in self._arrays:
            block = self._layout.blocks.get(word)
            if block is None and word not in self._columns:
                return False
            columns = np.asarray(self._columns[word]) if block is None else block.columns
            texts = [f"x{column + 1}" for column in columns.ravel().tolist()]
            self._arrays[word] = np.array(texts, object).reshape(columns.shape)
            self._places[word] = {} if block is None else block.places
        return True


class BlockFormula(Formula):
    """A formula over x1, x2, ... that shows itself as it was written. Pickles hold it."""

    written: str

    def __repr__(self) -> str:
        return f"Formula({describe(self.written)})"
