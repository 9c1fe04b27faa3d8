"""The front of a problem that is not known to be convex: a global search, then local solves.

A coarse search and a few trial solves show which of the two does better. If the solves get far
beyond the search, the front is traced by them, as ``Builder`` does. Otherwise the search fills the
front, and the solver finishes the points that are chosen, where it can.
"""

from __future__ import annotations

import math
import time
from contextlib import suppress

import numpy as np

from ...base.records import Floats
from ...qp.region_units import widths
from ..points import Points, Scale, join
from ..search.stage import MOST_VARIABLES, Evaluated, Search, leads
from ..spread import farthest
from . import curve, ends, seeds, selection
from .builder import DEFAULT_STARTS, Builder
from .chain import Solved, why
from .cover import tour
from .scalariser import Scalariser

# The coarse search takes at most this share of a budget, and so many evaluations, and more for each
# variable.
_COARSE_SHARE, _COARSE, _COARSE_PER_VARIABLE = 0.6, 500, 300
# The trial solves start from this many of the search's points. They, a second scan and the ends may
# each take the given share of a budget. That scan needs so many evaluations for each variable.
_TRIALS, _TRIAL_SHARE, _ENDS_SHARE, _LEAST_SCAN = 4, 0.12, 0.15, 24
# A problem is taken to have one basin if solves from so many random starts agree, and beat so many
# random points.
_FEW_TRIALS, _GLANCE = 8, 1000
# With finite differences, a solve from a good start gets so many iterations and one for each
# variable. With derivatives it gets the second number of times as many.
_ITERATIONS, _WITH_DERIVATIVES = 12, 8
# A solve from a point's own values holds this much of the other objectives. With less, it would
# stop wherever one of them is flat.
_AUGMENTATION = 1e-4
# A front within this share of every side of the box is too small for the search.
_SPECK = 1e-3
# The search is far from the front if a solve gets this much beyond it, in normalised objectives.
_FAR = 0.02
# A finished point is off its place if it is this share of the spacing away. So is a gap this wide.
_OFF_PLACE, _UNEVEN = 0.5, 1.08
# Solves can stand alone if this share of them converge.
_NEARLY_ALL = 0.9
# Tracing takes about this many solves for each point and objective, and this share of a budget.
_TRACING_SOLVES, _TRACING_SHARE = 2, 0.7
# The evaluations that fill a curve for each of its points: a surface takes two or four times that.
# A rough front gets the second number for each point, unless there is a budget.
_DENSE, _ROUGH_PER_POINT = 5, 300
# With finite differences, a surface is filled this many times as densely.
_DENSER = 3
# The evaluations for each variable that leave room for a restart. A smooth front on which scans
# disagree gets so many times as many.
_RESTART_PER_VARIABLE, _IN_DOUBT = 600, 4
# Wide gaps are probed at these shares of the way, up to so many times.
_BRIDGE, _BRIDGES = np.append(0.5, [(0.15 / 3**k, 1 - 0.15 / 3**k) for k in range(6)]), 3
# On a surface, fewer holes than this for each point are left as they are.
_FEW_HOLES = 0.15
# The idle rounds that end a rough search.
_PATIENCE = 4
# The most of a budget that is kept for finishing smooth points, and for rough ones.
_FINISH_SHARE, _ROUGH_FINISH_SHARE = 0.7, 0.05
# With finite differences and no budget, the stages plan for this many evaluations for each of at
# least 100 points, and more in proportion past that number of variables.
_PLANNED, _PLANNED_VARIABLES = 800, 30
# An end's solves start this share of the way inwards: a derivative is often infinite on a bound.
_INWARDS = 1e-4


def suits(scalariser: Scalariser) -> bool:
    """Whether the problem has a box to search, in which feasible points can be met by chance."""
    program = scalariser.program
    return (
        not program.convex
        and program.n <= MOST_VARIABLES
        and 0 < widths(program.region).max() < math.inf
        and not any(entry.equality for entry in program.constraints.entries)
        # Projecting a point on linear constraints costs as much as a step with derivatives does.
        and (scalariser.evaluator.differenced or not len(program.region.row_lower))
    )


