"""Batches of scalarised solves: in this process or on workers, and through a checkpoint."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...solver import contract
from ..points import Mask, Points, Scale, join, nondominated
from ..spread import extent
from .budget import Budget, Spent
from .chain import UNLIMITED, Chain, Solved, solve_chain
from .evaluator import Evaluator

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...parallel.workers import Workers
    from .replay_log import ReplayLog

# A batch is cut into chains of warm starts. Their lengths do not depend on the workers, so nor
# do the results. A chain is long enough to repay its cold start, and there are enough to share,
# above all when the user's own functions are called.
_CHAIN, _CHAIN_OF_FUNCTIONS = 50, 13
_MOST_CHAINS = 128
# Chains that each worker is dealt between reports to the checkpoint and the progress bar.
_CHAINS_PER_WAVE = 4
# The share of every objective that is added to each scalarised objective, so that none is left to
# drift when its own scalarised objective is slack.
AUGMENTATION = 1e-6
# A solve is expected to take so many iterations, until some have been seen. A batch that may not
# fit the budget is thinned to this share of what would.
_FIRST_GUESS, _CAUTION = 10, 0.8
# With finite differences, a solve is hopeless after so many iterations, and more per variable.
# Otherwise, one between the ends of a nonconvex front gets the last number of times as many.
_HOPELESS, _HOPELESS_PER_VARIABLE, _WITH_DERIVATIVES = 150, 10, 4


class Scalariser:
    """Solves for the points that a front's builder asks for.

    Attributes:
        solves: How many have been asked for.
        failures: How many of those did not converge.
        least: The least value of each objective at a solve that converged.
        units: The variables' units on the front, once measured, unless they need none.
        calls_functions: Whether the problem holds functions of the user's own.
        costly: Whether its data is so large that each solve saved is worth some planning.
        seen: All that has been solved, from which a front can be made at any time.
        prefers_sums: Whether a weighted sum costs much less than any other scalarisation.
    """

    def __init__(
        self,
        workers: Workers,
        replay: ReplayLog | None,
        report: Callable[[int], None],
        budget: Budget | None = None,
    ) -> None:
        self.program, self.options = workers.job.program, workers.job.options
        self.solves = self.failures = 0
        self.least = np.full(self.program.m, np.inf)
        self.units: Floats | None = None
        self._workers, self._replay, self._report = workers, replay, report
        self.budget = budget or Budget()
        self.evaluator = Evaluator(workers, replay, self.budget)
        self.calls_functions = self.evaluator.calls_functions
        self.seen: list[Solved] = []
        traits = workers.job.solver.traits
        wish, self.costly, self.prefers_sums = traits.chain, traits.costly, traits.prefers_sums
        self._chain = wish or (_CHAIN_OF_FUNCTIONS if self.calls_functions else _CHAIN)
        # The evaluations of an iteration, and the most that a solve gets.
        self._iteration, self._most = 2, UNLIMITED
        iterations = _HOPELESS + _HOPELESS_PER_VARIABLE * self.program.n
        self._inner_iterations = UNLIMITED
        if self.evaluator.differenced:
            self._iteration = 2 * self.program.n + 4
            self._most = min(
                self._iteration * max(iterations, self.options.max_iter or 0), UNLIMITED
            )
        elif not (self.program.convex or self.options.max_iter):
            self._inner_iterations = _WITH_DERIVATIVES * iterations
        # Of a solve, lately.
        self.evaluations, self.seconds = float(_FIRST_GUESS * self._iteration), 0.0

    @property
    def affordable(self) -> float:
        """How many more solves the budget may allow."""
        seconds = self.seconds or self.evaluations * self.evaluator.seconds
        return self.budget.room_for(self.evaluations, seconds)

    @contextmanager
    def patience(self, iterations: int) -> Iterator[None]:
        """Give up each solve after the evaluations of about so many iterations."""
        before, self._most = self._most, min(self._most, iterations * self._iteration)
        try:
            yield
        finally:
            self._most = before

    @property
    def is_constrained(self) -> bool:
        return bool(self.program.constraints.entries or len(self.program.region.row_lower))

    @property
    def may_hide_units(self) -> bool:
        """Whether kinks or constraints may set the size of the front, where no curvature does."""
        atoms = (atom for row in self.program.rows for _, atom in row.parts)
        return self.costly or self.is_constrained or not all(atom._smooth for atom in atoms)

    @property
    def suggested_start(self) -> Floats | None:
        """Where the solver would like to begin, if it has a wish."""
        return self._workers.job.solver.default_start()

    def show_progress(self) -> None:
        self._report(self.solves)

    def project(self, points: Floats) -> Floats:
        """Return the nearest feasible points."""
        return self._workers.job.solver.project(points)

    def values(self, points: Floats) -> Floats:
        """Return the objectives at the nearest feasible points."""
        return self.rows_at(self.project(points))[:, : self.program.m]

    def rows_at(self, points: Floats) -> Floats:
        """Return the objectives, and then the constraints' functions."""
        values = self.evaluator(points)
        if len(values) < len(points):
            raise Spent
        return values

    def keep(self, points: Floats, values: Floats) -> None:
        """Add the best of these evaluated points to ``seen``."""
        with np.errstate(all="ignore"):
            feasible = ~self.program.constraints.violations(values).any(axis=1)
        rows = np.flatnonzero(feasible & np.isfinite(values).all(axis=1))
        rows = rows[nondominated(values[rows, : self.program.m])]
        fun = values[rows, : self.program.m]
        self.seen.append(Solved.unsolved(points[rows], fun, np.zeros(len(rows))))

    def keep_rescued(self) -> None:
        """Do so for a batch that an exception cut short."""
        if self.evaluator.rescued is not None:
            self.keep(*self.evaluator.rescued)

    def violations(self, points: Floats) -> Floats:
        """Return how far each point is from meeting each nonlinear constraint."""
        return self.program.constraints.violations(self.rows_at(points))

    def explain(self, x: Floats) -> tuple[int, str]:
        """Return how a solve from x ends, as a status and in words."""
        out = contract.Solved.blank(1, self.program)
        self._workers.job.solver.descend(x[None].copy(), self._limits, out)
        _, _, status, culprit, _, nfev, *_, violation, _ = out.ending(0)
        self._charge(nfev)
        return status, self.program.naming.explain(status, culprit, violation)

    def units_at(self, x: Floats) -> Floats | None:
        """Return the variables' units around a point, or None if they need none."""
        units, nfev = self._workers.job.solver.units_at(np.ascontiguousarray(x), self._limits)
        self._charge(nfev)
        return units

    def sums(self, starts: Floats, weights: Floats, *, warm: bool, length: int = 0) -> Points:
        """Minimise weighted sums. With ``length``, each run of so many rows is one chain, in
        which every row but the first starts from the solution before it."""
        mix = np.ascontiguousarray(weights[:, None, :])
        if length:
            starts = starts.repeat(length, axis=0)
            starts[np.arange(len(starts)) % length > 0, 0] = np.nan
        return self._solve(Chain(starts, mix, np.zeros((len(mix), 1)), warm), length)

    def each_alone(self, starts: Floats) -> Points:
        """Minimise each objective from each start. Rows are grouped by objective."""
        count, m = len(starts), self.program.m
        released = self._replay is not None and self._replay.is_released
        if released or not self.evaluator.differenced or self.affordable < 2 * m * count:
            return self.sums(
                np.concatenate([starts] * m), np.eye(m).repeat(count, axis=0), warm=False
            )
        # The solves from one start form a chain, and so share its differences.
        mix = np.tile(np.eye(m), (count, 1))[:, None, :]
        found = self._solve(
            Chain(starts.repeat(m, axis=0), mix, np.zeros((m * count, 1)), False), m
        )
        return found[np.arange(m * count).reshape(count, m).T.ravel()]

    def polish(self, starts: Floats, weights: Floats) -> Points:
        """Minimise weighted sums as accurately as can be. Some will end unconverged."""
        mix = np.ascontiguousarray(weights[:, None, :])
        return self._solve(Chain(starts, mix, np.zeros((len(mix), 1)), warm=True, precise=True))

    def pascoletti_serafini(
        self,
        starts: Floats,
        references: Floats,
        scale: Scale,
        *,
        directions: Floats | None = None,
        augmentation: float = AUGMENTATION,
        warm: bool = True,
    ) -> Points:
        """Find where the line through each normalised reference point meets the front.

        The lines run along ``directions``, which are positive, or else along (1, ..., 1).
        """
        live: Mask = scale.live
        mix = (np.eye(len(live))[live] + augmentation) / scale.span
        levels = (references * scale.span + scale.ideal) @ mix.T
        if directions is None:
            mixes = mix[None].repeat(len(starts), axis=0)
        else:
            lengths = directions[:, live]
            mixes, levels = mix / lengths[:, :, None], levels / lengths
        mixes, levels = np.ascontiguousarray(mixes), np.ascontiguousarray(levels)
        with self.patience(self._inner_iterations):
            return self._solve(Chain(starts, mixes, levels, warm))

    @property
    def _limits(self) -> contract.Limits:
        return contract.Limits(int(min(self.budget.left, UNLIMITED)), deadline=self.budget.deadline)

    def _charge(self, evaluations: int) -> None:
        budget = self.budget
        budget.spent += evaluations
        if budget.bounded and not (budget.left > 0 and budget.seconds):
            raise Spent

    def _solve(self, batch: Chain, length: int = 0) -> Points:
        if self.units is not None or self._most < UNLIMITED:
            batch = batch._replace(units=self.units, most=self._most)
        if self.budget.bounded and len(batch.starts):
            found = self._ration(batch, length)
        else:
            found = self._run(batch, length)[0]
        self.failures += int(np.count_nonzero(found.status))
        return found

    def _ration(self, batch: Chain, length: int) -> Points:
        """Solve an even share of the rows that the budget allows, and so on with the rest."""
        budget, waiting = self.budget, np.arange(len(batch.starts))
        batch, parts, order = batch._replace(starts=batch.starts.copy()), [], []
        while len(waiting):
            if budget.left < 1 or (budget.spent and not budget.seconds):
                raise Spent
            count = len(waiting)
            if not length and self.affordable < count:
                # The first guess may be far off, and the first solves are those for the ends.
                least = 1 if self.solves or budget.left < self.evaluations else self.program.m
                count = min(max(int(_CAUTION * self.affordable), least), count)
            rows = waiting[((np.arange(count) + 0.5) * len(waiting) / count).astype(np.intp)]
            points, chains = self._run(batch.part(rows), length)
            nfev = np.concatenate([solved.nfev for solved in chains])
            cut = (points.status == Status.STOPPED.value) & (nfev < batch.most)
            if cut.any() and (length or count == 1 or not nfev.any()):
                raise Spent
            going = cut & np.isfinite(points.fun).all(axis=1)
            batch.starts[rows[going]] = points.x[going]
            parts.append(points[~cut])
            order.append(rows[~cut])
            waiting = np.setdiff1d(waiting, rows[~cut], assume_unique=True)
        return join(*parts)[np.concatenate(order).argsort()]

    def _run(self, batch: Chain, length: int) -> tuple[Points, list[Solved]]:
        count, budget, workers = len(batch.starts), self.budget, self._workers
        alone = workers.count == 1 and workers.pool is None
        # Cold solves are independent, so they can be shared out or logged one by one. They must be
        # whenever a chain's length could decide what is counted, or what is cut short.
        plain = alone and self._replay is None and not (self.calls_functions or budget.bounded)
        length = length or max(self._chain if batch.warm or plain else 1, -(-count // _MOST_CHAINS))
        chains = {
            self.solves + first: batch.part(slice(first, first + length))
            for first in range(0, max(count, 1), length)
        }
        for number, chain in chains.items() if budget.bounded else ():
            limit = int(min(budget.left, UNLIMITED * count) * len(chain.starts) / max(count, 1))
            chains[number] = chain._replace(limit=min(limit, UNLIMITED), deadline=budget.deadline)
        began, spent, first = time.perf_counter(), budget.spent, len(self.seen)
        try:
            done = self._run_chains(chains, alone)
        finally:
            budget.spent += sum(sum(part.nfev.tolist()) for part in self.seen[first:])
        points = join(*[solved.points for solved in done])
        self.seen[first:] = done  # in order, whichever ended first
        if count:
            self.evaluations = (budget.spent - spent) / count
            self.seconds = (time.perf_counter() - began) / count
        self.solves += count
        if len(good := points.converged().fun):
            self.least = np.minimum(extent(good)[0], self.least)
        return points, done

    def _run_chains(self, chains: dict[int, Chain], alone: bool) -> list[Solved]:
        workers, replay = self._workers, self._replay
        done = {} if replay is None else replay.recall(chains)
        self.seen += done.values()
        waiting = [number for number in chains if number not in done]
        while waiting:
            if alone:
                wave, waiting = waiting[:1], waiting[1:]
                results = [solve_chain(workers.job, chains[wave[0]], self.seen)]
            else:
                width = workers.count if workers.pool is None else workers.pool.width
                seconds = self.seconds * sum(len(chains[number].starts) for number in waiting)
                size = _CHAINS_PER_WAVE * max(width, workers.count)
                wave, waiting = waiting[:size], waiting[size:]
                began = time.perf_counter()
                results = workers.map(solve_chain, [chains[number] for number in wave], seconds)
                solves = sum(len(solved.nfev) for solved in results)
                self.seconds = (time.perf_counter() - began) / max(solves, 1)
            self.seen += results
            for number, solved in zip(wave, results, strict=True):
                done[number] = solved
                if replay is not None:
                    replay.keep(chains[number], solved)
            self._report(wave[-1] + len(results[-1].nfev))
        return [done[number] for number in chains]
