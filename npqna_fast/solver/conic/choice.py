"""Clarabel is imported only for a program that has cones."""

from __future__ import annotations

from ...base.options import Options
from ...base.records import Region
from ...model.program import Program
from ..contract import Solver
from ..npqna.solver import Npqna


def solver_within(program: Program, options: Options, region: Region) -> Solver:
    """Return what solves a continuous program within these bounds: Clarabel, or Algorithm 1."""
    if program.cones is None:
        return Npqna(program, options, region)
    from .solver import ClarabelSolver

    return ClarabelSolver(program, options, region)


def name_within(program: Program, options: Options) -> str:
    return options.method.upper() if program.cones is None else "Clarabel"
