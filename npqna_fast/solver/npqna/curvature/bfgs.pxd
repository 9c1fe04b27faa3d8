from .model cimport Curvature


cdef class Bfgs(Curvature):
    cdef double** matrix  # (m,) each (n, n)
    cdef int* fresh       # (m,) whether sigma is still a guess
    cdef double* error    # (n,) y − B s

    cdef void learn_one(self, int j, double alpha) noexcept nogil
    cdef bint has_decayed(self, int j, double sBs) noexcept nogil
    cdef void store(self, int j) noexcept nogil
    cdef void reset(self, int j) noexcept nogil
