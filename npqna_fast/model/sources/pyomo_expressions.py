"""Turns Pyomo's expressions into our graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from pyomo.core import expr as pe
from pyomo.core.expr import is_fixed, value

from ...terms.formula.builder import TapeBuilder
from ...terms.formula.parser import FUNCTIONS
from ...terms.formula.tape import Op
from ...terms.formula.tapes import Tapes

NUMBER, PARAMETER, VARIABLE, MONOMIAL, SUM, NEGATION, OTHER = range(7)
# Sums are multiplied out as they are read down to this depth, and below it by the graph.
MOST_DEPTH = 3


class Unreadable(ValueError):
    """Says what is wrong with an expression. The caller knows whose it is."""


class _Kinds(dict[type, int]):
    def find(self, node: Any) -> int:
        if not hasattr(node, "is_potentially_variable"):
            kind = NUMBER
        elif node.is_indexed():
            raise Unreadable(f"uses {node.name} without an index")
        elif not node.is_potentially_variable():
            kind = PARAMETER
        elif node.is_variable_type():
            kind = VARIABLE
        elif isinstance(node, pe.MonomialTermExpression):
            kind = MONOMIAL
        elif isinstance(node, pe.SumExpression):
            kind = SUM
        else:
            kind = NEGATION if isinstance(node, pe.NegationExpression) else OTHER
        # A named expression is of one class whatever it holds.
        if kind == NUMBER or not node.is_named_expression_type():
            self[type(node)] = kind
            return kind
        self[type(node)] = OTHER
        return OTHER


def number(node: Any) -> float:
    """Return the present value of what has no variable that is free."""
    try:
        found = value(node, exception=False)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise Unreadable(f"holds {str(node)[:80]}, which has no value: {error}") from None
    if found is None or isinstance(found, complex):
        raise Unreadable(f"holds {str(node)[:80]}, which has no value")
    return float(found)


def _limit(node: Any, absent: float) -> float:
    return absent if node is None else node if type(node) in (float, int) else number(node)


class RowReader:
    """Collects expressions as rows. Linear terms go straight to lists, since most rows are linear.

    ``columns`` has the column of each variable that is free, by its id. Any other must be fixed.
    """

    def __init__(self, n: int, columns: dict[int, int]) -> None:
        self.builder, self.columns, self.kinds = TapeBuilder(n), columns, _Kinds()
        self.known: dict[int, tuple[int, Any]] = {}  # holding each node keeps its id its own
        self.indices: list[int] = []
        self.weights: list[float] = []
        self.ends: list[int] = []
        self.constants: list[float] = []
        self.others: list[tuple[int, int, float]] = []  # a row, an expression and its weight

    def add(self, node: Any) -> None:
        self.constants.append(self._collect((node,), 1.0, 0))
        self.ends.append(len(self.indices))

    def add_relation(self, relation: Any) -> tuple[float, float]:
        """Add a constraint's body as Pyomo defines it, and return its limits."""
        if relation is None:
            raise Unreadable("has no expression")
        if isinstance(relation, pe.RangedExpression):
            low, body, high = relation.args
            if not all(side is None or is_fixed(side) for side in (low, high)):
                raise Unreadable("has a variable in a limit of its range: write it as two")
            self.add(body)
            return _limit(low, -math.inf), _limit(high, math.inf)
        (left, right), equal = relation.args, isinstance(relation, pe.EqualityExpression)
        if self._is_constant(right):
            self.add(left)
            high = _limit(right, math.inf)
            return high if equal else -math.inf, high
        if self._is_constant(left):
            self.add(right)
            low = _limit(left, -math.inf)
            return low, low if equal else math.inf
        self.constants.append(self._collect((left,), 1.0, 0) + self._collect((right,), -1.0, 0))
        self.ends.append(len(self.indices))
        return 0.0 if equal else -math.inf, 0.0

    def _is_constant(self, node: Any) -> bool:
        kind = self.kinds.get(type(node))
        return (self.kinds.find(node) if kind is None else kind) <= PARAMETER

    def tapes(self) -> Tapes:
        count = len(self.ends)
        rows = np.repeat(np.arange(count), np.diff([0, *self.ends]))
        slots, weights = np.array(self.indices, np.intc) + 1, np.array(self.weights, float)
        constants = np.array(self.constants, float)
        if self.others:
            owners, expressions, factors = zip(*self.others, strict=True)
            more, shares, shifts = self.builder.sums(expressions)
            with np.errstate(all="ignore"):
                np.add.at(constants, [*owners], shifts * factors)
                weights = np.r_[weights, shares * np.repeat(factors, 2)]
            rows = np.r_[rows, np.repeat(owners, 2)]
            order = np.argsort(rows, kind="stable")
            rows, slots, weights = rows[order], np.r_[slots, more][order], weights[order]
        starts = np.searchsorted(rows, np.arange(count + 1)).astype(np.intc)
        return Tapes.of_sums(self.builder, starts, slots, weights, constants)

    def _collect(self, nodes: Any, factor: float, depth: int) -> float:
        """Add a multiple of the sum of the nodes to the row, and return its constant."""
        kinds, columns, constant = self.kinds, self.columns, 0.0
        for node in nodes:
            kind, weight = kinds.get(type(node)), factor
            if kind is None:
                kind = kinds.find(node)
            if kind == MONOMIAL:
                first, node = node.args
                weight *= first if type(first) in (float, int) else number(first)
                kind = VARIABLE
            if kind == VARIABLE:
                column = columns.get(id(node))
                if column is None:
                    constant += weight * self._fixed(node)
                else:
                    self.indices.append(column)
                    self.weights.append(weight)
            elif kind == NUMBER and type(node) in (float, int):
                constant += weight * node
            elif kind <= PARAMETER:
                constant += weight * number(node)
            elif kind != OTHER and depth < MOST_DEPTH:
                constant += self._collect(node.args, weight if kind == SUM else -weight, depth + 1)
            else:
                self.others.append((len(self.ends), self._expression(node), weight))
        return constant

    def _fixed(self, variable: Any) -> float:
        if not variable.fixed:
            raise Unreadable(f"uses {variable.name}, which is a variable of another model")
        if variable.value is None:
            raise Unreadable(f"uses {variable.name}, which is fixed but has no value")
        return float(variable.value)

    def _expression(self, root: Any) -> int:
        """It keeps its own stack, so nesting has no limit."""
        builder, kinds, known = self.builder, self.kinds, self.known
        stack: list[tuple[Any, Any, list[int]]] = [(None, iter((root,)), [])]
        while True:
            parent, arguments, operands = stack[-1]
            for node in arguments:
                kind = kinds.get(type(node))
                if kind is None:
                    kind = kinds.find(node)
                if kind == VARIABLE and (column := self.columns.get(id(node))) is not None:
                    operands.append(builder.variable(column))
                elif kind == VARIABLE:
                    operands.append(builder.number(self._fixed(node)))
                elif kind <= PARAMETER:
                    plain = type(node) in (float, int)
                    operands.append(builder.number(node if plain else number(node)))
                elif id(node) in known:
                    operands.append(known[id(node)][0])
                else:
                    stack.append((node, iter(_arguments(node)), []))
                    break
            else:
                if parent is None:
                    return operands[0]
                stack.pop()
                result = _operation(parent.__class__)(builder, parent, operands)
                known[id(parent)] = result, parent
                stack[-1][2].append(result)


