# distutils: sources = csrc/linalg/dense.c
"""The exact Hessian of the Lagrangian, for problems that are made of formulas."""

cimport cython
from libc.math cimport isfinite

from ....base.dense cimport nq_axpy, nq_copy, nq_dot, nq_largest, safe_norm
from ....qp.linearised cimport Linearised
from ....qp.mix cimport scalarise
from ..iterate cimport Iterate
from .bfgs cimport Bfgs
from .constants cimport (
    CLOSING_STEP, HESSIAN_ROUNDING, LEAST_NEWTON_RIDGE, MOST_OVERSTATEMENTS, OVERSTATED,
)
from .lagrangian cimport Lagrangian
from .null_space cimport NullSpace


@cython.final
cdef class Exact(Bfgs):
    """The Hessian replaces the BFGS matrix every ``period`` steps. The other steps update it."""

    cdef Lagrangian lagrangian
    cdef NullSpace space
    cdef int period
    cdef int age            # steps since the matrix was replaced, or −1 before the first step
    cdef int overstatements  # steps in a row whose curvature was far less than the matrix's
    cdef bint definite      # whether the Hessian was, along the active constraints
    cdef double last_length
    cdef double* weights    # (m,) the multipliers of the last step
    cdef double* hessian    # (n, n)
    cdef double* slopes     # (m + most, n) of the objectives with their kinks, then of their mixes

    def __init__(self, Iterate point, model, options, Lagrangian lagrangian, int period):
        super().__init__(point, model, options)
        self.lagrangian, self.space, self.period = lagrangian, NullSpace(self.n), period
        self.weights, self.hessian = self.doubles(point.m), self.doubles(self.n * self.n)
        self.slopes = self.doubles((self.work.m + self.work.most) * self.n)

    cdef int start(self, bint recovering) except -1 nogil:
        self.newton, self.age, self.last_length = False, -1, 0
        self.overstatements = MOST_OVERSTATEMENTS if recovering or self.wary else 0
        return Bfgs.start(self, recovering)

    cdef int follow_jump(self) except -1 nogil:
        self.last_length = self.overstatements = 0
        if self.age >= 0 and self.period == 1:
            self.replace()
            self.set_shifts(1)
        return True

    cdef int learn(self, double alpha) except -1 nogil:
        cdef double length = safe_norm(self.n, self.step)
        cdef bint closing = alpha >= 1 and length < CLOSING_STEP * self.last_length
        self.last_length = length
        self.age = max(self.age, 0) + 1
        nq_copy(self.point.m, self.point.multiplier, self.weights)
        if self.newton and self.definite and alpha >= 1:
            self.check_curvature()
        if self.newton and closing:
            return True
        if self.overstatements < MOST_OVERSTATEMENTS and self.age >= self.period:
            if self.replace():
                return True
        self.newton = False
        self.learn_one(0, alpha)
        return True

    cdef void set_shifts(self, double residual) noexcept nogil:
        Bfgs.set_shifts(self, residual)
        if self.newton:  # it has its ridge already
            self.metric.shift[0] = self.caution

    cdef void check_curvature(self) noexcept nogil:
        # Where constraints are degenerate, the multipliers and so the Hessian can stay far off.
        self.work.product(0, self.step, self.product)
        cdef double modelled = nq_dot(self.n, self.step, self.product)
        if not modelled > OVERSTATED * nq_dot(self.n, self.step, self.point.change):
            self.overstatements = 0
            return
        self.overstatements += 1
        if self.overstatements == MOST_OVERSTATEMENTS:
            self.newton = False
            self.reset(0)

    cdef int replace(self) except -1 nogil:
        # Take the Hessian at x, if there is one, on the active constraints of the last QP.
        cdef Py_ssize_t i, k, n = self.n
        cdef const double* units = self.point.objectives.units
        cdef const double* x = self.point.now.x
        cdef double* H = self.hessian
        if self.point.now.softened or self.work.is_on_kink():
            return False
        if units:
            x = self.point.objectives.for_user(x)
        self.lagrangian.hessian(x, self.weights, H)
        for i in range(n if units else 0):
            for k in range(n):
                H[i * n + k] *= units[i] * units[k]
        if not isfinite(nq_dot(n * n, H, H)):
            return False
        self.find_active()
        self.definite = self.space.convexify(
            H, LEAST_NEWTON_RIDGE / self.point.reach + HESSIAN_ROUNDING * nq_largest(n * n, H),
            self.matrix[0],
        )
        self.metric.matrix[0], self.sigma[0], self.fresh[0] = self.matrix[0], 0, False
        self.newton, self.age = True, 0
        return True

    cdef int find_active(self) except -1 nogil:
        cdef const Linearised* C = &self.work.constraints
        cdef int j, first = -1, n = self.n
        cdef double* row = self.change
        cdef double* mixed = self.slopes + self.work.m * n
        cdef double unused
        self.space.clear()
        j = self.work.next_active(0, row)
        while j:
            self.space.add(row)
            j = self.work.next_active(j, row)
        for j in range(C.count):
            if (C.multiplier[j] or C.equality[j]) and not C.predicted[j]:
                nq_copy(n, self.point.now.J + C.source[j] * n, row)
                self.space.add(row)
        # The scalarised objectives that have weights stay level with each other.
        nq_copy(self.work.m * n, self.point.now.J, self.slopes)
        for j in range(self.work.m):
            if self.point.objectives.has_cuts[j]:
                self.point.objectives.cut(j, self.point.now.x, &unused, row)
                nq_axpy(n, 1, row, self.slopes + j * n)
        scalarise(&self.work.mix, n, self.slopes, mixed)
        for j in range(self.work.mix.count):
            if not self.work.weights()[j] > 0:
                continue
            if first < 0:
                first = j
                continue
            nq_copy(n, mixed + j * n, row)
            nq_axpy(n, -1, mixed + first * n, row)
            self.space.add(row)
        return 0
