# distutils: sources = csrc/linalg/dense.c
"""Extrapolates a fixed-point iteration from its latest results and steps (Walker and Ni)."""

cimport cython

from ..base.buffers cimport Buffers
from ..base.dense cimport nq_backward, nq_cholesky_row, nq_combine, nq_copy, nq_dot, nq_forward

import numpy as np


@cython.final
cdef class AndersonMixer(Buffers):
    def __init__(self, int n, int size, int depth, double ridge):
        self.n, self.size, self.depth, self.ridge = n, size, min(depth, <int>MOST_DEPTH), ridge
        cdef Py_ssize_t rows = self.depth + 1
        self.steps = <double*>self.floats(np.empty(rows * n), rows * n)
        self.results = <double*>self.floats(np.empty(rows * size), rows * size)

    cdef bint extrapolate(self, const double* step, const double* result,
                          double* out) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n, depth = self.depth
        cdef int count = min(self.seen, depth), slot = (self.seen + depth - 1) % depth
        cdef double factor[MOST_DEPTH * MOST_DEPTH]
        cdef double shares[MOST_DEPTH]
        self.record(self.steps, n, slot, step)
        self.record(self.results, self.size, slot, result)
        self.seen += 1
        for k in range(count):
            self.gram[k * depth + slot] = self.gram[slot * depth + k] = nq_dot(
                n, self.steps + k * n, self.steps + slot * n
            )
            shares[k] = nq_dot(n, self.steps + k * n, step)
        for k in range(count):
            for j in range(k + 1):
                factor[k * depth + j] = self.gram[k * depth + j]
            factor[k * depth + k] *= 1 + self.ridge
            if not nq_cholesky_row(k, factor, depth):
                count = 0
                break
        nq_forward(count, factor, depth, shares)
        nq_backward(count, factor, depth, shares)
        nq_copy(self.size, result, out)
        nq_combine(count, self.size, -1, self.results, self.size, shares, out)
        return count > 0

    cdef void record(self, double* table, Py_ssize_t size, int slot,
                     const double* now) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* latest = table + self.depth * size
        for i in range(size if self.seen else 0):
            table[slot * size + i] = now[i] - latest[i]
        nq_copy(size, now, latest)
