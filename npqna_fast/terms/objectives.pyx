"""Sums the kernels of a problem's terms into its objectives."""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs
from libc.string cimport memcpy, memset

from .kernel cimport Kernel
from .constants cimport SIGNAL_PERIOD

from collections import namedtuple

import numpy as np

Expansion = namedtuple("Expansion", "values jacobian hessians value_noise gradient_noise nfev")


# Fewer points than this do not repay a call from Python for each formula.
cdef Py_ssize_t FEWEST_IN_LANES = 8


cdef int add_by_kernel(Objectives self, points, values, const double* x, double* F,
                       Py_ssize_t begin, Py_ssize_t end) except -1:
    # Fill these rows as bare_values would, but a kernel at a time, so that formulas use lanes.
    cdef Py_ssize_t i, k
    cdef Kernel kernel
    for i in range(begin, end):
        memcpy(F + i * self.m, self.constants, self.m * sizeof(double))
    for k in range(self.count):
        kernel = <Kernel>self.kernels[k]
        if hasattr(kernel, "add_values"):
            kernel.add_values(points, values, begin, end)
            continue
        with nogil:
            for i in range(begin, end):
                if kernel.remembers:
                    kernel.reset()
                kernel.add_bare_value(x + i * self.n, F + i * self.m + kernel.row)
    return 0


