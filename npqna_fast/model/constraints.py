"""Reads the argument ``constraints``: text, compared terms, and SciPy's forms."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from ..base import arrays, labels
from ..base.records import Floats, Region
from ..terms.base import Comparison, Sum, Term
from ..terms.formula.terms import _Taped
from ..terms.objectives import Objectives
from ..terms.user.callables import Expected, Function
from ..terms.user.terms import Smooth, VectorFunction
from .blocks import Block
from .discrete import Discrete
from .expansion import Spelling
from .linear.cardinality import Cardinality
from .probing import count_results
from .region import LinearLimits, read_linear, read_sides
from .sources.pymoo import PymooConstraints
from .variables import Order

RELATION = re.compile(r"(<=|>=|==|≤|≥|=<|=>|!=|[<>=])")
CONDITIONAL = re.compile(r"\b(where|if_else)\s*\(")
# The limits of left − right.
_SIDES = {"<=": (-np.inf, 0.0), ">=": (0.0, np.inf), "==": (0.0, 0.0)}
_SIDES |= {"≤": _SIDES["<="], "≥": _SIDES[">="]}
_DICT_KEYS = ("type", "fun", "jac", "args")
# A row of more variables than this is kept sparse.
_DENSE_ROW = 100


class Constraint(NamedTuple):
    """lower ≤ function ≤ upper. A user's function may have several values."""

    label: str
    function: Sum
    lower: Floats
    upper: Floats
    number: int  # in the argument
    sense: float  # the sign with which its multiplier at the upper limit is reported
    labels: tuple[str, ...] = ()  # of its values, if a modelling library named them


class UserFunction(NamedTuple):
    """One of SciPy's nonlinear constraints, before the number of its values is known."""

    fun: Function
    jac: Function | None
    lower: Any
    upper: Any
    sense: float
    hess: Function | None = None


class Given(NamedTuple):
    """The argument, sorted by kind. Each is kept under a number, as is each entry of an array."""

    items: list[Any]  # by number, so text over an array is there once for each entry
    titles: list[str]  # what messages call them
    groups: dict[str, tuple[range, tuple[int, ...] | None]]  # the numbers and shape of each name
    linear: dict[int, list[LinearLimits]]
    written: dict[int, str | Comparison | Constraint]
    functions: dict[int, UserFunction]

    @property
    def limits(self) -> list[LinearLimits]:
        return [limits for found in self.linear.values() for limits in found]

    @property
    def terms(self) -> dict[str, Sum | str]:
        """Each compared term, under the words that messages call it by."""
        compared = ((i, c) for i, c in self.written.items() if isinstance(c, Comparison))
        return {self.titles[i]: comparison.term for i, comparison in compared}

    def as_given(self, numbers: Iterable[int]) -> tuple[Any, ...]:
        """Return the items that have these numbers, with text over an array only once."""
        items = (self.items[number] for number in sorted(set(numbers)))
        return tuple(next(same) for _, same in groupby(items, id))

    def blocks(self, found: Iterable[LinearLimits | Constraint]) -> dict[str, Block]:
        """Return where each name's multipliers are, given all the constraints that have any."""
        if not self.groups:
            return {}
        sizes = np.zeros(len(self.items) + 1, np.intp)
        for item in found:
            sizes[item.number + 1] = len(item.lower)
        firsts, blocks = sizes.cumsum(), {}
        for name, (numbers, shape) in self.groups.items():
            places = np.arange(firsts[numbers.start], firsts[numbers.stop])
            blocks[name] = Block(name, places if shape is None else places.reshape(shape))
        return blocks


