"""Named parts of x and of the multipliers, and their ties to the library that a model came from."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..base import labels
from ..base.arrays import describe, framed, real_array
from ..base.labels import Indices
from ..base.records import Floats


@dataclass(frozen=True, eq=False)
class Block:
    """The part ``vector[..., columns]`` of a vector. Pickles hold it.

    ``columns`` has the block's own shape. ``index`` may have a label for each entry, in C order.
    """

    name: str
    columns: Indices
    index: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", np.asarray(self.columns, np.intp))
        if self.index is not None and len(self.index) != self.columns.size:
            raise ValueError(
                f"{self.name!r} has {self.columns.size} entries and {len(self.index)} labels"
            )

    @cached_property
    def places(self) -> dict[str, int]:
        """Where each label is, in C order."""
        return {label: place for place, label in enumerate(self.index or ())}

    def entry_names(self) -> list[str]:
        """Return a name for each entry in C order, such as ``u[3,1]``."""
        if not self.columns.ndim:
            return [self.name]
        counts = (map(str, range(size)) for size in self.columns.shape)
        return [f"{self.name}[{i}]" for i in self.index or map(",".join, product(*counts))]

    def read(self, value: Any, label: str, *, rows: bool = True) -> Any:
        """Return a user's values in the block's shape, after any axis for ``rows`` of points."""
        shape = self.columns.shape
        if self.index is not None and labels.is_labelled(value):
            value = labels.by_entry(value, self.index, shape, label)
        given = np.asarray(value, object) if _has_words(value) else real_array(value, label)
        if not given.ndim:
            return np.broadcast_to(given, shape)
        if given.shape == shape or (rows and given.shape[1:] == shape):
            return given
        if given.squeeze().shape == self.columns.squeeze().shape:  # as a column and a vector are
            return given.reshape(shape)
        raise ValueError(f"{label} must have shape {shape}, but has shape {given.shape}")

    def to_meta(self) -> dict[str, Any]:
        flat = self.columns.ravel()
        run = flat.size and bool((np.diff(flat) == 1).all())
        place = {"first": int(flat[0])} if run else {"columns": flat.tolist()}
        return {"name": self.name, "shape": self.columns.shape, **place, "index": self.index}

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], width: int) -> Block:
        """Read a block of a vector that has ``width`` entries."""
        shape, index = tuple(meta["shape"]), meta["index"]
        if "columns" in meta:
            flat = np.array(meta["columns"], np.intp)
        else:
            flat = meta["first"] + np.arange(min(math.prod(shape), width + 1))
        if flat.size and not 0 <= flat.min() <= flat.max() < width:
            raise ValueError(f"its block {meta['name']!r} lies outside its {width} columns")
        return cls(str(meta["name"]), flat.reshape(shape), index and tuple(map(str, index)))


class Link:
    """Ties a problem to the objects of a modelling library. It is never pickled or saved."""

    def __init__(self, pairs: Iterable[tuple[Any, str]] = ()) -> None:
        # These libraries give == another meaning. Holding each object keeps its id its own.
        self._pairs = {id(thing): (thing, name) for thing, name in pairs}

    def name_of(self, key: Any) -> str | None:
        """Return the name of the variable, objective or constraint that is this very object."""
        return self._pairs.get(id(key), (None, None))[1]

    def entry_of(self, key: Any) -> tuple[str, str] | None:
        """Return the name of the constraint that this object is one entry of, and its label."""
        return None

    def value(self, key: Any, x: Floats) -> Floats | None:
        """Return another of the library's objects at the rows of x, or None if it is not one."""
        return None

    def assign(self, x: Floats) -> None:
        """Write a point into the model."""
        raise ValueError("the model that this problem came from holds no values to assign")


