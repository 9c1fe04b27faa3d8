"""``pareto_front``: an even, complete front with an error bound."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base.highs.session import until
from ..base.options import Options, parse_options
from ..base.records import Floats
from ..base.warn import warn
from ..model.problem import Problem, declared_program
from ..model.program import Program
from ..model.sources.simulated import simulation_of
from ..parallel.job import Job
from ..parallel.progress import Progress, ProgressChoice, check_progress
from ..parallel.thread_limit import one_blas_thread
from ..parallel.workers import Workers
from ..sampling.starts import check_seed
from ..solver.choose import borrowed, for_every_point
from ..storage.archive import Path
from ..storage.checkpoint import Checkpoint, check_path
from .blend import Source
from .bound.certify import ErrorBound
from .bound.sandwich import MOST_OBJECTIVES
from .choice import read_limits
from .context import Context, Outcome
from .costly import start
from .costly.lab import Lab
from .costly.route import best_known
from .geometry import selection
from .plan import make_front
from .request import Request, read_request
from .result import Front
from .rows import Bound
from .stages.failure import NoFront
from .work.budget import Budget
from .work.store import Store

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..sampling.starts import Seed

# A progress bar takes a front of all points to have so many.
_ALL_AS_IF = 100
# It names the stages' questions in checkpoints. Raise it in any release that changes them.
_ROUTES = 3
_STOPPED = "the run was interrupted, so the front may lack points or its ends"


class _CalledOff(BaseException):
    """The callback has ended the run."""


def pareto_front(
    problem: Problem,
    n_points: int | Literal["all"] = 100,
    *,
    limits: Any = None,
    error: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    search: bool | None = None,
    known: Any = None,
    callback: Callable[[Front], object] | None = None,
    x0: ArrayLike | None = None,
    starts: int | ArrayLike | None = None,
    seed: Seed = 0,
    workers: int = 1,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
    progress: ProgressChoice = None,
    **options: Any,
) -> Front:
    """Return evenly spread points of a problem's Pareto front, from end to end.

    No point is dominated or repeated, so a front that is one point has one. A seed gives the
    same arrays whatever the workers or interruptions, unless ``max_time`` runs out. Only a
    simulation's batches grow with the workers, and so its front depends on their number.

    Any exception that ends the search, Ctrl-C included, carries the best so far as ``.front``.

    Args:
        problem: The problem. It needs no bounds, but each objective must have a minimum.
        n_points: How many points to return, or ``"all"`` for every corner of a linear front, or
            every point of a discrete one.
        limits: The worst acceptable value of some objectives, by name or index. Only the part of
            the front that meets them is built.
        error: Add points where they help until ``error_bound`` is at most this. The problem
            must be known to be convex and have at most 8 objectives.
        max_evals: The most points at which to evaluate the problem, finite differences included.
            The front is then as good as they allow, and ``converged`` marks its certified points.
        max_time: The same for seconds of wall time.
        search: ``False`` for local solves only, and ``True`` to spend the whole budget on the
            global search. By default it runs on a bounded problem not known to be convex.
        known: Evaluations already made, which cost nothing: a front's ``history``, a data frame, a
            list of dicts, or the path of a CSV file, a saved front or a simulation's checkpoint.
        callback: Gets the best front so far after each batch of work, and stops the run by
            returning ``True``.
        x0: Where to start. By default the origin, or a point inside the bounds.
        starts: For a problem not known to be convex, how many random starts to solve from, or
            the starts themselves as rows. By default there are up to 48, if they prove of use.
        seed: The seed of all random choices.
        workers: How many processes to use; -1 is every core available.
        executor: A ``concurrent.futures.Executor`` or Dask client to use in their place.
        checkpoint: A file that keeps up to 1 GiB of finished work. The same call resumes from it,
            and one with a larger budget goes on from it.
        progress: ``True`` or ``False`` for a bar, or a function of (done, total). By default a
            long run shows a bar on a terminal or in a notebook.
        **options: The fields of ``Options``.

    Examples:
        >>> problem = nq.Problem({"cost": "a^2", "risk": "(a - 2)^2"}, variables={"a": (-5, 5)})
        >>> front = nq.pareto_front(problem, 20, limits={"risk": 1})
        >>> len(front), front["a"][[0, -1]].round(3)
        (20, array([1., 2.]))
    """
    unlimited = declared_program(problem)
    caps = None if limits is None else read_limits(limits, unlimited.naming)
    program = unlimited if caps is None else unlimited.limited(caps)
    budget = Budget(max_evals, max_time, probed=simulation_of(program) is None)
    job = Job(program, parse_options(options, pareto_front))
    request = read_request(program, n_points, error, search, x0, starts)
    number = check_seed(seed)
    check_path(checkpoint)
    check_progress(progress)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r}")
    with one_blas_thread, ExitStack() as stack:
        # An impossible request fails here, before any file or process exists.
        job.selection = stack.enter_context(borrowed(program, job.options))
        if request.every:
            job.selection = for_every_point(job.selection, job.options)
        stack.enter_context(until(budget.deadline))
        team = stack.enter_context(Workers(job, workers, executor))
        # A run against the clock cannot be repeated, so the next one only goes on from it.
        call: list[object] = [_ROUTES, max_evals, max_time and time.time()]
        call += vars(request).values()
        ledger, store, early = start.open_ledger(unlimited, team, known), None, None
        if isinstance(ledger, Lab):
            if checkpoint is not None:
                call += [caps, asdict(job.options)]
                number = start.resume(stack, ledger, checkpoint, budget, number, seed, call)
            early = start.first_runs(ledger, budget, request.given, number, request.search)
            # The solvers work here, on the whole program, and the lab has the workers.
            whole = ledger.program if caps is None else ledger.program.limited(caps)
            team = Workers(Job(whole, job.options))
        elif checkpoint is not None:
            file = stack.enter_context(closing(Checkpoint(checkpoint)))
            number = file.seed if seed is None and file.seed is not None else number
            call += [ledger.x, ledger.y] if ledger else []
            store = Store(file, _identity(job, request, number), call, team, request.given, budget)
        total = _expected_solves(team.job, request)
        bar = stack.enter_context(closing(Progress(progress, 0, total)))
        watcher = _Watcher(bar, total, callback, Source(unlimited))
        context = Context(team, request.count, number, budget, store, watcher.report, ledger)
        watcher.context, context.every = context, request.every
        context.log += start.steps(ledger)
        front = _run(watcher, request, early, alone=team.pool is None)
        bar.show(total)
        del watcher.context  # without that cycle, the next front can reuse the memory at once
    front._history = front._history and front.history  # which lets go of the workers
    if front.doubts:
        warn("; ".join(front.doubts))
    return front


class _Watcher:
    """Moves the progress bar, and shows the callback the best front so far."""

    context: Context

    def __init__(
        self, bar: Progress, total: int, callback: Callable[[Front], object] | None, source: Source
    ) -> None:
        self._bar, self._total, self._callback, self.source = bar, total, callback, source
        self._shown, self._spent = 0, -1

    def report(self, solves: int) -> None:
        """Show the solves that are done, or the share of the budget if that is more."""
        context, budget = self.context, self.context.budget
        done = max(solves, int(budget.used * self._total)) if budget.given else solves
        self._shown = min(max(done, self._shown), self._total - 1)
        self._bar.show(self._shown)
        if self._callback and budget.spent > self._spent and len(context.known.points()):
            self._spent = budget.spent
            answer = self._callback(_front(context, self.source, best_known(context)))
            if isinstance(answer, bool | np.bool_) and answer:
                raise _CalledOff


def _run(watcher: _Watcher, request: Request, early: BaseException | None, alone: bool) -> Front:
    """Make the front. Any exception, such as the ``early`` one, gets the best points so far."""
    context, source = watcher.context, watcher.source
    try:
        if early is not None:
            raise early
        watcher.report(0)
        with context.evaluations.memo.in_use():
            found = make_front(context, request)
            return _with_bound(context, source, found, request.error, alone)
    except _CalledOff:
        return _front(context, source, best_known(context))
    except BaseException as fault:
        if isinstance(context.ledger, Lab) or not isinstance(fault, NoFront):
            best = selection.best_of(context.known.points(), request.count)
            _attach(fault, _front(context, source, Outcome(best, shortfalls=(_STOPPED,))))
        raise


def _identity(job: Job, request: Request, seed: int) -> dict[str, Any]:
    """What a checkpoint must share with a call, for its points to be of any use to it."""
    from ..storage.digests import points_digest, problem_digest

    return {
        "problem": problem_digest(job.program),
        "points": None if request.given is None else points_digest(request.given),
        "starts": request.random,
        "seed": seed,
        "sampler": "front",
        "options": {**asdict(job.options), "n_points": request.count},
    }


def _with_bound(
    context: Context, source: Source, found: Outcome, error: float | None, alone: bool
) -> Front:
    """Return the front with its error bound, and with any points that ``error`` adds."""
    program, budget = context.program, context.budget
    if program.convex and program.m <= MOST_OBJECTIVES and found.sharp and not found.doubts:
        # The user's functions might change, or be gone, by the time that the bound is read.
        if error is None and alone and not (program.traits.calls_functions or budget.given):
            front = _front(context, source, found)
            arguments = program, context.options, found, context.units, front.doubts
            front._bound = partial(_bound_later, *arguments)
            return front
        if bounded := context.run(ErrorBound(found, error), "the problem is convex"):
            return _front(context, source, bounded, bounded.bound)
        if error is not None:
            known = context.known.points()
            found = replace(found, points=selection.best_of(known, max(context.count, len(known))))
    if error is not None and not found.doubts:
        cause = "the budget ran out" if budget.given else "a solve failed"
        lack = f"{cause} before the error bound was {error:g}"
        found = replace(found, shortfalls=(*found.shortfalls, lack))
    return _front(context, source, found)


def _front(context: Context, source: Source, found: Outcome, bound: Bound = None) -> Front:
    program, points = context.program, found.points
    converged, weights = points.status == 0, points.weights
    if np.count_nonzero(points.status):
        weights = np.where(converged[:, None], weights, np.nan)
    front = Front._assemble(
        points.x,
        points.fun,
        weights,
        program.naming,
        bound,
        even=not (program.traits.combinatorial or context.every),
        converged=converged,
        multipliers=context.known.multipliers(points),
        doubts=[*found.doubts, *found.shortfalls],
        log=context.log,
    )
    front._source = source
    front.nfev = context.budget.spent - context.evaluations.memo.repeats
    if isinstance(ledger := context.ledger, Lab):
        front.nfev = ledger.calls + ledger.resumed
    if ledger is not None:
        front._history = partial(ledger.history, len(ledger), context.known.feasible())
    return front


def _attach(error: BaseException, front: Front) -> None:
    with suppress(AttributeError):  # an exception may be frozen
        error.front = front  # type: ignore[attr-defined]
        if len(front):
            error.add_note(
                f"The best {len(front):,} point(s) so far are in this exception's .front (at a "
                "prompt, sys.last_value.front)."
            )


def _bound_later(
    program: Program, options: Options, found: Outcome, units: Floats | None, doubts: list[str]
) -> float | None:
    """Work out the error bound of a finished front, in this process, and add to its doubts."""
    job = Job(program, options)
    with one_blas_thread, borrowed(program, options) as job.selection:
        context = Context(Workers(job))
        context.units = units
        bounded = ErrorBound(replace(found, shortfalls=()), None).run(context, len(found.points))
    if bounded.shortfalls:
        doubts += bounded.shortfalls
        warn("; ".join(bounded.shortfalls))
    return bounded.bound


def _expected_solves(job: Job, request: Request) -> int:
    """A guess for the progress bar, whose last step may therefore be long."""
    m, count = job.program.m, _ALL_AS_IF if request.every else request.count
    if job.solver.traits.caps:
        return 2 * m + count * 5 // 4
    if not job.program.convex:
        return (m + 2) * request.random + 12 * m + 2 * m * count
    return 6 * m + (count * 9 // 8 + 6 if m == 2 else 4 * count)
