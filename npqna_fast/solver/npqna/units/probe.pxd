from libc.math cimport frexp, ldexp

from .diagonals cimport Diagonals


cdef class UnitProbe(Diagonals):
    # The problem, in the user's units.
    cdef const double* width       # (n,) infinite where the box is open or vast
    cdef const double* by_rows     # (n,) the units that the linear constraints suggest, or 0
    cdef int* flat                 # (m,) whether f_j is affine
    cdef double* limit             # (m,) of a constraint's row, or NaN

    # In the units being tried.
    cdef double* distance          # (n,) to the farthest objective's minimum along each coordinate
    cdef double* factor            # (n,) by which each unit should change
    cdef int* strictest            # (n,) the row that set it
    cdef int* pulling              # (n,) of the rows that are straight in it, the steepest
    cdef double* next_factor       # (n,) what the other rows would allow
    cdef double* variation         # (m,) a typical change of each row
    cdef double* by_slopes         # (n,) the same, as the objectives with no curvature have it
    cdef double* ceiling           # (n,) the least unit that has proved too long
    cdef double* last_probed       # (n,) the last units in which the functions had values
    cdef int* risen                # (n,) whether a unit has been lengthened

    cdef bint is_doubtful(self) noexcept
    # Find units at x, which is the iterate's point in the user's units. Unless ``refining`` those
    # in use, begin from a guess. Returns whether it found any that are worth a look, in ``units``.
    # It leaves the objectives' units changed.
    cdef int measure(self, const double* x, bint refining) except -1 nogil

    cdef void guess(self, const double* x) noexcept nogil
    cdef double noticeable(self, const double* x) noexcept nogil
    cdef double distance_to_limits(self, int i) noexcept nogil
    cdef bint are_too_long(self) noexcept nogil
    cdef void from_curvature(self) noexcept nogil
    cdef double curved_variation(self, Py_ssize_t j) noexcept nogil
    cdef double dragged_variation(self, Py_ssize_t j) noexcept nogil
    cdef void share_variations(self) noexcept nogil
    cdef double least_variation(self, Py_ssize_t j) noexcept nogil
    cdef double traded_variation(self, Py_ssize_t j, Py_ssize_t other) noexcept nogil
    cdef double steepness(self, Py_ssize_t j, Py_ssize_t i) noexcept nogil
    cdef int from_slopes(self) except -1 nogil
    cdef int revive(self, const double* by_others) except -1 nogil
    cdef void from_rows(self) noexcept nogil
    cdef bint update(self, bint bounded, bint inexact) noexcept nogil


cdef inline double power_of_two(double value) noexcept nogil:
    # The greatest that is at most the value.
    cdef int exponent
    frexp(value, &exponent)
    return ldexp(1, exponent - 1)
