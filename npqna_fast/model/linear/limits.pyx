"""Adds up how far rows of values lie beyond their limits."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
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


@cython.final
cdef class RowExcess(Buffers):
    cdef Py_ssize_t count, n
    cdef const double* entry
    cdef const Py_ssize_t* start   # of each sparse row, or NULL if they are dense
    cdef const Py_ssize_t* column
    cdef const double* lower
    cdef const double* upper
    cdef double rounding

    def __init__(self, rows, lower, upper, double rounding):
        cdef Py_ssize_t size = sizeof(Py_ssize_t)
        self.count, self.n = rows.shape
        self.lower = self.floats(np.ascontiguousarray(lower), self.count)
        self.upper = self.floats(np.ascontiguousarray(upper), self.count)
        self.rounding = rounding
        if isinstance(rows, np.ndarray):
            self.entry = self.floats(np.ascontiguousarray(rows, float), rows.size)
            return
        rows = rows.tocsr()
        entries = len(rows.data)
        self.entry = self.floats(np.ascontiguousarray(rows.data, float), entries)
        self.column = <Py_ssize_t*>self.borrow(rows.indices.astype(np.intp), entries, size)
        self.start = <Py_ssize_t*>self.borrow(rows.indptr.astype(np.intp), self.count + 1, size)

    def add_to(self, totals, points):
        cdef Buffers held = Buffers()
        cdef Py_ssize_t i, k, at, first, end, count = len(totals)
        cdef const double* x = held.floats(np.ascontiguousarray(points, float), count * self.n)
        cdef double* total = <double*>held.floats(totals, count)
        cdef double term, level, terms, excess
        for i in range(count):
            for k in range(self.count):
                first = self.start[k] if self.start else k * self.n
                end, level, terms = self.start[k + 1] if self.start else first + self.n, 0, 0
                for at in range(first, end):
                    term = self.entry[at] * x[self.column[at] if self.start else at - first]
                    level, terms = level + term, terms + fabs(term)
                excess = max(self.lower[k] - level, level - self.upper[k])
                if not excess <= self.rounding * terms:
                    total[i] += excess / (1 + terms)
            x += self.n
            PyErr_CheckSignals()
