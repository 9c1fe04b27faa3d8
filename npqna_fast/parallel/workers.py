"""Choose the workers for a job, and map a function over them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from ..base.warn import warn
from .job import Function, Job, Lost, Pool, Raised, pack
from .thread_limit import one_blas_thread

if TYPE_CHECKING:
    from .processes import ProcessPool

# The longest wait for a worker, between looks at the progress bar and at dead processes.
POLL_SECONDS = 0.1
# A task that has killed this many workers is the cause, not a bystander.
FATAL_CRASHES = 2

# Built-in terms up to these sizes are cheap enough to time here before any worker is started.
_SMALL_N = 100
_SMALL_BYTES = 1 << 20
# Work left, in seconds, that repays starting workers, or waking idle ones.
_WORTH_STARTING = 0.4
_WORTH_WAKING = 0.02
# Up to this much work, starting processes would cost a share that threads can spare.
_THREAD_SECONDS = 4.0


class WorkerDied(RuntimeError):
    """One task has killed its worker again and again."""


def check_workers(workers: int) -> int:
    """Return the number of processes: −1 is every core that this one may use, −2 all but one."""
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(f"workers must be a whole number, not {workers!r}")
    if workers == 0:
        raise ValueError("workers must be at least 1, or -1 for every core")
    if workers > 0:
        return int(workers)
    from loky import cpu_count

    return max(1, int(cpu_count() + 1 + workers))


def _is_daemon() -> bool:
    from multiprocessing import current_process

    return current_process().daemon


class Workers:
    """The workers of one job, as a context. No process starts before ``start`` or ``map``.

    Attributes:
        count: The most processes that may work at once.
        pool: The workers, once there are any.
        try_here: Whether work may begin in this process. The user's own code may not when
            workers were asked for, because a crash in it must cost one start, not the caller.
    """

    def __init__(self, job: Job, workers: int = 1, executor: Any = None) -> None:
        self.job = job
        self.count = check_workers(workers)
        if self.count > 1 and executor is None and _is_daemon():
            warn("a daemon process cannot start workers, so this one does all the work")
            self.count = 1
        self.pool: Pool | None = None
        self.try_here = executor is None
        self._processes: ProcessPool | None = None
        if executor is not None:
            from .dask_pool import DaskPool, is_dask
            from .executors import ExecutorPool, check_executor

            width = None if workers in (1, -1) else self.count
            executor = check_executor(executor)
            self.pool = (DaskPool if is_dask(executor) else ExecutorPool)(
                pack(job), executor, width
            )
        elif self.count > 1:
            self._pickled = pack(job)
            small = job.program.n <= _SMALL_N and len(self._pickled.content) <= _SMALL_BYTES
            self.try_here = small and not self._pickled.user_code

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self.pool is not None:
            self.pool.close(abort=kind is not None)

    @property
    def are_processes(self) -> bool:
        """Whether they are processes that this one started, and not threads or an executor's."""
        return self._processes is not None

    def worth_starting(self, seconds: float) -> bool:
        """Whether processes would speed up this much work."""
        if self.count == 1 or seconds < _WORTH_WAKING:
            return False
        from .processes import spares

        return seconds > _WORTH_STARTING or bool(spares)

    def start_threads(self, seconds: float) -> bool:
        """Give this much work, which needs no GIL, to threads if they are best for it."""
        if self.count > 1 and _WORTH_WAKING <= seconds < _THREAD_SECONDS:
            from .threads import ThreadPool

            width = min(self.count, int(2 * seconds / _WORTH_WAKING))
            self.pool = ThreadPool(self._pickled, width)
        return self.pool is not None

    def start(self, width: int) -> Pool:
        """Return the executor's pool, or one of at least ``width`` processes."""
        if self.pool is None:
            from .processes import ProcessPool

            self.pool = self._processes = ProcessPool(self._pickled)
        if self._processes is not None and self._processes.width < width:
            self._processes.grow(width)
        return self.pool

    def map(self, function: Function, tasks: Sequence[Any], seconds: float = 0.0) -> list[Any]:
        """Return ``function(job, task)`` for each task, in order. Exceptions come out as they are.

        ``function`` must be importable. ``seconds`` estimates the whole work on one core, and
        decides whether cheap built-in terms leave this process.
        """
        if self.pool is None and self.try_here and not self.worth_starting(seconds):
            with one_blas_thread:
                return [function(self.job, task) for task in tasks]
        pool = self.start(min(self.count, len(tasks)))
        waiting = deque(range(len(tasks)))
        values: dict[int, Any] = {}
        crashes: Counter[int] = Counter()
        while len(values) < len(tasks):
            while waiting and pool.has_room(1):
                index = waiting.popleft()
                pool.submit(index, function, tasks[index])
            for index, outcome in pool.collect(POLL_SECONDS):
                if isinstance(outcome, Raised):
                    raise outcome.exception()
                if not isinstance(outcome, Lost):
                    values[index] = outcome
                    continue
                crashes[index] += outcome.suspect
                if crashes[index] >= FATAL_CRASHES:
                    raise WorkerDied(f"the worker process died, repeatedly: {outcome.reason}")
                waiting.appendleft(index)
        return [values[index] for index in range(len(tasks))]
