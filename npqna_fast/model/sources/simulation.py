"""A simulation: one function from named inputs to named outputs, and formulas in both.

The outputs' shapes, and with them the number of constraints, are known only after a run. So the
``Problem`` holds only the objectives and the constraints on the variables, and simulated.py makes
the whole program.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ...base import arrays, labels
from ...base.records import Floats
from ...terms.formula.parser import CONSTANTS, TOKEN
from ...terms.formula.terms import Formula
from ..constraints import RELATION
from ..discrete import Integer
from ..expansion import expand
from ..naming import read_names
from ..program import Program
from ..variables import read_variables

# Numbers, arrays of numbers and text, by name.
Outputs = dict[str, Any]
# Makes the program of a ``Problem`` with these arguments.
Builder = Callable[..., Program]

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
        self.run, self.jac, self.skips, self.build = run, jac, on_error == "skip", build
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
