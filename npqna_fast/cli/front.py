"""``npqna front``: the Pareto front of one problem."""

import traceback
from argparse import BooleanOptionalAction, Namespace
from typing import Any

from ..front.pareto_front import pareto_front
from ..front.result import Front
from ..front.stages.failure import NoFront
from ..front.stages.starts import DEFAULT_STARTS
from ..front.work.chains import SOLVING_NOTE
from . import flags as shared
from .errors import Exit, complain
from .model import raised_in_model


def register(commands: Any) -> None:
    summary = "find a problem's Pareto front"
    parser = commands.add_parser("front", help=summary, description=f"F{summary[1:]}.")
    shared.add_problem(parser)
    parser.add_argument(
        "-n",
        "--points",
        "--n-points",
        type=_points,
        default=100,
        metavar="COUNT|all",
        help="how many, or all of a linear or integer problem's (default: 100)",
    )
    parser.add_argument("--error", type=float, help="add points until the error bound is this")
    parser.add_argument(
        "--max-evals", type=shared.count, metavar="K", help="evaluate at most this many points"
    )
    parser.add_argument("--max-time", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument(
        "--search",
        action=BooleanOptionalAction,
        help="spend the whole budget on the global search, or make local solves only",
    )
    parser.add_argument(
        "--starts",
        type=shared.starts,
        metavar="COUNT|FILE",
        help=f"random starts that seed a nonconvex front (default: up to {DEFAULT_STARTS}), "
        "or a .csv, .npy or .npz file of points",
    )
    parser.add_argument("--known", metavar="FILE", help="evaluations that were made before")
    parser.add_argument("--history", metavar="FILE", help="write every evaluation as a table")
    parser.add_argument("--seed", type=int, default=0, help="the seed (default: 0)")
    shared.add_run(parser)
    parser.set_defaults(run=run)


def _points(text: str) -> int | str:
    return text if text == "all" else shared.count(text)


def run(flags: Namespace) -> int:
    problem, starts = shared.prepare(flags)
    try:
        with shared.run_keywords(flags) as keywords:
            names = ("error", "max_evals", "max_time", "search", "known")
            keywords |= {name: getattr(flags, name) for name in names}
            front = pareto_front(problem, flags.points, starts=starts, **keywords)
    except NoFront as error:
        complain(f"error: {error}")
        return Exit.UNSOLVED
    except BaseException as error:
        _keep(getattr(error, "front", None), flags)
        if not isinstance(error, Exception):
            raise
        if SOLVING_NOTE not in getattr(error, "__notes__", ()) and not raised_in_model(error):
            raise
        traceback.print_exception(error)  # the fault is in the user's function
        return Exit.ABORTED
    shared.write_outputs(front, flags)
    if flags.history:
        front.history.to_csv(flags.history)
    if flags.plot:
        shared.write_plot(front, flags.plot)
    print(front.summary())
    return Exit.UNSOLVED if front.doubts else Exit.OK


def _keep(front: Front | None, flags: Namespace) -> None:
    """Keep the best points of a run that was cut short."""
    if not front:
        return
    if flags.output:
        front.save(path := shared.partial_path(flags))
        complain(f"the best points so far are in {path}")
    print(front.summary())
