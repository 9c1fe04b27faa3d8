"""Values of a problem at batches of points: within the budget, on workers, and through a log."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ...base.records import Floats
from ...parallel.job import Job
from ...terms.user.callables import VectorizedFunction
from ...terms.user.memo import Memo
from ...terms.user.terms import Smooth
from .chain import SOLVING_NOTE

if TYPE_CHECKING:
    from ...parallel.workers import Workers
    from .budget import Budget
    from .replay_log import ReplayLog

# The user's functions get a batch in pieces of this size, or the second if they are vectorized.
# The pieces do not depend on the workers, since a result's last digits may depend on the piece.
_PIECE, _VECTOR_PIECE = 4, 512
# Against a deadline, one call takes at most this share of the time left.
_TIME_SHARE = 0.5


def evaluate_rows(job: Job, points: Floats) -> Floats:
    """The objectives and then the constraints' functions, in whichever process holds the job."""
    try:
        return job.program.values(points, len(job.program.rows))
    except Exception as error:
        with suppress(AttributeError):  # an exception may be frozen
            error.add_note(SOLVING_NOTE)
        raise


class Evaluator:
    """Attributes:
    calls_functions: Whether the problem holds functions of the user's own.
    differenced: Whether one of them lacks a derivative.
    memo: Their results, if all do.
    seconds: The time of an evaluation, lately.
    rescued: The points of a batch that an exception cut short, with their values.
    """

    def __init__(self, workers: Workers, replay: ReplayLog | None, budget: Budget) -> None:
        self._workers, self._budget, program = workers, budget, workers.job.program
        own = program.user_terms
        self.calls_functions = bool(own)
        boxes = [atom._fun for atom in own if isinstance(atom, Smooth) and atom._grad is None]
        self.differenced = bool(boxes)
        # A derivative may rely on the call before it, and terms that share a function would be
        # counted twice. Vectorized and compiled calls keep nothing.
        sources = [box.source for box in boxes]
        self.memo = Memo(sources if len(set(map(id, sources))) == len(own) else [])
        vectorized = all(isinstance(atom._fun, VectorizedFunction) for atom in own)
        self._piece = _VECTOR_PIECE if vectorized else _PIECE
        self._replay = replay if own else None  # built-in terms are quicker to evaluate again
        self._width = len(program.rows)
        self.seconds = 0.0
        self.rescued: tuple[Floats, Floats] | None = None

    def __call__(self, points: Floats) -> Floats:
        """Return the values of all the problem's rows at as many points as the budget allows."""
        budget, workers = self._budget, self._workers
        if len(points) > budget.left:
            points = points[: max(int(budget.left), 0)]
        if not self.calls_functions and budget.deadline == math.inf:
            budget.spent += len(points)
            return evaluate_rows(workers.job, points)
        alone = not self.calls_functions or (workers.count == 1 and workers.pool is None)
        values, done = np.empty((len(points), self._width)), 0
        try:
            while size := self._next_size(len(points) - done, alone):
                began = time.perf_counter()
                values[done : done + size] = self._evaluate(points[done : done + size], alone)
                self.seconds = (time.perf_counter() - began) / size
                done, budget.spent = done + size, budget.spent + size
        except BaseException:
            self.rescued = points[:done], values[:done]
            raise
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
        workers, replay, step = self._workers, self._replay, self._piece
        if alone and replay is None:
            return evaluate_rows(workers.job, points)
        pieces = [points[first : first + step] for first in range(0, len(points), step)]
        found = [None if replay is None else replay.recall_values(piece) for piece in pieces]
        waiting = [k for k, values in enumerate(found) if values is None]
        if alone:
            results = [evaluate_rows(workers.job, pieces[k]) for k in waiting]
        else:
            results = workers.map(evaluate_rows, [pieces[k] for k in waiting]) if waiting else []
        for k, values in zip(waiting, results, strict=True):
            found[k] = values
            if replay is not None:
                replay.keep_values(pieces[k], values)
        return np.concatenate([values for values in found if values is not None])
