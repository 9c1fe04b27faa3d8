"""Reads the argument ``variables``, and settles what the variables are called and their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..base import arrays, labels
from ..base.labels import Labels
from ..base.records import Floats
from ..terms.base import Atom, Sum
from ..terms.formula.terms import Formula, read_text, uses_only
from .blocks import Block, Layout, by_name, read_sides
from .discrete import Choice, Integer
from .expansion import Spelling
from .naming import read_names
from .region import LinearLimits, read_bounds

_WHOLE = Integer(None, None)


class Declared(NamedTuple):
    """What the argument ``variables`` says."""

    names: tuple[str, ...] | None
    limits: list[LinearLimits]
    discrete: Mapping[int, Integer | Choice] = {}  # by place in x
    layout: Layout = Layout()
    blocks: Mapping[str, Block] = {}  # each name that was given a range, single numbers too
    spelling: Spelling | None = None  # if text needs more than the names

    @property
    def words(self) -> Mapping[int, tuple[str, ...]]:
        return self.layout.words

    def bounds(self, lower: Any, upper: Any) -> list[LinearLimits]:
        """Return its own bounds and these, whose keys may be blocks."""
        return self.limits + read_bounds(self._by_entry(lower), self._by_entry(upper))

    def _by_entry(self, side: Any) -> Any:
        if not (self.layout.blocks and self.names and isinstance(side, Mapping)):
            return side
        found = {}
        for name, value in side.items():
            if (block := self.layout.blocks.get(name)) is None:
                found[name] = value
            elif value is not None:
                values = block.read(value, f"the bound on {name!r}", rows=False).ravel().tolist()
                found.update(zip((self.names[i] for i in block.columns.flat), values, strict=True))
        return found


class Order(NamedTuple):
    """The variables' names in the order of x, or None if they have none, and what gave them."""

    names: tuple[str, ...] | None
    source: str = ""
    of_formulas: bool = False
    spelling: Spelling | None = None

    def place(self, term: Sum | str, where: str) -> Sum:
        """Return a term, or a formula's text, as a function of x in this order."""
        if isinstance(term, str):
            if self.spelling is not None:
                return self.spelling.formula(term, where)._as_sum()
            try:
                return read_text(term, self.names)._as_sum()
            except ValueError as error:
                raise ValueError(f"{where}: {str(error).removeprefix('Formula: ')}") from None
        if self.names is None:
            return term
        parts = tuple((scale, self._place_atom(atom, where)) for scale, atom in term.parts)
        return Sum(parts, term.constant)

    def _place_atom(self, atom: Atom, where: str) -> Atom:
        assert self.names is not None
        if isinstance(atom, Formula) and atom.variables is None:
            # Where data or the user call some variables x1, x2, ..., those words mean them.
            by_name = not self.of_formulas and uses_only(atom.text, self.names)
            moved = by_name and self.names != labels.numbered(len(self.names))
            return read_text(atom.text, self.names) if moved else atom
        return atom._placed(self.names, f"{type(atom).__name__} in {where}", self.source)


def read_variables(variables: Any) -> Declared:
    """Read a list of names, or a dict from each name to its range."""
    if variables is None:
        return Declared(None, [])
    if isinstance(variables, Declared):
        return variables
    if getattr(variables, "ndim", 1) != 1:
        raise TypeError("variables must be a list of names, or a dict from name to (lower, upper)")
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    given = labels.ordered(variables, "variables")
    if hasattr(variables, "inferred_type"):  # a pandas index, whose labels may be anything
        given = tuple(map(str, labels.read_axis(variables)))
    words = [str(name) if isinstance(name, Integral) else name for name in given]
    names = read_names(words, None, "variables")
    if not names:
        raise ValueError("variables must have at least one name")
    if not isinstance(variables, Mapping):
        return Declared(names, [])
    blocks: list[Block] = []
    lower: list[float] = []
    upper: list[float] = []
    kinds: dict[int, Integer | Choice] = {}
    for name, value in zip(names, variables.values(), strict=True):
        low, high, index, own = _read_range(value, f"variables[{name!r}]")
        first = len(lower)
        blocks.append(Block(name, np.arange(first, first + low.size).reshape(low.shape), index))
        kinds.update(enumerate(own, first))
        lower += low.ravel().tolist()
        upper += high.ravel().tolist()
    return declare(blocks, np.array(lower), np.array(upper), kinds)


