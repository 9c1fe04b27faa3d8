"""A front with discrete variables or a cardinality, by a solver that proves each point."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.memory import require_memory
from ...base.records import Floats
from ...base.status import Status
from ...model.linear.form import is_polyhedral, linear_form
from ...model.program import Program
from ..context import Context, Outcome
from ..geometry.points import Mask
from ..work.budget import Spent
from .ends import TILT, doubts_of, find_ends
from .gaps import Gaps
from .proofs import Member, Probe, Proofs
from .zones import Zones

# Values within these shares of a range are not told apart: where they vary continuously, and where
# they are isolated.
_RESOLUTION = 1e-5, 1e-7
# Against the clock, a solve may take this many times an even share of what is left, up to the
# second share of it. With every point wanted, it is planned as one of the third number.
_GENEROUS, _LARGEST_SHARE, _UNKNOWN = 1.5, 0.4, 10


@dataclass(frozen=True)
class Boxes:
    """Splits the objective space at each new point, and searches the widest boxes first."""

    start: Floats
    every: bool  # whether all points are wanted

    name: ClassVar[str] = "boxes"

    def run(self, context: Context, count: int) -> Outcome:
        program, budget = context.program, context.budget
        discrete, steps = isolated(program)
        proofs = Proofs(context, steps, np.where(discrete, *_RESOLUTION[::-1]))
        known = context.known.points()
        for row in range(len(known)):
            proofs.add(Member(known[row : row + 1], None, Status.STOPPED.value, False))
        # One point is chosen from a coarse front.
        wanted = math.inf if self.every else count if count > 1 else program.m + 1

        def seconds(solves: float) -> float:
            share = _GENEROUS / (_UNKNOWN if solves == math.inf else solves)
            return budget.seconds * min(share, _LARGEST_SHARE if program.m > 1 else 1)

        planner: Gaps | Zones | None = None
        kind, lacking = Gaps if program.m == 2 else Zones, ""
        try:
            find_ends(
                context, proofs, self.start, lambda: seconds(1 if program.m == 1 else wanted / 2)
            )
            planner = kind(proofs, wanted, discrete)
            while program.m > 1 and (
                probes := planner.probes()[: int(min(max(budget.left, 1), count))]
            ):
                require_memory(
                    8.0 * program.n * len(proofs.members), "every point", "ask for fewer"
                )
                found, added = proofs.solve(probes, seconds(planner.wanted + 1))
                planner.note(probes, found.points.status, added)
            if planner.unsettled:
                lacking = "a search for further points was cut short"
        except Spent:
            if not proofs.members:
                raise
            lacking = "the budget ran out"
        planner = planner or kind(proofs, wanted, discrete)

        def chosen() -> list[Member]:
            members = planner.chosen()
            if count > 1:
                return members
            least = proofs.fun.min(axis=0)
            return [min(members, key=lambda m: ((m.fun - least) / proofs.span).max())]

        with suppress(Spent):
            tried: set[Member] = set()
            while probes := [
                _proof(context, proofs, m, tried) for m in _worth_proving(proofs, chosen(), tried)
            ]:
                before = budget.seconds
                proofs.solve(probes, before / len(probes))
                if budget.seconds < before < math.inf:  # what ran out of time may have more now
                    tried -= {member for member in tried if member.status == Status.STOPPED}
        members = chosen()
        doubts = doubts_of(proofs, members, lacking if self.every or len(members) < count else "")
        if not program.relaxed.convex:
            doubts = (*doubts, _UNPROVABLE)
        return Outcome(proofs.points(members), shortfalls=doubts, proved=True)


_UNPROVABLE = (
    "the problem is not known to be convex, so branch and bound on local solves proves nothing: "
    "if it is, pass convex=True to Problem"
)


def isolated(program: Program) -> tuple[Mask, Floats]:
    """Mark the objectives that only discrete variables move, and return their steps or 0."""
    if is_polyhedral(program):
        return linear_form(program).is_discrete, linear_form(program).steps
    return np.full(program.m, not program.traits.continuous), np.zeros(program.m)


def _worth_proving(proofs: Proofs, members: list[Member], tried: set[Member]) -> list[Member]:
    """A search that failed, or met its limit on nodes, would only do so again."""
    hopeful = Status.CONVERGED, Status.STOPPED
    return [m for m in proofs.unproved(members) if m not in tried and m.status in hopeful]


def _proof(context: Context, proofs: Proofs, member: Member, tried: set[Member]) -> Probe:
    """Return a probe that proves a member, or finds a better one."""
    tried.add(member)
    own, m = member.probe, context.program.m
    if m == 1:
        return Probe(np.ones(1), np.full(1, np.inf), member.x, math.nan)
    if own is not None and (context.traits.prefers_sums or (member.status and own.weights.all())):
        # Caps at the point itself would leave a smooth solver no room.
        weights = np.maximum(own.weights, TILT * (own.weights @ proofs.span) / proofs.span)
        return Probe(weights, own.caps, member.x)
    return Probe(1 / proofs.span, proofs.within(member.fun), member.x)
