"""Runs a simulation: each design once, on any workers, and on disk as soon as it ends.

Solvers stay in the calling process and ask the lab, so that one record sees every call.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ...base.records import Floats
from ...model.program import Program
from ...model.sources.simulated import Formulas, simulation_of
from ...model.sources.simulation import MissingOutput, Run, Simulation, describe_error
from ...parallel.job import Job, Lost, Raised
from ...parallel.workers import FATAL_CRASHES, POLL_SECONDS, WorkerDied, Workers
from ...storage.journal import Receipt
from ..history import History, stacked
from ..work.chains import SOLVING_NOTE
from .ledger import Ledger

if TYPE_CHECKING:
    from ...storage.journal import Journal
    from ..geometry.points import Points
    from .known import Earlier


def call(job: Job, task: tuple[Floats, bool]) -> Run:
    """Call ``run`` or ``jac``, in whichever process holds the job."""
    simulation = simulation_of(job.program)
    assert simulation is not None
    return simulation.call(*task)


class Lab(Ledger):
    """``program`` has all the constraints once a run has succeeded, and then asks this lab.

    Attributes:
        calls: The runs that this front has asked for, and paid for now or before an interruption.
        resumed: Those that other calls have left in the checkpoint.
        formulas: The objectives and constraints, from the first run that succeeded on.
    """

    def __init__(self, program: Program, simulation: Simulation, workers: Workers | None) -> None:
        self.program, self.simulation, self.rules = program, simulation, simulation.domain
        self._workers, self.calls, self.resumed = workers, 0, 0
        self.formulas: Formulas | None = None
        self._designs: list[Floats] = []
        self._runs: list[Run] = []
        self._vectors: list[Floats | None] = []
        self._row_of: dict[bytes, int] = {}
        # Calls of jac, and the runs of an interrupted call that it has not yet asked for again.
        self._on_file: dict[tuple[bytes, bool], Run] = {}
        self._journal: Journal | None = None
        self._call = ""
        self._missing: list[MissingOutput] = []
        if workers is not None:
            self.width = workers.count if workers.pool is None else workers.pool.width

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def x(self) -> Floats:
        return np.reshape(self._designs, (-1, self.program.n))

    @property
    def y(self) -> Floats:
        return self._stack(self._vectors)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        blocks = self.formulas.blocks.values() if self.formulas else ()
        return [block.columns.ravel().tolist() for block in blocks]

    @property
    def wanted(self) -> list[str]:
        return self.simulation.names

    @property
    def failures(self) -> Counter[str]:
        return Counter(run.error for run in self._runs if run.error)

    def rows(self, x: Floats, y: Floats) -> Floats:
        if self.formulas is None:
            return np.full((len(x), len(self.program.rows)), np.nan)
        return self.formulas.rows(x, y)

    def note(self, x: Floats, rows: Floats) -> None:
        """The lab has seen them already."""

    def learn(self, earlier: Earlier) -> None:
        for x, run in zip(earlier.x, earlier.runs, strict=True):
            self._add(x, run, strict=False)
        if self._missing and self.formulas is None:
            raise ValueError(f"known lacks a column: {self._missing[0]}")

    def resume(self, journal: Journal, receipts: list[Receipt], call: str) -> None:
        """Take a checkpoint's runs.

        The same call asks for the same designs again, and so ends at the same front.
        """
        self._journal, self._call, before = journal, call, len(self)
        own = next((i for i, receipt in enumerate(receipts) if receipt.call == call), len(receipts))
        for i, (x, run, slopes, _) in enumerate(receipts):
            if slopes or i >= own:
                self._on_file[x.tobytes(), slopes] = run
            elif x.tobytes() not in self._row_of:
                self._add(x, run, strict=False)
        self.resumed = len(self) - before

    def values(self, points: Floats) -> Floats:
        """Return the program's rows at these designs, of which the new ones are run."""
        keys = [x.tobytes() for x in points + 0.0]
        new = {key: x for key, x in zip(keys, points + 0.0, strict=True) if key not in self._row_of}
        self._obtain([*new.values()], False, self._count)
        if self.formulas is None and len(self._missing) == len(self) > 1:
            raise self._missing[0]  # a mistake in a formula, and no failure of the runs
        return self.rows(points, self._stack([self._vectors[self._row_of[key]] for key in keys]))

    def slopes(self, x: Floats) -> Floats:
        """Return the Jacobian of the rows."""
        assert self.formulas is not None
        self.values(x[None])
        key = (x := x + 0.0).tobytes()
        self._obtain([x], True, lambda _, run: self._on_file.__setitem__((key, True), run))
        y = self._stack([self._vectors[self._row_of[key]]])[0]
        return self.formulas.slopes(x, y, self._on_file[key, True])

    def history(self, count: int, solved: Points) -> History:
        program, x, runs = self.program, self.x[:count], self._runs[:count]
        rows, feasible = self.rows(x, self.y[:count]), np.zeros(len(x), bool)
        if self.formulas is not None:
            feasible = self._feasible(x, rows)
        fun, errors = program.naming.flip(rows[:, : program.m]), [run.error for run in runs]
        return History(program.naming, x, fun, stacked(runs), feasible, errors)

    def _stack(self, vectors: list[Floats | None]) -> Floats:
        blank = np.full(self.formulas.width if self.formulas else 0, np.nan)
        y = [blank if vector is None else vector for vector in vectors]
        return np.reshape(y, (len(y), len(blank)))

    def _count(self, x: Floats, run: Run) -> None:
        self.calls += 1
        self._add(x, run, strict=not self.simulation.skips)

    def _add(self, x: Floats, run: Run, strict: bool) -> None:
        """Record a run. Outputs that do not fit the formulas fail it, and if strict raise."""
        outputs, error, y = run.outputs, run.error, None
        self._row_of.setdefault(x.tobytes(), len(self))
        try:
            error = error or self.simulation.failure(outputs)
            if not error and self.formulas is None:
                strict = True  # what goes wrong here is the formulas' fault
                self.formulas = Formulas(self.simulation, outputs)
                self.program = self.formulas.program(self.program.naming, self.values, self.slopes)
            if not error and self.formulas is not None:
                y = self.formulas.vector(outputs)
        except (ValueError, TypeError) as fault:
            error = str(fault)
            self._missing += [fault] if isinstance(fault, MissingOutput) else []
            if strict:
                raise
        finally:
            self._designs.append(x)
            self._runs.append(Run(outputs, error))
            self._vectors.append(y)

    def _obtain(
        self, points: list[Floats], slopes: bool, take: Callable[[Floats, Run], None]
    ) -> None:
        """Hand over a run for each point in order, or for those that ended before a fault."""
        ended = {
            i: run
            for i, x in enumerate(points)
            if (run := self._on_file.get((x.tobytes(), slopes)))
        }

        def finish(i: int, run: Run, keep: bool = True) -> None:
            ended[i] = run
            if keep and self._journal is not None:
                self._journal.keep(Receipt(points[i], run, slopes, self._call))

        waiting = deque(i for i in range(len(points)) if i not in ended)
        workers = self._workers
        assert workers is not None
        try:
            if workers.count > 1 or workers.pool is not None:
                self._share_out(workers, points, slopes, waiting, finish)
            for i in waiting:
                try:
                    finish(i, self.simulation.call(points[i], slopes))
                except Exception as error:
                    # It is not kept on file, so that the next call tries the design again.
                    finish(i, Run({}, describe_error(error)), keep=False)
                    raise
        except Exception as error:
            with suppress(AttributeError):  # an exception may be frozen
                error.add_note(SOLVING_NOTE)
            raise
        finally:
            for i in sorted(ended):
                take(points[i], ended[i])

    def _share_out(
        self,
        workers: Workers,
        points: list[Floats],
        slopes: bool,
        waiting: deque[int],
        finish: Callable[..., None],
    ) -> None:
        """Run all that wait. After a fault no run begins, but those under way are waited for."""
        pool, running, crashes = workers.start(workers.count), 0, Counter[int]()
        fault: BaseException | None = None
        while running or (waiting and fault is None):
            # A design that may have killed a worker runs alone, to show whether it did.
            while waiting and fault is None and pool.has_room(1) and not (running and crashes):
                i = waiting.popleft()
                pool.submit(i, call, (points[i], slopes))
                running += 1
            for i, outcome in pool.collect(POLL_SECONDS):
                running -= 1
                if isinstance(outcome, Raised):
                    error = outcome.exception()
                    finish(i, Run({}, describe_error(error)), keep=False)
                    fault = fault or error
                elif not isinstance(outcome, Lost):
                    crashes.pop(i, None)
                    finish(i, outcome)
                elif not outcome.suspect or (
                    pool.blames_bystanders and crashes[i] + 1 < FATAL_CRASHES
                ):
                    crashes += Counter([i] * outcome.suspect)
                    waiting.appendleft(i)
                else:
                    crashes.pop(i, None)
                    reason, skips = (
                        f"the worker process died: {outcome.reason}",
                        self.simulation.skips,
                    )
                    finish(i, Run({}, reason), keep=skips)
                    fault = fault or (None if skips else WorkerDied(reason))
        if fault is not None:
            raise fault
