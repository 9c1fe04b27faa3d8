"""Checks the objectives and constraints that were given, and names them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ....base import arrays, labels
from ...naming import read_names
from .variables import value_of

# Longer expressions are cut in messages.
_MOST_CHARACTERS = 70


class Rule(NamedTuple):
    """One constraint. If it ``is_named``, the user has asked for its multipliers."""

    name: str
    label: str
    constraint: Any
    is_named: bool


def shown(thing: Any) -> str:
    text = " ".join(str(thing).split())
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "..."


def read_goals(given: Any) -> dict[str, Any]:
    """Return each ``Minimize`` or ``Maximize`` by its name."""
    names = None
    if isinstance(given, Mapping):
        names, given = [*given], [*given.values()]
    elif isinstance(given, cp.Expression | str) or not isinstance(given, Iterable):
        given = [given]
    goals = labels.ordered(given, "objectives")
    if not goals:
        raise ValueError("the model needs at least one objective")
    found = dict(zip(read_names(names, len(goals)), goals, strict=True))
    for name, goal in found.items():
        if not isinstance(goal, cp.Minimize | cp.Maximize):
            hint = ": pass its objective and its constraints" * isinstance(goal, cp.Problem)
            raise TypeError(
                f"objective {name!r} must be a Minimize or a Maximize, not "
                f"{type(goal).__name__}{hint}"
            )
        _check(goal, f"objective {name!r}")
    return found


def read_rules(given: Any) -> list[Rule]:
    entries: list[tuple[str, str, Any]] = []
    if named := isinstance(given, Mapping):
        for name, item in given.items():
            if not isinstance(name, str):
                raise TypeError(f"the keys of constraints are names, not {arrays.describe(name)}")
            several = isinstance(item, list | tuple)
            own = [(f"{name}[{k}]", c) for k, c in enumerate(item)] if several else [(name, item)]
            entries += [(title, f"constraint {title!r}", c) for title, c in own]
    elif given is not None:
        one = isinstance(given, cp.Expression | str) or not isinstance(given, Iterable)
        items = [given] if one else labels.ordered(given, "constraints")
        entries = [(f"g{k + 1}", f"constraints[{k}]", item) for k, item in enumerate(items)]
    rules, seen = [], set()
    for name, label, item in entries:
        if isinstance(item, bool | np.bool_):  # a comparison of numbers
            if not item:
                raise ValueError(f"{label} is False, so no point is feasible")
        elif not isinstance(item, cp.Constraint):
            raise TypeError(f"{label} must be a constraint of CVXPY's, not {type(item).__name__}")
        elif named or id(item) not in seen:
            seen.add(id(item))
            _check(item, label)
            rules.append(Rule(name, label, item, named))
    return rules


def _check(item: Any, label: str) -> None:
    if unset := [p.name() for p in item.parameters() if value_of(p) is None]:
        raise ValueError(f"{label} has parameters with no value: {labels.listed(unset)}")
    if item.is_dcp():
        return
    culprit = item
    while inner := [arg for arg in culprit.args if not arg.is_dcp()]:
        culprit = inner[0]
    hint = ""
    if item.is_dgp():
        hint = ". It is a geometric program: write it in the logarithms of its variables"
    elif item.is_dqcp():
        hint = ". It is only quasiconvex"
    raise ValueError(f"{label} is not convex by CVXPY's rules, at {shown(culprit)}{hint}")
