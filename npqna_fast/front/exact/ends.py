"""The ends of an exact front, why there may be none, and what is left in doubt."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...model.constraints import variables_of
from ...model.linear.conflicts import conflict_in
from ...model.program import Program
from ..context import Context
from ..stages.failure import NoFront, at_best, why
from ..work.budget import Spent
from .proofs import Member, Probe, Proofs

# Where sums are preferred, an end minimises its objective plus this share of the others.
TILT = 1e-6


def find_ends(
    context: Context, proofs: Proofs, start: Floats, seconds: Callable[[], float]
) -> None:
    """Minimise each objective, and then the others as far as that allows."""
    program = context.program
    free, units = np.full(program.m, np.inf), np.eye(program.m)
    best = [proofs.members[i].x for i in proofs.fun.argmin(axis=0)] if proofs.members else None
    probes = [Probe(units[j], free, best[j] if best else start, math.nan) for j in range(program.m)]
    try:
        _minimise_each(context, proofs, probes, seconds)
    finally:
        if proofs.members:
            proofs.measure(np.vstack([proofs.fun, context.known.feasible().fun]))
            proofs.sift()
    ends = {proofs.members[i]: j for j, i in enumerate(proofs.fun.argmin(axis=0))}
    probes = []
    for end, j in ends.items():
        if end.status or program.m == 1:
            end.proved = not end.status
        elif context.traits.prefers_sums:
            probes.append(Probe(np.maximum(units[j], TILT) / proofs.span, free, end.x))
        else:
            caps = np.where(units[j], proofs.within(end.fun), np.inf)
            probes.append(Probe((1 - units[j]) / proofs.span, caps, end.x, _gap(proofs, j)))
    if probes:
        proofs.solve(probes, seconds())
    proofs.measure(proofs.fun)
    proofs.sift()


def _gap(proofs: Proofs, j: int) -> float:
    return 0.9 * float(np.delete(proofs.tolerance / proofs.span, j).min())


def _minimise_each(
    context: Context, proofs: Proofs, probes: list[Probe], seconds: Callable[[], float]
) -> None:
    """A solve that finds no point in its share of the time is given all that is left."""
    program, allowed = context.program, seconds()
    while probes:
        count = int(min(len(probes), max(context.budget.left, 1)))
        found, _ = proofs.solve(probes[:count], allowed)
        status, empty = found.points.status, ~np.isfinite(found.points.fun).all(axis=1)
        if (status == Status.INFEASIBLE).any() and not proofs.members:
            raise _infeasible(context, found.points.x[0])
        for row in np.flatnonzero(status == Status.UNBOUNDED):
            raise ValueError(_unbounded(program, int(probes[row].weights.argmax())))
        again = empty & (status == Status.STOPPED)
        for row in np.flatnonzero(empty & ~again):
            raise NoFront(f"found no point of the front: {why(status[row])}")
        if again.any() and allowed == math.inf:
            raise Spent
        probes = [probes[row] for row in np.flatnonzero(again)] + probes[count:]
        allowed = math.inf if again.any() else allowed


def _infeasible(context: Context, x: Floats) -> NoFront:
    program = context.program
    if (conflict := conflict_in(program)) is not None:
        return NoFront(conflict)
    if program.constraints.entries and context.traits.prefers_sums:
        return at_best(context, x, "branch and bound")
    limit = "" if program.cardinality is None else f" and {program.cardinality!r}"
    return NoFront(f"the constraints are infeasible: no allowed point meets the linear ones{limit}")


def _unbounded(program: Program, j: int) -> str:
    name, advice = program.names[j], "give the problem bounds or constraints"
    side = "above" if name in program.naming.maximize else "below"
    free = [
        i
        for i in variables_of(program.objectives[j], program.n)
        if np.isinf(program.upper[i] - program.lower[i])
    ]
    if len(free) == 1 and program.discrete is not None and free[0] in program.discrete.columns:
        advice = f"it improves as long as {program.variables[free[0]]!r} grows in size, so {advice}"
    return f"objective {name!r} is unbounded {side}, so the front has no end: {advice}"


def doubts_of(proofs: Proofs, members: Sequence[Member], lacking: str) -> tuple[str, ...]:
    """Say which points are not proved and, after the words ``lacking``, what may be missing."""
    doubts = []
    if unproved := proofs.unproved(members):
        gap = proofs.depths(np.array([member.fun for member in unproved])).max()
        nodes = any(member.status == Status.MAX_ITER for member in unproved)
        failed = all(m.status not in (0, Status.MAX_ITER, Status.STOPPED) for m in unproved)
        advice = "max_iter, the limit on nodes" if nodes else "max_time or max_evals"
        doubts.append(
            f"{len(unproved):,} of {len(members):,} points are not proved optimal, with "
            f"{_gap_words(gap)}" + (": solves failed" if failed else f": raise {advice}")
        )
    if lacking:
        gap = proofs.depths(proofs.corners() - proofs.resolution).max()
        doubts.append(f"{lacking}, so the front has {len(members):,} points and {_gap_words(gap)}")
    return tuple(doubts)


def _gap_words(gap: float) -> str:
    if not gap < 10:
        return "no bound on the gap"
    return f"a gap of at most {float(f'{100 * max(gap, 0):.2g}'):g}% of the objectives' ranges"
