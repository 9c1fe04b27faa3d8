"""The flags that commands share, and what they stand for."""

from __future__ import annotations

import io
import logging
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from importlib.util import find_spec
from typing import Any

from ..base.options import METHODS, QP_SOLVERS, Options
from ..model.problem import Problem, declared_program
from ..runs.result import Runs
from ..storage.compression import SUFFIXES
from .errors import Mistake, complain
from .model import find_problem
from .points import read_points

_CONNECT_SECONDS = 10
_TABLES = tuple(f".csv{suffix}" for suffix in ("", *SUFFIXES))


def count(text: str) -> int:
    """Parse a positive whole number, written as 100000, 100_000 or 1e5."""
    try:
        number = float(text)
    except ValueError:
        number = 0
    if not (number >= 1 and number % 1 == 0):
        raise ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(number)


def starts(text: str) -> int | str:
    """Parse a count of random starts, or the name of a file of points."""
    try:
        return count(text)
    except ArgumentTypeError as error:
        if os.path.isfile(text):
            return text
        raise ArgumentTypeError(f"{error}, nor a file") from None


def add_problem(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        help="model.py[:NAME], model.mps, a test problem such as JOS1, or paper:1 to paper:23",
    )
    parser.add_argument("--n", type=count, help="the size of a scalable test problem")
    parser.add_argument("--m", type=count, help="the number of objectives of a DTLZ problem")


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-j", "--workers", type=int, default=1, help="processes; -1 is every core (default: 1)"
    )


def add_engine(parser: Any) -> None:
    parser.add_argument(
        "--engine", "--qp-solver", dest="qp_solver", choices=QP_SOLVERS, help="the QP engine"
    )


def add_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("solver options")
    group.add_argument("--method", choices=METHODS, help="the curvature model and line search")
    add_engine(group)
    group.add_argument("--tol", type=float, help="the stopping tolerance")
    group.add_argument("--max-iter", type=int, metavar="K", help="the iteration limit")
    group.add_argument("--memory", type=int, metavar="K", help="limited-memory BFGS pairs")
    group.add_argument(
        "--no-scaling",
        dest="scaling",
        action="store_false",
        default=None,
        help="run the paper's Algorithm 1 to the letter",
    )
    for name in ("eta", "rho", "tau", "mu", "omega"):
        group.add_argument(f"--{name}", type=float, metavar="X", help=f"the paper's {name}")


def options(flags: Namespace) -> dict[str, Any]:
    """Return the solver options that were given."""
    given = {field.name: getattr(flags, field.name, None) for field in fields(Options)}
    return {name: value for name, value in given.items() if value is not None}