def _arguments(node: Any) -> Any:
    if node.is_named_expression_type():
        if node.expr is None:
            raise Unreadable(f"uses {node.name}, which has no expression")
        return (node.expr,)
    if isinstance(node, pe.ExternalFunctionExpression):
        return ()  # they may be words
    if not node.is_expression_type():
        raise Unreadable(f"holds {node}, a {type(node).__name__}, which is not a number")
    return node.args


Operation = Callable[[TapeBuilder, Any, list[int]], int]


@cache
def _operation(kind: type) -> Operation:
    table: list[tuple[Any, Operation]] = [
        (pe.SumExpression, lambda b, _, u: reduce(b.add, u) if u else b.number(0)),
        (pe.ProductExpression, lambda b, _, u: b.multiply(*u)),
        (pe.DivisionExpression, lambda b, _, u: b.divide(*u)),
        (pe.PowExpression, lambda b, _, u: b.power(*u)),
        (pe.NegationExpression, lambda b, _, u: b.scale(u[0], -1)),
        (pe.UnaryFunctionExpression, _function),
        (pe.numeric_expr.MaxExpression, lambda b, _, u: reduce(b.maximum, u)),
        (pe.numeric_expr.MinExpression, lambda b, _, u: reduce(b.minimum, u)),
        (pe.Expr_ifExpression, _conditional),
        (pe.EqualityExpression, lambda b, _, u: b.join(Op.EQUAL, *u)),
        (pe.InequalityExpression, lambda b, node, u: _less(b, node.strict, *u)),
        (pe.RangedExpression, _range),
    ]
    return next((operation for base, operation in table if issubclass(kind, base)), _other)


def _function(builder: TapeBuilder, node: Any, operands: list[int]) -> int:
    name, (u,) = node.getname(), operands
    if name in FUNCTIONS:
        return builder.apply(FUNCTIONS[name], u)
    if name == "log10":
        return builder.scale(builder.apply(Op.LOG, u), 1 / math.log(10))
    return builder.absolute(u) if name == "abs" else _other(builder, node, operands)


def _less(builder: TapeBuilder, strict: bool, u: int, v: int) -> int:
    return builder.join(Op.LESS if strict else Op.LESS_EQUAL, u, v)


def _range(builder: TapeBuilder, node: Any, u: list[int]) -> int:
    return builder.multiply(*(_less(builder, node.strict[k], u[k], u[k + 1]) for k in (0, 1)))


def _conditional(builder: TapeBuilder, node: Any, operands: list[int]) -> int:
    condition, then, otherwise = operands
    opposite = builder.join(Op.EQUAL, condition, builder.number(0))
    return builder.add(
        builder.join(Op.SELECT, condition, then), builder.join(Op.SELECT, opposite, otherwise)
    )


def _other(builder: TapeBuilder, node: Any, operands: list[int]) -> int:
    if node.is_named_expression_type():
        return operands[0]
    if node.is_fixed():
        return builder.number(number(node))
    name = node.getname()
    if name in ("floor", "ceil"):
        raise Unreadable(f"has {name}() of a variable: write that with an integer variable")
    kind = (
        "the external function"
        if isinstance(node, pe.ExternalFunctionExpression)
        else "the operation"
    )
    raise Unreadable(f"has {kind} {name!r}, which cannot be read")
