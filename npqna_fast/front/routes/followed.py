"""A front from a solver that predicts each point from the last: the ends, and then a chain.

A cold solve costs as much as ten predicted ones, so there are no random starts unless the first
fails. Whatever is out of the ordinary is left to ``LocalSolves``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...base.records import Floats
from ...solver.contract import Batch
from .. import scalarise
from ..context import Context, Outcome
from ..geometry import selection
from ..geometry.curves import BREAK, chords_of, inner_steps, rounded
from ..geometry.points import Points, Scale, efficient, join
from ..stages import curve
from ..stages.ends import FoundEnds, Normaliser
from ..stages.minima import minimise_each
from ..stages.starts import Starts
from ..stages.trace import Trace
from .local import LocalSolves


@dataclass(frozen=True)
class Follow:
    starts: Starts

    name: ClassVar[str] = "follow"
    # Where an objective's solves fail, so many more starts are drawn around the first, at up to
    # this share of its size.
    retries: int = 3
    reach: float = 0.3
    # A range below this share of its objective's value may be only the solver's tolerance.
    least_range: float = 1e-6

    def run(self, context: Context, count: int) -> Outcome:
        program, starts = context.program, self.starts.given
        best = self._minima(context, starts[:1] if program.convex else starts)
        if best is not None and program.m > 1 and self._spans(best):
            reason = "a minimiser of one objective may be needlessly poor in the others"
            tips = context.step(Sharpen(best), reason)
            if self._spans(tips.points) and program.m == 2:
                reason = "each point is predicted from those before it"
                return context.step(ChainAlong(tips.points, tips.steep), reason)
            if self._spans(tips.points):
                corners = FoundEnds(
                    tips.points, normaliser=Normaliser(context, tips.points, best.fun)
                )
                stage = Trace(corners, tips.points.x, tips.points, False)
                return replace(context.step(stage, "the ends are known"), sharp=True)
        starts = starts if best is None else best.x[:1]
        reason = "the front may be a single point, or have no end"
        return context.step(LocalSolves(Starts(starts, 0, False)), reason)

    def _minima(self, context: Context, starts: Floats) -> Points | None:
        """Return the best minimiser of each objective, if each has one."""
        program, rng = context.program, np.random.default_rng([context.seed, 1])
        first, found = starts[0], minimise_each(context, starts)
        owners = np.arange(program.m).repeat(len(starts))
        for turn in range(1 + self.retries * (not program.convex)):
            missing = np.setdiff1d(np.arange(program.m), owners[found.status == 0])
            if not len(missing):
                break
            if turn or not len(feasible := found.converged()):
                moved = first + self.reach * (1 + np.abs(first)) * rng.uniform(-1, 1, program.n)
            else:
                moved = feasible.x[0]
            starts = np.tile(moved.clip(program.lower, program.upper), (len(missing), 1))
            more = scalarise.sums(context, starts, np.eye(program.m)[missing], warm=False)
            found, owners = join(found, more), np.append(owners, missing)
        if len(np.unique(owners[found.status == 0])) < program.m:
            return None
        own = (owners[:, None] == np.arange(program.m)) & (found.status[:, None] == 0)
        return found[np.where(own, found.fun, np.inf).argmin(axis=0)]

    def _spans(self, tips: Points) -> bool:
        """Whether each end is clearly better than another in its own objective."""
        gains = tips.fun.max(axis=0) - tips.fun.diagonal()
        return bool((gains > self.least_range * np.abs(tips.fun.diagonal())).all())


@dataclass(frozen=True)
class Tips(Outcome):
    steep: bool = False  # whether the front runs almost along an axis beside one of them


@dataclass(frozen=True)
class Sharpen:
    """Gives the other objectives a little weight, and keeps what that gains if it costs nothing."""

    minima: Points

    name: ClassVar[str] = "ends"
    shares: tuple[float, ...] = 1e-4, 1e-6, 1e-8, 1e-10
    # Shares of a range: a gain below the first is not worth leaving the minimum for, and a loss
    # below the second is the solver's tolerance. So is one below the third share of the value.
    least_gain: float = 1e-3
    noise: float = 2e-8
    digits: float = 1e-6
    # Ranges that shrink this much were mostly those needless losses, and the weights too small.
    inflated: float = 30.0
    most_passes: int = 4

    def run(self, context: Context, count: int) -> Tips:
        tips = self.minima
        for _ in range(self.most_passes):
            span = np.ptp(tips.fun, axis=0)
            tips, steep = self._drawn_in(context, tips, span)
            after = np.ptp(tips.fun, axis=0)
            if (self.inflated * after > span).all() or (after <= self.noise * span).any():
                break
        return Tips(tips, steep=steep)

    def _drawn_in(self, context: Context, tips: Points, span: Floats) -> tuple[Points, bool]:
        rows, waiting, steep = np.arange(len(span)), np.arange(len(span)), False
        for share in self.shares:
            finer = share / self.shares[0]  # a solver's tolerance is in the units of the sum
            weights = np.maximum(np.eye(len(span))[waiting], share) / (finer * span)
            found = scalarise.sums(context, tips.x[waiting], weights, warm=True, length=1)
            changes, turns = (found.fun - tips.fun[waiting]) / span, np.arange(len(waiting))
            loss = changes[turns, waiting]
            gain = loss - changes.sum(axis=1)
            allowed = finer * self.noise + self.digits * np.abs(tips.fun.diagonal() / span)[waiting]
            useful = (found.status == 0) & ((gain > self.least_gain) | (loss < -allowed))
            free = useful & (loss <= allowed)
            steep |= bool((useful & ~free & (gain > 1 / context.count)).any())
            rows[waiting[free]] = len(tips) + turns[free]
            tips, waiting = join(tips, found), waiting[useful & ~free]
            if not len(waiting):
                break
        return tips[rows], steep


@dataclass(frozen=True)
class ChainAlong:
    """A few points show the curve's length, and then one chain visits even places along it.

    Every solve is along (1, 1), so that the tasks lie on a line.
    """

    tips: Points
    steep: bool

    name: ClassVar[str] = "sweep"
    # Where the front is steep, solves are this many times as accurate, or they would slide down it.
    sharper: float = 1e3
    # The sketch has so many points between the ends, and one more for each so many that are wanted.
    least_sketch: int = 3
    sketch_share: int = 25
    # A chord is halved, up to so often, while it meets a tangent at this angle, and its width
    # times the number of points is at least the last figure.
    refinements: int = 2
    bend: float = 0.35
    least_run: float = 12.0
    # The chain is run again, the other way, if a gap exceeds the mean by this factor.
    uneven: float = 1.15

    def run(self, context: Context, count: int) -> Outcome:
        tips, scale = self.tips, Scale.of(self.tips.fun)
        if count == 2:
            return Outcome(tips, scale, sharp=True)
        size = 1 if count == 1 else min(self.least_sketch + count // self.sketch_share, 30)
        places = inner_steps(-1, 1, size + 2)
        if count > self.sketch_share:  # a front often turns sharply just before an end
            places = np.concatenate([[2 / count - 1], places, [1 - 2 / count]])
        pool = self._merged(tips, self._chain(context, tips, places))
        if count == 1:
            return Outcome(pool[[len(pool) // 2]], scale, sharp=True)
        for _ in range(self.refinements):
            if len(places := self._corners(pool, count)):
                pool = self._merged(pool, self._chain(context, pool, places))
        for way in (1, -1):
            found = self._chain(context, pool, self._even_places(context, pool, count)[::way])
            points, pool = self._merged(tips, found), self._merged(pool, found)
            gaps = chords_of(scale.normalise(points.fun))
            if len(points) == count and gaps.max() <= self.uneven * gaps.mean():
                break
        else:
            spacing = np.median(gaps) if len(gaps) else np.inf
            if not context.program.convex and gaps.max(initial=0) > BREAK * spacing:
                points = curve.broken_curve(context, pool, scale, count, spacing)
        return Outcome(selection.topped_up(points, pool, scale, count), scale, sharp=True)

    def _corners(self, sketch: Points, count: int) -> Floats:
        """Return the middles of the chords that are too bent to show their length."""
        scale = Scale.of(self.tips.fun)
        path, normals = scale.normalise(sketch.fun), scale.normals(sketch.weights)
        chords, places = np.diff(path, axis=0), path @ [1, -1]
        tangents = np.arctan2(-normals[:, 0], normals[:, 1])
        slopes = np.arctan2(chords[:, 1], chords[:, 0])
        before, after = np.abs(slopes - tangents[:-1]), np.abs(tangents[1:] - slopes)
        before[:1] = after[-1:] = 0  # the weights at an end need not be those of its tangent
        bent = (np.maximum(before, after) > self.bend) & (count * np.diff(places) > self.least_run)
        return (places[1:] + places[:-1])[bent] / 2

    def _even_places(self, context: Context, sketch: Points, count: int) -> Floats:
        """Return the differences of the normalised objectives at even steps along the curve."""
        scale = Scale.of(self.tips.fun)
        path = scale.normalise(sketch.fun)
        if 2 < len(sketch) < count:
            guess = scale.normalise(rounded(Points(sketch.x[:, :0], *sketch.arrays[1:]), scale).fun)
            path = guess if (np.diff(guess, axis=0) * [1, -1] >= -1e-9).all() else path
        along = np.append(0, chords_of(path).cumsum())
        return np.interp(inner_steps(0, along[-1], count), along, path[:, 0] - path[:, 1])

    def _chain(self, context: Context, sketch: Points, places: Floats) -> Points:
        scale = Scale.of(self.tips.fun)
        known = scale.normalise(sketch.fun) @ [1, -1]
        nearest = np.interp(places, known, np.arange(len(known))).round().astype(np.intp)
        mix = (
            (self.sharper if self.steep else 1) * np.eye(2) + scalarise.AUGMENTATION
        ) / scale.span
        levels = (np.outer(places, [0.5, -0.5]) * scale.span + scale.ideal) @ mix.T
        mixes, follows = np.tile(mix, (len(places), 1, 1)), np.arange(len(places)) > 0
        return context.solve(Batch(sketch.x[nearest], mixes, levels, True, follows)).converged()

    def _merged(self, known: Points, found: Points) -> Points:
        """The efficient points of both, in order along the curve."""
        both = join(known, found)
        rows = np.flatnonzero(efficient(Scale.of(self.tips.fun).normalise(both.fun)))
        return both[rows[both.fun[rows, 0].argsort()]]
