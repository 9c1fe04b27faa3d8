from ...base.buffers cimport Buffers


cdef class SparseKernel(Buffers):
    # Evaluates smooth functions of x, one to a row, with derivatives whose patterns never change.
    # Each method OVERWRITES its output. NaN and infinity pass through. It owns scratch memory.

    cdef readonly Py_ssize_t n, rows
    # Arrays of C ints, with no entry twice.
    cdef readonly object jacobian_starts, jacobian_columns  # CSR, with sorted columns
    cdef readonly object hessian_rows, hessian_columns      # row ≤ column, by column and then row

    cdef int values(self, const double* x, double* out) except -1 nogil
    # x is the point of the latest values().
    cdef int jacobian(self, const double* x, double* out) except -1 nogil
    # The Hessian of the sum of the rows times ``weights``. x is that of the latest jacobian().
    cdef int hessian(self, const double* x, const double* weights, double* out) except -1 nogil
    # Add the likely rounding error of each of the latest values, times a factor.
    cdef void add_noise(self, const double* values, double factor, double* noise) noexcept nogil
    # Get ready for derivatives up to this order. The patterns are None until then.
    cpdef prepare(self, int order)
