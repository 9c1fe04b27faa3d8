"""What a problem's objectives and variables are called, and which objectives are maximised."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..base import labels
from ..base.arrays import describe, framed
from ..base.records import Floats
from ..base.status import Status
from ..base.status import describe as describe_status
from .blocks import Block, Layout

# Control characters, and those that break a line or reverse its direction.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Naming(NamedTuple):
    """It travels from a problem to its results. Pickles hold it, so new fields need defaults."""

    objectives: tuple[str, ...]
    maximised: tuple[int, ...] = ()
    variables: tuple[str, ...] | None = None  # None for x1, x2, ...
    declared: bool = False  # whether the user passed ``variables``, so that tables show them
    constraints: tuple[str, ...] = ()  # the functions of the nonlinear ones, for messages
    layout: Layout = Layout()

    @property
    def blocks(self) -> Mapping[str, Block]:
        return self.layout.blocks

    @property
    def words(self) -> Mapping[int, tuple[str, ...]]:
        return self.layout.words

    @property
    def maximize(self) -> tuple[str, ...]:
        return tuple(self.objectives[j] for j in self.maximised)

    def variable_names(self, n: int) -> tuple[str, ...]:
        return self.variables or labels.numbered(n)

    def explain(self, status: int, culprit: int, violation: float) -> str:
        """Say why a start ended. ``culprit`` counts the objectives, then the constraints."""
        m, infeasible = len(self.objectives), status == Status.INFEASIBLE
        if culprit < 0:
            return describe_status(status)
        if culprit >= m:
            subject = self.constraints[culprit - m]
        else:
            subject = (
                f"{'the limit on' if infeasible else 'objective'} {self.objectives[culprit]!r}"
            )
        return describe_status(status, subject, violation if infeasible else None)

    def flip(self, fun: Floats) -> Floats:
        """Turn the user's values into minimised ones, or back. It may return ``fun`` itself."""
        if not self.maximised:
            return fun
        flipped = fun.copy()
        for j in self.maximised:
            flipped[..., j] = 0.0 - fun[..., j]  # which never gives −0
        return flipped

    def look_up(self, key: Any, fun: Floats, x: Floats) -> Any:
        """Return a copy of an objective, a variable or a block, of one point or of rows of them."""
        layout, name = self.layout, self.layout.name_of(key)
        if name is None:
            return self._linked(key, x)
        found = [fun.take(self.objectives.index(name), -1)] if name in self.objectives else []
        if name in layout.blocks:
            found.append(layout.read(x, layout.blocks[name].columns))
        elif name in (variables := self.variable_names(x.shape[-1])):
            found.append(layout.read(x, variables.index(name)))
        if name in layout.constraints and not found:
            raise KeyError(f"{name!r} is a constraint: its multipliers are multipliers[{name!r}]")
        if not found:
            own = [*self._parts(x.shape[-1])]
            near = get_close_matches(name, [*self.objectives, *own], 1)
            hint = f"did you mean {near[0]!r}?" if near else ""
            known = f"they are {labels.listed(self.objectives)} and {labels.listed(own)}"
            raise KeyError(f"no objective or variable is called {name!r}; {hint or known}")
        if len(found) > 1 and not _agree(*found):
            raise KeyError(f"{name!r} is both an objective and a variable: read it from fun or x")
        return found[0]

    def _linked(self, key: Any, x: Floats) -> Any:
        link = self.layout.link
        if link is None:
            raise TypeError(f"give the name of an objective or a variable, not {describe(key)}")
        found = link.value(key, x.reshape(-1, x.shape[-1]))
        if found is None:
            raise KeyError(f"{describe(key)} is no variable or objective of the problem's model")
        return found if x.ndim > 1 else found[0]

    def _parts(self, n: int) -> dict[str, Any]:
        """The columns of each block and of each variable that is in none, in the order of x."""
        parts: list[tuple[int, str, Any]] = []
        alone = np.ones(n, bool)
        for name, block in self.blocks.items():
            alone[block.columns] = False
            parts.append((block.columns.min(initial=n), name, block.columns))
        names = self.variable_names(n)
        parts += [(i, names[i], i) for i in np.flatnonzero(alone).tolist()]
        return {name: columns for _, name, columns in sorted(parts, key=lambda part: part[0])}

    def design(self, x: Floats) -> dict[str, Any]:
        """Return a point by name: numbers, arrays for blocks, and words."""
        return {
            name: _plain(self.layout.read(x, columns))
            for name, columns in self._parts(len(x)).items()
        }

    def flat(self, points: Any, n: int | None = None, label: str = "x") -> Any:
        """Put labelled points in the order of x, and words as their indices."""
        layout, n = self.layout, n or len(self.variables or ())
        if not (layout.blocks or layout.words or layout.link) or points is None:
            return labels.in_order(points, self.variables, n, label)
        if isinstance(points, list | tuple) and points and labels.is_labelled(points[-1]):
            return [self.flat(point, n, f"row {i} of {label}") for i, point in enumerate(points)]
        named = labels.is_labelled(points)
        if isinstance(points := framed(points), Mapping):
            points = self._by_entry(points, label)
        ordered = labels.in_order(points, self.variables, n, label)
        if not layout.words:
            return ordered
        return layout.numbers(ordered, self.variable_names(n), label, indices=not named)

    def _by_entry(self, points: Mapping[Any, Any], label: str) -> dict[Any, Any]:
        entries: dict[Any, Any] = {}
        for key, value in points.items():
            name = self.layout.name_of(key) or key
            if (block := self.blocks.get(name)) is None:
                entries[name] = np.array(value, object) if self.words else value
                continue
            values = block.read(value, f"{label}[{name!r}]")
            values = values.reshape(*values.shape[: values.ndim - block.columns.ndim], -1)
            names = [(self.variables or ())[column] for column in block.columns.flat]
            entries.update(zip(names, values.T, strict=True))
        return entries

    def to_meta(self) -> dict[str, Any]:
        """Return the entries of a saved file's metadata."""
        return {
            "names": self.objectives,
            "senses": [
                "max" if j in self.maximised else "min" for j in range(len(self.objectives))
            ],
            "variables": self.variables,
            "named_columns": self.declared,
            "constraints": self.constraints,
            **self.layout.to_meta(),
        }

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], n: int, multipliers: int = 0) -> Naming:
        """Read a saved file's metadata. Version 1 has only the objectives' names."""
        names = read_names(meta["names"], None)
        senses, variables = meta.get("senses", ["min"] * len(names)), meta.get("variables")
        if len(senses) != len(names) or not set(senses) <= {"min", "max"}:
            raise ValueError(f"its senses are {describe(senses)}")
        return cls(
            names,
            tuple(j for j, sense in enumerate(senses) if sense == "max"),
            None if variables is None else read_names(variables, n, "variables", "variables"),
            bool(meta.get("named_columns")),
            tuple(map(str, meta.get("constraints", ()))),
            Layout.from_meta(meta, n, multipliers),
        )


