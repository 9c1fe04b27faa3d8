"""The stages that try other discrete values around the points of a mixed problem's front."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....base.records import Floats
from ....base.status import Status
from ... import scalarise
from ...context import Context, Outcome
from ...geometry import selection
from ...geometry.points import Points, join
from .. import curve, failure
from ..minima import minimise_each
from ..search import patience
from ..starts import Starts
from ..trace import local_seeds
from .envelope import Envelope
from .neighbourhood import Neighbourhood


@dataclass(frozen=True)
class Neighbours:
    """Covers the front by solves, from the starts and from ``seeds``."""

    starts: Starts
    seeds: Floats
    around: Neighbourhood
    rng: np.random.Generator

    name: ClassVar[str] = "neighbours"
    # A front is covered at least as finely as this many points would need, to find all its pieces.
    # A curve that is covered for the second number can be filled in from there.
    least: int = 48
    most: int = 400
    # A solve is given up after so many iterations, and ten for each variable.
    iterations: int = 200
    # Feasible values are sought around so many of the least infeasible points.
    least_infeasible: int = 4

    def run(self, context: Context, count: int) -> Outcome:
        m = context.program.m
        random = int(min(self.starts.random, context.affordable / (8 * (m + 3))))
        starts = self._dealt(context, self.starts._replace(random=random).projected(context))
        starts = np.concatenate([starts, self.seeds])
        with context.patience(self.iterations + 10 * context.program.n):
            found = self._feasible(context, minimise_each(context, starts))
            if not len(rough := found.converged()):
                if not len(known := context.known.points()):
                    raise failure.of_solves(context, found)
                lack = "no solve converged, so no point of the front is certified"
                return Outcome(selection.best_of(known, count), shortfalls=(lack,))
            envelope = Envelope(context, self.around, rough, self.rng)
            if m > 1:
                envelope.add(local_seeds(context, starts, rough, envelope.scale, self.rng))
            envelope.run(
                int(np.clip(count, self.least, self.most if m == 2 else count + self.least))
            )
            return Outcome(self._spread(context, envelope, count))

    def _dealt(self, context: Context, starts: Floats) -> Floats:
        """If the combinations are few, deal them out to the random starts, so each has one."""
        discrete, every, given = context.program.discrete, self.around.few, len(self.starts.given)
        if every is None or discrete is None:
            return starts
        rows = np.arange(max(len(every), len(starts) - given))
        dealt = discrete.moved(starts[-1 - rows % len(starts)], every[rows % len(every)])
        return np.concatenate([starts[:given], dealt])

    def _feasible(self, context: Context, found: Points) -> Points:
        """If no solve converged, move on from the least infeasible while that helps."""
        around, tried, least = self.around, set(), np.inf
        while found.status.all():
            stuck = found[(found.status == Status.INFEASIBLE.value) & np.isfinite(found.fun[:, 0])]
            if not len(stuck):
                break
            violations = np.nan_to_num(context.violation(stuck.x), nan=np.inf)
            if not violations.min() < least:
                break
            least, best = (
                violations.min(),
                violations.argsort(kind="stable")[: self.least_infeasible],
            )
            starts = around.near(stuck.x[best], strides=True)[1]
            fresh = {key: i for i, key in enumerate(around.keys(starts))}
            starts = starts[[i for key, i in fresh.items() if key not in tried]]
            tried |= set(fresh)
            if len(starts):
                weights = np.ones((len(starts), context.program.m))
                found = join(stuck[best], scalarise.sums(context, starts, weights, warm=False))
        return found

    def _spread(self, context: Context, envelope: Envelope, count: int) -> Points:
        """Take even points, each with the best of the values near its own."""
        pool, scale = envelope.pool, envelope.scale
        if len(pool) == 1:
            return pool
        even = pool[selection.evenly(scale.normalise(pool.fun), count)]
        if context.program.m == 2 < count and len(pool) >= min(count, self.most):
            solved = curve.broken_curve(context, pool, scale, count, envelope.spacing)
            even = solved if len(solved) <= count else even
        # Two points may have been replaced by the same one, or beaten by one in the pool.
        return selection.topped_up(envelope.improved(even), pool, scale, count)


@dataclass(frozen=True)
class Rivals:
    """Solves with the values next to those of the ends, and then to those of ``points``."""

    points: Points
    around: Neighbourhood
    rng: np.random.Generator

    name: ClassVar[str] = "rivals"

    def run(self, context: Context, count: int) -> Outcome:
        with context.patience(patience(context, 2)):
            envelope = Envelope(context, self.around, context.known.points(), self.rng)
            envelope.find_ends()
            return Outcome(envelope.improved(self.points) if len(self.points) else self.points)
