"""Telling early that the limits on the work put a target for the error bound out of reach."""

from __future__ import annotations

import math

# A front with corners can reach any target suddenly, so this share of a limit is always spent.
_TRIAL = 1 / 8
# The rate at which the bound falls is measured over this much growth in the work.
_GROWTH = 4.0
# A forecast may be out by this factor either way.
_DOUBT = 1.5


class Forecast:
    """Extrapolates the bound, as a power of each kind of work, to where the first limit is met."""

    def __init__(self, target: float) -> None:
        self._target = target
        self._history: list[tuple[float, tuple[float, ...]]] = []

    def note(self, bound: float, *spent: float) -> None:
        """Record a bound, with the share of each limit that was spent on it."""
        self._history.append((bound, spent))

    def advice(self) -> str:
        """If it is vain to go on, a clause that says what can be met. Otherwise it is empty."""
        bound, spent = self._history[-1]
        if max(spent) < _TRIAL or not 0 < bound < math.inf:
            return ""
        reach = 0.0
        for kind, now in enumerate(spent):
            earlier = [(b, s[kind]) for b, s in self._history if 0 < s[kind] <= now / _GROWTH]
            if earlier:
                then, share = earlier[-1]
                rate = max(math.log(then / bound) / math.log(now / share), 0.0)
                reach = max(reach, bound * now**rate)
        if reach <= _DOUBT * self._target:
            return ""
        least = min(_DOUBT * reach, bound)
        digit = 10 ** (math.floor(math.log10(least)) - 1)
        return f", within which error={math.ceil(least / digit) * digit:.2g} should be met"
