"""What the stages of a front work with: the budget, workers, checkpoint and known points."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol, TypeVar

import numpy as np

from ..base.records import Floats
from ..solver.contract import UNLIMITED, Batch, Limits, Solved
from .geometry.points import Points, Scale
from .log import Step
from .work.budget import Budget, Spent
from .work.chains import Chain, Chains
from .work.evaluations import Evaluations
from .work.known import Known

if TYPE_CHECKING:
    from ..parallel.workers import Workers
    from .costly.ledger import Ledger
    from .work.store import Store

# A solve is expected to take so many iterations, until some have been seen.
_FIRST_GUESS = 10
# With finite differences, a solve is hopeless after so many iterations, and more per variable.
_HOPELESS, _HOPELESS_PER_VARIABLE = 150, 10


@dataclass(frozen=True)
class Outcome:
    """What a stage found.

    Attributes:
        scale: That of the whole front, if the stage has measured it and it is more than a point.
        doubts: What it could not confirm about the ends. With any, there is no error bound.
        shortfalls: What is missing between the ends.
        sharp: Whether the ends were solved for as accurately as the error bound needs.
        proved: Whether an exact method stands behind every point, so that probes would be wasted.
    """

    points: Points
    scale: Scale | None = None
    doubts: tuple[str, ...] = ()
    shortfalls: tuple[str, ...] = ()
    sharp: bool = False
    proved: bool = False


Result = TypeVar("Result", bound=Outcome, covariant=True)


class Stage(Protocol[Result]):
    """One step towards a front: a frozen record of its inputs and its constants."""

    name: ClassVar[str]

    def run(self, context: Context, count: int) -> Result:
        """Work towards a front of ``count`` points. A spent budget raises ``Spent``."""


class Context:
    """One front in the making.

    Attributes:
        count: The number of points that are wanted.
        every: Whether all corners or points are wanted, so that ``count`` is only a limit.
        traits: The solver's.
        units: The variables' units on the front, once measured, unless they need none.
        failures: How many of the solves did not converge.
        resumed: How many points earlier runs have left.
        ledger: Every evaluation, if the program calls functions or some were given as known.
        log: The stages that have run.
    """

    def __init__(
        self,
        workers: Workers,
        count: int = 0,
        seed: int = 0,
        budget: Budget | None = None,
        store: Store | None = None,
        report: Callable[[int], None] = lambda _: None,
        ledger: Ledger | None = None,
    ) -> None:
        job = workers.job
        self.program, self.options, self.count, self.seed = job.program, job.options, count, seed
        self.solver, self.traits = job.solver, job.solver.traits
        self.budget, self.known = budget or Budget(), Known(job.program, ledger)
        self.ledger = ledger
        if ledger is not None:
            self.known.add_ledger(ledger)
        self.evaluations = Evaluations(workers, store, self.budget, self.known)
        self.chains = Chains(workers, store, self.budget, self.known, report)
        self.units: Floats | None = None
        self.every = False
        self.failures, self._report = 0, report
        self.log = [Step("choose solver", self.traits.name, job.selection.reason)]
        self.resumed = 0 if store is None else store.hand_over(self.known, self.budget)
        if self.resumed:
            self.log.append(
                Step("checkpoint", "", f"it has {self.resumed:,} points", self.budget.spent)
            )
        self._running: list[int] = []  # the entries of the log, from the outermost stage in
        self._logged = self.budget.spent, time.perf_counter(), 0
        self._fallbacks: dict[int, Counter[str]] = {}
        # The evaluations of an iteration, and the most that a solve gets.
        self._iteration, self._each = 2, UNLIMITED
        self.hopeless = _HOPELESS + _HOPELESS_PER_VARIABLE * self.program.n
        if self.program.traits.differenced:
            self._iteration = 2 * self.program.n + 4
            most = self._iteration * max(self.hopeless, self.options.max_iter or 0)
            self._each = min(most, UNLIMITED)
        self.chains.evaluations = _FIRST_GUESS * self._iteration

    # Stages.

    def run(
        self, stage: Stage[Result], reason: str, share: float = 1.0, most: float = math.inf
    ) -> Result | None:
        """Give a stage a share of what is left of the budget, and at most so many evaluations.

        Returns None if that runs out. All that the stage found is then in ``known``.
        """
        before = self.budget.narrow(share, most)
        try:
            return self.step(stage, reason)
        except Spent:
            return None
        finally:
            self.budget.limit, self.budget.deadline = before

    def step(self, stage: Stage[Result], reason: str) -> Result:
        """Run a stage that the one which calls it cannot do without, on the same allowance."""
        self._charge_log()
        self._running.append(len(self.log))
        self.log.append(Step(stage.name, "", reason))
        try:
            return stage.run(self, self.count)
        finally:
            self._charge_log()
            self._running.pop()

    def _charge_log(self) -> None:
        """Charge the innermost stage with all that has happened since the last call."""
        chains, (spent, began, solves) = self.chains, self._logged
        self._logged = self.budget.spent, time.perf_counter(), chains.solves
        if self._running:
            stage, solver, reason, evaluations, seconds = self.log[row := self._running[-1]]
            solver = solver or self.traits.name * (chains.solves > solves)
            if chains.fallbacks:
                counts = self._fallbacks[row] = (
                    self._fallbacks.get(row, Counter()) + chains.fallbacks
                )
                solver = self.traits.name + "".join(f", {k:,} by {s}" for s, k in counts.items())
                chains.fallbacks = Counter()
            evaluations, seconds = evaluations + self._logged[0] - spent, seconds + self._logged[1]
            self.log[row] = Step(stage, solver, reason, evaluations, seconds - began)

    # Evaluations.

    def evaluate(self, points: Floats) -> Floats:
        """Return the program's rows at as many of these points as the budget allows."""
        values = self.evaluations(points)
        self._report(self.chains.solves)
        return values

    def rows_at(self, points: Floats) -> Floats:
        """Return the objectives, and then the constraints' functions, at all of them."""
        values = self.evaluations(points)
        if len(values) < len(points):
            raise Spent
        return values

    def values(self, points: Floats) -> Floats:
        """Return the objectives at the nearest points that meet the linear constraints."""
        return self.rows_at(self.solver.project(points))[:, : self.program.m]

    def violation(self, points: Floats) -> Floats:
        """Return how far each point is from feasible, as ``Program.violation`` does."""
        return self.known.violation(points, self.rows_at(points))

    # Solves.

    @property
    def affordable(self) -> float:
        """How many more solves the budget may allow."""
        each = self.chains.evaluations
        return self.budget.room_for(each, self.chains.seconds or each * self.evaluations.seconds)

    @contextmanager
    def patience(self, iterations: int) -> Iterator[None]:
        """Give up each solve after the evaluations of about so many iterations."""
        before, self._each = self._each, min(self._each, iterations * self._iteration)
        try:
            yield
        finally:
            self._each = before

    def solve(self, batch: Batch, length: int = 0, variant: str = "") -> Points:
        """Solve every row. With ``length``, each run of so many rows stays with one solver."""
        if self.units is not None:
            batch = batch._replace(units=self.units)
        chain = Chain(batch, Limits(each=self._each), variant)
        if self.budget.bounded and len(batch.starts):
            found = self.chains.rationed(chain, length, lambda: self.affordable)
        else:
            found = self.chains.run(chain, length).points
        self.failures += int(np.count_nonzero(found.status))
        return found

    def explain(self, x: Floats) -> tuple[int, str]:
        """Return how a descent from x ends, as a status and in words."""
        out = Solved.blank(1, self.program)
        self.solver.descend(x[None].copy(), self._limits, out)
        status, culprit, nfev, violation = (
            out.rows[key].item() for key in ("status", "culprit", "nfev", "violation")
        )
        self._charge(nfev)
        return status, self.program.naming.explain(status, culprit, violation)

    def units_at(self, x: Floats) -> Floats | None:
        """Return the variables' units around a point, or None if they need none."""
        units, nfev = self.solver.units_at(np.ascontiguousarray(x), self._limits)
        self._charge(nfev)
        return units

    @property
    def _limits(self) -> Limits:
        return Limits(int(min(self.budget.left, UNLIMITED)), deadline=self.budget.deadline)

    def _charge(self, evaluations: int) -> None:
        budget = self.budget
        budget.spent += evaluations
        if budget.bounded and not (budget.left > 0 and budget.seconds):
            raise Spent
