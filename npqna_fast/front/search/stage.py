"""The rounds of the global search: a sample, then scans and breeding, each while it pays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.records import Floats
from ..geometry.points import Indices, Scale, nondominated, totals
from ..geometry.spread import farthest
from .archive import Archive
from .breeder import Breeder
from .restart import Strategy
from .scan import Scan
from .space import Space

# Past this many variables a search by values alone is of little use, and its batches are large.
MOST_VARIABLES = 256
# The first sample has this many points and two for each variable, but at most a share of all.
_SAMPLE, _SAMPLE_SHARE = 24, 0.25
# The intervals of a scan's first grid, and of its finest. One scan takes at most the given share.
_FIRST_GRID, _FINEST_GRID, _SCAN_SHARE = 10, 128, 0.4
# The points on each line through an end.
_END_GRID = 5
# A restart gets at most the first of these for each variable, and that share of what is left. It is
# not begun with less than the third.
_RESTART_MOST, _RESTART_SHARE, _RESTART_LEAST = 220, 0.35, 60
# It minimises the worst normalised objective plus this much of their sum, which rounds the kink.
_SUM_WEIGHT = 0.3
# Rays for each dimension of the front: at first, and in the end for each point that is wanted.
_FIRST_RAYS, _RAYS_PER_POINT, _FINAL_RAYS = 12, 1.5, (48, 400)
# A round breeds this many children, for each ray and each variable, or a share of all so far.
_PER_RAY, _PER_VARIABLE, _ROUND_SHARE = 3, 8, 0.25
# A round has about this many batches, whose sizes are within these limits.
_BATCHES, _BATCH = 6, (16, 200)
# A round whose gain beyond the old points is less than this, in shares of the ranges, is idle.
_IDLE = 2e-4
# The front is full when a round adds less than this to the rays, or after so many rounds.
_FILLED, _MOST_SPREADS = 2.5e-3, 10
# A second attempt is on the same front if it is less than the first of these behind the elite, and
# less than the second ahead of them all.
_SAME_FRONT, _OTHER_FRONT = 2e-3, 0.02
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


def leads(values: Floats, others: Floats) -> Floats:
    """How far each of ``values`` is beyond each of ``others``, and not just beside it."""
    gains = others[None] - values[:, None]
    return np.asarray(gains.mean(axis=2) + 4 * np.minimum(gains.min(axis=2), 0))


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
        first_values: The finite objectives of the sample, which show their units.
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
        self._evaluate, self._rng = evaluate, np.random.default_rng([seed, 3])
        self._space = Space(*box, allowed, int(self._rng.integers(1 << 63)))
        self._box, dimensions = box, max(m - 1, 1)
        self._final_rays = int(np.clip(_RAYS_PER_POINT * count * dimensions, *_FINAL_RAYS))
        self.archive = Archive(self._space.n, m, min(_FIRST_RAYS * dimensions, self._final_rays))
        self._breeder = Breeder(self._space, self.archive)
        self.spent, self.first_values = 0, np.empty((0, m))
        self._scans, self._restarts, self._breeding = _Record(), _Record(), _Record()

    def offer(self, found: Evaluated) -> None:
        """Take in points that were evaluated elsewhere."""
        x, fun, violation = map(np.ascontiguousarray, found)
        self._space.unclaimed(x.copy())
        self.archive.offer(x, fun, violation)

    def sample(self, allowance: int, given: Floats | None = None) -> None:
        """Evaluate the given points and a Latin hypercube, and more if none has a value."""
        size = max(1, min(_SAMPLE + 2 * self._space.n, int(_SAMPLE_SHARE * allowance)))
        end = self.spent + allowance
        points = self._space.sample(size)
        points = points if given is None else np.concatenate([given, points])
        while len(points := points[self._space.unclaimed(points)][: end - self.spent]):
            found = self._take(points)
            self.archive.offer(*found)
            self.first_values = found.fun[np.isfinite(found.fun).all(axis=1)]
            if self.archive.size or len(found.x) < len(points):
                break
            points = self._space.sample(size := 2 * size)

    def run(self, allowance: int, patience: int, *, fine: bool, restarts: bool) -> bool:
        """Search until ``patience`` rounds in a row are idle, and return whether they were.

        A ``fine`` search refines the elite until it is as dense as the front that is wanted.
        """
        archive, first, n = self.archive, self.spent, self.archive.n
        end, idle = first + allowance, 0
        while idle < patience:
            if self.spent >= end or not archive.size:
                return False
            before, depth = self.spent, archive.depth
            if end - self.spent >= 8 * n and self._scans.is_due(self._breeding, self.spent):
                with self._recorded(self._scans):
                    row, weights = self._aim(not self._scans.rounds)
                    x, fun, violation = (array[row] for array in archive.rows())
                    self._scan((x, fun, violation), weights, int(_SCAN_SHARE * (end - self.spent)))
            elif restarts and self._restart_is_due(end - self.spent, idle):
                with self._recorded(self._restarts):
                    self._restart(min(int(_RESTART_SHARE * (end - self.spent)), _RESTART_MOST * n))
            size = max(_PER_RAY * archive.rays + _PER_VARIABLE * n, _ROUND_SHARE * (before - first))
            self.breed(min(end - self.spent, int(size)))
            if self.spent == before:
                return True
            depth = archive.depth - depth
            coarse = fine and archive.rays < self._final_rays
            idle = idle + 1 if depth < _IDLE and archive.feasible and not coarse else 0
            due = self._final_rays * 1.5 * (self.spent - first) / allowance
            if coarse and (depth < 10 * _IDLE or due > archive.rays):
                archive.set_rays(min(2 * archive.rays, self._final_rays))
        return True

    def breed(self, count: int, *, along: bool = False) -> None:
        """Breed and evaluate up to this many children."""
        archive, end = self.archive, self.spent + count
        size = min(max(count // _BATCHES, _BATCH[0]), _BATCH[1])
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
        if len(points := points[self._space.unclaimed(points)]):
            self.archive.offer(*self._take(points))
        return Evaluated(*[array[size:] for array in self.archive.rows()])

    def forget_all_but(self, x: Floats, fun: Floats) -> None:
        """Go on from these feasible points alone."""
        self.archive = Archive(self.archive.n, self.archive.m, self.archive.rays)
        self._breeder = Breeder(self._space, self.archive)
        self.offer(Evaluated(x, fun, np.zeros(len(x))))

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
        point = self._space.sample(1)
        if not self._space.unclaimed(point)[0] or not len((found := self._take(point)).x):
            return False
        self.archive.offer(*found)
        base, m = (found.x[0], found.fun[0], found.violation[0]), self.archive.m
        if not np.isfinite(found.fun).all():
            return False
        scale = self.scale()
        elite = scale.normalise(self.archive.rows()[1][self.archive.elite_rows()])
        if (last := self._scan(base, np.ones(m), allowance)) is None:
            return True
        last = scale.normalise(last)
        last = last[np.isfinite(last).all(axis=1)]
        if not len(last) or last.mean(axis=1).min() < elite.mean(axis=1).min() - _OTHER_FRONT:
            return False
        return bool(leads(elite, last).max(axis=0).min() < _SAME_FRONT)

    def look_past_ends(self, allowance: int) -> None:
        """Try a few values of each variable from each end. Scans start nearer the middle.

        Only points well beyond an end are kept, so a front that has none is not disturbed.
        """
        archive, (lower, upper), scale = self.archive, self._box, self.scale()
        n, rows, rng = archive.n, archive.elite_rows(), np.random.default_rng(self.spent)
        x, fun, _ = archive.rows()
        ends = x[rows[fun[rows].argmin(axis=0)]]
        size = min(_END_GRID, allowance // (len(ends) * n))
        shares = (np.arange(size)[:, None] + rng.random((len(ends), size, n))) / max(size, 1)
        points = np.broadcast_to(ends[:, None, None], (len(ends), size, n, n)).copy()
        points[..., np.arange(n), np.arange(n)] = lower + shares * (upper - lower)
        points = points.reshape(-1, n)
        if len(points := points[self._space.unclaimed(points)]):
            found = self._take(points)
            beyond = (found.fun < scale.ideal - _OTHER_FRONT * scale.span).any(axis=1)
            if beyond.any():
                archive.offer(*[array[beyond] for array in found])

    def scale(self) -> Scale:
        """The normalisation of the elite."""
        ideal, span = self.archive.ranges()
        return Scale(ideal, span, np.ones(len(span), bool))

    def best_rows(self) -> Indices:
        """The archive's rows that may stand on a front."""
        if not self.archive.feasible:
            return np.empty(0, np.intp)
        values = self.scale().normalise(self.archive.rows()[1])
        rows = nondominated(values + _TRADE * totals(values)).nonzero()[0]
        values = values[rows]
        if values.max() > _OUTSIDE:
            inside = values.max(axis=1) <= _OUTSIDE
            rows = rows[inside | nondominated(values + _OUTER_TRADE * totals(values))]
        return rows

    def _take(self, points: Floats) -> Evaluated:
        found = self._evaluate(points)
        self.spent += len(found.x)
        return found

    @contextmanager
    def _recorded(self, record: _Record) -> Iterator[None]:
        spent, depth = self.spent, self.archive.depth
        yield
        record.rate = (self.archive.depth - depth) / max(self.spent - spent, 1)
        record.rounds, record.ended = record.rounds + 1, self.spent

    def _aim(self, first: bool) -> tuple[int, Floats]:
        """Draw weights, which are equal the first time. Return the best row for them, too."""
        archive, rows = self.archive, self.archive.elite_rows()
        _, fun, violation = archive.rows()
        weights = self._rng.dirichlet(np.full(archive.m, 100.0 if first else 3.0))
        merits = (self.scale().normalise(fun[rows]) * weights).max(axis=1)
        return rows[(merits if archive.feasible else violation[rows]).argmin()], weights

    def _scan(
        self, base: tuple[Floats, Floats, float], weights: Floats, allowance: int
    ) -> Floats | None:
        """Return the objectives at its last feasible points, or None if it ended at a known one."""
        n, end = self.archive.n, self.spent + allowance
        grid = min(_FINEST_GRID, max(2, 2 * allowance // (3 * n)))
        scan, last = (
            Scan(self._space, self.archive, base, weights, _FIRST_GRID, grid),
            base[1][None],
        )
        while len(points := scan.ask(self.spent >= end - n)):
            points = points[: max(end - self.spent, n + 1)]
            scan.tell(*(found := self._take(points)))
            last = found.fun[found.violation == 0]
            if len(found.x) < len(points):
                break
        return None if scan.rediscovered else last

    def _restart_is_due(self, left: int, idle: int) -> bool:
        if _RESTART_SHARE * left < _RESTART_LEAST * self.archive.n or self._breeding.rounds < 2:
            return False
        return idle == 1 or self._restarts.is_due(self._breeding, self.spent)

    def _restart(self, allowance: int) -> None:
        (lower, upper), end, scale = self._box, self.spent + allowance, self.scale()
        row, _ = self._aim(not self._restarts.rounds)
        reference = self.archive.rows()[1][row].copy()
        size = 6 + int(5 * np.log(len(lower))) + 4 * min(self._restarts.rounds, 8)
        strategy = Strategy(self._rng.uniform(0.2, 0.8, len(lower)), size, self._rng)
        while not strategy.settled and self.spent + size <= end:
            points = (lower + strategy.ask() * (upper - lower)).clip(lower, upper)
            new = self._space.unclaimed(points).nonzero()[0]
            if 2 * len(new) <= size:
                if len(new):
                    self.archive.offer(*self._take(points[new]))
                break
            self.archive.offer(*(found := self._take(points[new])))
            if len(found.x) < len(new):
                break
            with np.errstate(all="ignore"):
                values = (found.fun - reference) / scale.span
                merits = values.max(axis=1) + _SUM_WEIGHT * values.sum(axis=1)
            unfit = ~np.isfinite(merits + found.violation)
            strategy.tell(new[np.lexsort((merits, found.violation, unfit))])

    def _thin(self) -> None:
        archive, rows = self.archive, self.best_rows()
        if len(rows) > archive.size // 2:
            values = self.scale().normalise(archive.rows()[1][rows])
            rows = rows[farthest(values, values[:0], archive.size // 2, 0.0)[0]]
        archive.keep(np.union1d(rows, archive.elite_rows()))