@dataclass(frozen=True, eq=False)
class Layout:
    """What a problem has beyond a name for each variable. Pickles hold it, without its link.

    Attributes:
        blocks: The variables that are arrays, by name.
        words: The words of each ``Choice`` of them, by its column. x holds a word's index.
        constraints: The multipliers of each constraint that has a name.
    """

    blocks: Mapping[str, Block] = field(default_factory=dict)
    words: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    constraints: Mapping[str, Block] = field(default_factory=dict)
    link: Link | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.blocks, self.words, self.constraints)

    def __deepcopy__(self, memo: Any) -> Layout:
        return self

    def name_of(self, key: Any) -> str | None:
        """Return the name that a key is or stands for."""
        if isinstance(key, str):
            return key
        return None if self.link is None else self.link.name_of(key)

    def read(self, x: Floats, columns: Any) -> Any:
        """Return a copy of ``x[..., columns]``, with words in place of their indices."""
        values = np.take(x, columns, axis=-1)
        if not self.words or self.words.keys().isdisjoint(np.ravel(columns).tolist()):
            return values
        found = np.array(values, object).reshape(*x.shape[:-1], np.size(columns))
        for place, column in enumerate(np.ravel(columns).tolist()):
            if column in self.words:
                found[..., place] = _worded(x[..., column], self.words[column])
        return found.reshape(np.shape(values))[()]

    def numbers(self, points: Any, names: Sequence[str], label: str, *, indices: bool) -> Any:
        """Return points with each word as its index, which ``indices`` lets stand in for it."""
        given = np.array(points, object)
        if given.shape[-1:] != (len(names),):
            return points  # the caller says what shape it needs
        for column, words in self.words.items():
            places = {word: place for place, word in enumerate(words)}
            if len(loose := {_loosely(word): places[word] for word in words}) == len(words):
                places = loose | places
            for row in given.reshape(-1, len(names)):
                if isinstance(row[column], str) or not indices:
                    word = str(row[column])
                    place = next((places[w] for w in _readings(word) if w in places), None)
                    if place is None:
                        raise ValueError(
                            f"{label} has {describe(row[column])} for {names[column]!r}, which is "
                            f"one of {labels.listed(words)}"
                        )
                    row[column] = place
        return real_array(given.tolist(), label)

    def constraint_at(self, place: int) -> str | None:
        """Return the name, such as ``demand[3]``, of the constraint with this multiplier."""
        for block in self.constraints.values():
            for entry in np.flatnonzero(block.columns == place):
                return block.entry_names()[entry]
        return None

    def named(self, multipliers: Floats) -> Floats:
        """Return multipliers that can also be read by the constraints' names, if they have any."""
        if not self.constraints or not multipliers.shape[-1]:
            return multipliers
        view = multipliers.view(Multipliers)
        view._layout = self
        return view

    def to_meta(self) -> dict[str, Any]:
        return {
            "blocks": [block.to_meta() for block in self.blocks.values()],
            "words": [{"column": column, "words": words} for column, words in self.words.items()],
            "named_constraints": [block.to_meta() for block in self.constraints.values()],
        }

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], n: int, multipliers: int) -> Layout:
        """Read a saved file's metadata. Versions 1 and 2 have none of it."""
        words = {int(e["column"]): tuple(map(str, e["words"])) for e in meta.get("words", ())}
        if not all(0 <= column < n for column in words):
            raise ValueError(f"it has words for a variable that is not among its {n}")
        named = meta.get("named_constraints", ()) if multipliers else ()
        return cls(
            by_name(Block.from_meta(entry, n) for entry in meta.get("blocks", ())),
            words,
            by_name(Block.from_meta(entry, multipliers) for entry in named),
        )


def by_name(blocks: Iterable[Block]) -> dict[str, Block]:
    found: dict[str, Block] = {}
    for block in blocks:
        if found.setdefault(block.name, block) is not block:
            raise ValueError(f"names must be distinct, and {block.name!r} is there twice")
    return found


def _has_words(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_words, value))
    return isinstance(value, str) or getattr(getattr(value, "dtype", None), "kind", "f") in "OUT"


def _loosely(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().casefold()


def _readings(word: str) -> tuple[str, ...]:
    """Return a word as it is, without the apostrophe that a CSV file gave it, and in any case."""
    return word, word.removeprefix("'"), _loosely(word.removeprefix("'"))


def _worded(indices: Floats, words: tuple[str, ...]) -> Any:
    """Return the words with these indices, and None for a start that has no point."""
    known = (indices > -0.5) & (indices < len(words) - 0.5)
    places = np.where(known, np.rint(indices), len(words)).astype(np.intp)
    return np.array([*words, None], object)[places]


class Multipliers(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of multipliers that also takes a constraint's name, or its library's object."""

    _layout = Layout()

    def __getitem__(self, key: Any) -> Any:
        plain, known = np.asarray(self), self._layout.constraints
        name, link = self._layout.name_of(key), self._layout.link
        if name is None and link is not None and (entry := link.entry_of(key)):
            block = known.get(entry[0])
            if block is None or entry[1] not in block.places:
                raise KeyError(f"{entry[0]}[{entry[1]}] is not one of the active constraints")
            return np.take(plain, block.columns.flat[block.places[entry[1]]], axis=-1)
        if name is None:
            return plain[key]
        if name not in known:
            raise KeyError(
                f"no constraint is called {describe(name)}; they are {labels.listed([*known])}"
            )
        return np.take(plain, known[name].columns, axis=-1)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # what is worked out from them has no names

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Layout.named, (self._layout, np.array(self))

    def __deepcopy__(self, memo: Any) -> Any:
        return self._layout.named(np.array(self))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def read_sides(lower: Any, upper: Any, label: str) -> tuple[Floats, Floats, tuple[str, ...] | None]:
    """Return a block's bounds in its shape, with None as no bound, and any labels of theirs."""
    sides = {"lower": framed(lower), "upper": framed(upper)}
    ranks = {getattr(side, "ndim", 1) for side in sides.values() if labels.is_labelled(side)}
    if len(ranks) > 1:
        raise ValueError(f"{label} has a labelled vector and a labelled matrix as its bounds")
    things = ("first", "second")[: max(ranks, default=0)]
    sides, orders = labels.align(sides, dict.fromkeys(sides, things), label)
    low, high = _side(sides["lower"], -np.inf, label), _side(sides["upper"], np.inf, label)
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(f"{label} has bounds of shapes {low.shape} and {high.shape}") from None
    if not low.size:
        raise ValueError(f"{label} has no entries: its bounds have shape {low.shape}")
    axes = [
        orders.get(thing) or range(size) for thing, size in zip(things, low.shape, strict=False)
    ]
    if tuple(map(len, axes)) != low.shape or not any(isinstance(axis, tuple) for axis in axes):
        return low, high, None
    return low, high, tuple(",".join(map(str, entry)) for entry in product(*axes))


def _side(side: Any, absent: float, label: str) -> Floats:
    given = side
    if side is None or isinstance(side, list | tuple) or getattr(side, "dtype", 0) == np.object_:
        given = np.array(side, object)
        given = np.where(np.equal(given, np.array(None)), absent, given).tolist()
    array = real_array(given, label)
    if np.isnan(array).any():
        raise ValueError(f"{label} has a bound that is NaN; write None for no bound")
    return array
