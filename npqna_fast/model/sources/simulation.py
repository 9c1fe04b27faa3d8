"""A simulation: one function from named inputs to named outputs, and formulas in both.

The outputs' shapes, and with them the number of constraints, are known only after a run. So the
``Problem`` holds only the objectives and the constraints on the variables, and ``Formulas`` makes
the whole program from the first run that succeeds.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ...base import arrays, labels
from ...base.records import Floats, Region
from ...terms.base import Sum
from ...terms.formula.parser import CONSTANTS, NAME, TOKEN
from ...terms.formula.terms import Formula
from ...terms.user.callables import VectorizedFunction
from ...terms.user.terms import VectorFunction
from ..blocks import Block
from ..constraint_table import Arrangement, Entry
from ..constraints import RELATION
from ..discrete import Integer
from ..expansion import expand
from ..naming import Naming, read_names
from ..program import Program
from ..region import inner_point
from ..variables import declare, read_variables

# Numbers, arrays of numbers and text, by name.
Outputs = dict[str, Any]
# Makes the program of a ``Problem`` with these arguments.
Builder = Callable[..., Program]

# The relative step of the differences by which the chain rule passes through the formulas.
_STEP = 1e-6
# An output below the first size, with no more bits than the second, is what rounding left of 0.
_RESIDUE, _RESIDUE_BITS = 1e-12, 6
# Designs that are tried, outside a front, for a run that shows the outputs' shapes.
_TRIES = 20
_INDEX = re.compile(r"\[[^\]]*\]")
_LARGEST = re.compile(r"\s*max\(((?:[^(),]|\([^()]*\))*)\)\s*((?:<=|≤)[^<>=≤≥]*)")


class Run(NamedTuple):
    """What one call gave, or why it gave nothing."""

    outputs: Outputs
    error: str = ""


class MissingOutput(ValueError):
    """A formula names something that a run did not return."""


class Simulation:
    """The arguments of ``Problem.from_simulation``, checked.

    Attributes:
        rules: The constraints that need no run; ``on_outputs`` has the others.
        domain: A program with those constraints, and no objective that matters.
    """

    def __init__(
        self,
        run: Any,
        variables: Any,
        objectives: Any,
        constraints: Any,
        maximize: Any,
        jac: Any,
        on_error: str,
        build: Builder,
    ) -> None:
        for label, function in (("run", run), ("jac", jac)):
            if not (function is None or callable(function)):
                raise TypeError(f"{label} must be a function, not {arrays.describe(function)}")
        if not isinstance(on_error, str) or on_error not in ("raise", "skip"):
            raise ValueError(f"on_error must be 'raise' or 'skip', not {arrays.describe(on_error)}")
        if not isinstance(variables, Mapping):
            raise TypeError("variables must be a dict from each name to its range")
        self.run, self.jac, self.skips, self._build = run, jac, on_error == "skip", build
        self.declared = declared = read_variables(variables)
        named = isinstance(objectives, Mapping)
        texts = _texts(list(objectives.values()) if named else objectives, "objectives")
        names = read_names(list(objectives) if named else texts, None, "objectives")
        self.objectives, self.maximize = dict(zip(names, texts, strict=True)), maximize
        if isinstance(constraints, Mapping):
            self.constraints: Any = {
                name: _by_entry(item) if isinstance(item, str) else _constraints(item, name)
                for name, item in constraints.items()
            }
            written = [text for item in self.constraints.values() for text in _texts(item, "")]
        else:
            self.constraints = written = _constraints(constraints)
        # An objective with no operator may be an output's whole name, such as "mass (kg)".
        for text in (*written, *filter(re.compile(r"[*^]").search, texts)):
            _check_syntax(text)
        for text in written:
            if not (found := RELATION.findall(text)) or not {*found} <= {
                "<=",
                ">=",
                "==",
                "≤",
                "≥",
            }:
                raise ValueError(f"the constraint {arrays.describe(text)} needs <=, >= or ==")
        self._written = written
        self.rules = [text for text in written if self._outputs_in(text) <= {"pi"}]
        self.on_outputs = tuple(text for text in written if text not in self.rules)
        self.domain = build(0.0, variables=declared, constraints=self.rules)
        self._whole = [
            name
            for name, block in declared.blocks.items()
            if all(isinstance(declared.discrete.get(int(i)), Integer) for i in block.columns.flat)
        ]
        self.__name__ = getattr(run, "__name__", "run")

    @property
    def identity(self) -> list[Any]:
        """All that decides what a run gives, and what it is worth."""
        domain = self.domain
        space = [domain.variables, domain.region, *(domain.discrete or ()), domain.naming.words]
        return [self.run, self.jac, self.objectives, self.constraints, *space]

    @property
    def names(self) -> list[str]:
        """What may be the name of an output that the formulas use."""
        texts = [*self.objectives.values(), *self._written]
        return sorted({*self.objectives.values()}.union(*map(self._outputs_in, texts)))

    def design(self, x: Floats) -> dict[str, Any]:
        """Return a point as ``run`` takes it."""
        design = self.domain.naming.design(x)
        for name in self._whole:
            value = np.rint(design[name]).astype(np.int64)
            design[name] = value if value.ndim else int(value)
        return design

    def call(self, x: Floats, slopes: bool = False) -> Run:
        """Call ``run`` or ``jac``. With ``on_error="skip"`` an exception is a failed run."""
        label, function = ("jac", self.jac) if slopes else ("run", self.run)
        if function is None:
            raise ValueError("the problem has no function to run: use propose, or give it one")
        try:
            result = function(self.design(x))
        except (Exception, SystemExit) as error:
            if not self.skips:
                raise
            return Run({}, describe_error(error))
        if isinstance(result, Mapping) or (labels.is_pandas(result) and result.ndim == 1):
            return Run({str(name): plain(value) for name, value in result.items()})
        if isinstance(result, float | np.floating) and np.isnan(result):
            return Run({}, f"{label} returned NaN")
        if result is None and self.skips:
            return Run({}, f"{label} returned None")
        raise TypeError(f"{label} must return a dict of outputs, not {arrays.describe(result)}")

    def needed(self, outputs: Outputs) -> dict[str, Floats]:
        """Return the outputs that the formulas use."""
        names: list[str] = []
        for text in (*self.objectives.values(), *self._written):
            whole = text in outputs and text not in self.declared.blocks
            names += [text] if whole else sorted(self._outputs_in(text))
        found = {}
        for name in dict.fromkeys(names):
            if name in outputs:
                if isinstance(value := outputs[name], str):
                    raise TypeError(f"the output {name!r} must be numbers, not {value!r}")
                found[name] = np.asarray(value, float)
            elif name not in CONSTANTS:
                near = get_close_matches(name, [*outputs, *self.declared.blocks], 1)
                raise MissingOutput(
                    f"{name!r} is no variable, and not among the outputs "
                    f"{labels.listed([*outputs])}"
                    + (f"; did you mean {near[0]!r}?" if near else "")
                )
        return found

    def failure(self, outputs: Outputs) -> str:
        """Say which output has no value, if any has none. Raise if one is missing."""
        try:
            needed = self.needed(outputs)
        except MissingOutput:
            # A run that gives up may well return only its first output, as NaN.
            needed = {k: np.array(v) for k, v in outputs.items() if isinstance(v, float) and v != v}
            if len(needed) < len(outputs) or not needed:
                raise
        return next(
            (f"{k!r} is not finite" for k, v in needed.items() if not np.isfinite(v).all()), ""
        )

    def _outputs_in(self, text: str) -> set[str]:
        return _words(text) - self.declared.blocks.keys()


class Formulas:
    """The objectives and constraints as cheap functions of x and y, the outputs that they use.

    Attributes:
        blocks: Where each of those outputs is in y.
    """

    def __init__(self, simulation: Simulation, outputs: Outputs) -> None:
        self._simulation, domain, declared = simulation, simulation.domain, simulation.declared
        self.blocks: dict[str, Block] = {}
        self.width, n = 0, domain.n
        for name, value in simulation.needed(outputs).items():
            if not value.size:
                raise ValueError(f"the output {name!r} is an empty array")
            self.blocks[name] = Block(name, self.width + np.arange(value.size).reshape(value.shape))
            self.width += value.size
        spelt = {
            name: name if re.fullmatch(NAME, name) else f"output_{i}_"
            for i, name in enumerate(self.blocks)
        }
        far = np.full(self.width, np.inf)
        variables = declare(
            [
                *declared.blocks.values(),
                *(Block(spelt[k], n + b.columns) for k, b in self.blocks.items()),
            ],
            np.append(domain.lower, -far),
            np.append(domain.upper, far),
            declared.discrete,
        )
        self._inner = inner = simulation._build(
            {name: spelt.get(text, text) for name, text in simulation.objectives.items()},
            variables=variables,
            constraints=simulation.constraints,
            maximize=simulation.maximize,
        )
        from scipy.sparse import csr_array

        self._linear = csr_array(inner.region.rows)
        self._costly = np.diff(self._linear[:, n:].indptr) > 0
        self._costly_rows = self._linear[np.flatnonzero(self._costly)]

    def vector(self, outputs: Outputs, more: tuple[int, ...] = ()) -> Floats:
        """Return y, or with a further axis its Jacobian."""
        y, needed = np.empty((self.width, *more)), self._simulation.needed(outputs)
        for name, block in self.blocks.items():
            shape, value = (*block.columns.shape, *more), needed[name]
            if value.shape != shape and value.squeeze().shape != np.empty(shape).squeeze().shape:
                raise ValueError(
                    f"jac returned shape {value.shape} for {name!r}, but must return {shape}"
                    if more
                    else f"the output {name!r} has shape {value.shape}, and had {shape} before"
                )
            y[block.columns] = value.reshape(shape)
        if not more:
            digits = np.ldexp(np.frexp(y)[0], _RESIDUE_BITS)
            y[(abs(y) < _RESIDUE) & (digits == np.rint(digits))] = 0
        return y

    def rows(self, x: Floats, y: Floats) -> Floats:
        """Return the rows of ``program`` at rows of x and y. They are NaN where y has one."""
        z = np.hstack([x, y])
        rows = self._inner.unrounded(z, len(self._inner.rows))
        if self._costly_rows.shape[0]:
            rows = np.hstack([rows, np.asarray(self._costly_rows @ z.T).T])
        rows[np.isnan(y).any(axis=1)] = np.nan
        return rows

    def slopes(self, x: Floats, y: Floats, run: Run) -> Floats:
        """Return the Jacobian of the rows, given what ``jac`` returned."""
        domain = self._simulation.domain
        dy = np.full((len(x), len(y)), np.nan) if run.error else self.vector(run.outputs, x.shape).T
        size = np.minimum(np.where(x != 0, abs(x), 1), domain.upper - domain.lower)
        up = np.minimum(_STEP * size, domain.upper - x)
        down = np.maximum(-_STEP * size, domain.lower - x)
        above, below = (self.rows(x + np.diag(h), y + h[:, None] * dy) for h in (up, down))
        return np.ascontiguousarray((above - below).T / np.where(up > down, up - down, 1))

    def program(
        self,
        naming: Naming,
        rows: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats],
    ) -> Program:
        """Return the whole program, in which these two functions give the rows and their slopes."""
        inner, domain, costly = self._inner, self._simulation.domain, self._costly
        known, region, m = inner.constraints, inner.region, inner.m
        places, senses = known.linear or (np.arange(len(costly), dtype=float), np.ones(len(costly)))
        entries, titles = list(known.entries), list(known.labels)
        for row in np.flatnonzero(costly).tolist():
            low, high, place = region.row_lower[row], region.row_upper[row], int(places[row])
            entries += [
                Entry(
                    m + len(titles),
                    sign,
                    float(limit),
                    bool(low == high),
                    place,
                    sign * senses[row],
                )
                for sign, limit in [(1.0, high), (-1.0, low)][: 2 - (low == high)]
                if abs(limit) < np.inf
            ]
            used = [
                self._name_at(int(i) - domain.n)
                for i in self._linear[[row]].indices
                if i >= domain.n
            ]
            titles.append(inner.naming.layout.constraint_at(place) or f"a constraint on {used[0]}")
        jac = slopes if self._simulation.jac else None
        function = VectorFunction(VectorizedFunction(rows, "run"), jac, None, m + len(titles))
        nothing, cheap = Sum((), 0.0), np.flatnonzero(~costly)
        arranged = Arrangement(
            functions=(nothing,) * len(titles),
            labels=tuple(titles),
            linearised=tuple(entries),
            linear=(places[cheap], senses[cheap]),
            reported=known.reported,
        )
        matrix = arrays.freeze(self._linear[cheap][:, : domain.n].toarray())
        layout = replace(naming.layout, constraints=inner.naming.layout.constraints)
        blamed = (*titles, *["a linear constraint"] * bool(domain.discrete and len(cheap)))
        return Program(
            (function._as_sum(), *[nothing] * (m - 1)),
            Region(
                domain.lower, domain.upper, matrix, region.row_lower[cheap], region.row_upper[cheap]
            ),
            arranged.within_objectives(m),
            domain.discrete,
            naming._replace(constraints=blamed, layout=layout),
            None,
            {},
        )

    def _name_at(self, column: int) -> str:
        block = next(b for b in self.blocks.values() if column <= b.columns.flat[-1])
        return block.entry_names()[column - block.columns.flat[0]]


class Direct:
    """Runs a simulation whenever it is asked, for ``evaluate``, ``minimize`` and ``multistart``."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.__name__ = simulation, simulation.__name__
        self._formulas: Formulas | None = None
        self._last: tuple[bytes, Floats] | None = None

    def __call__(self, points: Floats) -> Floats:
        """Return the objectives, in the user's signs."""
        found = [self._outputs(x) for x in points]
        fun = np.full((len(points), len(self.simulation.objectives)), np.nan)
        for row, y in enumerate(found):
            if y is not None and (formulas := self._formulas):
                values = formulas.rows(points[row, None], y[None])[0, : fun.shape[1]]
                fun[row] = formulas._inner.naming.flip(values)
        return fun

    def program(self, naming: Naming) -> Program:
        """Return the whole program. Unless a run has succeeded already, that takes one."""
        domain = self.simulation.domain
        shares = np.random.default_rng(0).random((_TRIES, domain.n))
        points = np.vstack([inner_point(domain.region), inner_point(domain.region, shares)])
        for x in points if domain.discrete is None else domain.discrete.rounded(points):
            if self._formulas is None:
                self._outputs(x)
            if self._formulas is not None:
                return self._formulas.program(naming, self.rows, self.slopes)
        raise ValueError(f"the simulation failed at each of {len(points)} designs")

    def rows(self, points: Floats) -> Floats:
        assert self._formulas is not None
        blank = np.full(self._formulas.width, np.nan)
        found = [blank if y is None else y for y in map(self._outputs, points)]
        return self._formulas.rows(points, np.array(found))

    def slopes(self, x: Floats) -> Floats:
        assert self._formulas is not None
        key, y = self._last or (b"", None)
        y = y if key == x.tobytes() else self._outputs(x)
        y = np.full(self._formulas.width, np.nan) if y is None else y
        return self._formulas.slopes(x, y, self.simulation.call(x, slopes=True))

    def _outputs(self, x: Floats) -> Floats | None:
        simulation = self.simulation
        run = simulation.call(x)
        try:
            if run.error or simulation.failure(run.outputs):
                return None
        except (MissingOutput, TypeError):
            if simulation.skips and self._formulas is not None:
                return None
            raise
        self._formulas = self._formulas or Formulas(simulation, run.outputs)
        self._last = x.tobytes(), (y := self._formulas.vector(run.outputs))
        return y


