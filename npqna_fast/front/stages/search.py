"""The stages that search a box by values alone, and those that tell how well that is going."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from .. import scalarise
from ..context import Context, Outcome
from ..geometry.dominance import best_rivals
from ..geometry.points import Points, Scale
from ..geometry.spacing import tour
from ..geometry.spread import farthest
from .searcher import Searcher

# A solve from a point's own values holds this much of the other objectives. With less, it would
# stop wherever one of them is flat.
AUGMENTATION = 1e-4
# With finite differences, a solve from a good start gets so many iterations and one for each
# variable. With derivatives it gets the second number of times as many.
_ITERATIONS, _WITH_DERIVATIVES = 12, 8
# A sample or a scan takes at most this many evaluations.
_MOST_AT_ONCE = 50_000
# So many points of a front show which solves it beats.
_MOST_RIVALS = 200


def patience(context: Context, factor: int = 1) -> int:
    """The iterations of a solve from one of the search's points."""
    iterations = factor * (_ITERATIONS + context.program.n)
    return iterations if context.program.traits.differenced else _WITH_DERIVATIVES * iterations


def _is_cheap(context: Context) -> bool:
    return not (context.program.traits.calls_functions or context.budget.given)


@dataclass(frozen=True)
class Finding(Outcome):
    """The answer to a stage's question."""

    holds: bool = field(kw_only=True)


@dataclass(frozen=True)
class Sample:
    """Evaluates the starts and a Latin hypercube, and tells the search what is known already."""

    searcher: Searcher
    starts: Floats

    name: ClassVar[str] = "sample"
    # Built-in terms are so cheap that, with no budget, a sample holds this many numbers.
    numbers: int = 3000

    def run(self, context: Context, count: int) -> Outcome:
        program, earlier = context.program, context.known.evaluated()
        starts = self.starts if program.discrete is None else program.discrete.rounded(self.starts)
        allowance = int(min(context.budget.left, _MOST_AT_ONCE))
        least = _is_cheap(context) * self.numbers // program.n
        self.searcher.search.sample(allowance, starts.clip(program.lower, program.upper), least)
        if context.resumed:
            self.searcher.offer(earlier)
        return Outcome(context.known.none)


@dataclass(frozen=True)
class Explore:
    """Searches until ``idle`` rounds in a row bring nothing. A ``fine`` search fills the front."""

    searcher: Searcher
    most: float
    idle: int
    fine: bool = False
    restarts: bool = False

    name: ClassVar[str] = "search"

    def run(self, context: Context, count: int) -> Outcome:
        self.searcher.run(self.most, self.idle, fine=self.fine, restarts=self.restarts)
        return Outcome(context.known.none)


@dataclass(frozen=True)
class Spread:
    """Fills the front between the elite. Did no child get beyond them?"""

    searcher: Searcher
    children: int

    name: ClassVar[str] = "spread"

    def run(self, context: Context, count: int) -> Finding:
        return Finding(context.known.none, holds=self.searcher.search.spread(self.children))


@dataclass(frozen=True)
class Rescan:
    """Does a scan from a random point reach the same front?"""

    searcher: Searcher

    name: ClassVar[str] = "rescan"
    # Its evaluations for each variable.
    least: int = 24
    most: int = 300

    def run(self, context: Context, count: int) -> Finding:
        n, search = context.program.n, self.searcher.search
        allowance = int(min(context.budget.left, self.most * n))
        holds = allowance >= self.least * n and search.is_repeatable(allowance)
        return Finding(context.known.none, holds=holds)


@dataclass(frozen=True)
class Extremes:
    """Looks for the corners of the front, where one objective is worst and the others best."""

    searcher: Searcher

    name: ClassVar[str] = "extremes"

    def run(self, context: Context, count: int) -> Outcome:
        self.searcher.search.scan_corners(int(min(context.budget.left, _MOST_AT_ONCE)))
        return Outcome(context.known.none)


@dataclass(frozen=True)
class Challenge:
    """Breeds from a finished front. The audit then replaces each point that a child beats."""

    searcher: Searcher
    traced: Points | None = None  # the front, if solves from many starts have made it

    name: ClassVar[str] = "challenge"
    # So many children can cover the basins of only a few variables.
    children: int = 3000
    most_variables: int = 5
    # It takes this share of the trouble if no such solve has ended so far behind the front.
    slight: float = 0.2
    behind: float = 1e-3

    def run(self, context: Context, count: int) -> Outcome:
        if _is_cheap(context) and context.program.n <= self.most_variables:
            share = self.slight if self._has_one_basin(context) else 1
            self.searcher.absorb()
            self.searcher.search.archive.set_rays(int(3 * share * count))
            self.searcher.search.breed(int(share * self.children))
        return Outcome(context.known.none)

    def _has_one_basin(self, context: Context) -> bool:
        if self.traced is None or len(self.traced) < 2:
            return False
        scale = Scale.of(self.traced.fun)
        solves = scale.normalise(context.known.solved().converged().fun)
        front = scale.normalise(self.traced.fun[:: -(-len(self.traced) // _MOST_RIVALS)])
        return bool((best_rivals(solves, front + self.behind, 0.0) < 0).all())


@dataclass(frozen=True)
class Trial:
    """Solves from some of the elite, each along its own ray."""

    searcher: Searcher
    solves: int = 4

    name: ClassVar[str] = "trial"

    def run(self, context: Context, count: int) -> Outcome:
        scale, elite = self.searcher.scale(), self.searcher.elite()
        values = scale.normalise(elite.fun).clip(max=2)  # a penalty may lie far outside the ranges
        rows = farthest(values, values[values.argmin(axis=0)], self.solves, 0.0)[0]
        rows = rows if len(rows) else np.arange(len(values))
        rows, warm = rows[tour(values[rows])], context.program.traits.differenced
        with context.patience(patience(context)):
            found = scalarise.pascoletti_serafini(
                context, elite.x[rows], values[rows], scale, augmentation=AUGMENTATION, warm=warm
            )
        return Outcome(found)


def converges(
    context: Context,
    searcher: Searcher,
    reason: str,
    share: float,
    solves: int = Trial.solves,
    enough: float = 0.5,
) -> bool:
    """Whether enough solves from the elite converge. The search goes on from where they end."""
    if not searcher.feasible:
        return False
    first = len(context.known.solves)
    context.run(Trial(searcher, solves), reason, share)
    searcher.absorb()
    tried = context.known.solved(first).status
    return bool(np.count_nonzero(tried == 0) >= enough * max(len(tried), 1))
