"""Local solves that spend arithmetic to save evaluations: SQP that forgets nothing.

Every step leaves a secant pair for each objective and constraint. The Lagrangian's Hessian is built
anew for each step from the nearest pairs and the present multipliers, so what one solve learnt
serves the next, although its weights and active constraints differ.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.records import Floats, Region
from ..model.problem import Problem
from ..terms.smooth.terms import Quadratic
from .minimize import minimize

# Steps aim so far inside each inequality, in coordinates in which the box has width 1.
_MARGIN = 1e-6
# The first and the longest step, likewise.
_FIRST, _LONGEST = 0.25, 0.5
# The steps of forward differences: the first, its growth when it shows only noise, and the last.
_DIFFERENCE, _COARSER, _COARSEST = np.pi * 3e-8, 100.0, 2e-3
# The most steps of a solve, trials of a step, and moves onto the constraints with old slopes.
_MOST_STEPS, _MOST_TRIALS, _MOST_CORRECTIONS = 200, 6, 4
# A gain of this many tolerances that no step achieves is put down to the error in the slopes.
_NEARLY = 100
# The first differences should change each objective by this share at least.
_RESOLVED = 1e-12
# A range of this ratio or more is measured in logarithms.
_WIDE = 1e3
# The most secant pairs that are kept, that make a Hessian, and that set its first scale.
_KEPT, _MEMORY, _SCALING = 200, 40, 5
# The price of the linearised constraints' violation in a QP, where the objectives' slopes are 1.
_ELASTIC = 1e3


class Site(NamedTuple):
    """A design and its coordinates, with the objectives and then the constraints there."""

    x: Floats
    u: Floats
    values: Floats
    slopes: Floats  # at a point nearby
    multipliers: Floats
    fresh: bool  # whether the slopes are this point's own
    converged: bool = False


class Aim(NamedTuple):
    """Minimise the largest of ``mix @ F - reference``, to within ``tolerance``.

    ``free`` may be 0 for each coordinate that must stay as it is.
    """

    mix: Floats
    reference: Floats
    tolerance: float
    free: Floats | float = 1.0


class _Step(NamedTuple):
    d: Floats
    multipliers: Floats
    merit: float  # that the model expects
    solved: bool


class FrugalSQP:
    """Solves for the free variables, with the others as they are in ``start``.

    Args:
        values: From rows of x to rows of the m objectives and the constraints, which hold where
            they are not positive. A run that fails gives NaN.
        slopes: From x to their Jacobian, or None for forward differences.
        bands: For each of the two sides of an equality its tolerance, and otherwise 0.
    """

    def __init__(
        self,
        values: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats] | None,
        bands: Floats,
        region: Region,
        start: Floats,
    ) -> None:
        self._values, self._slopes, self._bands, self._start = values, slopes, bands, start
        self._free = free = np.flatnonzero(region.upper > region.lower)
        self._low, self._high = low, high = region.lower[free], region.upper[free]
        rows = region.rows if isinstance(region.rows, np.ndarray) else region.rows.toarray()
        self._logged = (low > 0) & (high >= _WIDE * low) & (high < np.inf) & ~rows[:, free].any(0)
        ends = self._warped(low), self._warped(high)
        self._origin = self._warped(start[free])
        self._unit = np.where(
            np.isfinite(high - low), ends[1] - ends[0], np.maximum(abs(start[free]), 1)
        )
        self.lower, self.upper = ((end - self._origin) / self._unit for end in ends)
        self._rows = rows[:, free] * self._unit
        self._sides = region.row_lower - rows @ start, region.row_upper - rows @ start
        self._known: deque[tuple[Floats, Floats]] = deque(maxlen=_KEPT)  # points and slopes
        # The middle of a step, the step, and the change in the slopes.
        self._pairs: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_KEPT)
        self._difference, self._penalty = _DIFFERENCE, 1.0

    def _warped(self, x: Floats) -> Floats:
        return np.where(self._logged, np.log(np.where(self._logged, x, 1)), x)

    def _designs(self, u: Floats) -> Floats:
        """Return the designs at rows of coordinates."""
        warped = self._origin + self._unit * u
        free = np.where(self._logged, np.exp(warped * self._logged), warped)
        free = np.where(u == 0, self._start[self._free], free).clip(self._low, self._high)
        x = np.tile(self._start, (len(u), 1))
        free = np.where(u <= self.lower, self._low, np.where(u >= self.upper, self._high, free))
        x[:, self._free] = free
        return x

    def site(self, x: Floats, values: Floats) -> Site:
        """Return the site at a design that has been evaluated."""
        u = (self._warped(x[self._free]) - self._origin) / self._unit
        return Site(x, u, values, np.zeros((len(values), len(u))), np.zeros(len(values)), False)

    def solve(self, site: Site, aim: Aim) -> Site:
        """Go on from a site. If it solved a nearby problem, the first step is a free prediction."""
        radius, difference = _LONGEST, self._difference
        site, m = self.refreshed(site), aim.mix.shape[1]
        # The last solve's multipliers may be in other units, so a first QP finds this one's.
        worst = aim.mix[(aim.mix @ site.values[:m] - aim.reference).argmax()]
        site = site._replace(multipliers=np.append(worst, 0 * self._bands))
        step = self._step(site, aim, self._hessian(site, aim), radius)
        site, self._penalty = site._replace(multipliers=step.multipliers), 0.0
        for _ in range(_MOST_STEPS):
            site = self.refreshed(site)
            hessian = self._hessian(site, aim)
            step = self._step(site, aim, hessian, radius)
            site = site._replace(multipliers=step.multipliers)
            gain = self._merit(site, site.values, aim) - step.merit
            if gain <= aim.tolerance and self.is_feasible(site.values):
                return site._replace(converged=step.solved)
            moved = self._search(site, aim, hessian, step, gain) if gain > 0 else None
            if moved is None:
                if gain <= _NEARLY * aim.tolerance and self.is_feasible(site.values):
                    return site._replace(converged=step.solved)
                if self._slopes is not None or self._difference * _COARSER > _COARSEST:
                    break
                self._difference *= _COARSER
                site = site._replace(fresh=False)
                continue
            length, site = 2 * abs(moved.u - site.u).max(), moved
            whole = length > abs(step.d).max()
            radius = min(max(length, radius if whole else radius / 4), _LONGEST)
            if gain <= aim.tolerance:
                site = self._restored(site, aim, hessian, radius)
                if self.is_feasible(site.values):
                    return site._replace(converged=True)
        self._difference = difference  # a coarser one was no cure
        return site._replace(converged=False)

    def _restored(self, site: Site, aim: Aim, hessian: Floats, radius: float) -> Site:
        """Move onto the constraints with the old slopes, for one evaluation a move."""
        for _ in range(_MOST_CORRECTIONS):
            if self.is_feasible(site.values):
                break
            moved = self._moved(site, self._step(site, aim, hessian, radius).d)
            if not self._violation(site, moved.values) < self._violation(site, site.values):
                break
            site = moved
        return site

    def coarsen(self, precision: float) -> bool:
        """Suit the differences to values of this relative precision. Say if that changed them."""
        before, self._difference = (
            self._difference,
            max(min(precision**0.5, _COARSEST), self._difference),
        )
        return self._difference > before

    def is_feasible(self, values: Floats) -> bool:
        return bool((values[len(values) - len(self._bands) :] <= 0).all())

    def refreshed(self, site: Site) -> Site:
        """Return the site with slopes of its own."""
        if site.fresh:
            return site
        u = site.u
        if self._slopes is None:
            slopes = self._differences(u, site.values)
        else:
            x = site.x
            scale = self._unit * np.where(self._logged, x[self._free], 1)
            slopes = np.nan_to_num(self._slopes(x)[:, self._free] * scale, posinf=0, neginf=0)
        if self._known:
            v, before = min(self._known, key=lambda item: ((item[0] - u) ** 2).sum())
            if abs(u - v).max() > 100 * self._difference:
                self._pairs.append(((u + v) / 2, u - v, slopes - before))
        self._known.append((u, slopes))
        return site._replace(slopes=slopes, fresh=True)

    def _moved(self, site: Site, d: Floats) -> Site:
        u = (site.u + d).clip(self.lower, self.upper)
        x = self._designs(u[None])
        return site._replace(x=x[0], u=u, values=self._values(x)[0], fresh=False)

    def _differences(self, u: Floats, values: Floats) -> Floats:
        steps = np.where(u + self._difference <= self.upper, self._difference, -self._difference)
        found = self._values(self._designs(u + np.diag(steps)))
        room = (u - steps >= self.lower) & (u - steps <= self.upper)
        if (failed := room & ~np.isfinite(found).all(axis=1)).any():
            steps[failed] *= -1
            found[failed] = self._values(self._designs(u + np.diag(steps)[failed]))
        # An objective with a large offset, or one that was read from text, barely moves.
        m = len(values) - len(self._bands)
        blind = (abs(found - values).max(axis=0) < _RESOLVED * abs(values))[:m].any()
        if blind and self._difference * _COARSER <= _COARSEST and not self._known:
            self._difference *= _COARSER
            return self._differences(u, values)
        return np.nan_to_num((found - values).T / steps, posinf=0, neginf=0)

    def _hessian(self, site: Site, aim: Aim) -> Floats:
        """Return the damped BFGS matrix of the nearest pairs, with the very nearest last."""
        m, weights = aim.mix.shape[1], site.multipliers
        size = np.linalg.norm(weights[:m] @ abs(site.slopes[:m])) / _FIRST
        nearest = sorted(self._pairs, key=lambda pair: ((pair[0] - site.u) ** 2).sum())
        pairs = [(s, weights @ change) for _, s, change in nearest[:_MEMORY]]
        if curvatures := [s @ y / (s @ s) for s, y in pairs[:_SCALING] if s @ y > 0]:
            size = np.exp(np.log(curvatures).mean())
        hessian = np.eye(len(site.u)) * (size or 1.0)
        for s, y in reversed(pairs):
            image = hessian @ s
            if (curvature := s @ image) > 0:
                if s @ y <= 0:  # Powell's damping would add curvature across the step
                    y = 0.2 * image
                elif s @ y < 0.2 * curvature:
                    y = image + 0.8 * curvature / (curvature - s @ y) * (y - image)
                hessian += np.outer(y, y / (s @ y)) - np.outer(image, image / curvature)
        return hessian

    def _scaled(self, site: Site, values: Floats) -> tuple[Floats, Floats]:
        """Return the constraints as distances from where steps aim, and their gradients' sizes."""
        first = len(values) - len(self._bands)
        sizes = np.linalg.norm(site.slopes[first:], axis=1)
        margins = np.where(self._bands > 0, self._bands, _MARGIN * sizes)
        sizes = np.maximum(sizes, 1e-6 * abs(site.values[first:]) + 1e-300)
        return (values[first:] + margins) / sizes, sizes

    def _violation(self, site: Site, values: Floats) -> float:
        return float(self._scaled(site, values)[0].max(initial=0))

    def _merit(self, site: Site, values: Floats, aim: Aim) -> float:
        level = (aim.mix @ values[: aim.mix.shape[1]] - aim.reference).max()
        merit = level + self._penalty * self._violation(site, values)
        return float(merit) if np.isfinite(values).all() else np.inf

    def _step(self, site: Site, aim: Aim, hessian: Floats, radius: float) -> _Step:
        """Solve the QP in the step, the level of the objectives and the largest violation."""
        from scipy.optimize import LinearConstraint

        (count, m), n = aim.mix.shape, len(site.u)
        distances, sizes = self._scaled(site, site.values)
        normals, levels = (
            site.slopes[m:] / sizes[:, None],
            aim.mix @ site.values[:m] - aim.reference,
        )
        near = np.flatnonzero(distances + radius * abs(normals).sum(axis=1) > 0)
        gradients = aim.mix @ site.slopes[:m]
        unit = min(filter(None, abs(gradients).max(axis=1)), default=1.0)
        rows = np.zeros((count + len(near) + len(self._rows), n + 2))
        rows[:, :n] = np.vstack([gradients / unit, normals[near], self._rows])
        rows[:count, n] = rows[count : count + len(near), n + 1] = -1
        upper = np.concatenate(
            [(levels.max() - levels) / unit, -distances[near], self._sides[1] - self._rows @ site.u]
        )
        lower = np.append(np.full(count + len(near), -np.inf), self._sides[0] - self._rows @ site.u)
        curvature = np.zeros((n + 2, n + 2))
        curvature[:n, :n] = hessian / unit
        room = np.array([self.lower, self.upper]) - site.u
        low, high = room.clip(-radius, radius) * aim.free
        problem = Problem(
            Quadratic(curvature, np.append(np.zeros(n), [1, _ELASTIC])),
            lower=np.append(low, [-np.inf, 0]),
            upper=np.append(high, [np.inf, np.inf]),
            constraints=LinearConstraint(rows, lower, upper),
        )
        found = minimize(
            problem, np.append(np.zeros(n), [0, distances.max(initial=0)]), scaling=False
        )
        d, prices = found.x[:n].clip(low, high), found.multipliers[count : count + len(near)]
        multipliers = np.append(found.multipliers[:count] @ aim.mix, np.zeros(len(distances)))
        multipliers[m + near] = unit * prices / sizes[near]
        wanted = 1.5 * unit * prices.sum() + 1e-3 * unit
        self._penalty = max(wanted, (self._penalty + wanted) / 2)
        if found.x[n + 1] > 1e-9:  # the prices are then those of the violation, and say nothing
            multipliers *= min(1, 1 / max(prices.sum(), 1)) ** (np.arange(len(multipliers)) >= m)
        expected = self._merit(site, site.values + site.slopes @ d, aim) + d @ hessian @ d / 2
        return _Step(d, multipliers, expected, found.success)

    def _search(
        self, site: Site, aim: Aim, hessian: Floats, step: _Step, gain: float
    ) -> Site | None:
        """Return a better point along the step, bent once to follow the constraints if need be."""
        merit, share, bend = self._merit(site, site.values, aim), 1.0, 0 * step.d
        for trial in range(_MOST_TRIALS):
            moved = self._moved(site, share * step.d + share**2 * bend)
            values = moved.values
            reached = self._merit(site, values, aim)
            if reached <= merit - 0.01 * share * gain:
                return moved
            if trial == 0 and reached < np.inf:
                shifted = site._replace(values=values - site.slopes @ step.d)
                penalty = self._penalty
                second = self._step(shifted, aim, hessian, 1.5 * abs(step.d).max())
                self._penalty = penalty
                hoped = self._merit(site, values + site.slopes @ (second.d - step.d), aim)
                if hoped < merit and np.linalg.norm(second.d - step.d) < np.linalg.norm(step.d):
                    bend = second.d - step.d
                    continue
            share *= np.clip(share * gain / (reached - merit + 2 * share * gain), 0.1, 0.5)
        return None
