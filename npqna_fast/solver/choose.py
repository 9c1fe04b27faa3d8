"""The one place that picks a solver, and says why. A small program keeps its idle one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..base.options import Options
from ..model.program import Program
from .contract import Solver
from .data.costs import is_large
from .fallback import Fallback
from .held import HeldSolver
from .npqna.solver import Npqna

# A program keeps its idle solver up to this m·n. Beyond it, building costs little beside solving.
KEPT_SIZE = 2000


class Selection(NamedTuple):
    solver: Solver
    reason: str


def choose(program: Program, options: Options, descents: bool = False) -> Selection:
    """With ``descents`` it is only for ``minimize`` or ``multistart``, and not for a front."""
    if program.discrete is not None:
        return Selection(HeldSolver(program, options), "some variables are discrete")
    if (selection := _for_data(program, options, descents)) is not None:
        return selection
    return Selection(Npqna(program, options), "no special structure calls for another")


def _for_data(program: Program, options: Options, descents: bool) -> Selection | None:
    """Pick a method for convex data. Any choice of method or engine means Algorithm 1."""
    plain = options.method == "npqna" and options.qp_solver == "auto" and not options.memory
    if not (plain and options.scaling and is_large(program)):
        return None
    from .data.solver import convex_data
    from .interior.solver import InteriorSolver
    from .newton.solver import NewtonSolver

    if (data := convex_data(program)) is None:
        return None
    if descents and not (data.groups or any(hinges.tail for hinges in data.hinges)):
        return None  # Algorithm 1 knows every kink

    def general() -> Solver:
        return Npqna(program, options)

    def interior() -> Solver | None:
        solver = InteriorSolver(program, options, data)
        return Fallback(solver, general) if solver.applies else None

    reason = "the problem is convex, with large data"
    if (newton := NewtonSolver(program, options, data)).applies:
        # No weighted sum singles out a point on a flat part of the front.
        both = Fallback(newton, lambda: interior() or general())
        return Selection(both, f"{reason} and kinks on variables alone") if newton.fits else None
    solver = interior()
    return solver and Selection(solver, f"{reason} and kinks or limits on its rows")


@contextmanager
def borrowed(program: Program, options: Options, *, descents: bool = False) -> Iterator[Selection]:
    """Lend the program's idle solver, or a new one. Nobody else gets it until it is returned."""
    selection = take(program, options, descents)
    yield selection
    keep(program, options, selection, descents)


def take(program: Program, options: Options, descents: bool) -> Selection:
    kept = program.cache.pop(("solver", descents), None)
    if kept is not None and (kept[0] is options or kept[0] == options):
        return kept[1]
    return choose(program, options, descents)


def keep(program: Program, options: Options, selection: Selection, descents: bool) -> None:
    # The others hold factors of the data, which may be large however few the variables are.
    if program.m * program.n <= KEPT_SIZE and type(selection.solver) in (Npqna, HeldSolver):
        program.cache["solver", descents] = options, selection
