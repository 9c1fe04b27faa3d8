# distutils: sources = csrc/dense.c
"""The current point, the trial point, and the scales that make a run independent of units."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from .dense cimport nq_copy, nq_largest, nq_max, nq_min, nq_norm, nq_zero, safe_norm
from .workspace cimport Entry, to_criteria

# A size below this counts as 0, and the last one that can be divided by is kept.
cdef double LEAST_SIZE = 1e-280
# The objectives are scaled again when their gradients have drifted apart by this factor,
cdef double IMBALANCE = 1e8
# or by this one if the line search is struggling: a steep objective then needs a wider margin,
cdef double HARMFUL_IMBALANCE = 5
# or when together they have drifted by this one, which is still far from overflow.
cdef double DRIFT = 1e30
# Up to this imbalance, objectives with proportional Hessians are scaled by those instead.
cdef double MILD_IMBALANCE = 1e3
# A run is unbounded when x has grown by this factor, or an objective has while nearing overflow.
cdef double ESCAPE = 1e20
cdef double ABYSS = -1e250


@cython.final
cdef class Iterate(Buffers):
    def __init__(self, Workspace work, bint scaling):
        cdef Py_ssize_t i, n = work.qp.n, m = work.qp.m
        self.n, self.m, self.scaling = n, m, scaling
        self.work, self.objectives = work, work.objectives
        self.now = Point(self.doubles(n), self.doubles(m), self.doubles(m * n))
        self.trial = Point(self.doubles(n), self.doubles(m), self.doubles(m * n))
        self.noise, self.hidden_noise = self.doubles(m), self.doubles(m)
        self.gradient_noise, self.roughness = self.doubles(m), self.doubles(m)
        self.size, self.first_size = self.doubles(m), self.doubles(m)
        self.first_value, self.anchor = self.doubles(m), self.doubles(m)
        self.value, self.shift, self.slop = self.doubles(m), self.doubles(m), self.doubles(m)
        self.gradient, self.proportion = self.doubles(m * n), self.doubles(m)
        for i in range(n):
            self.now.x[i] = nq_min(work.upper[i] - work.lower[i], 1e300)
        self.diameter = safe_norm(n, self.now.x) or 1

    cdef int begin(self) except -1 nogil:
        cdef int j
        cdef double h
        self.objectives.reset()
        self.njev, self.culprit, self.widest = 0, -1, 0
        nq_zero(self.m, self.hidden_noise)
        cdef bint finite = self.evaluate_trial() and self.differentiate_trial()
        for j in range(self.m):
            self.roughness[j] = self.work.steepness[j]
            self.size[j] = 0
            if finite and self.objectives.has_cuts[j]:
                self.objectives.cut(j, self.trial.x, &h, self.work.subgradient)
                self.roughness[j] += safe_norm(self.n, self.work.subgradient)
                if not isfinite(self.roughness[j]):
                    finite, self.culprit = False, j
        self.accept()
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
        self.njev += 1
        self.objectives.jacobian(self.trial.x, self.trial.J)
        for i in range(<Py_ssize_t>self.m * self.n):
            if not isfinite(self.trial.J[i]):
                self.culprit = i // self.n
                return False
        return True

    cdef void accept(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double size
        self.now, self.trial = self.trial, self.now
        for j in range(self.m):
            self.noise[j] = self.objectives.value_noise[j]
            self.gradient_noise[j] = self.objectives.gradient_noise[j]
            size = safe_norm(self.n, self.now.J + j * self.n) + self.roughness[j]
            if size > LEAST_SIZE:
                self.size[j] = size
        self.x_size = nq_largest(self.n, self.now.x)
        self.widest = nq_max(self.x_size, self.widest)
        self.reach = nq_min(nq_max(nq_norm(self.n, self.now.x), 1), self.diameter)

    cdef void balance(self) noexcept nogil:
        # Equal B_c make the subproblem a single QP, which is worth some imbalance of the gradients.
        cdef int j
        cdef double least = INFINITY, most = 0
        for j in range(self.m):
            least = nq_min(self.size[j] * self.proportion[j], least)
            most = nq_max(self.size[j] * self.proportion[j], most)
        cdef bint alike = 1 / DRIFT < least and most < nq_min(MILD_IMBALANCE * least, DRIFT)
        if alike and self.alike:
            return
        for j in range(self.m):
            self.work.entry[j] = Entry(j, j, self.proportion[j] if alike else 1)
            if self.scaling and not alike:
                self.work.entry[j].weight = 1 / self.size[j]
            self.anchor[j] = 0
        self.aimed, self.alike, self.work.entries = False, alike, self.m
        self.work.set_criteria(self.m, True)

    cdef bint is_unbalanced(self, bint struggling) noexcept nogil:
        cdef int j
        cdef double least = INFINITY, most = 0
        if self.aimed or not self.scaling:
            return False
        for j in range(self.m):
            least = nq_min(self.size[j] * self.work.entry[j].weight, least)
            most = nq_max(self.size[j] * self.work.entry[j].weight, most)
        if most > (HARMFUL_IMBALANCE if struggling else IMBALANCE) * least:
            return True
        return most > DRIFT or least < 1 / DRIFT

    cdef void refresh(self) noexcept nogil:
        cdef int c, j, top = 0, criteria = self.work.qp.criteria
        for j in range(self.m):
            self.shift[j] = self.noise[j] + self.hidden_noise[j]
        to_criteria(self.work, 1, self.shift, self.slop)
        to_criteria(self.work, 1, self.now.F, self.value)
        to_criteria(self.work, self.n, self.now.J, self.gradient)
        nq_zero(criteria, self.shift)
        if not self.aimed:
            return
        for c in range(criteria):
            self.slop[c] += DBL_EPSILON * (fabs(self.anchor[c]) + fabs(self.value[c]))
            self.value[c] -= self.anchor[c]
            if self.value[c] > self.value[top]:
                top = c
        for c in range(criteria):
            # Criteria that are level to rounding count as level, or d would chase that error.
            if self.value[top] - self.value[c] > self.slop[top] + self.slop[c]:
                self.shift[c] = self.value[c] - self.value[top]

    cdef bint has_escaped(self) noexcept nogil:
        cdef int j
        for j in range(self.m):
            if self.now.F[j] < ABYSS and self.now.F[j] < -ESCAPE * fabs(self.first_value[j]):
                return True
        return self.reach > ESCAPE * self.first_reach
