"""Where the search for a front begins."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from ...base.records import Floats, Region
from ...model.region import inner_point
from ...qp.region_units import widths
from ...sampling.starts import Sampler
from ..context import Context, Outcome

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
# With linear constraints on few variables, so many points of the box are drawn for each start.
_DRAWS, _FEW_VARIABLES = 8, 30
# Random starts for a problem that is not known to be convex, or whose first start failed.
DEFAULT_STARTS = 48


class Starts(NamedTuple):
    """The starts that are known, how many random ones may be added, and whether all must be."""

    given: Floats
    random: int
    all: bool

    def with_more(self, points: Floats) -> Starts:
        return self._replace(given=np.concatenate([self.given, points]))

    def projected(self, context: Context) -> Floats:
        """All of them, each moved to the nearest allowed point."""
        drawn = scatter(context, self.given[0], self.random, context.seed) if self.random else None
        return context.solver.project(self.given if drawn is None else self.with_more(drawn).given)


@dataclass(frozen=True)
class Begun(Outcome):
    starts: Floats = field(kw_only=True)


@dataclass(frozen=True)
class FirstStarts:
    """The best points of earlier runs, and the user's starts. Failing those, it finds one."""

    given: Floats | None

    name: ClassVar[str] = "starts"

    def run(self, context: Context, count: int) -> Begun:
        known, parts = context.known.points(), [] if self.given is None else [self.given]
        if self.given is not None and len(self.given) > 1 and context.budget.given:
            # There may be no room to solve from them all, and they may be good as they are.
            context.evaluate(
                context.solver.project(self.given)[: int(min(context.budget.left / 2, 2**62))]
            )
            known = context.known.points()
        if len(known):
            parts.insert(0, known.x[np.unique(known.fun.argmin(axis=0))])
        return Begun(known, starts=np.concatenate(parts or [default_start(context)[None]]))


def may_hide_units(context: Context) -> bool:
    """Whether kinks or constraints may set the size of the front, where no curvature does."""
    traits = context.program.traits
    return context.traits.costly or traits.constrained or not traits.smooth


def default_start(context: Context) -> Floats:
    """The origin, where the bounds leave room around it, and otherwise a point inside them."""
    program = context.program
    if program.start is not None:
        return program.start
    if (suggested := context.solver.default_start()) is not None:
        return suggested
    inside = (program.lower < 0) & (program.upper > 0)
    if np.count_nonzero(inside) == len(inside):
        return np.zeros(len(inside))
    start = np.where(inside, 0.0, inner_point(program.region))
    near = np.minimum(np.maximum(program.lower, 0), program.upper)
    if np.abs(start - near).max() <= _WIDE:
        one_sided = np.isinf(program.upper - program.lower) & (start != near)
        if np.count_nonzero(one_sided) and may_hide_units(context) and _can_spare(context):
            return _at_true_distance(context, start, np.where(one_sided, near, start))
        return start
    # A generous box may reach to where the objectives overflow, far beyond the front.
    size = np.inf
    for share in _SHARES:
        nearer = near + share * (start - near)
        found = np.abs(context.values(nearer[None])).max()
        if size < np.inf and not found < size / _STEEP:
            break
        if found < np.inf:
            best, size = nearer, found
    return best if size < np.inf else start


def _can_spare(context: Context) -> bool:
    """Whether a few evaluations surely leave most of the budget."""
    budget = context.budget
    seconds = np.inf if context.program.traits.calls_functions else _SPARE_SECONDS
    return budget.left >= _SPARE_EVALUATIONS and budget.seconds >= seconds


def _at_true_distance(context: Context, start: Floats, near: Floats) -> Floats:
    """Move a start that is 1 from its only bound, if that is far off or no distance at all."""
    program, entries = context.program, context.program.constraints.entries
    sources, limits = [entry.source for entry in entries], [entry.limit for entry in entries]

    def at(share: float) -> tuple[Floats, float]:
        """The sizes of the objectives and of the constraints' margins, and the violation."""
        rows = context.rows_at(context.solver.project(near + share * (start - near)[None]))
        sizes = np.abs(np.append(rows[0, : program.m], rows[0, sources] - limits))
        return sizes, float(program.violations(rows).sum())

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


@lru_cache(maxsize=8)
def _reaches(count: int) -> Floats:
    return np.geomspace(_NEAREST, _FARTHEST, count)


def scatter(context: Context, centre: Floats, count: int, seed: int) -> Floats:
    """Return random starts: through the feasible set if it is bounded, and around ``centre``."""
    program, rng = context.program, np.random.default_rng([seed, 1])
    units = context.units_at(centre)
    size = 1 + np.abs(centre) if units is None else units
    reach = _reaches(count)[:, None] * size
    starts = centre + reach * rng.standard_normal((count, program.n))
    # Reflection keeps them off the faces of the box, where derivatives are often infinite.
    starts = np.where(starts < program.lower, 2 * program.lower - starts, starts)
    starts = np.where(starts > program.upper, 2 * program.upper - starts, starts)
    if (np.isinf(widths(program.region)) & np.isfinite(program.upper - program.lower)).any():
        return starts  # a vast box stands for none
    if (drawn := _by_rejection(program.region, count, rng)) is None:
        try:
            drawn = Sampler(program.region, count, seed).draw(0, count)
        except ValueError:  # the set is unbounded
            return starts
    inside = ((starts >= program.lower) & (starts <= program.upper)).all(axis=1)
    near = inside & (np.arange(count) % _NEAR_SHARE == _NEAR_SHARE - 1)
    return np.where(near[:, None], starts, drawn)


def _by_rejection(region: Region, count: int, rng: np.random.Generator) -> Floats | None:
    """Return points of the box that meet the rows, unless too few do and it takes a walk."""
    sides = region.upper - region.lower
    if not (len(region.row_lower) and np.isfinite(sides).all()) or len(sides) > _FEW_VARIABLES:
        return None
    points = region.lower + sides * rng.random((_DRAWS * count, len(sides)))
    levels = (region.rows @ points.T).T
    points = points[((region.row_lower <= levels) & (levels <= region.row_upper)).all(axis=1)]
    return points[:count] if len(points) >= count else None
