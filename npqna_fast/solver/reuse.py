"""Builds solvers, and keeps a small problem's idle one for the next call."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

from ..base.options import Options
from ..model.problem import Problem
from .npqna.driver import Solver
from .held import HeldSolver
from .structured.size import is_large

if TYPE_CHECKING:
    from .structured.solver import StructuredSolver

AnySolver: TypeAlias = "Solver | HeldSolver | StructuredSolver"

# A problem keeps its idle solver up to this m·n. Beyond it, building costs little beside solving.
KEPT_SIZE = 2000


def build_solver(problem: Problem, options: Options, descents: bool = False) -> AnySolver:
    """With ``descents`` it is only for ``minimize`` or ``multistart``, and not for a front."""
    if problem._discrete is not None:
        return HeldSolver(problem, options)
    if is_large(problem, options):
        from .structured.solver import StructuredSolver

        solver = StructuredSolver(problem, options)
        return solver.for_descents() if descents else solver.for_fronts()
    return Solver(problem._model(), options)


@contextmanager
def borrowed_solver(
    problem: Problem, options: Options, *, descents: bool = False
) -> Iterator[AnySolver]:
    """Lend the problem's idle solver, or a new one. Nobody else gets it until it is returned."""
    solver = take_solver(problem, options, descents)
    yield solver
    keep_solver(problem, options, solver)


def take_solver(problem: Problem, options: Options, descents: bool = True) -> AnySolver:
    kept = problem._cache.pop("solver", None)
    if kept is not None and (kept[0] is options or kept[0] == options):
        return kept[1]
    return build_solver(problem, options, descents)


def keep_solver(problem: Problem, options: Options, solver: AnySolver) -> None:
    if problem.m * problem.n <= KEPT_SIZE and not problem._cache.get("large"):
        problem._cache["solver"] = options, solver
