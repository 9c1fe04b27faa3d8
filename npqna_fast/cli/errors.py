"""Exit codes, and how the command words what went wrong."""

import argparse
import sys
import traceback
from enum import IntEnum
from typing import NoReturn


class Exit(IntEnum):
    OK = 0
    UNSOLVED = 1
    MISTAKE = 2
    ABORTED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class Mistake(Exception):
    """Something for the user to put right, which one line explains."""


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(Exit.MISTAKE, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def complain(message: str) -> None:
    print(f"npqna: {message}", file=sys.stderr)


def report(error: Exception) -> Exit:
    """Print a mistake in one line, and anything that ended a run with its traceback."""
    began = hasattr(error, "runs")
    if not began and isinstance(error, Mistake | ValueError | TypeError | MemoryError | OSError):
        filename = getattr(error, "filename", None)
        text = f"{filename}: {error.strerror}" if isinstance(error, OSError) and filename else error
        complain(f"error: {text}")
        return Exit.MISTAKE
    if began:
        del error.__notes__[-1]  # where a program finds the finished starts
    traceback.print_exception(error)
    return Exit.ABORTED
