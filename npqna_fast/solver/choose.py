"""The one place that picks a solver, and says why. A small program keeps its idle one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ..base.options import Options
from ..model.program import Program
from ..qp.plan import DEFAULT_MEMORY
from .conic.choice import solver_within
from .contract import Solver
from .data import costs
from .exact.choice import MANY_ROWS, by_branching, by_highs, has_few_pieces
from .fallback import Fallback
from .held import HeldSolver
from .npqna.solver import Npqna
from .sparse import structure

# A program keeps its idle solver up to this m·n. Beyond it, building costs little beside solving.
KEPT_SIZE = 2000
# Algorithm 1 gets so many evaluations for what the sparse solver gives up, up to the second number
# of variables, or the third if some constraints are not linear.
_RESCUE, _RESCUED_ORDER, _RESCUED_NONLINEAR = 2000, 500, 150


class Selection(NamedTuple):
    solver: Solver
    reason: str


def choose(program: Program, options: Options, descents: bool = False) -> Selection:
    """With ``descents`` it is only for ``minimize`` or ``multistart``, and not for a front."""
    if program.traits.combinatorial:
        return _for_discrete(program, options, descents)
    if program.cones is not None:
        clarabel = solver_within(program, options, program.region)
        return Selection(clarabel, "the model has atoms or cones that no term covers")
    # Algorithm 1 solves a small linear program sooner, but a curve is best built from its corners.
    # Rows of data make too many of those.
    curve = program.m <= 2 and not descents
    suits = len(program.region.row_lower) >= MANY_ROWS or (curve and has_few_pieces(program))
    if suits and (selection := _for_linear(program, options, descents)):
        return selection
    model = structure.is_model(program)
    if model and (selection := _for_sparse(program, options)):
        return selection
    if (selection := _for_data(program, options, descents)) is not None:
        return selection
    large = curve and costs.is_large(program, descents)
    if large and (selection := _for_linear(program, options, descents)):
        return selection
    convex = not model and structure.is_large_and_convex(program)
    if convex and (selection := _for_sparse(program, options)):
        return selection
    if _is_plain(options) and costs.has_cheap_evaluations(program):
        limited = Npqna(program, replace(options, memory=DEFAULT_MEMORY))
        return Selection(limited, "dense matrices would cost more than the evaluations they save")
    return Selection(Npqna(program, options), "no special structure calls for another")


def for_every_point(selection: Selection, options: Options) -> Selection:
    """Only HiGHS can list every corner of a linear front, whatever would suit even points."""
    program = selection.solver.program
    if program.traits.combinatorial or selection.solver.traits.caps:
        return selection
    return Selection(*by_highs(program, options) or selection)


def _is_plain(options: Options) -> bool:
    """Any choice of method or engine means Algorithm 1. So does asking only for its projection."""
    plain = options.method == "npqna" and options.qp_solver == "auto"
    return plain and options.scaling and not options.memory and options.max_iter != 0


def _for_discrete(program: Program, options: Options, descents: bool) -> Selection:
    """A descent holds its start's discrete values, unless a cardinality leaves it none to hold."""
    if program.cardinality is not None or not descents:
        exact = by_highs(program, options) if _is_plain(options) else None
        if exact := exact or by_branching(program, options):
            return Selection(*exact)
    return Selection(HeldSolver(program, options), "some variables are discrete")


def _for_linear(program: Program, options: Options, descents: bool) -> Selection | None:
    if descents and options.max_iter is not None:  # HiGHS has no steps to count
        return None
    if not (_is_plain(options) and (exact := by_highs(program, options))):
        return None
    solver, reason = exact
    # Only Algorithm 1 has steps to show to a callback.
    return Selection(
        Fallback(solver, lambda: Npqna(program, options)) if descents else solver, reason
    )


def _for_sparse(program: Program, options: Options) -> Selection | None:
    if not (_is_plain(options) and (solver := structure.sparse_solver(program, options))):
        return None
    most = _RESCUED_NONLINEAR if program.constraints.functions else _RESCUED_ORDER
    if program.n <= most and options.max_iter is None:
        local = bool(program.constraints.functions) and program.convex is not True
        solver = Fallback(
            solver, lambda: Npqna(program, options), _RESCUE, watched=True, doubted=local
        )
    return Selection(solver, "the problem is large, and its derivatives are sparse")


def _for_data(program: Program, options: Options, descents: bool) -> Selection | None:
    """Pick a method for convex data."""
    if not _is_plain(options):
        return None
    if not ((large := costs.is_large(program, descents)) or costs.is_uneven(program)):
        return None
    from .data.solver import DataSolver, convex_data
    from .interior.solver import InteriorSolver
    from .newton.solver import NewtonSolver

    if (data := convex_data(program)) is None:
        return None

    def before_general(solver: Solver) -> Solver:
        return Fallback(solver, lambda: Npqna(program, options), costs.last_resort(program))

    def interior() -> Solver:
        return before_general(InteriorSolver(program, options, data))

    first: DataSolver
    if NewtonSolver.takes(data):
        first, kinks = NewtonSolver(program, options, data), "kinks on variables alone"
        # No weighted sum singles out a point on a flat part of the front.
        solver = Fallback(first, interior) if InteriorSolver.takes(data) else before_general(first)
    elif InteriorSolver.takes(data):
        first, kinks = InteriorSolver(program, options, data), "kinks or limits on rows"
        solver = before_general(first)
        # It cannot predict one point from the last, but it alone can undo a far level.
        thin = structure.is_large_and_convex(program)
        if not program.traits.constrained:
            thin = thin and structure.is_long_signal(program)
            thin = thin or (large and costs.is_plain_signal(program))
            thin = thin and not structure.is_far(first.default_start())
        if thin and not first.is_sheared and (selection := _for_sparse(program, options)):
            return selection
    else:
        return None
    # Algorithm 1 descends quickly from a far origin, but cannot tell a front's ends there.
    if not (large or (first.is_sheared if descents else first.is_centred)):
        return None
    size = "large" if large else "far from 0"
    return Selection(solver, f"the problem is convex, with {kinks}, and its data is {size}")


@contextmanager
def borrowed(
    program: Program, options: Options, *, descents: bool = False, variant: str = ""
) -> Iterator[Selection]:
    """Lend the program's idle solver, or a new one. Nobody else gets it until it is returned.

    Each named ``variant`` of the options keeps an idle solver of its own.
    """
    loan = take(program, options, descents, variant)
    yield loan.selection
    if loan.is_kept:
        program.cache[variant or descents] = loan


class Loan(NamedTuple):
    """A solver in use. If it ``is_kept``, it returns to the program's cache."""

    options: Options
    selection: Selection
    is_kept: bool


def take(program: Program, options: Options, descents: bool, variant: str = "") -> Loan:
    loan: Loan | None = program.cache.pop(variant or descents, None)
    if loan is not None and (loan[0] is options or loan[0] == options):
        return loan
    selection = choose(program, options, descents)
    # The others hold factors of the data, which may be large however few the variables are.
    kept = program.m * program.n <= KEPT_SIZE and type(selection.solver) in (Npqna, HeldSolver)
    return Loan(options, selection, kept)
