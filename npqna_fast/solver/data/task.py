"""What a method for large data is asked, and what it answers."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ...base.records import Floats


class Minimax(NamedTuple):
    """Minimise t subject to ``mix @ F(x) − reference ≤ t·shared``.

    ``shared`` is 1 for a scalarised objective, and 0 for a constraint.
    """

    mix: Floats
    reference: Floats
    shared: Floats


class Optimum(NamedTuple):
    """A task's solution. With w = ``multipliers @ mix``, every feasible y has
    w·F(y) ≥ w·F(x) − slack + residual·(y − x)."""

    x: Floats
    values: Floats | None  # F(x), if the method has it
    multipliers: Floats
    slack: float
    residual: Floats
    row_multipliers: Floats  # of the linear constraints, positive at an upper limit


class Method(Protocol):
    """It pays ``allowance.spend`` for each iteration."""

    def forget(self) -> None:
        """Make the next task independent of those before."""

    def solve(self, task: Minimax, start: Floats, *, exact: bool) -> Optimum | None:
        """Return None on failure. Unless ``exact``, the answer may lie on the front a little way
        from the task's own."""