def add_outputs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="write a table (.csv), a file for npqna_fast.load (.npz) or a web page for choosing "
        "a design (.html); may be repeated",
    )
    parser.add_argument(
        "--names", action=BooleanOptionalAction, help="head a table's variables by their names"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the front (.png, .pdf, .svg)")


def check_paths(outputs: list[Any], inputs: list[Any]) -> None:
    """Refuse outputs that cannot be written, or would overwrite an input or each other."""
    taken = {os.path.realpath(path) for path in inputs if path and isinstance(path, str)}
    for path in filter(None, outputs):
        folder = os.path.dirname(path) or os.curdir
        if os.path.isdir(path):
            raise Mistake(f"cannot write {path}: it is a folder")
        if not os.path.isdir(folder):
            raise Mistake(f"cannot write {path}: there is no folder {folder}")
        if not os.access(folder, os.W_OK):
            raise Mistake(f"cannot write {path}: permission denied")
        if os.path.realpath(path) in taken:
            raise Mistake(f"cannot write {path}: this command uses it for something else")
        taken.add(os.path.realpath(path))


def check_outputs(flags: Namespace) -> None:
    """Refuse now what could not be written after a long run."""
    inputs = [getattr(flags, name, None) for name in ("checkpoint", "starts", "known")]
    inputs += [flags.problem, flags.problem.rpartition(":")[0]]
    history = getattr(flags, "history", None)
    check_paths([*flags.output, flags.plot, history], inputs)
    if history and not history.lower().endswith(_TABLES):
        raise Mistake(f"--history must end in .csv, or be a .csv.gz or the like: {history}")
    for path in flags.output:
        if is_page(path):
            require_plotly()
        elif _suffix(path) != "npz" and not path.lower().endswith(_TABLES):
            raise Mistake(
                f"--output must end in .csv or .npz or .html, or be a .csv.gz or the like: {path}"
            )
    if flags.plot:
        formats = new_figure().canvas.get_supported_filetypes()
        if _suffix(flags.plot) not in formats:
            raise Mistake(f"--plot must end in one of .{', .'.join(formats)}: {flags.plot}")
        figure = new_figure(figsize=(1, 1))
        figure.text(0, 0, "1")
        try:  # some formats need a program or a package of their own
            figure.savefig(io.BytesIO(), format=_suffix(flags.plot))
        except Exception as error:
            raise Mistake(f"cannot draw {flags.plot}: {error}") from error


def write_outputs(result: Any, flags: Namespace) -> None:
    """Write a ``Runs`` or a ``Front`` to each ``--output``."""
    for path in sorted(flags.output, key=is_page):  # pages last, since they may be refused
        if _suffix(path) == "npz":
            result.save(path)
        elif not is_page(path):
            result.to_csv(path, names=flags.names)
        elif len(front := result.front() if isinstance(result, Runs) else result):
            front.to_html(path)
        else:
            complain(f"no start converged, so {path} was not written")


def is_page(path: str) -> bool:
    return _suffix(path) in ("html", "htm")


def require_plotly() -> None:
    if find_spec("plotly") is None:
        raise Mistake("a web page needs plotly: pip install plotly")


def partial_path(flags: Namespace) -> str:
    """Name a file beside the outputs, which may hold an earlier and whole result."""
    return re.sub(r"(?i)(\.csv)?\.\w+$", "", flags.output[0]) + ".partial.npz"


def write_plot(front: Any, path: str) -> None:
    """Draw a ``Front`` into a file, with no window."""
    figure = new_figure()
    front.plot(ax=figure.add_subplot(projection="3d" if front.fun.shape[1] == 3 else None))
    figure.savefig(path, dpi=150)


def new_figure(**keywords: Any) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise Mistake("plots need matplotlib: pip install matplotlib") from None
    return Figure(layout="constrained", **keywords)


def add_run(parser: ArgumentParser) -> None:
    """Add the flags that say where a run happens, how it solves and what it writes."""
    add_workers(parser)
    parser.add_argument(
        "--scheduler", "--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers"
    )
    parser.add_argument("--checkpoint", metavar="FILE", help="keep finished solves, and resume")
    parser.add_argument("--progress", action=BooleanOptionalAction, help="show a progress bar")
    add_outputs(parser)
    add_options(parser)


def prepare(flags: Namespace) -> tuple[Problem, Any]:
    """Check the outputs, and return the problem and its starts."""
    check_outputs(flags)
    problem = find_problem(flags.problem, flags.n, flags.m)
    if isinstance(flags.starts, str):
        naming = declared_program(problem).naming
        return problem, read_points(flags.starts, problem.n, naming.variables, naming.words)
    return problem, flags.starts


@contextmanager
def run_keywords(flags: Namespace) -> Iterator[dict[str, Any]]:
    """Give the keywords that ``multistart`` and ``pareto_front`` share, with the cluster open."""
    given = {name: getattr(flags, name) for name in ("seed", "workers", "checkpoint", "progress")}
    with cluster(flags.scheduler) as client:
        yield {**given, "executor": client, **options(flags)}


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """Connect to a Dask scheduler, if one was named."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise Mistake("--scheduler needs Dask: pip install distributed") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Mistake(f"cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        yield client


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
