"""Uniform points in a set with linear constraints.

Projecting points of the box would pile them on the faces, so each start is instead the end of
its own hit-and-run walk from the analytic centre. With a slack s for each row the set is
{z = (x, s): Mz = 0, low ≤ z ≤ high}. As in the simplex method, a basis splits z: a step moves
one nonbasic variable and the basic ones follow. The basis takes the variables with most room,
so that steps run along thin sets rather than across them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ..base.highs.session import HighsSession
from ..base.records import Floats, Region
from ..qp.region_units import in_units, region_units
from .walk import walk

# Steps for each dimension. On a simplex, each visit to a variable halves its memory of the centre.
_SWEEPS = 48
# The preparation is dense in the k rows. Past these sizes of M, points of the box are projected.
_MAX_ENTRIES = 20_000_000
_MAX_FLOPS = 2_000_000_000
_NEWTON_STEPS = 60
_TO_BOUNDARY = 0.9  # the share of the way to the nearest limit that a Newton step may go
_CENTRED = 0.05  # the squared Newton decrement at which the centre is near enough
_FLAT = 1e-9  # room below this, relative to the point, is no room: the LP solver cannot see it
_NOISE = 1e-11  # relative size of a pivot or tableau entry that is only rounding
_FREE_ROOM = 1e3  # the room of a variable with no limit, relative to the largest other


class _Set(NamedTuple):
    matrix: Floats
    low: Floats
    high: Floats


class Polytope:
    """Turns points of the box into uniform points of the feasible set."""

    def __init__(
        self, region: Region, units: Floats | None, shape: _Set, seed: np.random.SeedSequence
    ) -> None:
        """``region`` and ``shape`` are for x / units."""
        self._units = 1.0 if units is None else units
        self._region = region._replace(rows=sparse.csr_array(region.rows))
        self._key = int(seed.generate_state(1, np.uint64)[0])
        self._shape, self._centre = _centre(shape)
        moves = _moves(self._shape, self._centre)
        self._moves = moves.indptr.astype(np.intp), moves.indices.astype(np.intp), moves.data
        width = region.upper - region.lower
        self._solid = np.isfinite(width).all() and moves.shape[0] == np.count_nonzero(width)
        self._shape = self._shape._replace(matrix=np.empty((0, 0)))  # workers do not need it

    def move_inside(self, points: Floats, first: int, cube: Floats | None) -> None:
        """Replace each infeasible row of ``points``, which are the starts from ``first`` on.

        Those that stay are uniform in the set already. Where none can stay, ``cube`` steers the
        walks' last sweep; elsewhere it would bias them, being known to map outside the set.
        """
        region = self._region
        points /= self._units
        values = (region.rows @ points.T).T
        inside = ((values >= region.row_lower) & (values <= region.row_upper)).all(axis=1)
        outside = np.flatnonzero(~inside | np.isnan(points[:, 0]))
        low, high = self._shape.low, self._shape.high
        cube = None if self._solid else cube
        walk(
            points, outside, first, self._key, self._centre, low, high, *self._moves, _SWEEPS, cube
        )
        np.clip(points, region.lower, region.upper, out=points)
        points *= self._units


def bounded_polytope(region: Region, seed: np.random.SeedSequence) -> Polytope | None:
    """Prepare walks in a nonempty region. Return ``None`` if it is unbounded or too large."""
    k, n = region.rows.shape
    if k * (n + k) > _MAX_ENTRIES or k * k * (n + k) > _MAX_FLOPS:
        return None
    if (units := region_units(region)) is not None:  # the LP solver's tolerances are absolute
        region = in_units(region, units)
    rows = region.rows if isinstance(region.rows, np.ndarray) else region.rows.toarray()
    norms = _row_norms(rows)
    shape = _Set(
        np.hstack([rows / norms[:, None], -np.eye(k)]),
        np.concatenate([region.lower, region.row_lower / norms]),
        np.concatenate([region.upper, region.row_upper / norms]),
    )
    boxed = np.isfinite(region.lower).all() and np.isfinite(region.upper).all()
    return Polytope(region, units, shape, seed) if boxed or _is_bounded(shape) else None


def _row_norms(matrix: Floats) -> Floats:
    norms = np.abs(matrix).max(axis=1, initial=0.0)
    return np.where(norms > 0, norms, 1.0)


def _is_bounded(shape: _Set) -> bool:
    """Whether the set holds no line and no ray."""
    up, down = np.isinf(shape.high), np.isinf(shape.low)
    free = shape.matrix[:, up & down]
    if free.size and np.linalg.matrix_rank(free) < free.shape[1]:
        return False
    lower, upper, level = 0.0 - down, 0.0 + up, np.zeros(len(shape.matrix))
    cone = HighsSession(Region(lower, upper, shape.matrix, level, level), scale=False)
    ray = cone.minimise(-lower - upper).x
    return ray is not None and bool(np.abs(ray).max() < 0.5)  # a ray would reach the unit cube


def _centre(shape: _Set) -> tuple[_Set, Floats]:
    """Return the set with every limit that is always tight made an equality, and its centre."""
    matrix, low, high = shape
    n = matrix.shape[1] - len(matrix)
    guess = np.zeros(len(low))
    for part in (slice(n), slice(n, None)):  # x, then the slacks near their values at that x
        guess[n:] = matrix[:, :n] @ guess[:n]
        width = high[part] - low[part]
        margin = np.where(np.isfinite(width), width / 2, 1 + np.abs(guess[part]))
        guess[part] = np.clip(guess[part], low[part] + margin, high[part] - margin)
    centre = _newton(shape, guess)
    if centre is not None:
        return shape, centre
    shape, inner = _relative_interior(shape)
    centre = _newton(shape, inner)
    return shape, inner if centre is None else centre


def _room(shape: _Set, z: Floats) -> Floats:
    """The semi-axes of the barrier's ellipsoid at z: about the distance to the nearer limit."""
    with np.errstate(divide="ignore"):
        room = 1 / np.hypot(1 / (z - shape.low), 1 / (shape.high - z))
    free = np.isinf(room)
    room[free] = _FREE_ROOM * (room[~free].max(initial=0.0) or 1.0)
    return room


