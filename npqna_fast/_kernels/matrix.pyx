"""Products with a term's matrix: the one place that knows how it is stored."""

cimport cython

from .blas cimport load_blas
from .term cimport add_multiple, dot

import numpy as np


# Entries from which BLAS saves microseconds a product, enough to repay importing SciPy.
cdef Py_ssize_t BLAS_ENTRIES = 16384
# BLAS takes every row, at about this many times the speed of the loop that skips zeros.
cdef Py_ssize_t BLAS_ADVANTAGE = 3


@cython.final
cdef class Matrix(Buffers):
    def __init__(self, source):
        self.rows, self.columns = source.shape
        if isinstance(source, np.ndarray):
            self.data = self.floats(source, self.rows * self.columns)
            if self.rows * self.columns >= BLAS_ENTRIES:
                self.blas = load_blas()
        else:
            self.starts = <const int*>self.borrow(source.indptr, self.rows + 1, sizeof(int))
            count = self.starts[self.rows]
            self.indices = <const int*>self.borrow(source.indices, count, sizeof(int))
            self.data = self.floats(source.data, count)

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        cdef int rows = <int>self.rows, columns = <int>self.columns, step = 1
        cdef double one = 1, zero = 0
        cdef Py_ssize_t i
        if self.blas:
            self.blas.dgemv("T", &columns, &rows, &one, self.data, &columns, x, &step,
                            &zero, out, &step)
        else:
            for i in range(rows):
                out[i] = self.row_dot(i, x)

    cdef void add_transposed(self, double factor, const double* y, double* total) noexcept nogil:
        cdef int rows = <int>self.rows, columns = <int>self.columns, step = 1
        cdef double one = 1
        cdef Py_ssize_t i, nonzeros = 0
        if self.blas:
            for i in range(rows):
                nonzeros += y[i] != 0
            if nonzeros * BLAS_ADVANTAGE > rows:
                self.blas.dgemv("N", &columns, &rows, &factor, self.data, &columns, y, &step,
                                &one, total, &step)
                return
        for i in range(rows):
            if y[i] != 0:
                self.add_row(i, factor * y[i], total)

    cdef double row_dot(self, Py_ssize_t i, const double* x) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        if not self.indices:
            return dot(self.columns, self.data + i * self.columns, x)
        for k in range(self.starts[i], self.starts[i + 1]):
            total += self.data[k] * x[self.indices[k]]
        return total

    cdef void add_row(self, Py_ssize_t i, double factor, double* total) noexcept nogil:
        cdef Py_ssize_t k
        if not self.indices:
            add_multiple(self.columns, factor, self.data + i * self.columns, total)
            return
        for k in range(self.starts[i], self.starts[i + 1]):
            total[self.indices[k]] += factor * self.data[k]

    cdef void add_outer(self, Py_ssize_t i, double factor, double* total) noexcept nogil:
        cdef Py_ssize_t k, n = self.columns
        if not self.indices:
            for k in range(n):
                self.add_row(i, factor * self.data[i * n + k], total + k * n)
            return
        for k in range(self.starts[i], self.starts[i + 1]):
            self.add_row(i, factor * self.data[k], total + self.indices[k] * n)
