"""Reads a Pyomo model, and changes nothing in it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo import core as pyo

from ...base import arrays
from ...base.records import Floats
from ..blocks import Block, Link
from ..discrete import Choice, Integer
from ..naming import read_names
from .algebraic import Algebra, Variables, build, without_collection
from .pyomo_expressions import RowReader, Unreadable, number

# Components that are read, or that limit nothing by themselves.
_HARMLESS = frozenset(
    "Var Param Set SetOf RangeSet Expression Objective Constraint Block Suffix BuildAction "  # noqa: SIM905
    "BuildCheck ExternalFunction BooleanVar Port Connector ContinuousSet".split()
)
_DISCRETISE = "discretise the model first, as with TransformationFactory('dae.collocation')"
_REFORMULATE = "reformulate the model first, as with TransformationFactory({!r})".format
_REMEDIES = {
    **dict.fromkeys(("DerivativeVar", "Integral"), _DISCRETISE),
    **dict.fromkeys(("Disjunct", "Disjunction"), _REFORMULATE("gdp.bigm")),
    "LogicalConstraint": _REFORMULATE("core.logical_to_linear"),
    "Complementarity": _REFORMULATE("mpec.simple_nonlinear"),
    "Arc": _REFORMULATE("network.expand_arcs"),
    "SOSConstraint": "write it with binary variables, as Piecewise does with pw_repn='INC'",
}
_WHOLE = Integer(None, None)


class PyomoLink(Link):
    def __init__(self, pairs: list[tuple[Any, str]], variables: list[Any]) -> None:
        super().__init__(pairs)
        self._variables = variables

    def entry_of(self, key: Any) -> tuple[str, str] | None:
        whole = key.parent_component() if hasattr(key, "parent_component") else key
        name = None if whole is key else self.name_of(whole)
        return None if name is None else (name, _label(key.index()))

    def value(self, key: Any, x: Floats) -> Floats | None:
        """Return an entry of a variable, a reference, or an expression with or without an index."""
        if not hasattr(key, "is_indexed") or getattr(key, "ctype", None) is pyo.Constraint:
            return None
        n, shape = len(self._variables), _shape(key, len(key)) if key.is_indexed() else ()
        reader = RowReader(n, {id(v): column for column, v in enumerate(self._variables)})
        try:
            for entry in key.values() if key.is_indexed() else (key,):
                reader.add(entry)
        except Unreadable as error:
            raise KeyError(f"this expression {error}") from None
        return reader.tapes().values(x).reshape(len(x), *shape)

    def assign(self, x: Floats) -> None:
        for variable, value in zip(self._variables, x.tolist(), strict=True):
            whole = value.is_integer() and not variable.is_continuous()
            if not (variable.fixed and variable.value is None):
                variable.set_value(int(value) if whole else value, skip_validation=True)


@without_collection()
def read_pyomo(cls: Any, model: Any, objectives: Any) -> Any:
    if not isinstance(model, pyo.Block | pyo.base.block.BlockData) or model.is_indexed():
        raise TypeError(f"from_pyomo takes a ConcreteModel, not {arrays.describe(model)}")
    if not model.parent_component().is_constructed():
        raise ValueError("this model is abstract: pass what its create_instance() returns")
    parts = [*_active_components(model)]
    for component in parts:
        _check(component)
    pairs: list[tuple[Any, str]] = []
    variables, blocks = _variables(model.model(), pairs)
    if not variables:
        raise ValueError("the model has no variables")
    columns = {id(v): column for column, v in enumerate(variables) if not v.fixed}
    reader = RowReader(len(variables), columns)
    if objectives is None:
        objectives = [component for component in parts if component.ctype is pyo.Objective]
    names, maximize = _read_objectives(model, objectives, reader, pairs)
    lower, upper, rows = _read_constraints(parts, reader, pairs)
    tapes = reader.tapes()
    algebra = Algebra(names, maximize, tapes, lower, upper, rows)
    declared = _ranges(variables, blocks, tapes.variables)
    return build(cls, declared, algebra, PyomoLink(pairs, variables))


def _components(block: Any) -> Iterator[Any]:
    """Yield a block's own components, but not those that refer to others."""
    for component in block.component_objects(descend_into=False):
        if not component.is_reference():
            yield component


