cimport cython

from .blas cimport Blas
from .term cimport Buffers


@cython.final
cdef class Matrix(Buffers):
    # A constant matrix A, dense or CSR. It has no scratch, so kernels and threads share it.

    cdef Py_ssize_t rows, columns
    cdef const double* data
    cdef const int* indices  # NULL when dense
    cdef const int* starts
    cdef const Blas* blas    # NULL unless it is dense and large

    # out = Ax
    cdef void multiply(self, const double* x, double* out) noexcept nogil
    # total += factor·Aᵀy, passing over the rows whose y is zero
    cdef void add_transposed(self, double factor, const double* y, double* total) noexcept nogil
    cdef double row_dot(self, Py_ssize_t i, const double* x) noexcept nogil
    # total += factor·(row i)
    cdef void add_row(self, Py_ssize_t i, double factor, double* total) noexcept nogil
    # total (columns, columns) += factor·(row i)(row i)ᵀ
    cdef void add_outer(self, Py_ssize_t i, double factor, double* total) noexcept nogil
