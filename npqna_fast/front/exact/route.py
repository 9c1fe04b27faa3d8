"""Which fronts the exact stages make."""

from __future__ import annotations

from ...base.records import Floats
from ...model.linear.form import is_polyhedral
from ...model.program import Program
from ..context import Context, Outcome, Stage
from .boxes import Boxes, isolated
from .corners import Corners

# The discrete heuristic suits about the first number, and gets a doubt past the second.
_SUITED, _DOUBTED = 10, 15


def exact_route(context: Context, start: Floats) -> tuple[Stage[Outcome], str] | None:
    program, every = context.program, context.every
    if not context.traits.caps:
        return None
    if program.traits.combinatorial:
        return Boxes(start, every), "the solver proves where there is no point"
    if every or program.m <= 2:
        return Corners(start, every), "a linear front is the hull of its corners"
    return None


def check_every(program: Program) -> None:
    """Refuse ``n_points="all"`` unless the front has finitely many corners or points."""
    if not program.traits.combinatorial:
        if not is_polyhedral(program):
            raise ValueError(
                "n_points='all' needs a problem that is linear, piecewise linear or discrete: "
                "this one's front has no corners to list, so give a number"
            )
    elif (~isolated(program)[0]).sum() > 1:
        raise ValueError(
            "n_points='all' needs a front of isolated points, and real variables move two "
            "objectives of this discrete problem: give a number"
        )


def heuristic_doubts(program: Program) -> tuple[str, ...]:
    """What to say of a front for which the discrete variables were only searched."""
    discrete = program.discrete
    if discrete is None or (count := int((discrete.first < discrete.last).sum())) <= _DOUBTED:
        return ()
    return (
        f"a heuristic chose the values of {count:,} discrete variables, and it suits about "
        f"{_SUITED}, so better points may exist: only problems that are linear or convex in terms "
        "or formulas are solved exactly",
    )
