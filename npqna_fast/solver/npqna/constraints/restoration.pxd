from ....base.buffers cimport Buffers
from ....qp.workspace cimport Workspace
from ..iterate cimport Iterate
from ..units.choice cimport Units


cdef class Restoration(Buffers):
    cdef Iterate point
    cdef Workspace work
    cdef Units units
    cdef int n
    cdef int equalities     # that are not linear; 0 if the problem is too large for dense algebra
    cdef double* width      # (n,) the unit of each variable, or 0 if it is held
    cdef double* row_scale  # (constraints,) 1 over the norm of each first gradient
    cdef double* row        # (n,) scratch
    cdef double* normal     # (n, n) AᵀA, for the scaled Jacobian A of the violated constraints
    cdef double* gradient   # (n,) Aᵀr, for their scaled violations r
    cdef double* factor     # (n, n)
    cdef double* step       # (n,)
    cdef int* free          # (n,)

    # Move the current point towards the constraints, and return whether it got there.
    cdef int run(self, bint states_only) except -1 nogil
    # Whether some variables are bounded, and enough others are not to meet the equalities alone.
    cdef bint has_states(self) noexcept nogil

    cdef bint is_unbounded(self, Py_ssize_t i) noexcept nogil
    cdef void choose_scales(self, bint states_only) noexcept nogil
    cdef double squares(self, const double* F, bint linearise) noexcept nogil
    cdef void add_row(self, double residual) noexcept nogil
    cdef void find_step(self, double damping) noexcept nogil
    cdef double predicted_fall(self) noexcept nogil
