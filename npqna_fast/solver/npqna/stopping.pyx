# distutils: sources = csrc/linalg/dense.c
"""Decides when a point is critical.

The paper stops when ‖d‖ ≤ tol. A short d may also mean that the B_j are too large or that the
objectives have small units, so success needs a certificate too, which does not involve the B_j.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from ...base.dense cimport nq_axpy, nq_copy, nq_dot, nq_largest, nq_max, nq_min, nq_norm, nq_zero
from ...qp.kernel cimport NQ_SOLVED
from ...qp.linearised cimport Linearised
from ...terms.constants cimport CLIFF
from .constants cimport (
    LEAST_PROBE_TOL, LENIENCE, MOST_GRADIENT_NOISE, PLAIN_CRITICALITY, PLAIN_SHARE, PLAUSIBLE_SLOPE,
    PROBE_LENGTH, PROBE_MARGIN, PROBES, PRODUCT_ROUNDING, REAL_FALL, RUNAWAY, SHARED_SCALE,
    SLOPE_SCALE, SUM_ROUNDING, VANISHING, VANISHING_ROUGHLY, X_ROUNDING,
)


@cython.final
cdef class Stopping(Buffers):
    def __init__(self, Iterate point, Units units, double tol):
        self.point, self.work, self.units, self.tol = point, point.work, units, tol
        self.residual, self.scale = self.doubles(point.n), self.doubles(point.n)
        self.kept, self.along = self.doubles(point.room), self.doubles(point.m)
        self.subgradient = self.doubles(point.n)

    cdef void certify(self) noexcept nogil:
        # The slopes of the penalty are arbitrary, so the multipliers stand for its constraints.
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double share = 0 if C.count else SLOPE_SCALE
        self.slack = self.work.certify(self.point.gradient, self.residual, share, self.scale)
        for k in range(C.count):
            for i in range(n if C.multiplier[k] else 0):
                self.scale[i] += fabs(C.multiplier[k] * self.point.now.J[C.source[k] * n + i])
        self.largest = nq_largest(self.point.n, self.scale)

    cdef int judge(self, double length, double theta, bint trusted) except -1 nogil:
        cdef double rounding = self.step_rounding(length), curvature
        cdef double accuracy = self.tol * self.point.unit_length, tol = self.tol
        cdef bint short = length <= (accuracy if self.point.objectives.units else tol) + rounding
        cdef bint rough = weigh(self, self.point.gradient_noise) > 0
        cdef bint singular = trusted and self.point.singular
        cdef int passes = self.passes
        self.passes = 0
        if not (short or rough or -theta <= self.noise()):
            return singular and self.is_all_rounding()
        self.certify()
        if singular and self.is_all_rounding():
            return CRITICAL
        if not self.has_no_slack():
            return NOT_CRITICAL
        if not short:
            # Along a flat direction d is long and means nothing; the residual must then be lower.
            return self.is_stationary(SHARED_SCALE * tol if -theta <= self.noise() else 0)

        cdef bint lenient = not self.point.scaling and self.is_small_in_users_units()
        if self.is_stationary(LENIENCE * tol if lenient else tol):
            return CRITICAL
        cdef double share = 1 if lenient else VANISHING_ROUGHLY if rough else VANISHING
        if length > share * accuracy + rounding:
            return NOT_CRITICAL
        if trusted:
            return CRITICAL
        if not self.probe(&curvature):
            return NOT_CRITICAL
        accuracy = (LENIENCE * accuracy if lenient else accuracy / PROBE_MARGIN) + rounding
        if not self.is_within(accuracy * fabs(curvature)):
            return MISLED
        self.passes = passes + 1 if length < self.passed_length else 1
        self.passed_length = length
        if self.passes == PROBES or lenient or length <= rounding or not theta < 0:
            return CRITICAL
        return NOT_CRITICAL

    cdef bint confirms_step(self, double* theta) noexcept nogil:
        self.certify()
        if not (self.is_stationary(self.tol) and self.has_no_slack()):
            return False
        cdef double length = self.work.step_for(self.residual)
        theta[0] = -nq_max(self.slack, 0) - 0.5 * length * nq_norm(self.point.n, self.residual)
        return length <= self.tol * self.point.unit_length

    cdef int is_critical_to_precision(self) except -1 nogil:
        cdef double curvature, noise = REAL_FALL * self.noise(), value = 0
        cdef double error = weigh(self, self.point.gradient_noise)
        cdef int c
        self.certify()
        if not (self.has_no_slack() or self.slack <= noise):
            return False
        if self.is_stationary(self.tol):
            return True
        # Flat, within the error of differences that are accurate for values of this size.
        for c in range(self.work.mix.count):
            value += self.work.weights()[c] * fabs(self.point.value[c] + self.point.reference[c])
        if nq_norm(self.point.n, self.residual) <= 2 * error <= self.tol * value / self.point.reach:
            return True
        if not self.probe(&curvature):
            return False
        cdef double accuracy = self.tol * self.point.unit_length + X_ROUNDING * self.point.x_size
        curvature = fabs(curvature)
        # Along the residual, the minimum is within tol of x or within rounding of F.
        return self.is_within(nq_max(sqrt(2 * noise * curvature), accuracy * curvature))

    cdef int is_critical_for_one(self) except -1 nogil:
        cdef Py_ssize_t j, n = self.point.n, count = self.work.mix.count
        cdef double* weights = self.work.weights()
        cdef double value, curvature, accuracy = VANISHING * self.tol * self.point.unit_length
        accuracy += X_ROUNDING * self.point.x_size
        nq_copy(count, weights, self.kept)
        # An objective on its own has no help from the constraints' curvature.
        nq_zero(self.work.constraints.count, self.work.constraints.multiplier)
        for j in range(0 if self.point.minimax else self.point.m):
            if self.work.steepness[j] > 0:
                continue
            nq_zero(count, weights)
            weights[j] = 1
            nq_copy(n, self.point.gradient + j * n, self.residual)
            if self.work.objectives.has_cuts[j]:
                self.work.objectives.cut(j, self.point.now.x, &value, self.subgradient)
                nq_axpy(n, self.work.mix.entry[j].weight, self.subgradient, self.residual)
            if not self.probe(&curvature):
                continue
            if self.is_within(accuracy * fabs(curvature)):
                return True
        nq_copy(count, self.kept, weights)
        return False

    cdef bint holds_without_units(self) noexcept nogil:
        cdef const double* units = self.point.objectives.units
        cdef Py_ssize_t i, n = self.point.n
        cdef double residual = 0, scale = PLAIN_SHARE * weigh(self, self.units.first_sizes)
        self.certify()
        for i in range(n):
            residual = nq_max(fabs(self.residual[i]) / units[i], residual)
            if self.work.lower[i] < self.point.now.x[i] < self.work.upper[i]:
                scale = nq_max(self.scale[i] / units[i], scale)
        return residual <= nq_max(PLAIN_SHARE, self.tol) * scale

    cdef bint is_all_rounding(self) noexcept nogil:
        # Whether the gradients have vanished, but for the error of a constant Hessian times x.
        cdef double error = PRODUCT_ROUNDING * self.point.n * self.point.x_size
        if not self.work.weigh(self.point.size) <= error * self.work.weigh(self.point.stiffness):
            return False
        if self.point.growth() > RUNAWAY:
            return False
        return -nq_dot(self.work.mix.count, self.work.weights(), self.point.shift) <= self.noise()

    cdef double step_rounding(self, double length) noexcept nogil:
        # The length of a step along d that rounding x may hide.
        cdef int i
        cdef double total = 0
        if not (self.point.objectives.units and length > 0):
            return X_ROUNDING * self.point.x_size
        for i in range(self.point.n):
            total += fabs(self.point.now.x[i] * self.work.step()[i])
        return X_ROUNDING * nq_min(total / length, self.point.x_size)

    cdef double noise(self) noexcept nogil:
        return nq_dot(self.work.mix.count, self.work.weights(), self.point.rounding)

    cdef bint is_within(self, double limit) noexcept nogil:
        cdef double error = weigh(self, self.point.gradient_noise)
        return nq_norm(self.point.n, self.residual) + error <= limit

    cdef bint has_no_slack(self) noexcept nogil:
        # No bound or kink that the certificate leans on is further away than rounding explains.
        cdef double change = self.largest * self.point.unit_length
        cdef double noise = 2 * self.noise() + X_ROUNDING * self.point.x_size * self.largest
        cdef double uneven = -nq_dot(self.work.mix.count, self.work.weights(), self.point.shift)
        if uneven > self.tol * change + noise:
            return False
        return self.slack <= self.tol * self.tol * change + noise

    cdef bint is_stationary(self, double tol) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef int i
        cdef double error = weigh(self, self.point.gradient_noise), slopes = 0
        for i in range(C.count):
            slopes += C.equality[i] * C.weight[i] * C.norm[i]
        if error > 0 and error > MOST_GRADIENT_NOISE * nq_max(
            weigh(self, self.point.first_size), self.largest
        ):
            return False
        cdef double shared = tol * SHARED_SCALE * self.plausible_slope() + 2 * error
        shared += SUM_ROUNDING * (self.largest + weigh(self, self.point.roughness) + slopes)
        for i in range(self.point.n):
            if not fabs(self.residual[i]) <= tol * self.scale[i] + shared:
                return False
        return True

    cdef double plausible_slope(self) noexcept nogil:
        # The largest slope, unless the values show that it holds for no distance, as at a pole.
        if not (self.point.bounds.doubted or self.point.objectives.local and self.point.scaling):
            return self.largest
        cdef double most = PLAUSIBLE_SLOPE * weigh(self, self.point.noise) / DBL_EPSILON
        most += weigh(self, self.point.bounds.plausible)
        return nq_min(most / self.point.unit_length, self.largest)

    cdef bint is_small_in_users_units(self) noexcept nogil:
        cdef int e
        cdef double total = 0
        for e in range(self.work.mix.entries):
            total += self.work.mix.entry[e].weight * self.work.weights()[
                self.work.mix.entry[e].scalarised
            ]
        cdef double norm = nq_norm(self.point.n, self.residual) / total
        return norm * norm / 2 <= PLAIN_CRITICALITY * self.tol * self.tol

    cdef int probe(self, double* curvature) except -1 nogil:
        # Measure the weighted objectives' curvature, downhill along the residual.
        cdef Py_ssize_t i, j, n = self.point.n
        cdef double* z = self.point.trial.x
        cdef double* along = self.along
        cdef const double* x = self.point.now.x
        cdef double norm = nq_norm(n, self.residual), squared = 0, value
        cdef double accuracy = nq_max(self.tol, LEAST_PROBE_TOL) * self.point.unit_length
        cdef double distance = PROBE_LENGTH * (accuracy + X_ROUNDING * self.point.x_size)
        for i in range(n):
            z[i] = x[i] - distance * (self.residual[i] / norm if norm > 0 else 1 / sqrt(n))
        if self.units.project(z) != NQ_SOLVED:
            return False
        if not self.point.expand_trial():
            return False
        for i in range(n):
            squared += (z[i] - x[i]) * (z[i] - x[i])
        for j in range(self.point.m):  # a cliff is no curvature
            value = fabs(self.point.now.F[j])
            if value > self.point.size[j] * distance and fabs(self.point.trial.F[j]) > (
                CLIFF * nq_max(value, fabs(self.point.first_value[j]))
            ):
                return False
        if self.work.shared:
            self.point.measure_change()
            curvature[0] = 0
            for i in range(n):
                curvature[0] += (z[i] - x[i]) * self.point.change[i] / squared
            return squared > 0
        for j in range(self.point.m):
            along[j] = 0
            for i in range(n):
                along[j] += (z[i] - x[i]) * (
                    self.point.trial.J[j * n + i] - self.point.now.J[j * n + i]
                )
        curvature[0] = weigh(self, along) / squared
        return squared > 0


cdef inline double weigh(Stopping self, const double* by_row) noexcept nogil:
    # The sum over the objectives and constraints, by the sizes of their multipliers.
    cdef const Linearised* C = &self.work.constraints
    cdef int k
    cdef double total = self.work.weigh(by_row)
    for k in range(C.count):
        total += fabs(C.multiplier[k]) * by_row[C.source[k]]
    return total
