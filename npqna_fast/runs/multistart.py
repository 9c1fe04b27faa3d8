"""``multistart``: solve from many starts."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from ..base.options import parse_options
from ..base.status import Status
from ..base.warn import warn
from ..front.blend import Source
from ..model.problem import Problem, program_of
from ..parallel.job import Job
from ..parallel.progress import Progress, ProgressChoice, check_progress
from ..parallel.resume import resume
from ..parallel.thread_limit import one_blas_thread
from ..parallel.workers import Workers
from ..sampling.starts import Sampler, check_sampler, check_seed, check_starts
from ..solver.choose import borrowed
from ..storage.archive import Path
from ..storage.checkpoint import Checkpoint, check_path
from .result import Runs
from .result_store import ResultStore
from .schedule import Schedule

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..sampling.starts import Seed


def multistart(
    problem: Problem,
    starts: int | ArrayLike,
    *,
    seed: Seed = None,
    sampler: Literal["uniform", "sobol"] = "uniform",
    workers: int = 1,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
    progress: ProgressChoice = None,
    **options: Any,
) -> Runs:
    """Solve a problem from many starts, and return a row for each.

    A seed gives the same arrays, bit for bit, whatever the workers, executor or interruptions.
    A start that raises or kills its worker is marked in its row and reported in one warning.
    Any exception that ends the run, Ctrl-C included, carries what was finished as ``.runs``.

    Args:
        problem: The problem.
        starts: How many random starts to spread through the feasible set, or points as rows.
        seed: The seed of random starts. ``None`` draws one, or takes the checkpoint's.
        sampler: ``"uniform"`` or ``"sobol"``.
        workers: How many processes to use; -1 is every core available.
        executor: A ``concurrent.futures.Executor`` or Dask client to use in their place.
        checkpoint: A file that keeps finished starts, from which the same call resumes.
        progress: ``True`` or ``False`` for a bar, or a function of (done, total). By default a
            long run shows a bar on a terminal or in a notebook.
        **options: The fields of ``Options``.

    Examples:
        >>> problem = nq.Problem({"cost": "a^2", "risk": "(a - 2)^2"}, variables={"a": (-5, 5)})
        >>> runs = nq.multistart(problem, 100, seed=0)
        >>> runs.fun.shape, int(runs.success.sum())
        ((100, 2), 100)
    """
    began = time.perf_counter()
    program = program_of(problem)
    job = Job(program, parse_options(options, multistart), descents=True)
    count, points = check_starts(program.in_order(starts, "starts"), problem.n)
    number = check_seed(seed)
    check_sampler(sampler)
    check_path(checkpoint)
    check_progress(progress)
    store = ResultStore(count, problem.n, problem.m, program.constraints.reported, points)

    def result() -> Runs:
        runs = Runs(
            {**store.rows, "fun": program.naming.flip(store.rows["fun"])},
            names=program.naming,
            options=job.options,
            seed=number if points is None else None,
            errors=store.errors,
            elapsed=time.perf_counter() - began,
        )
        runs._source = Source(program)
        return runs

    schedule = None
    try:
        with one_blas_thread, ExitStack() as stack:
            # An impossible request fails here, before any file or process exists.
            job.selection = stack.enter_context(borrowed(program, job.options, descents=True))
            stack.callback(store.close)
            log = None
            if checkpoint is not None:
                log = stack.enter_context(closing(Checkpoint(checkpoint)))
                if seed is None and log.seed is not None:
                    number = log.seed
            if points is None:
                job.sampler = Sampler(program.region, count, number, sampler, program.discrete)
            team = stack.enter_context(Workers(job, workers, executor))
            if log is not None:
                resume(log, _identity(job, store, number, sampler), store.rows, team, points)
                store.attach(log)
            bar = stack.enter_context(closing(Progress(progress, store.done, count)))
            schedule = Schedule(team, store, bar)
            schedule.run()
        runs = result()
        if runs.errors:
            warn(_failures(runs))
        return runs
    except BaseException as error:
        if schedule is not None:
            store.cut_short()
            with suppress(AttributeError):  # an exception may be frozen
                error.runs = result()  # type: ignore[attr-defined]
                error.add_note(
                    f"{store.done:,} of {count:,} starts had ended. They are in this "
                    "exception's .runs (at a prompt, sys.last_value.runs)."
                )
        raise


def _identity(job: Job, store: ResultStore, seed: int, sampler: str) -> dict[str, Any]:
    """All that decides a run's arrays."""
    from ..storage.digests import points_digest, problem_digest

    points = store.points
    return {
        "problem": problem_digest(job.program),
        "starts": store.count,
        "points": None if points is None else points_digest(points),
        "seed": seed if points is None else None,
        "sampler": sampler if points is None else None,
        "options": asdict(job.options),
    }


def _failures(runs: Runs) -> str:
    """Count the starts that raised or crashed, and show the first of each kind."""
    parts = []
    for status, what in (
        (Status.RAISED, "raised an exception"),
        (Status.CRASHED, "killed a worker process"),
    ):
        if rows := [row for row in runs.errors if runs.status[row] == status]:
            parts.append(
                f"{len(rows):,} of {len(runs):,} starts {what} (see Runs.errors). "
                f"The first, in row {rows[0]}: {runs.errors[rows[0]]}"
            )
    return "\n".join(parts)
