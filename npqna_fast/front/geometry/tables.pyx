"""Loops over tables with a few columns, for which NumPy's calls would cost more than the work."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmod, sqrt, trunc
from libc.string cimport memcpy

from ...base.buffers cimport Buffers
from .sorting cimport Keyed, sorted_rows

import numpy as np

ROUNDING = 16 * DBL_EPSILON


cdef inline const double* read(Buffers held, array, Py_ssize_t count) except NULL:
    return held.floats(np.ascontiguousarray(array, float), count)


def extent(points):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, count, m
    count, m = points.shape
    if not count:
        raise ValueError("there are no points")
    least, most = np.empty(m), np.empty(m)
    cdef const double* rows = read(held, points, count * m)
    cdef double* low = <double*>held.floats(least, m)
    cdef double* high = <double*>held.floats(most, m)
    for j in range(m):
        low[j] = high[j] = rows[j]
    for i in range(1, count):
        for j in range(m):
            low[j], high[j] = min(low[j], rows[i * m + j]), max(high[j], rows[i * m + j])
    return least, most


def ranges(points, noise, unit):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t j, m = points.shape[1]
    ideal, span = extent(points)
    live = np.empty(m, bool)
    cdef const double* low = held.floats(ideal, m)
    cdef double* width = <double*>held.floats(span, m)
    cdef unsigned char* moves = <unsigned char*>held.borrow(live, m, 1)
    cdef const double* noises = NULL
    cdef double rounding = ROUNDING
    if not isinstance(noise, float):
        noises = read(held, noise, m)
    for j in range(m):
        width[j] -= low[j]
        moves[j] = width[j] > rounding * fabs(low[j]) + (noises[j] if noises else <double>noise)
        if not moves[j]:
            width[j] = unit if isinstance(unit, float) else unit[j]
    return ideal, span, live


def normalised(fun, ideal, span):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, m = len(ideal), size = fun.size
    if fun.shape[fun.ndim - 1] != m:
        raise ValueError(f"the values must have {m} columns")
    result = np.empty(fun.shape)
    cdef const double* values = read(held, fun, size)
    cdef const double* low = read(held, ideal, m)
    cdef const double* width = read(held, span, m)
    cdef double* out = <double*>held.floats(result, size)
    for j in range(m):
        for i in range(size // m):
            out[i * m + j] = (values[i * m + j] - low[j]) / width[j]
    return result


def chords_of(values, Py_ssize_t stride=1):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, count, m
    count, m = values.shape
    result = np.empty(max(count - stride, 0))
    cdef const double* rows = read(held, values, count * m)
    cdef double* out = <double*>held.floats(result, len(result))
    cdef double step, total
    for i in range(count - stride):
        total = 0
        for j in range(i * m, (i + 1) * m):
            step = rows[j + stride * m] - rows[j]
            total += step * step
        out[i] = sqrt(total)
    return result


def order_by(values, Py_ssize_t column):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, count, m
    count, m = values.shape
    if not 0 <= column < m:
        raise IndexError(f"there is no column {column}")
    result = np.empty(count, np.intp)
    cdef Py_ssize_t* out = <Py_ssize_t*>held.borrow(result, count, sizeof(Py_ssize_t))
    cdef const Keyed* order = sorted_rows(held, read(held, values, count * m) + column, count, m)
    for i in range(count):
        out[i] = order[i].row
    return result


def gathered(list parts, const Py_ssize_t[::1] rows):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t k = 0, first, end = 0, n = parts[0].shape[1], count = rows.shape[0]
    result = np.empty((count, n))
    cdef double* out = <double*>held.floats(result, count * n)
    cdef const double* part
    for array in parts:
        first, end, part = end, end + len(array), NULL
        while k < count and first <= rows[k] < end:
            part = part if part else read(held, array, (end - first) * n)
            memcpy(out + k * n, part + (rows[k] - first) * n, n * sizeof(double))
            k += 1
    if k < count:
        raise IndexError("the rows must be among the parts, and in rising order")
    return result


def lowest_rows(values, const double[:] shares):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, count, m
    count, m = values.shape
    if not count or shares.shape[0] != m:
        raise ValueError("there must be a point, and a share for each column")
    result = np.zeros(m, np.intp)
    cdef Py_ssize_t* best = <Py_ssize_t*>held.borrow(result, m, sizeof(Py_ssize_t))
    cdef const double* rows = read(held, values, count * m)
    cdef double* least = held.doubles(m)
    cdef double total, mixed
    for i in range(count):
        total = 0
        for j in range(m):
            total += rows[i * m + j]
        for j in range(m):
            mixed = rows[i * m + j] + shares[j] * total
            if not i or mixed < least[j]:
                best[j], least[j] = i, mixed
    return result


def tour(values):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, count, m
    count, m = values.shape
    result = np.empty(count, np.intp)
    cdef Py_ssize_t* out = <Py_ssize_t*>held.borrow(result, count, sizeof(Py_ssize_t))
    cdef const double* rows = read(held, values, count * m)
    cdef double* strips = held.doubles(2 * count)
    cdef double* keys = strips + count
    for i in range(count):
        strips[i] = trunc(rows[i * m] * sqrt(count / 2.0))
        keys[i] = rows[i * m + min(1, m - 1)] - rows[i * m + m - 1]
        keys[i] *= -1 if fmod(strips[i], 2) else 1
    cdef const Keyed* along = sorted_rows(held, keys, count, 1)
    for i in range(count):
        keys[i] = strips[along[i].row]
    cdef const Keyed* across = sorted_rows(held, keys, count, 1)
    for i in range(count):
        out[i] = along[across[i].row].row
    return result