def direct_of(program: Program) -> Direct | None:
    """Return what runs the simulation of a program as it was declared, if it has one."""
    source = program.black_boxes[0] if program.black_boxes else None
    return source if isinstance(source, Direct) else None


def simulation_of(program: Program) -> Simulation | None:
    return None if (direct := direct_of(program)) is None else direct.simulation


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def plain(value: Any) -> Any:
    """Return an output as a number, a truth value, a new array of numbers, or else as text."""
    if isinstance(value, str | bool):
        return value
    if value is None:
        return np.nan
    try:
        array = np.asarray(arrays.as_numpy(value))
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and not array.ndim):
            return (
                array.astype(float)
                if array.ndim
                else array.item()
                if array.dtype == bool
                else float(array)
            )
    except (TypeError, ValueError, RuntimeError):
        pass
    return str(value)


def _words(text: str) -> set[str]:
    return {token["name"] for token in TOKEN.finditer(_INDEX.sub("", text)) if token["name"]}


def _texts(given: Any, label: str) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    texts = list(labels.ordered(given, label)) if several else [given]
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(
                f"a simulation's {label} are formulas in its variables and outputs, written as "
                f"text, not {arrays.describe(text)}"
            )
    return texts


def _constraints(given: Any, name: str | None = None) -> list[str]:
    label = "constraints" if name is None else f"constraints[{name!r}]"
    return [] if given is None else list(map(_by_entry, _texts(given, label)))


def _by_entry(text: str) -> str:
    """Write a limit on the largest entry as one on each, which has no kink."""
    largest = _LARGEST.fullmatch(text)
    return f"{largest[1]} {largest[2]}" if largest else text


def _check_syntax(text: str) -> None:
    """Find a mistake before any run is paid for, by reading every name as one number."""
    names = sorted(_words(text))
    for side in RELATION.split(_INDEX.sub("", text))[::2]:
        try:
            Formula(expand(side, {}).item(), names or None)
        except ValueError as error:
            if " takes two arguments" not in str(error):  # max(stress) has enough, as an array
                message = str(error).removeprefix("Formula: ")
                raise ValueError(f"{arrays.describe(text)}: {message}") from None
