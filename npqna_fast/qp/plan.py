"""Chooses how a problem's matrices are stored and which engine gets its QPs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..base.memory import require_memory
from ..base.options import Options
from .rows import QpRows

# Dense BFGS matrices are kept up to this many variables,
DENSE_ORDER = 400
# and up to this many where they are exact Hessians, or the paper's method is wanted to the letter.
EXACT_ORDER = 2000
DEFAULT_MEMORY = 10

# bench/test_engines.py measures these crossovers. OSQP beats single pivots from this many rows of
# up to so many entries. Its factor grows with the square of their length, and so does that number.
OSQP_ROWS, SHORT_ROW = 15_000, 6
# It also wins from this many of both variables and rows, if they have this share of zeros.
SPARSE_ORDER = 150
SPARSE_ZEROS = 0.9
# Such rows are factored as sparse when a dense factor would cost this many operations.
DENSE_FACTOR_WORK = 320**3

# The numbers that OSQP's form, its own copy and its factor hold for each entry of the QP's data.
OSQP_COPIES = 12

# The working set holds at most this many cuts, which is enough for as many variables.
MOST_CUTS = 500


class QpPlan(NamedTuple):
    memory: int  # limited-memory pairs, or 0 for dense matrices
    most_scalarised: int
    most_epigraphs: int
    most_columns: int
    sparse: bool  # whether active general rows go to a sparse factorisation
    large: bool  # whether "auto" prefers OSQP


def plan_solver(
    rows: QpRows, options: Options, scalarised: int, cuts: bool, is_exact: Callable[[], bool]
) -> QpPlan:
    """``is_exact`` tells whether every Hessian is constant, which may take long to find."""
    m, n = rows.left_slope.shape
    memory = options.memory or (0 if _dense(rows, options, is_exact) else DEFAULT_MEMORY)
    plan = _plan(rows, max(m, scalarised), memory, cuts, options.qp_solver)
    matrices = n * (m + 1) * memory if memory else (m + 2 + (options.method == "npga")) * n * n
    advice = "use fewer variables or objectives"
    if options.method == "npga":
        advice = "method='npga' keeps n × n Hessians, which the default method does not need"
    elif plan.most_columns * n > matrices:
        advice = "qp_solver='auto' with sparse rows needs much less"
    if options.qp_solver == "osqp" or (options.qp_solver == "auto" and plan.large):
        matrices += OSQP_COPIES * (2 * len(rows.entry) + (0 if memory else n * n // 2))
    _require(rows, m, plan, matrices, advice)
    return plan


def plan_projection(rows: QpRows) -> QpPlan:
    plan = _plan(rows, 1, 0 if rows.n <= DENSE_ORDER // 10 else 1, False, "auto")
    _require(rows, 1, plan, 0, "sparse constraints need much less")
    return plan


def _dense(rows: QpRows, options: Options, is_exact: Callable[[], bool]) -> bool:
    if options.method == "npga" or rows.n <= DENSE_ORDER:
        return True
    if rows.n > EXACT_ORDER or rows.general >= SPARSE_ORDER:
        return False
    return not options.scaling or is_exact()


def _plan(rows: QpRows, m: int, memory: int, cuts: bool, engine: str) -> QpPlan:
    n, general = rows.n, rows.general
    epigraphs = m + (min(n, MOST_CUTS) + 2 if cuts else 0)
    order = min(n, general)
    thin = order >= SPARSE_ORDER and len(rows.entry) <= (1 - SPARSE_ZEROS) * general * n
    sparse = thin and n * order**2 >= DENSE_FACTOR_WORK and engine != "active-set"
    columns = 1 if sparse else min(n, general + epigraphs) + 1
    length = max(len(rows.entry) / max(general, 1) / SHORT_ROW, 1)
    return QpPlan(memory, m, epigraphs, columns, sparse, thin or general >= OSQP_ROWS * length**2)


def _require(rows: QpRows, m: int, plan: QpPlan, matrices: int, advice: str) -> None:
    n, columns, stride = rows.n, plan.most_columns, (m + 1) * plan.memory
    vectors = n * (20 + 10 * plan.most_scalarised + 2 * plan.most_epigraphs) + 2 * rows.jump.size
    small = stride * (3 * stride + 2 * m * plan.memory)
    doubles = matrices + vectors + small + columns * (n + columns)
    require_memory(8 * doubles, f"a problem with n = {n:,} and m = {m:,}", advice)
