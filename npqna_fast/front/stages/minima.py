"""The first stage of local solves: each objective is minimised alone, from one start or many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...qp.region_units import widths
from .. import scalarise
from ..context import Context
from ..geometry.points import Points, join
from . import failure
from .starts import Begun, Starts, scatter

# Minima that differ by this share of a range lie in different basins.
OTHER_BASIN = 1e-7
# An objective has a limit if, on a run to infinity, it falls by only the second share of the whole
# after the first share of the way.
_PART_WAY, _LEVEL = 1e-5, 1e-2
# A value whose gradient's square is about to overflow.
_VAST = 1e140


@dataclass(frozen=True)
class Minima:
    """It uses more and more of the starts until they agree, or the next would cost too much.

    Its points are the feasible ones at which the solves ended.
    """

    starts: Starts

    name: ClassVar[str] = "minima"
    # With finite differences or many variables, so many starts are enough if they agree.
    few: int = 8
    many_variables: int = 256
    # With constraints, one start in 12 and then in 3 is tried. Those are also enough if a solve's
    # evaluations times the number of variables exceed the second figure, and this share converge.
    constrained_strides: tuple[tuple[int, float], ...] = (12, 20_000.0), (3, 500.0)
    enough_successes: float = 0.25
    # Against a deadline the starts are doubled until this share of the time has gone. Only solves
    # show what their QPs cost, and the seeds will cost as much again.
    time_share: float = 0.1
    # A budget must allow this many solves for each start and objective.
    solves_per_start: int = 12
    # The shares of the way along the box's diagonal at which there may be starts.
    levels: tuple[float, ...] = 0.1, 0.9
    # With so many nonlinear equalities, most of a solve from afar goes into meeting them. A
    # start has got there if this share of its violation is left.
    many_equalities: int = 8
    restored: float = 0.5

    def run(self, context: Context, count: int) -> Begun:
        program, budget, (starts, random, *_) = context.program, context.budget, self.starts
        if not budget.spent and budget.deadline < np.inf:
            context.values(starts[:1])  # it shows the cost, and is better than nothing
        if program.convex:
            rough = minimise_each(context, starts[:1])
            if len(_usable(context, rough)) == len(rough) and not rough.status.all():
                return Begun(rough, starts=starts)
        random *= not context.traits.noisy  # such a solver ignores starts
        room = context.affordable / (self.solves_per_start * program.m)
        if random := int(min(random, room if budget.given else random)):
            starts = np.concatenate([starts, scatter(context, starts[0], random, context.seed)])
        level = self._level_starts(context, starts[0]) if random >= self.few else starts[:0]
        starts, found = self._in_turn(context, starts, level)
        if not len(rough := _usable(context, found)):
            raise failure.of_solves(context, found)
        return Begun(rough, starts=starts)

    def _level_starts(self, context: Context, start: Floats) -> Floats:
        """Points on the box's diagonal, under nonlinear equalities.

        Those of a network or a mesh tie like variables together. A random start breaks every tie,
        and seldom leads to the solution in which they are nearly equal.
        """
        program = context.program
        boxed = np.isfinite(sides := widths(program.region))
        if not (boxed.any() and any(entry.equality for entry in program.constraints.linearised)):
            return np.empty((0, program.n))
        starts = np.tile(start, (len(self.levels), 1))
        starts[:, boxed] = program.lower[boxed] + np.outer(self.levels, sides[boxed])
        return starts

    def _on_equalities(self, context: Context, starts: Floats) -> tuple[Floats, float]:
        """Meet many nonlinear equalities once, and not again for each objective and each seed.

        Returns the new starts, and the evaluations that one of them took. If enough have got there,
        those that are still far off are left out.
        """
        program = context.program
        count = sum(entry.equality for entry in program.constraints.linearised)
        if count < self.many_equalities or context.traits.predicts or context.budget.given:
            return starts, 0.0
        before = context.violation(context.solver.project(starts))
        weights = np.ones((len(starts), program.m))
        moved = scalarise.sums(context, starts, weights, warm=False, variant="start").x
        moved = np.where(np.isfinite(moved), moved, starts)
        near = context.violation(moved) <= self.restored * before
        if near.mean() > self.enough_successes and not self.starts.all:
            moved = moved[near | (starts[:, None] == self.starts.given).all(axis=2).any(axis=1)]
        return moved, context.chains.evaluations

    def _in_turn(self, context: Context, starts: Floats, level: Floats) -> tuple[Floats, Points]:
        traits, n, strides = context.program.traits, context.program.n, [(1, np.inf)]
        if not self.starts.all and len(starts) > 2 * self.few:
            if traits.constrained and not traits.differenced:
                strides[:0] = self.constrained_strides
            elif traits.differenced or n > self.many_variables:
                strides.insert(0, (len(starts) // self.few, np.inf))
        late = (1 - self.time_share) * context.budget.seconds  # infinite without a deadline
        places = np.append(np.arange(len(starts)), np.zeros(len(level), int))
        starts, used, parts = np.concatenate([starts, level]), np.zeros(len(places), bool), []
        kept = used.copy()
        for stride, costly in strides:
            waiting = np.flatnonzero((places % stride == 0) & ~used)
            while len(waiting):
                size = len(waiting) if late == np.inf else max(np.count_nonzero(used), 1)
                rows, waiting = waiting[:size], waiting[size:]
                moved, spared = self._on_equalities(context, starts[rows])
                parts.append(minimise_each(context, moved))
                used[rows], rows = True, rows[: len(moved)]
                kept[rows], starts[rows] = True, moved
                ended = (parts[-1].status == 0).reshape(-1, len(rows)).any(axis=0)
                if spared and ended.any():  # the seeds would fail from the other starts too
                    kept[rows] = ended
                found = _by_objective(parts)
                if context.budget.seconds < late and len(_usable(context, found)):
                    return starts[kept], found
            if np.count_nonzero(used) >= self.few and agree(found):
                break
            dear = (context.chains.evaluations + spared) * n > costly
            if dear and np.mean(found.status == 0) > self.enough_successes:
                break
        return starts[kept], found


def minimise_each(context: Context, starts: Floats) -> Points:
    """Minimise each objective alone from each start. Rows are grouped by objective."""
    m = context.program.m
    found = scalarise.each_alone(context, starts)
    if not np.count_nonzero(found.status):
        return found
    # Before the solver can tell, another objective may overflow on the way down.
    overflowed = (found.status == Status.NOT_FINITE.value) & np.isfinite(found.fun).all(axis=1)
    if overflowed.any():
        before = np.tile(context.values(starts), (m, 1))
        overflowed &= ((found.fun > _VAST) & (before < np.sqrt(_VAST))).any(axis=1)
    for row in np.flatnonzero(overflowed | (found.status == Status.UNBOUNDED.value)).tolist():
        j, start = row // len(starts), starts[row % len(starts)]
        if not _levels_off(context, j, start, found.x[row]):
            name = context.program.names[j]
            side = "above" if name in context.program.naming.maximize else "below"
            raise ValueError(
                f"objective {name!r} is unbounded {side}, so the front has no end: give the "
                "problem bounds or constraints"
            )
        found.x[row], found.fun[row] = start, context.values(start[None])[0]
    return found


def agree(found: Points) -> bool:
    """Whether all the solves of ``minimise_each`` converged, to one value for each objective."""
    m = found.fun.shape[1]
    own = found.fun.reshape(m, -1, m).diagonal(axis1=0, axis2=2)
    return not found.status.any() and bool(
        (np.ptp(own, axis=0) <= OTHER_BASIN * np.ptp(found.fun, axis=0)).all()
    )


def _by_objective(parts: list[Points]) -> Points:
    """Join several results of ``minimise_each``, and keep the rows grouped."""
    if len(parts) == 1:
        return parts[0]
    m = parts[0].fun.shape[1]
    owners = np.concatenate([np.arange(m).repeat(len(part) // m) for part in parts])
    return join(*parts)[owners.argsort(kind="stable")]


def _levels_off(context: Context, j: int, start: Floats, end: Floats) -> bool:
    """Whether an objective nears a limit on a run to infinity, as 1/x does and −log(x) does not."""
    start = context.solver.project(start[None])[0]
    values = context.values(start + np.array([[0], [_PART_WAY], [1]]) * (end - start))[:, j]
    return bool(abs(values[1] - values[2]) < _LEVEL * (values[0] - values[2]))


def _usable(context: Context, found: Points) -> Points:
    """The rows that are fit to start from: converged or not, but feasible."""
    finite = np.asarray(np.isfinite(found.fun).all(axis=1))
    if context.program.constraints.entries and len(rows := np.flatnonzero(found.status)):
        finite[rows] &= context.violation(found.x[rows]) == 0
    return found if finite.all() else found[finite]
