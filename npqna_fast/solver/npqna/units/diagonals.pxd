from ....base.buffers cimport Buffers
from ....qp.projection cimport Projector
from ..iterate cimport Iterate


cdef class Diagonals(Buffers):
    cdef Iterate point
    cdef Projector projector  # None without linear constraints
    cdef int n, m
    cdef int objectives       # the first of the m rows; the others are constraints

    # The problem, in the user's units.
    cdef const double* lower       # (n,)
    cdef const double* upper       # (n,)
    cdef const double* slopes      # (m, n) of the kinks
    cdef const double** diagonal   # (m,) each (n,), or NULL where it must be measured

    cdef double* units             # (n,) those being tried
    cdef double* in_use            # (n,) the units that the solver had, or ones
    cdef bint had_units

    # In the units being tried.
    cdef double* u                 # (n,) the point
    cdef double* value             # (m,)
    cdef double* gradient          # (m, n)
    cdef double* error             # (m,) of the gradient
    cdef double* curvature         # (m, n) the sizes of the Hessians' diagonals
    cdef double* most_fall         # (m,) along one coordinate, where the curvature overstates it
    cdef double* scratch           # (n,)

    cdef inline bint is_estimated(self, int j) noexcept nogil:
        # Whether row j has an estimated diagonal, which its values can be set against.
        return not self.diagonal[j] and (
            self.point.objectives.local or not self.point.objectives.has_cuts[j]
        )

    cdef int expand(self, const double* x) except -1 nogil
    cdef int measure_curvature(self, int turn, double length) except -1 nogil
    cdef int project(self, double* z) except -1 nogil
    cdef int correct_curvature(self, int j) except -1 nogil
    cdef int bends(self) except -1 nogil
    cdef double best_promise(self, int j, int* best, double* distance) noexcept nogil
    cdef double longest_fall(self, int j, int i, double longest) except -1 nogil
    cdef int falls(self, int j, int i, double step) except -1 nogil
    cdef double rise(self, int j, int i, double step) except? -1 nogil
