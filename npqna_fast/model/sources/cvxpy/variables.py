"""Where a model's variables lie in x, and what their attributes allow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ....base import arrays
from ....base.labels import Indices
from ....base.records import Floats
from ...blocks import Block
from ...discrete import Choice, Integer

_WHOLE = Integer(None, None)


class Place(NamedTuple):
    """A variable's value is ``x[real] + 1j * signs * x[imag]``. Entries may share a column."""

    real: Indices
    imag: Indices | None = None
    signs: Floats | None = None

    def read(self, x: Floats) -> Any:
        real = x[self.real]
        return np.asarray(real if self.signs is None else real + 1j * self.signs * x[self.imag])


def kind_of(thing: Any) -> str:
    """Return a class's name in the form that all releases share."""
    return type(thing).__name__.lower().removesuffix("approx")


def variables_in(roots: Iterable[Any]) -> list[Any]:
    """Return them in the order in which they were made, without those that an atom optimises."""
    found, seen, stack = {}, set(), [*roots]
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            if isinstance(node, cp.Variable):
                found[node.id] = node
            stack += node.dont_opt_vars if kind_of(node) == "partialproblem" else node.args
    return [found[key] for key in sorted(found)]


def value_of(leaf: Any) -> Any:
    """Return a leaf's value, without the warning that a sparse one gives."""
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse


class Unknowns:
    """Attributes:
    places: By each variable's id.
    names: Likewise, for those that are real.
    """

    def __init__(self, variables: list[Any], taken: Iterable[str]) -> None:
        self.variables, self.n, self._counts = variables, 0, dict.fromkeys(taken, 1)
        self.blocks: list[Block] = []
        self.names: dict[int, str] = {}
        self._zeros: list[int] = []
        self.places = {variable.id: self._place(variable) for variable in variables}
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.start = np.full(self.n, np.nan)
        self.discrete: dict[int, Integer | Choice] = {}
        self.tighten(np.array(self._zeros, np.intp), 0.0, 0.0)
        for variable in variables:
            self._read_attributes(variable)

    def tighten(self, columns: Any, lower: Any, upper: Any) -> None:
        np.maximum.at(self.lower, columns, lower)
        np.minimum.at(self.upper, columns, upper)

    def _place(self, variable: Any) -> Place:
        name, shape, has = variable.name() or "x", variable.shape, variable.attributes.get
        self._counts[name] = count = self._counts.get(name, 0) + 1
        name += f"#{count}" * (count > 1)
        entries, free = np.arange(variable.size).reshape(shape), np.ones(shape, bool)
        if has("diag"):
            free = np.eye(shape[0], dtype=bool)
        elif getattr(variable, "sparse_idx", None) is not None:
            free = ~free
            free[tuple(variable.sparse_idx)] = True
        if any(map(has, ("symmetric", "PSD", "NSD", "hermitian"))):
            entries = np.minimum(entries, entries.T)
        if not variable.is_complex():
            self.names[variable.id] = name
            return Place(self._block(name, entries, free))
        real = self._block(f"{name}.real", entries, free & (not has("imag")))
        if not (any(map(has, ("hermitian", "PSD", "NSD")))):
            return Place(real, self._block(f"{name}.imag", entries, free), np.ones(shape))
        # The imaginary part is skew, so its block has only what lies above the diagonal.
        above, imag, signs = np.triu_indices(shape[0], 1), np.zeros(shape, np.intp), np.zeros(shape)
        if len(above[0]):
            imag[above], signs[above] = self._block(f"{name}.imag", entries[above], True), 1
        return Place(real, imag + imag.T, signs - signs.T)

    def _block(self, name: str, entries: Any, free: Any) -> Indices:
        """Give each distinct entry a column. Those that are not free share one, held at 0."""
        keys, places = np.unique(np.where(free, entries, np.inf).ravel(), return_inverse=True)
        self.blocks.append(Block(name, (self.n + places).reshape(entries.shape)))
        self.n += len(keys)
        self._zeros += [self.n - 1] * bool(keys[-1] == np.inf)
        return self.blocks[-1].columns

    def _read_attributes(self, variable: Any) -> None:
        real, imag, signs = self.places[variable.id]
        if (value := value_of(variable)) is not None:
            value = value.toarray() if arrays.is_sparse(value) else np.asarray(value)
            self.start[real] = value.real
            if imag is not None and signs is not None:
                self.start[imag[signs > 0]] = value.imag[signs > 0]
            self.start[np.isinf(self.start)] = np.nan
        has = variable.attributes.get
        low, high = (_side(side, real.shape) for side in variable.bounds or (None, None))
        self.tighten(real, -np.inf if low is None else low, np.inf if high is None else high)
        if has("nonneg") or has("pos"):
            self.tighten(real, 0.0, np.inf)
        if has("nonpos") or has("neg"):
            self.tighten(real, -np.inf, 0.0)
        for attribute in filter(has, ("boolean", "integer")):
            columns = np.concatenate([*_marked(real, has(attribute))])
            self.discrete.update(dict.fromkeys(columns.tolist(), _WHOLE))
            if attribute == "boolean":
                self.tighten(columns, 0.0, 1.0)


def _side(side: Any, shape: tuple[int, ...]) -> Floats | None:
    side = side.value if isinstance(side, cp.Expression) else side
    if side is None:
        return None
    return np.broadcast_to(side.toarray() if arrays.is_sparse(side) else side, shape).astype(float)


def _marked(columns: Indices, marks: Any) -> Iterator[Indices]:
    """Releases up to 1.5 list each entry's indices. Later ones list the indices along each axis."""
    if marks is True:
        yield columns.ravel()
    elif isinstance(cp.Variable(1, boolean=True).boolean_idx, list):
        yield from (np.ravel(np.atleast_1d(columns)[tuple(entry)]) for entry in marks)
    else:
        yield np.ravel(np.atleast_1d(columns)[tuple(np.asarray(axis) for axis in marks)])