cdef class Objectives:
    def __init__(self, Py_ssize_t n, constants, list parts):
        cdef Kernel kernel
        cdef Py_ssize_t m = len(constants)
        self.n, self.m = n, m
        self.memory, self.meter = Buffers(), Meter()
        self.constants = self.memory.floats(constants, m)
        self.value_noise = self.memory.doubles(m)
        self.gradient_noise = self.memory.doubles(m)
        self.has_cuts = <unsigned char*>self.memory.integers(m)
        self.point, self.slope = self.memory.doubles(n), self.memory.doubles(n)
        self.kernels = <PyObject**>self.memory.doubles(len(parts))
        for smooth in (True, False):
            self.smooth_count = self.count
            for row, scale, kernel in parts:
                if kernel.smooth != smooth:
                    continue
                if kernel.n != n or not 0 <= row <= m - kernel.rows:
                    raise ValueError("a kernel does not fit the problem's shape")
                kernel.row, kernel.scale = row, scale
                kernel.value_noise = self.value_noise + kernel.row
                kernel.gradient_noise = self.gradient_noise + kernel.row
                self.has_cuts[kernel.row] |= kernel.cuts
                self.local |= kernel.local
                self.vectorized |= kernel.vectorized
                if hasattr(kernel, "attach"):
                    kernel.attach(self.meter)
                    self.metered = True
                self.memory.owners.append(kernel)
                self.kernels[self.count] = <PyObject*>kernel
                self.count += 1
        self.reset()

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t k
        self.nfev = 0
        for k in range(self.count):
            if (<Kernel>self.kernels[k]).remembers:
                (<Kernel>self.kernels[k]).reset()

    cdef void set_units(self, const double* units) noexcept nogil:
        cdef Py_ssize_t k
        self.units = units
        for k in range(self.count):
            (<Kernel>self.kernels[k]).units = units
            if (<Kernel>self.kernels[k]).remembers:
                (<Kernel>self.kernels[k]).reset()

    cdef const double* for_user(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.point[i] = self.units[i] * x[i]
        return self.point

    cdef void from_user(self, Py_ssize_t rows, double* derivatives) noexcept nogil:
        cdef Py_ssize_t i, k
        for k in range(rows):
            for i in range(self.n):
                derivatives[k * self.n + i] *= self.units[i]

    cdef int values(self, const double* x, double* F) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef PyObject* kernel
        if self.units:
            x = self.for_user(x)
        if self.meter.active and not self.metered and not self.meter.admit():
            for j in range(self.m):
                F[j] = NAN
            return 0
        self.nfev += 1
        for j in range(self.m):
            F[j] = self.constants[j]
            self.value_noise[j] = DBL_EPSILON * fabs(self.constants[j])
        for k in range(self.count):
            kernel = self.kernels[k]
            (<Kernel>kernel).add_value(x, F + (<Kernel>kernel).row)
        return 0

    cdef int bare_values(self, const double* x, double* F) except -1 nogil:
        cdef Py_ssize_t k
        cdef PyObject* kernel
        self.nfev += 1
        for k in range(self.m):
            F[k] = self.constants[k]
        for k in range(self.count):
            kernel = self.kernels[k]
            (<Kernel>kernel).add_bare_value(x, F + (<Kernel>kernel).row)
        return 0

    cdef int batch(self, Py_ssize_t count, const double* X, double* F) except -1 nogil:
        cdef Py_ssize_t i
        if self.vectorized:
            with gil:
                self.prefetch(count, X)
        for i in range(count):
            self.values(X + i * self.n, F + i * self.m)
        return 0

    cdef int prefetch(self, Py_ssize_t count, const double* X) except -1:
        cdef Py_ssize_t k
        cdef Buffers held = Buffers()
        cdef double* scaled
        if self.units:
            scaled = held.doubles(count * self.n)
            for k in range(count * self.n):
                scaled[k] = self.units[k % self.n] * X[k]
            X = scaled
        for k in range(self.count):
            (<Kernel>self.kernels[k]).prefetch(count, X)
        return 0

    cdef int jacobian(self, const double* x, double* J) except -1 nogil:
        cdef Py_ssize_t k
        cdef long long probes = 0
        cdef PyObject* kernel
        if self.units:
            x = self.for_user(x)
        memset(J, 0, self.m * self.n * sizeof(double))
        for k in range(self.m):
            if self.gradient_noise[k] != 0:  # seldom, and cheaper to ask than to call memset
                self.gradient_noise[k] = 0
        for k in range(self.smooth_count):
            kernel = self.kernels[k]
            (<Kernel>kernel).add_gradient(x, J + (<Kernel>kernel).row * self.n)
            probes = max(probes, (<Kernel>kernel).probes)
        self.nfev += probes  # terms are differenced at the same points, which count once
        if self.units:
            self.from_user(self.m, J)
        return 0

    cdef int hessians(self, const double* x, double* H) except -1 nogil:
        cdef Py_ssize_t k, size = self.n * self.n
        cdef long long probes = 0
        cdef PyObject* kernel
        if self.units:
            x = self.for_user(x)
        memset(H, 0, self.m * size * sizeof(double))
        for k in range(self.smooth_count):
            kernel = self.kernels[k]
            (<Kernel>kernel).add_hessian(x, H + (<Kernel>kernel).row * size)
            probes = max(probes, (<Kernel>kernel).probes)
        self.nfev += probes
        if self.units:
            self.from_user(self.m * self.n, H)
            for k in range(self.m * size):
                H[k] *= self.units[k // self.n % self.n]
        return 0

    cdef int cut(self, Py_ssize_t j, const double* z, double* value,
                 double* subgradient) except -1 nogil:
        cdef Py_ssize_t k
        cdef PyObject* kernel
        if self.units:
            z = self.for_user(z)
        value[0] = 0
        memset(subgradient, 0, self.n * sizeof(double))
        for k in range(self.smooth_count, self.count):
            kernel = self.kernels[k]
            if (<Kernel>kernel).cuts and (<Kernel>kernel).row == j:
                (<Kernel>kernel).add_cut(z, value, subgradient)
        if self.units:
            self.from_user(1, subgradient)
        return 0

    cdef int freeze(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef int culprit = -1
        for k in range(self.smooth_count, self.count):
            if not (<Kernel>self.kernels[k]).freeze():
                culprit = (<Kernel>self.kernels[k]).row
        return culprit

    cdef bint is_steep(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.smooth_count, self.count):
            if (<Kernel>self.kernels[k]).is_steep():
                return True
        return False

    cdef void lend_slopes(self, bint saving) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.smooth_count, self.count):
            (<Kernel>self.kernels[k]).lend_slopes(saving)

    cdef void add_cut_change(self, Py_ssize_t j, const double* z, double weight,
                             double* change) noexcept nogil:
        cdef Py_ssize_t i, k
        if self.units:
            z = self.for_user(z)
        memset(self.slope, 0, self.n * sizeof(double))
        for k in range(self.smooth_count, self.count):
            if (<Kernel>self.kernels[k]).row == j:
                (<Kernel>self.kernels[k]).add_cut_change(z, weight, self.slope)
        if self.units:
            self.from_user(1, self.slope)
        for i in range(self.n):
            change[i] += self.slope[i]

    cdef void correct(self, const double* z) noexcept nogil:
        cdef Py_ssize_t k
        if self.units and z:
            z = self.for_user(z)
        for k in range(self.smooth_count, self.count):
            (<Kernel>self.kernels[k]).correct(z)

    cdef bint next_model(self, bint stalled) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.smooth_count, self.count):
            if (<Kernel>self.kernels[k]).next_model(stalled):
                return True
        return False

    def evaluate(self, points):
        cdef Py_ssize_t i, count = len(points)
        cdef Buffers held = Buffers()
        result = np.empty((count, self.m))
        cdef const double* x = held.floats(points, count * self.n)
        cdef double* F = <double*>held.floats(result, count * self.m)
        if self.vectorized:
            self.prefetch(count, x)
        if count >= FEWEST_IN_LANES and not self.metered:
            for i in range(0, count, SIGNAL_PERIOD):
                add_by_kernel(self, points, result, x, F, i, min(i + SIGNAL_PERIOD, count))
                PyErr_CheckSignals()
            return result
        with nogil:
            for i in range(count):
                self.reset()
                self.bare_values(x + i * self.n, F + i * self.m)
                if (i + 1) % SIGNAL_PERIOD == 0:
                    with gil:
                        PyErr_CheckSignals()
        return result

    def expand(self, point, int order):
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef Buffers held = Buffers()
        cdef const double* x = held.floats(point, n)
        F = np.empty(m)
        J = H = None
        self.values(x, <double*>held.floats(F, m))
        if order >= 1:
            J = np.empty((m, n))
            self.jacobian(x, <double*>held.floats(J, m * n))
        value_noise = np.array([self.value_noise[j] for j in range(m)])
        gradient_noise = np.array([self.gradient_noise[j] for j in range(m)])
        if order >= 2:
            H = np.empty((m, n, n))
            self.hessians(x, <double*>held.floats(H, m * n * n))
        return Expansion(F, J, H, value_noise, gradient_noise, self.nfev)

    def freeze_at(self, point):
        self.expand(point, 0)
        return self.freeze() < 0

    def cut_change_at(self, Py_ssize_t j, z, point):
        cdef Buffers held = Buffers()
        change = np.zeros(self.n)
        self.expand(point, 0)
        self.add_cut_change(j, held.floats(z, self.n), 1, <double*>held.floats(change, self.n))
        return change

    def take_next_model(self, bint stalled):
        return self.next_model(stalled)

    def cut_at(self, Py_ssize_t j, point):
        cdef Buffers held = Buffers()
        cdef double value
        subgradient = np.empty(self.n)
        self.cut(j, held.floats(point, self.n), &value, <double*>held.floats(subgradient, self.n))
        return value, subgradient
