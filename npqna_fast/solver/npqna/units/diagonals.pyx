# distutils: sources = csrc/linalg/dense.c
"""Estimates the Hessians' diagonals at a point, and tests how far from it they hold."""

from libc.math cimport INFINITY, fabs, fmod

from ....base.dense cimport nq_axpy, nq_copy, nq_largest, nq_max, nq_min, nq_zero
from ....qp.kernel cimport NQ_SOLVED
from ..constants cimport (
    BENT, GOLDEN, GRADIENT_ROUNDING, LEAST_UNIT_PROBE, ODD_UNITS, PROMISES, REAL_CHANGE,
    SETTLED_UNITS, UNEVEN_UNITS, UNIT_PROBE, UNIT_ROUNDS,
)


cdef class Diagonals(Buffers):
    def __init__(self, Iterate point, Projector projector, model):
        cdef Py_ssize_t j, n = point.n, m = point.m
        region = model.region
        self.point, self.n, self.m, self.objectives = point, n, m, model.m
        self.lower, self.upper = self.floats(region.lower, n), self.floats(region.upper, n)
        self.projector = projector if len(region.row_lower) else None
        self.slopes, self.diagonal = point.work.slopes, <const double**>self.doubles(m)
        for j, diagonal in enumerate(model.diagonals):
            if diagonal is not None:
                self.diagonal[j] = self.floats(diagonal, n)
        self.units, self.in_use, self.u = self.doubles(n), self.doubles(n), self.doubles(n)
        self.value, self.error, self.most_fall = self.doubles(m), self.doubles(m), self.doubles(m)
        self.gradient, self.curvature = self.doubles(m * n), self.doubles(m * n)
        self.scratch = self.doubles(n)

    cdef int expand(self, const double* x) except -1 nogil:
        # The values and gradients at x. Exact ones need only be converted.
        cdef Py_ssize_t i, j, n = self.n
        cdef double h
        cdef bint exact = nq_largest(self.m, self.point.gradient_noise) == 0, same = True
        for i in range(n):
            self.u[i] = x[i] / self.units[i]
            same &= self.units[i] == self.in_use[i]
        self.point.objectives.set_units(self.units)
        nq_copy(self.m, self.point.now.F, self.value)
        nq_copy(self.m, self.point.gradient_noise, self.error)
        if not (exact or same and self.had_units):
            nq_copy(n, self.u, self.point.trial.x)
            if not self.point.expand_trial():
                return False
            nq_copy(self.m * n, self.point.trial.J, self.gradient)
            nq_copy(self.m, self.point.objectives.gradient_noise, self.error)
        else:
            for j in range(self.m):
                for i in range(n):
                    self.gradient[j * n + i] = (self.point.now.J[j * n + i] / self.in_use[i]
                                                * self.units[i])
        for j in range(self.m if self.point.objectives.local else 0):
            self.point.objectives.cut(j, self.u, &h, self.scratch)
            nq_axpy(n, 1, self.scratch, self.gradient + j * n)
        return True

    cdef int measure_curvature(self, int turn, double length) except -1 nogil:
        # Move every coordinate a little, and take each entry's change for its own doing.
        cdef Py_ssize_t i, j, n = self.n
        cdef double* z = self.point.trial.x
        cdef double share, step, up, down, change, error
        cdef int _
        for _ in range(UNIT_ROUNDS):
            for i in range(n):
                share = fmod((i + 1) * GOLDEN * (turn + 1) * (1 + 7 * turn), 1)
                step = nq_max(length, LEAST_UNIT_PROBE * fabs(self.u[i])) * (0.5 + share)
                up = self.upper[i] / self.units[i] - self.u[i]
                down = self.u[i] - self.lower[i] / self.units[i]
                if up < nq_min(step, down) or down >= step and fmod(16 * share, 1) < 0.5:
                    z[i] = self.u[i] - nq_min(step, down / 2)
                else:
                    z[i] = self.u[i] + nq_min(step, up / 2)
            if self.project(z) and self.point.expand_trial():
                break
            length *= UNIT_PROBE
        else:
            return False
        # The constraints may have held a coordinate back, so that the others' doing swamps its own.
        cdef double least_step = 0 if self.projector is None else length / UNEVEN_UNITS
        for j in range(self.m):
            nq_zero(n, self.scratch)
            if self.point.objectives.local:
                self.point.objectives.cut(j, self.u, &change, self.scratch)
                self.point.objectives.add_cut_change(j, self.u, 1, self.scratch)
            for i in range(0 if self.diagonal[j] else n):
                change = self.point.trial.J[j * n + i] + self.scratch[i]
                change = fabs(change - self.gradient[j * n + i])
                error = self.error[j] + GRADIENT_ROUNDING * fabs(self.gradient[j * n + i])
                if change > REAL_CHANGE * error and fabs(z[i] - self.u[i]) > least_step:
                    self.curvature[j * n + i] = nq_max(change / fabs(z[i] - self.u[i]),
                                                       self.curvature[j * n + i])
        return True

    cdef int project(self, double* z) except -1 nogil:
        cdef int i
        if self.projector is None:
            return True
        for i in range(self.n):
            z[i] *= self.units[i]
        cdef bint solved = self.projector.project(z) == NQ_SOLVED
        for i in range(self.n):
            z[i] /= self.units[i]
        return solved

    cdef int correct_curvature(self, int j) except -1 nogil:
        # In a loss's straight tails, and at an inflection, the curvature foretells a minimum far
        # beyond the true one. Try the coordinates that promise most. If none keeps its promise,
        # none is expected to give more than the best of them did.
        cdef int i, _, best
        cdef const double* slope = self.gradient + <Py_ssize_t>j * self.n
        cdef double* curvature = self.curvature + <Py_ssize_t>j * self.n
        cdef double distance, found, promised, fall = 0
        if not self.is_estimated(j):
            return 0
        for _ in range(PROMISES if self.most_fall[j] == INFINITY else 0):
            promised = self.best_promise(j, &best, &distance)
            if promised <= fall or distance < SETTLED_UNITS:
                fall = fall and nq_max(promised, fall)
                break
            found = self.longest_fall(j, best, distance)
            if not 0 < SETTLED_UNITS * found < distance:
                return 0
            curvature[best] = fabs(slope[best]) / found
            fall = nq_max(found * fabs(slope[best]), fall)
        if fall > 0:
            self.most_fall[j] = fall
        for i in range(self.n):
            if curvature[i] > 0:
                curvature[i] = nq_max(slope[i] / self.most_fall[j] * slope[i], curvature[i])
        return 0

    cdef int bends(self) except -1 nogil:
        # Whether an objective is far from a parabola on the way to its minimum. Variables that
        # count for little beside a large exponential will soon count as much as any.
        cdef int i, j
        cdef double distance, promised, half, whole
        for j in range(self.objectives):
            if not self.is_estimated(j):
                continue
            promised = self.best_promise(j, &i, &distance)
            if not promised > 0 or distance * self.units[i] > ODD_UNITS * self.in_use[i]:
                continue
            half = self.rise(j, i, distance / 2) + promised / 2
            whole = self.rise(j, i, distance) + promised
            if fabs(whole - 4 * half) > BENT * fabs(whole) + REAL_CHANGE * self.point.noise[j]:
                return True
        return False

    cdef double best_promise(self, int j, int* best, double* distance) noexcept nogil:
        # The largest slope times the distance to the minimum, or to a bound, along a coordinate.
        cdef Py_ssize_t i, n = self.n
        cdef double slope, room, promised = 0
        best[0], distance[0] = 0, 0
        for i in range(n):
            slope = self.gradient[j * n + i]
            if not self.curvature[j * n + i] > 0:
                continue
            room = fabs((self.lower[i] if slope > 0 else self.upper[i]) / self.units[i] - self.u[i])
            room = nq_min(fabs(slope) / self.curvature[j * n + i], room)
            if room * fabs(slope) > promised:
                best[0], distance[0], promised = i, room, room * fabs(slope)
        return promised

    cdef double longest_fall(self, int j, int i, double longest) except -1 nogil:
        # About the longest step, up to this one, over which row j falls along coordinate i.
        # It is approached from below, since a function may fail far from where it is needed.
        cdef double step = SETTLED_UNITS
        cdef int _
        if self.falls(j, i, step):
            while SETTLED_UNITS * step < longest and self.falls(j, i, SETTLED_UNITS * step):
                step *= SETTLED_UNITS
            return step
        for _ in range(UNIT_ROUNDS):
            step /= SETTLED_UNITS
            if self.falls(j, i, step):
                return step
        return 0

    cdef int falls(self, int j, int i, double step) except -1 nogil:
        cdef Py_ssize_t k
        cdef double rise = self.rise(j, i, step) - REAL_CHANGE * self.point.noise[j]
        for k in range(self.n if j < self.point.work.m else 0):  # the kinks may add this much
            rise -= (self.slopes[<Py_ssize_t>j * self.n + k] * self.units[k]
                     * fabs(self.point.trial.x[k] - self.u[k]))
        return rise <= 0

    cdef double rise(self, int j, int i, double step) except? -1 nogil:
        # Of row j, over a step that begins downhill along coordinate i.
        cdef double* z = self.point.trial.x
        nq_copy(self.n, self.u, z)
        z[i] -= step if self.gradient[<Py_ssize_t>j * self.n + i] > 0 else -step
        z[i] = nq_min(nq_max(z[i], self.lower[i] / self.units[i]), self.upper[i] / self.units[i])
        if not (self.project(z) and self.point.evaluate_trial()):
            return INFINITY
        return self.point.trial.F[j] - self.value[j]