def declare(
    blocks: Iterable[Block],
    lower: Floats,
    upper: Floats,
    discrete: Mapping[int, Integer | Choice] | None = None,
) -> Declared:
    """Describe variables that lie anywhere in x. ``discrete`` has their kinds by column."""
    named, kinds = by_name(blocks), dict(sorted((discrete or {}).items()))
    entries = list(labels.numbered(len(lower)))
    for block in reversed(named.values()):  # a column that is there twice keeps its first name
        for column, name in zip(block.columns.flat[::-1], block.entry_names()[::-1], strict=True):
            entries[column] = name
    if len(set(entries)) < len(entries):
        twice = [name for name, count in Counter(entries).items() if count > 1]
        raise ValueError(f"variables must be distinct, and several are {labels.listed(twice)}")
    layout = Layout(
        {name: block for name, block in named.items() if block.columns.ndim},
        {i: kind.words for i, kind in kinds.items() if isinstance(kind, Choice) and kind.words},
    )
    names, limits = tuple(entries), read_bounds(lower, upper, "the variables' ")
    spelling = Spelling(names, layout) if layout.blocks or layout.words else None
    return Declared(names, limits, kinds, layout, named, spelling)


def _read_range(
    value: Any, label: str
) -> tuple[Floats, Floats, tuple[str, ...] | None, Sequence[Integer | Choice]]:
    """Return the bounds in the variable's shape, its labels, and each entry's kind if discrete."""
    if isinstance(value, Integer) and "_block" in vars(value):
        lower, upper, index = vars(value)["_block"]
        return lower, upper, index, [_WHOLE] * lower.size
    if isinstance(value, Integer | Choice):
        return *_numbers(*_ends(value)), None, [value]
    if value is None:
        return *_numbers(None, None), None, ()
    several = isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1
    if several and len(value) and all(isinstance(item, Integer | Choice) for item in value):
        lower, upper = zip(*map(_ends, value), strict=True)
        return *read_sides(lower, upper, label), list(value)
    if not several or len(value) != 2:
        raise TypeError(
            f"{label} must be a pair (lower, upper), an Integer or a Choice, not "
            f"{arrays.describe(value)}"
        )
    lower, upper = value
    if all(side is None or (type(side) in (int, float) and abs(side) < 1e300) for side in value):
        return *_numbers(lower, upper), None, ()
    return *read_sides(lower, upper, label), ()


def _ends(kind: Integer | Choice) -> tuple[Any, Any]:
    if isinstance(kind, Choice):
        return kind.numbers[0], kind.numbers[-1]
    if "_block" in vars(kind):
        raise TypeError(f"a list of variables cannot hold the block {kind!r}")
    return kind.lower, kind.upper


def _numbers(lower: float | None, upper: float | None) -> tuple[Floats, Floats]:
    low, high = -np.inf if lower is None else lower, np.inf if upper is None else upper
    return np.array(low, float), np.array(high, float)


def find_order(
    declared: Declared, terms: Mapping[str, Sum | str], limits: Sequence[LinearLimits]
) -> Order:
    """Settle the variables. ``terms`` has each term under the words that messages call it by.

    The argument ``variables`` decides, or else the first labelled data. A formula or a dict of
    bounds may know only some of the variables, so without either they are all that those name.
    """
    if declared.names is not None:
        return Order(declared.names, "variables", spelling=declared.spelling)
    sources = list(_sources(terms, limits))
    whole = [source for source in sources if source.kind == "data"]
    names = labels.leading((source.title, source.labels) for source in whole)
    if isinstance(names, tuple):
        title = next(source.title for source in whole if isinstance(source.labels, tuple))
    else:
        partial = [source for source in sources if source.kind == "formula"] or [
            source for source in sources if source.kind == "dict"
        ]
        if not partial:
            return Order(None)
        names = tuple(dict.fromkeys(str(name) for source in partial for name in source.labels))
        title = partial[0].title
    # A formula that lists them all has said in which order.
    known = set(names)
    for source in sources:
        if isinstance(source.labels, tuple) and set(source.labels) == known:
            if source.kind == "formula":
                return Order(source.labels, source.title, True)
            break
    return Order(names, title, all(source.kind == "formula" for source in sources))


class _Source(NamedTuple):
    title: str
    labels: Labels
    kind: str  # "data", "formula" or "dict"


def _sources(terms: Mapping[str, Sum | str], limits: Sequence[LinearLimits]) -> Iterator[_Source]:
    for where, term in terms.items():
        for _, atom in () if isinstance(term, str) else term.parts:
            title = f"{type(atom).__name__} in {where}"
            if isinstance(atom, Formula) and atom.variables is not None:
                yield _Source(title, atom.variables, "formula")
            elif atom._labels is not None:
                yield _Source(title, atom._labels, "data")
    for item in limits:
        if item.labels is not None and not item.is_numbered():
            yield _Source(item.label, item.labels, "dict" if item.partial else "data")