def _agree(objective: Any, variable: Any) -> bool:
    if np.shape(objective) != np.shape(variable) or np.asarray(variable).dtype.kind != "f":
        return False
    return np.allclose(objective, variable, rtol=1e-14, atol=0, equal_nan=True)


def _plain(value: Any) -> Any:
    """Return one number as Python's own."""
    return value.item() if isinstance(value, np.generic) else value


class NamedPoint:
    """Gives a point ``point["cost"]``. The naming is no field, so ``asdict`` does not show it."""

    __slots__ = ("_naming",)
    __iter__ = None  # or Python would try to iterate by index

    x: Floats
    fun: Floats
    _naming: Naming

    def __getitem__(self, name: Any) -> Any:
        """Return an objective, a variable or a block, by name or by its library's object."""
        naming = getattr(self, "_naming", None) or Naming(read_names(None, len(self.fun)))
        return _plain(naming.look_up(name, self.fun, self.x))

    def assign(self) -> None:
        """Write the point into the Pyomo, CVXPY or ``Opti`` model that the problem came from."""
        naming: Naming | None = getattr(self, "_naming", None)
        if naming is None or naming.layout.link is None:
            raise ValueError(
                "there is no model to assign to: the problem must come from from_pyomo, from_cvxpy "
                "or from_casadi, and results that were saved or pickled lose their model"
            )
        naming.layout.link.assign(self.x.copy())


class NamedRows:
    """The names that results with a row for each point have."""

    x: Floats
    _naming: Naming

    @property
    def names(self) -> tuple[str, ...]:
        """The objectives' names."""
        return self._naming.objectives

    @names.setter
    def names(self, names: Sequence[str]) -> None:
        self._naming = self._naming._replace(objectives=read_names(names, len(self.names)))

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names, by default x1, x2, ..."""
        return self._naming.variable_names(self.x.shape[1])

    @property
    def maximize(self) -> tuple[str, ...]:
        """The names of the objectives that are maximised."""
        return self._naming.maximize

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_naming" not in state:  # release 0.1.0 kept only the objectives' names
            self._naming = Naming(tuple(self.__dict__.pop("names")))


def read_names(
    names: Any, count: int | None, label: str = "names", things: str = "objectives"
) -> tuple[str, ...]:
    """Return distinct names. Without any, they are f1, f2, ..."""
    if names is None:
        return tuple(f"f{j + 1}" for j in range(count or 0))
    given = (names,) if isinstance(names, str) else labels.ordered(names, label)
    if not all(isinstance(name, str) for name in given):
        raise TypeError(f"{label} must be strings, not {describe(given)}")
    if count is not None and len(given) != count:
        raise ValueError(f"{label} has {len(given)} entries, but there are {count} {things}")
    if len(set(given)) < len(given):
        raise ValueError(f"{label} must be distinct, not {describe(given)}")
    return tuple(map(str, given))


def objective_index(objective: Any, names: Sequence[str]) -> int:
    """Return the index of an objective, given by name or by index."""
    if isinstance(objective, str):
        if objective in names:
            return names.index(objective)
    elif isinstance(objective, bool) or not isinstance(objective, Integral):
        raise TypeError(f"an objective is given by its name or index, not by {objective!r}")
    elif -len(names) <= int(objective) < len(names):
        return int(objective) % len(names)
    raise ValueError(f"there is no objective {objective!r}; they are {labels.listed(names)}")


def read_maximize(maximize: Any, names: Sequence[str]) -> tuple[int, ...]:
    """Return the indices of the objectives that a name or an index, or several, stand for."""
    if maximize is None:
        return ()
    several = hasattr(maximize, "__iter__") and not isinstance(maximize, str | Mapping)
    try:
        chosen = [objective_index(item, names) for item in (maximize if several else [maximize])]
    except (TypeError, ValueError) as error:
        raise type(error)(f"maximize: {error}") from None
    if len(set(chosen)) < len(chosen):  # as [0, 1, 1] does, if it was meant as a mask
        raise ValueError(f"maximize names an objective twice: {describe(maximize)}")
    return tuple(sorted(chosen))


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
