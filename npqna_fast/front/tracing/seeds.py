"""Where the search for a front begins."""

from __future__ import annotations

import numpy as np

from ...base.records import Floats
from ...model.region import inner_point
from ...qp.region_units import widths
from ...sampling.starts import Sampler
from ..points import Points, Scale, efficient, join
from ..spread import farthest
from .scalariser import AUGMENTATION, Scalariser

# The centre of a box this wide is in doubt as a start. Points at these shares of the way to it are
# tried in turn, while each lowers the largest objective by more than any power of x would.
_WIDE, _SHARES, _STEEP = 100.0, 0.1 ** np.arange(20), 1e10
# A start's distance from its only bound changes by this factor, up to so often. It falls while
# every function shrinks by the third figure, and grows if it barely shows in the violation.
_LEAP, _MOST_LEAPS, _SHRUNK = 1e3, 5, 100.0
# A smaller budget than this is not spent on that.
_SPARE_EVALUATIONS, _SPARE_SECONDS = 200, 1.0
# With no box, starts are scattered at distances between these multiples of the centre's size.
_NEAREST, _FARTHEST = 0.1, 10.0
# The share of starts that stay near the centre although there is a box, which may be vast.
_NEAR_SHARE = 8
# Seeds closer than this, in normalised objectives, are taken for the same local solution.
_SAME = 1e-3
# The weights that sample each edge of a convex surface, from one end to the other.
_EDGE_WEIGHTS = np.array([0.02, 0.12, 0.3, 0.5, 0.7, 0.88, 0.98])


def default_start(scalariser: Scalariser) -> Floats:
    """The origin, where the bounds leave room around it, and otherwise a point inside them."""
    if (suggested := scalariser.suggested_start) is not None:
        return suggested
    program = scalariser.program
    inside = (program.lower < 0) & (program.upper > 0)
    if np.count_nonzero(inside) == len(inside):
        return np.zeros(len(inside))
    start = np.where(inside, 0.0, inner_point(program.region))
    near = np.minimum(np.maximum(program.lower, 0), program.upper)
    if np.abs(start - near).max() <= _WIDE:
        one_sided = np.isinf(program.upper - program.lower) & (start != near)
        if np.count_nonzero(one_sided) and scalariser.may_hide_units and _can_spare(scalariser):
            return _at_true_distance(scalariser, start, np.where(one_sided, near, start))
        return start
    # A generous box may reach to where the objectives overflow, far beyond the front.
    size = np.inf
    for share in _SHARES:
        nearer = near + share * (start - near)
        found = np.abs(scalariser.values(nearer[None])).max()
        if size < np.inf and not found < size / _STEEP:
            break
        if found < np.inf:
            best, size = nearer, found
    return best if size < np.inf else start


def _can_spare(scalariser: Scalariser) -> bool:
    """Whether a few evaluations surely leave most of the budget."""
    budget = scalariser.budget
    seconds = np.inf if scalariser.calls_functions else _SPARE_SECONDS
    return budget.left >= _SPARE_EVALUATIONS and budget.seconds >= seconds


def _at_true_distance(scalariser: Scalariser, start: Floats, near: Floats) -> Floats:
    """Move a start that is 1 from its only bound, if that is far off or no distance at all."""
    program, entries = scalariser.program, scalariser.program.constraints.entries
    sources, limits = [entry.source for entry in entries], [entry.limit for entry in entries]

    def at(share: float) -> tuple[Floats, float]:
        """The sizes of the objectives and of the constraints' margins, and the violation."""
        rows = scalariser.rows_at(scalariser.project(near + share * (start - near)[None]))
        sizes = np.abs(np.append(rows[0, : program.m], rows[0, sources] - limits))
        return sizes, float(program.constraints.violations(rows).sum())

    (sizes, violation), share = at(1.0), 1.0
    for turn in range(_MOST_LEAPS):
        before, (sizes, left) = sizes, at(share / _LEAP)
        if (_SHRUNK * sizes < before).all():
            share /= _LEAP
        elif turn or not abs(left - violation) < violation / _SHRUNK:
            return near + share * (start - near) if turn else start
        else:
            break
    else:
        return start  # they all vanish on the bounds, and so say nothing of the units
    for share in _LEAP ** np.arange(1, _MOST_LEAPS):
        if at(share)[1] < violation / 2:
            return near + share * (start - near)
    return start


