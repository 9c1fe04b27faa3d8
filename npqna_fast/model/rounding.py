"""Moves points to allowed values of the discrete variables that meet the linear constraints."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.balancing import without_fixed
from ..base.highs.session import HighsSession
from ..base.records import Floats, Region
from ..base.status import Status
from ..qp.projection import Projector
from .discrete import Discrete
from .linear.choices import whole_form

# The integer program stops after so many nodes. A limit on time would not be reproducible.
MOST_NODES = 10_000
# It also stops this near to the nearest values.
_GAP = 0.05
# Repairs that are remembered.
MOST_KEPT = 100_000
# A constraint that is off by this share of its terms is beyond any projection's tolerance.
_CLEARLY = 1e-6


class Rounding:
    """The result for a point depends on that point alone."""

    def __init__(self, discrete: Discrete, region: Region) -> None:
        self._discrete, self._region = discrete, region
        self._repairs: dict[bytes, Floats] = {}

    def __reduce__(self) -> tuple[type, tuple[Discrete, Region]]:
        return Rounding, (self._discrete, self._region)

    def __call__(self, points: Floats) -> Floats:
        """Return a feasible point near each row. It keeps the rounded values if they leave one."""
        discrete, region = self._discrete, self._region
        rounded = discrete.rounded(points).clip(region.lower, region.upper)
        if len(region.row_lower):
            for row in np.flatnonzero(row_violations(region, rounded).any(axis=1)):
                rounded[row] = self._feasible(rounded[row : row + 1])
        return rounded

    def _feasible(self, point: Floats) -> Floats:
        discrete = self._discrete
        (ranks,) = discrete.ranks(point)
        key = ranks.tobytes()
        if key not in self._repairs:
            if (found := self._projected(point, ranks)) is not None:
                return found
            if len(self._repairs) == MOST_KEPT:
                self._repairs.clear()
            if (nearest := self._nearest_ranks(ranks)) is None:
                return point
            self._repairs[key] = nearest
        found = self._projected(point, self._repairs[key])
        # The integer program has the looser tolerance. A solve from here reports the violation.
        return discrete.moved(point, self._repairs[key][None]) if found is None else found

    def _projected(self, point: Floats, ranks: Floats) -> Floats | None:
        values = self._discrete.values(ranks[None])
        if out_of_reach(self._discrete, self._region, values)[0]:
            return None
        held = self._discrete.held(self._region, values[0])
        try:
            return Projector(without_fixed(held)).project_all(point)
        except ValueError:
            return None

    def _nearest_ranks(self, ranks: Floats) -> Floats | None:
        """Minimise a weighted 1-norm of the change in the ranks, or return None if time is up.

        The columns are the whole form's, each rank's rise and each rank's fall.
        """
        from scipy import sparse

        form, d = whole_form(self._region, self._discrete), len(ranks)
        lower, upper, rows, row_lower, row_upper = form.region
        changes = sparse.hstack([-sparse.eye_array(d), sparse.eye_array(d)])
        blocks: Any = [[rows, None], [form.ranks, changes]]
        region = Region(
            np.append(lower, np.zeros(2 * d)),
            np.append(upper, np.full(2 * d, np.inf)),
            sparse.csr_array(sparse.block_array(blocks)),
            np.append(row_lower, ranks),
            np.append(row_upper, ranks),
        )
        # Uneven weights keep ties from always going to the first variable.
        weights = np.random.default_rng(zlib.crc32(ranks.tobytes())).uniform(1, 1.5, d)
        whole = np.append(form.whole, np.ones(2 * d, bool))
        session = HighsSession(region, whole, mip_max_nodes=MOST_NODES, mip_rel_gap=_GAP)
        found = session.minimise(np.concatenate([np.zeros(len(lower)), weights, weights]))
        if found.x is not None:
            return np.asarray(np.rint(form.ranks @ found.x[: len(lower)]) + 0.0)
        if found.status == Status.STOPPED:
            return None
        raise ValueError(
            "the constraints are infeasible, or too hard to meet: no allowed values of the "
            "discrete variables were found that meet the bounds and all linear constraints"
        )


def out_of_reach(discrete: Discrete, region: Region, values: Floats) -> NDArray[np.bool_]:
    """Mark the rows of values with which some one linear constraint clearly cannot hold."""
    if not len(region.row_lower):
        return np.zeros(len(values), bool)
    rows: Any = region.rows
    middle, half = np.zeros((2, len(region.lower)))
    boxed = np.isfinite(region.lower) & np.isfinite(region.upper)
    lower, upper = region.lower[boxed] / 2, region.upper[boxed] / 2
    middle[boxed], half[boxed] = upper + lower, upper - lower
    middle[discrete.columns], half[discrete.columns], boxed[discrete.columns] = 0, 0, True
    held, sizes = rows[:, discrete.columns], abs(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        centres = (held @ values.T).T + rows @ middle
        terms = (abs(held) @ np.abs(values.T)).T + sizes @ (half + np.abs(middle))
        reach = np.where(sizes @ (1.0 - boxed), np.inf, sizes @ half) + _CLEARLY * terms
        short = np.maximum(region.row_lower - centres, centres - region.row_upper) > reach
    return np.asarray(short.any(axis=1))


def row_violations(region: Region, points: Floats) -> Floats:
    """Return how far each point is from meeting each linear constraint, beyond rounding."""
    values = (region.rows @ points.T).T
    excess = np.maximum(region.row_lower - values, values - region.row_upper)
    rounding = 16 * np.finfo(float).eps * (abs(region.rows) @ np.abs(points.T)).T
    return np.where(excess > rounding, excess, 0.0)
