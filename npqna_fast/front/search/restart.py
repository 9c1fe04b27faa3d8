"""A fresh start by Hansen's CMA-ES, which follows valleys that no coordinate does."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...base.records import Floats
from ..geometry.points import Indices

# The first step size, as a share of the box. Many short runs find more basins than a few long ones.
_FIRST_STEP = 0.08
# A run is given up when it is behind by this many times the spread of its merits, times √n. It has
# settled when that spread is below the second number, or below the third if it is ahead.
_HOPELESS, _SETTLED, _SETTLED_AHEAD = 1.5, 2e-2, 1e-3
# No run is judged before so many generations.
_TRIAL = 8
# The covariance is factored once in this many generations.
_FACTOR_PERIOD = 3


class EvolutionStrategy:
    """A normal distribution on the unit cube, which moves towards its better samples."""

    def __init__(self, mean: Floats, rng: np.random.Generator) -> None:
        n = len(mean)
        self.size = size = 4 + int(3 * np.log(n))
        self._mean, self._step, self._rng = mean, _FIRST_STEP, rng
        self._best, self._spreads = 0.0, deque[float](maxlen=_TRIAL // 2)
        self._covariance, self._axes, self._lengths = np.eye(n), np.eye(n), np.ones(n)
        self._step_path, self._path, self._generation = np.zeros(n), np.zeros(n), 0
        weights = np.log(size / 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
        self._weights = weights / weights.sum()
        # The learning rates of "The CMA Evolution Strategy: A Tutorial".
        self._mu = mu = 1 / (self._weights @ self._weights)
        self._c_step, self._c_path = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        self._c_one = 2 / ((n + 1.3) ** 2 + mu)
        self._c_mu = min(1 - self._c_one, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        self._damping = 1 + 2 * max(0, np.sqrt((mu - 1) / (n + 1)) - 1) + self._c_step

    @property
    def has_hope(self) -> bool:
        """Whether the run may still get beyond the reference, whose merit is 0, or far beyond."""
        if self._generation <= _TRIAL:
            return True
        spread, best = sum(self._spreads) / len(self._spreads), self._best
        if not 1e-6 < self._step < 10 or best > _HOPELESS * len(self._mean) ** 0.5 * spread:
            return False
        return spread > (_SETTLED_AHEAD if best < 0 else _SETTLED)

    def ask(self) -> Floats:
        """Return a generation, reflected into the cube."""
        self._normal = self._rng.standard_normal((self.size, len(self._mean)))
        self._moves = (self._normal * self._lengths) @ self._axes.T
        return np.abs((self._mean + self._step * self._moves + 1) % 2 - 1)

    def tell(self, rows: Indices, merits: Floats, violations: Floats) -> None:
        """Learn from these rows of the latest generation. Low violations count first."""
        order = np.lexsort((merits, violations, ~np.isfinite(merits + violations)))
        first, middle = order[0], order[self.size // 2]
        if violations[first]:  # the race is then for a feasible point
            merits = np.log(violations) + 1
            merits += 1 - merits[first]
        spread = abs(merits[middle] - merits[first])
        self._best, order = merits[first], rows[order]
        self._spreads.append(spread if spread < 1 else 1.0)
        best, n = order[: len(self._weights)], len(self._mean)
        moves, c_step, c_path = self._moves[best], self._c_step, self._c_path
        move, white = self._weights @ moves, self._axes @ (self._weights @ self._normal[best])
        self._mean = self._mean + self._step * move
        self._step_path += (
            np.sqrt(c_step * (2 - c_step) * self._mu) * white - c_step * self._step_path
        )
        self._path += np.sqrt(c_path * (2 - c_path) * self._mu) * move - c_path * self._path
        self._covariance *= 1 - self._c_one - self._c_mu
        self._covariance += self._c_one * np.outer(self._path, self._path)
        self._covariance += self._c_mu * (moves.T * self._weights) @ moves
        excess = self._step_path @ self._step_path / n - 1
        self._step *= np.exp(min(1.0, c_step / self._damping * excess / 2))
        self._generation += 1
        if self._generation % _FACTOR_PERIOD == 0:
            squares, self._axes = np.linalg.eigh(self._covariance)
            self._lengths = np.sqrt(squares.clip(min=1e-14 * squares[-1]))
