"""Exit codes, and how the command words what went wrong."""

import argparse
import re
import sys
import traceback
from enum import IntEnum
from typing import NoReturn

from ..model.naming import printable

# A line of a traceback that is not in this package.
_FOREIGN_FRAME = re.compile(r'^ +File "(?!.*npqna_fast[/\\])', re.M)


class Exit(IntEnum):
    OK = 0
    UNSOLVED = 1
    MISTAKE = 2
    ABORTED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class Mistake(Exception):
    """Something for the user to put right, which one line explains."""


class TerseParser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(
            Exit.MISTAKE, f"{self.prog}: error: {printable(message)} (see {self.prog} --help)\n"
        )


def complain(message: str) -> None:
    print(f"npqna: {_harmless(message)}", file=sys.stderr)


def report(error: Exception) -> Exit:
    """Print a mistake in one line, and an exception from within a run with its traceback."""
    if began := hasattr(error, "runs"):
        del error.__notes__[-1]  # where a program finds the finished starts
    plain = isinstance(error, Mistake | ValueError | TypeError | MemoryError | OSError)
    trace = "".join(traceback.format_exception(error))
    if plain and not (began and _FOREIGN_FRAME.search(trace)):
        filename = getattr(error, "filename", None)
        text = f"{filename}: {error.strerror}" if isinstance(error, OSError) and filename else error
        complain(f"error: {_one_line(str(text) or type(error).__name__)}")
        return Exit.MISTAKE
    print(_harmless(trace), end="", file=sys.stderr)
    return Exit.ABORTED


def _harmless(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _one_line(text: str) -> str:
    """Join a message's lines. A caret under a formula would then point at nothing, and goes."""
    return " ".join(line.strip() for line in text.splitlines() if line.strip(" ^"))
