cimport cython

from ...base.buffers cimport Buffers


cdef struct Gain:
    double volume  # the relative growth of the dominated region
    double depth   # the part of that which lies beyond the old points, and not between them


cdef struct Offered:
    Py_ssize_t count
    const double* x
    const double* f
    const double* violation


@cython.final
cdef class Archive(Buffers):
    cdef readonly Py_ssize_t n, m, size, rays
    cdef readonly bint feasible      # whether any point has been. Until then no row is
    cdef readonly double volume, depth  # all gains so far
    cdef object arrays               # behind the next three
    cdef Py_ssize_t capacity
    cdef double* x                   # (capacity, n)
    cdef double* f                   # (capacity, m)
    cdef double* violation           # (capacity,)

    cdef bint scaled, changed        # whether there are ranges yet, and a new holder since
    cdef double* ideal               # (m,)
    cdef double* span                # (m,)
    cdef double* widest              # (m,) the widest range so far
    cdef double* inverse             # (m, MOST_RAYS) the reciprocals of the rays' components
    cdef Py_ssize_t extremes         # the slots before those of the rays
    cdef int* holder                 # (extremes + rays,) the row in each slot
    cdef double* score               # (extremes + rays,) its score there; higher is better
    cdef double* trial               # (extremes + rays,) scratch: the scores of a new point
    cdef int* outpost                # (m,) the sound row that is worst in each objective, or −1
    cdef int* elite                  # (elite_count,) the distinct holders and outposts
    cdef double* columns             # (m, elite_count) their values, and a row of scratch
    cdef Py_ssize_t elite_count
    cdef int* listed                 # scratch
    cdef double* y                   # (2 m,) scratch

    cdef double* donors              # (DONORS, n)
    cdef Py_ssize_t donated, refused

    cdef Buffers held                # the arrays of the latest read()

    cdef int reserve(self, Py_ssize_t count) except -1
    cdef Py_ssize_t append(self, const double* x, const double* f, double violation) noexcept
    cdef void donate(self, const double* x) noexcept
    cdef void rate(self, const double* f) noexcept
    cdef bint leads(self) noexcept
    cdef bint covers(self, Py_ssize_t row, const double* f) noexcept
    cdef bint elite_covers(self, const double* f) noexcept
    cdef Gain add_infeasible(self, const double* x, const double* f, double violation) noexcept
    # Offer a point, after reserve(). ``rival`` is a row that is likely to dominate it, or −1.
    cdef Gain add(self, const double* x, const double* f, double violation,
                  Py_ssize_t rival) noexcept
    cdef bint is_sound(self, Py_ssize_t row) noexcept
    cdef void post(self, Py_ssize_t first) noexcept
    cdef void list_elite(self) noexcept
    cdef void compete(self, Py_ssize_t row) noexcept
    cdef void reassign(self, Py_ssize_t first, const unsigned char* fit=*) noexcept
    cdef double usual_top(self, Py_ssize_t j, double low, double high) noexcept
    cdef bint rescale(self) noexcept
    # Bring the elite and the normalisation up to date, after a batch of add().
    cdef void settle(self) noexcept
    cdef Offered read(self, x, f, violation) except *
    cdef object copied(self, const void* numbers, Py_ssize_t count, kind)
