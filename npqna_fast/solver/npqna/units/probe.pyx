# distutils: sources = csrc/linalg/dense.c
"""Measures a unit for each variable: a step in which the objectives change by a typical amount.

For a quadratic that is Jacobi's scaling, 1/√Hᵢᵢ, with a common factor that makes the distance to
the objectives' minima about 1. Where the terms do not tell the Hᵢᵢ, one change of gradient
estimates them all. That needs a step in the right units, so the two are improved in turns.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, log, sqrt

from ....base.dense cimport nq_copy, nq_largest, nq_max, nq_min, nq_zero
from ....qp.projection cimport Projector
from ..constants cimport (
    BOLDEST_UNITS, LEAST_GUESS, LEAST_SIZE, LEAST_VARIATION, ODD_UNITS, PROMISES, REAL_CHANGE,
    SETTLED_UNITS, SHORT_UNIT_PROBE, SLACK_VARIATION, TWO_PROBES, UNEVEN_UNITS, UNIT_PROBE,
    UNIT_ROUNDS, VANISHED_UNITS,
)
from ..iterate cimport Iterate

import numpy as np

from ....qp.region_units import widths


@cython.final
cdef class UnitProbe(Diagonals):
    def __init__(self, Iterate point, Projector projector, model):
        super().__init__(point, projector, model)
        cdef Py_ssize_t i, j, n = point.n, m = point.m
        cdef double* by_rows = self.doubles(n)
        if self.projector is not None:
            for i in np.flatnonzero(abs(model.region.rows).sum(axis=0)):
                by_rows[i] = projector.units[i] if projector.units else 1
        self.by_rows, self.width = by_rows, self.floats(widths(model.region), n)
        self.flat, self.limit = self.integers(m), self.doubles(m)
        for j in range(m):
            self.flat[j], self.limit[j] = model.affine[j] and self.diagonal[j] != NULL, NAN
        for j, limit in zip(model.constraints.source, model.constraints.limit):
            self.limit[j] = limit
        self.distance, self.factor = self.doubles(n), self.doubles(n)
        self.by_slopes, self.ceiling = self.doubles(n), self.doubles(n)
        self.risen, self.strictest = self.integers(n), self.integers(n)
        self.last_probed, self.pulling = self.doubles(n), self.integers(n)
        self.variation, self.next_factor = self.doubles(m), self.doubles(n)

    cdef bint is_doubtful(self) noexcept:
        # A box of ordinary size and place vouches for the units, unless a Hessian belies it.
        cdef Py_ssize_t i, j
        cdef double least, most
        for i in range(self.n):
            if self.width[i] and not (1 / SETTLED_UNITS <= self.width[i] <= ODD_UNITS
                                      and fabs(self.lower[i]) <= ODD_UNITS):
                return True
        for j in range(self.m):
            least, most = INFINITY, 0
            for i in range(self.n if self.diagonal[j] else 0):
                if self.width[i] and self.diagonal[j][i]:
                    least = nq_min(self.diagonal[j][i], least)
                    most = nq_max(self.diagonal[j][i], most)
            if most > UNEVEN_UNITS * UNEVEN_UNITS * least:
                return True
        return False

    cdef int measure(self, const double* x, bint refining) except -1 nogil:
        cdef int i, j, turn
        cdef bint inexact, moved, probing = False
        cdef double length
        self.had_units = self.point.objectives.units != NULL
        for i in range(self.n):
            self.in_use[i] = self.point.objectives.units[i] if self.had_units else 1
            self.units[i], self.ceiling[i], self.risen[i] = self.in_use[i], INFINITY, False
        if not refining:
            self.guess(x)
        for j in range(self.m):
            probing |= not self.diagonal[j]
            self.most_fall[j] = INFINITY
        for turn in range(UNIT_ROUNDS):
            if not self.expand(x):
                return False
            nq_zero(self.m * self.n, self.curvature)
            # A guess may be far too long. Only a longer probe sees through inexact gradients.
            inexact = nq_largest(self.m, self.error) > 0
            length = UNIT_PROBE if inexact and (turn or refining) else SHORT_UNIT_PROBE
            for j in range((1 + (self.n >= TWO_PROBES)) * probing):
                if not self.measure_curvature(2 * turn + j, length):
                    nq_copy(self.n, self.last_probed, self.units)
                    return turn > 0
            nq_copy(self.n, self.units, self.last_probed)
            for j in range(self.m):
                self.correct_curvature(j)
            self.from_curvature()
            self.from_slopes()
            self.from_rows()
            if probing and self.are_too_long():
                if self.bends():
                    return False
            moved = self.update(probing, inexact)
            if not (probing and (moved or inexact and length < UNIT_PROBE)):
                break
        return True

    cdef void guess(self, const double* x) noexcept nogil:
        cdef int i
        cdef double unit, least = nq_max(self.noticeable(x), LEAST_GUESS)
        for i in range(self.n):
            unit = self.width[i] / 4 if isfinite(self.width[i]) else INFINITY
            if x[i] != 0:
                unit = nq_min(nq_max(fabs(x[i]), least), unit or INFINITY)
            elif unit == INFINITY:
                unit = self.distance_to_limits(i)
            self.units[i] = power_of_two(unit) if LEAST_SIZE < unit < INFINITY else 1

    cdef double noticeable(self, const double* x) noexcept nogil:
        # An x that some objective can hardly tell from 0 says nothing of the units. Return the step
        # that would change that objective by its size, up to 1. Otherwise return 0.
        cdef Py_ssize_t i, j, n = self.n
        cdef double slope, slopes, change, value, step = 0
        for j in range(self.objectives):
            slopes = change = 0
            for i in range(n):
                slope = fabs(self.point.now.J[j * n + i]) / self.in_use[i]
                slopes, change = slopes + slope, change + slope * fabs(x[i])
            value = fabs(self.point.now.F[j])
            if 0 < change < LEAST_VARIATION * value and not self.point.roughness[j]:
                step = nq_max(value / slopes, step)
        return nq_min(step, 1)

    cdef double distance_to_limits(self, int i) noexcept nogil:
        # The longest step along a coordinate that it takes to bring a constraint to its limit.
        cdef Py_ssize_t j
        cdef double slope, distance = 0
        for j in range(self.m):
            slope = fabs(self.point.now.J[j * self.n + i]) / self.in_use[i]
            if j < self.point.work.m:
                slope += self.slopes[j * self.n + i]
            if slope > 0:
                distance = nq_max(fabs(self.point.now.F[j] - self.limit[j]) / slope, distance)
        return nq_min(distance, BOLDEST_UNITS * BOLDEST_UNITS)  # a flat tail would put it anywhere

    cdef void from_curvature(self) noexcept nogil:
        # Set the factors of the variables in objectives that curve.
        cdef Py_ssize_t i, j, n = self.n
        cdef double curvature, variation, room
        cdef bint raised = False
        nq_zero(n, self.distance)
        for j in range(self.m):
            for i in range(n):
                if self.diagonal[j]:
                    self.curvature[j * n + i] = self.diagonal[j][i] * self.units[i] * self.units[i]
                curvature, room = self.curvature[j * n + i], self.width[i] / self.units[i]
                if curvature > 0:
                    self.distance[i] = nq_max(
                        nq_min(fabs(self.gradient[j * n + i]) / curvature, room), self.distance[i]
                    )
        for j in range(self.m):
            self.variation[j] = self.curved_variation(j)
        self.share_variations()
        # A row's straight variables may change it far more, at the steps that the others allow.
        for i in range(n):
            j = self.strictest[i]
            if j >= 0 and isfinite(self.next_factor[i]) and not self.curvature[j * n + i]:
                if self.next_factor[i] > ODD_UNITS * ODD_UNITS * self.factor[i]:
                    variation = self.next_factor[i] * fabs(self.gradient[j * n + i])
                    self.variation[j], raised = nq_max(variation, self.variation[j]), True
        if raised:
            self.share_variations()

    cdef double curved_variation(self, Py_ssize_t j) noexcept nogil:
        # How much row j varies along one of the coordinates in which it curves, or 0 if none.
        cdef Py_ssize_t i, other, n = self.n
        cdef double slope, curvature, traded, variation = -1
        for i in range(n):
            slope, curvature = fabs(self.gradient[j * n + i]), self.curvature[j * n + i]
            if curvature > 0 and self.width[i]:
                variation = nq_max(
                    (slope + curvature * self.distance[i]) * self.distance[i], variation
                )
        if variation < 0:
            return 0
        variation = nq_max(self.least_variation(j), variation)
        for other in range(self.objectives):
            traded = 0 if other == j else self.traded_variation(j, other)
            variation = traded if traded > UNEVEN_UNITS * variation else variation
        traded = 0 if self.projector is None else self.dragged_variation(j)
        return traded if VANISHED_UNITS * traded > variation else variation

    cdef double dragged_variation(self, Py_ssize_t j) noexcept nogil:
        # Row j may be at its minimum in the variables in which it curves. But through the linear
        # constraints, its slopes in the others may drag them far away.
        cdef Py_ssize_t i, n = self.n
        cdef const double* own = self.curvature + j * n
        cdef double slope, pull = 0, fall = 0
        for i in range(n):
            if self.width[i] and not own[i] and self.steepness(j, i) > REAL_CHANGE * self.error[j]:
                pull = nq_max(self.steepness(j, i) * self.by_rows[i] / self.units[i], pull)
        for i in range(n):
            if own[i] > 0 and self.by_rows[i]:
                slope = pull * self.units[i] / self.by_rows[i]
                fall = nq_max(slope * nq_min(slope / own[i], self.width[i] / self.units[i]), fall)
        return fall

    cdef void share_variations(self) noexcept nogil:
        # Give each variable the longest step that changes no row by more than its variation.
        cdef Py_ssize_t i, j, n = self.n
        cdef double step
        for i in range(n):
            self.factor[i], self.next_factor[i], self.strictest[i] = INFINITY, INFINITY, -1
        for j in range(self.m):
            for i in range(n if LEAST_SIZE < self.variation[j] < INFINITY else 0):
                step = nq_min(self.variation[j] / fabs(self.gradient[j * n + i]),
                              sqrt(self.variation[j] / self.curvature[j * n + i]))
                self.next_factor[i] = nq_min(nq_max(step, self.factor[i]), self.next_factor[i])
                if step < self.factor[i]:
                    self.factor[i], self.strictest[i] = step, j

    cdef double least_variation(self, Py_ssize_t j) noexcept nogil:
        # A constraint may well move as far as its limit.
        return nq_max(SLACK_VARIATION * fabs(self.value[j] - self.limit[j]),
                      LEAST_VARIATION * fabs(self.value[j]))

    cdef double traded_variation(self, Py_ssize_t j, Py_ssize_t other) noexcept nogil:
        # At the vertex of x2 ≥ x1², row j seems not to vary. But an objective may pull x1 far away.
        # The variables in which the row is straight show its multiplier, and so how far.
        cdef Py_ssize_t i, n = self.n
        cdef const double* own = self.curvature + j * n
        cdef double slope, step, multiplier = 0, fall = 0
        for i in range(n):
            slope = self.steepness(j, i)
            if self.width[i] and not own[i] and slope > REAL_CHANGE * self.error[j]:
                multiplier = nq_max(self.steepness(other, i) / slope, multiplier)
        for i in range(n if multiplier > 0 else 0):
            if own[i] > 0:
                slope = self.steepness(other, i)
                step = slope / (multiplier * own[i] + self.curvature[other * n + i])
                fall = nq_max(slope * nq_min(step, self.width[i] / self.units[i]), fall)
        return fall and fall / multiplier

    cdef double steepness(self, Py_ssize_t j, Py_ssize_t i) noexcept nogil:
        # Of row j along coordinate i, with its kinks.
        cdef double kinks = self.slopes[j * self.n + i] if j < self.point.work.m else 0
        return fabs(self.gradient[j * self.n + i]) + kinks * self.units[i]

    cdef int from_slopes(self) except -1 nogil:
        # The other variables get steps that change a piecewise linear part as much as those do.
        cdef Py_ssize_t i, j, _, steepest = 0, n = self.n
        cdef double h, variation, placed, curved, step, along = 0
        cdef double* by_others = self.distance
        for i in range(n):
            self.by_slopes[i] = by_others[i] = INFINITY
        for j in range(self.m):
            nq_zero(n, self.scratch)
            if self.point.objectives.has_cuts[j] and not self.point.objectives.local:
                self.point.objectives.cut(j, self.u, &h, self.scratch)
            variation = placed = curved = 0
            for i in range(n):
                self.scratch[i] = fabs(self.scratch[i]) + self.steepness(j, i)
                if self.width[i]:
                    variation = nq_max(self.scratch[i], variation)
                    if isfinite(self.factor[i]):
                        step = nq_min(self.factor[i], self.width[i] / self.units[i])
                        if self.scratch[i] * step > placed:
                            placed, steepest, along = self.scratch[i] * step, i, step
                        curved = nq_max(self.curvature[j * n + i] * step * step, curved)
            if 0 < placed < VANISHED_UNITS * variation:  # that slope may vanish only just here
                for _ in range(2):
                    h, along = self.rise(j, steepest, along), -along
                    placed = nq_max(fabs(h) if isfinite(h) else 0, placed)
            variation = placed or nq_max(self.least_variation(j), variation)
            for i in range(n if LEAST_SIZE < variation < INFINITY else 0):
                self.by_slopes[i] = nq_min(variation / self.scratch[i], self.by_slopes[i])
                if not self.curvature[j * n + i] and self.scratch[i] > REAL_CHANGE * self.error[j]:
                    step = nq_max(nq_max(variation, curved), self.least_variation(j))
                    step /= self.scratch[i]
                    if step < by_others[i]:
                        by_others[i], self.pulling[i] = step, j
        return self.revive(by_others)

    cdef int revive(self, const double* by_others) except -1 nogil:
        # At the minimum of the only row that curves in some variables their units would vanish, and
        # hide that other rows still want them moved. They vanish together: one that is short beside
        # its fellows has a slope of rounding error in those rows, and is no guide.
        cdef Py_ssize_t i, j, n = self.n
        cdef double* lift = self.variation
        cdef double step
        cdef int tried = 0
        cdef bint wanted = True
        for j in range(self.m):
            lift[j] = INFINITY
        for i in range(n):
            if isfinite(by_others[i]) and self.strictest[i] >= 0 and self.width[i]:
                step = nq_min(by_others[i], self.width[i] / self.units[i])
                lift[self.strictest[i]] = nq_min(step / self.factor[i], lift[self.strictest[i]])
        for i in range(n):
            if not (isfinite(by_others[i]) and self.strictest[i] >= 0 and self.width[i]
                    and lift[self.strictest[i]] > 1 / VANISHED_UNITS):
                continue
            j, step = self.pulling[i], lift[self.strictest[i]] * self.factor[i]
            if tried < PROMISES and not self.flat[j] and self.gradient[j * n + i]:
                # That slope may be as small only because it is near a minimum of its own.
                tried += 1
                wanted = SETTLED_UNITS * self.longest_fall(j, i, step) >= step / ODD_UNITS
            if wanted:
                self.factor[i] = step / ODD_UNITS
        return 0

    cdef void from_rows(self) noexcept nogil:
        # A variable with no curvature must not outweigh those that it shares constraints with.
        cdef int i, count = 0
        cdef double factor, total = 0
        for i in range(self.n):
            factor = self.factor[i] if isfinite(self.factor[i]) else self.by_slopes[i]
            if self.by_rows[i] and self.width[i] and isfinite(factor):
                total += log(nq_min(factor * self.units[i], self.width[i]) / self.by_rows[i])
                count += 1
        for i in range(self.n):
            if isfinite(self.factor[i]):
                continue
            self.factor[i] = self.by_slopes[i]
            if self.by_rows[i] and count:
                factor = self.by_rows[i] * exp(total / count) / self.units[i]
                if self.factor[i] > UNEVEN_UNITS * factor:
                    self.factor[i] = factor

    cdef bint are_too_long(self) noexcept nogil:
        # Whether the units in use would do, but that some variables count for little just here.
        cdef int i
        cdef double ratio, unit, least = INFINITY, most = 0
        for i in range(self.n):
            if not (self.width[i] and isfinite(self.factor[i])):
                continue
            ratio = self.units[i] / self.in_use[i]
            if ratio * (fabs(self.u[i]) or self.distance[i]) > ODD_UNITS:
                return False
            unit = ratio * nq_min(self.factor[i], self.width[i] / self.units[i])
            least, most = nq_min(unit, least), nq_max(unit, most)
        return 1 / UNEVEN_UNITS < least < UNEVEN_UNITS and most > UNEVEN_UNITS * least

    cdef bint update(self, bint bounded, bint inexact) noexcept nogil:
        # Apply the factors, and return whether any was large.
        cdef int i
        cdef double unit, factor
        cdef bint moved = False
        for i in range(self.n):
            factor = self.factor[i] if isfinite(self.factor[i]) and self.width[i] else 1
            if inexact and self.width[i] and not isfinite(self.factor[i]):
                factor = nq_max(1 / self.units[i], 1)  # differences may have been too short to see
            if bounded:
                factor = nq_min(nq_max(factor, 1 / BOLDEST_UNITS), BOLDEST_UNITS)
            # A long probe of a function that straightens out sees more curvature than a short one.
            # But before a unit has risen, a stiffer variable's change may have passed for its own.
            self.risen[i] |= factor > SETTLED_UNITS
            if factor < 1 / SETTLED_UNITS and self.risen[i]:
                self.ceiling[i] = self.units[i] / SETTLED_UNITS
            unit = nq_min(factor * self.units[i], self.ceiling[i])
            unit = nq_min(unit, self.width[i] or INFINITY)
            if LEAST_SIZE < unit * unit < 1 / LEAST_SIZE:
                moved |= not 1 / SETTLED_UNITS <= unit / self.units[i] <= SETTLED_UNITS
                self.units[i] = power_of_two(unit)
        return moved
