"""Deal out starts in batches sized to their cost, until none is left."""

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from ..parallel.job import Lost, Pool, Raised
from ..parallel.progress import Progress
from ..parallel.workers import FATAL_CRASHES, POLL_SECONDS, Workers
from .batch import FIRST_BATCH, Finished, Task, solve_batch
from .result_store import ResultStore

# A batch in this process is shorter than a worker's, so that no worker runs dry meanwhile.
_LOCAL_SECONDS = 0.02
# Where workers deliver their own rows, a batch costs this process the same whatever its size. It
# is in the checkpoint as soon as it ends, so a kill loses no more work for its being longer.
_DELIVERED_SECONDS = 0.6
# Batches shrink towards the end, so that the workers finish together, but not below this
# share of their usual length.
_SHORTEST = 0.05
# A batch that has taken this many times its planned length hands back the rest.
_OVERRUN = 3.0
_BATCH_BYTES = 1 << 22
# The first batch here, when nothing is known of the cost. Drawing it must not take long.
_FIRST_LOCAL_BYTES = 1 << 18
_FIRST_WALKS = 64
# Up to this many workers, this process is one of them. With more it has enough to do.
_FEW_WORKERS = 4
# A batch that killed its worker is cut into this many, to find the start that did it.
_PARTS = 1024
# Where suspects must be tried alone, a larger batch's starts first get another chance together.
_MOST_SUSPECTS = 64


class _Span(NamedTuple):
    first: int
    size: int
    crashes: int = 0  # workers that died while running this one start