def read_constraints(constraints: Any, spelling: Spelling | None = None) -> Given:
    """``spelling`` writes out text over blocks, which is then in x1, x2, ..."""
    if isinstance(constraints, Given):
        return constraints
    given = Given([], [], {}, {}, {}, {})
    if not isinstance(constraints, Mapping) or _is_scipys(constraints):
        for index, item in enumerate(_listed(constraints, "constraints")):
            _add(given, item, f"constraints[{index}]", spelling)
        return given
    for name, value in constraints.items():
        if not isinstance(name, str):
            raise TypeError(f"the keys of constraints are names, not {arrays.describe(name)}")
        label, first, shape = f"constraints[{name!r}]", len(given.items), None
        if _is_one(value):
            shape = _add(given, value, label, spelling)
        else:
            for index, item in enumerate(_listed(value, label)):
                _add(given, item, f"{label}[{index}]", spelling)
        given.groups[name] = range(first, len(given.items)), shape
    return given


def _is_scipys(item: Mapping[Any, Any]) -> bool:
    """Whether a dict is one constraint in SciPy's form, and not several by name."""
    kind, fun = item.get("type"), item.get("fun")
    return callable(fun) or (isinstance(kind, str) and not RELATION.search(kind))


def _is_one(constraints: Any) -> bool:
    return isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)


def _listed(constraints: Any, label: str) -> tuple[Any, ...]:
    if constraints is None:
        return ()
    return (constraints,) if _is_one(constraints) else labels.ordered(constraints, label)


def _add(given: Given, item: Any, label: str, spelling: Spelling | None) -> tuple[int, ...] | None:
    """Read one item. Return the shape of its multipliers, or None if it has one for each row."""
    index = len(given.items)
    if isinstance(item, str) and spelling is not None:
        texts = spelling.expand(item, label)
        entries = Block(label, np.zeros(texts.shape, np.intp)).entry_names()
        given.written.update(enumerate(texts.ravel().tolist(), index))
        given.items.extend([item] * texts.size)
        given.titles.extend(entries)
        return texts.shape
    given.items.append(item)
    given.titles.append(label)
    if isinstance(item, str | Comparison | Constraint):
        given.written[index] = item
        return None if isinstance(item, Constraint) else ()
    if isinstance(item, Cardinality):
        return None
    if isinstance(item, Mapping):
        given.functions[index] = _read_dict(item, label)
    elif not (hasattr(item, "lb") and hasattr(item, "ub")):
        raise TypeError(_not_a_constraint(item, label))
    elif hasattr(item, "fun"):
        given.functions[index] = _read_nonlinear(item, label)
    else:
        given.linear[index] = [part._replace(number=index) for part in read_linear(item, label)]
    return None


def _not_a_constraint(item: Any, label: str) -> str:
    if isinstance(item, bool | np.bool_):
        return f"{label} is {item}: terms are compared by <= or >=, so write an equality as both"
    if isinstance(item, Term):
        return f"{label} is a term with no limit: write term <= number or term >= number"
    if callable(item):
        return f"{label} is a function with no limit: write Smooth(function) <= 0"
    return (
        f"{label} must be text such as 'x1*x2 <= 1', a term compared with a number, or one of "
        f"SciPy's LinearConstraint, NonlinearConstraint, Bounds and dicts, not "
        f"{type(item).__name__}"
    )


def _read_dict(item: Mapping[Any, Any], label: str) -> UserFunction:
    if unknown := [key for key in item if key not in _DICT_KEYS]:
        raise ValueError(
            f"{label} has the keys {arrays.describe(unknown)}, but SciPy's dicts have "
            f"{labels.listed(_DICT_KEYS)}"
        )
    kind = item.get("type")
    if not (isinstance(kind, str) and kind.lower() in ("eq", "ineq")):
        raise ValueError(f"{label}['type'] must be 'eq' or 'ineq', not {arrays.describe(kind)}")
    fun, jac = item.get("fun"), item.get("jac")
    if arguments := tuple(item.get("args", ())):
        fun, jac = (partial(_call, f, arguments) if callable(f) else f for f in (fun, jac))
    upper = 0.0 if kind.lower() == "eq" else np.inf
    return UserFunction(*_functions(fun, jac, label), 0.0, upper, -1.0)


def _call(function: Any, arguments: tuple[Any, ...], x: Floats) -> Any:
    return function(x, *arguments)


