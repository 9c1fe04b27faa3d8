"""Values of a program at batches of points: within the budget, on workers, and on file."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ...base.records import Floats
from ...parallel.job import Job
from ...terms.user.memo import Memo
from .chains import SOLVING_NOTE

if TYPE_CHECKING:
    from ...parallel.workers import Workers
    from .budget import Budget
    from .known import Known
    from .store import Store

# The user's functions get a batch in pieces of this size, or the second if they are vectorized.
# The pieces do not depend on the workers, since a result's last digits may depend on the piece.
_PIECE, _VECTOR_PIECE = 4, 512
# Against a deadline, one call takes at most this share of the time left.
_TIME_SHARE = 0.5


def evaluate_rows(job: Job, points: Floats) -> Floats:
    """The objectives and then the constraints' functions, in whichever process holds the job."""
    try:
        return job.program.values(points)
    except Exception as error:
        with suppress(AttributeError):  # an exception may be frozen
            error.add_note(SOLVING_NOTE)
        raise


class Evaluations:
    """Attributes:
    memo: The results of the user's functions, if none has a derivative.
    seconds: The time of an evaluation, lately.
    """

    def __init__(self, workers: Workers, store: Store | None, budget: Budget, known: Known) -> None:
        self._workers, self._budget, self._known = workers, budget, known
        self._program = program = workers.job.program
        # A derivative may rely on the call before it, and terms that share a function would be
        # counted twice. Vectorized and compiled calls keep nothing.
        boxes = program.black_boxes
        self.memo = Memo(boxes if len(set(map(id, boxes))) == len(program.user_terms) else [])
        self._piece = _VECTOR_PIECE if program.traits.vectorized else _PIECE
        self._store = store
        self.seconds = 0.0

    def __call__(self, points: Floats) -> Floats:
        """Return the values of all the program's rows at as many points as the budget allows."""
        budget, workers, own = self._budget, self._workers, self._program.traits.calls_functions
        if len(points) > budget.left:
            points = points[: max(int(budget.left), 0)]
        if not own and budget.deadline == math.inf:  # built-in terms are quick to evaluate again
            budget.spent += len(points)
            self._known.add_values(points, values := evaluate_rows(workers.job, points))
            return values
        alone = not own or (workers.count == 1 and workers.pool is None)
        values, done = np.empty((len(points), len(self._program.rows))), 0
        try:
            while size := self._next_size(len(points) - done, alone):
                began = time.perf_counter()
                values[done : done + size] = self._evaluate(points[done : done + size], alone)
                self.seconds = (time.perf_counter() - began) / size
                done, budget.spent = done + size, budget.spent + size
        finally:
            self._known.add_values(points[:done], values[:done])
        return values[:done]

    def _next_size(self, waiting: int, alone: bool) -> int:
        budget, size = self._budget, min(waiting, self._piece if alone else waiting)
        if budget.deadline == math.inf:
            return size
        if not self.seconds:  # one point is always evaluated, and shows what the others cost
            return min(size, 1) if budget.seconds or not budget.spent else 0
        room = budget.seconds / self.seconds
        return min(size, max(int(_TIME_SHARE * room), int(room >= 1)))

    def _evaluate(self, points: Floats, alone: bool) -> Floats:
        workers, step = self._workers, self._piece
        store = self._store if self._program.traits.calls_functions else None
        if alone and store is None:
            return evaluate_rows(workers.job, points)
        values, waiting = np.empty((len(points), len(self._program.rows))), np.arange(len(points))
        if store is not None:
            waiting, paid = store.recall_values(points, values)
            self._budget.spent -= paid
        if not (alone or self._program.traits.vectorized):  # a short batch keeps all workers busy
            width = workers.count if workers.pool is None else workers.pool.width
            step = min(step, len(waiting) // width) or 1
        pieces = [waiting[first : first + step] for first in range(0, len(waiting), step)]
        if alone or not pieces:
            results = [evaluate_rows(workers.job, points[rows]) for rows in pieces]
        else:
            results = workers.map(evaluate_rows, [points[rows] for rows in pieces])
        for rows, found in zip(pieces, results, strict=True):
            values[rows] = found
            if store is not None:
                store.keep_values(points[rows], found)
        return values
