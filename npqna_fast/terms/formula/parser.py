"""Reads a formula's text. It keeps its own stacks, so nesting has no limit."""

from __future__ import annotations

import difflib
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import NoReturn

from .graph import Combination, Graph
from .tape import Op

# Far past any useful formula, and low enough that a mistyped index allocates nothing large.
MAX_VARIABLE = 10_000_000
# Characters shown on each side of a mistake.
CONTEXT = 36

NAME = r"[^\W\d]\w*"
TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<call>{NAME})\s*\(|(?P<name>{NAME})|(?P<symbol>\*\*|[<>=!]=|\S)"
)

FUNCTIONS = {op.name.lower(): op for op in Op if Op.EXP <= op <= Op.ATANH}
FUNCTIONS |= {"arc" + name[1:]: op for name, op in FUNCTIONS.items() if name.startswith("a")}
FUNCTIONS["ln"] = Op.LOG
LOGARITHM_BASES = {"log2": 2, "log10": 10}
CONSTANTS = {"pi": math.pi, "e": math.e}

ALIASES = {
    **dict.fromkeys(("fabs", "absolute"), "abs"),
    **dict.fromkeys(("maximum", "fmax"), "max"),
    **dict.fromkeys(("minimum", "fmin"), "min"),
    "power": "pow",
    "arctan2": "atan2",
    "if_else": "where",
}
# The least and the greatest number of arguments of each function.
ARGUMENTS: dict[str, tuple[int, float]] = {
    **dict.fromkeys((*FUNCTIONS, *LOGARITHM_BASES, "abs", "relu"), (1, 1)),
    **dict.fromkeys(("max", "min", "hypot"), (2, math.inf)),
    **dict.fromkeys(("pow", "atan2"), (2, 2)),
    "where": (3, 3),
}
ARGUMENTS |= {alias: ARGUMENTS[name] for alias, name in ALIASES.items()}

# As in Python, a sign binds tighter than a product and looser than a power.
PRECEDENCE = {"+": 2, "-": 2, "*": 3, "/": 3, "negate": 4, "**": 5, "^": 5}
COMPARISONS: dict[str, Callable[[Graph, Combination, Combination], Combination]] = {
    "<": lambda graph, u, v: graph.join(Op.LESS, u, v),
    "<=": lambda graph, u, v: graph.join(Op.LESS_EQUAL, u, v),
    ">": lambda graph, u, v: graph.join(Op.LESS, v, u),
    ">=": lambda graph, u, v: graph.join(Op.LESS_EQUAL, v, u),
    "==": lambda graph, u, v: graph.join(Op.EQUAL, u, v),
    "!=": lambda graph, u, v: graph.subtract(Combination(1.0), graph.join(Op.EQUAL, u, v)),
}
PRECEDENCE |= dict.fromkeys(COMPARISONS, 1)
BINARY = {
    "+": Graph.add,
    "-": Graph.subtract,
    "*": Graph.multiply,
    "/": Graph.divide,
    "**": Graph.power,
    "^": Graph.power,
    **COMPARISONS,
}


