"""What every solver offers. tests/solver/test_contract.py holds each to it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..base.records import Floats
from ..base.result_arrays import ENDING, Rows, allocate_rows
from ..base.status import Status
from ..model.program import Program

# Stands for no limit on evaluations.
UNLIMITED = 2**31 - 1

Observer = Callable[..., bool]


class Batch(NamedTuple):
    """Scalarised problems. Row i minimises max over c of ``mix[i, c] @ F(x) - references[i, c]``.

    One mix is a weighted sum, and a diagonal of them the Pascoletti–Serafini scalarisation.
    All arrays are C-contiguous.

    Attributes:
        starts: (k, n). They need not be feasible.
        mix: (k, c, m) with c ≤ m. It is nonnegative, and no mix is all zero.
        references: (k, c).
        warm: Whether a row may use what the solver learnt in the row before. The first row always
            begins afresh, so that a batch's results depend on that batch alone.
        follows: (k,) marks the rows that start from the solution of the row before, and not from
            their own start. It never marks the first.
        units: (n,) the lengths in which certificates measure x. None is 1.
        caps: (k, m) upper limits on the objectives, for a solver whose traits allow them.
        gaps: (k,) for such a solver, how near its bound must be to end a search among discrete
            values. NaN leaves that to the solver.
    """

    starts: Floats
    mix: Floats
    references: Floats
    warm: bool = False
    follows: NDArray[np.bool_] | None = None
    units: Floats | None = None
    caps: Floats | None = None
    gaps: Floats | None = None

    def part(self, rows: Any) -> Batch:
        """Return the rows that a slice or indices name."""
        starts, mix, references, warm, follows, units, *rest = self
        follows, caps, gaps = (None if a is None else a[rows] for a in (follows, *rest))
        return Batch(starts[rows], mix[rows], references[rows], warm, follows, units, caps, gaps)


class Limits(NamedTuple):
    """What one call may spend. A row that would need more ends ``STOPPED``, within a second.

    Attributes:
        evaluations: Of all the rows together.
        each: The evaluations of any one row.
        deadline: As ``time.time()``.
        pause: A time after which ``descend`` begins no further row, once one is done.
        seconds: Of any one row, for a solver that takes caps.
    """

    evaluations: int = UNLIMITED
    each: int = UNLIMITED
    deadline: float = math.inf
    pause: float = math.inf
    seconds: float = math.inf


NO_LIMITS = Limits()


class Solved:
    """Where a solver writes its rows. What is done stays there if an exception ends the call.

    Attributes:
        rows: The arrays of base/result_arrays.py. A solver writes ``status`` last. ``nfev``
            counts the evaluations of the row that an exception cut short too.
        certificates: (k, 2), a slack and a residual for each row of ``solve``, or NaN. On a convex
            problem, with w the row's weights, w·F(y) ≥ w·F(x) − slack − residual·‖(y − x)/units‖
            for every feasible y. After a search among discrete values the slack is its gap, for
            mixes that add up to 1.
        fallbacks: By the name of another solver, how many rows were left to it.
    """

    __slots__ = ("certificates", "fallbacks", "rows")

    def __init__(self, rows: Rows, certificates: Floats | None = None) -> None:
        """Each status in ``rows`` must be ``NOT_RUN``."""
        self.rows = rows
        count = len(rows["status"])
        self.certificates = np.full((count, 2), np.nan) if certificates is None else certificates
        self.fallbacks: Counter[str] = Counter()

    @classmethod
    def blank(cls, count: int, program: Program) -> Solved:
        return cls(allocate_rows(count, program.n, program.m, program.constraints.reported))

    @property
    def done(self) -> NDArray[np.bool_]:
        return np.asarray(self.rows["status"] != Status.NOT_RUN.value)

    def part(self, rows: slice) -> Solved:
        """Return a view of some rows."""
        part = Solved({key: a[rows] for key, a in self.rows.items()}, self.certificates[rows])
        part.fallbacks = self.fallbacks
        return part

    def fill(self, other: Solved) -> None:
        """Copy in all the rows of another."""
        self.certificates[:] = other.certificates
        self.fallbacks.update(other.fallbacks)
        for key, array in other.rows.items():
            self.rows[key][...] = array

    def ending(self, row: int) -> tuple[Any, ...]:
        """Return one row as ``Solver.minimize`` does."""
        return tuple(a[row] if a.ndim > 1 else a[row].item() for a in map(self.rows.get, ENDING))  # type: ignore[union-attr, index]


class Traits(NamedTuple):
    """What a front needs to know of a solver to use it well.

    Attributes:
        name: What the log calls it.
        costly: Whether each solve that is saved is worth some planning.
        chain: How many rows should share one cold start, if it has a wish.
        prefers_sums: Whether a weighted sum costs much less than any other scalarisation.
        caps: Whether it takes ``Batch.caps``, and proves its answers.
        remembers: Whether a start at one of its own solutions saves so much that it works alone.
        predicts: Whether a row that follows a similar one costs a small share of a cold solve.
        noisy: Whether it ignores starts, so that equal optima differ by their certificates' slack.
    """

    name: str
    costly: bool = False
    chain: int | None = None
    prefers_sums: bool = False
    caps: bool = False
    remembers: bool = False
    predicts: bool = False
    noisy: bool = False


class Solver(Protocol):
    """One program and set of options. It serves one thread at a time, and hears Ctrl-C.

    A class that inherits from it gets the methods that have a body.
    """

    program: Program

    @property
    def traits(self) -> Traits: ...

    def solve(self, batch: Batch, limits: Limits, out: Solved) -> None:
        """Solve each row. All are done when it returns, if only as ``STOPPED``."""

    def descend(self, starts: Floats, limits: Limits, out: Solved) -> None:
        """Lower every objective from each start, in order. A row depends on its start alone."""

    def project(self, points: Floats) -> Floats:
        """Return the nearest point to each row that meets the bounds and linear constraints."""

    def minimize(self, x0: Floats, observer: Observer | None) -> tuple[Any, ...]:
        """Descend from one start, and return the fields that ``ENDING`` names.

        ``observer`` gets the fields of a ``State`` after each step, and stops the run with True.
        """
        if observer is not None:
            raise ValueError(f"{self.traits.name} has no steps to show to a callback or a log")
        out = Solved.blank(1, self.program)
        self.descend(x0[None], NO_LIMITS, out)
        return out.ending(0)

    def units_at(self, x: Floats, limits: Limits) -> tuple[Floats | None, int]:
        """Return the variables' units near x, or None if they need none, and the evaluations."""
        return None, 0

    def default_start(self) -> Floats | None:
        """Return where it would like a front to begin, if it has a wish."""
        return None
