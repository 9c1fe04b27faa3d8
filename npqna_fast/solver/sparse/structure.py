"""Tells whether a program has the structure that the sparse solver needs, and builds it if so."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...base.options import Options
from ...base.records import Floats
from ...model.program import Program

if TYPE_CHECKING:
    from ..contract import Solver

# Dense methods are quicker below this many variables, and for convex data below the second number.
_LEAST_MODEL, _LEAST_CONVEX = 60, 200
# A model has a constraint for at least one in so many of its variables.
_VARIABLES_PER_ROW = 4
# The derivatives may fill this share of a dense matrix with a row for each variable or constraint.
_DENSEST = 0.2
# Up to so many variables, exact Hessians of many constraints are worth dense factors too.
_MOST_DENSE = 1500
# A signal is long from this many samples, and far off if its level is this many times its range.
_LONG, _FAR = 5000, 100


def is_model(program: Program) -> bool:
    """Whether constraints tie most of the variables together, as a model's equations do."""
    rows = len(program.rows) - program.m + len(program.region.row_lower)
    return program.n >= _LEAST_MODEL and _VARIABLES_PER_ROW * rows >= program.n


def is_large_and_convex(program: Program) -> bool:
    """With only bounds and kinks on variables, the other methods need no factors of all rows."""
    if program.n < _LEAST_CONVEX or program.user_terms:
        return False
    return (program.traits.constrained or _has_kinks_on_rows(program)) and bool(program.convex)


def _has_kinks_on_rows(program: Program) -> bool:
    parts = (part for total in program.compiler.pieces for part in total.parts)
    forms = (atom._form(scale, program.n) for scale, atom in parts if not atom._smooth)
    return any(
        form.rest or form.tails or any(own[0] is not None for own in (*form.kinks, *form.norms))
        for form in forms
    )


def is_long_signal(program: Program) -> bool:
    """Whether normal equations would lose too many digits."""
    return program.n >= _LONG


def is_far(fit: Floats | None) -> bool:
    """Whether a signal's level dwarfs its range."""
    return fit is not None and bool(np.abs(fit).max() > _FAR * np.ptp(fit) > 0)


def sparse_solver(program: Program, options: Options) -> Solver | None:
    """Return None if a term has no sparse derivatives, or if they fill too much."""
    from .called import has_sparse_jacobian
    from .layout import Unsuited
    from .smoothing import Smoothed
    from .solver import SparseSolver

    if program.user_terms and not has_sparse_jacobian(program):
        return None
    nonlinear = program.constraints.linearised and is_model(program)
    try:
        smoothed = Smoothed(program, 2 if nonlinear and program.n <= _MOST_DENSE else _DENSEST)
    except (Unsuited, MemoryError):  # a dense Hessian's pattern is refused so
        return None
    return SparseSolver(program, options, smoothed)
