# distutils: sources = csrc/dense.c
"""The min-max subproblem, a QCQP, solved by successive QPs.

Each QP linearises the Q_c at a centre and has H = Σ λ_c B_c. Its solution is the next centre and
its multipliers are the next λ, which is Newton's method on the optimality conditions.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .dense cimport nq_axpy, nq_copy, nq_dot, nq_max, nq_min, nq_norm, nq_zero
from .qp cimport NQ_SOLVED
from .workspace cimport to_criteria

cdef int MOST_QPS = 60
# After this many QPs, one that fails to halve the error shows that rounding or inexact cuts are in
# the way, and less is asked for.
cdef int PATIENT_QPS = 8
cdef double LOOSEST = 0.5
# The multipliers have settled when they change H by no more than this share.
cdef double SETTLED = 0.3


@cython.final
cdef class Subproblem(Buffers):
    def __init__(self, Iterate point, Engine engine, double accuracy):
        cdef Py_ssize_t n = point.n, m = point.m
        self.point, self.work, self.qp = point, point.work, &point.work.qp
        self.engine, self.accuracy = engine, accuracy
        self.delta = self.doubles(n)
        self.own, self.bend = self.doubles(m * n), self.doubles(m * n)
        self.pull = self.doubles(m * n)
        self.bow, self.reached, self.weights = self.doubles(m), self.doubles(m), self.doubles(m)

    cdef int begin(self) except -1 nogil:
        cdef nq_qp* q = self.qp
        cdef Py_ssize_t c, i
        nq_zero(q.n, q.centre)
        for i in range(<Py_ssize_t>q.criteria * q.n):
            q.gradient[i], self.pull[i] = self.point.gradient[i], 0
        for c in range(q.criteria):
            q.base[c] = self.reached[c] = self.point.shift[c]
            self.weights[c] = q.weights[c]
        return self.solve_qp()

    cdef int finish(self) except -1 nogil:
        cdef nq_qp* q = self.qp
        cdef int c, count
        cdef double accuracy = self.accuracy, allowance = INFINITY, excess = INFINITY
        cdef double model, level, drop, share
        cdef bint settled
        if self.point.alike:  # all B_c equal H, so the first QP was the subproblem
            self.force = 2 * q.proximity / self.length
            return True
        self.measure()
        for count in range(1, MOST_QPS + 1):
            model = q.t + q.proximity
            if count > PATIENT_QPS and fabs(self.theta - model) >= fabs(excess) / 2:
                accuracy = nq_min(10 * accuracy, LOOSEST)
            excess = self.theta - model
            if fabs(excess) <= accuracy * -model and (
                self.mismatch <= accuracy * self.force
                or self.mismatch * self.length <= accuracy * -model
            ):
                return True
            if nq_norm(q.n, self.delta) <= 16 * DBL_EPSILON * (self.length + self.point.x_size):
                return True

            # A full step may raise the maximum even as it converges (the Maratos effect). It may
            # do so by an allowance that halves each time, or if the multipliers have settled.
            level = -INFINITY
            for c in range(q.criteria):
                level = nq_max(self.reached[c], level)
            drop = level - model
            allowance = 4 * drop if count == 1 else allowance / 2
            settled = q.weights[self.highest] > 0 and count < MOST_QPS // 2 and (
                self.mismatch <= SETTLED * self.force or excess <= 32 * allowance
            )
            nq_copy(q.criteria, q.weights, self.weights)
            share = 1 if settled or excess <= nq_max(0.9 * drop, allowance) else self.damp(level)
            self.advance(share)
            if count == MOST_QPS:
                break
            if not self.solve_qp():
                return False
            self.measure()

        nq_copy(q.n, q.centre, q.d)
        self.theta, self.length = -INFINITY, nq_norm(q.n, q.d)
        for c in range(q.criteria):
            self.theta = nq_max(self.reached[c], self.theta)
        return True

    cdef int solve_qp(self) except -1 nogil:
        self.work.mix(self.weights)
        if self.cold:
            self.work.guess()
            self.cold = False
        if self.engine.solve(self.point.reach) != NQ_SOLVED:
            return False
        self.length = nq_norm(self.qp.n, self.qp.d)
        self.theta = self.qp.t + self.qp.proximity
        return True

    cdef void measure(self) noexcept nogil:
        # Compare the QP's solution with the true Q_c.
        cdef nq_qp* q = self.qp
        cdef Py_ssize_t i, c, n = q.n, criteria = q.criteria
        cdef double* delta = self.delta
        cdef const double* bend = self.bend
        cdef const double* pull = self.pull
        cdef double change, force, changes = 0, forces = 0
        for i in range(n):
            delta[i] = q.d[i] - q.centre[i]
        self.work.products(delta, self.own)
        to_criteria(self.work, n, self.own, self.bend)
        self.theta = -INFINITY
        for c in range(criteria):
            self.bow[c] = 0.5 * nq_dot(n, delta, bend + c * n)
            if q.value[c] + self.bow[c] > self.theta:
                self.theta, self.highest = q.value[c] + self.bow[c], c
        for i in range(n):
            change = force = 0
            for c in range(criteria):
                change += (q.weights[c] - self.weights[c]) * bend[c * n + i]
                force += q.weights[c] * (pull[c * n + i] + bend[c * n + i])
            changes += change * change
            forces += force * force
        self.mismatch, self.force = sqrt(changes), sqrt(forces)

    cdef double damp(self, double level) noexcept nogil:
        # Along Δ each Q_c lies below a parabola. Return the longest share of Δ at which all have
        # fallen by half of what the QP predicts, and lend H curvature from the one that blocks.
        cdef nq_qp* q = self.qp
        cdef int c, blocker = 0
        cdef double share = 1, slope, room, root, own, lent
        for c in range(q.criteria):
            if not self.bow[c] > 0:
                continue
            slope = q.value[c] - self.reached[c] - 0.5 * (q.t - level)
            room = level - self.reached[c]
            root = sqrt(slope * slope + 4 * self.bow[c] * room)
            own = 2 * room / (slope + root) if slope > 0 else (root - slope) / (2 * self.bow[c])
            if own < share:
                share, blocker = own, c
        if 0 < share < 1 and q.weights[blocker] == 0:
            lent = nq_min(q.proximity * (1 / share - 1) / self.bow[blocker], 0.5)
            for c in range(q.criteria):
                self.weights[c] = (1 - lent) * self.weights[c] + (lent if c == blocker else 0)
        return share if share > 0 else 1

    cdef void advance(self, double share) noexcept nogil:
        # Move the centre along Δ and linearise there.
        cdef nq_qp* q = self.qp
        cdef Py_ssize_t i, c, n = q.n
        if share == 1:
            nq_copy(n, q.d, q.centre)
        else:
            nq_axpy(n, share, self.delta, q.centre)
        for i in range(q.criteria * n):
            self.pull[i] += share * self.bend[i]
            q.gradient[i] = self.point.gradient[i] + self.pull[i]
        for c in range(q.criteria):
            q.base[c] = self.point.shift[c] - 0.5 * nq_dot(n, q.centre, self.pull + c * n)
            self.reached[c] = (1 - share) * self.reached[c] + share * (
                q.value[c] + share * self.bow[c]
            )