class GlobalBuilder(Builder):
    def __init__(
        self, scalariser: Scalariser, given: Floats | None, starts: int, seed: int, insist: bool
    ) -> None:
        super().__init__(scalariser, given, starts, seed, insist)
        self._budget = scalariser.budget
        self._differenced = scalariser.evaluator.differenced
        self._search: Search | None = None
        self._absorbed = 0  # the entries of the scalariser's ``seen`` that the search has
        self._sizes: Floats | None = None  # the usual violation of each constraint
        self._seconds = 0.0  # spent in the search
        self._tips: Points | None = None
        self._unbounded: set[int] = set()  # objectives that were −∞ at a feasible point

    @property
    def search(self) -> Search:
        assert self._search is not None
        return self._search

    def known(self) -> Points:
        if self._search is None:
            return super().known()
        self._absorb()
        x, fun, _ = self.search.archive.rows()
        rows = self.search.best_rows()
        solves = [solved.points.converged() for solved in self._scalariser.seen]
        return join(*solves, Solved.unsolved(x[rows], fun[rows], np.zeros(len(rows))).points)

    def build(self, count: int) -> tuple[Points, Scale | None]:
        program, planned = self.program, math.inf
        if self._differenced and not self._budget.given:
            planned = _PLANNED * max(count, 100) * max(program.n / _PLANNED_VARIABLES, 1)
        with self._budget.stage(1.0, planned):
            points = self._build(count)
            self._shortfalls += [
                f"the end for {program.names[j]!r} is arbitrary: it improves without bound"
                for j in sorted(self._unbounded)
            ]
            return points, None
        return self.best_known(count), None

    def _build(self, count: int) -> Points:
        program, budget = self.program, self._budget
        traced = program.constraints.entries and not (self._differenced or budget.given)
        if traced and not self._insist and self._has_one_basin():
            return super().build(count)[0]  # the search would only have looked for others
        box = program.lower, program.upper
        self._search = search = Search(self._evaluate, box, program.m, count, self._seed)
        search.sample(int(min(budget.left, 100 * _COARSE)), self._given)
        self._run_search(_COARSE_SHARE, _COARSE + _COARSE_PER_VARIABLE * program.n, 1, fine=False)
        constrained = self._scalariser.is_constrained
        smooth = easy = far = False
        trace = self._insist or not search.archive.feasible or program.m == 1 or self._is_speck()
        if not (trace := trace or (constrained and not self._differenced)):
            smooth, far = self._try_solves()
            easy = not constrained and (self._is_repeatable() or self._is_repeatable())
            if easy:
                with budget.stage(_TRIAL_SHARE):
                    search.look_past_ends(int(min(budget.left, 100 * _COARSE)))
            # Without derivatives, restarts look for other basins more cheaply than solves do.
            trace = (
                smooth and not easy and (far or not self._differenced) and self._can_trace(count)
            )
        if trace:
            if smooth and not far:  # there are many basins
                self._run_search(
                    0.3, _RESTART_PER_VARIABLE * program.n, 2, fine=False, restarts=True
                )
            if (points := self._trace_from_starts(count)) is not None:
                return points
            smooth = self._try_solves()[0]
        if smooth and (point := self._sharpen_ends()) is not None:
            return point
        self._fill(count, smooth, easy)
        smooth = smooth or self._try_solves(share=0.5)[0]  # the starts are better now
        if smooth and (point := self._sharpen_ends()) is not None:
            return point
        points = self._finish(count, smooth, may_trace=not trace)
        if smooth and program.m == 2 and self._goes_on_past_gaps(points, count):
            self._fill(count, smooth, easy=True)
            points = self._finish(count, smooth, may_trace=not trace)
        if smooth and easy and budget.given and self._scalariser.calls_functions:
            # What is left of the budget can still look for a better front.
            most = _RESTART_PER_VARIABLE * program.n
            self._run_search(_COARSE_SHARE, most, 2, fine=False, restarts=True)
            if not self._covers_search(points):
                self._fill(count, smooth, easy=False)
                return self._finish(count, smooth, may_trace=False)
        return points

    def _has_one_basin(self) -> bool:
        """Whether solves from a few starts agree. Random points that beat them become starts."""
        scalariser, program = self._scalariser, self.program
        starts = seeds.scatter(scalariser, self._given[0], _FEW_TRIALS, self._seed + 1)
        if not ends.agree(found := ends.minimise_each(scalariser, starts)):
            return False
        shares = np.random.default_rng([self._seed, 3]).random((_GLANCE, program.n))
        x, fun, violation = self._evaluate(program.lower + shares * (program.upper - program.lower))
        better = (fun < found.fun.min(axis=0)) & (violation == 0)[:, None]
        rows = np.where(better, fun, np.inf).argmin(axis=0)[better.any(axis=0)]
        self._given = np.concatenate([self._given, x[rows]])
        return not len(rows)

    # The search.

    def _evaluate(self, points: Floats) -> Evaluated:
        scalariser, program = self._scalariser, self.program
        if len(program.region.row_lower) or self._search is None or not self._search.spent:
            points = scalariser.project(points)
        values = scalariser.evaluator(points)
        scalariser.show_progress()
        points, violation = points[: len(values)], np.zeros(len(values))
        if program.constraints.entries and len(values):
            with np.errstate(all="ignore"):
                excess = program.constraints.violations(values)
                if self._sizes is None:
                    broken = [column[(column > 0) & (column < np.inf)] for column in excess.T]
                    self._sizes = np.array([np.median(c) if len(c) else 1.0 for c in broken])
                violation = (excess / self._sizes).sum(axis=1)
        fun = np.ascontiguousarray(values[:, : program.m])
        if np.count_nonzero(fun == -np.inf):
            self._unbounded.update((fun[violation == 0] == -np.inf).nonzero()[1].tolist())
        return Evaluated(points, fun, violation)

    def _run_search(
        self, share: float, most: float, patience: int, *, fine: bool, restarts: bool = False
    ) -> None:
        search, began = self.search, time.perf_counter()
        each = max(self._seconds / max(search.spent, 1), self._scalariser.evaluator.seconds)
        with self._budget.stage(share):
            allowance = int(min(most, self._budget.room_for(1, each), 2**62))
            search.run(allowance, patience, fine=fine, restarts=restarts)
        self._seconds += time.perf_counter() - began

    def _absorb(self) -> Points:
        """Give the search the solves that it lacks, and return those that are feasible."""
        seen = self._scalariser.seen
        new, self._absorbed = seen[self._absorbed :], len(seen)
        found = join(self._nothing, *[solved.usable() for solved in new])
        if len(found):
            self.search.offer(Evaluated(found.x, found.fun, np.zeros(len(found))))
        return found

    def _is_speck(self) -> bool:
        """Whether the best points lie in too small a part of the box for the search."""
        x = self.search.archive.rows()[0][self.search.archive.elite_rows()]
        return bool((np.ptp(x, axis=0) <= _SPECK * widths(self.program.region)).all())

    def _is_repeatable(self) -> bool:
        with self._budget.stage(_TRIAL_SHARE):
            allowance = min(self._budget.left, _COARSE_PER_VARIABLE * self.program.n)
            return allowance >= _LEAST_SCAN * self.program.n and self.search.is_repeatable(
                int(allowance)
            )
        return False

    def _fill(self, count: int, smooth: bool, easy: bool) -> None:
        """Search until the front is dense, and leave enough of the budget to finish it."""
        program, scalariser, budget = self.program, self._scalariser, self._budget
        share = 1 - _ROUGH_FINISH_SHARE
        if smooth:
            share = 1 - min(1.3 * count / max(scalariser.affordable, 1), _FINISH_SHARE)
        dense = _DENSE * count * (1, 1, 2, 4)[min(program.m, 4) - 1]
        if self._differenced and program.m > 2:  # a child then costs far less than a solve
            dense *= _DENSER
        thorough = not easy or (scalariser.calls_functions and not smooth)
        if smooth and program.m > 2 and scalariser.affordable > 3 * count:
            self._polish_elite(count, alone=not thorough)
        if not thorough:
            with budget.stage(share):
                if self.search.spread(dense // 2):
                    return
        most = math.inf if budget.given else _ROUGH_PER_POINT * max(count, 100)
        if smooth:
            most = 2 * dense + (1 if easy else _IN_DOUBT) * _RESTART_PER_VARIABLE * program.n
        patience = 2 if smooth and easy else _PATIENCE
        self._run_search(share, most, patience, fine=True, restarts=thorough)

    def _bridge(self, pool: Points, count: int) -> Points:
        """Return the pool, with points from between those neighbours that were far apart."""
        for turn in range(_BRIDGES if len(pool) > 1 and self.program.m <= 3 else 0):
            scale = Scale.of(pool.fun, unit=self.search.scale().span)
            values = scale.normalise(pool.fun)
            if self.program.m == 2:
                order = values[:, 0].argsort()
                left = curve.wide_gaps(values[order], count)
                one, other, shares = order[left], order[left + 1], _BRIDGE
            else:
                (one, other), shares = (
                    selection.across_holes(values, count),
                    _BRIDGE[: 1 + 4 * turn],
                )
                if len(one) < _FEW_HOLES * count:
                    break
            moves = (pool.x[other] - pool.x[one])[:, None] * shares[:, None]
            points = (pool.x[one, None] + moves).reshape(-1, self.program.n)
            found = self.search.visit(points.clip(self.program.lower, self.program.upper))
            if not len(found.x):
                break
            pool = selection.sifted(join(pool, Solved.unsolved(*found).points), scale)
        return pool

    # The solver.

    def _patience(self, factor: int = 1) -> int:
        iterations = factor * (_ITERATIONS + self.program.n)
        return iterations if self._differenced else _WITH_DERIVATIVES * iterations

    def _try_solves(self, count: int = _TRIALS, share: float = _TRIAL_SHARE) -> tuple[bool, bool]:
        """Return whether the solver converges, and whether it gets far beyond the search."""
        scalariser, archive, scale = self._scalariser, self.search.archive, self.search.scale()
        if not archive.feasible:
            return False, False
        rows = archive.elite_rows()
        x, fun = (array[rows] for array in archive.rows()[:2])
        values = scale.normalise(fun)
        rows = farthest(values, values[values.argmin(axis=0)], count, 0.0)[0]
        rows = rows if len(rows) else np.arange(len(values))
        with self._budget.stage(share), scalariser.patience(self._patience()):
            rows = rows[tour(values[rows])]
            scalariser.pascoletti_serafini(
                x[rows], values[rows], scale, augmentation=_AUGMENTATION, warm=self._differenced
            )
        tried = np.concatenate([[], *[s.points.status for s in scalariser.seen[self._absorbed :]]])
        far = leads(scale.normalise(self._absorb().fun), values).max(axis=1) > _FAR
        half = max(len(tried), 1) / 2
        return bool(np.sum(tried == 0) >= half), bool(far.sum() > half)

    def _polish_elite(self, count: int, *, alone: bool) -> None:
        """Solve from the elite, whose children then need less finishing.

        With three or more objectives few points dominate each other, so many unfinished ones
        remain. With ``alone`` they are dropped, if the solves can take their place.
        """
        scalariser, first = self._scalariser, len(self._scalariser.seen)
        self._try_solves(count)
        statuses = [seen.points.status for seen in scalariser.seen[first:]]
        if alone and statuses and np.mean(np.concatenate(statuses) == 0) >= _NEARLY_ALL:
            solved = join(*[seen.points.converged() for seen in scalariser.seen])
            self.search.forget_all_but(solved.x, solved.fun)

    def _can_trace(self, count: int) -> bool:
        solves = _TRACING_SOLVES * max(count, DEFAULT_STARTS) * self.program.m
        return _TRACING_SHARE * self._scalariser.affordable >= solves

    def _trace_from_starts(self, count: int) -> Points | None:
        """Trace the front by local solves alone. Return it, unless the search knows better."""
        archive, scalariser, m = self.search.archive, self._scalariser, self.program.m
        if archive.size:
            rows = archive.elite_rows()
            values = self.search.scale().normalise(archive.rows()[1][rows])
            rows = rows[farthest(values, values[:0], m + _TRIALS, 0.0)[0]]
            self._given = np.concatenate([self._given, archive.rows()[0][rows]])
        if not self._insist:
            # A cold solve costs several warm ones, and each start has a few.
            self._random = int(min(self._random, scalariser.affordable / (30 * (m + 3))))
        points, failure = None, None
        with self._budget.stage(_TRACING_SHARE):
            try:
                points = super().build(count)[0]
            except ends.NoFront as error:
                failure = error
        self._absorb()
        if points is not None and m == 2 < len(points):
            self._bridge(points, count)
        if points is not None and not self._shortfalls and self._covers_search(points):
            return points
        self._doubts, self._shortfalls = [], []
        if not archive.feasible:
            most = _ROUGH_PER_POINT * 100
            self._run_search(_COARSE_SHARE, most, 1, fine=False, restarts=True)
            if failure is not None and not archive.feasible:
                raise failure
        return None

    def _covers_search(self, points: Points) -> bool:
        """Whether the search's best points neither beat these nor lie far from them."""
        archive, scale = self.search.archive, self.search.scale()
        elite = scale.normalise(archive.rows()[1][archive.elite_rows()])
        values = scale.normalise(points.fun[:: -(-len(points) // 1000)])
        apart = farthest(values, values[:0], len(values), 0.0)[1][-1] if len(values) > 1 else 0.0
        leads = values[:, None] - elite
        beaten = leads.min(axis=2).max() > _FAR / 20
        return not beaten and leads.max(axis=2).min(axis=0).max() <= max(2 * apart, _FAR / 20)

    def _sharpen_ends(self) -> Points | None:
        """Solve for the ends, unless the search has none better. Return a common minimiser."""
        archive, scalariser, scale = self.search.archive, self._scalariser, self.search.scale()
        rows = archive.elite_rows()
        x, fun, violation = (array[rows] for array in archive.rows())
        rough = ends.lowest(Solved.unsolved(x, fun, violation).points, scale)
        if self._tips is not None:
            gains = (self._tips.fun - rough.fun).diagonal() / scale.span
            if gains.max() <= _FAR / 20:
                return None
        rough.x += _INWARDS * (x.mean(axis=0) - rough.x)
        point, seen = None, np.concatenate([rough.fun, self.search.first_values])
        self._tips = rough
        with (
            self._budget.stage(_ENDS_SHARE),
            scalariser.patience(self._patience(2)),
            suppress(ends.NoFront),
        ):
            point = self._find_ends(rough, self._given[0], seen)[2]
        self._absorb()
        if point is not None and self._covers_search(point):
            return point
        self._doubts = []  # the search has looked beyond the ends, and found nothing
        return None

    def _finish(self, count: int, smooth: bool, *, may_trace: bool) -> Points:
        """Choose the points, and solve from each if that works."""
        scalariser, m = self._scalariser, self.program.m
        whole, scale = self.known(), self.search.scale()
        pool = selection.sifted(selection.thinned(whole, scale, count), scale)
        if len(pool := self._bridge(pool, count)) < 2:
            return self.best_known(count)
        scale = Scale.of(pool.fun, unit=scale.span)
        values = scale.normalise(pool.fun)
        chosen = pool[selection.evenly(values, count)]
        path = curve.path_through(values)
        if path is None and not smooth and count > 1:
            pool = selection.sifted(whole, scale)
            chosen = pool[selection.by_volume(scale.normalise(pool.fun), count)]
        sketch = None if path is None or count < 3 else pool[path]
        if smooth:
            with self._budget.stage(1.0), scalariser.patience(self._patience()):
                self._solve_for(chosen, sketch, scale, count)
        kept = chosen if sketch is None else sketch[[0, -1]]
        points = selection.replaced(
            chosen, join(kept.converged(), self._absorb()), pool, scale, count
        )
        if _NEARLY_ALL <= np.mean(points.status == 0) < 1:  # the few others get a second try
            with self._budget.stage(1.0), scalariser.patience(self._patience(2)):
                self._solve_for(points, None, scale, count)
            points = selection.replaced(
                points, join(points.converged(), self._absorb()), pool, scale, count
            )
        certain = np.mean(points.status == 0)
        if (
            smooth
            and may_trace
            and certain >= _NEARLY_ALL
            and self._is_poor(points, chosen, scale, count)
        ):
            points = self._respaced(points, scale, count)
        elif smooth and may_trace and certain < _NEARLY_ALL and not self._differenced:
            # With derivatives it costs little to see whether other starts do better.
            traced = self._trace_from_starts(count) if self._can_trace(count) else None
            if traced is not None:
                return traced
        elif not certain and scalariser.calls_functions and not self._differenced:
            statuses = np.concatenate([seen.points.status for seen in scalariser.seen])
            reason = why(int(np.bincount(statuses).argmax()))
            self._shortfalls.append(f"no point of the front is certified: {reason}")
        if smooth and count >= m == 2:
            with self._budget.stage(1.0), scalariser.patience(self._patience()):
                self._confirm(points, scale)
        return points

    def _goes_on_past_gaps(self, points: Points, count: int) -> bool:
        """Solve from both sides of each gap in a curve. Return whether that beat the points."""
        if len(points) < 3:
            return False
        points, scale = points[points.fun[:, 0].argsort()], Scale.of(points.fun)
        values = scale.normalise(points.fun)
        left = curve.piece_ends(values, count)[:_TRIALS]
        if not len(left):
            return False
        starts = points.x[np.concatenate([left, left + 1])]
        middles = np.tile(values[left] + values[left + 1], (2, 1)) / 2
        with self._budget.stage(_ENDS_SHARE * 2), self._scalariser.patience(self._patience()):
            self._scalariser.pascoletti_serafini(starts, middles, scale, warm=False)
        found = scale.normalise(self._absorb().fun)
        return bool((values[:, None] - found).max(axis=2).min(axis=0).max(initial=0) > _FAR)

    def _solve_for(self, chosen: Points, sketch: Points | None, scale: Scale, count: int) -> None:
        scalariser = self._scalariser
        if sketch is not None and len(chosen) == count:
            places = curve.even_places(scale.normalise(sketch.fun), count)
            known = (sketch.status[[0, -1]] == 0).tolist()
            curve.solve_between(scalariser, sketch, scale, places[known[0] : count - known[1]])
            return
        wanted = chosen[chosen.status != 0]
        references = scale.normalise(wanted.fun)
        order = tour(references)
        scalariser.pascoletti_serafini(
            wanted.x[order], references[order], scale, augmentation=_AUGMENTATION
        )

    def _is_poor(self, points: Points, chosen: Points, scale: Scale, count: int) -> bool:
        """Whether the solves ended so far from their places that the points are uneven."""
        if len(points) < count:
            return True
        values, planned = scale.normalise(points.fun), scale.normalise(chosen.fun)
        if count < 3:
            return False
        if (path := curve.path_through(values)) is not None:
            gaps = curve.gaps_within_pieces(values[path], count)
            return bool(gaps.max(initial=0) > _UNEVEN * np.sum(gaps) / max(len(gaps), 1))
        spacing = farthest(planned, planned[:0], count, 0.0)[1][-1]
        return len(farthest(values, planned, count, _OFF_PLACE * spacing)[0]) > 0.1 * count

    def _respaced(self, points: Points, scale: Scale, count: int) -> Points:
        """On a curve, solve again between these points, which are truer than the search's."""
        path = curve.path_through(scale.normalise(points.fun))
        if path is not None and len(points) == count:
            sketch = points[path]
            with self._budget.stage(1.0), self._scalariser.patience(self._patience(2)):
                self._solve_for(points, sketch, scale, count)
            solved = join(sketch[[0, -1]], self._absorb())
            even = selection.replaced(points, solved, points, scale, count)
            if not (even.status.any() or self._is_poor(even, points, scale, count)):
                return even
        return self._retraced(points, scale, count)

    def _retraced(self, points: Points, scale: Scale, count: int) -> Points:
        """Cover the front by solves, outwards from these points."""
        if self._can_trace(count):
            pool = join(*[solved.points.converged() for solved in self._scalariser.seen])
            with self._budget.stage(1.0), suppress(ends.NoFront):
                tips = ends.lowest(points, scale)
                normaliser = ends.Normaliser(self._scalariser, tips, points.fun)
                traced = self._cover_evenly(
                    pool, normaliser, count, np.random.default_rng(self._seed)
                )
                self._absorb()
                if not self._shortfalls and self._covers_search(traced[0]):
                    return traced[0]
            self._doubts, self._shortfalls = [], []
            return self.best_known(count)
        return points