def _read_nonlinear(item: Any, label: str) -> UserFunction:
    if np.any(getattr(item, "keep_feasible", False)):
        raise ValueError(
            f"{label} has keep_feasible=True, which holds only for bounds: steps may leave a "
            "nonlinear constraint. Leave it out, and return NaN where a function has no value"
        )
    jac = None if isinstance(item.jac, str) else item.jac  # the name of a finite difference
    hess = getattr(item, "hess", None)  # or else a quasi-Newton strategy, or a name again
    hess = Function(hess, f"{label}'s hess", scalar=False) if callable(hess) else None
    return UserFunction(*_functions(item.fun, jac, label), item.lb, item.ub, 1.0, hess)


def _functions(fun: Any, jac: Any, label: str) -> tuple[Function, Function | None]:
    derivative = None if jac is None else Function(jac, f"{label}'s jac", scalar=False)
    return Function(fun, f"{label}'s fun", scalar=False), derivative


def place_written(given: Given, order: Order) -> list[Constraint]:
    """Return the text and the comparisons as functions of x in this order."""
    found = []
    for index, item in given.written.items():
        where = given.titles[index]
        if isinstance(item, str):
            own = order if order.spelling is None else Order(None)
            found += _read_text(item, given.items[index], own, where, index)
        elif isinstance(item, Constraint):
            found.append(item._replace(number=index))
        else:
            lower, upper = (np.array([side]) for side in (item.lower, item.upper))
            term, sense = order.place(item.term, where), 1.0 if item.upper < np.inf else -1.0
            if len(term.parts) == 1 and isinstance(own_term := term.parts[0][1], Smooth):
                term = Sum(
                    ((term.parts[0][0], own_term._giving(None, limited=True)),), term.constant
                )
            found.append(Constraint(where, term, lower, upper, index, sense))
    return found


def _read_text(text: str, shown: str, order: Order, where: str, index: int) -> list[Constraint]:
    """``shown`` is the text as the user wrote it."""
    words = _split(text)
    sides, relations = words[::2], words[1::2]
    if not relations or not set(relations) <= set(_SIDES):
        wrong = next((f", not {word}" for word in relations if word not in _SIDES), "")
        raise ValueError(f"{where}: {arrays.describe(shown)} needs <=, >= or =={wrong}")
    limits = [_SIDES[word] for word in relations]
    if len(limits) > 1 and (len(limits) > 2 or len(set(limits)) > 1 or "==" in relations):
        raise ValueError(
            f"{where}: {arrays.describe(shown)} must be one comparison, or a range such as "
            "'0 <= x1*x2 <= 1'"
        )
    label, found = f"{where} {arrays.describe(shown.strip())}", []
    for link, ((left, right), (low, high)) in enumerate(zip(pairwise(sides), limits, strict=True)):
        # An inequality's multiplier is positive. A range's is signed by its middle, as in SciPy.
        sense = -1.0 if (high > 0 if len(limits) == 1 else link == 0) else 1.0
        if (limit := _number(right)) is not None:
            function = order.place(left, where)
        elif (limit := _number(left)) is not None:
            function, low, high, sense = order.place(right, where), -high, -low, -sense
        else:
            function, limit = _difference(left, right, order, where), 0.0
        lower, upper = np.array([limit + low]), np.array([limit + high])
        found.append(Constraint(label, function, lower, upper, index, sense))
    return found


def _split(text: str) -> list[str]:
    """Return the sides with the relations between them. One inside a conditional is not such."""
    words = RELATION.split(text)
    if not CONDITIONAL.search(text):
        return words
    joined, depth = [words[0]], 0
    for before, relation, side in zip(words[::2], words[1::2], words[2::2], strict=False):
        depth += before.count("(") - before.count(")")
        if depth > 0:
            joined[-1] += relation + side
        else:
            joined += relation, side
    return joined


def _number(text: str) -> float | None:
    if re.fullmatch(r"\s*[-+]?\s*([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?\s*", text):
        return float("".join(text.split()))
    return None


