"""Solve consecutive starts, in whichever process holds the job."""

import sys
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels.model import Floats
from .._kernels.rows import Rows, allocate_rows
from .._kernels.status import Status
from .job import Job, Raised, report

# If this many starts at the head of a run all raise, the fault is the function's, not theirs.
FIRST_BATCH = 16
# The solver is called for about this long at a time, so that a batch can end on time when
# starts turn out slower than those before. A call itself costs about a hundredth of this.
_SLICE_SECONDS = 0.002
_GROWTH = 16


class Task(NamedTuple):
    """The starts ``first`` to ``first + size`` − 1."""

    first: int
    size: int
    points: Floats | None  # when the user gave them
    cost: float | None  # seconds for a start, where known
    limit: float  # seconds after which to hand back the starts not begun


@dataclass
class Batch:
    """The leading starts of a task that were finished."""

    rows: Rows
    size: int = 0
    seconds: float = 0.0
    errors: dict[int, str] = field(default_factory=dict)  # by the start's index in the run
    first_raised: Raised | None = None  # if start 0 raised
    interrupted: bool = False


@lru_cache(maxsize=1)
def blank_row(n: int, m: int) -> Rows:
    """Return every array of a run, ``x0`` included, for one start that has not run."""
    return {"x0": np.full((1, n), np.nan), **allocate_rows(1, n, m)}


def unwritten_rows(count: int, n: int, m: int, points: Floats | None) -> Rows:
    """Return a run's arrays with only ``status``, and any given ``x0``, filled in."""
    rows = {
        key: np.empty((count, *blank.shape[1:]), blank.dtype)
        for key, blank in blank_row(n, m).items()
    }
    rows["status"].fill(Status.NOT_RUN.value)
    if points is not None:
        rows["x0"] = points
    return rows


def solve_batch(job: Job, task: Task) -> Batch:
    """Solve a task's starts in order, until all are done, time is up or Ctrl-C is pressed."""
    solver = job.solver
    began = time.perf_counter()
    points = task.points
    if points is None:
        assert job.sampler is not None
        points = job.sampler.draw(task.first, task.size)
    if not points.flags.writeable:  # as Dask delivers them
        points = points.copy()
    n, m = job.problem.n, job.problem.m
    rows = unwritten_rows(task.size, n, m, points)
    batch, cost = Batch(rows), task.cost
    drawn = time.perf_counter() - began
    while batch.size < task.size:
        # The first starts may have been quick only because they failed.
        trusted = _GROWTH * (task.first + batch.size)
        step = 1 if cost is None else max(1, min(int(_SLICE_SECONDS / cost), trusted))
        part = slice(batch.size, min(batch.size + step, task.size))
        try:
            solver.run(points[part], {key: array[part] for key, array in rows.items()})
            batch.size = part.stop
        except KeyboardInterrupt:
            # It may have come before the solver began, when its count is the last call's.
            ended = rows["status"][part][: solver.finished] != Status.NOT_RUN
            batch.size += int(ended.sum())
            batch.interrupted = True
        except (Exception, SystemExit) as error:
            row = batch.size + solver.finished
            for key, blank in blank_row(n, m).items():
                if key != "x0":
                    rows[key][row] = blank[0]
            rows["status"][row] = Status.RAISED
            batch.errors[task.first + row] = sys.intern(report(error))
            if task.first + row == 0:
                batch.first_raised = Raised(error)
            batch.size = row + 1
        batch.seconds = time.perf_counter() - began
        cost = max(batch.seconds - drawn, 1e-9) / max(batch.size, 1)
        if batch.interrupted or batch.seconds - drawn > task.limit:
            break
        if task.first + batch.size == FIRST_BATCH and len(batch.errors) == batch.size:
            break
    batch.rows = {key: array[: batch.size] for key, array in rows.items()}
    return batch
