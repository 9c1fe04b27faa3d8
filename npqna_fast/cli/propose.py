"""``npqna propose``: the next designs to run, given a table of the runs so far."""

import csv
import sys
from argparse import Namespace
from typing import Any

from ..front.costly.propose import next_designs
from ..model.problem import declared_program
from ..sampling.starts import check_seed
from ..storage import tables
from . import flags as shared
from .errors import Exit
from .model import find_problem


def register(commands: Any) -> None:
    summary = "print the designs that are most worth running next, as CSV"
    parser = commands.add_parser("propose", help=summary, description=f"P{summary[1:]}.")
    parser.add_argument("problem", help="model.py, or model.py:name")
    parser.add_argument(
        "runs",
        nargs="?",
        help="a table of the runs so far, with a column for each variable and output",
    )
    parser.add_argument("-n", "--count", type=shared.count, default=1, help="how many (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="the seed (default: 0)")
    parser.set_defaults(run=run)


def run(flags: Namespace) -> int:
    program = declared_program(find_problem(flags.problem, None))
    designs = next_designs(program, flags.runs, flags.count, check_seed(flags.seed))
    whole = () if program.discrete is None else program.discrete.columns.tolist()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(tables.as_text(program.variables))
    for x in designs:
        cells = [int(v) if i in whole and v.is_integer() else v for i, v in enumerate(x.tolist())]
        words = {i: tables.as_text(own)[int(x[i])] for i, own in program.naming.words.items()}
        writer.writerow(words.get(i, cell) for i, cell in enumerate(cells))
    return Exit.OK if len(designs) else Exit.UNSOLVED
