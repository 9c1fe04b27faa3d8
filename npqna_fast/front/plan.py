"""Which route makes a front, from the program's traits, the budget and the user's wishes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ..model.linear.form import is_polyhedral
from .context import Context, Outcome, Stage
from .costly.route import costly_front, is_costly
from .exact.corners import WithKnee
from .exact.route import exact_route, heuristic_doubts
from .geometry import selection
from .request import Request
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
# The audit has what the search leaves of those, and at least this share.
_AUDITED = 0.1


def make_front(context: Context, request: Request) -> Outcome:
    """Run the stages that save evaluations, where those are dear, and then the route that suits."""
    by_route = partial(_by_route, context, request)
    saves = is_costly(context) and not (context.traits.caps or context.every)
    found = costly_front(context, request.given, request.search, by_route) if saves else by_route()
    doubts = () if found.proved else heuristic_doubts(context.program)
    return replace(found, shortfalls=found.shortfalls + doubts) if doubts else found


def _by_route(context: Context, request: Request) -> Outcome:
    """Run the route that suits, and then the audit that every front passes."""
    program, budget, most, searches = context.program, context.budget, math.inf, False
    begun, made = context.run(FirstStarts(request.given), "solves and searches begin there"), None
    if begun is not None:
        starts = Starts(begun.starts, request.random, request.insist)
        route, reason = _route(context, starts, request.search)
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
    left = max(most - budget.spent, _AUDITED * most)
    found = context.run(Audit(made), "every front is checked", most=left) or made
    cut = cut or (budget.given and context.affordable < 1 and not found.sharp)
    return replace(found, shortfalls=found.shortfalls + _lacks(context, found, cut, searches))


def _lacks(context: Context, found: Outcome, cut: bool, searched: bool) -> tuple[str, ...]:
    """Say what a budget has left undone, or why a convex front has too few points."""
    points, size, count = found.points, len(found.points), context.count
    if found.proved:
        return ()
    if cut:
        # A search's points need no solve, but local solves find an end in no other way.
        unsolved = not searched and points.status[points.fun.argmin(axis=0)].any()
        lacks = [f"at {size:,} of {count:,} points"] * (size < count)
        lacks += ["before every end was solved for"] * bool(unsolved)
        return (f"the budget ran out {', and '.join(lacks)}",) if lacks else ()
    if size < count and found.scale is not None and context.program.convex:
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
