"""Which programs the exact solvers take."""

from __future__ import annotations

from ...base.options import Options
from ...model.linear.form import is_polyhedral
from ...model.program import Program
from ..contract import Solver

# From this many linear constraints, the simplex method beats our own on any linear program.
MANY_ROWS = 100
# Terms with up to so many rows in all are a model's pieces, and leave few corners.
_FEW_PIECES = 20


def has_few_pieces(program: Program) -> bool:
    """Whether it is piecewise linear, with too few rows in its terms to count as data."""
    if not is_polyhedral(program):
        return False
    forms = [total._form(program.n) for total in program.compiler.pieces]
    rows = [len(tail.b) for form in forms for tail in form.tails]
    rows += [len(k.offset) for form in forms for k in form.kinks if k.matrix is not None]
    return sum(rows) <= _FEW_PIECES


def by_highs(program: Program, options: Options) -> tuple[Solver, str] | None:
    if not is_polyhedral(program):
        return None
    from .highs import HighsSolver

    kind = "linear" if program.traits.smooth else "piecewise linear"
    return HighsSolver(program, options), f"the problem is {kind}"


def by_branching(program: Program, options: Options) -> tuple[Solver, str] | None:
    """A cardinality has no other solver, so it is taken even where nothing is proved."""
    # A relaxation would give the user's functions values that their variables do not allow.
    fractional = program.discrete is not None and program.traits.calls_functions
    if program.cardinality is None and (fractional or not program.relaxed.convex):
        return None
    if fractional:
        raise ValueError(
            "a Cardinality cannot go with both discrete variables and functions of your own: "
            "write those as terms or formulas"
        )
    from .branching import BranchAndBound

    reason = "it has a Cardinality" if program.cardinality else "it is convex but for its integers"
    return BranchAndBound(program, options), reason
