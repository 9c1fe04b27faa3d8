"""Reads a problem's objectives and senses, and finds the number of variables."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..base import arrays, labels
from ..terms.base import Atom, Sum, Term
from ..terms.user.callables import Function
from ..terms.user.terms import SignedVectorFunction, Smooth, VectorFunction
from .naming import Naming, objective_index, read_names
from .region import LinearLimits
from .variables import Order

# The bounds alone take 1.6 GB at this size, and a solver many times that.
MAX_VARIABLES = 100_000_000
# Results name an objective by a 16-bit index.
MAX_OBJECTIVES = 32_767


def read_objectives(objectives: Any, names: Any) -> dict[str, Sum | str]:
    """Return each objective under its name. Text stays text until the variables are known."""
    if (
        labels.is_pandas(objectives)
        and names is None
        and objectives.index.inferred_type == "string"
    ):
        names = objectives.index
    if isinstance(objectives, Mapping):
        if names is not None:
            raise TypeError("the keys of objectives are their names, so names= must be left out")
        names, objectives = (
            read_names(list(objectives), None, "objectives' keys"),
            objectives.values(),
        )
    elif isinstance(objectives, str) or not isinstance(objectives, Iterable):
        objectives = [objectives]
    given = labels.ordered(objectives, "objectives")
    read_count(len(given), "the number of objectives", MAX_OBJECTIVES)
    return {
        name: _read_objective(objective, f"objective {j if names is None else repr(name)}")
        for j, (name, objective) in enumerate(
            zip(read_names(names, len(given)), given, strict=True)
        )
    }


def _read_objective(objective: Any, label: str) -> Sum | str:
    if isinstance(objective, str):
        return objective
    if isinstance(objective, Real):
        return Sum((), arrays.number(objective, label))
    if isinstance(objective, Term):
        return objective._as_sum()
    compiled = hasattr(objective, "signature") and hasattr(objective, "function")  # SciPy's
    if isinstance(objective, type) or not (callable(objective) or compiled):
        raise TypeError(
            f"{label} must be a term, a formula's text or a function of x, "
            f"not {arrays.describe(objective)}"
        )
    return Smooth(objective)._as_sum()


def read_nonsmooth(nonsmooth: Any, names: tuple[str, ...]) -> list[Sum]:
    """Return what ``from_function`` adds to each objective."""
    if nonsmooth is None or isinstance(nonsmooth, Term):
        nonsmooth = [nonsmooth] * len(names)
    elif isinstance(nonsmooth, Mapping):
        by_index = {objective_index(key, names): term for key, term in nonsmooth.items()}
        nonsmooth = [by_index.get(j) for j in range(len(names))]
    if len(nonsmooth) != len(names):
        raise ValueError(
            f"nonsmooth has {len(nonsmooth)} entries, but there are {len(names)} objectives"
        )
    for term in nonsmooth:
        if not isinstance(term, Term | Real | None):
            raise TypeError(f"nonsmooth must hold terms or None, not {arrays.describe(term)}")
    return [(Sum((), 0.0) + (term or 0))._as_sum() for term in nonsmooth]


def all_nonsmooth(nonsmooth: Any) -> Sum:
    """Return the terms in ``from_function``'s argument as one sum, to read their labels."""
    given = nonsmooth.values() if isinstance(nonsmooth, Mapping) else nonsmooth
    terms = [given] if isinstance(given, Term) else given or ()
    return Sum(tuple(p for t in terms if isinstance(t, Term) for p in t._as_sum().parts), 0.0)


def minimised(sums: Sequence[Sum], naming: Naming) -> tuple[Sum, ...]:
    """Negate the maximised objectives, and check that every nonsmooth term is then convex."""
    signs = tuple(naming.flip(np.ones(len(sums))).tolist())
    result = []
    for name, sign, total in zip(naming.objectives, signs, sums, strict=True):
        parts: list[tuple[float, Atom]] = []
        for scale, atom in total.parts:
            if sign * scale < 0 and not (atom._smooth or atom._local):
                raise ValueError(
                    f"objective {name!r} is minimised, and a negative multiple of {atom!r} is not "
                    "convex: nonsmooth terms can be subtracted only where you maximise"
                    if sign > 0
                    else f"objective {name!r} is maximised, and {atom!r} is not concave: "
                    "nonsmooth terms can be subtracted from it, but not added"
                )
            if isinstance(atom, VectorFunction):  # it serves all objectives
                own = atom._giving(naming.objectives)
                parts.append((scale, SignedVectorFunction(own, signs) if naming.maximised else own))
            else:
                parts.append((sign * scale, atom))
        result.append(Sum(tuple(parts), total.constant if sign > 0 else 0.0 - total.constant))
    return tuple(result)


def check_keep_feasible(sums: Sequence[Sum], limits: Sequence[LinearLimits]) -> None:
    """Refuse a promise that would not be kept. Only a user's function could tell."""
    kept = [item.label for item in limits if item.keep_feasible]
    atoms = (atom for total in sums for _, atom in total.parts)
    if kept and any(isinstance(getattr(atom, "_fun", None), Function) for atom in atoms):
        raise ValueError(
            f"{kept[0]} has keep_feasible=True, which holds only for bounds: your functions may be "
            "called slightly outside a linear constraint. Leave it out, and return NaN where they "
            "have no value"
        )


def read_count(value: Any, label: str, limit: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{label} must be an integer, not {arrays.describe(value)}")
    count = operator.index(value)
    if count < 1:
        raise ValueError(f"{label} must be at least 1, not {count}")
    if count > limit:
        size = f"; each vector would need {count >> 27:,} GiB of memory" if count >> 27 else ""
        raise ValueError(f"{label} is too large: {count:,} is past the limit of {limit:,}{size}")
    return count


def count_variables(
    n: int | None, sums: Sequence[tuple[str, Sum]], limits: list[LinearLimits], order: Order
) -> int:
    """``sums`` has each function after the words that messages call it by."""
    sizes = [] if n is None else [(read_count(n, "n", MAX_VARIABLES), "the argument n")]
    if order.names is not None:
        sizes.append((len(order.names), order.source))
    least, needy = 0, ""
    for where, total in sums:
        for _, atom in total.parts:
            if atom._n is not None:
                sizes.append((atom._n, f"{type(atom).__name__} in {where}"))
            if atom._least_n > least:
                least, needy = atom._least_n, where
    sizes += [(size, item.label) for item in limits if (size := item.size()) is not None]
    if not sizes and not least:
        raise ValueError(
            "nothing tells the number of variables: pass n=, variables=, or bounds as vectors"
        )
    n, source = sizes[0] if sizes else (least, "")
    for size, other in sizes:
        if size != n:
            raise ValueError(f"shapes disagree: {source} has {n} variables, but {other} has {size}")
    if least > n:
        raise ValueError(f"{needy} uses x{least}, but {source} has {n} variables")
    return read_count(n, "n", MAX_VARIABLES)
