"""The rounds of the global search: a sample, then scans and breeding, each while it pays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.records import Floats
from ..geometry.points import Indices, Scale, nondominated, totals
from ..geometry.spread import farthest
from .archive import Archive
from .breeder import Breeder
from .restart import EvolutionStrategy
from .scan import Scan
from .space import Space

# Past this many variables a search by values alone is of little use, and its batches are large.
MOST_VARIABLES = 256
# The first sample has this many points and two for each variable, but at most a share of all.
_SAMPLE, _SAMPLE_SHARE = 24, 0.25
# A scan's first grid has so many intervals. It takes at most the given share of the evaluations,
# and must have the third number for each variable: breeding does better than a coarser one.
_FIRST_GRID, _SCAN_SHARE, _SCAN_LEAST = 10, 0.7, 35
# A restart has between so many evaluations for each variable. When breeding has slowed, the
# restarts of a round get the third number of times as many as it does.
_RESTART_LEAST, _RESTART_MOST, _RESTARTS_SHARE = 15, 220, 4
# Aiming at an end, the other objectives weigh so much. Aiming at a point, the sum is added to the
# worst objective with the second weight, which rounds the kink.
_END_WEIGHT, _SUM_WEIGHT = 0.03, 0.3
# Rays for each dimension of the front: at first, and in the end for each point that is wanted.
_FIRST_RAYS, _RAYS_PER_POINT, _LEAST_RAYS, _MOST_RAYS = 12, 1.5, 48, 400
# A round breeds this many children, for each ray and each variable, or a share of all so far.
_PER_RAY, _PER_VARIABLE, _ROUND_SHARE = 3, 8, 0.1
# A round has about so many batches, or fewer if it only fills the front, of sizes in these limits.
_BATCHES, _BATCHES_ALONG, _BATCH = 6, 3, (16, 200)
# A round's gain beyond the old points, in shares of the ranges, is slow or idle below these.
_SLOW, _IDLE = 1e-2, 2e-4
# The front is full when a round adds less than this to the rays, or after so many rounds.
_FILLED, _MOST_SPREADS = 2.5e-3, 10
# A point is dropped if another gains so much more than it loses: within the ranges of the elite,
# and far outside them, where an unfinished point is likelier than an arm of the front.
_TRADE, _OUTER_TRADE, _OUTSIDE = 1e-5, 0.02, 1.25
# The archive is thinned when it holds this many numbers.
_MOST_NUMBERS = 1 << 22


class Evaluated(NamedTuple):
    """Points as rows, their objectives, and their violations, which are 0 if they are feasible."""

    x: Floats
    fun: Floats
    violation: Floats

    def part(self, rows: slice) -> Evaluated:
        return Evaluated(self.x[rows], self.fun[rows], self.violation[rows])

    def finite(self) -> Evaluated:
        """The rows whose objectives have values."""
        if np.isfinite(self.fun).all():
            return self
        rows = np.isfinite(self.fun).all(axis=1)
        return Evaluated(self.x[rows], self.fun[rows], self.violation[rows])


@dataclass
class _Record:
    """How one kind of round has done."""

    rounds: int = 0
    rate: float = 0.0  # the latest one's gain for each evaluation
    ended: int = 0  # all evaluations until then

    def is_due(self, breeding: _Record, spent: int) -> bool:
        # One that has stopped paying is still tried each time that the search has grown fourfold.
        return self.rate > 2 * breeding.rate + _IDLE / 1000 or spent >= 4 * self.ended


class Search:
    """A search of a box for nondominated points.

    Attributes:
        archive: The best points so far.
        spent: The evaluations made.
        first: The points of the sample that have values, which show the objectives' units.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Evaluated],
        box: tuple[Floats, Floats],
        m: int,
        count: int,
        seed: int,
        allowed: Sequence[ArrayLike | None] | None = None,
    ) -> None:
        """Prepare to search for a front of ``count`` points.

        ``evaluate`` takes rows of points. It may repair them, and may answer only the first few
        when a budget runs out. ``allowed`` has, for each variable, ``None`` or the only values
        that it may take, in rising order.
        """
        self._evaluate, self._seed = evaluate, seed
        self._space = Space(*box, allowed, seed % (2**64 - 1))
        self._box, dimensions = box, max(m - 1, 1)
        self._final_rays = min(
            max(int(_RAYS_PER_POINT * count * dimensions), _LEAST_RAYS), _MOST_RAYS
        )
        self.archive = Archive(self._space.n, m, min(_FIRST_RAYS * dimensions, self._final_rays))
        self._breeder = Breeder(self._space, self.archive)
        self._scanner, self._live = Scan(self._space, self.archive), np.ones(m, bool)
        self.spent, self.first = 0, Evaluated(*self.archive.rows())
        self._constrained = False  # whether a point has been infeasible
        self._scans, self._breeding = _Record(), _Record()

    def offer(self, found: Evaluated) -> None:
        """Take in points that were evaluated elsewhere."""
        x, fun, violation = map(np.ascontiguousarray, found)
        self._space.unclaimed(x.copy())
        self.archive.offer(x, fun, violation)

    def sample(self, allowance: int, given: Floats | None = None, least: int = 0) -> None:
        """Evaluate the given points and a Latin hypercube, and more if none has a value."""
        size = max(1, min(max(_SAMPLE + 2 * self._space.n, least), int(_SAMPLE_SHARE * allowance)))
        end = self.spent + allowance
        points = self._space.sample(size)
        points = points if given is None else np.concatenate([given, points])
        while len(points := points[self._space.unclaimed(points)][: end - self.spent]):
            found = self._take(points)
            self.archive.offer(*found)
            self.first, self._constrained = found.finite(), bool(found.violation.any())
            if self.archive.size or len(found.x) < len(points):
                break
            points = self._space.sample(size := 2 * size)

    def run(self, allowance: int, patience: int, *, fine: bool, restarts: bool) -> None:
        """Search until ``patience`` rounds in a row are idle, or only slow unless it is ``fine``.

        A fine search also refines the elite until it is as dense as the front that is wanted.
        """
        archive, first, n = self.archive, self.spent, self.archive.n
        end, idle, bred = first + allowance, 0, 0.0
        while idle < patience and self.spent < end and archive.size:
            before, depth, room = self.spent, archive.depth, int(_SCAN_SHARE * (end - self.spent))
            least = _PER_RAY * archive.rays + _PER_VARIABLE * n
            size = max(least, int(_ROUND_SHARE * (before - first)))
            if room >= _SCAN_LEAST * n and self._scans.is_due(self._breeding, self.spent):
                with self._recorded(self._scans):
                    self._scan_elite(room)
            elif restarts and self._breeding.rounds > 1:
                stop = self.spent + size * (_RESTARTS_SHARE if bred < _SLOW else 1)
                while self.spent < stop and archive.depth - depth < _SLOW:
                    left = min(end - self.spent - least, _RESTART_MOST * n)
                    if left < _RESTART_LEAST * n or not self._restart(left):
                        break
            bred = archive.depth
            self.breed(min(end - self.spent, size))
            if self.spent == before:
                return
            depth, bred = archive.depth - depth, archive.depth - bred
            sparse = fine and archive.rays < self._final_rays
            gaining = depth >= (_IDLE if fine else _SLOW / 2) or sparse or not archive.feasible
            idle = 0 if gaining else idle + 1
            due = self._final_rays * 1.5 * (self.spent - first) / allowance
            if sparse and (depth < 10 * _IDLE or due > archive.rays):
                archive.set_rays(min(2 * archive.rays, self._final_rays))

    def breed(self, count: int, *, along: bool = False) -> None:
        """Breed and evaluate up to this many children."""
        archive, end = self.archive, self.spent + count
        size = min(max(-(-count // (_BATCHES_ALONG if along else _BATCHES)), _BATCH[0]), _BATCH[1])
        with self._recorded(self._breeding):
            while self.spent < end:
                if not len(children := self._breeder.ask(min(size, end - self.spent), along)):
                    break
                self._breeder.tell(*(found := self._take(children)))
                if len(found.x) < len(children):
                    break
                if archive.size * (archive.n + archive.m) > _MOST_NUMBERS:
                    self._thin()

    def visit(self, points: Floats) -> Evaluated:
        """Evaluate those of these points that are new. Return the ones that the archive keeps."""
        size = self.archive.size
        self.archive.offer(*self._take(points[self._space.unclaimed(points)]))
        return Evaluated(*self.archive.rows()).part(slice(size, None))

    def spread(self, count: int) -> bool:
        """Fill the front, ``count`` children at a time. Return whether none got beyond it."""
        self.archive.set_rays(max(self.archive.rays, self._final_rays // 3))
        depth = self.archive.depth
        for turn in range(_MOST_SPREADS):
            volume = self.archive.volume
            self.breed(count, along=True)
            if turn and self.archive.volume - volume < _FILLED:
                break
        return self.archive.depth - depth < 10 * _IDLE

    def is_repeatable(self, allowance: int) -> bool:
        """Whether a scan from a random point reaches the same front, and nothing beyond it.

        If so, the variables interact so little that a better basin is unlikely.
        """
        point, archive = self._space.sample(1), self.archive
        archive.offer(*(found := self._take(point[self._space.unclaimed(point)])))
        if not (len(found.x) and np.isfinite(found.fun).all()):
            return False
        scale = self.scale()
        elite = scale.normalise(archive.rows()[1][archive.elite_rows()])
        last = self._scan(found, np.ones(archive.m), allowance).finite()
        if self._scanner.rediscovered:
            return True
        last = last if np.isfinite(last.violation).any() else found
        if not len(values := scale.normalise(last.fun[last.violation == 0])):
            return False
        # How far each of the elite is beyond each of these, and not just beside it.
        gains = values.T.copy()[:, None] - elite.T[:, :, None]
        leads = gains.sum(axis=0) / archive.m + 4 * gains.min(axis=0, initial=0)
        behind = leads.max(axis=0).min()
        ahead = (totals(elite).min() - totals(values).min()) / archive.m
        return bool(behind < 10 * _IDLE and ahead < 2 * _SLOW)

    def scan_corners(self, allowance: int) -> None:
        """For each objective, scan for the point that is best in all the others.

        On a surface, a corner that breeding has missed leaves its objective without a range, and
        no line through the elite leads there. So that scan starts where the objective is worst.
        """
        archive, first, size = self.archive, self.first, _FIRST_GRID * self.archive.n
        if not len(first.x) or allowance < 2 * size * archive.m:
            return
        for own in np.eye(archive.m):
            others = 1 - own + _TRADE
            base = self._best(Evaluated(*archive.rows()), others)
            if archive.m > 2:
                base = self._unconstrained(self._best(first, -own), -own, size // 2)
            self._scan(base, others, size)

    def scale(self) -> Scale:
        """The normalisation of the elite."""
        return Scale(*self.archive.ranges(), self._live)

    def best_rows(self) -> Indices:
        """The archive's rows that may stand on a front."""
        if not self.archive.feasible:
            return np.empty(0, np.intp)
        values = self.scale().normalise(self.archive.rows()[1])
        rows = nondominated(values, _TRADE).nonzero()[0]
        values = values[rows]
        if values.max() > _OUTSIDE:
            inside = values.max(axis=1) <= _OUTSIDE
            rows = rows[inside | nondominated(values, _OUTER_TRADE)]
        return rows

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 3])

    def _take(self, points: Floats) -> Evaluated:
        if not len(points):
            return self.first.part(slice(0))
        found = self._evaluate(points)
        self.spent += len(found.x)
        return found

    @contextmanager
    def _recorded(self, record: _Record) -> Iterator[None]:
        spent, depth = self.spent, self.archive.depth
        yield
        record.rate = (self.archive.depth - depth) / max(self.spent - spent, 1)
        record.rounds, record.ended = record.rounds + 1, self.spent

    def _aim(self, evenness: int) -> tuple[Evaluated, Floats]:
        """Draw weights, and return the best of the elite for them too."""
        weights = self._space.shares(self.archive.m, evenness)
        row = self.archive.aimed_at(weights)
        return Evaluated(*self.archive.rows()).part(slice(row, row + 1)), weights

    def _best(self, found: Evaluated, weights: Floats) -> Evaluated:
        row = max(self.archive.lowest(found, weights), 0)
        return found.part(slice(row, row + 1))

    def _unconstrained(self, base: Evaluated, weights: Floats, allowance: int) -> Evaluated:
        """Scan as if there were no constraints, and return the best of the last points."""
        last = self._scan(base, weights, allowance, relaxed=True)
        row = self.archive.lowest(last, weights)
        return base if row < 0 else last.part(slice(row, row + 1))

    def _scan_elite(self, allowance: int) -> None:
        base, weights = self._aim(3 if self._scans.rounds else 100)
        if self._constrained:  # the way to a better part of the feasible set may lead outside it
            allowance //= 2
            base = self._unconstrained(base, weights, allowance)
        self._scan(base, weights, allowance)

    def _scan(
        self, base: Evaluated, weights: Floats, allowance: int, *, relaxed: bool = False
    ) -> Evaluated:
        """Return its last points."""
        scan, n, end, last = self._scanner, self.archive.n, self.spent + allowance, base
        scan.begin(base, weights, _FIRST_GRID, max(2, 2 * allowance // (3 * n)), relaxed)
        while len(points := scan.ask(self.spent >= end - n)):
            points = points[: max(end - self.spent, n + 1)]
            scan.tell(*(last := self._take(points)))
            if len(last.x) < len(points):
                break
        return last

    def _restart(self, allowance: int) -> bool:
        """Race CMA-ES against an end or an elite point. Return whether it evaluated anything."""
        (lower, upper), first, scale, rng = self._box, self.spent, self.scale(), self._rng
        archive, (x, fun, _), elite = self.archive, self.archive.rows(), self.archive.elite_rows()
        reference, weights = self._aim(3)[0].fun.copy(), 1 / scale.span
        if to_end := rng.random() < 0.5:
            weights = weights * (_END_WEIGHT + np.eye(archive.m)[rng.integers(archive.m)])
            reference = fun[elite[[(fun[elite] @ weights).argmin()]]]
        start = (x[rng.choice(elite)] - lower) / np.where(upper > lower, upper - lower, 1)
        strategy = EvolutionStrategy(
            start + rng.uniform(0.2, 1) * (rng.random(len(start)) - start), rng
        )
        while strategy.has_hope and self.spent + strategy.size <= first + allowance:
            points = (lower + strategy.ask() * (upper - lower)).clip(lower, upper)
            new = self._space.unclaimed(points).nonzero()[0]
            archive.offer(*(found := self._take(points[new])))
            if 2 * len(found.x) <= strategy.size:
                break
            with np.errstate(all="ignore"):
                values = (found.fun - reference) * weights
                merits = totals(values)[:, 0]
                if not to_end:
                    merits = values.max(axis=1) + _SUM_WEIGHT * merits
                strategy.tell(new, merits, found.violation)
        return self.spent > first

    def _thin(self) -> None:
        archive, rows = self.archive, self.best_rows()
        if len(rows) > archive.size // 2:
            values = self.scale().normalise(archive.rows()[1][rows])
            rows = rows[farthest(values, values[:0], archive.size // 2, 0.0)[0]]
        archive.keep(np.union1d(rows, archive.elite_rows()))
