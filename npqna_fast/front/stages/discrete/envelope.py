"""Covers a front whose problem has both discrete and continuous variables.

Each combination of discrete values has a front of its own, and the whole front is their lower
envelope. A Pascoletti–Serafini solve with the values held finds where a ray meets one of them. It
also shows that this combination has nothing below that corner, which spares later solves.

Each round keeps points a distance h apart. It tries the neighbouring combinations on each point's
ray, and the point's own on the rays around it. When a round brings nothing new, h is halved.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....base.records import Floats
from ....base.status import Status
from ... import scalarise
from ...context import Context
from ...geometry.points import Indices, Points, Scale, join, nondominated, totals
from ...geometry.spacing import distinct
from ...geometry.spread import farthest
from .moves import together
from .neighbourhood import Neighbourhood

_FIRST_SPACING = 0.36
# A combination is tried on two rays only if they are this share of h apart.
_APART = 0.5
# A point is news if it gains this share of h on all that was known.
_NEWS = 0.02
# A gain below this, in normalised objectives, may be only the solver's tolerance.
_NO_GAIN = 1e-6
# Other combinations are tried from this many points at most. Past that, h is so small that
# those which are any good are already on the front nearby.
_MOST_PARENTS = 48
# A round also explores from so many of the last one's nearest misses, since a good combination may
# be two moves away. A final point is also compared with the combinations of so many solves near it.
_DETOURS, _RIVALS = 6, 12
# The jumps from a point in one round.
_JUMPS, _JUMPS_FROM_ENDS = 2, 6
# The most rays tried around a point. Only five or more objectives have as many.
_MOST_SIDES = 12
# A combination is given up after so many solves that all failed.
_MOST_FAILURES = 3
# Rounds that may be repeated at one h because they brought news. With many objectives all do.
_MOST_REPEATS, _MOST_REPEATS_MANY = 24, 2
# Once a range has changed by this factor, earlier solves were aimed too poorly to rule anything
# out, and the rounds begin again, up to so many times.
_STALE, _MOST_RESTARTS = 8.0, 12
# The weights of the other objectives on the way to an end.
_SHARES = np.array([1e-2, 1e-4, 0.0])
# A point moves to other values at most this many times in a row.
_MOST_MOVES = 200
# The scale on which gains are weighed is linear up to at least this share of each range.
_LEAST_KNEE = 1e-4
# A corner this far below the front rules nothing out.
_FAR_BELOW = 1e3


@dataclass
class _Reached:
    """The corners that a combination's solves reached, in the user's units."""

    corners: Floats
    failures: int = 0
    succeeded: bool = False


class Envelope:
    """``pool`` is always the best that is known, ``scale`` its scale, and ``spacing`` is h."""

    def __init__(
        self, context: Context, around: Neighbourhood, known: Points, rng: np.random.Generator
    ) -> None:
        """``known`` holds the first solves. Even the dominated ones show the objectives' units."""
        self.program, self._around = context.program, around
        self._context, self._rng = context, rng
        self._units = _typical_gaps(known.fun, np.ones(self.program.m))
        self._reached: dict[bytes, _Reached] = {}
        self._tried: set[tuple[str, int, bytes]] = set()
        self._known = self._detours = known[:0]
        self._solved: list[Points] = []
        self.spacing = _FIRST_SPACING
        self.add(known)

    def add(self, found: Points) -> None:
        """Take in feasible points, and work out the pool and its scale again."""
        self._solved.append(found)
        known = join(self._known, found)
        self._known = known = known[nondominated(known.fun)]
        # A point that minimises one objective may be vast in another. On a logarithmic scale that
        # does not make the others' gains look like noise.
        whole = Scale.of(known.fun, unit=self._units)
        knee = np.minimum(whole.span, np.abs(whole.ideal) + _LEAST_KNEE * whole.span)
        values = np.log1p((known.fun - whole.ideal) / knee)
        self.pool = known[nondominated(values + _NO_GAIN * totals(values))]
        self.scale = Scale.of(self.pool.fun, unit=self._units)
        if self.program.discrete is not None:
            self.program.discrete.require_an_end(self.pool.x, self.program.variables)

    def run(self, count: int) -> None:
        """Go on until ``count`` points can be kept, or the front has no more."""
        most = _MOST_REPEATS if self.program.m <= 3 else _MOST_REPEATS_MANY
        repeats, restarts, span = most, _MOST_RESTARTS, self.scale.span
        self.find_ends()
        while self.spacing > distinct(count) and self.program.m > 1:
            if restarts and np.abs(np.log(self.scale.span / span)).max() > np.log(_STALE):
                self._reached.clear()
                self._tried = {key for key in self._tried if key[0] == "alone"}
                self.spacing, repeats, restarts = _FIRST_SPACING, most, restarts - 1
                span = self.scale.span
            values = self.scale.normalise(self.pool.fun)
            ends = np.unique(values.argmin(axis=0))
            kept = np.concatenate([ends, farthest(values, values[ends], count, self.spacing)[0]])
            news = self._round(values, kept)
            self.find_ends()
            if news and repeats:
                repeats -= 1
            elif len(kept) >= count:
                break
            else:
                self.spacing, repeats = self.spacing / 2, most

    def _along(self, starts: Floats, references: Floats) -> Points:
        # Other combinations may vary in an objective that is constant on the pool.
        scale = self.scale._replace(live=np.ones_like(self.scale.live))
        return scalarise.pascoletti_serafini(self._context, starts, references, scale, warm=False)

    def improved(self, points: Points) -> Points:
        """Replace each point while a neighbouring combination beats it in every objective."""
        rows = np.arange(len(points))
        for passes in range(_MOST_MOVES):
            moved = self._around.near(points.x[rows]), self._rivals(points[rows])
            parents, starts = together(*moved)
            references = self.scale.normalise(points.fun[rows[parents]])
            chosen, found, rises = self._solve(starts, references, 0.0)
            self._solved.append(found.converged())
            better = np.flatnonzero(rises < -_NO_GAIN)
            better = better[rises[better].argsort(kind="stable")]
            replaced, best = np.unique(rows[parents[chosen[better]]], return_index=True)
            order = np.arange(len(points))
            order[replaced] = len(points) + better[best]
            points = join(points, found)[order]
            # The first pass gives every point new rivals.
            if not len(rows := replaced if passes else rows):
                break
        return points

    def _rivals(self, points: Points) -> tuple[Indices, Floats]:
        """Return, as ``Neighbourhood`` does, the solves with other values that ended nearest."""
        from scipy.spatial import KDTree

        solved = join(*self._solved)
        tree = KDTree(self.scale.normalise(solved.fun).clip(-_FAR_BELOW, _FAR_BELOW))
        ranks = list(range(1, min(_RIVALS, len(solved)) + 1))
        nearest = np.asarray(tree.query(self.scale.normalise(points.fun), ranks)[1]).tolist()
        own, keys = self._around.keys(points.x), self._around.keys(solved.x)
        pairs = {(row, keys[k]): k for row, some in enumerate(nearest) for k in reversed(some)}
        pairs = {pair: k for pair, k in pairs.items() if pair[1] != own[pair[0]]}
        return np.array([row for row, _ in pairs], np.intp), solved.x[list(pairs.values())]

    def find_ends(self) -> None:
        """Minimise each objective alone over the combinations around its end, while that helps."""
        m, around = self.program.m, self._around
        for _ in range(_MOST_MOVES):
            x = self.pool.x[self.pool.fun.argmin(axis=0)]
            found = around.near(x, strides=True), around.far(x, self.pool.x, _JUMPS_FROM_ENDS)
            objectives, starts = together(*found)
            rows, least = self._first_time("alone", objectives, starts), self.scale.ideal
            if len(rows):
                weights = np.eye(m)[objectives[rows]]
                self.add(
                    scalarise.sums(self._context, starts[rows], weights, warm=False).converged()
                )
            if not (self.scale.ideal < least).any():
                break
        # Approached from inside the front, an end is needlessly poor in no other objective.
        x = self.pool.x[self.pool.fun.argmin(axis=0)]
        if m > 1 and len(rows := self._first_time("from inside", np.arange(m), x)):
            shares = np.maximum(np.eye(m)[rows, None, :], _SHARES[:, None]).reshape(-1, m)
            weights, length = shares / self.scale.span, len(_SHARES)
            self.add(
                scalarise.sums(
                    self._context, x[rows], weights, warm=True, length=length
                ).converged()
            )

    def _first_time(self, how: str, objectives: Indices, starts: Floats) -> Indices:
        """Return the rows whose objective has not yet been minimised so with those values."""
        keys = zip(objectives.tolist(), self._around.keys(starts), strict=True)
        fresh = {(how, *key): row for row, key in enumerate(keys) if (how, *key) not in self._tried}
        self._tried.update(fresh)
        return np.fromiter(fresh.values(), np.intp)

    def _round(self, values: Floats, kept: Indices) -> bool:
        """Return whether it brought news."""
        scale, x = self.scale, self.pool.x
        parents = join(self.pool[kept[:_MOST_PARENTS]], self._detours)
        moved = self._around.near(parents.x), self._around.far(parents.x, x[kept], _JUMPS)
        queries = [(starts, scale.normalise(parents.fun[rows])) for rows, starts in moved]
        queries.append(self._other_rays(x[kept], values[kept]))
        starts, references = map(np.concatenate, zip(*queries, strict=True))
        references += _heights(references, values)[:, None]
        found = self._solve(starts, references, _APART * self.spacing)[1].converged()
        self.add(found)
        heights = _heights(scale.normalise(found.fun), values)
        behind = np.flatnonzero((heights <= 0) & (heights > -self.spacing))
        self._detours = found[behind[(-heights[behind]).argsort(kind="stable")[:_DETOURS]]]
        return bool((heights > _NEWS * self.spacing).any())

    def _other_rays(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Trade one objective for another from each point."""
        m = values.shape[1]
        ways = m * (m - 1)
        rows = np.arange(len(x)).repeat(min(ways, _MOST_SIDES))
        every = np.arange(len(rows))
        picks = every % ways if ways <= _MOST_SIDES else self._rng.integers(ways, size=len(rows))
        shift, up = np.divmod(picks, m)
        references = values[rows]
        references[every, up] += self.spacing / 2
        references[every, (up + 1 + shift) % m] -= self.spacing / 2
        return x[rows], references

    def _solve(
        self, starts: Floats, references: Floats, apart: float
    ) -> tuple[Indices, Points, Floats]:
        """Solve the rows that are worth it.

        Returns those rows, their points, and how far above its reference point each ended.
        """
        scale, keys = self.scale, self._around.keys(starts)
        chosen = self._promising(keys, references, apart)
        if not len(chosen):
            return chosen, self.pool[:0], np.empty(0)
        starts, references = starts[chosen], references[chosen]
        found = self._along(starts, references)
        good = found.status == Status.CONVERGED.value
        rises = (scale.normalise(found.fun) - references).max(axis=1)
        corners = references + np.where(good, rises, -_FAR_BELOW)[:, None]
        corners = corners * scale.span + scale.ideal
        for row, corner, converged in zip(chosen.tolist(), corners, good.tolist(), strict=True):
            record = self._reached.setdefault(keys[row], _Reached(corners[:0]))
            record.corners = np.concatenate([record.corners, corner[None]])
            record.failures += not converged
            record.succeeded |= converged
        return chosen, found, np.where(good, rises, np.inf)

    def _promising(self, keys: list[bytes], references: Floats, apart: float) -> Indices:
        """Return the rows, by combination, that are on new rays and that no corner rules out."""
        groups: dict[bytes, list[int]] = {}
        for row, key in enumerate(keys):
            groups.setdefault(key, []).append(row)
        chosen, rays = [], _rays(references)
        for key, members in groups.items():
            record = self._reached.get(key)
            if record is None:  # one solve may show it to be hopeless
                chosen += members[: 1 if apart else None]
            elif record.succeeded or record.failures < _MOST_FAILURES:
                corners = self.scale.normalise(record.corners)
                rows = np.array(members)
                below = np.all(references[rows, None] - _NO_GAIN <= corners, axis=2)
                rows = rows[~np.any(below, axis=1)]
                if apart and len(rows):
                    most = len(rows) if record.succeeded else 1
                    rows = rows[farthest(rays[rows], _rays(corners), most, apart)[0]]
                chosen += rows.tolist()
        return np.array(chosen, np.intp)


def _typical_gaps(fun: Floats, otherwise: Floats) -> Floats:
    """Each objective's median distance above its least value, of those beyond noise."""
    gaps, ideal = otherwise.copy(), fun.min(axis=0)
    for j, column in enumerate((fun - ideal).T):
        if len(above := column[column > _NO_GAIN * abs(ideal[j])]):
            middle = (len(above) - 1) // 2
            gaps[j] = np.partition(above, middle)[middle]
    return gaps


def _rays(points: Floats) -> Floats:
    """Where the line through each point along (1, ..., 1) meets a plane across it."""
    return points - totals(points) / points.shape[1]


def _heights(points: Floats, known: Floats) -> Floats:
    """How far each point can move along (1, ..., 1) before a known one dominates it."""
    heights = np.empty(len(points))
    size = max(1, 2**18 // len(known))
    for first in range(0, len(points), size):
        part = points[first : first + size]
        gaps = known[:, 0] - part[:, :1]
        for j in range(1, known.shape[1]):
            np.maximum(gaps, known[:, j] - part[:, j : j + 1], out=gaps)
        heights[first : first + size] = gaps.min(axis=1)
    return heights
