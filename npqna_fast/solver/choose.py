"""The one place that picks a solver, and says why. A small program keeps its idle one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..base.options import Options
from ..model.program import Program
from .contract import Solver
from .held import HeldSolver
from .npqna.solver import Npqna
from .structured.size import is_large

# A program keeps its idle solver up to this m·n. Beyond it, building costs little beside solving.
KEPT_SIZE = 2000


class Selection(NamedTuple):
    solver: Solver
    reason: str


def choose(program: Program, options: Options, descents: bool = False) -> Selection:
    """With ``descents`` it is only for ``minimize`` or ``multistart``, and not for a front."""
    if program.discrete is not None:
        return Selection(HeldSolver(program, options), "some variables are discrete")
    if is_large(program, options):
        from .structured.solver import StructuredSolver

        solver = StructuredSolver(program, options)
        if solver.suits(descents):
            return Selection(solver, "the problem is convex, and its data is large")
    return Selection(Npqna(program, options), "no special structure calls for another")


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
