"""Reads a pymoo problem. Only its attributes are used, so pymoo is never imported."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ...base import arrays
from ...base.records import Floats
from ..discrete import Choice, Integer


def is_pymoo(thing: object, name: str) -> bool:
    """Whether it is an instance of pymoo's class of that name."""
    kinds = type(thing).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("pymoo.") for kind in kinds)


class PymooFunction:
    """Maps rows of points to rows of F, G and H side by side, with one evaluation.

    Attributes:
        variables: The ranges by name, for a problem with mixed or whole variables; else None.
    """

    def __init__(self, problem: Any) -> None:
        if not is_pymoo(problem, "Problem"):
            hint = ": call the class, or pymoo's get_problem" * isinstance(problem, type | str)
            raise TypeError(
                f"from_pymoo takes a pymoo problem, not {arrays.describe(problem)}{hint}"
            )
        self.problem, self.__name__ = problem, type(problem).__name__
        sizes = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        self._keys = [key for key, size in sizes.items() if size]
        self._dtype: type = float
        self.variables: dict[str, Any] | None = None
        # For each of ``vars``, what turns a number into the value that pymoo expects.
        self._readers: dict[Any, Any] = {}
        if declared := getattr(problem, "vars", None):
            if not isinstance(declared, Mapping):
                raise TypeError(f"the pymoo problem's vars must be a dict, not {declared!r}")
            self.variables = {}
            for name, variable in declared.items():
                self.variables[str(name)], self._readers[name] = _read_variable(name, variable)
        elif not problem.n_var > 0:
            raise ValueError("the pymoo problem has no n_var: its variables must be numbers")
        elif (kind := _kind(problem.vtype)) != "f":
            self._dtype = bool if kind == "b" else int
            sides: Any = ((0, 1) if kind == "b" else (None, None), (problem.xl, problem.xu))
            lower, upper = (
                np.broadcast_to(absent if given is None else given, problem.n_var)
                for absent, given in zip(*sides, strict=True)
            )
            pairs = enumerate(zip(lower, upper, strict=True), 1)
            self.variables = {f"x{i}": _integer(*pair) for i, pair in pairs}

    def __call__(self, points: Floats) -> Floats:
        given: Any
        if self._readers:
            given = np.empty(len(points), object)
            given[:] = [
                {name: read(x) for (name, read), x in zip(self._readers.items(), row, strict=True)}
                for row in points.tolist()
            ]
        else:
            given = points.astype(self._dtype, copy=False)
        found = self.problem.evaluate(given, return_values_of=self._keys, return_as_dictionary=True)
        columns = [found[key] for key in self._keys]
        return columns[0] if len(columns) == 1 else np.hstack(columns)


class PymooConstraints:
    """G ≤ 0 and H = 0, in the form of SciPy's ``NonlinearConstraint``."""

    jac = None

    def __init__(self, function: PymooFunction) -> None:
        sizes = function.problem.n_ieq_constr, function.problem.n_eq_constr
        self.lb, self.ub = np.repeat([-np.inf, 0.0], sizes), np.zeros(sum(sizes))
        self.fun = partial(_constraint_values, function)
        self.fun.__name__ = f"{function.__name__}'s G and H"  # type: ignore[attr-defined]


def _constraint_values(function: PymooFunction, x: Floats) -> Floats:
    return function(x[None])[0, function.problem.n_obj :]


def _kind(vtype: Any) -> str:
    """Return "f", "i" or "b" for pymoo's hint of the variables' type."""
    try:
        kind = np.dtype(float if vtype is None else vtype).kind.replace("u", "i")
    except TypeError:
        kind = "O"
    if kind not in "fib":
        raise TypeError(f"the pymoo problem's vtype must be float, int or bool, not {vtype!r}")
    return kind


def _integer(lower: Any, upper: Any) -> Integer:
    return Integer(
        None if lower is None else np.ceil(lower), None if upper is None else np.floor(upper)
    )


def _read_variable(name: Any, variable: Any) -> tuple[Any, Any]:
    """Return a variable's range, and the function from a number to pymoo's value."""
    if is_pymoo(variable, "Binary"):
        return Integer(0, 1), bool
    if is_pymoo(variable, "Integer"):
        return _integer(*variable.bounds), round
    if is_pymoo(variable, "Real"):
        return tuple(variable.bounds), float
    if not is_pymoo(variable, "Choice"):
        raise TypeError(
            f"the pymoo variable {name!r} must be a Real, Integer, Binary or Choice, not "
            f"{type(variable).__name__}"
        )
    options = list(() if variable.options is None else variable.options)
    if not options:
        raise ValueError(f"the pymoo variable {name!r} has no options")
    if all(isinstance(option, Real) and np.isfinite(float(option)) for option in options):
        by_number = {float(option): option for option in options}
    else:  # such as words, which x holds by their place in the list
        by_number = dict(enumerate(options))
    return Choice(list(by_number)), by_number.__getitem__
