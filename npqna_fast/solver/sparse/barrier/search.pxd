from ....base.buffers cimport Buffers
from .point cimport BarrierPoint
from .step cimport NewtonStep


cdef class FilterSearch(Buffers):
    cdef BarrierPoint point
    cdef NewtonStep step
    cdef list corners           # the filter: pairs of an infeasibility and a barrier objective
    cdef double most, small     # infeasibilities: that no step may pass, and that counts as none
    cdef double inside          # the share of the way to a bound that a step may go
    cdef readonly double length  # of the latest step
    cdef double fall            # of the objective, since the search began

    # The trial point.
    cdef double* v
    cdef double* values
    cdef double objective, infeasibility

    cdef void begin(self) noexcept
    cdef double longest(self) noexcept
    cdef bint attempt(self, double length) except -1
    cdef double barrier_change(self, double length) noexcept
    cdef double barrier_slope(self) noexcept
    cdef bint is_acceptable(self, double mu, double length, double asked, double slope,
                            double allowance) except -1
    cdef bint whole(self, double mu, bint checked) except -1
    cdef bint backtrack(self, double mu) except -1
    cdef bint corrected(self, double mu, double slope) except -1
    cdef void accept(self, double length, double mu) noexcept
