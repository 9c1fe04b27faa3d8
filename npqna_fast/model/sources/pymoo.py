"""Reads a pymoo problem. Only its attributes are used, so pymoo is never imported."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from ...base import arrays
from ...base.records import Floats
from ..discrete import Choice, Integer

_SIZES = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}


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
        self._keys = [key for key, size in _SIZES.items() if getattr(problem, size)]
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

    def __getstate__(self) -> dict[str, Any]:
        state = {key: value for key, value in vars(self).items() if key not in ("_view", "_sizes")}
        return state | {"problem": _without_runner(self.problem)}

    @cached_property
    def _view(self) -> Any:
        return _view_of(self.problem)

    @cached_property
    def _sizes(self) -> set[int]:
        """The sizes of batch for which a result's rows could not be told from its columns."""
        found = (getattr(p, key) for p in _nested(self.problem) for key in _SIZES.values())
        return set() if self.problem.elementwise else set(found) - {0, 1}

    def __call__(self, points: Floats) -> Floats:
        if len(points) in self._sizes:
            return np.concatenate([self(points[:1]), self(points[1:])])
        given: Any
        if self._readers:
            given = np.empty(len(points), object)
            given[:] = [
                {name: read(x) for (name, read), x in zip(self._readers.items(), row, strict=True)}
                for row in points.tolist()
            ]
        else:
            given = points.astype(self._dtype, copy=False)
        # pymoo's own algorithms ask for all three, and its wrappers rely on that.
        found = self._view.evaluate(given, return_values_of=[*_SIZES], return_as_dictionary=True)
        columns = [found[key] for key in self._keys]
        return columns[0] if len(columns) == 1 else np.hstack(columns)


def _wrapped(problem: Any) -> dict[str, Any]:
    """Return the problems that this one wraps, by attribute."""
    inner = ((key, item) for key, item in vars(problem).items() if is_pymoo(item, "Problem"))
    return {key: item for key, item in inner if vars(item) is not vars(problem)}


def _nested(problem: Any) -> list[Any]:
    return [problem, *(found for item in _wrapped(problem).values() for found in _nested(item))]


def _view_of(problem: Any) -> Any:
    """Return the problem, with its very attributes, but leaving NaN alone and rows as rows.

    A number in place of NaN would pass for a value. And pymoo reshapes whatever it is given, which
    scrambles a list with a row for each point.
    """

    def format_dict(self: Any, out: dict[str, Any], count: int, *rest: Any) -> Any:
        for key, size in _SIZES.items():
            value: Any = out.get(key)
            value = np.column_stack(value) if isinstance(value, list) else value
            if np.shape(value) == (getattr(self, size), count) != (count, getattr(self, size)):
                out[key] = np.transpose(value)
        return kind._format_dict(self, out, count, *rest)

    kind = type(problem)
    fixed = {key: _view_of(item) for key, item in _wrapped(problem).items()}
    members = {key: _constant(value) for key, value in fixed.items()} | {
        "replace_nan_values_by": _constant(None),
        "_format_dict": format_dict,
        "__reduce_ex__": lambda *_: (copy.copy, (problem,)),  # as a runner of processes asks
    }
    view: Any = object.__new__(type(kind.__name__, (kind,), members))
    view.__dict__ = vars(problem)
    return view


def _constant(value: Any) -> property:
    return property(lambda _: value)


def _without_runner(problem: Any) -> Any:
    """Return a copy for another process. pymoo's runners would leave their pools behind."""
    same = object.__new__(type(problem))
    inner = {key: _without_runner(item) for key, item in _wrapped(problem).items()}
    same.__dict__.update(vars(problem), **inner, elementwise_runner=_in_turn)
    return same


def _in_turn(function: Any, points: Any) -> list[Any]:
    return [function(x) for x in points]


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
