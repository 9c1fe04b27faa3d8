"""The steps from a problem with discrete variables to its front.

A global search by values comes first, where there is a box. With only discrete variables, a local
search follows. Otherwise the solver covers the front, or, if finite differences make that too dear,
finishes the points that the search found.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...model.discrete import Discrete
from ..points import Points, Scale, join, nondominated
from ..spread import farthest
from ..tracing import curve, ends, seeds, selection
from ..tracing.builder import Builder
from ..tracing.chain import Solved
from ..tracing.cover import distinct
from .lattice import Lattice
from .mixed import MixedCover
from .neighbourhood import Neighbourhood
from .survey import Survey

# A front is covered at least as finely as this many points would need, to find all its pieces. A
# curve that is covered for the second number can be filled in from there.
_LEAST_COVER, _MOST_COVER = 48, 400
# Covering takes about this many solves for each point. A solve that takes more iterations than the
# second number, and ten for each variable, is given up.
_COVERING_SOLVES, _ITERATIONS = 20, 200
# The evaluations of a search that only seeds other steps, for each variable, and those of one that
# must fill the front, for each of at least 100 points. Each takes at most a share of the budget.
_SEEDING, _FILLING, _SEEDING_SHARE, _FILLING_SHARE = 500, 200, 0.3, 0.65
# So many of its points start solves. Where solves are dear, those get the given share of the
# budget, and each so many iterations and two for each variable.
_SEEDS, _LEADING_SHARE, _FINISHING = 16, 0.35, 12
# With finite differences and no budget, the steps plan for this many evaluations for each point.
_PLANNED = 800
# Feasible values are sought around so many of the least infeasible points.
_LEAST_INFEASIBLE = 4
# With only discrete variables: the most combinations that are all tried, and the most evaluations
# that the local search makes, for compiled terms and for functions of the user's own.
_ALL_TRIED, _ALL_TRIED_BY_FUNCTIONS = 1 << 20, 20_000
_SEARCHED, _SEARCHED_BY_FUNCTIONS = 400_000, 50_000
# The points that it remembers hold at most this many numbers.
_MOST_NUMBERS = 1 << 24
# Against a deadline, one evaluation of such a function is assumed to take this many seconds.
_SLOW = 1e-3
# That search ends after so many idle rounds.
_PATIENCE, _PATIENCE_OF_FUNCTIONS = 40, 8


class DiscreteBuilder(Builder):
    """It gives no scale, since there is no error bound to work out."""

    @property
    def _discrete(self) -> Discrete:
        assert self.program.discrete is not None
        return self.program.discrete

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._scalariser, self._seed)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 2])

    @cached_property
    def _around(self) -> Neighbourhood:
        return Neighbourhood(self._discrete, self.program.region, self._rng)

    def build(self, count: int) -> tuple[Points, Scale | None]:
        program, scalariser = self.program, self._scalariser
        if not np.delete(program.lower < program.upper, self._discrete.columns).any():
            return self._only_discrete(count), None
        planned = math.inf
        if scalariser.evaluator.differenced and not scalariser.budget.given:
            planned = _PLANNED * max(count, 100)
        iterations = _ITERATIONS + 10 * program.n
        with scalariser.budget.stage(1.0, planned), scalariser.patience(iterations):
            return self._mixed(count), None
        return self.best_known(count), None

    def _starts(self, random: int) -> Floats:
        starts = self._given
        if random:
            drawn = seeds.scatter(self._scalariser, starts[0], random, self._seed)
            starts = np.concatenate([starts, drawn])
        return self._scalariser.project(starts)

    # With continuous variables too.

    def _mixed(self, count: int) -> Points:
        scalariser, survey, m = self._scalariser, self._survey, self.program.m
        survey.run(self._given, count, _SEEDING_SHARE, _SEEDING * self.program.n, fine=False)
        dear = scalariser.affordable < _COVERING_SOLVES * max(count, _LEAST_COVER)
        if dear and len(self.known()):
            self._lead_search()
            survey.run(self._given, count, _FILLING_SHARE, _FILLING * max(count, 100), fine=True)
            return self._finished(count)
        random = int(min(self._random, scalariser.affordable / (8 * (m + 3))))
        starts = np.concatenate([self._dealt(self._starts(random)), survey.best(_SEEDS)])
        found = self._feasible(ends.minimise_each(scalariser, starts))
        if not len(rough := found.converged()):
            if len(self.known()):
                self._shortfalls.append("no solve converged, so no point of the front is certified")
                return self.best_known(count)
            raise ends.failure(scalariser, found)
        cover = MixedCover(scalariser, self._around, rough, self._rng)
        if m > 1:
            cover.add(seeds.local_seeds(scalariser, starts, rough, cover.scale, self._rng))
        cover.run(
            int(np.clip(count, _LEAST_COVER, _MOST_COVER if m == 2 else count + _LEAST_COVER))
        )
        return self._spread(cover, count)

    def _dealt(self, starts: Floats) -> Floats:
        """If the combinations are few, deal them out to the random starts, so each has one."""
        if (every := self._around.few) is None:
            return starts
        given = len(self._given)
        rows = np.arange(max(len(every), len(starts) - given))
        dealt = self._discrete.moved(starts[-1 - rows % len(starts)], every[rows % len(every)])
        return np.concatenate([starts[:given], dealt])

    def _feasible(self, found: Points) -> Points:
        """If no solve converged, move on from the least infeasible while that helps."""
        scalariser, around, tried, least = self._scalariser, self._around, set(), np.inf
        while found.status.all():
            stuck = found[(found.status == Status.INFEASIBLE.value) & np.isfinite(found.fun[:, 0])]
            if not len(stuck):
                break
            violations = np.nan_to_num(scalariser.violations(stuck.x).sum(axis=1), nan=np.inf)
            if not violations.min() < least:
                break
            least, best = violations.min(), violations.argsort(kind="stable")[:_LEAST_INFEASIBLE]
            starts = around.near(stuck.x[best], strides=True)[1]
            fresh = {key: i for i, key in enumerate(around.keys(starts))}
            starts = starts[[i for key, i in fresh.items() if key not in tried]]
            tried |= set(fresh)
            if len(starts):
                weights = np.ones((len(starts), self.program.m))
                found = join(stuck[best], scalariser.sums(starts, weights, warm=False))
        return found

    def _spread(self, cover: MixedCover, count: int) -> Points:
        """Take even points from a cover, each with the best of the values near its own."""
        pool, scale = cover.pool, cover.scale
        if len(pool) == 1:
            return pool
        even = pool[selection.evenly(scale.normalise(pool.fun), count)]
        if self.program.m == 2 < count and len(pool) >= min(count, _MOST_COVER):
            solved = curve.broken_curve(self._scalariser, pool, scale, count, cover.spacing)
            even = solved if len(solved) <= count else even
        # Two points may have been replaced by the same one, or beaten by one in the pool.
        return selection.topped_up(cover.improved(even), pool, scale, count)

    def _lead_search(self) -> None:
        """Solve for a few points and the ends, between which the search can then breed."""
        scalariser, first = self._scalariser, len(self._scalariser.seen)
        with scalariser.budget.stage(_LEADING_SHARE), scalariser.patience(self._patience):
            cover = MixedCover(scalariser, self._around, self.known(), self._rng)
            chosen = self.best_known(_SEEDS)
            cover.add(cover.finish(chosen).converged())
            cover.find_ends()
        self._survey.offer(join(self._nothing, *[s.usable() for s in scalariser.seen[first:]]))

    @property
    def _patience(self) -> int:
        """The iterations of a solve from one of the search's points."""
        return _FINISHING + 2 * self.program.n

    def _finished(self, count: int) -> Points:
        """Solve from the search's points with their own values, and then with neighbouring ones."""
        scalariser, chosen = self._scalariser, self.best_known(count)
        cover = MixedCover(scalariser, self._around, self.known(), self._rng)
        scale, first = cover.scale, len(scalariser.seen)
        with scalariser.budget.stage(1.0), scalariser.patience(self._patience):
            found = cover.finish(chosen)
            cover.add(found.converged())
            if 2 * len(found.converged()) < len(found):  # the functions are rough
                self._survey.run(self._given, count, 1.0, _FILLING * max(count, 100), fine=True)
            else:
                cover.find_ends()
                chosen = self.best_known(count)
                cover.improved(selection.replaced(chosen, found, chosen, scale, count))
        chosen, later = self.best_known(count), scalariser.seen[first:]
        solved = join(chosen.converged(), *[part.points.converged() for part in later])
        if len(chosen) < 2:
            return selection.best_of(join(solved, chosen), count)
        scale, known = Scale.of(chosen.fun), self.known()
        points = selection.replaced(chosen, solved, known, scale, count)
        # A solve that is barely dominated is dropped, and leaves a place.
        spare = known[nondominated(known.fun)]
        values = scale.normalise(spare.fun), scale.normalise(points.fun)
        points = join(points, spare[farthest(*values, count - len(points), distinct(count))[0]])
        return points[nondominated(points.fun)]

    # With only discrete variables.

    def _only_discrete(self, count: int) -> Points:
        program, scalariser, survey = self.program, self._scalariser, self._survey
        dear, lattice = scalariser.calls_functions, Lattice(program, survey.evaluate, self._rng)
        most = min(_ALL_TRIED_BY_FUNCTIONS if dear else _ALL_TRIED, scalariser.budget.left)
        if self._discrete.combinations <= min(most, scalariser.budget.room_for(1, _SLOW * dear)):
            lattice.exhaust()
        else:
            survey.run(self._given, count, _FILLING_SHARE, _FILLING * max(count, 100), fine=True)
            lattice.offer(*survey.archived())
            starts = self._starts(self._random)
            lattice.visit(starts, len(starts))
            allowance = _SEARCHED_BY_FUNCTIONS if dear else _SEARCHED
            allowance = min(allowance, _MOST_NUMBERS // program.n)
            lattice.climb(allowance, _PATIENCE_OF_FUNCTIONS if dear else _PATIENCE)
        if not len(lattice.x) or lattice.violation[0]:
            start = lattice.x[0] if len(lattice.x) else scalariser.project(self._given)[0]
            status, reason = scalariser.explain(start)
            if status == Status.INFEASIBLE:
                reason = reason.replace(" nearby:", ", and at best")
                raise ends.NoFeasiblePoint(f"the problem seems infeasible: the search {reason}")
            raise ValueError(f"found no point of the front: wherever it was tried, {reason}")
        points = Solved.unsolved(lattice.x, lattice.fun, lattice.violation).points
        points.status.fill(Status.CONVERGED.value)  # there is nothing for a solve to move
        if len(points) <= count:
            return points
        return points[selection.evenly(Scale.of(points.fun).normalise(points.fun), count)]
