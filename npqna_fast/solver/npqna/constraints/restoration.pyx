# distutils: sources = csrc/linalg/dense.c
"""Meets nonlinear equalities from afar, by least squares (Levenberg–Marquardt within the bounds).

Far from them their linearisations conflict. Each QP then takes hundreds of pivots, and the sum of
the violations has many more false minima than the sum of their squares.
"""

cimport cython
from libc.math cimport INFINITY

from ....base.dense cimport (
    nq_axpy, nq_backward, nq_cholesky_row, nq_dot, nq_forward, nq_max, nq_min, nq_zero, safe_norm,
)
from ....base.interrupts cimport poll
from ....qp.kernel cimport NQ_SOLVED
from ....qp.linearised cimport Linearised, violation_of
from ..constants cimport (
    BOUND_ROUNDS, DAMPING_GROWTH, FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPINGS, MOST_RESTORED_ORDER,
    MOST_RESTORING_STEPS, RESTORED, RESTORING_GAIN, RESTORING_PERIOD, WIDEST_BOX,
)


@cython.final
cdef class Restoration(Buffers):
    def __init__(self, Units units):
        cdef int k, n = units.point.n
        self.point, self.work, self.units, self.n = units.point, units.work, units, n
        for k in range(self.work.constraints.count if n <= MOST_RESTORED_ORDER else 0):
            self.equalities += self.work.constraints.equality[k]
        if not self.equalities:
            return
        self.width, self.row, self.gradient = self.doubles(n), self.doubles(n), self.doubles(n)
        self.normal, self.factor = self.doubles(n * n), self.doubles(n * n)
        self.step, self.free = self.doubles(n), self.integers(n)
        self.row_scale = self.doubles(self.work.constraints.count)

    cdef bint has_states(self) noexcept nogil:
        cdef int i, states = 0
        for i in range(self.n):
            states += self.is_unbounded(i)
        return self.equalities <= states < self.n

    cdef bint is_unbounded(self, Py_ssize_t i) noexcept nogil:
        cdef double x = self.point.now.x[i], far = WIDEST_BOX * self.point.reach
        return x - self.work.lower[i] > far and self.work.upper[i] - x > far

    cdef int run(self, bint states_only) except -1 nogil:
        cdef int steps, _tries
        cdef double now, fall, predicted, earlier = INFINITY
        # The states get Newton's method, for as long as it converges.
        cdef double damping = 0 if states_only else FIRST_DAMPING
        cdef double least_fall = RESTORING_GAIN if states_only else 0
        cdef double* z
        self.choose_scales(states_only)
        for steps in range(MOST_RESTORING_STEPS):
            now = self.squares(self.point.now.F, True)
            if now <= RESTORED * RESTORED:
                return True
            if steps % RESTORING_PERIOD == 0:
                if not now < RESTORING_GAIN * earlier:
                    return False
                earlier = now
            z = self.point.trial.x
            for _tries in range(MOST_DAMPINGS):
                poll(&self.work.clock)
                self.find_step(damping * now + LEAST_DAMPING)
                predicted = self.predicted_fall()
                if predicted > 0 and self.units.project(z) == NQ_SOLVED:
                    if self.point.evaluate_trial():
                        fall = now - self.squares(self.point.trial.F, False)
                        if fall > least_fall * now and self.point.differentiate_trial():
                            break
                if states_only:
                    return False
                damping *= DAMPING_GROWTH
            else:
                return False
            damping *= 2 if fall < predicted / 4 else 1
            damping /= DAMPING_GROWTH if fall > 3 * predicted / 4 else 1
            if not self.point.accept():
                return False
        return False

    cdef void choose_scales(self, bint states_only) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t i, k, n = self.n
        cdef double norm
        for i in range(n):
            self.width[i] = self.work.upper[i] - self.work.lower[i]
            if not self.width[i] < WIDEST_BOX * self.point.reach:
                self.width[i] = self.point.reach
            if states_only and not self.is_unbounded(i):
                self.width[i] = 0
        for k in range(C.count):
            for i in range(n):
                self.row[i] = self.point.now.J[C.source[k] * n + i] * self.width[i]
            # Where a constraint is flat, its value is all that tells its size.
            norm = safe_norm(n, self.row)
            if not (states_only and norm > 0):
                norm = nq_max(norm, violation_of(C, k, self.point.now.F))
            self.row_scale[k] = 1 / norm if norm > 0 else 1

    cdef double squares(self, const double* F, bint linearise) noexcept nogil:
        # Return ‖r‖². The linear constraints hold already, so their equalities add only to AᵀA.
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t i, k, n = self.n
        cdef double residual, total = 0
        if linearise:
            nq_zero(n * n, self.normal)
            nq_zero(n, self.gradient)
        for k in range(C.count):
            residual = self.row_scale[k] * (F[C.source[k]] - C.limit[k])
            if not (C.equality[k] or C.sign[k] * residual > 0):
                continue
            total += residual * residual
            if linearise:
                for i in range(n):
                    self.row[i] = self.point.now.J[C.source[k] * n + i] * self.width[i]
                    self.row[i] *= self.row_scale[k]
                self.add_row(residual)
        k = self.work.next_equality(n, self.row) if linearise else 0
        while k:
            for i in range(n):
                self.row[i] *= self.width[i]
            residual = safe_norm(n, self.row)
            for i in range(n if residual > 0 else 0):
                self.row[i] /= residual
            self.add_row(0)
            k = self.work.next_equality(k, self.row)
        return total

    cdef void add_row(self, double residual) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        nq_axpy(n, residual, self.row, self.gradient)
        for i in range(n):
            if self.row[i]:
                nq_axpy(n, self.row[i], self.row, self.normal + i * n)

    cdef void find_step(self, double damping) noexcept nogil:
        # Put the damped Gauss–Newton point in the trial point. A variable that meets a bound is
        # held there, and the others are solved for again.
        cdef Py_ssize_t i, k, count = 0, kept, n = self.n
        cdef const double* x = self.point.now.x
        cdef const double* lower = self.work.lower
        cdef const double* upper = self.work.upper
        cdef double* z = self.point.trial.x
        cdef double* solution = self.row
        cdef double wanted
        cdef int _round
        for i in range(n):
            z[i], self.step[i] = x[i], 0
            if self.width[i] and x[i] != (lower[i] if self.gradient[i] > 0 else upper[i]):
                self.free[count], count = i, count + 1
        for _round in range(BOUND_ROUNDS):
            for k in range(count):
                self.step[self.free[k]] = 0
            for k in range(count):
                for i in range(k + 1):
                    self.factor[k * n + i] = self.normal[self.free[k] * n + self.free[i]]
                self.factor[k * n + k] += damping
                nq_cholesky_row(k, self.factor, n)
                i = self.free[k]
                solution[k] = -self.gradient[i] - nq_dot(n, self.normal + i * n, self.step)
            nq_forward(count, self.factor, n, solution)
            nq_backward(count, self.factor, n, solution)
            kept = 0
            for k in range(count):
                i = self.free[k]
                wanted = x[i] + solution[k] * self.width[i]
                z[i] = nq_min(nq_max(wanted, lower[i]), upper[i])
                self.step[i] = (z[i] - x[i]) / self.width[i]
                if z[i] == wanted:
                    self.free[kept], kept = i, kept + 1
            if kept == count:
                break
            count = kept

    cdef double predicted_fall(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double change = 0
        for i in range(n):
            change += self.step[i] * (
                2 * self.gradient[i] + nq_dot(n, self.normal + i * n, self.step)
            )
        return -change
