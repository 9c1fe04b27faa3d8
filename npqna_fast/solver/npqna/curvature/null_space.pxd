cimport cython

from ....base.buffers cimport Buffers


@cython.final
cdef class NullSpace(Buffers):
    cdef int n, rank
    cdef double* reduced  # (rank, n) the rows, in reduced echelon form
    cdef int* pivots      # (n,) the column of each one's leading 1, and then the other columns
    cdef double* across   # (n, n) AᵀA, for rows of unit length
    cdef double* basis    # (n − rank, n) Zᵀ
    cdef double* products  # (n − rank, 2n − rank) ZᵀHZ beside ZᵀH
    cdef double* factor   # the same rows, each less its parts along those that were taken before
    cdef int* order       # (n − rank,) in which they were taken
    cdef double* diagonal  # (n − rank,) what is left of that of ZᵀHZ
    cdef double* weights  # (n − rank,) the reciprocals of the pivots
    cdef double* scratch  # (n,)

    cdef void clear(self) noexcept nogil
    cdef void add(self, double* row) noexcept nogil  # it is overwritten
    # Write B, whose pivots are at least ``least``. Returns whether none was negative.
    cdef bint convexify(self, const double* H, double least, double* B) noexcept nogil
    cdef void find_basis(self, const double* H) noexcept nogil