def _newton(shape: _Set, z: Floats) -> Floats | None:
    """Minimise the log barrier from a z inside its limits. Return ``None`` if Mz = 0 is not met."""
    matrix, low, high = shape
    moving = low < high
    feasible = False
    for _ in range(_NEWTON_STEPS):
        room = _room(shape, z)
        if (room <= _FLAT * np.minimum(np.abs(z).max(), high - low))[moving].any():
            return None
        below, above = np.where(moving, z - low, np.inf), np.where(moving, high - z, np.inf)
        descent = room * (1 / below - 1 / above)
        scaled = matrix * room
        norms = _row_norms(scaled)
        miss = (matrix @ z + scaled @ descent) / norms
        step = descent - linalg.lstsq(scaled / norms[:, None], miss, cond=_NOISE)[0]
        if feasible and step @ step < _CENTRED:
            break
        move = room * step
        reach = max((-move / below).max(), (move / above).max())
        # Once feasible, damping by the nearest limit makes the barrier fall at every step.
        length = 1 / (1 + reach) if feasible else _TO_BOUNDARY / max(reach, _TO_BOUNDARY)
        feasible = feasible or length == 1
        z = z + length * move
    return z if feasible else None


def _relative_interior(shape: _Set) -> tuple[_Set, Floats]:
    """Maximise the distance t from all limits; while it is 0, fix those that hold it there."""
    matrix, low, high = shape.matrix, shape.low.copy(), shape.high.copy()
    k, size = matrix.shape
    identity = sparse.eye_array(size, format="csr")
    while True:
        lowers = np.flatnonzero(np.isfinite(low) & (low < high))
        uppers = np.flatnonzero(np.isfinite(high) & (low < high))
        margins = np.minimum(high - low, 1.0)[np.concatenate([lowers, uppers]), None]
        limits = sparse.vstack([-identity[lowers], identity[uppers]])
        rows: Any = [[sparse.csr_array(matrix), None], [limits, sparse.csr_array(margins)]]
        region = Region(
            np.append(low, -1.0),
            np.append(high, 1.0),
            sparse.csr_array(sparse.block_array(rows)),
            np.concatenate([np.zeros(k), np.full(len(margins), -np.inf)]),
            np.concatenate([np.zeros(k), -low[lowers], high[uppers]]),
        )
        answer = HighsSession(region, scale=False).minimise(np.append(np.zeros(size), -1.0))
        if answer.x is None or answer.prices is None:
            raise ValueError(
                "found no point inside the constraints to spread starts from; pass explicit starts"
            )
        z = np.clip(answer.x[:-1], low, high)
        if answer.x[-1] > _FLAT:
            return _Set(matrix, low, high), z
        prices = np.abs(answer.prices[k:])
        tight = np.concatenate([lowers, uppers])[prices >= _FLAT * prices.max()]
        low[tight] = high[tight] = z[tight]


def _moves(shape: _Set, centre: Floats) -> Any:
    """Return a sparse row for each nonbasic variable: the direction in which it moves z."""
    moving = np.flatnonzero(shape.low < shape.high)
    if not len(moving):
        return sparse.csr_array((0, len(centre)))
    room = _room(shape, centre)[moving]
    room = np.maximum(room, _FLAT * room.max())
    scaled = shape.matrix[:, moving] * room
    triangle, order = linalg.qr(scaled / _row_norms(scaled)[:, None], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _NOISE)
    tableau = np.empty((0, len(moving)))
    if rank:
        tableau = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    tableau[np.abs(tableau) < _NOISE] = 0.0
    follow = sparse.coo_array(tableau)
    own: NDArray[Any] = np.arange(len(moving) - rank)
    variables = order[np.concatenate([rank + own, follow.row])]
    values = np.concatenate([np.ones(len(own)), -follow.data]) * room[variables]
    return sparse.csr_array(
        (values, (np.concatenate([own, follow.col]), moving[variables])),
        shape=(len(own), len(centre)),
    )
