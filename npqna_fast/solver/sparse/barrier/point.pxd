from ....base.buffers cimport Buffers
from .functions cimport TaskFunctions


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef class BarrierPoint(Buffers):
    # v is x and then a slack for each row, which for an equality stays at its limit. Bound b keeps
    # the distance d[b] = side[b]·(v[place[b]] − limit) positive. Distances are stored, since near
    # the end they may be less than the rounding of v.
    cdef TaskFunctions functions
    cdef readonly int n, rows, order, bounds
    cdef readonly object state  # v, d, y and z in one array
    cdef readonly object evaluated, residual
    cdef double* v
    cdef double* d
    cdef double* y
    cdef double* z
    cdef int* place
    cdef double* side
    cdef double* drag           # a slope, times mu, that keeps a lone bound from pushing for ever
    cdef double* lower
    cdef double* upper
    cdef int lasting_bounds     # those that are not a task's

    cdef double* values         # the objectives, and then c
    cdef double* c              # (rows,)
    cdef readonly double objective

    # Nothing is rescaled. These only weigh norms, tolerances and the regularisation.
    cdef double* least_unit     # (n,)
    cdef double* unit           # (order,) of a variable, and the most that one such moves a row
    cdef double* weight         # (rows,) in the infeasibility
    cdef readonly double scale  # the same for the objective
    cdef double slopes          # the sum of all that steps of one unit move it
    cdef double least_scale     # 0 until the first Hessian has been seen
    cdef double curvature, most_curvature  # the Hessian's part in the scale
    cdef double stiffness       # how far the rounding of x moves the gradient, in epsilons

    cdef double* dual           # (n,) the Lagrangian's gradient, without the bounds' terms
    cdef double* stationarity   # (n,) and with them
    cdef readonly double products, gap, infeasibility, dual_error
    cdef readonly double gap_size, dual_size  # what ``gap`` and ``dual_error`` are shares of
    cdef readonly double excess  # the largest violation of a row, as a multiple of what is allowed
    cdef double feasible

    cdef void take_task(self) noexcept
    cdef bint evaluate(self) except -1
    cdef bint differentiate(self) except -1
    cdef void measure(self) noexcept
    cdef void measure_curvature(self) noexcept
    cdef void reweigh(self) noexcept
    cdef double infeasibility_at(self, const double* c, const double* v) noexcept
    cdef void push_inside(self, int first, int last, double share) noexcept
    cdef void measure_distances(self) noexcept
    cdef void centre(self, double mu) noexcept
    cdef void lift(self, double mu) noexcept
    cdef void tie_multipliers(self) noexcept
