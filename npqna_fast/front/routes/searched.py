"""The front of a problem that is not known to be convex: a global search, then local solves.

A coarse search and a few trial solves show which of the two does better. If the solves get far
beyond the search, they trace the front. Otherwise the search fills it, and the solver finishes the
points that are chosen, where it can.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...qp.region_units import widths
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Points
from ..stages import ends
from ..stages.failure import NoFront, why
from ..stages.finish import NEARLY_ALL, Bridge, Finish, Finished
from ..stages.search import (
    Explore,
    Glance,
    PastEnds,
    Rescan,
    Sample,
    Spread,
    Trial,
    patience,
    try_solves,
)
from ..stages.searcher import FAR, Searcher
from ..stages.starts import DEFAULT_STARTS, Starts
from ..stages.trace import Cover
from .local import LocalSolves


@dataclass(frozen=True)
class GlobalSearch:
    """With ``exhaustive``, whatever the last solves do not need is spent on searching."""

    starts: Starts
    exhaustive: bool = False

    name: ClassVar[str] = "global search"
    # Shares of what is left of a budget: for a coarse search, for each test of how it is going, for
    # the ends, and for tracing. The last two are the most that is kept for finishing the points.
    coarse_share: float = 0.6
    trial_share: float = 0.12
    ends_share: float = 0.15
    tracing_share: float = 0.7
    finish_share: float = 0.7
    rough_finish_share: float = 0.05
    # Evaluations: of the coarse search, and more for each variable; for each variable, for room
    # to restart, and so many times that if scans disagree; for each point of a smooth curve, and
    # so many times that on a surface without derivatives; for each point of a rough front.
    coarse: int = 500
    coarse_per_variable: int = 300
    restart_per_variable: int = 600
    in_doubt: int = 4
    dense: int = 5
    denser: int = 3
    rough_per_point: int = 300
    # The idle rounds that end a rough search.
    idle: int = 4
    # Tracing takes about this many solves for each point and objective.
    tracing_solves: int = 2
    # A front within this share of every side of the box is too small for the search.
    speck: float = 1e-3
    # An end's solves start this share inwards: a derivative is often infinite on a bound.
    inwards: float = 1e-4

    def run(self, context: Context, count: int) -> Outcome:
        program, traits, starts = context.program, context.program.traits, self.starts
        plain = not (traits.differenced or context.budget.given or starts.all or self.exhaustive)
        if plain and program.constraints.entries:
            glance = context.step(Glance(starts.given[0]), "constraints make a search slow")
            if glance.holds:
                return context.step(LocalSolves(starts), "there seems to be one basin")
            starts = starts.with_more(glance.points.x)
        searcher = Searcher(context)
        context.step(Sample(searcher, starts.given), "nothing is known of the box")
        coarse = Explore(searcher, self.coarse + self.coarse_per_variable * program.n, 1)
        context.run(coarse, "a coarse front comes first", self.coarse_share)
        if self.exhaustive:
            smooth = self._converges(context, searcher, self.trial_share)
            return self._filled(context, searcher, starts, smooth, easy=False, may_trace=False)
        smooth = easy = far = False
        if (reason := self._why_trace(context, searcher)) is None:
            share, far = try_solves(context, searcher, "solves may do better", self.trial_share)
            smooth, easy = share >= 0.5, not traits.constrained and self._is_easy(context, searcher)
            # Without derivatives, restarts look for other basins more cheaply than solves do.
            if smooth and not easy and (far or not traits.differenced) and self._can_trace(context):
                reason = "solves do at least as well as the search"
        if reason is not None:
            if smooth and not far:
                context.run(self._restarts(context, searcher), "there are many basins", 0.3)
            if (traced := self._traced(context, searcher, starts, reason)) is not None:
                return traced
            smooth = self._converges(context, searcher, self.trial_share)
        return self._filled(context, searcher, starts, smooth, easy, may_trace=reason is None)

    def _why_trace(self, context: Context, searcher: Searcher) -> str | None:
        program, traits = context.program, context.program.traits
        if self.starts.all:
            return "starts were asked for"
        if not searcher.feasible:
            return "the search has found no feasible point"
        if program.m == 1:
            return "there is one objective"
        if (np.ptp(searcher.elite().x, axis=0) <= self.speck * widths(program.region)).all():
            return "the front is a speck in the box"
        return "constraints suit solves" if traits.constrained and not traits.differenced else None

    def _converges(self, context: Context, searcher: Searcher, share: float) -> bool:
        return try_solves(context, searcher, "solves may finish the points", share)[0] >= 0.5

    def _is_easy(self, context: Context, searcher: Searcher) -> bool:
        for _ in range(2):
            found = context.run(Rescan(searcher), "there may be other basins", self.trial_share)
            if found is not None and found.holds:
                context.run(PastEnds(searcher), "scans start near the middle", self.trial_share)
                return True
        return False

    def _can_trace(self, context: Context) -> bool:
        solves = self.tracing_solves * max(context.count, DEFAULT_STARTS) * context.program.m
        return self.tracing_share * context.affordable >= solves

    def _restarts(self, context: Context, searcher: Searcher) -> Explore:
        return Explore(searcher, self.restart_per_variable * context.program.n, 2, restarts=True)

    def _traced(
        self, context: Context, searcher: Searcher, starts: Starts, reason: str
    ) -> Outcome | None:
        """Trace the front by local solves alone. Return it, unless the search knows better."""
        m, found, fault = context.program.m, None, None
        starts = starts.with_more(searcher.far_apart(m + Trial.solves))
        if not starts.all:  # a cold solve costs several warm ones, and each start has a few
            room = context.affordable / (30 * (m + 3))
            starts = starts._replace(random=int(min(starts.random, room)))
        try:
            found = context.run(LocalSolves(starts), reason, self.tracing_share)
        except NoFront as error:
            fault = error
        searcher.absorb()
        if found is not None and m == 2 < len(found.points):
            context.step(Bridge(searcher, found.points), "solves may have missed a piece")
        if found is not None and not found.shortfalls and searcher.is_covered_by(found.points):
            return found
        if not searcher.feasible:
            stage = Explore(searcher, 100 * self.rough_per_point, 1, restarts=True)
            context.run(stage, "no feasible point is known", self.coarse_share)
            if fault is not None and not searcher.feasible:
                raise fault
        return None

    def _filled(
        self,
        context: Context,
        searcher: Searcher,
        starts: Starts,
        smooth: bool,
        easy: bool,
        may_trace: bool,
    ) -> Outcome:
        """Let the search fill the front, and the solver finish it."""
        traits, tips = context.program.traits, None
        for turn in range(2):
            if smooth and ((rough := self._new_ends(searcher, tips)) is not None):
                point, tips = self._sharpen(context, searcher, rough), rough
                if point is not None:
                    return point
            if not turn:
                self._fill(context, searcher, smooth, easy)
                smooth = smooth or self._converges(context, searcher, 0.5)
        found = self._finished(context, searcher, starts, smooth, may_trace)
        if smooth and easy and context.budget.given and traits.calls_functions:
            reason = "what is left of the budget may find a better front"
            context.run(self._restarts(context, searcher), reason, self.coarse_share)
            if not searcher.is_covered_by(found.points):
                self._fill(context, searcher, smooth, easy=False)
                return self._finished(context, searcher, starts, smooth, may_trace=False)
        return found

    def _new_ends(self, searcher: Searcher, before: Points | None) -> Points | None:
        """Return the search's ends, unless they are no better than before."""
        scale = searcher.scale()
        rough = ends.lowest(searcher.elite(), scale)
        gains = math.inf if before is None else (before.fun - rough.fun).diagonal() / scale.span
        return rough if np.max(gains) > FAR / 20 else None

    def _sharpen(self, context: Context, searcher: Searcher, rough: Points) -> Outcome | None:
        """Solve for the ends. Return the front if it is one point."""
        rough.x += self.inwards * (searcher.elite().x.mean(axis=0) - rough.x)
        seen, found = np.concatenate([rough.fun, searcher.search.first_values]), None
        with context.patience(patience(context, 2)), suppress(NoFront):
            stage = ends.Ends(rough, self.starts.given[0], seen)
            found = context.run(stage, "the search's ends are rough", self.ends_share)
        searcher.absorb()
        single = found is not None and len(found.points) == 1
        return found if found and single and searcher.is_covered_by(found.points) else None

    def _fill(self, context: Context, searcher: Searcher, smooth: bool, easy: bool) -> None:
        """Search until the front is dense, and leave enough of the budget to finish it."""
        program, traits, count = context.program, context.program.traits, context.count
        share = 1 - self.rough_finish_share
        if smooth:
            share = 1 - min(1.3 * count / max(context.affordable, 1), self.finish_share)
        dense = self.dense * count * (1, 1, 2, 4)[min(program.m, 4) - 1]
        if traits.differenced and program.m > 2:  # a child then costs far less than a solve
            dense *= self.denser
        thorough = not easy or (traits.calls_functions and not smooth)
        if smooth and program.m > 2 and context.affordable > 3 * count:
            # Few points then dominate each other, so many unfinished ones would remain.
            reason = "children of solved points need less finishing"
            converged = try_solves(context, searcher, reason, self.trial_share, count)[0]
            if converged >= NEARLY_ALL and not thorough:
                solved = context.known.solved().converged()
                searcher.search.forget_all_but(solved.x, solved.fun)
        if not thorough:
            found = context.run(Spread(searcher, dense // 2), "the front has only gaps", share)
            if found is not None and found.holds:
                return
        most = math.inf if context.budget.given else self.rough_per_point * max(count, 100)
        if smooth and not self.exhaustive:
            most = (
                2 * dense + (1 if easy else self.in_doubt) * self.restart_per_variable * program.n
            )
        idle = 2**62 if self.exhaustive else 2 if smooth and easy else self.idle
        context.run(Explore(searcher, most, idle, True, thorough), "the front is sparse", share)

    def _finished(
        self, context: Context, searcher: Searcher, starts: Starts, smooth: bool, may_trace: bool
    ) -> Outcome:
        traits = context.program.traits
        found = context.step(Finish(searcher, smooth), "the search has ended")
        certain = np.mean(found.points.status == 0) if len(found.points) else 0.0
        if found.scale is None:
            return found
        if smooth and may_trace and self._can_trace(context):
            if certain >= NEARLY_ALL and not found.even:
                return self._covered(context, searcher, found)
            if certain < NEARLY_ALL and not traits.differenced:
                reason = "many solves from the search's points failed"
                return self._traced(context, searcher, starts, reason) or found
        if not certain and traits.calls_functions and not traits.differenced:
            reason = why(int(np.bincount(context.known.solved().status, minlength=2).argmax()))
            return replace(found, shortfalls=(f"no point of the front is certified: {reason}",))
        return found

    def _covered(self, context: Context, searcher: Searcher, found: Finished) -> Outcome:
        """Cover the front by solves, outwards from the finished points."""
        assert found.scale is not None
        tips, rng = ends.lowest(found.points, found.scale), np.random.default_rng(context.seed)
        with suppress(NoFront):
            pool = context.known.solved().converged()
            stage = Cover(pool, ends.Normaliser(context, tips, found.points.fun), rng)
            traced = context.run(stage, "the finished points are uneven")
            searcher.absorb()
            if traced and not traced.shortfalls and searcher.is_covered_by(traced.points):
                return traced
        return Outcome(selection.best_of(searcher.best(), context.count))
