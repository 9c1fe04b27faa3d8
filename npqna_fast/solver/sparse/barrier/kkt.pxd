from ....base.buffers cimport Buffers
from .point cimport BarrierPoint


cdef class KktMatrix(Buffers):
    cdef BarrierPoint point
    cdef object factors, argument
    cdef readonly long long factorisations, solves
    cdef int correctors      # how many more solves a longer step is worth

    cdef double* barrier     # (order,) z/d, summed over the bounds of each entry of v
    cdef double* bends       # (n,) the Hessian's own diagonal
    cdef double* extra       # (order,) the part of the diagonal that refinement takes out again
    cdef double* norm        # (order,) the weights of residuals
    cdef double* given       # the data of ``argument``
    cdef double* remainder
    cdef double* history     # of refinement: pairs of a correction and its image
    cdef double accuracy     # the weighted residual at which refinement ends
    cdef double urgency      # the weight of a row's residual, for each unit of its multiplier
    cdef double damping      # the factor of the rows' regularisation
    cdef bint broken         # whether rounding has spoilt the latest refined solution

    cdef void take_point(self) noexcept
    cdef int factor(self, double shift, bint penalised) except -1
    cdef bint has_right_inertia(self) except -1
    cdef int apply_inverse(self, const double* b, double* out) except -1
    cdef int refine(self, const double* b, double* x) except -1
    cdef double improve(self, double* x, int done, double* lengths) except? -1
    cdef void distrust(self) noexcept
    cdef bint is_spent(self) noexcept
    cdef void multiply(self, const double* x, double* out) noexcept
