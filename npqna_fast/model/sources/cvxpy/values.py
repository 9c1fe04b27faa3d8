"""The values of expressions at a point, found without setting any variable of the user's."""

from __future__ import annotations

import io
import pickle
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom as CvxpyAtom
from scipy import special

from ....base.arrays import is_sparse
from ....base.records import Floats
from .variables import Place, kind_of, value_of, variables_in

# A solver's point may lie outside a domain by this share of its size, or of 1.
_OUTSIDE = 1e-8
# These read their variables' own values, and may solve a problem to find theirs.
_OPAQUE = ("perspective", "suppfuncatom")
_SHAPE_ATTRIBUTES = ("complex", "symmetric", "PSD", "NSD", "hermitian")
_LOCK = threading.RLock()


def private_copy(things: Any, variables: list[Any]) -> tuple[Any, list[Any]]:
    """Return a copy of any expressions and constraints, and the twins of these variables in it.

    A twin keeps its id, and of its attributes those that can show convexity. Parameters keep their
    present values.
    """
    leaves = {id(v): cp.Variable(v.shape, v.name(), v.id, **_attributes(v)) for v in variables}

    class Writer(pickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            if isinstance(thing, cp.Parameter) and id(thing) not in leaves:
                value = np.array(_dense(value_of(thing)))
                leaves[id(thing)] = cp.Parameter(thing.shape, value=value, **_attributes(thing))
            return id(thing) if id(thing) in leaves else None

    class Opener(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return leaves[key]

    Writer(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(things)
    file.seek(0)
    return Opener(file).load(), [leaves[id(variable)] for variable in variables]


def _attributes(leaf: Any) -> dict[str, bool]:
    found = {name: bool(leaf.attributes.get(name)) for name in _SHAPE_ATTRIBUTES}
    found["complex"] |= bool(leaf.attributes["imag"])
    return found | {"nonneg": bool(leaf.is_nonneg()), "nonpos": bool(leaf.is_nonpos())}


def _dense(value: Any) -> Any:
    return value.toarray() if is_sparse(value) else value


class Reckoner:
    """The value of one expression, or the excess of one constraint. It is NaN outside the domain.

    Each step fills a slot from earlier ones. Threads can share it.
    """

    def __init__(self, root: Any, places: Mapping[int, Place], sign: float = 1.0) -> None:
        self._slots: list[Any] = []  # with the constants filled in
        self._steps: list[tuple[int, Callable[..., Any], Any, list[int]]] = []
        self._sign, self._last_id = sign, 0
        self._result = self._visit(root, places, {})

    def __call__(self, x: Floats) -> float:
        return self._sign * float(np.asarray(self.array(x)).real.item())

    def array(self, x: Floats) -> Any:
        slots = self._slots.copy()
        with np.errstate(all="ignore"):
            for slot, function, node, inputs in self._steps:
                slots[slot] = function(node, [slots[k] for k in inputs], x)
                if slots[slot] is None:
                    return np.nan
        return _dense(slots[self._result])

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # An opaque atom makes new variables, which must not take the ids of those it came with.
        while cp.Variable().id <= self._last_id:
            pass

    def _step(self, function: Callable[..., Any], node: Any, inputs: list[int]) -> int:
        self._steps.append((len(self._slots), function, node, inputs))
        self._slots.append(None)
        return len(self._slots) - 1

    def _visit(self, node: Any, places: Mapping[int, Place], seen: dict[int, Any]) -> int:
        if id(node) in seen:
            return int(seen[id(node)][0])
        if isinstance(node, cp.Variable):
            slot = self._step(_read, places[node.id], [])
        elif isinstance(node, cp.Constraint):
            slot = self._step(_excess, node, [self._visit(a, places, seen) for a in node.args])
        elif not node.args or (node.is_constant() and not node.variables()):
            value, slot = value_of(node), len(self._slots)
            self._slots.append(value if is_sparse(value) else np.asarray(value))
        elif kind_of(node) in _OPAQUE or not isinstance(node, CvxpyAtom):
            own = variables_in([node])
            inputs = [self._visit(variable, places, seen) for variable in own]
            slot, self._last_id = (
                self._step(_opaque, private_copy(node, own), inputs),
                cp.Variable().id,
            )
        else:
            inputs = [self._visit(arg, places, seen) for arg in node.args]
            for limit in node._domain():  # its own part of ``domain``
                own = [k for k, arg in enumerate(node.args) if arg is limit.args[-1]]
                if kind_of(limit) == "inequality" and own and limit.args[0].is_constant():
                    sides = [self._visit(limit.args[0], places, seen), inputs[own[0]]]
                    inputs[own[0]] = self._step(_raised, None, sides)
                else:
                    self._step(_within, limit, [self._visit(a, places, seen) for a in limit.args])
            slot = self._step(_apply, node, inputs)
        seen[id(node)] = slot, node
        return slot


def _read(place: Place, _: Any, x: Floats) -> Any:
    return place.read(x)


def _apply(atom: Any, values: list[Any], x: Floats) -> Any:
    if kind_of(atom) not in ("mulexpression", "quadform"):
        values = [*map(_dense, values)]
    try:
        return np.asarray(_dense(atom.numeric(values))).reshape(atom.shape)
    except (np.linalg.LinAlgError, ValueError):
        if all(np.isfinite(_dense(value)).all() for value in values) and not atom._domain():
            raise
        return None


def _opaque(copy: tuple[Any, list[Any]], values: list[Any], x: Floats) -> Any:
    expression, variables = copy
    with _LOCK, warnings.catch_warnings(action="ignore"):
        for variable, value in zip(variables, values, strict=True):
            inside = variable.project(value)
            if np.abs(inside - value).max() > _slack([value]):
                return None
            variable.value = inside
        try:
            value = expression.value
        except (AssertionError, cp.SolverError):  # as a perspective raises on its edge
            return None
    return None if value is None or not np.isfinite(value).all() else np.asarray(value)


def _slack(values: list[Any]) -> float:
    return _OUTSIDE * max(1.0, *(abs(value).max() for value in values))


def _raised(_: None, values: list[Any], x: Floats) -> Any:
    floor, value = map(_dense, values)
    return np.asarray(np.maximum(value, floor)) if (floor - value).max() <= _slack(values) else None


def _within(constraint: Any, values: list[Any], x: Floats) -> bool | None:
    return bool(_excess(constraint, values, x) <= _slack(values)) or None


def _excess(constraint: Any, values: list[Any], x: Floats) -> Any:
    """Return a number that is positive where a constraint is broken, or NaN if none is known."""
    kind, v = kind_of(constraint), [*map(_dense, values)]
    if not all(np.isfinite(value).all() for value in v) and kind != "inequality":
        return np.nan
    if kind in ("inequality", "nonpos", "nonneg"):
        parts = [v[0] - v[1] if kind == "inequality" else v[0] if kind == "nonpos" else -v[0]]
    elif kind in ("equality", "zero"):
        parts = [np.abs(v[0] - v[1] if kind == "equality" else v[0])]
    elif kind == "psd":
        parts = [-np.linalg.eigvalsh((v[0] + np.conj(np.swapaxes(v[0], -1, -2))) / 2)]
    elif kind == "soc":
        parts = [np.linalg.norm(np.atleast_1d(v[1]), axis=constraint.axis).ravel() - v[0].ravel()]
    elif kind == "expcone":
        parts = [v[0] + special.rel_entr(v[1].clip(0), v[2].clip(1e-300)), -v[1], -v[2]]
    elif kind == "relentrconequad":
        parts = [special.rel_entr(v[0].clip(0), v[1].clip(1e-300)) - v[2], -v[0], -v[1]]
    elif kind == "powcone3d":
        alpha = constraint.alpha.value
        parts = [np.abs(v[2]) - v[0].clip(0) ** alpha * v[1].clip(0) ** (1 - alpha), -v[0], -v[1]]
    elif kind == "powconend":
        mean = (v[0].clip(0) ** constraint.alpha.value).prod(axis=constraint.axis)
        parts = [np.abs(v[1]) - mean, -v[0]]
    else:
        return np.nan
    return np.max([np.max(np.real(part)) for part in parts])
