# distutils: sources = csrc/linalg/dense.c
"""Decides when the variables need units of their own, and moves the solver to them."""

cimport cython
from libc.math cimport INFINITY, fabs

from ....base.dense cimport nq_copy, nq_max, nq_min
from ..constants cimport (
    BOLDEST_UNITS, FAINT_SHARE, ODD_UNITS, STALE_UNITS, UNEVEN_UNITS, VANISHED_UNITS,
)
from .probe cimport power_of_two


@cython.final
cdef class Units(Buffers):
    def __init__(self, Iterate point, Curvature curvature, Projector region, model):
        self.point, self.work, self.curvature, self.region = point, point.work, curvature, region
        self.enabled = point.scaling
        self.current, self.x = self.doubles(point.n), self.doubles(point.n)
        self.sizes, self.first_sizes = self.doubles(point.m), self.doubles(point.m)
        self.probe = UnitProbe(point, region, model)
        self.watched = any([diagonal is None for diagonal in model.diagonals])
        self.doubtful = self.probe.is_doubtful()

    cdef int reset(self) except -1 nogil:
        self.measured = self.doubted = self.on_trial = False
        self.enabled = self.point.scaling
        if self.point.objectives.units:
            self.point.objectives.set_units(NULL)
            self.work.set_units(NULL)
            self.curvature.convert()
            self.point.measure_box()
        return 0

    cdef bint are_needed(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.point.n
        cdef bint faint
        if not (self.enabled and self.watched) or self.doubtful:
            return self.enabled and self.doubtful
        for i in range(n):
            faint = self.work.lower[i] < self.work.upper[i]
            for j in range(self.point.m):
                if not self.probe.flat[j] and fabs(self.point.now.J[j * n + i]) > FAINT_SHARE * (
                    self.point.size[j] - self.point.roughness[j]
                ):
                    faint = False
                    break
            if faint:
                return True
        return False

    cdef bint are_stale(self) noexcept nogil:
        cdef int j
        cdef double ratio
        for j in range(self.point.m if self.measured else 0):
            ratio = self.point.size[j] / self.sizes[j]
            if not 1 / STALE_UNITS < ratio < STALE_UNITS:
                return True
        return False

    cdef int measure(self, Occasion occasion) except -1 nogil:
        cdef const double* before = self.point.objectives.units
        cdef bint changed = False
        cdef int i
        if not self.enabled:
            return False
        self.to_user(self.point.now.x, self.x)
        if not before:
            nq_copy(self.point.m, self.point.first_size, self.first_sizes)
        if self.on_trial:  # these units are no guide
            occasion, self.measured = AT_START, False
        self.on_trial = occasion == IN_DOUBT
        if self.on_trial:
            self.doubted = changed = self.probe.had_units = True
            for i in range(self.point.n):
                self.probe.units[i] = 1
        elif self.probe.measure(self.place_to_probe(), self.measured):
            changed = self.are_worthwhile(occasion)
        if changed:
            changed = self.adopt(self.probe.units)
        elif self.point.objectives.units != before:
            self.point.objectives.set_units(before)
        self.measured = True
        nq_copy(self.point.m, self.point.size, self.sizes)
        return changed

    cdef const double* place_to_probe(self) except NULL nogil:
        if not self.point.now.softened:
            return self.x
        cdef double* z = self.point.bounds.inside(self.point.now.x)
        self.to_user(z, z)
        return z

    cdef bint are_worthwhile(self, Occasion occasion) noexcept nogil:
        # Compare the measured units with those in use. Their common factor may be corrected.
        cdef int i
        cdef double* units = self.probe.units
        cdef double ratio, least = INFINITY, most = 0, farthest = 0
        for i in range(self.point.n):
            if self.work.lower[i] < self.work.upper[i]:
                ratio = units[i] / self.probe.in_use[i]
                least, most = nq_min(ratio, least), nq_max(ratio, most)
                farthest = nq_max(fabs(self.x[i]) / units[i], farthest)
        if not most > 0:
            return False
        if occasion == AT_START:
            return (most > UNEVEN_UNITS * least or not 1 / ODD_UNITS < most < ODD_UNITS
                    or farthest > ODD_UNITS)
        if occasion == AT_END and VANISHED_UNITS < most < 1 / ODD_UNITS and self.probe.had_units:
            return True
        # Near a common minimiser every length vanishes, so only their proportions mean anything.
        for i in range(self.point.n):
            ratio = nq_max(units[i] / self.probe.in_use[i] / most, 1 / BOLDEST_UNITS)
            units[i] = power_of_two(ratio * self.probe.in_use[i])
        return most > ODD_UNITS * least

    cdef int adopt(self, const double* units) except -1 nogil:
        cdef int i
        for i in range(self.point.n):
            self.point.trial.x[i] = self.x[i] / units[i]
        self.point.objectives.set_units(units)
        if not self.point.expand_trial():
            self.point.objectives.set_units(self.current if self.probe.had_units else NULL)
            return False
        nq_copy(self.point.n, units, self.current)
        self.point.objectives.set_units(self.current)
        self.work.set_units(self.current)
        self.curvature.convert()
        self.point.measure_box()
        self.point.adopt(True)
        self.point.bounds.start(self.point.now.F)
        return True

    cdef void to_user(self, const double* x, double* out) noexcept nogil:
        cdef int i
        nq_copy(self.point.n, x, out)
        for i in range(self.point.n if self.point.objectives.units else 0):
            out[i] *= self.current[i]

    cdef void from_user(self, double* x) noexcept nogil:
        cdef int i
        for i in range(self.point.n if self.point.objectives.units else 0):
            x[i] /= self.current[i]

    cdef int project(self, double* x) except -1 nogil:
        self.to_user(x, x)
        cdef int outcome = self.region.project(x)
        self.from_user(x)
        return outcome