class Schedule:
    """One run's loop."""

    def __init__(self, workers: Workers, store: ResultStore, progress: Progress) -> None:
        self._workers, self._store, self._progress = workers, store, progress
        self._waiting = deque(_Span(*gap) for gap in store.gaps())
        self._unsent = store.count - store.done
        self._recent_seconds = self._recent_starts = 0.0
        self._cost: float | None = None  # of one start, lately
        self._here = workers.try_here
        self._away: set[_Span] = set()  # with the workers

    def run(self) -> None:
        """Fill the result store."""
        store, workers = self._store, self._workers
        if self._unsent and not self._here:
            self._start(workers.count)
        try:
            while store.done < store.count:
                if workers.pool is not None:
                    self._exchange(workers.pool)
                if self._here and self._waiting:
                    span, task = self._next(_LOCAL_SECONDS, here=True)
                    self._accept(span, batch := solve_batch(workers.job, task, store.rows))
                    if workers.pool is None and workers.count > 1:
                        self._consider_workers(needs_gil=bool(batch.rows["qp_osqp"].any()))
                store.check_first_batch()
                self._progress.show(store.done)
        except BaseException:
            if workers.pool is not None:
                store.turn_away()
                with suppress(Exception):
                    self._salvage(workers.pool)
            raise

    def _consider_workers(self, *, needs_gil: bool) -> None:
        workers, cost = self._workers, self._cost or 0.0
        # The first starts pay for cold caches, so a verdict waits for some measure of time.
        if self._recent_seconds <= _LOCAL_SECONDS * _SHORTEST:
            return
        if not needs_gil and workers.start_threads(cost * self._unsent):
            self._here = False
        elif workers.worth_starting(cost * self._unsent):
            self._here = workers.count <= _FEW_WORKERS and cost < _LOCAL_SECONDS
            self._start(workers.count - self._here)

    def _start(self, width: int) -> None:
        self._workers.start(min(width, self._unsent))
        if self._workers.are_processes:
            self._store.share()

    def _exchange(self, pool: Pool) -> None:
        """Take what the workers have finished, and give them more."""
        self._feed(pool)
        for span, outcome in pool.collect(0 if self._here and self._waiting else POLL_SECONDS):
            self._away.remove(span)
            if isinstance(outcome, Lost):
                self._retry(span, outcome, pool)
            else:
                self._accept(span, outcome)
        self._feed(pool)

    def _feed(self, pool: Pool) -> None:
        # A second batch in hand hides the wait for the next, but a slow one might sit behind
        # another while a worker is free.
        depth = 2 if self._cost is not None and self._cost < pool.batch_seconds else 1
        usual = pool.batch_seconds / (self._cost or math.inf)
        seconds = _DELIVERED_SECONDS if self._store.address(usual) else pool.batch_seconds
        while self._waiting and pool.has_room(depth):
            # A suspect is tried alone where the pool cannot tell which task did the harm.
            other = next(iter(self._away), None) if pool.blames_bystanders else None
            if other is not None and (other.crashes or self._waiting[0].crashes):
                return
            span, task = self._next(seconds, here=False)
            self._away.add(span)
            pool.submit(span, solve_batch, task)

    def _next(self, seconds: float, *, here: bool) -> tuple[_Span, Task]:
        """Take from the front of the queue the starts that should last about this long."""
        store, span = self._store, self._waiting.popleft()
        first, size = span.first, min(span.size, max(1, int(self._wanted(seconds, here=here))))
        if size < span.size:
            self._waiting.appendleft(_Span(first + size, span.size - size))
        self._unsent -= size
        points = None if store.points is None else store.points[first : first + size]
        address = None if here else store.address(size)
        return span._replace(size=size), Task(first, size, points, seconds * _OVERRUN, address)

    def _wanted(self, seconds: float, *, here: bool) -> float:
        """How many starts the next batch should have."""
        row_bytes, pool = self._store.row_bytes, self._workers.pool
        if self._cost is None:
            sampler = self._workers.job.sampler
            most = _FIRST_WALKS if sampler is not None and sampler.walks else math.inf
            return min(_FIRST_LOCAL_BYTES / row_bytes, most) if here else 1
        usual = seconds / self._cost
        fair = usual if pool is None else self._unsent / (3 * (pool.width + self._here))
        return min(usual, max(fair, usual * _SHORTEST), _BATCH_BYTES / row_bytes)

    def _accept(self, span: _Span, outcome: Finished | Raised) -> None:
        if isinstance(outcome, Raised):
            raise outcome.exception()
        self._store.store(span.first, outcome)
        if outcome.interruption is not None:
            raise outcome.interruption
        if outcome.size < span.size:
            self._put_back([_Span(span.first + outcome.size, span.size - outcome.size)])
        self._recent_seconds = self._recent_seconds / 2 + outcome.seconds
        self._recent_starts = self._recent_starts / 2 + outcome.size
        self._cost = max(self._recent_seconds / self._recent_starts, 1e-9)

    def _retry(self, span: _Span, lost: Lost, pool: Pool) -> None:
        if not lost.suspect:
            self._put_back([span])
        elif span.size > 1:
            step, end = -(-span.size // _PARTS), span.first + span.size
            crashes = int(span.size <= (_MOST_SUSPECTS if pool.blames_bystanders else _PARTS))
            firsts = range(span.first, end, step)
            self._put_back([_Span(at, min(step, end - at), crashes) for at in firsts])
        elif span.crashes + 1 < FATAL_CRASHES:
            # Trying it alone idles the other workers, so it waits until they have nothing to do.
            last = span.first >= FIRST_BATCH and pool.blames_bystanders
            self._put_back([span._replace(crashes=span.crashes + 1)], last=last)
        else:
            self._store.store_crash(span.first, lost.reason, self._workers.job.sampler)

    def _put_back(self, spans: list[_Span], *, last: bool = False) -> None:
        if last:
            self._waiting.extend(spans)
        else:
            self._waiting.extendleft(reversed(spans))
        self._unsent += sum(span.size for span in spans)

    def _salvage(self, pool: Pool) -> None:
        """Keep the batches that had arrived when the run was cut short."""
        while ended := pool.collect(0):
            for span, outcome in ended:
                if isinstance(outcome, Finished):
                    self._store.store(span.first, outcome)
