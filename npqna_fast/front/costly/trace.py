"""The stage that finds a simulation's ends, and then each point from the one before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from ...base.status import Status
from ...solver.frugal import Aim, FrugalSQP, Site
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.points import Points, Scale, join
from ..geometry.spacing import tour
from ..geometry.spread import farthest
from ..work.known import Found
from .lab import Lab
from .ledger import Margins
from .surrogate import evaluate_all

# An end is found to the first share of its objective, and other points to the second of the ranges.
_END_TOLERANCE, _TOLERANCE = 1e-8, 1e-4
# Points that differ by less than this share of the ranges are as good as each other.
_HAIR = 2e-3
# An end is solved for again if its objective has shrunk by a factor between these.
_SHRUNK, _VANISHED = 1e-2, 1e-7
# An objective ignores a variable if the whole box would change it by only this share.
_IGNORED = 1e-12
# The gradients that an end and another point are expected to take.
_END_STEPS, _STEPS = 20, 3
# A solve has got nowhere if it has moved by only this share of the ranges.
_STUCK = 1e-4
# The least weight of an objective among three or more.
_LEAST_WEIGHT = 1e-3


def expected_runs(lab: Lab, count: int) -> int:
    """About how many runs a front of ``count`` points takes."""
    return (_END_STEPS * lab.program.m + _STEPS * count) * _runs_of_step(lab)


def _runs_of_step(lab: Lab) -> int:
    return 1 if lab.simulation.jac else lab.program.n + 1


def _precision(y: Floats) -> float:
    """The relative precision of outputs that seem to have passed through text or float32."""
    precision = 0.0
    for column in y[np.isfinite(y).all(axis=1)].T:
        if len({*column}) > 1:
            digits = max(len(f"{v:.15e}".partition("e")[0].strip("-0")) - 1 for v in column)
            single = bool((column.astype(np.float32) == column).all()) and digits > 9
            precision = max(precision, 10.0 ** (1 - digits) * (digits < 12), 2.0**-23 * single)
    return precision


def _unbeaten(points: Points, pool: Points, scale: Scale) -> Points:
    """Let a run that beats a solve by a hair, as one of its differences may, take its place."""
    points, values = points[np.arange(len(points))], scale.normalise(pool.fun)
    for row, own in enumerate(scale.normalise(points.fun)):
        gains = own - values
        gains = gains.sum(axis=1) * ((gains >= 0) & (gains < _HAIR)).all(axis=1)
        if gains.max(initial=0) > 0:
            points.x[row], points.fun[row] = pool.x[gains.argmax()], pool.fun[gains.argmax()]
    return points


@dataclass(frozen=True)
class FrugalTrace:
    name: ClassVar[str] = "frugal trace"

    lab: Lab

    def run(self, context: Context, count: int) -> Outcome:
        tracer = _Tracer(context, self.lab)
        ends = tracer.ends()
        values = np.array([end.values[: context.program.m] for end in ends])
        scale = Scale.of(values, _TOLERANCE * tracer.units)
        solved = [tracer.keep(end) for end in ends]
        if np.count_nonzero(scale.live) > 1 and all(map(len, solved)):
            between = tracer.curve if len(ends) == 2 else tracer.surface
            solved += between(ends, scale, count - len(ends) if count > 1 else 1)
        pool, points = context.known.points(), join(*solved)
        if len(points) and np.count_nonzero(scale.live) > 1 and len(points) <= count:
            # Runs on the way to an end may beat it by a hair, and be far worse in the others.
            values = scale.normalise(pool.fun)
            pool = pool[(values.max(axis=1) <= 1 + _HAIR) | (values.min(axis=1) < -_HAIR)]
            points = selection.topped_up(_unbeaten(points, pool, scale), pool, scale, count)
        else:
            points = selection.best_of(pool, count if scale.live.any() else 1)
        if not (failed := tracer.failures):
            return Outcome(points)
        doubt = f"{failed} of {len(solved)} solves did not converge, so better points may exist"
        return Outcome(points, shortfalls=(f"{doubt}: the outputs may be noisy or have kinks",))


class _Tracer:
    def __init__(self, context: Context, lab: Lab) -> None:
        self._context, self._lab, self._m = context, lab, context.program.m
        self._margins = margins = Margins(context.program)
        self._starts = self._best_known()
        self._solver = FrugalSQP(
            self._values,
            (lambda x: margins.slopes(lab.slopes(x))) if lab.simulation.jac else None,
            margins.bands,
            context.program.region,
            self._starts[0][0],
        )
        self.failures, self.units = 0, np.ones(self._m)

    def _values(self, x: Floats) -> Floats:
        return np.hstack(self._margins(evaluate_all(self._context, x)))

    def _best_known(self) -> list[tuple[Floats, Floats]]:
        """For each objective, the best design among those nearest to feasible, with its values."""
        lab = self._lab
        x, rows = lab.x, lab.rows(lab.x, lab.y)
        violation = np.nan_to_num(self._context.program.violation(x, rows), nan=np.inf)
        violation[~lab.allowed(x) | ~np.isfinite(rows).all(axis=1)] = np.inf
        near, values = np.flatnonzero(violation == violation.min()), np.hstack(self._margins(rows))
        return [(x[i], values[i]) for i in near[values[near, : self._m].argmin(axis=0)]]

    def ends(self) -> list[Site]:
        solver, m = self._solver, self._m
        starts = {x.tobytes(): solver.site(x, values) for x, values in self._starts}
        starts = {key: solver.refreshed(site) for key, site in starts.items()}
        lab = self._lab
        if not lab.simulation.jac and solver.coarsen(_precision(lab.y[-lab.program.n - 1 :])):
            starts = {k: solver.refreshed(s._replace(fresh=False)) for k, s in starts.items()}
        ends = [self._end(starts[x.tobytes()], j) for j, (x, _) in enumerate(self._starts)]
        values = np.array([end.values[:m] for end in ends])
        spans = np.maximum(np.ptp(values, axis=0), _TOLERANCE * self.units)
        for j, end in enumerate(ends if m > 1 else ()):
            # Variables that this objective ignores may still be far from their best.
            ignored = abs(end.slopes[j]) <= _IGNORED * self.units[j]
            # A slope may also vanish because this is the minimum, though not at the start as well.
            always = ignored & (starts[self._starts[j][0].tobytes()].slopes[j] == 0)
            mix = (1 - np.eye(m)[[j]]) / spans
            for free in filter(np.any, [ignored, always][: 1 + (ignored != always).any()]):
                moved = solver.solve(end, Aim(mix, mix @ end.values[:m], _TOLERANCE, 1.0 * free))
                kept = moved.values[j] <= end.values[j] + _END_TOLERANCE * self.units[j]
                if kept and solver.is_feasible(moved.values):
                    ends[j] = moved._replace(multipliers=end.multipliers, converged=end.converged)
                    break
        return ends

    def _end(self, site: Site, j: int) -> Site:
        sizes = [size for size in (abs(site.values[j]), np.linalg.norm(site.slopes[j])) if size]
        unit, converged = float(min(sizes, default=1.0)), False
        while True:
            self.units[j] = unit
            aim = Aim(np.eye(self._m)[[j]] / unit, np.zeros(1), _END_TOLERANCE)
            site = self._solver.solve(site, aim)
            converged |= site.converged
            if not _VANISHED * unit < abs(site.values[j]) < _SHRUNK * unit:
                return site._replace(converged=converged)
            unit = abs(site.values[j])

    def curve(self, ends: list[Site], scale: Scale, count: int) -> list[Points]:
        """Walk from end to end in equal steps of the difference between the objectives."""
        budget, found, share = self._context.budget, list[Points](), 0.0
        site, began = ends[0], budget.spent
        first, last = (end.values[:2] / scale.span for end in ends)
        while (left := min(count - len(found), self._affordable(began, len(found)))) > 0:
            share += (1 - share) / (left + 1)
            aim = Aim(np.diag(1 / scale.span), first + share * (last - first), _TOLERANCE)
            site = self._next(site, aim, found, site.x + (ends[1].x - site.x) / (left + 1))
            count = len(found) if left == 1 else count
        return found

    def surface(self, ends: list[Site], scale: Scale, count: int) -> list[Points]:
        """Solve along rays from the ideal point, each time from the nearest point so far."""
        m, found, context = self._m, list[Points](), self._context
        count = min(count, self._affordable(context.budget.spent, 0))
        if count < 1:
            return found
        drawn = np.random.default_rng(context.seed).dirichlet(np.full(m, 0.5), 50 * count)
        rays = drawn[farthest(drawn, np.eye(m), count, 0.0)[0]].clip(min=_LEAST_WEIGHT)
        sites, corners = list(ends), np.array([end.x for end in ends])
        opposite = (corners.sum(axis=0) - corners) / (m - 1)
        for ray in rays[tour(rays)]:
            units = scale.span * ray / ray.max()
            aim = Aim(np.diag(1 / units), scale.ideal / units, _TOLERANCE)
            site = min(sites, key=lambda site: ((site.values[:m] - scale.ideal) / units).max())
            sites.append(self._next(site, aim, found, ray / ray.sum() @ opposite))
        return found

    def _next(self, site: Site, aim: Aim, found: list[Points], guess: Floats) -> Site:
        """Solve from a site, or else from a guess, and return where to go on from."""
        solver = self._solver
        solved = solver.solve(site, aim)
        # Where a concave front is level, or at the edge of a gap, no small step helps.
        if abs(aim.mix @ (solved.values - site.values)[: self._m]).max() < _STUCK:
            program = self._context.program
            guess = guess.clip(program.lower, program.upper)
            if np.isfinite(values := self._values(guess[None])[0]).all():
                other = solver.solve(solver.site(guess, values), aim)
                levels = [
                    (aim.mix @ s.values[: self._m] - aim.reference).max() for s in (other, solved)
                ]
                solved = (
                    other if solver.is_feasible(other.values) and levels[0] < levels[1] else solved
                )
        found.append(self.keep(solved))
        return solved if len(found[-1]) else site

    def _affordable(self, began: int, solves: int) -> int:
        """How many more points the budget allows, at the price of those so far."""
        context = self._context
        each = (context.budget.spent - began + 2 * _STEPS * _runs_of_step(self._lab)) / (solves + 2)
        return int(min(context.budget.room_for(each, each * context.evaluations.seconds), 1e9))

    def keep(self, site: Site) -> Points:
        """Make a solve known. Return its point, if that is feasible."""
        context, m = self._context, self._m
        self.failures += not site.converged
        if not self._solver.is_feasible(site.values):
            return context.known.none
        weights = site.multipliers[None, :m] / (site.multipliers[:m].sum() or np.nan)
        status = np.array([0 if site.converged else Status.MAX_ITER], np.int8)
        points = Points(
            site.x[None], site.values[None, :m], weights, np.full((1, 2), np.nan), status
        )
        multipliers = np.full((1, context.program.constraints.reported), np.nan)
        context.known.add_solves(Found(points, np.zeros(1, np.int32), np.zeros(1), multipliers))
        return points
