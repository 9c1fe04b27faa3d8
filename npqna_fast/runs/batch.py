"""Solve consecutive starts, in whichever process holds the job."""

import sys
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.records import Floats
from ..base.result_arrays import Rows, allocate_rows
from ..base.status import Status
from ..parallel.job import Job, Raised, report
from ..parallel.signals import Interruptions
from ..solver.contract import Limits, Solved
from .delivery import Address

# If this many starts at the head of a run all raise, the fault is the function's, not theirs.
FIRST_BATCH = 16
_NO_CERTIFICATES = np.empty((0, 2))


class Task(NamedTuple):
    """The starts ``first`` to ``first + size`` − 1."""

    first: int
    size: int
    points: Floats | None  # when the user gave them
    limit: float  # seconds after which to hand back the starts not begun
    address: Address | None = None  # where to put the rows, to spare the caller


@dataclass
class Finished:
    """The leading starts of a task that were finished. ``rows`` lacks what has been delivered."""

    rows: Rows
    size: int = 0
    seconds: float = 0.0
    errors: dict[int, str] = field(default_factory=dict)  # by the start's index in the run
    first_raised: Raised | None = None  # if start 0 raised
    interruption: BaseException | None = None  # Ctrl-C, or what a signal handler raised
    logged: bool = False  # whether the rows are in the checkpoint already


@lru_cache(maxsize=1)
def blank_row(n: int, m: int, p: int) -> Rows:
    """Return every array of a run, ``x0`` included, for one start that has not run."""
    return {"x0": np.full((1, n), np.nan), **allocate_rows(1, n, m, p)}


def unwritten_rows(count: int, n: int, m: int, p: int, points: Floats | None) -> Rows:
    """Return a run's arrays with only ``status``, and any given ``x0``, filled in."""
    rows = {
        key: np.empty((count, *blank.shape[1:]), blank.dtype)
        for key, blank in blank_row(n, m, p).items()
    }
    rows["status"].fill(Status.NOT_RUN.value)
    if points is not None:
        rows["x0"] = points
    return rows


def solve_batch(job: Job, task: Task, run: Rows | None = None) -> Finished:
    """Solve a task's starts in order, until all are done, time is up or a signal ends the run.

    Given the arrays of the whole ``run``, it writes its rows straight into those.
    """
    solver, program = job.solver, job.program
    began = time.perf_counter()
    points = task.points
    if points is None:
        assert job.sampler is not None
        points = job.sampler.draw(task.first, task.size)
    if not points.flags.writeable:  # as Dask delivers them
        points = points.copy()
    if run is None:
        rows = unwritten_rows(task.size, program.n, program.m, program.constraints.reported, points)
    else:
        part = slice(task.first, task.first + task.size)
        rows = {key: array[part] for key, array in run.items()} | {"x0": points}
    batch, rest = Finished(rows), rows
    limits = Limits(pause=time.time() + task.limit)
    interruptions = Interruptions()
    while True:
        out = Solved(rest, _NO_CERTIFICATES)
        try:
            solver.descend(rest["x0"], limits, out)
            batch.size += _leading(out)
            break
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            batch.size += _leading(out)
            if batch.size == task.size or interruptions.include(error):
                batch.interruption = error
                break
            _record(batch, task.first, batch.size, error)
        hopeless = task.first + batch.size == FIRST_BATCH and len(batch.errors) == batch.size
        if hopeless or batch.size == task.size or time.time() > limits.pause:
            break
        rest = {key: array[batch.size :] for key, array in rows.items()}
    if batch.size < task.size:
        batch.rows = {key: array[: batch.size] for key, array in rows.items()}
    if task.address is not None and batch.size and task.address.store(task.first, batch.rows):
        batch.logged = task.address.log(task.first, batch.rows)
        batch.rows = {"status": batch.rows["status"]}
    batch.seconds = time.perf_counter() - began
    return batch


def _leading(out: Solved) -> int:
    """Count the rows before the first that is not done. Any later ones will be done again."""
    done = out.done
    count = len(done) if done.all() else int(done.argmin())
    out.rows["status"][count:] = Status.NOT_RUN.value
    return count


def _record(batch: Finished, first: int, row: int, error: BaseException) -> None:
    """End a row with the exception that its start raised."""
    rows = batch.rows
    for key, blank in blank_row(*(rows[k].shape[1] for k in ("x", "fun", "multipliers"))).items():
        if key != "x0":
            rows[key][row] = blank[0]
    rows["status"][row] = Status.RAISED
    batch.errors[first + row] = sys.intern(report(error))
    if first + row == 0:
        batch.first_raised = Raised(error)
    batch.size = row + 1
