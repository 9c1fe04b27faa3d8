"""What the solve in hand may still spend. Any loop, however deep, can ask."""

from __future__ import annotations

import math
import time
from contextvars import ContextVar


class Overdrawn(Exception):
    """The solve has reached its deadline or its last evaluation."""


class Allowance:
    """Holds for this thread inside a ``with`` block. ``spent`` counts the evaluations there."""

    def __init__(self, evaluations: float = math.inf, deadline: float = math.inf) -> None:
        self.evaluations, self.deadline, self.spent = evaluations, deadline, 0

    def __enter__(self) -> Allowance:
        self._token = _CURRENT.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)


_CURRENT: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def check_time() -> None:
    """Raise ``Overdrawn`` after the deadline. A call from compiled code also lets Ctrl-C in."""
    if (allowance := _CURRENT.get()) is not None and time.time() > allowance.deadline:
        raise Overdrawn


def spend() -> None:
    """Pay for one evaluation, or one iteration, before it is made."""
    if (allowance := _CURRENT.get()) is not None:
        if allowance.spent >= allowance.evaluations or time.time() > allowance.deadline:
            raise Overdrawn
        allowance.spent += 1