class Parser:
    """The shunting-yard algorithm."""

    def __init__(self, text: str, names: Mapping[str, int] | None) -> None:
        self.text, self.names = text, names
        self.graph = Graph()
        self.least_n = 0
        self.operands: list[Combination] = []
        self.pending: list[tuple[str, int]] = []  # operators, "(" and functions, with positions
        self.starts: list[int] = []  # for each open function, the operands before its arguments
        self.conditions: list[int] = []  # each open "where" still in its first argument, by depth

    def parse(self) -> Combination:
        wants_operand = True
        for token in TOKEN.finditer(self.text):
            kind = token.lastgroup or ""
            word, position = token[kind], token.start()
            if word == "|":
                self.fail("write an absolute value as abs(...)", position)
            if wants_operand:
                wants_operand = self.read_operand(kind, word, position)
            else:
                wants_operand = self.read_operator(kind, word, position)
        if wants_operand:
            self.fail("expected a number, a variable or '(' before the end", len(self.text))
        self.reduce(1)
        if self.pending:
            self.fail("this '(' is never closed", self.text.index("(", self.pending[-1][1]))
        return self.operands.pop()

    def read_operand(self, kind: str, word: str, position: int) -> bool:
        """Take a token where an operand is due. Return whether one still is."""
        if kind == "number":
            if not math.isfinite(float(word)):
                self.fail("this number is too large", position)
            self.operands.append(Combination(float(word)))
        elif kind == "name":
            self.operands.append(self.look_up(word, position))
        elif kind == "call" and word not in ARGUMENTS:
            known = [*ARGUMENTS]
            self.fail(f"unknown function '{word[:CONTEXT]}'{_suggestion(word, known)}", position)
        elif kind == "call" or word in ("(", "-"):
            self.pending.append(("negate" if word == "-" else word, position))
            if kind == "call":
                self.starts.append(len(self.operands))
                if ALIASES.get(word, word) == "where":
                    self.conditions.append(len(self.starts))
        elif word != "+":
            self.fail(f"expected a number, a variable or '(', not {word!r}", position)
        return kind not in ("number", "name")

    def read_operator(self, kind: str, word: str, position: int) -> bool:
        """Take a token that follows an operand. Return whether another operand is due."""
        if word in COMPARISONS:
            if not self.conditions:
                self.fail("a comparison belongs in the condition of where(x < y, a, b)", position)
            self.reduce(2)
            if self.pending[-1][0] in COMPARISONS:
                self.fail("write a range as a product, as in (0 < x)*(x < 1)", position)
        if word in BINARY:
            self.reduce(PRECEDENCE[word] + (BINARY[word] is Graph.power))  # powers group rightward
            self.pending.append((word, position))
            return True
        if word == ",":
            self.reduce(1)
            name = self.pending[-1][0] if self.pending else "("
            if name == "(":
                self.fail("a ',' belongs between a function's arguments", position)
            if len(self.operands) - self.starts[-1] >= ARGUMENTS[name][1]:
                self.fail(_arity(name), position)
            if self.conditions and self.conditions[-1] == len(self.starts):
                self.conditions.pop()
            return True
        if word != ")":
            hint = "; a product needs '*'" if kind != "symbol" or word == "(" else ""
            self.fail(f"expected an operator, not {word[:CONTEXT]!r}{hint}", position)
        self.reduce(1)
        if not self.pending:
            self.fail("this ')' closes nothing", position)
        self.apply(*self.pending.pop())
        return False

    def reduce(self, precedence: int) -> None:
        while self.pending and PRECEDENCE.get(self.pending[-1][0], 0) >= precedence:
            self.apply(*self.pending.pop())

    def apply(self, word: str, position: int) -> None:
        graph, u = self.graph, self.operands.pop()
        try:
            if word in BINARY:
                u = BINARY[word](graph, self.operands.pop(), u)
            elif word == "negate":
                u = graph.scale(u, -1.0)
            elif word != "(":
                start = self.starts.pop()
                arguments = [*self.operands[start:], u]
                del self.operands[start:]
                if len(arguments) < ARGUMENTS[word][0]:
                    self.fail(_arity(word), position)
                u = self.call(ALIASES.get(word, word), arguments)
        except ArithmeticError as error:
            self.fail(str(error), position)
        self.operands.append(u)

    def call(self, name: str, arguments: list[Combination]) -> Combination:
        graph, u = self.graph, arguments[0]
        if name in FUNCTIONS:
            return graph.apply(FUNCTIONS[name], u)
        if name in LOGARITHM_BASES:
            return graph.scale(graph.apply(Op.LOG, u), 1 / math.log(LOGARITHM_BASES[name]))
        if name == "abs":
            return graph.absolute(u)
        if name == "relu":
            return graph.maximum(u, Combination())
        if name == "hypot":
            return graph.hypot(arguments)
        if name == "atan2":
            return graph.join(Op.ATAN2, *arguments)
        if name == "where":
            return graph.where(*arguments)
        join = {"max": graph.maximum, "min": graph.minimum, "pow": graph.power}[name]
        return functools.reduce(join, arguments)

    def look_up(self, name: str, position: int) -> Combination:
        if self.names is not None and name in self.names:
            return self.graph.variable(self.names[name])
        if self.names is None and re.fullmatch("x[1-9][0-9]*", name):
            if len(name) > CONTEXT or int(name[1:]) > MAX_VARIABLE:
                self.fail(f"variables go up to x{MAX_VARIABLE}", position)
            self.least_n = max(self.least_n, int(name[1:]))
            return self.graph.variable(int(name[1:]) - 1)
        if name in CONSTANTS:
            return Combination(CONSTANTS[name])
        if name in ARGUMENTS:
            self.fail(f"'{name}' is a function: write {name}(...)", position)
        if name in ("np", "numpy", "math"):
            self.fail(f"write functions without '{name}.'", position)
        if self.names is None:
            hint = "; variables are x1, x2, ... unless named with variables=[...]"
        else:
            hint = _suggestion(name, [*self.names]) or "; it is not among the variables"
        self.fail(f"unknown name '{name[:CONTEXT]}'{hint}", position)

    def fail(self, message: str, position: int) -> NoReturn:
        start = max(position - CONTEXT, 0)
        lead = "… " if start else ""
        excerpt = re.sub(r"\s", " ", self.text[start : position + CONTEXT])
        caret = " " * (len(lead) + position - start) + "^"
        raise ValueError(
            f"Formula: {message} (column {position + 1})\n    {lead}{excerpt}\n    {caret}"
        ) from None


def _arity(name: str) -> str:
    least, most = ARGUMENTS[name]
    wanted = ("one argument", "two arguments", "three arguments")[least - 1]
    return f"'{name}' takes {wanted}{' or more' if most > least else ''}"


def _suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word[:CONTEXT].lower(), known, 1)
    return f"; did you mean '{close[0]}'?" if close else ""
