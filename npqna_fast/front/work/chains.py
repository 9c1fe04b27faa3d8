"""Runs batches of solves as chains of warm starts: within the budget, on workers, and on file."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...base.options import Options
from ...base.status import Status
from ...parallel.job import Job
from ...solver.choose import borrowed
from ...solver.contract import UNLIMITED, Batch, Limits, Solved
from ..geometry.points import Points, join
from .budget import Budget, Spent
from .known import Found, Known

if TYPE_CHECKING:
    from ...parallel.workers import Workers
    from .store import Store

# Chains' lengths do not depend on the workers, so nor do the results. A chain is long enough to
# repay its cold start, and there are enough to share, above all for the user's own functions.
_CHAIN, _CHAIN_OF_FUNCTIONS, _MOST_CHAINS = 50, 13, 128
# Chains that each worker is dealt between reports to the checkpoint and the progress bar.
_CHAINS_PER_WAVE = 4
# A batch that may not fit the budget is thinned to this share of what would.
_CAUTION = 0.8
# The tolerance of a solve whose certificate must be sharp, and the most that it may cost.
_PRECISE_TOL, _PRECISE_ITERATIONS = 1e-11, 200
# The iterations of a solve that only looks for what the solver's units may hide.
_UNSCALED_ITERATIONS = 30

SOLVING_NOTE = "Raised while solving for a point of the front."


class Chain(NamedTuple):
    """Rows that one solver takes in turn. ``variant`` names other options than the user's."""

    batch: Batch
    limits: Limits
    variant: str = ""


def solve_chain(job: Job, chain: Chain, out: Solved | None = None) -> Solved:
    """Solve a chain, in whichever process holds the job."""
    out = out or Solved.blank(len(chain.batch.starts), job.program)
    try:
        if not chain.variant:
            job.solver.solve(chain.batch, chain.limits, out)
        else:
            options = _varied(job.options, chain.variant)
            with borrowed(job.program, options, variant=chain.variant) as other:
                other.solver.solve(chain.batch, chain.limits, out)
    except Exception as error:
        with suppress(AttributeError):  # an exception may be frozen
            error.add_note(SOLVING_NOTE)
        raise
    return out


def _varied(options: Options, variant: str) -> Options:
    if variant == "unscaled":
        return replace(options, scaling=False, max_iter=_UNSCALED_ITERATIONS)
    if variant == "start":  # it ends where its first step would begin
        return replace(options, max_iter=0)
    return replace(options, tol=min(_PRECISE_TOL, options.tol), max_iter=_PRECISE_ITERATIONS)


