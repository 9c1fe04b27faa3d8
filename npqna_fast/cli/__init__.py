"""The ``npqna`` command. Private, but for ``main``."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from .. import __version__
from . import explore, front, paper, propose, solve
from .errors import Exit, TerseParser, complain, report

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    parser = TerseParser(prog="npqna", description="Solve multiobjective optimisation problems.")
    parser.add_argument("--version", action="version", version=f"npqna-fast {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in (solve, front, propose, explore, paper):
        command.register(commands)
    flags = parser.parse_args(arguments)
    if "run" not in flags:
        parser.print_help(sys.stderr)
        return Exit.MISTAKE
    with suppress(AttributeError):  # names may hold characters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        try:
            code: int = flags.run(flags)
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            complain("interrupted")
            return Exit.INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for a quiet exit
            return Exit.PIPE_CLOSED
        except Exception as error:
            return report(error)
