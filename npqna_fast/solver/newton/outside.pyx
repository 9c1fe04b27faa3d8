# distutils: sources = csrc/linalg/dense.c
"""The variables outside the working set, and which must join. outside.pyi describes the methods."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt

from ...base.buffers cimport Buffers
from ...base.dense cimport nq_combine, nq_copy, nq_max, nq_zero
from .regulariser cimport Regulariser

import numpy as np


@cython.final
cdef class Outside(Buffers):
    cdef readonly object marked, gradients, residual
    cdef Regulariser penalty
    cdef Py_ssize_t n, m
    cdef const Py_ssize_t* order  # (n,) the variable at each place
    cdef const char* outside      # (blocks,) ``marked``
    cdef double* least            # (n,) ``residual``
    # These are in the penalty's order.
    cdef const double* linear     # (m, n)
    cdef const double* diagonals  # (m, n)
    cdef double* jacobian         # (m, n) ``gradients``
    cdef double* errors           # (m, n) bounds on its entries' errors
    cdef double* gradient         # (n,) of the weighted sum
    cdef double* scratch          # (n,)
    cdef double* origin           # (n,) zeros

    def __init__(self, Regulariser penalty, order, linear, diagonals):
        cdef Py_ssize_t n = penalty.n, m = penalty.m
        self.penalty, self.n, self.m = penalty, n, m
        self.order = <const Py_ssize_t*>self.borrow(order, n, sizeof(Py_ssize_t))
        self.linear = self.floats(linear.take(order, axis=1), m * n)
        self.diagonals = self.floats(diagonals.take(order, axis=1), m * n)
        self.marked, self.residual = np.ones(penalty.blocks, bool), np.zeros(n)
        self.gradients = np.zeros((m, n))
        self.outside = <const char*>self.borrow(self.marked, penalty.blocks, 1)
        self.least = <double*>self.floats(self.residual, n)
        self.jacobian = <double*>self.floats(self.gradients, m * n)
        self.errors, self.gradient = self.doubles(m * n), self.doubles(n)
        self.scratch, self.origin = self.doubles(n), self.doubles(n)

    def begin(self):
        nq_copy(self.m * self.n, self.linear, self.jacobian)
        nq_zero(self.m * self.n, self.errors)
        nq_zero(self.n, self.least)

    def add(self, Py_ssize_t owner, const double[::1] gradient, const double[::1] norms=None,
            double error=0):
        cdef Py_ssize_t i, n = self.n
        if not 0 <= owner < self.m or len(gradient) != n or norms is not None and len(norms) != n:
            raise ValueError("the gradient does not fit the penalty")
        for i in range(n):
            self.jacobian[owner * n + i] += gradient[self.order[i]]
        for i in range(0 if norms is None else n):
            self.errors[owner * n + i] += error * norms[self.order[i]]

    cdef int mix(self, const double[::1] weights, double factor) except -1:
        if len(weights) != self.m:
            raise ValueError("the weights do not fit the penalty")
        self.penalty.mix(weights)
        nq_zero(self.n, self.gradient)
        nq_combine(self.m, self.n, factor, self.jacobian, self.n, &weights[0], self.gradient)
        return 0

    cdef inline double curvature(self, Py_ssize_t i, const double* weights) noexcept:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.m):
            total += weights[j] * self.diagonals[j * self.n + i]
        return total

    def stays(self, const double[::1] weights):
        self.mix(weights, 1)
        nq_zero(self.n, self.scratch)
        nq_combine(self.m, self.n, 1, self.errors, self.n, &weights[0], self.scratch)
        return self.is_held(self.scratch)

    cdef bint is_held(self, const double* error) noexcept:
        cdef int b, i
        cdef double push, total
        for b in range(self.penalty.blocks):
            total = 0
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1] * self.outside[b]):
                push = 0
                if self.penalty.lower[i] < 0:
                    push = nq_max(push, error[i] + self.gradient[i] - self.penalty.left[i])
                if self.penalty.upper[i] > 0:
                    push = nq_max(push, error[i] - self.gradient[i] - self.penalty.right[i])
                total += push * push
            if total != 0 and not sqrt(total) <= self.penalty.norm[b]:
                return False
        return True

    def must_move(self, const double[::1] weights, double accuracy, double floor):
        cdef int b, i
        cdef bint found = False
        self.mix(weights, 1)
        for b in range(self.penalty.blocks):
            if not self.outside[b]:
                continue
            self.penalty.residual(b, self.origin, self.gradient, self.scratch)
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                if self.scratch[i] != 0:
                    self.least[self.order[i]] = self.scratch[i]
                    found |= not fabs(self.scratch[i]) <= (
                        accuracy * self.penalty.size[i]
                        + floor * sqrt(self.curvature(i, &weights[0]))
                    )
        return found

    def is_near(self, const double[::1] weights, double margin):
        self.mix(weights, 1 + margin)
        nq_zero(self.n, self.scratch)
        return not self.is_held(self.scratch)

    def ranked(self, const double[::1] weights, double margin):
        cdef int b, i, count = 0
        cdef double gain
        cdef bint urgent
        found, keys = np.empty(self.penalty.blocks, np.intp), np.empty((2, self.penalty.blocks))
        cdef Py_ssize_t[::1] blocks = found
        cdef double[:, ::1] key = keys
        self.mix(weights, 1 + margin)
        for b in range(self.penalty.blocks):
            if not self.outside[b]:
                continue
            self.penalty.residual(b, self.origin, self.gradient, self.scratch)
            gain, urgent = 0, False
            for i in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
                if self.scratch[i] != 0:
                    gain += DBL_MIN + self.scratch[i] * self.scratch[i] / (
                        self.curvature(i, &weights[0]) + DBL_MIN
                    )
                    urgent |= self.least[self.order[i]] != 0
            if gain != 0:
                blocks[count], key[0, count], key[1, count] = b, -gain, not urgent
                count += 1
        return found[np.lexsort(keys[:, :count])]
