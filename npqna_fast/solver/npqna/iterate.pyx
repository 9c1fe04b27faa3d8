# distutils: sources = csrc/linalg/dense.c
"""The current point and the trial point, with their values, gradients and rounding errors."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

from ...base.dense cimport (
    nq_copy, nq_largest, nq_max, nq_min, nq_norm, nq_scaled, nq_zero, safe_norm,
)
from ...qp.mix cimport scalarise, to_objectives
from ...qp.linearised cimport Linearised, penalty_of
from .constants cimport ESCAPE, LEAST_SIZE, NEAR_OVERFLOW, WIDEST


@cython.final
cdef class Iterate(Buffers):
    def __init__(self, Workspace work, region, bint scaling):
        cdef Py_ssize_t n = work.n, m = work.objectives.m, most = work.most
        self.room = max(m, most)
        self.n, self.m, self.scaling = n, m, scaling
        self.work, self.objectives = work, work.objectives
        self.bounds = SteepBounds(work, region)
        self.now = Point(self.doubles(n), self.doubles(m), self.doubles(m * n), False)
        self.trial = Point(self.doubles(n), self.doubles(m), self.doubles(m * n), False)
        self.noise, self.hidden_noise = self.doubles(m), self.doubles(m)
        self.gradient_noise, self.roughness = self.doubles(m), self.doubles(m)
        self.size, self.first_size = self.doubles(m), self.doubles(m)
        self.first_value, self.reference = self.doubles(m), self.doubles(most)
        self.stiffness, self.multiplier = self.doubles(m), self.doubles(m)
        self.change = self.doubles(n)
        self.value, self.rounding = self.doubles(most), self.doubles(most)
        self.shift = self.doubles(self.room)
        self.gradient, self.subgradient = self.doubles(most * n), self.doubles(n)
        self.origin = self.doubles(n)
        self.measure_box()

    cdef void measure_box(self) noexcept nogil:
        cdef int i
        for i in range(self.n):
            self.subgradient[i] = nq_min(self.work.upper[i] - self.work.lower[i], WIDEST)
        self.diameter = safe_norm(self.n, self.subgradient) or 1

    cdef int begin(self) except -1 nogil:
        self.objectives.reset()
        if not self.evaluate_trial():
            return self.adopt(False)
        if self.scaling:
            self.bounds.start(self.trial.F)
        return self.adopt(self.differentiate_trial())

    cdef int adopt(self, bint finite) except -1 nogil:
        cdef int j
        self.culprit = -1 if finite else self.culprit
        self.widest = 0
        nq_zero(self.m, self.hidden_noise)
        if self.objectives.units:
            nq_copy(self.n, self.trial.x, self.origin)
        nq_zero(self.m, self.size)
        if not finite:
            self.now, self.trial = self.trial, self.now
            return False
        if not self.objectives.local:
            finite = self.measure_roughness()
        finite &= self.accept()
        for j in range(self.m):
            self.first_size[j] = self.size[j]
            self.size[j] = self.size[j] or 1  # any scale will do: the point is critical
        nq_copy(self.m, self.now.F, self.first_value)
        self.first_reach = self.reach
        return finite

    cdef int evaluate_trial(self) except -1 nogil:
        cdef int j
        self.objectives.values(self.trial.x, self.trial.F)
        for j in range(self.m):
            if not isfinite(self.trial.F[j]):
                self.culprit = j
                return False
        return True

    cdef int differentiate_trial(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double* J = self.trial.J
        cdef double plausible = self.bounds.least_plausible
        self.njev += 1
        self.objectives.jacobian(self.trial.x, self.trial.J)
        self.trial.softened = False
        for i in range(<Py_ssize_t>self.m * self.n):
            if not fabs(J[i]) <= plausible:
                return self.look_closer()
        if self.objectives.local and self.objectives.is_steep():
            return self.look_closer()
        return True

    cdef int look_closer(self) except -1 nogil:
        cdef Py_ssize_t i
        if self.scaling:
            self.trial.softened = self.bounds.soften(self.trial.x, self.trial.J)
        for i in range(<Py_ssize_t>self.m * self.n):
            if not isfinite(self.trial.J[i]):
                self.culprit = i // self.n
                return False
        return True

    cdef int expand_trial(self) except -1 nogil:
        if not self.evaluate_trial():
            return False
        return self.differentiate_trial()

    cdef bint measure_change(self) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef Py_ssize_t i, j, n = self.n
        nq_zero(self.m, self.multiplier)
        to_objectives(&self.work.mix, self.work.m, self.work.weights(), self.multiplier)
        for j in range(C.count):
            self.multiplier[C.source[j]] += C.sign[j] * C.multiplier[j]
        nq_zero(n, self.change)
        for j in range(self.m):
            for i in range(n if self.multiplier[j] else 0):
                self.change[i] += self.multiplier[j] * (
                    self.trial.J[j * n + i] - self.now.J[j * n + i]
                )
        self.work.add_cut_changes(self.change)
        return isfinite(safe_norm(n, self.change))

    cdef int measure_roughness(self) except -1 nogil:
        cdef int j
        cdef double h
        for j in range(self.work.m):
            self.roughness[j] = self.work.steepness[j]
            if self.objectives.has_cuts[j]:
                self.objectives.cut(j, self.trial.x, &h, self.subgradient)
                self.roughness[j] += safe_norm(self.n, self.subgradient)
                if not isfinite(self.roughness[j]):
                    self.culprit = j
                    return False
        return True

    cdef int accept(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double size
        cdef bint finite = True
        if self.objectives.local:
            self.culprit = self.objectives.freeze()
            finite = self.culprit < 0
            if finite:
                finite = self.measure_roughness()
        self.now, self.trial = self.trial, self.now
        for j in range(self.m):
            self.noise[j] = self.objectives.value_noise[j]
            self.gradient_noise[j] = self.objectives.gradient_noise[j]
            size = safe_norm(self.n, self.now.J + j * self.n) + self.roughness[j]
            if size > LEAST_SIZE:
                self.size[j] = size
        self.x_size = nq_largest(self.n, self.now.x)
        self.widest = nq_max(self.x_size, self.widest)
        if self.objectives.units:
            self.measure_in_units()
            return finite
        self.reach = nq_min(nq_max(nq_norm(self.n, self.now.x), 1), self.diameter)
        # 1, unless the whole run has stayed closer to the origin.
        self.unit_length = nq_min(self.widest if self.widest > 0 else self.reach, 1)
        return finite

    cdef void measure_in_units(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef const double* x = self.now.x
        cdef double squares = 0, longest = self.x_size
        for i in range(n):
            squares += (x[i] - self.origin[i]) * (x[i] - self.origin[i])
            longest = nq_max(1 / self.objectives.units[i], longest)
        self.reach = nq_min(nq_max(sqrt(squares), 1), self.diameter)
        # A far start makes the units long. That must not cost the digits of an x of ordinary size.
        self.unit_length = nq_min(longest, 1)
        # x may be far from 0, where the floats are sparse, and rounding it then changes F.
        for j in range(self.m):
            for i in range(n):
                self.noise[j] += 0.5 * DBL_EPSILON * fabs(self.now.J[j * n + i] * x[i])

    cdef void merit(self, const double* F, double* value) noexcept nogil:
        cdef int c
        cdef double penalty = penalty_of(&self.work.constraints, F)
        scalarise(&self.work.mix, 1, F, value)
        for c in range(self.work.mix.count):
            value[c] = value[c] - self.reference[c] + penalty

    cdef void refresh(self) noexcept nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef double weight, error, errors = 0
        cdef Py_ssize_t c, j, top = 0, n = self.n, count = self.work.mix.count
        if not self.minimax:  # each scalarised objective is a multiple of one objective
            for j in range(count):
                weight = self.work.mix.entry[j].weight
                self.rounding[j] = weight * (self.noise[j] + self.hidden_noise[j])
                self.value[j], self.shift[j] = weight * self.now.F[j], 0
                nq_scaled(n, weight, self.now.J + j * n, self.gradient + j * n)
            return
        for j in range(self.m):
            self.shift[j] = self.noise[j] + self.hidden_noise[j]
        scalarise(&self.work.mix, 1, self.shift, self.rounding)
        scalarise(&self.work.mix, n, self.now.J, self.gradient)
        nq_zero(count, self.shift)
        for j in range(C.count):
            # The error of an inequality counts only where it might be broken.
            error = self.noise[C.source[j]] + self.hidden_noise[C.source[j]]
            if C.equality[j] or C.sign[j] * (C.limit[j] - self.now.F[C.source[j]]) <= error:
                errors += C.weight[j] * error
        self.merit(self.now.F, self.value)
        for c in range(count):
            error = fabs(self.reference[c]) + fabs(self.value[c] + self.reference[c])
            self.rounding[c] += DBL_EPSILON * error + errors
            if self.value[c] > self.value[top]:
                top = c
        for c in range(count):
            # Values that are level to rounding count as level, or d would chase that error.
            if self.value[top] - self.value[c] > self.rounding[top] + self.rounding[c]:
                self.shift[c] = self.value[c] - self.value[top]

    cdef bint has_escaped(self) noexcept nogil:
        cdef int j
        for j in range(self.m):
            if self.now.F[j] < nq_min(NEAR_OVERFLOW, -ESCAPE * fabs(self.first_value[j])):
                return True
        return self.growth() > ESCAPE

    cdef void mark_start(self) noexcept nogil:
        self.first_extent = self.extent()

    cdef double growth(self) noexcept nogil:
        if not self.objectives.units:
            return self.reach / self.first_reach
        return self.extent() / self.first_extent

    cdef double extent(self) noexcept nogil:
        # The size of x and of its units, which may change within a run, in the user's units.
        cdef int i
        cdef double largest = 1
        for i in range(self.n if self.objectives.units else 0):
            largest = nq_max(nq_max(fabs(self.now.x[i]), 1) * self.objectives.units[i], largest)
        return largest if self.objectives.units else nq_max(self.x_size, 1)
