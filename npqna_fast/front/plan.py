"""Which route makes a front, from the program's traits, the budget and the user's wishes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.records import Floats
from ..model.linear.form import is_polyhedral
from .context import Context, Outcome, Stage
from .costly.route import costly_front, is_costly
from .exact.corners import WithKnee
from .exact.route import exact_route, heuristic_doubts
from .geometry import selection
from .routes.discrete import DiscreteSearch
from .routes.followed import Follow
from .routes.local import LocalSolves
from .routes.searched import GlobalSearch
from .stages.audit import Audit
from .stages.discrete.lattice import Enumerate
from .stages.failure import NoFront
from .stages.searcher import obstacle
from .stages.starts import FirstStarts, Starts

# With finite differences and no budget, a search plans for this many evaluations for each of at
# least 100 points, and more in proportion past that number of variables.
_PLANNED, _PLANNED_VARIABLES = 800, 30


def make_front(
    context: Context, given: Floats | None, random: int, insist: bool, search: bool | None
) -> Outcome:
    """Run the stages that save evaluations, where those are dear, and then the route that suits.

    ``given`` holds the user's starts. ``random`` more may be added, and must be if they ``insist``.
    """
    by_route = partial(_by_route, context, given, random, insist, search)
    saves = is_costly(context) and not (context.traits.caps or context.every)
    found = costly_front(context, given, search, by_route) if saves else by_route()
    doubts = () if found.proved else heuristic_doubts(context.program)
    return replace(found, shortfalls=found.shortfalls + doubts) if doubts else found


def _by_route(
    context: Context, given: Floats | None, random: int, insist: bool, search: bool | None
) -> Outcome:
    """Run the route that suits, and then the audit that every front passes."""
    program, budget, most = context.program, context.budget, math.inf
    begun, made = context.run(FirstStarts(given), "solves and searches begin there"), None
    if begun is not None:
        route, reason = _route(context, Starts(begun.starts, random, insist), search)
        searches = isinstance(route, GlobalSearch | DiscreteSearch)
        if searches and program.traits.differenced and not budget.given:
            most = _PLANNED * max(context.count, 100) * max(program.n / _PLANNED_VARIABLES, 1)
        made = context.run(route, reason, most=most)
    if cut := made is None or not len(made.points):
        if not len(known := context.known.points()):
            raise NoFront(
                f"found no point of the front: none of {budget.spent:,} evaluations gave a "
                "feasible point with finite values" + ". Raise max_evals or max_time" * budget.given
            )
        made = Outcome(selection.best_of(known, context.count))
    assert made is not None
    found = context.run(Audit(made), "every front is checked") or made
    return replace(found, shortfalls=found.shortfalls + _lacks(context, found, cut))


def _lacks(context: Context, found: Outcome, cut: bool) -> tuple[str, ...]:
    """Say why a front has fewer points than were asked for, unless it has no more."""
    size, count, budget = len(found.points), context.count, context.budget
    if size >= count or found.proved:
        return ()
    if cut or (budget.given and context.affordable < 1 and not found.sharp):
        unknown = context.program.m > np.count_nonzero(found.points.status == 0)
        lacks = f"the budget ran out at {size:,} of {count:,} points"
        return (lacks + ", and before every end was solved for" * bool(unknown),)
    if found.scale is not None and context.program.convex:
        return (
            f"the front has {size:,} points, not {count:,}: the solves for the others failed, or "
            "rounding cannot tell them apart",
        )
    return ()


def _route(context: Context, starts: Starts, search: bool | None) -> tuple[Stage[Outcome], str]:
    program = context.program
    if not program.traits.continuous and Enumerate.is_affordable(context):
        return Enumerate(), "every combination of values can be tried"
    if exact := exact_route(context, starts.given[0]):
        return exact
    if context.every:
        raise ValueError(
            "n_points='all' needs a problem that is linear, or convex in terms or formulas, or "
            "has few enough combinations to try within the budget: give a number"
        )
    if program.m > 2 and program.convex and not search and is_polyhedral(program):
        return WithKnee(LocalSolves(starts)), "the problem is linear"
    if context.traits.predicts and not (search or starts.all):
        return Follow(starts), "no global search: the model is large, and only its ends start cold"
    if program.convex and not search:
        return LocalSolves(starts), "the problem is convex"
    hindrance = "search=False" if search is False else obstacle(program)
    reason = f"no global search: {hindrance}" if hindrance else "the problem may not be convex"
    if program.discrete is not None:
        return DiscreteSearch(starts, search=not hindrance), reason
    if hindrance:
        return LocalSolves(starts), reason
    return GlobalSearch(starts, exhaustive=bool(search)), "search=True" if search else reason
