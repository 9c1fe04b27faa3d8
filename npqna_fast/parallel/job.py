"""What passes between the caller and its workers, and what every pool of workers offers."""

from __future__ import annotations

import io
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ..solver.choose import Selection, choose
from .thread_limit import one_blas_thread

if TYPE_CHECKING:
    from ..base.options import Options
    from ..model.program import Program
    from ..sampling.starts import Sampler
    from ..solver.contract import Solver

# Callables from these packages are data or their constructors, and cannot end a process.
_TRUSTED = frozenset({"npqna_fast", "numpy", "scipy", "builtins", "copyreg", "collections"})


@dataclass
class Job:
    """All that a worker needs besides its tasks. It is sent once, and serves one thread."""

    program: Program
    options: Options
    sampler: Sampler | None = None
    descents: bool = False  # whether it is for many starts, and not for a front

    @cached_property
    def selection(self) -> Selection:
        return choose(self.program, self.options, self.descents)

    @property
    def solver(self) -> Solver:
        return self.selection.solver

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.program, self.options, self.sampler, self.descents)


class PickledJob(NamedTuple):
    """A pickled job, and whether it holds any of the user's code."""

    content: bytes
    user_code: bool


def pack(job: Job) -> PickledJob:
    """Pickle a job, or say plainly why it cannot be sent."""
    import cloudpickle

    foreign = []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: object) -> Any:
            if isinstance(thing, CodeType):
                return _code, (*self.dispatch_table[CodeType](thing), thing.co_filename)
            if callable(thing) and not _is_trusted(thing):
                foreign.append(thing)
            return super().reducer_override(thing)

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(job)
    except Exception as error:
        raise TypeError(
            f"the problem cannot be sent to a worker: {error}. Create such objects inside the "
            "function that uses them, or run with workers=1"
        ) from error
    return PickledJob(buffer.getvalue(), bool(foreign))


def _code(build: Callable[..., CodeType], arguments: tuple[Any, ...], filename: str) -> CodeType:
    """Rebuild code with its file's name, which tracebacks need and cloudpickle may drop."""
    return build(*arguments).replace(co_filename=filename)


def _is_trusted(thing: object) -> bool:
    return str(getattr(thing, "__module__", None)).partition(".")[0] in _TRUSTED


def unpack(content: bytes | memoryview) -> Job:
    """Rebuild a job in a worker."""
    try:
        job: Job = pickle.loads(content)
    except Exception as error:
        raise TypeError(
            f"the problem was sent to a worker, which cannot unpickle it: {error!r}. Workers "
            "must be able to import the modules that the problem's functions come from"
        ) from error
    return job


class Raised:
    """An exception and its traceback, in a form that survives any trip between processes."""

    def __init__(self, error: BaseException) -> None:
        self._error: BaseException | None = error
        self._pickled = b""
        self.report = report(error)

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        try:
            pickled = self._pickled or cloudpickle.dumps(self._error)
        except Exception:
            pickled = b""
        return {"_error": None, "_pickled": pickled, "report": self.report}

    def exception(self) -> BaseException:
        """The exception itself where it can be rebuilt, or else a ``RuntimeError`` about it."""
        summary, _, trace = self.report.partition("\n")
        error = self._error
        if error is None:
            try:
                error = pickle.loads(self._pickled)
            except Exception:
                error = RuntimeError(summary)
            error.__cause__ = WorkerTraceback(f"\n{trace}")
        if isinstance(error, SystemExit):  # which would end the caller in silence, as a success
            cause, error = error, RuntimeError(f"a function raised {summary}")
            error.__cause__ = cause
        return error


class WorkerTraceback(Exception):
    """The traceback of an exception in another process."""


def report(error: BaseException) -> str:
    """Describe an exception: one line of summary, then the traceback from the user's code on."""
    trace = error.__traceback__
    while trace and trace.tb_frame.f_globals.get("__name__", "").startswith("npqna_fast."):
        trace = trace.tb_next
    whole = traceback.format_exception(type(error), error, trace or error.__traceback__)
    lines = traceback.TracebackException(type(error), error, None).format_exception_only()
    summary = next(line for line in lines if not line.startswith(" ")).splitlines()[0]
    return f"{summary}\n{''.join(whole)}".rstrip()


class Lost(NamedTuple):
    """A task whose worker died. It is ``suspect`` if it may have been running at the time."""

    reason: str
    suspect: bool


Function = Callable[[Job, Any], Any]


def attempt(function: Function, get_job: Callable[[], Job], task: Any) -> Any:
    """Run one task in a worker. Return its value, or a ``Raised``."""
    try:
        job = get_job()
        with one_blas_thread:
            return function(job, task)
    except BaseException as error:
        return Raised(error)


class Pool(Protocol):
    """Workers that hold one job and compute ``function(job, task)``."""

    @property
    def blames_bystanders(self) -> bool:
        """Whether a task that kills its worker may make other tasks suspect too."""

    @property
    def batch_seconds(self) -> float:
        """How long a task should last for the cost of sending it not to matter."""

    @property
    def width(self) -> int:
        """How many tasks can run at once."""

    def has_room(self, depth: int) -> bool:
        """Whether some worker holds fewer than ``depth`` tasks."""

    def submit(self, ticket: Any, function: Function, task: Any) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """Return (ticket, outcome) for ended tasks: each a value, a ``Raised`` or a ``Lost``."""

    def close(self, *, abort: bool) -> None:
        """Give up the workers; with ``abort``, stop what they are doing."""
