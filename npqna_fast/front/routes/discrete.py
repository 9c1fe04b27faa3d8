"""The fronts of problems with integers or choices, where no exact method applies.

A global search by values comes first, where there is a box. With only discrete variables, a local
search follows. Otherwise the solver covers the front, or, if finite differences make that too dear,
finishes the points that the search found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Scale, join
from ..stages.discrete.lattice import Climb
from ..stages.discrete.neighbourhood import Neighbourhood
from ..stages.discrete.neighbours import Neighbours, Rivals
from ..stages.finish import Finish
from ..stages.search import Challenge, Explore, Sample, converges
from ..stages.searcher import Searcher
from ..stages.starts import Starts


@dataclass(frozen=True)
class DiscreteSearch:
    """Without ``search`` there are only local moves and solves."""

    starts: Starts
    search: bool

    name: ClassVar[str] = "discrete search"
    # The evaluations of a search that only seeds other steps, for each variable, and those of one
    # that must fill the front, for each of at least 100 points. Each takes a share of the budget.
    seeding: int = 500
    filling: int = 200
    seeding_share: float = 0.3
    filling_share: float = 0.65
    idle: int = 4
    # So many of its points start solves. Where solves are dear, those get this share of the budget.
    seeds: int = 16
    leading_share: float = 0.35
    # Covering takes about this many solves for each point.
    covering_solves: int = 20

    def run(self, context: Context, count: int) -> Outcome:
        program, starts = context.program, self.starts
        searcher = Searcher(context) if self.search else None
        rng = np.random.default_rng([context.seed, 2])
        if searcher is not None:
            context.step(Sample(searcher, starts.given), "nothing is known of the box")
        if not program.traits.continuous:
            if searcher is not None:
                self._fill(context, searcher)
            return context.step(Climb(starts, searcher, rng), "a single step may improve a point")
        assert program.discrete is not None
        around, seeds = Neighbourhood(program.discrete, program.region, rng), starts.given[:0]
        if searcher is not None:
            stage = Explore(searcher, self.seeding * program.n, 2, fine=True)
            context.run(stage, "its points start the solves", self.seeding_share)
            dear = context.affordable < self.covering_solves * max(count, Neighbours.least)
            if dear and searcher.feasible:
                return self._finished(context, searcher, around, rng)
            seeds = searcher.far_apart(self.seeds)
        reason = "each combination of values has a front of its own"
        found = context.step(Neighbours(starts, seeds, around, rng), reason)
        if searcher is not None:
            context.run(Challenge(searcher), "another basin may cross the front")
        return found

    def _fill(self, context: Context, searcher: Searcher, share: float | None = None) -> None:
        most = math.inf if context.budget.given else self.filling * max(context.count, 100)
        stage = Explore(searcher, most, self.idle, fine=True)
        context.run(stage, "the front is sparse", share or self.filling_share)

    def _finished(
        self, context: Context, searcher: Searcher, around: Neighbourhood, rng: np.random.Generator
    ) -> Outcome:
        """Let the search fill the front between a few solves, and the solver finish it."""
        reason = "the search can breed between solved points"
        smooth = converges(context, searcher, reason, self.leading_share / 2, self.seeds)
        reason = "other values may be better"
        if smooth:
            context.run(Rivals(context.known.none, around, rng), reason, self.leading_share / 2)
            searcher.absorb()
        self._fill(context, searcher, None if smooth else 1.0)
        found = context.step(Finish(searcher, smooth), "the search has ended").points
        searcher.absorb()
        if smooth:
            context.run(Rivals(found, around, rng), reason)
            solved, known = searcher.absorb(), searcher.best()
            found = selection.replaced(
                found,
                join(found.converged(), solved),
                known,
                Scale.of(found.fun, unit=searcher.scale().span),
                context.count,
            )
        return Outcome(found)
