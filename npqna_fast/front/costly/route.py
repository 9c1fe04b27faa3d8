"""What goes before the other routes when evaluations are few, and the front that results."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Points, Scale, nondominated
from ..indicators import hypervolume
from ..stages.audit import Audit
from ..stages.discrete.lattice import Enumerate
from ..stages.failure import NoFront
from .lab import Lab
from .start import no_front
from .surrogate import Surrogate, obstacle
from .trace import FrugalTrace, expected_runs

# Surrogates choose up to so many designs for each variable and one more, and so many in all.
_PER_VARIABLE, _MOST = 100, 1000
# A budget is small up to this multiple of that. Other functions than a simulation may be quick, so
# they get surrogates only then, and for no more than so many designs.
_SMALL, _MOST_ORDINARY = 2, 300
# Before tracing, they look for the best basins with so many designs for each variable and two more.
_SURVEY = 10
# Tracing is begun only if the budget has room for this multiple of its usual cost.
_CAUTION = 1.3
# Other routes need at least this many times the evaluations of a trace.
_DEARER = 10
# The frugal solver's matrices are dense.
_MOST_TRACED = 500


def is_costly(context: Context) -> bool:
    """Whether evaluations are so dear or so few that these stages should come first."""
    program, ledger = context.program, context.ledger
    if not program.traits.continuous and Enumerate.is_affordable(context):
        return False
    if isinstance(ledger, Lab):
        return True
    small = context.budget.limit <= _SMALL * _most(program)
    return small and program.traits.differenced and not program.convex and not obstacle(program)


def costly_front(
    context: Context, given: Floats | None, search: bool | None, others: Callable[[], Outcome]
) -> Outcome:
    """Run the stages that need fewest evaluations, and then the ``others`` with what is left."""
    program, budget, ledger = context.program, context.budget, context.ledger
    lab = ledger if isinstance(ledger, Lab) else None
    traceable = program.discrete is None and program.traits.continuous and program.n <= _MOST_TRACED
    trace = FrugalTrace(lab) if lab is not None and traceable else None
    hindrance, made, before = obstacle(program), None, budget.spent
    if search is False and trace is not None:
        if (made := context.run(trace, "search=False")) and len(made.points):
            return _audited(context, made)
    elif search is not False and budget.given and not hindrance:
        _model(context, given, None if search else trace)
    elif budget.given and trace is not None:
        made = context.run(trace, f"no surrogate: {hindrance}")
        if made and len(made.points) and budget.left < _DEARER * (budget.spent - before):
            return _audited(context, made)
    if budget.left >= 1 and budget.seconds:
        untouched = budget.spent == before
        try:
            made = others()
        except NoFront:
            if lab is None and untouched:
                raise
        if untouched and made is not None:
            return made
    if len(context.known.points()):
        return _audited(context, best_known(context, made))
    raise no_front(ledger)


def _audited(context: Context, made: Outcome) -> Outcome:
    """Compare a front with all that is known. Probes would cost evaluations, so there are none."""
    audit = Audit(replace(made, proved=True))
    return replace(context.run(audit, "every front is checked", most=0) or made, proved=made.proved)


def _most(program: Program) -> int:
    return min(_PER_VARIABLE * (program.n + 1), _MOST)


def _model(context: Context, given: Floats | None, trace: FrugalTrace | None) -> None:
    """Let surrogates choose designs, with local solves as soon as the budget has room for them."""
    budget, program, most = context.budget, context.program, _most(context.program)
    if trace is not None and budget.limit < math.inf:
        survey, spare = _SURVEY * (program.n + 2), budget.left
        spare -= _CAUTION * expected_runs(trace.lab, context.count)
        if spare >= 0 and len(trace.lab) + spare >= survey / 2:
            survey = (survey if trace.lab.simulation.jac else most) - len(trace.lab)
            context.run(Surrogate(min(survey, spare)), "it looks for the best basins")
            context.run(trace, "the budget has room for local solves")
    runs: float = most - budget.spent
    if not isinstance(context.ledger, Lab):
        runs = min(most, _MOST_ORDINARY) - budget.spent
    elif budget.limit <= _SMALL * most:  # what would be left could not carry another route
        runs = math.inf
    if budget.left >= 1 and runs > 0:
        context.run(Surrogate(runs, given), "the budget is small for the number of variables")


def best_known(context: Context, made: Outcome | None = None) -> Outcome:
    """Return another route's front, unless the points that are known make a better one."""
    pool = context.known.points()
    pool = pool[nondominated(pool.fun)]
    if len(pool) < 2 or context.count < 2 or context.program.m == 1:
        return made or Outcome(selection.best_of(pool, context.count))
    pool = selection.sifted(pool, Scale.of(pool.fun))
    scale = Scale.of(pool.fun)
    fronts = [] if made is None else [made]
    fronts.append(Outcome(selection.best_of(pool, context.count)))
    fronts.append(Outcome(_by_volume(pool, scale, context.count)))
    corner = np.full(context.program.m, 1.1)
    volumes = [
        hypervolume(scale.normalise(f.points.fun), corner, context.program.m > 4) for f in fronts
    ]
    # An even front of certified points is worth a little volume.
    certified = [1 + 0.005 * np.mean(front.points.status == 0) for front in fronts]
    return fronts[int(np.argmax(np.multiply(volumes, certified)))]


def _by_volume(pool: Points, scale: Scale, count: int) -> Points:
    return (
        pool if len(pool) <= count else pool[selection.by_volume(scale.normalise(pool.fun), count)]
    )
