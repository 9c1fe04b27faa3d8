from collections.abc import Callable
from typing import Any

from ...base.options import Options
from ...base.records import Floats
from ...base.result_arrays import Rows
from ...model.compiled import Model

class Solver:
    """One workspace for one problem and set of options. It serves one thread at a time."""

    n: int
    m: int
    p: int
    """The number of multipliers in a result."""
    finished: int
    """Rows that the latest call completed. After an exception, the row that raised it."""

    def __init__(self, model: Model, options: Options) -> None: ...
    def run(self, starts: Floats, rows: Rows, seconds: float = ...) -> None:
        """Solve from each row of ``starts`` (k, n) into ``rows``, whose arrays have k rows.

        All arrays are C-contiguous; slices of larger ones will do. Starts are projected onto the
        feasible set. A row's result depends on its start alone. Ctrl-C is heard throughout.
        Soon after ``seconds`` it returns early, with at least one row finished.
        """

    def solve_scalarised(
        self,
        starts: Floats,
        mix: Floats,
        references: Floats,
        rows: Rows,
        warm: bool,
        units: Floats | None = None,
        most: int = ...,
    ) -> Floats:
        """For each row i, minimise max over c of ``mix[i, c] @ F(x) - references[i, c]``.

        ``mix`` is (k, c, m) and nonnegative with no zero row, c ≤ m; ``references`` is (k, c).
        c = 1 is a weighted sum, and a diagonal mix is the Pascoletti–Serafini scalarisation. A
        start that begins with NaN means the previous row's solution. With ``warm`` each row keeps
        the B_j and working set of the one before; the first row of a call always begins afresh.
        While the meter runs, a row gets at most ``most`` evaluations.

        Returns (k, 2) certificates (slack, residual): on a convex problem, with w the row's
        weights, w·F(y) ≥ w·F(x) − slack − residual·‖(y − x) / units‖ for every y in
        the feasible set.
        """

    def start_meter(self, limit: int = ..., deadline: float = ...) -> None:
        """Count evaluations from now on, for one call, and give no function a point twice.

        A solve that needs more than ``limit``, or to go past a ``time.time()``, ends ``STOPPED``.
        """

    def stop_meter(self) -> int:
        """Return the count."""

    def units_at(self, x0: Floats) -> Floats | None:
        """Return the units that a run from ``x0`` gives the variables, or None if it needs none."""

    def project(self, points: Floats) -> Floats:
        """Return the nearest feasible point to each row of ``points``."""

    def solve(self, x0: Floats, observer: Callable[..., bool] | None) -> tuple[Any, ...]:
        """Solve from one start. ``observer`` gets the fields of a State, and stops it with True.

        Returns x, F, status, culprit, nit, nfev, njev, θ, weights, the two engines' QP counts, the
        violation and the multipliers.
        """

    def curvature_times(self, j: int, v: Floats) -> Floats:
        """Return B_j v for the current B_j."""

    @property
    def linear_solves(self) -> int:
        """Linear systems that the kernel has solved so far."""
