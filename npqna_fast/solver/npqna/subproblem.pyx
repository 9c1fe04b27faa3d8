# distutils: sources = csrc/linalg/dense.c
"""The min-max subproblem, a QCQP, solved by successive QPs.

Each QP linearises the Q_c at a centre and has H = Σ λ_c B_c. Its solution is the next centre and
its multipliers are the next λ, which is Newton's method on the optimality conditions.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ...base.dense cimport nq_axpy, nq_copy, nq_dot, nq_max, nq_min, nq_norm, nq_zero
from ...qp.kernel cimport NQ_SOLVED
from ...qp.mix cimport scalarise
from .constants cimport (
    FIRST_ALLOWANCE, LOOSEST, MOST_LENT, MOST_QPS, PATIENT_QPS, RELAXATION, SETTLED,
    SETTLED_ALLOWANCES, SUM_ROUNDING, WHOLE_STEP_ERROR,
)


@cython.final
cdef class Subproblem(Buffers):
    def __init__(self, Iterate point, Engine engine, double accuracy):
        cdef Py_ssize_t n = point.n, m = point.work.most
        self.point, self.work, self.engine, self.accuracy = point, point.work, engine, accuracy
        self.delta, self.own = self.doubles(n), self.doubles(m * n)
        self.B_delta, self.B_centre = self.doubles(m * n), self.doubles(m * n)
        self.quadratic, self.reached = self.doubles(m), self.doubles(m)
        self.weights = self.doubles(m)

    cdef int cold_start(self) except -1 nogil:
        self.cold = True
        self.linearise(self.point.now.F)
        return self.work.cold_start(self.point.now.x)

    cdef int warm_start(self, bint changed) except -1 nogil:
        # Cuts belong to one mix, and those of a local term to one point.
        if changed and self.work.has_cuts and not self.point.objectives.local:
            return self.cold_start()
        if changed or self.work.shared:
            self.relinearise(self.point.now.F)
            self.work.rebuild()
            return 0
        return self.work.move(self.point.now.x)

    cdef int relinearise(self, const double* F) except -1 nogil:
        self.linearise(F)
        if self.point.objectives.local:
            return self.work.renew_cuts(self.point.now.x)
        return self.work.move(self.point.now.x)

    cdef void linearise(self, const double* F) noexcept nogil:
        if self.work.constraints.count:
            self.work.linearise(self.point.now.x, F, self.point.noise, self.point.now.J)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t c, i, count = self.work.mix.count
        cdef double* gradient = self.work.gradient()
        nq_zero(self.work.n, self.work.centre())
        for i in range(count * self.work.n):
            gradient[i], self.B_centre[i] = self.point.gradient[i], 0
        for c in range(count):
            self.work.base()[c] = self.reached[c] = self.point.shift[c]
            self.weights[c] = self.work.weights()[c]
        return self.solve_qp()

    cdef int finish(self) except -1 nogil:
        cdef int c, count, n = self.work.n
        cdef double accuracy = self.accuracy, allowance = INFINITY, excess = INFINITY
        cdef double model, level, drop
        cdef bint settled, whole
        if self.work.mix.alike:  # all B_c equal H, so the first QP was the subproblem
            self.residual = 2 * self.work.proximity() / self.length
            return True
        self.measure()
        for count in range(1, MOST_QPS + 1):
            model = self.work.level() + self.work.proximity()
            if count > PATIENT_QPS and fabs(self.theta - model) >= fabs(excess) / 2:
                accuracy = nq_min(RELAXATION * accuracy, LOOSEST)
            excess = self.theta - model
            if fabs(excess) <= accuracy * -model and (
                self.mismatch <= accuracy * self.residual
                or self.mismatch * self.length <= accuracy * -model
            ):
                return True
            if nq_norm(n, self.delta) <= SUM_ROUNDING * (self.length + self.point.x_size):
                return True

            # A full step may raise the maximum even as it converges (the Maratos effect). It may
            # do so by an allowance that halves each time, or if the multipliers have settled.
            level = -INFINITY
            for c in range(self.work.mix.count):
                level = nq_max(self.reached[c], level)
            drop = level - model
            allowance = FIRST_ALLOWANCE * drop if count == 1 else allowance / 2
            settled = self.work.weights()[self.highest] > 0 and count < MOST_QPS // 2 and (
                self.mismatch <= SETTLED * self.residual or excess <= SETTLED_ALLOWANCES * allowance
            )
            nq_copy(self.work.mix.count, self.work.weights(), self.weights)
            whole = settled or excess <= nq_max(WHOLE_STEP_ERROR * drop, allowance)
            self.advance(1 if whole else self.damp(level))
            if count == MOST_QPS:
                break
            if not self.solve_qp():
                return False
            self.measure()

        nq_copy(self.work.n, self.work.centre(), self.work.step())
        self.theta, self.length = -INFINITY, nq_norm(self.work.n, self.work.step())
        for c in range(self.work.mix.count):
            self.theta = nq_max(self.reached[c], self.theta)
        return True

    cdef int solve_qp(self) except -1 nogil:
        self.work.set_hessian(self.weights)
        if self.cold:
            self.work.guess()
            self.cold = False
        if not self.solve_again():
            return False
        self.length = nq_norm(self.work.n, self.work.step())
        self.theta = self.work.level() + self.work.proximity()
        return True

    cdef int solve_again(self) except -1 nogil:
        if self.engine.solve(self.point.reach) != NQ_SOLVED:
            return False
        if self.work.constraints.count:
            self.work.read_constraints()
        return True

    cdef double curvature(self) noexcept nogil:
        return 2 * self.work.proximity() / nq_dot(self.work.n, self.work.step(), self.work.step())

    cdef void measure(self) noexcept nogil:
        # Compare the QP's solution with the true Q_c.
        cdef Py_ssize_t i, c, n = self.work.n, scalarised = self.work.mix.count
        cdef double* delta = self.delta
        cdef const double* B_delta = self.B_delta
        cdef const double* B_centre = self.B_centre
        cdef const double* weights = self.work.weights()
        cdef const double* values = self.work.values()
        cdef double change, residual, changes = 0, residuals = 0
        for i in range(n):
            delta[i] = self.work.step()[i] - self.work.centre()[i]
        self.work.products(delta, self.own)
        scalarise(&self.work.mix, n, self.own, self.B_delta)
        self.theta = -INFINITY
        for c in range(scalarised):
            self.quadratic[c] = 0.5 * nq_dot(n, delta, B_delta + c * n)
            if values[c] + self.quadratic[c] > self.theta:
                self.theta, self.highest = values[c] + self.quadratic[c], c
        for i in range(n):
            change = residual = 0
            for c in range(scalarised):
                change += (weights[c] - self.weights[c]) * B_delta[c * n + i]
                residual += weights[c] * (B_centre[c * n + i] + B_delta[c * n + i])
            changes += change * change
            residuals += residual * residual
        self.mismatch, self.residual = sqrt(changes), sqrt(residuals)

    cdef double damp(self, double level) noexcept nogil:
        # Along Δ each Q_c lies below a parabola. Return the longest share of Δ at which all have
        # fallen by half of what the QP predicts, and lend H curvature from the one that blocks.
        cdef int c, blocker = 0
        cdef double share = 1, slope, room, root, own, lent
        for c in range(self.work.mix.count):
            if not self.quadratic[c] > 0:
                continue
            slope = self.work.values()[c] - self.reached[c] - 0.5 * (self.work.level() - level)
            room = level - self.reached[c]
            root = sqrt(slope * slope + 4 * self.quadratic[c] * room)
            if slope > 0:
                own = 2 * room / (slope + root)
            else:
                own = (root - slope) / (2 * self.quadratic[c])
            if own < share:
                share, blocker = own, c
        if 0 < share < 1 and self.work.weights()[blocker] == 0:
            lent = self.work.proximity() * (1 / share - 1) / self.quadratic[blocker]
            lent = nq_min(lent, MOST_LENT)
            for c in range(self.work.mix.count):
                self.weights[c] = (1 - lent) * self.weights[c] + (lent if c == blocker else 0)
        return share if share > 0 else 1

    cdef void advance(self, double share) noexcept nogil:
        # Move the centre along Δ and linearise there.
        cdef Py_ssize_t i, c, n = self.work.n
        if share == 1:
            nq_copy(n, self.work.step(), self.work.centre())
        else:
            nq_axpy(n, share, self.delta, self.work.centre())
        for i in range(self.work.mix.count * n):
            self.B_centre[i] += share * self.B_delta[i]
            self.work.gradient()[i] = self.point.gradient[i] + self.B_centre[i]
        for c in range(self.work.mix.count):
            self.work.base()[c] = self.point.shift[c] - 0.5 * nq_dot(
                n, self.work.centre(), self.B_centre + c * n
            )
            self.reached[c] = (1 - share) * self.reached[c] + share * (
                self.work.values()[c] + share * self.quadratic[c]
            )