def scatter(scalariser: Scalariser, centre: Floats, count: int, seed: int) -> Floats:
    """Return random starts: through the feasible set if it is bounded, and around ``centre``."""
    program, rng = scalariser.program, np.random.default_rng([seed, 1])
    units = scalariser.units_at(centre)
    size = 1 + np.abs(centre) if units is None else units
    reach = np.geomspace(_NEAREST, _FARTHEST, count)[:, None] * size
    starts = centre + reach * rng.standard_normal((count, program.n))
    # Reflection keeps them off the faces of the box, where derivatives are often infinite.
    starts = np.where(starts < program.lower, 2 * program.lower - starts, starts)
    starts = np.where(starts > program.upper, 2 * program.upper - starts, starts)
    if (np.isinf(widths(program.region)) & np.isfinite(program.upper - program.lower)).any():
        return starts  # a vast box stands for none
    try:
        sampler = Sampler(program.region, count, seed)
    except ValueError:  # the set is unbounded
        return starts
    inside = ((starts >= program.lower) & (starts <= program.upper)).all(axis=1)
    near = inside & (np.arange(count) % _NEAR_SHARE == _NEAR_SHARE - 1)
    return np.where(near[:, None], starts, sampler.draw(0, count))


def convex_seeds(
    scalariser: Scalariser, ends: Points, scale: Scale, count: int, rng: np.random.Generator
) -> Points:
    """Weighted sums that reach the middle of a convex front and of each of its faces."""
    m = scalariser.program.m
    if m == 3:
        edge = np.column_stack([_EDGE_WEIGHTS, _EDGE_WEIGHTS[::-1], 0 * _EDGE_WEIGHTS])
        weights = np.vstack([edge, edge[:, [1, 2, 0]], edge[:, [2, 0, 1]], np.ones(m)])
    else:
        # Most of a front with many objectives lies near its faces, where few weights are large.
        shapes = np.geomspace(0.1, 2.0, count)[:, None]
        weights = np.vstack([np.ones(m), 1 - np.eye(m), rng.gamma(shapes, size=(count, m))])
    weights = weights / weights.sum(axis=1, keepdims=True) + AUGMENTATION
    starts = weights @ ends.x / weights.sum(axis=1, keepdims=True)
    return scalariser.sums(starts, weights / scale.span, warm=True).converged()


def local_seeds(
    scalariser: Scalariser, starts: Floats, rough: Points, scale: Scale, rng: np.random.Generator
) -> Points:
    """Local solutions of a nonconvex problem, from the starts and from single objectives' minima.

    Each start is used twice: for a random reference point, and left to go downhill.
    """
    # The ends may agree in an objective that varies elsewhere, so none is taken for constant.
    scale = scale._replace(live=np.ones_like(scale.live))
    starts = scalariser.project(starts)
    values = scale.normalise(scalariser.rows_at(starts)[:, : len(scale.span)])
    finite = np.isfinite(values).all(axis=1)
    minima = scale.normalise(rough.fun)
    kept = np.flatnonzero(efficient(minima))
    kept = kept[farthest(minima[kept], minima[:0], len(starts), _SAME)[0]]
    found = [
        scalariser.pascoletti_serafini(x, references, scale, warm=False)
        for x, references in (
            (starts, rng.dirichlet(np.ones(len(scale.span)), len(starts))),
            (starts[finite], values[finite]),
            (rough.x[kept], minima[kept]),
        )
    ]
    return join(*found).converged()
