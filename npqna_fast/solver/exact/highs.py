"""Linear and piecewise linear programs by HiGHS, with or without discrete variables."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from ...base.highs.session import Answer, HighsSession
from ...base.options import Options
from ...base.records import Floats
from ...base.status import Status
from ...model.linear.form import linear_form, with_columns, with_rows
from ...model.program import Program
from ..contract import Batch, Limits, Solved, Traits
from .rows import ExactSolver

# Devex pricing costs less than steepest edges, whose weights each new basis would need afresh.
_SIMPLEX: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
_PRIMAL: dict[str, Any] = {"simplex_strategy": 4}
# Under caps the primal method gets so many pivots. After that, presolve does better from scratch.
_FEW_PIVOTS: dict[str, Any] = {"simplex_iteration_limit": 100}
# A first search of so many nodes does without the heuristics that solve other integer programs.
# Where it is enough they would take most of the time.
_LIGHT: dict[str, Any] = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    **dict.fromkeys(("mip_heuristic_run_rins", "mip_heuristic_run_rens"), False),
    "mip_heuristic_run_root_reduced_cost": False,
}
# The gap at which a search ends if none is asked for, as a share of the cost.
_RELATIVE_GAP = 1e-7
# Bases are remembered until they take this many bytes.
_BASES_BYTES = 1 << 26
# A cap is eased by this share, as HiGHS may add up the same point in another order.
_ROUNDING = 1e-13


class HighsSolver(ExactSolver):
    """A row that starts at one of its earlier solutions begins from that solution's basis.

    To the linear form it adds a row F_j − y_j for each objective, and one for t ≥ each mix of the
    y. For a weighted sum y and t are 0, and the caps are the limits of the first rows.
    """

    def __init__(self, program: Program, options: Options) -> None:
        super().__init__(program, options)
        self._form = linear_form(program)
        self._bases: dict[int, tuple[Any, Floats | None]] = {}
        # The key and the cost of the basis that HiGHS holds.
        self._latest = 0
        self._cost: Floats | None = None
        m, (k, n) = program.m, self._form.region.rows.shape
        self._posed, self._added = k + np.arange(2 * m), n + np.arange(m + 1)
        self._values = self._posed[:m]
        self._mix: Floats | None = None  # that of the last minimax
        self._unit = 1.0

    @property
    def traits(self) -> Traits:
        whole = self.program.traits.combinatorial
        return Traits("HiGHS", costly=True, caps=True, remembers=not whole)

    def default_start(self) -> Floats:
        """It needs none, so none is worth a search."""
        return np.zeros(self.program.n).clip(self.program.lower, self.program.upper)

    @cached_property
    def _session(self) -> HighsSession:
        from scipy import sparse

        form, m = self._form, self.program.m
        rows: Any = sparse.csr_array(np.hstack([form.costs, -np.eye(m, m + 1)]))
        rows.resize((2 * m, rows.shape[1]))
        region = with_columns(form.region, np.full(m + 1, -np.inf), np.full(m + 1, np.inf))
        region = with_rows(region, rows, np.full(2 * m, -np.inf), np.full(2 * m, np.inf))
        whole = np.append(form.whole, np.zeros(m + 1, bool))
        options = {} if whole.any() else _SIMPLEX
        return HighsSession(region, whole, fine=self._values[form.is_discrete], **options)

    def _solve_row(
        self, batch: Batch, row: int, start: Floats, deadline: float, limits: Limits, out: Solved
    ) -> None:
        form, session, mix = self._form, self._session, batch.mix[row]
        caps = np.full(len(form.costs), np.inf) if batch.caps is None else batch.caps[row]
        caps = caps - form.constants + _ROUNDING * (np.abs(caps) + np.abs(form.constants))
        references = batch.references[row] - mix @ form.constants
        if session.has_whole:
            cost, offset = self._pose(mix, references, caps, start)
            first = np.append(form.point(start), np.zeros(len(self._added)))
            gap = math.nan if batch.gaps is None else float(batch.gaps[row])
            found = self._search(cost, deadline, first, gap)
        else:
            before = self._recall(_key(start), row > 0 and batch.warm)
            if len(mix) > 1 and before is not None and not before[-1]:
                # A minimax through the start is a few pivots away, and leaves the rest to the dual.
                before = self._pose(mix, None, caps, start)[0]
                session.minimise(before, deadline, **_PRIMAL, **_FEW_PIVOTS)
            cost, offset = self._pose(mix, references, caps, start)
            found = self._pivot(cost, before, deadline, bool(np.isfinite(caps).any()))
        if found.x is None:
            self._write(out, row, found.status, start)
            return
        x, weights, multipliers = form.variables(found.x), mix.mean(axis=0), None
        if found.prices is not None:
            weights, multipliers = self._prices(found.prices, mix)
        if not session.has_whole:
            self._remember(_key(x), cost)
        bound = found.bound + offset if session.has_whole else None
        self._write(out, row, found.status, x, (batch, weights, multipliers, bound), found.steps)

    def _pose(
        self, mix: Floats, references: Floats | None, caps: Floats, start: Floats
    ) -> tuple[Floats, float]:
        """Set the limits of a row. Return its cost, and what that lacks of the scalarised value.

        Without references, the ray of a minimax passes through the start.
        """
        form, session, added, m = self._form, self._session, self._added, len(caps)
        cost, limits = np.zeros(added[-1] + 1), np.full(2 * m, np.inf)
        if len(mix) == 1 and references is not None:
            limits[:m], cost[: added[0]] = caps, mix[0] @ form.costs
            session.limit_columns(added, 0.0, 0.0)
            session.limit_rows(self._posed, -np.inf, limits)
            return cost, -float(references[0])
        if self._mix is None or not np.array_equal(mix, self._mix):
            # In this unit t is of the size of the y, and so suits the tolerances as they do.
            self._mix, self._unit = mix.copy(), (mix * session.units(added[:-1])).max()
            for row, weights in zip(self._posed[m:], mix, strict=False):
                session.set_entries(row, added, np.append(weights / self._unit, -1.0))
        # HiGHS puts a free variable that is not in the basis at 0, which is then the start.
        limits[:m] = origin = form.costs @ form.point(start)
        levels = 0 if references is None else (references - mix @ origin) / self._unit
        limits[m : m + len(mix)], cost[-1] = levels, self._unit
        session.limit_columns(added, -np.inf, np.append(caps - origin, np.inf))
        session.limit_rows(self._posed, -np.inf, limits)
        return cost, 0.0

    def _recall(self, key: int, kept: bool) -> Floats | None:
        """Give HiGHS a start's basis, and return the cost that it was optimal for, if any."""
        cost = self._cost
        if key in self._bases and key != self._latest:
            basis, cost = self._bases[key]
            self._session.restart(basis)
        elif key != self._latest and not kept:
            self._session.restart()
            cost = None
        self._latest, self._cost = 0, None
        return cost

    def _pivot(self, cost: Floats, before: Floats | None, deadline: float, capped: bool) -> Answer:
        """The dual method suits a basis whose limits have changed, and the primal its cost."""
        session = self._session
        if before is None or (cost[-1] and before[-1]) or np.array_equal(before, cost):
            return session.minimise(cost, deadline)
        found = session.minimise(cost, deadline, **_PRIMAL, **_FEW_PIVOTS if capped else {})
        if found.status in (Status.CONVERGED, Status.STOPPED):
            return found
        session.restart()
        return session.minimise(cost, deadline)

    def _remember(self, key: int, cost: Floats) -> None:
        self._latest, self._cost = key, cost
        self._bases.pop(key, None)
        self._bases[key] = self._session.basis(), cost
        if len(self._bases) * (cost.nbytes + len(cost) + self._posed[-1]) > _BASES_BYTES:
            del self._bases[next(iter(self._bases))]

    def _search(self, cost: Floats, deadline: float, first: Floats, gap: float) -> Answer:
        session = self._session
        options: dict[str, Any] = {"gap": gap} if gap == gap else {"mip_rel_gap": _RELATIVE_GAP}
        most = {} if self._options.max_iter is None else {"mip_max_nodes": self._options.max_iter}
        session.restart()
        # Against the clock, a first point is worth a quick heuristic, and the others need time too.
        halfway, hurried = (time.time() + deadline) / 2, deadline < math.inf
        options["mip_heuristic_run_feasibility_jump"] = hurried
        light = session.minimise(cost, halfway, start=first, **options | _LIGHT | most)
        if light.status not in (Status.MAX_ITER, Status.STOPPED):
            return light
        first = first if light.x is None else light.x
        found = session.minimise(cost, deadline, start=first, **options, **most)
        found = found._replace(bound=max(found.bound, light.bound), steps=found.steps + light.steps)
        return found._replace(x=light.x) if found.x is None else found

    def _prices(self, prices: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Return the objectives' weights and the constraints' multipliers."""
        constraints, count = self.program.constraints, len(self.program.region.row_lower)
        weights = mix[0] * (len(mix) == 1) + np.maximum(-prices[self._values], 0)
        places, senses = constraints.linear or (np.arange(count), np.ones(count))
        multipliers = np.zeros(constraints.reported)
        np.add.at(multipliers, places.astype(np.intp), -senses * prices[:count])
        for entry, price in zip(constraints.entries, prices[self._form.entry_rows], strict=True):
            if entry.place >= 0:
                multipliers[entry.place] -= entry.sense * price
            else:
                weights[entry.source] += max(-price, 0)
        return weights, multipliers


def _key(x: Floats) -> int:
    return hash(x.tobytes())
