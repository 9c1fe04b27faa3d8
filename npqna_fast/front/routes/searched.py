"""The front of a problem that is not known to be convex: a global search, then local solves.

Where derivatives make solves cheap, and constraints or several basins make the search slow, solves
from many starts trace the front. Otherwise the search fills it, and the solver finishes the points
that are chosen, where it can.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..context import Context, Outcome
from ..stages import ends
from ..stages.failure import NoFront, why
from ..stages.finish import Finish, certified_share
from ..stages.search import (
    Challenge,
    Explore,
    Extremes,
    Rescan,
    Sample,
    Spread,
    Trial,
    converges,
    patience,
)
from ..stages.searcher import Searcher
from ..stages.starts import DEFAULT_STARTS, Starts
from .local import LocalSolves


@dataclass(frozen=True)
class Traced(Outcome):
    """A front that solves from many starts have made."""


@dataclass(frozen=True)
class GlobalSearch:
    """With ``exhaustive``, whatever the last solves do not need is spent on searching."""

    starts: Starts
    exhaustive: bool = False

    name: ClassVar[str] = "global search"
    # Shares of what is left of a budget: for a test of how the search is going, for a lesser step,
    # and for a main one.
    small: float = 0.12
    medium: float = 0.3
    large: float = 0.75
    # Evaluations: for each variable, of a coarse search and of one among smooth basins; for each
    # point, of a smooth curve and of a rough front.
    coarse: int = 400
    basins: int = 2400
    dense: int = 5
    rough: int = 300
    # Projecting a point costs as much as a step of a solve does. Before solves trace the front, the
    # points that the search projects hold at most this many numbers.
    projected: int = 20_000
    # The idle rounds that end a search. A budget that is given is used for longer.
    idle: int = 4
    idle_with_budget: int = 12
    # A front was unfinished if a scan gets beyond it by this share of the ranges.
    unfinished: float = 0.01
    # An end's solves start this share inwards: a derivative is often infinite on a bound.
    inwards: float = 1e-4

    def run(self, context: Context, count: int) -> Outcome:
        found = self._front(context, searcher := Searcher(context))
        traced = found.points if isinstance(found, Traced) else None
        context.run(Challenge(searcher, traced), "another basin may cross the front")
        return found

    def _front(self, context: Context, searcher: Searcher) -> Outcome:
        program, found = context.program, None
        if self._can_trace(context):
            searcher.answers.projections = self.projected // program.n
        context.step(Sample(searcher, self.starts.given), "nothing is known of the box")
        coarse = Explore(searcher, self.coarse * program.n, 1)
        context.run(coarse, "a coarse front comes first", self.medium)
        if program.m > 1:
            share = self.medium if program.m > 2 else self.small
            context.run(Extremes(searcher), "every objective must keep its range", share)
        searcher.answers.projections = math.inf
        if (reason := self._why_trace(context, searcher)) is None:
            smooth = converges(context, searcher, "solves may do better", self.small)
            easy = self._is_easy(context, searcher)
            if easy or not (smooth and self._can_trace(context)):
                found = self._filled(context, searcher, smooth, easy)
                certified = certified_share(found.points) >= Finish.nearly_all
                if certified or not (smooth and self._can_trace(context)):
                    return found
                searcher.absorb()
            reason = "there are several basins, and solves are cheap"
        if found := self._traced(context, searcher, reason) or found:
            return found
        smooth = converges(context, searcher, "solves may finish the points", self.small)
        return self._filled(context, searcher, smooth, easy=False)

    def _why_trace(self, context: Context, searcher: Searcher) -> str | None:
        program, traits = context.program, context.program.traits
        if self.starts.all and not self.exhaustive:
            return "starts were asked for"
        if not searcher.feasible:
            return "the search has found no feasible point"
        if program.m == 1 and not self.exhaustive:
            return "there is one objective"
        return (
            "constraints suit solves" if traits.constrained and self._can_trace(context) else None
        )

    def _can_trace(self, context: Context) -> bool:
        """Without derivatives, restarts look for other basins more cheaply than solves do."""
        solves = 3 * max(context.count, DEFAULT_STARTS) * context.program.m
        dear = context.program.traits.differenced or context.affordable < solves
        return not (dear or self.exhaustive)

    def _is_easy(self, context: Context, searcher: Searcher) -> bool:
        """Two scans may try, and a third if the second has found the front still unfinished."""
        for turn in range(0 if context.program.traits.constrained or self.exhaustive else 3):
            depth = searcher.search.archive.depth
            found = context.run(Rescan(searcher), "there may be other basins", self.small)
            if found is not None and found.holds:
                return not searcher.has_collapsed()
            if turn and searcher.search.archive.depth - depth < self.unfinished:
                break
        return False

    def _traced(self, context: Context, searcher: Searcher, reason: str) -> Outcome | None:
        """Trace the front by local solves alone. Return it, unless the search knows better."""
        m, found, fault = context.program.m, None, None
        starts = self.starts.with_more(searcher.far_apart(m + Trial.solves))
        if not starts.all:  # a cold solve costs several warm ones, and each start has a few
            room = context.affordable / (30 * (m + 3))
            starts = starts._replace(random=int(min(starts.random, room)))
        try:
            share = self.large if self._can_trace(context) or starts.all else self.medium
            found = context.run(LocalSolves(starts, searched=True), reason, share)
        except NoFront as error:
            fault = error
        searcher.absorb()
        if found is not None and not found.shortfalls and searcher.is_covered_by(found.points):
            # It has no doubts, since the search and the audit look beyond the ends.
            return Traced(found.points, found.scale, sharp=found.sharp)
        if not searcher.feasible:
            stage = Explore(searcher, 100 * self.rough, 1, restarts=True)
            context.run(stage, "no feasible point is known", self.large)
            if fault is not None and not searcher.feasible:
                raise fault
        return None

    def _filled(self, context: Context, searcher: Searcher, smooth: bool, easy: bool) -> Outcome:
        """Search while there is doubt, solve for a few points, fill the front, and finish it."""
        program, traits, count = context.program, context.program.traits, context.count
        given, surface = context.budget.given, program.m > 2
        dense = self.dense * count * (1, 1, 2, 4)[min(program.m, 4) - 1]
        dense *= 3 if traits.differenced and surface else 1  # a child costs far less than a solve
        most, idle = float(self.rough * max(count, 100)), self.idle
        if smooth:
            most = 2 * dense + (self.coarse if easy else self.basins) * program.n
        if doubt := given and not (smooth and easy):
            most, idle = math.inf, 2**62 if self.exhaustive else self.idle_with_budget
        if thorough := not easy or (traits.calls_functions and (given or not smooth)):
            stage = Explore(searcher, most, idle, fine=True, restarts=True)
            share = self.large * self._spare(context, smooth, easy)
            context.run(stage, "there may be other basins", share)
            smooth |= converges(context, searcher, "the starts are better now", self.medium)
        if smooth and (point := self._sharpen(context, searcher)) is not None:
            return point
        if smooth and surface and context.affordable > 3 * count:
            # Few points then dominate each other, so many unfinished ones would remain.
            reason = "children of solved points need less finishing"
            stand = converges(context, searcher, reason, self.medium, count, Finish.nearly_all)
            if stand and not thorough:
                searcher.keep_only_solves()
        share = self._spare(context, smooth, easy)
        spread = context.run(Spread(searcher, dense // 2), "the front has gaps", share)
        if spread is None or not spread.holds or doubt:
            stage = Explore(searcher, most, idle if doubt or not smooth else 2, fine=True)
            context.run(stage, "the front may still move", self._spare(context, smooth, easy))
        found = context.step(Finish(searcher, smooth), "the search has ended")
        if traits.calls_functions and not traits.differenced and found.points.status.all():
            reason = why(int(np.bincount(context.known.solved().status, minlength=2).argmax()))
            return replace(found, shortfalls=(f"no point of the front is certified: {reason}",))
        return found

    def _spare(self, context: Context, smooth: bool, easy: bool) -> float:
        """The share of the budget that is not kept for finishing the points."""
        needed = 2 * context.count / max(context.affordable, 1) if smooth else 0.0
        if needed * (1 - context.budget.used) > self.large:
            needed = self.large * easy  # among several basins, searching would gain more
        return max(1 - needed, self.small)

    def _sharpen(self, context: Context, searcher: Searcher) -> Outcome | None:
        """Solve for the ends. Return the front if it is one point."""
        elite, first = searcher.elite(), searcher.search.first.fun
        rough = ends.lowest(elite, searcher.scale())
        rough.x += self.inwards * (elite.x.sum(axis=0) / len(elite) - rough.x)
        found = None
        with context.patience(patience(context, 2)), suppress(NoFront):
            stage = ends.Ends(rough, self.starts.given[0], np.concatenate([rough.fun, first]))
            found = context.run(stage, "the search's ends are rough", self.small)
        searcher.absorb()
        single = found is not None and len(found.points) == 1
        return found if found and single and searcher.is_covered_by(found.points) else None