class Chains:
    """Attributes:
    solves: How many have been asked for.
    evaluations, seconds: The cost of a solve, lately.
    fallbacks: As in ``Solved``, for all of them.
    """

    def __init__(
        self,
        workers: Workers,
        store: Store | None,
        budget: Budget,
        known: Known,
        report: Callable[[int], None],
    ) -> None:
        self._workers, self._store, self._budget = workers, store, budget
        self._known, self._report, self._program = known, report, workers.job.program
        usual = _CHAIN_OF_FUNCTIONS if self._program.traits.calls_functions else _CHAIN
        self._length = workers.job.solver.traits.chain or usual
        self.solves, self.evaluations, self.seconds = 0, 1.0, 0.0
        self.fallbacks: Counter[str] = Counter()

    def rationed(self, whole: Chain, length: int, affordable: Callable[[], float]) -> Points:
        """Solve an even share of the rows that the budget allows, and so on with the rest."""
        budget, batch = self._budget, whole.batch._replace(starts=whole.batch.starts.copy())
        waiting, parts, order = np.arange(len(batch.starts)), [], []
        while len(waiting):
            if budget.left < 1 or (budget.spent and not budget.seconds):
                raise Spent
            count = len(waiting)
            if not length and (room := affordable()) < count:
                # The first guess may be far off, and the first solves are those for the ends.
                least = 1 if self.solves or budget.left < self.evaluations else self._program.m
                count = min(max(int(_CAUTION * room), least), count)
            rows = waiting[((np.arange(count) + 0.5) * len(waiting) / count).astype(np.intp)]
            found = self.run(whole._replace(batch=batch.part(rows)), length)
            points = found.points
            cut = (points.status == Status.STOPPED.value) & (found.nfev < whole.limits.each)
            if cut.any() and (length or count == 1 or not found.nfev.any()):
                raise Spent
            going = cut & np.isfinite(points.fun).all(axis=1)
            batch.starts[rows[going]] = points.x[going]
            parts.append(points[~cut])
            order.append(rows[~cut])
            waiting = np.setdiff1d(waiting, rows[~cut], assume_unique=True)
        return join(*parts)[np.concatenate(order).argsort()]

    def run(self, whole: Chain, length: int) -> Found:
        """Solve every row, in chains of ``length`` if that is not 0."""
        count, workers, began = len(whole.batch.starts), self._workers, time.perf_counter()
        alone = (workers.count == 1 and workers.pool is None) or workers.job.solver.traits.remembers
        chains = self._cut(whole, length, alone)
        out = Solved.blank(count, self._program)
        parts = dict.fromkeys(chains, out) if len(chains) == 1 else self._parts(chains, out)
        try:
            if self._store is not None:
                chains = {k: c for k, c in chains.items() if not self._store.recall(c, parts[k])}
            if not alone:
                self._share_out(chains, parts)
            for first, chain in chains.items() if alone else ():
                self._finish(first, chain, solve_chain(workers.job, chain, parts[first]))
        except BaseException:
            self._known.add_solves(Found.of(out).part(out.done))
            raise
        finally:
            self._budget.spent += (spent := sum(out.rows["nfev"].tolist()))
        self._known.add_solves(found := Found.of(out))
        if count:
            self.evaluations, self.seconds = spent / count, (time.perf_counter() - began) / count
        self.solves += count
        if out.fallbacks:
            self.fallbacks += out.fallbacks
        return found

    def _cut(self, whole: Chain, length: int, alone: bool) -> dict[int, Chain]:
        """Return the chains by their first rows. Each has a fixed share of the budget."""
        (batch, limits, variant), budget = whole, self._budget
        count, bounded = len(batch.starts), budget.bounded
        # Cold solves are independent, so they can be shared out or stored one by one. They must be
        # whenever a chain's length could decide what is counted, or what is cut short.
        plain = alone and not (self._store or bounded or self._program.traits.calls_functions)
        length = length or max(
            self._length if batch.warm or plain else 1, -(-count // _MOST_CHAINS)
        )
        if count <= length and not bounded:
            return {0: whole} if count else {}
        chains = {}
        for first in range(0, count, length):
            part = batch.part(slice(first, first + length))
            if bounded:
                share = int(min(budget.left, UNLIMITED * count) * len(part.starts) / count)
                limits = limits._replace(
                    evaluations=min(share, UNLIMITED), deadline=budget.deadline
                )
            chains[first] = Chain(part, limits, variant)
        return chains

    @staticmethod
    def _parts(chains: dict[int, Chain], out: Solved) -> dict[int, Solved]:
        return {k: out.part(slice(k, k + len(chain.batch.starts))) for k, chain in chains.items()}

    def _share_out(self, chains: dict[int, Chain], parts: dict[int, Solved]) -> None:
        workers, waiting = self._workers, list(chains)
        while waiting:
            width = workers.count if workers.pool is None else workers.pool.width
            seconds = self.seconds * sum(len(chains[first].batch.starts) for first in waiting)
            size = _CHAINS_PER_WAVE * max(width, workers.count)
            wave, waiting, began = waiting[:size], waiting[size:], time.perf_counter()
            results = workers.map(solve_chain, [chains[first] for first in wave], seconds)
            self.seconds = (time.perf_counter() - began) / sum(len(r.done) for r in results)
            for first, solved in zip(wave, results, strict=True):
                parts[first].fill(solved)
            for first in wave:
                self._finish(first, chains[first], parts[first])

    def _finish(self, first: int, chain: Chain, solved: Solved) -> None:
        if self._store is not None:
            self._store.keep(chain, solved)
        self._report(self.solves + first + len(chain.batch.starts))
