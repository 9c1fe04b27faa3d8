"""Chooses how a problem's matrices are stored and which engine gets its QPs."""

from __future__ import annotations

from typing import NamedTuple

from .lines import Lines
from .memory import require_memory
from .model import Model
from .options import Options

# Dense BFGS matrices are kept up to this many variables,
DENSE_ORDER = 400
# and up to this many where they are exact Hessians, or the paper's method is wanted to the letter.
EXACT_ORDER = 2000
DEFAULT_MEMORY = 10

# bench/test_engines.py measures these crossovers. OSQP beats single pivots from this many rows,
OSQP_ROWS = 3000
# or from this many of both variables and rows, if the rows have this share of zeros.
SPARSE_ORDER = 150
SPARSE_ZEROS = 0.9
# Such rows are factored as sparse when a dense factor would cost this many operations.
DENSE_FACTOR_WORK = 320**3

# The working set holds at most this many cuts, which is enough for as many variables.
MOST_CUTS = 500


class Plan(NamedTuple):
    memory: int  # limited-memory pairs, or 0 for dense matrices
    most_pieces: int
    most_columns: int
    sparse: bool  # whether pinned rows go to a sparse factorisation
    large: bool  # whether "auto" prefers OSQP


def plan_solver(model: Model, lines: Lines, options: Options, cuts: bool) -> Plan:
    n, m = lines.n, len(model.affine)
    memory = options.memory or (0 if _dense(model, lines, options) else DEFAULT_MEMORY)
    plan = _plan(lines, m, memory, cuts, options.qp_solver)
    matrices = n * (m + 1) * memory if memory else (m + 2 + (options.method == "npga")) * n * n
    advice = "use fewer variables or objectives"
    if options.method == "npga":
        advice = "method='npga' keeps n × n Hessians, which the default method does not need"
    elif plan.most_columns * n > matrices:
        advice = "qp_solver='auto' with sparse rows needs much less"
    _require(lines, m, plan, matrices, advice)
    return plan


def plan_projection(lines: Lines) -> Plan:
    plan = _plan(lines, 1, 0 if lines.n <= DENSE_ORDER // 10 else 1, False, "auto")
    _require(lines, 1, plan, 0, "sparse constraints need much less")
    return plan


def _dense(model: Model, lines: Lines, options: Options) -> bool:
    if options.method == "npga" or lines.n <= DENSE_ORDER:
        return True
    if lines.n > EXACT_ORDER or lines.rows >= SPARSE_ORDER:
        return False
    exact = (affine or model.curvature(j) is not None for j, affine in enumerate(model.affine))
    return not options.scaling or all(exact)


def _plan(lines: Lines, m: int, memory: int, cuts: bool, engine: str) -> Plan:
    n, rows = lines.n, lines.rows
    pieces = m + (min(n, MOST_CUTS) + 2 if cuts else 0)
    order = min(n, rows)
    thin = order >= SPARSE_ORDER and len(lines.entry) <= (1 - SPARSE_ZEROS) * rows * n
    sparse = thin and n * order**2 >= DENSE_FACTOR_WORK and engine != "active-set"
    columns = 1 if sparse else min(n, rows + pieces) + 1
    return Plan(memory, pieces, columns, sparse, thin or rows >= OSQP_ROWS)


def _require(lines: Lines, m: int, plan: Plan, matrices: int, advice: str) -> None:
    n, columns, stride = lines.n, plan.most_columns, (m + 1) * plan.memory
    vectors = n * (20 + 10 * m + 2 * plan.most_pieces) + 2 * lines.jump.size
    small = stride * (3 * stride + 2 * m * plan.memory)
    doubles = matrices + vectors + small + columns * (n + columns)
    require_memory(8 * doubles, f"a problem with n = {n:,} and m = {m:,}", advice)
