# distutils: sources = csrc/linalg/dense.c
"""The averaged nonmonotone search: the first α = μρʰ with F_j(x + αd) ≤ C_j + ταθ for all j."""

cimport cython
from libc.math cimport INFINITY, fabs

from ...base.dense cimport invariant, nq_dot, nq_largest, nq_max, nq_min
from ...base.interrupts cimport poll
from ...qp.linearised cimport Linearised, distance_of
from ...qp.mix cimport Entry, scalarise
from ...terms.constants cimport CLIFF
from .constants cimport (
    BOLDEST_CUT, BOUND_REFUSALS, CORRECTION_GAIN, MOST_CORRECTIONS, NEAR_BOUND, NEW_NOISE,
    NOISE_PER_THETA, NOISE_SAMPLES, NOISE_SPACING, ROW_ERROR, SHORTEST,
)


@cython.final
cdef class LineSearch(Buffers):
    def __init__(self, Iterate point, options):
        self.point, self.work = point, point.work
        self.eta = options.eta if options.method == "npqna" else 0
        self.rho, self.tau, self.mu = options.rho, options.tau, options.mu
        self.level, self.before = self.doubles(point.room), self.doubles(point.room)
        self.B_d, self.most_violation = self.doubles(point.n), INFINITY
        self.value, self.rounding = self.doubles(point.room), self.doubles(point.room)

    cdef void start(self) noexcept nogil:
        cdef int c
        self.count = 1
        for c in range(self.work.mix.count):
            self.level[c] = self.point.value[c] - self.point.shift[c]

    cdef void record(self) noexcept nogil:
        cdef int c
        cdef double value, past = self.eta * self.count
        self.count = past + 1
        for c in range(self.work.mix.count):
            # A step may rise by a rounding error. C_j does not follow it, so those cannot add up.
            value = self.point.value[c] - self.point.shift[c]
            value += past / self.count * (self.level[c] - value)
            self.before[c], self.level[c] = self.level[c], nq_min(value, self.level[c])

    cdef int search(self, double theta) except -1 nogil:
        cdef double factor
        self.alpha, self.point.culprit = self.mu, -1
        self.shortened = self.corrections = False
        invariant(theta < 0)
        while self.alpha > SHORTEST:
            if not self.work.step_from(self.point.now.x, self.alpha, self.point.trial.x):
                break
            factor = self.rho
            if self.alpha <= 1 or self.work.holds(self.point.trial.x, ROW_ERROR):
                self.work.clip(self.point.trial.x)
                if self.point.evaluate_trial():
                    factor = self.shortening(theta)
                    if factor == 1:
                        if self.differentiate():
                            return True
                    elif self.correction is not None and self.alpha == 1:
                        if self.correct(theta):
                            return True
                elif self.point.scaling and self.shortened:
                    factor = BOLDEST_CUT
                self.shortened = True
                if self.work.shared and self.alpha == 1 and self.has_met_pole(factor):
                    self.alpha = NEAR_BOUND
                    continue
            self.alpha *= nq_min(factor, self.rho)
            poll(&self.work.clock)
        return False

    cdef int correct(self, double theta) except -1 nogil:
        # Correct a full step that failed, for as long as that brings it much nearer to passing.
        cdef double before, excess = self.excess(theta)
        cdef double level = nq_dot(self.work.mix.count, self.work.weights(), self.level)
        if not (self.correction.lagrangian(self.value) < level + self.tau * theta
                or self.work.is_on_kink()):
            return False
        while self.corrections < MOST_CORRECTIONS:
            self.corrections += 1
            if not self.correction.apply(self.value):
                break
            if not self.work.step_from(self.point.now.x, 1, self.point.trial.x):
                break
            self.work.clip(self.point.trial.x)
            if not self.point.evaluate_trial():
                break
            if self.shortening(theta) == 1:
                if self.differentiate():
                    return True
                break
            before, excess = excess, self.excess(theta)
            if not excess < CORRECTION_GAIN * before:
                break
        if self.correction.undo():
            self.work.step_from(self.point.now.x, 1, self.point.trial.x)
        else:
            self.alpha = 0
        return False

    cdef double excess(self, double theta) noexcept nogil:
        # How far the merit at the trial point is above what the QP predicted.
        cdef int c
        cdef double most = 0
        for c in range(self.work.mix.count):
            most = nq_max(self.value[c] - self.level[c] - theta, most)
        return most

    cdef bint has_met_pole(self, double factor) noexcept nogil:
        cdef int i
        cdef const double* z = self.point.trial.x
        for i in range(self.point.n if factor <= BOLDEST_CUT or self.point.culprit >= 0 else 0):
            if z[i] != self.point.now.x[i] and z[i] in (self.work.lower[i], self.work.upper[i]):
                return self.point.scaling
        return False

    cdef int differentiate(self) except -1 nogil:
        if not self.point.differentiate_trial():
            return False
        if self.point.trial.softened > self.point.now.softened and self.refusals < BOUND_REFUSALS:
            self.refusals += 1
            return False
        return not self.work.shared or self.point.measure_change()

    cdef double shortening(self, double theta) noexcept nogil:
        # 1 if the trial point passes; else the factor at which a parabola has its minimum.
        cdef int c
        cdef double factor = 1, value, fall, decrease = self.alpha * theta
        self.point.merit(self.point.trial.F, self.value)
        scalarise(&self.work.mix, 1, self.point.objectives.value_noise, self.rounding)
        for c in range(self.work.mix.count):
            value = self.value[c] - self.level[c]
            if value <= self.tau * decrease + 2 * self.point.rounding[c] + nq_min(
                self.rounding[c], 2 * self.point.rounding[c]
            ):
                continue
            if not self.point.scaling:
                return self.rho
            fall = self.alpha * (self.quadratic(c) - theta)  # what the slope at x predicts
            factor = nq_min(nq_max(fall / (2 * (value + fall)), BOLDEST_CUT), factor)
            factor = nq_min(factor, self.rho)
        if factor == 1 and self.most_violation < INFINITY:
            return self.rho if self.violation(self.point.trial.F) > self.most_violation else 1
        return factor

    cdef double violation(self, const double* F) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        return distance_of(C, C.count, self.point.first_size, F)

    cdef double quadratic(self, int c) noexcept nogil:
        # ½ dᵀB_c d
        cdef int e
        cdef Entry entry
        cdef double total = 0
        if self.work.shared:
            return self.work.proximity()
        for e in range(self.work.mix.entries):
            entry = self.work.mix.entry[e]
            if entry.scalarised == c:
                self.work.product(entry.objective, self.work.step(), self.B_d)
                total += entry.weight * nq_dot(self.point.n, self.work.step(), self.B_d)
        return total / 2

    cdef int measure_noise(self, double theta) except -1 nogil:
        cdef int j, k
        cdef double change
        cdef double* hidden = self.point.hidden_noise
        cdef double before = self.work.weigh(self.point.noise) + self.work.weigh(hidden)
        cdef double spacing = NOISE_SPACING * self.point.x_size
        spacing /= nq_largest(self.point.n, self.work.step())
        for k in range(1, NOISE_SAMPLES + 1):
            if not k * spacing < 1:
                break
            if not self.work.step_from(self.point.now.x, k * spacing, self.point.trial.x):
                break
            self.work.clip(self.point.trial.x)
            for j in range(self.point.n if self.point.scaling else 0):
                if self.point.bounds.inwards(self.point.now.x, j):  # a root would pass for noise
                    self.point.trial.x[j] = self.point.now.x[j]
            if not self.point.evaluate_trial():
                break
            for j in range(self.point.m):
                # The part of a change that repeats the one before it is slope, not noise.
                change = self.point.trial.F[j] - self.point.now.F[j]
                if k > 1 and not 0 < CLIFF * fabs(self.point.now.F[j]) < fabs(change):
                    hidden[j] = nq_max(fabs(change - self.value[j] * k / (k - 1)), hidden[j])
                self.value[j] = change
        self.point.refresh()
        return self.work.weigh(hidden) > nq_max(NEW_NOISE * before, -theta / NOISE_PER_THETA)
