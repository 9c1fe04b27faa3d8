"""From the designs that were run and their outputs to the designs that should be run next.

Each output gets a Gaussian process. Evolution on those models finds candidates all along the front,
and those are taken that are expected to add most hypervolume, times their chance of being feasible.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from ..base.records import Floats
from .gain import Gains, Window, directions, reach
from .kriging import Kriging
from .space import APART, DesignSpace, squared_distances

# From designs (k, n) and their outputs (k, p) to the objectives (k, m) and the constraints (k, c),
# which hold where they are not positive.
Judge = Callable[[Floats, Floats], tuple[Floats, Floats]]

# The fewest and the most designs that a model is fitted to, and the most kernels.
_FEWEST, _MOST_FITTED, _MOST_KERNELS = 3, 160, 16
# Evolution keeps the best design along so many directions for each of these attitudes: by how many
# deviations the objectives are hoped to be better, and the constraints feared to be worse.
_RAYS = 32
_HOPE, _FEAR = np.array([0.0, 0.7, 2.0]), np.array([1.5, 0.7, 0.0])
# It runs for so many generations and one more for each variable, or twice as many the first time.
_GENERATIONS, _MOST_GENERATIONS, _CHILDREN = 7, 30, 2
# Evolution starts from the known designs, its last population, and so many random ones.
_DRAWN = 256
# The perturbations of the outputs from which a formula's deviation is estimated.
_PERTURBATIONS = 4


class Forecasts(NamedTuple):
    """What the models expect of some designs."""

    x: Floats
    fun: Floats
    deviation: Floats
    violation: Floats  # (k, attitudes)
    chance: Floats  # the logarithm of the chance that the run succeeds and is feasible

    def take(self, rows: NDArray[np.intp]) -> Forecasts:
        return Forecasts(*(array[rows] for array in self))

    def plus(self, other: Forecasts) -> Forecasts:
        return Forecasts(*map(np.concatenate, zip(self, other, strict=True)))


def first_designs(n: int) -> int:
    """How many designs are spread over the box before any model is trusted."""
    return min(max(n + 2, 6), 24)


class Proposer:
    """Proposes batch after batch. It keeps its models' parameters and its population between them.

    Args:
        space: The designs.
        judge: The objectives and constraints as cheap functions of designs and outputs.
        groups: The columns of the outputs, in groups that share a kernel.
        seed: The seed of all random choices.
    """

    def __init__(
        self, space: DesignSpace, judge: Judge, groups: Sequence[Sequence[int]], seed: int
    ) -> None:
        self._space, self._judge, self._seed = space, judge, seed
        merged = [*groups[: _MOST_KERNELS - 1], [i for g in groups[_MOST_KERNELS - 1 :] for i in g]]
        self._models = [(np.array(group), Kriging(space)) for group in merged if len(group)]
        self._success = Kriging(space, transformed=False)
        self._population = np.empty((0, space.n))

    def propose(self, x: Floats, y: Floats, count: int, pending: Floats | None = None) -> Floats:
        """Return new designs, given those that were run and their outputs, NaN where a run failed.

        ``pending`` designs are being run. Fewer than ``count`` return only if no more are found.
        """
        space = self._space
        pending = x[:0] if pending is None else pending
        random, taken = np.random.default_rng([self._seed, len(x), len(pending)]), [x, pending]
        with np.errstate(all="ignore"):
            fun, limits = self._judge(x, y)
            ran = np.asarray(np.isfinite(np.hstack([y, fun, limits])).all(axis=1))
            if len(x) >= first_designs(space.n) and np.count_nonzero(ran) >= _FEWEST:
                self._fit(x, y, ran, fun, limits, random)
                front = self._forecast(x[ran & (limits <= 0).all(axis=1) & space.holds(x)]).fun
                found = self._evolve(x[ran], front, count, random)
                taken.append(self._best(found, front, x, pending, count, random))
        new = np.vstack([x[:0], *taken[2:]])
        # Where nearly every run fails, the few that did not are the only lead.
        lead = len(x) >= first_designs(space.n) and np.count_nonzero(ran) < _FEWEST
        rest = space.spread_out(np.vstack(taken), count - len(new), random, x[ran & lead])
        return np.vstack([new, rest])

    def _best(
        self,
        found: Forecasts,
        front: Floats,
        x: Floats,
        pending: Floats,
        count: int,
        random: np.random.Generator,
    ) -> Floats:
        """Return the candidates that are new, and together promise most."""
        space = self._space
        gaps = squared_distances(space.features(found.x), space.features(np.vstack([x, pending])))
        found = found.take(np.flatnonzero((gaps.min(axis=1) > APART**2) & (found.chance > -np.inf)))
        if not len(found.x):
            return found.x
        frame = Window.around(front, found.fun, found.violation[:, 1])
        found = self._forecast(pending).plus(found)
        features = space.features(found.x)
        same = squared_distances(features, features) <= APART**2
        gains = Gains(frame, front, found.fun, found.deviation, found.chance, random)
        return found.x[gains.greedy(same, len(pending), count)]

    def _fit(
        self,
        x: Floats,
        y: Floats,
        ran: NDArray[np.bool_],
        fun: Floats,
        limits: Floats,
        random: np.random.Generator,
    ) -> None:
        self._units = np.median(abs(limits[ran]), axis=0) + 1e-300
        self._signs = random.choice([-1.0, 1.0], (_PERTURBATIONS // 2, 1, y.shape[1]))
        rows = np.flatnonzero(ran)
        if len(rows) > _MOST_FITTED:
            rows = rows[self._telling(x[rows], fun[rows], limits[rows])]
        for columns, model in self._models:
            model.fit(x[rows], y[np.ix_(rows, columns)])
        self._fails = not ran.all()
        if self._fails:
            rows = np.append(rows, np.flatnonzero(~ran)[-_MOST_FITTED // 2 :])
            self._success.fit(x[rows], np.where(ran[rows], -1.0, 1.0)[:, None])

    def _telling(self, x: Floats, fun: Floats, limits: Floats) -> NDArray[np.intp]:
        """Choose the designs to fit: evenly, but more densely near the front and among the last."""
        import moocore

        violation = (limits / self._units).clip(min=0).sum(axis=1)
        rank = moocore.pareto_rank(np.column_stack([fun, violation]))
        weight = np.where(rank == rank.min(), 1.0, 0.1) * np.linspace(0.2, 1, len(x)) ** 2
        u = self._space.features(x)
        rows, gaps = [len(x) - 1], np.full(len(x), np.inf)
        while len(rows) < _MOST_FITTED:
            gaps = np.minimum(gaps, ((u - u[rows[-1]]) ** 2).sum(axis=1))
            rows.append(int((gaps * weight).argmax()))
        return np.unique(rows)

    def _forecast(self, x: Floats) -> Forecasts:
        space, signs = self._space, self._signs
        features = cache(partial(space.features, x))
        steps = np.concatenate([0 * signs[:1], signs, -signs])
        y = np.zeros((len(steps), len(x), signs.shape[2]))
        for columns, model in self._models:
            mean, deviation = model.predict(features(model.logarithmic))
            y[..., columns] = model.transforms.backward(mean + deviation * steps[..., columns])
        judged = self._judge(np.tile(x, (len(y), 1)), y.reshape(len(y) * len(x), y.shape[2]))
        fun, limits = (part.reshape(len(y), len(x), part.shape[1]) for part in judged)
        # What matters is how far an objective may fall, and a constraint move towards its limit.
        deviation = fun[0] - fun.min(axis=0)
        limits = limits / self._units
        level = limits[0]
        doubt = np.where(level < 0, limits.max(axis=0) - level, level - limits.min(axis=0))
        if self._fails:
            mean, spread = self._success.predict(features(self._success.logarithmic))
            failure = self._success.transforms.backward(np.array([mean, mean + spread]))
            level = np.hstack([level, failure[0]])
            doubt = np.hstack([doubt, failure[1] - failure[0]])
        excess = space.excess(x)
        violation = (excess + np.maximum(level + _FEAR[:, None, None] * doubt, 0).sum(axis=2)).T
        chance = np.where(doubt > 0, log_ndtr(-level / doubt), np.log(level <= 0)).sum(axis=1)
        broken = ~np.isfinite(fun[0] + deviation).all(axis=1) | np.isnan(violation).any(axis=1)
        violation[broken], chance[broken | (excess > 0)] = np.inf, -np.inf
        fun[0, broken] = deviation[broken] = 0
        return Forecasts(x, fun[0], deviation, violation, chance)

    def _evolve(
        self, known: Floats, front: Floats, count: int, random: np.random.Generator
    ) -> Forecasts:
        """Return the best designs that are found for each direction and attitude."""
        space = self._space
        starts = [space.nearest(known), self._population, space.drawn(_DRAWN, random)]
        found = self._forecast(np.vstack(starts))
        rays = directions(max(_RAYS, count), found.fun.shape[1], random)
        generations = min(_GENERATIONS + space.n, _MOST_GENERATIONS)
        generations *= 1 if len(self._population) else 2
        for generation in range(generations + 1):
            if generation % 4 == 0:
                frame = Window.around(front, found.fun, found.violation[:, 1])
            hoped = found.fun - _HOPE[:, None, None] * found.deviation
            score = reach(frame.room(hoped), rays)
            violation = found.violation.T[..., None]
            score = np.where(violation <= violation.min(axis=1, keepdims=True), score, -np.inf)
            best = score.argmax(axis=1).ravel()
            if generation == generations:
                break
            children = space.varied(np.repeat(found.x[best], _CHILDREN, axis=0), random)
            found = found.take(np.unique(best)).plus(self._forecast(children))
        self._population = found.x[np.unique(best)]
        return found
