"""Turns CasADi's expressions into our graph, and calls CasADi for those that cannot be."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...base import labels
from ...base.records import Floats
from ...terms.formula.builder import TapeBuilder
from ...terms.formula.rows import SparseRows
from ...terms.formula.sparse import CalledKernel, SparseKernel
from ...terms.formula.tape import Op
from .algebraic import Variables

# Where a whole model cannot be expanded, at most this many of its parts are tried on their own.
MOST_PARTS = 200


class Symbolic(NamedTuple):
    """A model's variables and parameters, and the values of those."""

    x: Any
    p: Any
    values: Floats

    def function(self, output: Any, label: str = "the model") -> Any:
        try:
            function = ca.Function("model", [self.x, self.p], [output], {"allow_free": True})
        except RuntimeError as error:
            if "independent" not in str(error):
                raise
            raise ValueError("a symbol is among the variables and parameters twice") from None
        if function.has_free():
            free = labels.listed(function.get_free())
            raise ValueError(f"{label} depends on {free}, which are not variables or parameters")
        return function


def _operations(b: TapeBuilder) -> dict[int, Callable[..., int]]:
    zero, one = b.number(0), b.number(1)
    less, equal = partial(b.join, Op.LESS), partial(b.join, Op.EQUAL)

    def truth(u: int) -> int:
        return b.subtract(one, equal(u, zero))

    by_name: dict[str, Callable[..., int]] = {
        **{op.name: partial(b.apply, op) for op in Op if Op.EXP <= op <= Op.ATANH},
        **{"ADD": b.add, "SUB": b.subtract, "MUL": b.multiply, "DIV": b.divide},
        **{"POW": b.power, "CONSTPOW": b.power, "FMAX": b.maximum, "FMIN": b.minimum},
        **{"FABS": b.absolute, "LT": less, "EQ": equal},
        **dict.fromkeys(("ASSIGN", "LIFT"), lambda u, v=None: u),
        "SQ": partial(b.apply, Op.SQUARE),
        "NEG": lambda u: b.scale(u, -1),
        "TWICE": lambda u: b.scale(u, 2),
        "INV": partial(b.divide, one),
        "ATAN2": partial(b.join, Op.ATAN2),
        "HYPOT": lambda u, v: b.apply(Op.SQRT, b.add(b.multiply(u, u), b.multiply(v, v))),
        "IF_ELSE_ZERO": partial(b.join, Op.SELECT),
        "LE": partial(b.join, Op.LESS_EQUAL),
        "NE": lambda u, v: b.subtract(one, equal(u, v)),
        "NOT": lambda u: equal(u, zero),
        "AND": lambda u, v: b.multiply(truth(u), truth(v)),
        "OR": lambda u, v: b.subtract(one, b.multiply(equal(u, zero), equal(v, zero))),
        "SIGN": lambda u: b.subtract(less(zero, u), less(u, zero)),
    }
    return {getattr(ca, f"OP_{name}"): operation for name, operation in by_name.items()}


def translate(model: Symbolic, outputs: list[Any], builder: TapeBuilder) -> list[int | None]:
    """Return each row of these columns as an expression, or None where our graph cannot hold it."""
    function = model.function(ca.vertcat(*outputs))
    try:
        scalar = function if isinstance(model.x, ca.SX) else function.expand()
    except RuntimeError:
        if len(outputs) == 1:
            (whole,) = outputs
            if not (whole.is_op(ca.OP_VERTCAT) and whole.n_dep() <= MOST_PARTS):
                return [None] * whole.numel()
            outputs = [whole.dep(k) for k in range(whole.n_dep())]
        return [u for output in outputs for u in translate(model, [output], builder)]
    return _run(scalar, model.values.tolist(), builder)


def _run(function: Any, values: list[float], builder: TapeBuilder) -> list[int | None]:
    """Follow an SX function's instructions, with our expressions in its registers."""
    operations, each = _operations(builder), range(function.n_instructions())
    found: list[Any] = [builder.number(0)] * function.nnz_out(0)
    work: list[Any] = [None] * function.sz_w()
    parts = function.instruction_id, function.instruction_input, function.instruction_output
    for k, op, inputs, outputs in zip(each, *(map(part, each) for part in parts), strict=True):
        if (operation := operations.get(op)) is not None:
            u, v = work[inputs[0]], work[inputs[-1]]
            if u is None or v is None:
                work[outputs[0]] = None
            else:
                work[outputs[0]] = operation(u, v) if len(inputs) == 2 else operation(u)
        elif op == ca.OP_INPUT:
            is_parameter, i = inputs
            work[outputs[0]] = builder.number(values[i]) if is_parameter else builder.variable(i)
        elif op == ca.OP_OUTPUT:
            found[outputs[1]] = work[inputs[0]]
        elif op == ca.OP_CONST:
            work[outputs[0]] = builder.number(function.instruction_constant(k))
        else:
            for place in outputs:
                if place >= 0:  # a call leaves out the results that nothing reads
                    work[place] = None
    return found