def _active_components(block: Any) -> Iterator[Any]:
    """Yield what the active blocks hold, in the order declared."""
    for component in _components(block):
        yield component
        if component.ctype is pyo.Block:
            for inner in component.values():
                if inner.active:
                    yield from _active_components(inner)


def _is_active(component: Any) -> bool:
    if not (component.active and component.is_indexed()):
        return bool(component.active)
    return any(entry.active for entry in component.values())


def _check(component: Any) -> None:
    kind = component.ctype.__name__
    if kind == "Suffix" and component.local_name == "sosno" and len(component) and component.active:
        kind = "SOSConstraint"
    elif kind in _HARMLESS or not _is_active(component):
        return
    remedy = _REMEDIES.get(kind, "deactivate it, or write it as constraints")
    raise ValueError(f"the {kind} {component.name!r} cannot be solved as it is: {remedy}")


def _variables(model: Any, pairs: list[tuple[Any, str]]) -> tuple[list[Any], list[Block]]:
    """An active constraint may use the variables of a block that is not."""
    variables: list[Any] = []
    blocks = []

    def visit(block: Any) -> None:
        for component in _components(block):
            if isinstance(component, pyo.Block):
                for inner in component.values():
                    visit(inner)
            elif isinstance(component, pyo.Var) and (entries := [*component.items()]):
                blocks.append(_block(component, [key for key, _ in entries], len(variables)))
                pairs.append((component, blocks[-1].name))
                variables.extend(entry for _, entry in entries)

    visit(model)
    return variables, blocks


def _block(component: Any, keys: list[Any], first: int) -> Block:
    if not component.is_indexed():
        return Block(component.name, np.array(first))
    index = tuple(map(_label if tuple in map(type, keys) else str, keys))
    if len(set(index)) < len(index):  # such as 1 and "1"
        index = tuple(map(repr, keys))
    columns = np.arange(first, first + len(keys)).reshape(_shape(component, len(keys)))
    return Block(component.name, columns, index)


def _label(key: Any) -> str:
    return ",".join(map(str, key)) if type(key) is tuple else str(key)


def _shape(component: Any, count: int) -> tuple[int, ...]:
    """Return an axis for each of its sets if it has all their combinations, and else one."""
    whole = component.index_set()
    if not whole.isfinite():
        return (count,)
    sizes = tuple(len(subset) for subset in whole.subsets(expand_all_set_operators=False))
    return sizes if math.prod(sizes) == count and whole.isordered() else (count,)


def _ranges(variables: list[Any], blocks: list[Block], used: Any) -> Variables:
    """A variable that is fixed, or that nothing uses, is held at its value."""
    try:
        sides = np.array([variable.bounds for variable in variables], float)
    except ValueError:
        for variable in variables:
            _named(variable, lambda v: [number(s) for s in (v.lower, v.upper) if s is not None])
        raise
    lower, upper = np.where(np.isnan(sides), [-np.inf, np.inf], sides).T
    start = np.array([variable.value for variable in variables], float)
    fixed = np.array([variable.fixed for variable in variables])
    held = np.ones(len(variables), bool)
    held[used] = False
    values = np.where(np.isnan(start), 0.0, start)
    values = np.where(fixed, values, np.clip(values, lower, upper))
    discrete: dict[int, Integer | Choice] = {}
    steps: dict[int, Any] = {}
    kind: Integer | Choice
    for column, variable in enumerate(variables):
        domain = variable.domain
        if id(domain) not in steps:
            steps[id(domain)] = _step(domain)
        step = steps[id(domain)]
        if step == 0 or fixed[column]:
            continue
        low, high = lower[column], upper[column]
        if step == 1:
            kind, allowed = _WHOLE, [math.floor(values[column]), math.ceil(values[column])]
        elif domain.isfinite():
            allowed = sorted(float(v) for v in domain if low <= v <= high)
            kind = Choice(allowed) if allowed else _WHOLE
        else:
            raise ValueError(
                f"the domain {domain.name} of {variable.name} is neither an interval, nor whole "
                "numbers, nor a finite set"
            )
        allowed = [v for v in allowed if low <= v <= high]
        if not allowed and (held[column] or step != 1):
            raise ValueError(f"no value in the domain of {variable.name} is within its bounds")
        if held[column]:
            values[column] = min(allowed, key=lambda v: abs(v - values[column]))
        else:
            discrete[column] = kind
    held &= fixed | (lower <= upper)  # crossed bounds are an error all the same
    lower, upper = np.where(held, values, lower), np.where(held, values, upper)
    given = not np.isnan(start[~held]).all()
    return Variables(
        blocks, lower, upper, np.where(held, values, start) if given else None, discrete
    )


