"""Reads CasADi's models: the dict that ``nlpsol`` takes, and ``Opti``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Any

import casadi as ca
import numpy as np

from ...base import arrays, labels
from ...base.records import Floats
from ...terms.formula.builder import TapeBuilder
from ...terms.formula.tapes import Tapes
from ..blocks import Block, Link
from ..discrete import Integer
from ..naming import read_names
from .algebraic import Algebra, Variables, build, without_collection
from .casadi_rows import CasadiRows, Symbolic, translate

_KEYS = ("x", "f", "g", "p")


class CasadiLink(Link):
    """Gives any expression of the variables, in the shape that ``Opti.value`` would give it."""

    def __init__(self, model: Symbolic, named: list[tuple[Any, str]] | None = None) -> None:
        super().__init__()
        # Python makes a new object for a node each time that CasADi hands it out.
        self._model, self._named = model, {hash(e): (e, name) for e, name in named or ()}

    def name_of(self, key: Any) -> str | None:
        return self._named.get(hash(key), (None, None))[1] if isinstance(key, ca.MX) else None

    def value(self, key: Any, x: Floats) -> Floats | None:
        if not isinstance(key, type(self._model.x)):
            return None
        function = self._model.function(ca.densify(ca.vec(key.T)), "this expression")
        values = function.map(len(x))(x.T, self._model.values).full().T if len(x) else x[:, :0]
        return np.reshape(values, (len(x), *_shape(key)))


class OptiLink(CasadiLink):
    def __init__(self, model: Symbolic, named: list[tuple[Any, str]], opti: Any) -> None:
        super().__init__(model, named)
        self._opti = opti

    def assign(self, x: Floats) -> None:
        first = 0
        for symbol in self._model.x.primitives():
            values = x[first : first + symbol.numel()]
            self._opti.set_initial(symbol, values.reshape(symbol.shape, order="F"))
            first += symbol.numel()


@without_collection()
def read_casadi(cls: Any, model: Any, objectives: Any, maximize: Any, **given: Any) -> Any:
    if isinstance(model, ca.Opti):
        names = given.pop("names")
        if extra := [name for name, value in given.items() if value is not None]:
            raise TypeError(f"an Opti holds its own limits and values: leave out {extra[0]}")
        if objectives is None:
            raise TypeError("an Opti needs its objectives, as a dict or a list of expressions")
        return _read_opti(cls, model, objectives, names, maximize)
    if not isinstance(model, Mapping):
        raise TypeError(
            f"from_casadi takes an Opti, or a dict with x, f and g, not {arrays.describe(model)}"
        )
    if objectives is not None:
        raise TypeError("the objectives of a dict are its 'f', which is a column of them")
    return _read_dict(cls, model, maximize, **given)


def _read_dict(cls: Any, nlp: Mapping[str, Any], maximize: Any, names: Any, **given: Any) -> Any:
    if not {"x", "f"} <= set(nlp) <= set(_KEYS):
        raise ValueError(
            f"the dict needs 'x' and 'f', and may have 'g' and 'p', but has {labels.listed([*nlp])}"
        )
    kind = type(nlp["x"])
    if kind not in (ca.SX, ca.MX) or not (nlp["x"].is_valid_input() and nlp["x"].is_dense()):
        raise TypeError("'x' must be SX or MX symbols, such as vertcat(u, v)")
    x, g, p = (_column(nlp.get(key, []), kind, repr(key)) for key in "xgp")
    if not p.is_valid_input():
        raise TypeError("'p' must be symbols")
    if p.numel() and given["p"] is None:
        raise ValueError("the dict has parameters: give their values as p=")
    names, f = _objectives(nlp["f"], names, kind)
    model = Symbolic(x, p, _numbers(given["p"], p.numel(), 0, "p"))
    n, rows = x.numel(), g.numel()
    variables = Variables(
        _distinct(_blocks(nlp["x"]), names),
        _numbers(given["lbx"], n, -np.inf, "lbx"),
        _numbers(given["ubx"], n, np.inf, "ubx"),
        None if given["x0"] is None else _numbers(given["x0"], n, 0, "x0"),
    )
    if rows and given["lbg"] is None and given["ubg"] is None:
        raise ValueError("the dict has constraints 'g': give their limits as lbg= and ubg=")
    sides = (
        _numbers(given["lbg"], rows, -np.inf, "lbg"),
        _numbers(given["ubg"], rows, np.inf, "ubg"),
    )
    blocks = [Block("g", np.arange(rows))] if rows else []
    tapes, called, call = _graph(model, [*f, g], variables)
    algebra = Algebra(names, maximize, tapes, *sides, blocks, called, call)
    return build(cls, variables, algebra, CasadiLink(model))


def _read_opti(cls: Any, opti: Any, objectives: Any, names: Any, maximize: Any) -> Any:
    inside = opti.advanced  # a copy
    names, f = _objectives(objectives, names, ca.MX)
    constraints = inside.constraints()
    forms = [inside.get_meta_con(constraint) for constraint in constraints]
    for k, form in enumerate(forms):
        if form.type == ca.OPTI_PSD:
            raise ValueError(
                f"constraint g{k + 1} compares matrices, which Opti takes as semidefinite. That "
                "needs from_cvxpy; to compare their entries, use vec()"
            )
    g, low, high = (_column(part, ca.MX, "g") for part in (inside.g, inside.lbg, inside.ubg))
    symbols, parameters = _symbols(inside, ca.vertcat(*f, g, low, high))
    x, p = (ca.vertcat(ca.MX(0, 1), *map(ca.vec, some)) for some in (symbols, parameters))
    values = _held(opti.value_parameters(), parameters)
    if unset := [s.name() for s, v in zip(parameters, values, strict=True) if np.isnan(v).any()]:
        raise ValueError(f"the parameters {labels.listed(unset)} have no value: use set_value")
    model = Symbolic(x, p, np.concatenate([[], *values]))
    limits = ca.Function("limits", [p], [low, high]).call([model.values])
    lower, upper = (side.full().ravel() for side in limits)

    n, blocks = x.numel(), [*_blocks(x)]
    whole_numbers = (
        block.columns.ravel().tolist()
        for block, symbol in zip(blocks, symbols, strict=True)
        if getattr(inside.get_meta(symbol), "domain", 0)
    )
    variables = Variables(
        _distinct((Block(re.sub(r"opti\d+_x_", "x", b.name), b.columns) for b in blocks), names),
        np.full(n, -np.inf),
        np.full(n, np.inf),
        np.concatenate(_held(opti.initial(), symbols)),
        dict.fromkeys((i for some in whole_numbers for i in some), Integer(None, None)),
    )
    tapes, called, call = _graph(model, [*f, g], variables)

    # Opti has no bounds but its constraints. One that only limits variables becomes their bounds.
    m, sizes = len(f), np.array([form.canon.numel() for form in forms], int)
    owners = np.repeat(np.arange(len(forms)), sizes)
    simple = (tapes.linear_rows() & tapes.finite_rows() & (np.diff(tapes.starts) == 1))[m:]
    simple = ~np.isin(owners, owners[~simple])
    _tighten(variables, tapes, m + np.flatnonzero(simple), lower[simple], upper[simple])
    kept = np.r_[np.arange(m), m + np.flatnonzero(~simple)]
    named, rows, first = [], [], 0
    for k in np.unique(owners[~simple]).tolist():
        places = first + np.arange(sizes[k])
        rows.append(Block(f"g{k + 1}", places if sizes[k] > 1 else places[0]))
        named.append((constraints[k], rows[-1].name))
        first += sizes[k]
    algebra = Algebra(
        names,
        maximize,
        tapes.select(kept),
        lower[~simple],
        upper[~simple],
        rows,
        np.searchsorted(kept, called).tolist(),
        lambda some: call(kept[some]),
    )
    return build(cls, variables, algebra, OptiLink(model, named, opti))


def _symbols(inside: Any, expression: Any) -> tuple[list[Any], list[Any]]:
    """Return the variables and the parameters that it has, in the order in which they were made."""
    used = {hash(symbol): symbol for symbol in ca.symvar(expression)}
    found: dict[int, list[Any]] = {ca.OPTI_VAR: [], ca.OPTI_PAR: []}
    for symbol in inside.symvar():
        if hash(symbol) in used and (kind := inside.get_meta(symbol).type) in found:
            found[kind].append(used.pop(hash(symbol)))
    if used:
        names = labels.listed([symbol.name() for symbol in used.values()])
        raise ValueError(f"{names} are not variables or parameters of this Opti")
    if not found[ca.OPTI_VAR]:
        raise ValueError("neither the objectives nor the constraints have a variable")
    return found[ca.OPTI_VAR], found[ca.OPTI_PAR]


def _tighten(variables: Variables, tapes: Tapes, rows: Any, lower: Floats, upper: Floats) -> None:
    """Make bounds of rows that have one variable each."""
    terms = tapes.starts[rows]
    columns, slopes = tapes.variables[tapes.slots[terms] - 1], tapes.weights[terms]
    low, high = ((side - tapes.constants[rows]) / slopes for side in (lower, upper))
    np.maximum.at(variables.lower, columns, np.where(slopes > 0, low, high))
    np.minimum.at(variables.upper, columns, np.where(slopes > 0, high, low))


def _held(equations: list[Any], symbols: list[Any]) -> list[Floats]:
    """Return the symbols' values, from Opti's list of ``symbol == value``."""
    values = {}
    for equation in equations:
        if equation.n_dep() == 2:
            number, symbol = sorted((equation.dep(0), equation.dep(1)), key=ca.MX.is_symbolic)
            values[hash(symbol)] = number
    return [ca.evalf(values[hash(s)]).full().ravel(order="F") for s in symbols]


def _graph(model: Symbolic, outputs: list[Any], variables: Variables) -> tuple[Tapes, Any, Any]:
    builder = TapeBuilder(model.x.numel())
    found = translate(model, outputs, builder)
    zero = builder.number(0)
    tapes = Tapes.of(builder, [zero if u is None else u for u in found])
    called = [row for row, u in enumerate(found) if u is None]
    return tapes, called, partial(CasadiRows.of, model, ca.vertcat(*outputs), variables)


def _objectives(given: Any, names: Any, kind: Any) -> tuple[tuple[str, ...], list[Any]]:
    if isinstance(given, Mapping):
        if names is not None:
            raise TypeError("the keys of the objectives are their names: leave out names")
        names, given = [*given], [*given.values()]
    if isinstance(given, list | tuple):
        f = [_column(item, kind, "an objective") for item in given]
        for k, item in enumerate(f):
            if item.numel() != 1:
                raise ValueError(f"objective {k + 1} has {item.numel()} entries, and not one")
    else:
        f = ca.vertsplit(_column(given, kind, "the objectives"))
    if not f:
        raise ValueError("the model needs at least one objective")
    return read_names(names, len(f)), f


def _column(expression: Any, kind: Any, label: str) -> Any:
    try:
        if isinstance(expression, list | tuple):
            expression = ca.vertcat(kind(0, 1), *(ca.vec(kind(item)) for item in expression))
        return ca.densify(ca.vec(kind(expression)))
    except NotImplementedError:
        raise TypeError(
            f"{label} must be {kind.__name__}, as x is, not {type(expression).__name__}"
        ) from None


def _numbers(given: Any, count: int, absent: float, label: str) -> Floats:
    if isinstance(given, ca.DM):
        given = given.full()
    elif isinstance(given, list | tuple) and any(isinstance(item, ca.DM) for item in given):
        given = ca.vertcat(*given).full()
    values = arrays.real_array(absent if given is None else given, label).ravel(order="F")
    if len(values) not in (1, count):
        raise ValueError(f"{label} must have {count} entries, or one for all, not {len(values)}")
    if np.isnan(values).any():
        raise ValueError(f"{label} holds NaN")
    return np.array(np.broadcast_to(values, count))


def _shape(expression: Any) -> tuple[int, ...]:
    return tuple(size for size in expression.shape if size != 1)


def _blocks(x: Any) -> Iterator[Block]:
    """Yield each symbol's place in x. SX has only entries, which it calls u_0, u_1, ..."""
    first = 0
    if isinstance(x, ca.MX):
        for symbol in x.primitives():
            columns = first + np.arange(symbol.numel())
            if symbol.numel():
                yield Block(symbol.name(), columns.reshape(_shape(symbol), order="F"))
            first += symbol.numel()
        return
    entries = [entry.name() for entry in x.nonzeros()]
    for stem, group in groupby(entries, lambda name: name.rpartition("_")[0]):
        names = [*group]
        if len(names) > 1 and names == [f"{stem}_{i}" for i in range(len(names))]:
            yield Block(stem, first + np.arange(len(names)))
        else:
            yield from (Block(name, np.array(first + i)) for i, name in enumerate(names))
        first += len(names)


def _distinct(blocks: Iterable[Block], taken: tuple[str, ...]) -> list[Block]:
    """CasADi lets symbols share a name. Later ones become u#2, u#3, ..."""
    counts, found = dict.fromkeys(taken, 1), []
    for block in blocks:
        name = block.name or "x"
        counts[name] = count = counts.get(name, 0) + 1
        found.append(Block(name if count == 1 else f"{name}#{count}", block.columns))
    return found
