"""Supporting hyperplanes of a front of two or three objectives, mixed from known ones."""

from libc.math cimport INFINITY, fabs

from ..constants cimport SINGULAR

import numpy as np


cdef inline double area(const double* a, const double* b) noexcept nogil:
    return a[0] * b[1] - a[1] * b[0]


cdef inline double volume(const double* a, const double* b, const double* c) noexcept nogil:
    # All three sum to 1, so the determinant is that of their differences, which cancels less.
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


cdef inline double mix(double whole, double a, double b, double c, double support_a,
                       double support_b, double support_c) noexcept nogil:
    # By Cramer's rule the shares are a, b and c over the whole.
    if not (fabs(whole) > SINGULAR and a * whole >= 0 and b * whole >= 0 and c * whole >= 0):
        return -INFINITY
    return (a * support_a + b * support_b + c * support_c) / (a + b + c)


def mixed_supports(const double[:, ::1] normals, const Py_ssize_t[:, ::1] near,
                   const double[:, ::1] weights, const double[::1] supports):
    """For each normal w, the best s for which w·y ≥ s follows from weights[i]·y ≥ supports[i].

    Only the i in its row of ``near`` are used, and negative ones are passed over. Normals and
    weights sum to 1. Where w is no nonnegative mix of those weights, s is −∞.
    """
    cdef Py_ssize_t m = normals.shape[1], known = supports.shape[0], width = near.shape[1]
    if not (2 <= m <= 3 and weights.shape[1] == m and weights.shape[0] == known
            and near.shape[0] == normals.shape[0]):
        raise ValueError("the arrays' shapes disagree, or there are not 2 or 3 objectives")
    result = np.empty(normals.shape[0])
    cdef double[::1] best = result
    cdef Py_ssize_t[::1] index = np.empty(width, np.intp)
    cdef Py_ssize_t row, i, j, k, count
    cdef const double* w
    cdef const double* a
    cdef const double* b
    cdef const double* c
    cdef double support
    for row in range(normals.shape[0]):
        count, support, w = 0, -INFINITY, &normals[row, 0]
        for i in range(width):
            k = near[row, i]
            if 0 <= k < known and supports[k] > -INFINITY:
                index[count], j = k, 0
                while index[j] != k:
                    j += 1
                count += j == count
        for i in range(count):
            a = &weights[index[i], 0]
            if a[0] == w[0] and a[1] == w[1] and a[m - 1] == w[m - 1]:
                support = max(support, supports[index[i]])
            for j in range(i):
                b = &weights[index[j], 0]
                if m == 2:
                    support = max(support, mix(area(a, b), area(w, b), area(a, w), 0,
                                               supports[index[i]], supports[index[j]], 0))
                    continue
                for k in range(j):
                    c = &weights[index[k], 0]
                    support = max(support, mix(volume(a, b, c), volume(w, b, c), volume(a, w, c),
                                               volume(a, b, w), supports[index[i]],
                                               supports[index[j]], supports[index[k]]))
        best[row] = support
    return result
