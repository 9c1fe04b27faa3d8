# distutils: sources = csrc/linalg/dense.c
"""Anderson's acceleration of a fixed-point iteration."""

cimport cython

from ....base.dense cimport nq_axpy, nq_backward, nq_cholesky_row, nq_copy, nq_dot, nq_forward


cdef enum:
    DEPTH = 4

cdef extern from *:
    # The residuals are inexact, so the least squares get this share of their diagonal as a ridge.
    const double RIDGE "1e-4"


@cython.final
cdef class Anderson(Buffers):
    def __init__(self, Py_ssize_t size, Py_ssize_t errors):
        self.size, self.errors = size, errors
        self.state, self.states = self.doubles(size), self.doubles((DEPTH + 1) * size)
        self.residual, self.residuals = self.doubles(errors), self.doubles(DEPTH * errors)
        self.changes = self.doubles(DEPTH * errors)

    cdef bint extrapolate(self) noexcept nogil:
        cdef double[DEPTH * DEPTH] factor
        cdef double[DEPTH] share
        cdef Py_ssize_t i, k, size = self.size, errors = self.errors
        cdef int count = min(self.stored, <int>DEPTH)
        cdef double* latest = self.states + DEPTH * size
        cdef double* change
        for k in range(count):
            change = self.changes + k * errors
            nq_copy(errors, self.residual, change)
            nq_axpy(errors, -1, self.residuals + k * errors, change)
            for i in range(k + 1):
                factor[k * DEPTH + i] = nq_dot(errors, change, self.changes + i * errors)
            factor[k * DEPTH + k] *= 1 + RIDGE
            share[k] = nq_dot(errors, change, self.residual)
            if not nq_cholesky_row(k, factor, DEPTH):
                count = 0
                break
        nq_forward(count, factor, DEPTH, share)
        nq_backward(count, factor, DEPTH, share)
        nq_copy(size, self.state, latest)
        for k in range(count):
            for i in range(size):
                self.state[i] += share[k] * (self.states[k * size + i] - latest[i])
        k, self.stored = self.stored % DEPTH, self.stored + 1
        nq_copy(size, latest, self.states + k * size)
        nq_copy(errors, self.residual, self.residuals + k * errors)
        return count > 0