def _step(domain: Any) -> float | None:
    """Return 0 for an interval and 1 for whole numbers."""
    if domain is pyo.Any:
        return 0
    low, high, step = domain.get_interval()
    whole = all(end is None or float(end).is_integer() for end in (low, high))
    return step if step != 1 or whole else None


def _named(component: Any, read: Any) -> Any:
    try:
        return read(component)
    except Unreadable as error:
        raise ValueError(f"{component.name} {error}") from None


def _read_objectives(
    model: Any, given: Any, reader: RowReader, pairs: list[tuple[Any, str]]
) -> tuple[tuple[str, ...], list[str]]:
    """Return their names, and those that are maximised."""
    if isinstance(given, Mapping):
        items = [*given.items()]
    else:
        several = isinstance(given, list | tuple | Iterator)
        items = [(None, item) for item in (given if several else [given])]
    names: list[str] = []
    maximize: list[str] = []
    for title, item in items:
        if isinstance(item, str):
            if (found := model.find_component(item)) is None:
                raise ValueError(f"the model has no component {item!r}")
            item = found
        compares = isinstance(item, pyo.expr.relational_expr.RelationalExpression)
        if (
            compares
            or getattr(item, "ctype", None) is pyo.Constraint
            or isinstance(item, list | tuple)
        ):
            raise TypeError(f"an objective is an Objective or an expression, not {item}")
        is_component = hasattr(item, "parent_component")
        for entry in item.values() if is_component and item.is_indexed() else (item,):
            name = entry.name if is_component else f"f{len(names) + 1}"
            if title is not None:
                name = title if entry is item else f"{title}[{name.rpartition('[')[2]}"
            names.append(name)
            if getattr(entry, "ctype", None) is pyo.Objective:
                pairs.append((entry, name))
                maximize += [name] * (not entry.is_minimizing())
            try:
                reader.add(entry.expr if getattr(entry, "ctype", None) is pyo.Objective else entry)
            except Unreadable as error:
                raise ValueError(f"objective {name!r} {error}") from None
    if not names:
        raise ValueError("the model has no Objective, and none was given")
    return read_names(names, len(names)), maximize


def _read_constraints(
    parts: list[Any], reader: RowReader, pairs: list[tuple[Any, str]]
) -> tuple[Floats, Floats, list[Block]]:
    sides: list[float] = []
    blocks = []
    for component in parts:
        if component.ctype is not pyo.Constraint or not component.active:
            continue
        keys, first = [], len(sides) // 2
        for key, constraint in component.items():
            if not constraint.active:
                continue
            try:
                sides += reader.add_relation(constraint.expr)
            except Unreadable as error:
                raise ValueError(f"constraint {constraint.name} {error}") from None
            keys.append(key)
        if keys:
            blocks.append(_block(component, keys, first))
            pairs.append((component, blocks[-1].name))
    lower, upper = np.array(sides, float).reshape(-1, 2).T
    return lower, upper, blocks
