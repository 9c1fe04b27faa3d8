"""Adds up how far rows of values lie beyond their limits."""

cimport cython
from libc.math cimport fabs

from ...base.buffers cimport Buffers

import numpy as np


@cython.final
cdef class Excess(Buffers):
    cdef Py_ssize_t count, width
    cdef const int* source
    cdef const double* sign
    cdef const double* limit
    cdef const double* equality
    cdef const double* allowed

    def __init__(self, Py_ssize_t width, source, sign, limit, equality, allowed):
        cdef Py_ssize_t k, count = len(source)
        self.count, self.width = count, width
        self.source = <const int*>self.borrow(source.astype(np.intc), count, sizeof(int))
        self.sign = self.floats(sign.astype(float), count)
        self.limit = self.floats(limit.astype(float), count)
        self.equality = self.floats(equality.astype(float), count)
        self.allowed = self.floats(allowed, count)
        for k in range(count):
            if not 0 <= self.source[k] < width:
                raise IndexError(f"there is no column {self.source[k]}")

    def totals(self, values, sizes, double rounding):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i, k, rows = len(values)
        result = np.zeros(rows)
        if not self.count:
            return result
        cdef const double* table = held.floats(np.ascontiguousarray(values), rows * self.width)
        cdef const double* given = NULL
        cdef double* total = <double*>held.floats(result, rows)
        cdef const double* column
        cdef double excess, size, allowed
        if sizes is not None:
            given = held.floats(sizes, self.count)
        for k in range(self.count):
            column, size = table + self.source[k], given[k] if given else 1
            allowed = self.allowed[k] + (rounding * size if rounding else 0)
            for i in range(rows):
                excess = self.sign[k] * (column[i * self.width] - self.limit[k])
                excess = fabs(excess) if self.equality[k] else excess
                total[i] += 0 if excess <= allowed else excess / size
        return result


def add_row_excess(double[::1] total, const double[:, :] levels, const double[:, :] terms,
                   const double[:] lower, const double[:] upper, double rounding):
    cdef Py_ssize_t i, k, count = lower.shape[0]
    cdef double excess, part
    if not (levels.shape[0] == terms.shape[0] == upper.shape[0] == count
            and levels.shape[1] == terms.shape[1] == total.shape[0]):
        raise ValueError("the levels do not fit the limits")
    for i in range(total.shape[0]):
        part = 0
        for k in range(count):
            excess = max(lower[k] - levels[k, i], levels[k, i] - upper[k])
            if not excess <= rounding * terms[k, i]:
                part += excess / (1 + terms[k, i])
        total[i] += part
