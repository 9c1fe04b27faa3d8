"""``pareto_front``: an even, complete front with an error bound."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import vector
from ..base.highs.session import until
from ..base.memory import require_memory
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
from ..sampling.starts import check_seed, check_starts
from ..solver.choose import Selection, borrowed
from ..solver.exact.choice import by_highs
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
from .exact.route import check_every
from .geometry import selection
from .plan import make_front
from .result import Front
from .rows import Bound
from .stages.failure import NoFront
from .stages.searcher import obstacle
from .stages.starts import DEFAULT_STARTS
from .work.budget import Budget
from .work.store import Store

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..sampling.starts import Seed

# For up to two objectives, for three, and for more. Spreading is not linear in their number.
MAX_POINTS = 1_000_000, 100_000, 10_000
# While a front is built, its starts, solves and sorted points take this many times its own memory.
_COPIES = 5
# A progress bar takes a front of all points to have so many.
_ALL_AS_IF = 100
# No solve is accurate enough to certify a smaller error.
MIN_ERROR = 1e-12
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
    program = declared_program(problem)
    simulation = simulation_of(program)
    source, budget = Source(program), Budget(max_evals, max_time, probed=simulation is None)
    unlimited, caps = program, None if limits is None else read_limits(limits, program.naming)
    if caps is not None:
        program = program.limited(caps)
    job = Job(program, parse_options(options, pareto_front))
    if every := isinstance(n_points, str) and n_points == "all":
        check_every(program)
    count, error = _check_count(n_points, program.m), _check_error(error, program)
    needed = 8.0 * _COPIES * (1 if every else count) * program.n
    require_memory(needed, f"a front of {count:,} points", "ask for fewer")
    x0, starts = program.in_order(x0, "x0"), program.in_order(starts, "starts")
    given, random = _check_starts(x0, starts, program.n)
    require_memory(
        8.0 * _COPIES * random * program.m * program.n, f"{random:,} starts", "ask for fewer"
    )
    number = check_seed(seed)
    check_path(checkpoint)
    check_progress(progress)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r}")
    _check_search(search, error, program)
    search = None if search is None else bool(search)
    with one_blas_thread, ExitStack() as stack:
        # An impossible request fails here, before any file or process exists.
        job.selection = stack.enter_context(borrowed(program, job.options))
        if every and not (program.traits.combinatorial or job.solver.traits.caps):
            job.selection = Selection(*by_highs(program, job.options) or job.selection)
        stack.enter_context(until(budget.deadline))
        team = stack.enter_context(Workers(job, workers, executor))
        # A run against the clock cannot be repeated, so the next one only goes on from it.
        call: list[object] = [_ROUTES, max_evals, max_time and time.time(), search, error]
        ledger, store, early = start.open_ledger(unlimited, team, known), None, None
        if isinstance(ledger, Lab):
            if checkpoint is not None:
                call += [count, caps, given, starts is None, random, asdict(job.options)]
                number = start.resume(stack, ledger, checkpoint, budget, number, seed, call)
            early = start.first_runs(ledger, budget, given, number, search)
            # The solvers work here, on the whole program, and the lab has the workers.
            job = Job(ledger.program if caps is None else ledger.program.limited(caps), job.options)
            team = Workers(job)
        elif checkpoint is not None:
            from ..storage.digests import points_digest, problem_digest

            log = stack.enter_context(closing(Checkpoint(checkpoint)))
            if seed is None and log.seed is not None:
                number = log.seed
            identity = {
                "problem": problem_digest(program),
                "points": None if given is None else points_digest(given),
                "starts": random,
                "seed": number,
                "sampler": "front",
                "options": {**asdict(job.options), "n_points": count},
            }
            call += [starts is None, *([ledger.x, ledger.y] if ledger else ())]
            store = Store(log, identity, call, team, given, budget)
        # The number of solves is not known beforehand, so the last step of the bar may be long.
        total = _expected_solves(program, count, random)
        if job.solver.traits.caps:
            total = 2 * program.m + (_ALL_AS_IF if every else count) * 5 // 4
        bar = stack.enter_context(closing(Progress(progress, 0, total)))
        show, shown = _reporter(bar, total, budget), -1

        def report(solves: int) -> None:
            nonlocal shown
            show(solves)
            if callback is not None and budget.spent > shown and len(context.known.points()):
                shown, answer = budget.spent, callback(_front(context, source, best_known(context)))
                if isinstance(answer, bool | np.bool_) and answer:
                    raise _CalledOff

        context = Context(team, count, number, budget, store, report, ledger)
        context.every = every
        context.log += start.steps(ledger)
        try:
            if early is not None:
                raise early
            report(0)
            with context.evaluations.memo.in_use():
                found = make_front(context, given, random, starts is not None, search)
                found, bound = _with_bound(context, found, error, team.pool is None)
        except _CalledOff:
            found, bound = best_known(context), None
        except BaseException as fault:
            if isinstance(ledger, Lab) or not isinstance(fault, NoFront):
                best = selection.best_of(context.known.points(), count)
                stopped = Outcome(best, shortfalls=(_STOPPED,))
                _attach(fault, _front(context, source, stopped))
            raise
        bar.show(total)
    front = _front(context, source, found, bound)
    front._history = front._history and front.history  # which lets go of the workers
    if front.doubts:
        warn("; ".join(front.doubts))
    return front


def _with_bound(
    context: Context, found: Outcome, error: float | None, alone: bool
) -> tuple[Outcome, Bound]:
    """Return the points, with any that ``error`` adds, and their error bound."""
    program, budget = context.program, context.budget
    unmet = () if error is None else (f"the budget ran out before the error bound was {error:g}",)
    if not (program.convex and program.m <= MOST_OBJECTIVES and found.sharp) or found.doubts:
        return replace(found, shortfalls=found.shortfalls + unmet * (not found.doubts)), None
    # The user's functions might change, or be gone, by the time that the bound is read.
    if error is None and alone and not (program.traits.calls_functions or budget.given):
        return found, partial(_bound_later, program, context.options, found, context.units)
    bounded = context.run(ErrorBound(found, error), "the problem is convex")
    if bounded is not None:
        return bounded, bounded.bound
    if error is not None:
        known = context.known.points()
        found = replace(found, points=selection.best_of(known, max(context.count, len(known))))
    return replace(found, shortfalls=found.shortfalls + unmet), None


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


def _reporter(bar: Progress, total: int, budget: Budget) -> Callable[[int], None]:
    """Show the solves that are done, or the share of the budget if that is more."""
    shown = 0

    def report(solves: int) -> None:
        nonlocal shown
        done = max(solves, int(budget.used * total)) if budget.given else solves
        bar.show(shown := min(max(done, shown), total - 1))

    return report


def _bound_later(
    program: Program, options: Options, found: Outcome, units: Floats | None
) -> float | None:
    """Work out the error bound of a finished front, in this process."""
    job = Job(program, options)
    with one_blas_thread, borrowed(program, options) as job.selection:
        context = Context(Workers(job))
        context.units = units
        bounded = ErrorBound(replace(found, shortfalls=()), None).run(context, len(found.points))
    if bounded.shortfalls:
        warn("; ".join(bounded.shortfalls))
    return bounded.bound


def _expected_solves(program: Program, count: int, random: int) -> int:
    m = program.m
    if not program.convex:
        return (m + 2) * random + 12 * m + 2 * m * count
    return 6 * m + (count * 9 // 8 + 6 if m == 2 else 4 * count)


def _check_count(n_points: Any, m: int) -> int:
    if isinstance(n_points, str) and n_points == "all":
        n_points = MAX_POINTS[min(max(m - 2, 0), 2)]
    if isinstance(n_points, bool) or not isinstance(n_points, Real):
        raise TypeError(f"n_points must be a whole number or 'all', not {n_points!r}")
    number, most = float(n_points), MAX_POINTS[min(max(m - 2, 0), 2)]
    if not (1 <= number <= most and number.is_integer()):
        raise ValueError(
            f"n_points must be a whole number from 1 to {most:,} for {m} objectives: {n_points}"
        )
    return int(number)


def _check_error(error: Any, program: Program) -> float | None:
    if error is None:
        return None
    if isinstance(error, bool) or not isinstance(error, Real):
        raise TypeError(f"error must be a number or None, not {error!r}")
    if not MIN_ERROR <= float(error) < math.inf:
        raise ValueError(f"error must be finite and at least {MIN_ERROR:g}: {error}")
    if program.m > MOST_OBJECTIVES:
        raise ValueError(
            f"error needs at most {MOST_OBJECTIVES} objectives, and the problem has {program.m}"
        )
    if program.traits.combinatorial:
        cause = "a Cardinality" if program.discrete is None else "an Integer or a Choice"
        raise ValueError(f"error cannot be met: with {cause} there is no error bound")
    if program.convex is None:
        raise ValueError(
            "error needs a convex problem, and the terms do not tell whether this one is: if it "
            "is, pass convex=True to Problem"
        )
    if not program.convex:
        raise ValueError("error needs a convex problem, and this one is not")
    return float(error)


def _check_search(search: Any, error: float | None, program: Program) -> None:
    if search is not None and not isinstance(search, bool | np.bool_):
        raise TypeError(f"search must be True, False or None, not {search!r}")
    if search and error is not None:
        raise ValueError("error needs local solves on a convex problem, so leave out search=True")
    if search and (hindrance := obstacle(program)):
        raise ValueError(f"search=True is impossible for this problem, because {hindrance}")


def _check_starts(x0: Any, starts: Any, n: int) -> tuple[Floats | None, int]:
    """Return the starts that were given, ``x0`` first, and how many random ones to add."""
    random, points = (DEFAULT_STARTS, None) if starts is None else check_starts(starts, n)
    given = [] if x0 is None else [vector(x0, "x0", n)[None]]
    if points is not None:
        given, random = [*given, points], 0
    return (np.concatenate(given) if given else None), random
