# distutils: sources = csrc/dense.c
"""Decides when a point is critical.

The paper stops when ‖d‖ ≤ tol. A short d may also mean that the B_j are too large or that the
objectives have small units, so success needs a certificate too, which does not involve the B_j.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from .dense cimport nq_axpy, nq_copy, nq_dot, nq_largest, nq_max, nq_min, nq_norm, nq_zero
from .qp cimport NQ_SOLVED, nq_qp
from .workspace cimport weigh

# The error in x that rounding causes, relative to ‖x‖∞.
cdef double X_ROUNDING = 32 * DBL_EPSILON
# Each entry of the residual is judged by its own gradients, plus this share of the largest.
cdef double SHARED_SCALE = 1e-2
# A kink's slope counts for little in that scale, since the side that it was taken on is arbitrary.
cdef double SLOPE_SCALE = 1e-3
# Finite differences excuse a residual only if their error is below this share of the gradients.
cdef double MOST_GRADIENT_NOISE = 1e-3
# Where the gradients vanish there is no scale for the residual. The step must then be shorter than
# tol by this factor, and an estimated curvature must be confirmed.
cdef double VANISHING = 1e-3
# A stiff part of the residual can hide a soft one from that probe, until further steps remove it.
# So this many points in a row must pass, with ever shorter steps, unless rounding leaves no step.
cdef int PROBES = 4
# Without scaling, the paper's stop stands if the certificate is within this factor of tol and
# −θ for B_j = I, in the user's units, is within this multiple of tol².
cdef double LENIENCE = 100
cdef double PLAIN_CRITICALITY = 1e4


@cython.final
cdef class Stopping(Buffers):
    def __init__(self, Iterate point, Projector region, double tol):
        self.point, self.work, self.region, self.tol = point, point.work, region, tol
        self.residual, self.scale = self.doubles(point.n), self.doubles(point.n)
        self.kept = self.doubles(point.m)

    cdef void certify(self) noexcept nogil:
        cdef nq_qp* q = &self.work.qp
        cdef Py_ssize_t i, p, c, n = q.n
        cdef double weight
        self.slack = self.work.certify(self.point.gradient, self.residual)
        for i in range(n):
            self.scale[i] = 0
        for p in range(q.pieces):
            c, weight = q.owner[p], q.lambda_[p]
            for i in range(n):
                self.scale[i] += weight * (
                    fabs(self.point.gradient[c * n + i]) + SLOPE_SCALE * fabs(q.slope[c * n + i])
                )
            for i in range(n if q.has_cuts[c] else 0):
                self.scale[i] += weight * fabs(q.cut[p * n + i])
        self.largest, self.total = nq_largest(n, self.scale), 0
        for i in range(self.work.entries):
            self.total += self.work.entry[i].weight * q.weights[self.work.entry[i].criterion]

    cdef int judge(self, double length, double theta, bint trusted) except -1 nogil:
        cdef double rounding = X_ROUNDING * self.point.x_size, curvature
        cdef double accuracy = self.tol * self.unit_length(), tol = self.tol
        cdef bint short = length <= self.tol + rounding
        cdef bint rough = weigh(self.work, self.point.gradient_noise) > 0
        cdef int passes = self.passes
        self.passes = 0
        if not (short or rough or -theta <= self.noise()):
            return NOT_CRITICAL
        self.certify()
        if not self.has_no_slack():
            return NOT_CRITICAL
        if not short:
            # Along a flat direction d is long and means nothing; the residual must then be lower.
            return self.is_stationary(SHARED_SCALE * tol if -theta <= self.noise() else 0)

        cdef bint lenient = not self.point.scaling and self.is_small_in_users_units()
        if self.is_stationary(LENIENCE * tol if lenient else tol):
            return CRITICAL
        if length > (accuracy if lenient else VANISHING * accuracy) + rounding:
            return NOT_CRITICAL
        if trusted:
            return CRITICAL
        if not self.probe(&curvature):
            return NOT_CRITICAL
        accuracy = (LENIENCE * accuracy if lenient else accuracy / 10) + rounding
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
        return length <= self.tol * self.unit_length()

    cdef int is_critical_to_precision(self) except -1 nogil:
        cdef double curvature, noise = 4 * self.noise(), value = 0
        cdef double error = weigh(self.work, self.point.gradient_noise)
        cdef int c
        self.certify()
        if not (self.has_no_slack() or self.slack <= noise):
            return False
        if self.is_stationary(self.tol):
            return True
        # Flat, within the error of differences that are accurate for values of this size.
        for c in range(self.work.qp.criteria):
            value += self.work.qp.weights[c] * fabs(self.point.value[c] + self.point.anchor[c])
        if nq_norm(self.point.n, self.residual) <= 2 * error <= self.tol * value / self.point.reach:
            return True
        if not self.probe(&curvature):
            return False
        cdef double accuracy = self.tol * self.unit_length() + X_ROUNDING * self.point.x_size
        # Along the residual, the minimum is within tol of x or within rounding of F.
        return self.is_within(nq_max(sqrt(2 * noise * curvature), accuracy * fabs(curvature)))

    cdef int is_critical_for_one(self) except -1 nogil:
        cdef nq_qp* q = &self.work.qp
        cdef Py_ssize_t j, n = q.n
        cdef double value, curvature, accuracy = VANISHING * self.tol * self.unit_length()
        accuracy += X_ROUNDING * self.point.x_size
        nq_copy(q.criteria, q.weights, self.kept)
        for j in range(0 if self.point.aimed else q.m):
            if self.work.steepness[j] > 0:
                continue
            nq_zero(q.criteria, q.weights)
            q.weights[j] = 1
            nq_copy(n, self.point.gradient + j * n, self.residual)
            if self.work.objectives.has_cuts[j]:
                self.work.objectives.cut(j, self.point.now.x, &value, self.work.subgradient)
                nq_axpy(n, self.work.entry[j].weight, self.work.subgradient, self.residual)
            if self.probe(&curvature) and self.is_within(accuracy * fabs(curvature)):
                return True
        nq_copy(q.criteria, self.kept, q.weights)
        return False

    cdef double unit_length(self) noexcept nogil:
        # 1, unless the whole run has stayed closer to the origin.
        return nq_min(self.point.widest if self.point.widest > 0 else self.point.reach, 1)

    cdef double noise(self) noexcept nogil:
        return nq_dot(self.work.qp.criteria, self.work.qp.weights, self.point.slop)

    cdef bint is_within(self, double limit) noexcept nogil:
        cdef double error = weigh(self.work, self.point.gradient_noise)
        return nq_norm(self.point.n, self.residual) + error <= limit

    cdef bint has_no_slack(self) noexcept nogil:
        # No bound or kink that the certificate leans on is further away than rounding explains.
        cdef double change = self.largest * self.unit_length()
        cdef double noise = 2 * self.noise() + X_ROUNDING * self.point.x_size * self.largest
        cdef double uneven = -nq_dot(self.work.qp.criteria, self.work.qp.weights, self.point.shift)
        if uneven > self.tol * change + noise:
            return False
        return self.slack <= self.tol * self.tol * change + noise

    cdef bint is_stationary(self, double tol) noexcept nogil:
        cdef int i
        cdef double error = weigh(self.work, self.point.gradient_noise)
        if error > 0 and error > MOST_GRADIENT_NOISE * nq_max(
            weigh(self.work, self.point.first_size), self.largest
        ):
            return False
        cdef double shared = tol * SHARED_SCALE * self.largest + 2 * error + 16 * DBL_EPSILON * (
            self.largest + weigh(self.work, self.point.roughness)
        )
        for i in range(self.point.n):
            if not fabs(self.residual[i]) <= tol * self.scale[i] + shared:
                return False
        return True

    cdef bint is_small_in_users_units(self) noexcept nogil:
        cdef double norm = nq_norm(self.point.n, self.residual) / self.total
        return norm * norm / 2 <= PLAIN_CRITICALITY * self.tol * self.tol

    cdef int probe(self, double* curvature) except -1 nogil:
        # Measure the weighted objectives' curvature, downhill along the residual.
        cdef Py_ssize_t i, j, n = self.point.n
        cdef double* z = self.point.trial.x
        cdef double* along = self.point.trial.F  # free once the trial point is evaluated
        cdef const double* x = self.point.now.x
        cdef double norm = nq_norm(n, self.residual), squared = 0
        cdef double distance = 100 * (
            nq_max(self.tol, 1e-8) * self.unit_length() + X_ROUNDING * self.point.x_size
        )
        for i in range(n):
            z[i] = x[i] - distance * (self.residual[i] / norm if norm > 0 else 1 / sqrt(n))
        if self.region.project(z) != NQ_SOLVED:
            return False
        if not (self.point.evaluate_trial() and self.point.differentiate_trial()):
            return False
        for i in range(n):
            squared += (z[i] - x[i]) * (z[i] - x[i])
        for j in range(self.point.m):
            along[j] = 0
            for i in range(n):
                along[j] += (z[i] - x[i]) * (
                    self.point.trial.J[j * n + i] - self.point.now.J[j * n + i]
                )
        curvature[0] = weigh(self.work, along) / squared
        return squared > 0