def _difference(left: str, right: str, order: Order, where: str) -> Sum:
    """Return left − right as one formula, so that what they share is worked out once."""
    try:
        if all(side.count("(") == side.count(")") for side in (left, right)):
            return order.place(f"({left}) - ({right})", where)
    except ValueError:
        pass  # the message should show the user's own text
    return (order.place(left, where) - order.place(right, where))._as_sum()


def size_functions(
    given: Given, order: Order, region: Region, discrete: Discrete | None
) -> list[Constraint]:
    """Return the users' functions as constraints. Each is called once unless its limits tell."""
    found = []
    for index, item in given.functions.items():
        label = given.titles[index]
        count = max(np.size(item.lower), np.size(item.upper))
        known = item.fun.low_level is not None or isinstance(given.items[index], PymooConstraints)
        if count == 1 and not known:
            fun = item.fun.expecting(Expected(limited=True))
            count = count_results(fun, region, discrete, "values", "give lb or ub as a vector")
        if count:
            sides = {"lb": item.lower, "ub": item.upper}
            sides, orders = labels.align(sides, dict.fromkeys(sides, ("values",)), label)
            lower, upper = read_sides(sides["lb"], sides["ub"], count, label)
            outputs = names if isinstance(names := orders.get("values"), tuple) else None
            term = VectorFunction(item.fun, item.jac, None, count)._giving(outputs, limited=True)
            function = order.place(term._with_weighted_hessian(item.hess)._as_sum(), label)
            found.append(Constraint(label, function, lower, upper, index, item.sense))
    return found


def without_tips(constraint: Constraint, region: Region) -> Constraint:
    """Take the norms in a constraint as smooth, unless it is convex.

    A convex cone often has its solution at the tip. In other constraints that is a coincidence.
    """
    parts, (lower, *_), (upper, *_) = constraint.function.parts, constraint.lower, constraint.upper
    signs = [sign for sign, side in ((-1, lower), (1, upper)) if abs(side) < np.inf]
    local = [(sign * scale, atom) for sign in signs for scale, atom in parts if atom._local]
    if all(atom._has_convex_form(scale, region) for scale, atom in local):
        return constraint
    smooth = tuple((scale, atom._without_tips()) for scale, atom in parts)
    if not all(atom._smooth for _, atom in smooth):
        return constraint
    return constraint._replace(function=Sum(smooth, constraint.function.constant))


def is_linear(constraint: Constraint) -> bool:
    return all(atom._affine and atom._smooth for scale, atom in constraint.function.parts if scale)


def as_limits(constraint: Constraint, region: Region) -> LinearLimits:
    """Return a linear constraint as a row, which the QP keeps exactly."""
    n, function = len(region.lower), constraint.function
    terms = [(scale, atom) for scale, atom in function.parts if scale]
    # A long x is left out of it, so that many short rows take time in proportion to their number.
    short = n > _DENSE_ROW and all(isinstance(atom, _Taped) for _, atom in terms)
    used = np.array(variables_of(function, n)) if short else np.arange(n)
    parts = [
        (0, scale, cast(_Taped, atom)._kernel_among(used) if short else atom._kernel(region))
        for scale, atom in terms
    ]
    objectives = Objectives(len(used), np.array([function.constant]), parts)
    origin = objectives.expand(np.zeros(len(used)), 1)
    row: Any = origin.jacobian
    if not (np.isfinite(row).all() and np.isfinite(origin.values).all()):
        raise ValueError(f"{constraint.label} has a coefficient that is too large to represent")
    if n > _DENSE_ROW:
        from scipy.sparse import csr_array

        (kept,) = row[0].nonzero()
        row = csr_array((row[0, kept], used[kept], [0, len(kept)]), shape=(1, n))
        row = row if 2 * len(kept) < n else row.toarray()
    lower, upper = constraint.lower - origin.values, constraint.upper - origin.values
    return LinearLimits(
        constraint.label, row, lower, upper, number=constraint.number, sense=constraint.sense
    )


def variables_of(function: Sum, n: int) -> Sequence[int]:
    """Return the variables that a function may depend on."""
    used = [atom._variables(n) for _, atom in function.parts]
    return sorted({i for variables in used for i in variables}) or [0]
