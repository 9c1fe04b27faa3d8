"""The evaluations and the time that a front may use."""

from __future__ import annotations

import math
import time
from numbers import Real
from typing import Any

# This share of the time is kept for choosing the points and ending the workers.
_CLOSING = 0.04
# A checkpoint evaluates the user's functions at so many points. They are set aside even without
# one, so that it cannot change the front, unless the budget is below the second number.
_PROBES, _TOO_FEW = 2, 20


class Spent(Exception):
    """The budget, or the share of it that a stage was given, has run out."""


class Budget:
    """Attributes:
    spent: The evaluations so far.
    limit: What ``spent`` may reach in the present stage.
    deadline: When that stage must end, as ``time.time()``.
    given: Whether the user set a budget.
    """

    def __init__(self, max_evals: Any = None, max_time: Any = None, probed: bool = True) -> None:
        evaluations, seconds = _check(max_evals, "max_evals"), _check(max_time, "max_time")
        if evaluations % 1 > 0:
            raise ValueError(f"max_evals must be a whole number, not {max_evals}")
        self.spent = 0
        self._probes = _PROBES * (probed and evaluations >= _TOO_FEW)
        self.limit = evaluations - self._probes
        self._began = time.time()
        self.deadline = self._began + (1 - _CLOSING) * seconds
        self.given = self.bounded
        self._whole = self.limit, seconds

    @property
    def bounded(self) -> bool:
        return self.limit < math.inf or self.deadline < math.inf

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @property
    def seconds(self) -> float:
        """The time left."""
        return max(self.deadline - time.time(), 0.0)

    @property
    def used(self) -> float:
        """The share of the whole budget that has gone."""
        return max(self.spent / self._whole[0], (time.time() - self._began) / self._whole[1])

    def carry_over(self, evaluations: int, runs: int) -> None:
        """Count what earlier runs have spent, with their probes."""
        self.spent += evaluations
        self.limit -= self._probes * runs

    def room_for(self, evaluations: float, seconds: float) -> float:
        """How many tasks of this cost still fit."""
        return min(self.left / max(evaluations, 1), self.seconds / max(seconds, 1e-9))

    def narrow(self, share: float, most: float) -> tuple[float, float]:
        """Allow only a share of what is left, and so many evaluations. Return the old limits."""
        before = self.limit, self.deadline
        if (allowed := min(share * self.left, most)) < math.inf:
            self.limit = self.spent + int(allowed)
        if self.deadline < math.inf:
            self.deadline -= (1 - share) * self.seconds
        return before


def _check(value: Any, name: str) -> float:
    if value is None:
        return math.inf
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number or None, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)