class CasadiRows(SparseRows):
    """Rows that CasADi evaluates, such as those with an integrator or an interpolant."""

    _function: Any  # of x alone

    _tag = "CasadiRows"
    _fields = ("_probed",)

    def __init__(self, function: Any, probes: Floats) -> None:
        self._set(_function=function, _probes=probes, _count=function.nnz_out(0))

    @classmethod
    def of(cls, model: Symbolic, column: Any, variables: Variables, rows: Any) -> CasadiRows:
        x = ca.MX.sym("x", model.x.numel())
        inner = model.function(ca.densify(column[np.asarray(rows).tolist()]))
        function = ca.Function("rows", [x], [inner(x, model.values)])
        start = np.zeros(x.numel()) if variables.start is None else variables.start
        moves = np.random.default_rng(0).normal(size=(3, x.numel())) * (1 + np.abs(start)) / 100
        return cls(function, np.clip(start + moves, variables.lower, variables.upper))

    @property
    def _probed(self) -> Floats:
        """Its values stand for it in a checkpoint, since a callback's code cannot be read."""
        return np.array([self._calls.values(x) for x in vars(self)["_probes"]])

    @property
    def _calls(self) -> _Calls:
        return self._cached("calls", lambda: _Calls(self._function))

    def _sparse_kernel(self, n: int, order: int = 2) -> SparseKernel:
        kernel = CalledKernel(n, self._count, self._calls)
        kernel.prepare(order)
        return kernel

    def __repr__(self) -> str:
        return "<a CasADi function>"


class _Calls:
    """A function's values and sparse derivatives, which CasADi derives when they are first used."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.x = ca.MX.sym("x", function.nnz_in(0))

    @cached_property
    def slopes(self) -> Any:
        """The Jacobian's transpose, whose entries CasADi keeps in the order of CSR."""
        try:
            jacobian = ca.jacobian(self.function(self.x), self.x)
        except RuntimeError:  # a callback that has no derivatives
            jacobian = _differenced(self.function(self.x), self.x)
        return ca.Function("jacobian", [self.x], [jacobian.T])

    @cached_property
    def curves(self) -> Any:
        x, weights = self.x, ca.MX.sym("weights", self.function.nnz_out(0))
        try:
            hessian = ca.hessian(ca.dot(weights, self.function(x)), x)[0]
        except RuntimeError:
            hessian = _differenced(ca.mtimes(self.slopes(x), weights), x, weights)
        return ca.Function("hessian", [x, weights], [ca.triu(hessian)])

    def jacobian_pattern(self) -> tuple[Any, Any]:
        pattern = self.slopes.sparsity_out(0)
        return np.array(pattern.colind(), np.intc), np.array(pattern.row(), np.intc)

    def hessian_pattern(self) -> tuple[Any, Any]:
        rows, columns = self.curves.sparsity_out(0).get_triplet()
        return np.array(rows, np.intc), np.array(columns, np.intc)

    def values(self, x: Floats) -> Floats:
        return _entries(self.function, x)

    def jacobian(self, x: Floats) -> Floats:
        return _entries(self.slopes, x)

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return _entries(self.curves, x, weights)


def _differenced(column: Any, x: Any, *others: Any) -> Any:
    """Return the Jacobian by central differences."""
    options = {"enable_fd": True, "fd_method": "central", "never_inline": True}
    options |= dict.fromkeys(("enable_forward", "enable_reverse", "enable_jacobian"), False)
    function = ca.Function("differenced", [x, *others], [column], options)
    return ca.jacobian(function(x, *others), x, {"allow_reverse": False})


def _entries(function: Any, *arguments: Floats) -> Floats:
    """An integrator or root finder that fails has no value there. A callback's error is raised."""
    try:
        return np.array(function(*arguments).nonzeros())
    except RuntimeError as error:
        if "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        if "Callback" in str(error):
            raise
        return np.full(function.nnz_out(0), np.nan)
