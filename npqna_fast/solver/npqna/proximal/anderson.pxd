from ....base.buffers cimport Buffers


cdef class Anderson(Buffers):
    cdef int size, errors, stored
    cdef double* state      # (size,) the latest result of the iteration, for the caller to fill
    cdef double* residual   # (errors,) and how far that is from a fixed point
    cdef double* states     # (DEPTH, size) earlier ones, in a ring
    cdef double* residuals  # (DEPTH, errors)
    cdef double* changes    # (DEPTH, errors) scratch

    cdef inline void forget(self) noexcept nogil:
        self.stored = 0

    # Record the state, and replace it by the affine mix of all those recorded whose residual is
    # least. Returns whether there was more than one.
    cdef bint extrapolate(self) noexcept nogil
