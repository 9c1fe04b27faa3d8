"""One linear or mixed-integer program in HiGHS, which keeps its basis from solve to solve."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..balancing import without_fixed
from ..records import Floats, Region
from ..status import Status
from .running import run_until
from .units import HighsUnits, cost_unit, units_for

# A row may be off by this many of its units once the whole variables are rounded.
_ROW_TOLERANCE = 1e-6
# With whole variables costs are so many powers of two larger, to tell more of their sums apart.
_FINER_COSTS = 6
# How many variables in turn may be branched on, for being whole only to HiGHS's tolerance.
_MOST_LEAKS = 30

_SETTLED = Status.CONVERGED, Status.INFEASIBLE
_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
_STATUSES = {
    "kOptimal": Status.CONVERGED,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.STOPPED,
    "kSolutionLimit": Status.MAX_ITER,
    "kIterationLimit": Status.MAX_ITER,
}


_DEADLINE = ContextVar("deadline", default=math.inf)


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """End every solve of this thread by a ``time.time()``, however deep in a call it lies."""
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


class Answer(NamedTuple):
    """Attributes:
    x: The best feasible point that was found, if any.
    bound: No feasible point costs less.
    prices: For each row, how the cost changes with its limit, with whole variables held.
    steps: The pivots, or the nodes if there are whole variables.
    """

    status: Status
    x: Floats | None = None
    bound: float = -math.inf
    prices: Floats | None = None
    steps: int = 0


class HighsSession:
    """Minimises linear costs over a region. All that goes in or out is in the caller's units."""

    def __init__(
        self,
        region: Region,
        whole: Any = False,
        *,
        scale: bool = True,
        fine: Any = (),
        **options: Any,
    ) -> None:
        """``whole`` marks the variables that are whole numbers. ``options`` are HiGHS's own.

        Without ``scale`` the units stay as they are, for a caller that relies on its tolerances.
        The rows in ``fine`` are held more tightly.
        """
        from scipy.sparse import csr_array

        matrix = csr_array(region.rows)
        region = without_fixed(region._replace(rows=matrix))
        self._whole = np.flatnonzero(whole & (region.lower < region.upper)).astype(np.int32)
        marks = np.zeros(len(region.lower), bool)
        marks[self._whole] = True
        self._moving = region.lower < region.upper
        self._real = ~marks
        self._filled: dict[int, tuple[Any, Floats]] = {}
        self._scale, (k, n) = scale, matrix.shape
        fixed = np.where(self._moving, 0.0, region.lower)
        plain = HighsUnits(fixed, np.ones(n), np.ones(k))
        self._origin, self._columns, self._rows = units_for(region, marks, fine) if scale else plain
        self._matrix = self._scaled(region.rows, self._rows)
        self._at_origin: Any = matrix @ self._origin
        moved = region.rows @ self._origin
        self._row_lower = (region.row_lower - moved) / self._rows
        self._row_upper = (region.row_upper - moved) / self._rows
        self._lower = (region.lower - self._origin) / self._columns
        self._upper = (region.upper - self._origin) / self._columns
        self._lower[marks] = np.ceil(self._lower[marks])
        self._upper[marks] = np.floor(self._upper[marks])
        self._options = _OPTIONS | options
        self._cost, self._cost_unit = np.zeros(n), 1.0
        self._given: Floats | None = None  # that cost in the caller's units
        self._live: Any = None

    @property
    def has_whole(self) -> bool:
        return bool(len(self._whole))

    def limit_rows(self, rows: Any, lower: Any, upper: Any) -> None:
        """Give some rows new limits."""
        rows = np.asarray(rows)
        lower, upper = ((s - self._at_origin[rows]) / self._rows[rows] for s in (lower, upper))
        changed = (lower != self._row_lower[rows]) | (upper != self._row_upper[rows])
        self._row_lower[rows], self._row_upper[rows] = lower, upper
        for row in rows[changed].tolist() if self._live is not None else ():
            self._live.changeRowBounds(row, self._row_lower[row], self._row_upper[row])

    def limit_columns(self, columns: Any, lower: Any, upper: Any) -> None:
        """Give new bounds to some variables that were not fixed at first."""
        origin, units = self._origin[columns], self._columns[columns]
        lower, upper = (lower - origin) / units, (upper - origin) / units
        if (lower != self._lower[columns]).any() or (upper != self._upper[columns]).any():
            self._bound(columns.astype(np.int32), lower, upper)

    def set_entries(self, row: int, columns: Any, entries: Floats) -> None:
        """Fill a row that was empty at first, in columns that have no bounds."""
        scaled = entries * self._columns[columns] / self._rows[row]
        self._filled[row] = columns, scaled
        if self._live is not None:
            self._fill(self._live, row)

    def _fill(self, highs: Any, row: int) -> None:
        for column, entry in zip(*self._filled[row], strict=True):
            highs.changeCoeff(int(row), int(column), float(entry))

    def units(self, columns: Any) -> Floats:
        """Return the units in which HiGHS sees some variables."""
        return np.asarray(self._columns[columns])

    def basis(self) -> Any:
        """Return the last solve's basis, for ``restart``."""
        return self._highs.getBasis()

    def restart(self, basis: Any = None) -> None:
        """Let the next solve begin from a basis, or afresh."""
        if basis is not None:
            self._highs.setBasis(basis)
        elif self._live is not None:
            self._live.clearSolver()

    def conflict(self) -> NDArray[np.intp] | None:
        """After ``INFEASIBLE``, return the rows that the proof adds up, if there is one."""
        _, exists, ray = self._highs.getDualRay() if self._highs.getDualRayExist()[1] else (0, 0, 0)
        return np.flatnonzero(ray) if exists else None

    def minimise(
        self,
        cost: Floats,
        deadline: float = math.inf,
        *,
        start: Floats | None = None,
        gap: float = 0.0,
        **options: Any,
    ) -> Answer:
        """Stop by ``deadline``, as ``time.time()``.

        With whole variables, ``start`` is a point to beat if it is feasible, and the search ends
        once the bound is within ``gap`` of the best cost. ``options`` hold for this solve only.
        """
        deadline = min(deadline, _DEADLINE.get())
        if self._given is None or not np.array_equal(cost, self._given):
            self._set_cost(cost)
        unit = self._cost_unit
        if self.has_whole:
            options["mip_abs_gap"] = gap / unit
            options.setdefault("mip_rel_gap", self._options["mip_rel_gap"])
            first = None if start is None else (start - self._origin) / self._columns
            found = self._branch(deadline, first, options, _MOST_LEAKS)
        else:
            found = self._run(deadline, options)
        status, y, bound, prices, steps = found
        return Answer(
            status,
            None if y is None else self._origin + self._columns * y.clip(self._lower, self._upper),
            unit * bound + float(cost @ self._origin),
            None if prices is None else unit * prices / self._rows,
            steps,
        )

    def _set_cost(self, cost: Floats) -> None:
        scaled = np.where(self._moving, cost * self._columns, 0.0)
        self._cost_unit = cost_unit(scaled, _FINER_COSTS * self.has_whole) if self._scale else 1.0
        scaled /= self._cost_unit
        changed = np.flatnonzero(scaled != self._cost).astype(np.int32)
        if self._live is not None and len(changed):
            self._live.changeColsCost(len(changed), changed, scaled[changed])
        self._given, self._cost = cost.copy(), scaled

    def _scaled(self, matrix: Any, units: Floats) -> Any:
        scaled = matrix.astype(float)
        scaled.data *= self._columns[scaled.indices] / np.repeat(units, np.diff(scaled.indptr))
        return scaled

    @property
    def _highs(self) -> Any:
        if self._live is None:
            import highspy

            highs, matrix = highspy.Highs(), self._matrix
            for name, value in (self._options | {"large_matrix_value": math.inf}).items():
                highs.setOptionValue(name, value)
            kinds = np.zeros(len(self._cost), np.int32)
            kinds[self._whole] = 1
            sizes = len(self._cost), matrix.shape[0], matrix.nnz
            sides = self._lower, self._upper, self._row_lower, self._row_upper
            rows = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
            form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
            loaded = highs.passModel(*sizes, *form, self._cost, *sides, *rows, kinds)
            if loaded == highspy.HighsStatus.kError:
                raise ValueError("the linear constraints hold numbers too far apart in size")
            for row in self._filled:
                self._fill(highs, row)
            self._live = highs
        return self._live

    def _branch(
        self, deadline: float, start: Floats | None, options: dict[str, Any], depth: int
    ) -> Answer:
        """Solve with whole variables, and return a point at which they are exactly so.

        HiGHS takes 10⁻⁷ for 0, which beside a coefficient of 10¹² lets much through. If rounding
        breaks a row or costs more than the gap, the variable at fault is branched on here.
        """
        if start is not None and not self._excess(start).any():
            self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        found = self._run(deadline, options, whole=True)
        if found.x is None:
            return found
        rounded = found.x.copy()
        rounded[self._whole] = np.rint(rounded[self._whole]) + 0.0
        best = found._replace(x=None if self._excess(rounded).any() else rounded)
        if (self._lower < self._upper)[self._real].any() and found.status != Status.STOPPED:
            values = rounded[self._whole]
            held = self._within(self._whole, values, values, self._run, deadline, {}, False)
            if held.status == Status.CONVERGED:
                best = found._replace(x=held.x, prices=held.prices)
        slips = np.abs(found.x - rounded)
        allowed = max(options["mip_abs_gap"], options["mip_rel_gap"] * abs(self._cost @ found.x))
        allowed += _ROW_TOLERANCE * (1 + np.abs(self._cost) @ (slips > 0))
        if best.x is not None and self._cost @ (best.x - found.x) <= allowed:
            return best
        if found.status != Status.CONVERGED or not (depth and slips.any()):
            failed = found.status == Status.CONVERGED
            return best._replace(status=Status.QP_FAILED) if failed else best
        column = (slips * (abs(self._matrix).sum(axis=0) + np.abs(self._cost))).argmax()[None]
        value, low, high = rounded[column], self._lower[column], self._upper[column]
        parts = [
            self._within(column, first, last, self._branch, deadline, None, options, depth - 1)
            for first, last in ((value, value), (low, value - 1), (value + 1, high))
            if first <= last
        ]
        best = min(parts, key=lambda part: math.inf if part.x is None else self._cost @ part.x)
        unfinished = [p.status for p in parts if p.status not in _SETTLED]
        status = unfinished[0] if unfinished else best.status
        return best._replace(status=status, bound=max(found.bound, min(p.bound for p in parts)))

    def _within(self, columns: Any, lower: Floats, upper: Floats, solve: Any, *rest: Any) -> Answer:
        """Call ``solve`` with other bounds on some columns."""
        columns = columns.astype(np.int32)
        before = self._lower[columns], self._upper[columns]
        try:
            self._bound(columns, lower, upper)
            return solve(*rest)
        finally:
            self._bound(columns, *before)

    def _bound(self, columns: NDArray[np.int32], lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        if self._live is not None:
            self._live.changeColsBounds(len(columns), columns, lower, upper)

    def _excess(self, y: Floats) -> NDArray[np.bool_]:
        """Mark the rows and then the bounds that a point breaks."""
        values = np.concatenate([self._matrix @ y, y])
        lower = np.concatenate([self._row_lower, self._lower]) - _ROW_TOLERANCE
        upper = np.concatenate([self._row_upper, self._upper]) + _ROW_TOLERANCE
        return ~((values >= lower) & (values <= upper))

    def _run(self, deadline: float, options: dict[str, Any], whole: bool = False) -> Answer:
        found = self._attempt(deadline, options, whole)
        if found.status != Status.QP_FAILED:
            return found
        # Presolve cannot tell infeasible from unbounded, and an old basis may be nearly singular.
        self.restart()
        again = self._attempt(deadline, options | {"presolve": "off", "solver": "simplex"}, whole)
        if whole and self._highs.getModelStatus().name == "kUnboundedOrInfeasible":
            return Answer(Status.UNBOUNDED)  # as its relaxation is
        return again

    def _attempt(self, deadline: float, options: dict[str, Any], whole: bool) -> Answer:
        highs, seconds = self._highs, deadline - time.time()
        if seconds <= 0:
            return Answer(Status.STOPPED)
        if seconds < math.inf:  # the simplex method's clock runs on from solve to solve
            options = options | {"time_limit": seconds + (0 if whole else highs.getRunTime())}
        if self.has_whole and not whole:
            options = options | {"solve_relaxation": True}
        before = {name: highs.getOptionValue(name)[1] for name in options}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        self._live = None  # one that is left behind is replaced at the next solve
        if not run_until(highs, deadline):
            return Answer(Status.STOPPED)
        self._live = highs
        status, info = _STATUSES.get(highs.getModelStatus().name, Status.QP_FAILED), highs.getInfo()
        steps = max(info.mip_node_count if whole else info.simplex_iteration_count, 0)
        found = Answer(status, None, math.inf if status == Status.INFEASIBLE else -math.inf)
        if whole and status in (Status.CONVERGED, Status.STOPPED, Status.MAX_ITER):
            x = (
                np.array(highs.getSolution().col_value)
                if info.primal_solution_status == 2
                else None
            )
            found = Answer(status, x, info.mip_dual_bound)
        elif status == Status.CONVERGED:
            solution = highs.getSolution()
            x, prices = _array(solution.col_value), _array(solution.row_dual)
            found = Answer(status, x, info.objective_function_value, prices)
        for name, value in before.items():
            highs.setOptionValue(name, value)
        return found._replace(steps=steps)


def _array(numbers: list[float]) -> Floats:
    return np.fromiter(numbers, float, len(numbers))
