# distutils: sources = csrc/linalg/dense.c
"""Makes a Hessian H positive definite without changing the step along the active constraints.

Their gradients are the rows of A, and the columns of Z span its null space. The step depends only
on HZ, and at a minimum only ZᵀHZ need be definite. The matrix

    B = HZ (ZᵀHZ)⁻¹ (HZ)ᵀ + σ AᵀA

is then definite too, and has BZ = HZ. Its first term is a sum of squares, one for each pivot of
ZᵀHZ. Elsewhere the negative pivots change sign. That leaves the positive curvatures as they are,
whereas a shift would let one saddle shorten the step in every direction.
"""

cimport cython
from libc.math cimport fabs

from ....base.dense cimport (
    nq_axpy, nq_combine, nq_copy, nq_max, nq_norm, nq_products, nq_scaled, nq_zero, safe_norm,
)
from .constants cimport DEPENDENT, MIRRORED_SHARE
from .lagrangian cimport add_squares


@cython.final
cdef class NullSpace(Buffers):
    def __init__(self, int n):
        self.n, self.pivots, self.order = n, self.integers(n), self.integers(n)
        self.reduced, self.across = self.doubles(n * n), self.doubles(n * n)
        self.products, self.factor = self.doubles(2 * n * n), self.doubles(2 * n * n)
        self.basis, self.diagonal = self.doubles(n * n), self.doubles(n)
        self.weights, self.scratch = self.doubles(n), self.doubles(n)

    cdef void clear(self) noexcept nogil:
        cdef int i
        self.rank = 0
        nq_zero(self.n * self.n, self.across)
        for i in range(self.n):
            self.pivots[i] = i

    cdef void add(self, double* row) noexcept nogil:
        cdef int i, best = self.rank, n = self.n, rank = self.rank
        cdef int* pivots = self.pivots
        cdef double* new = self.reduced + rank * n
        cdef double norm = safe_norm(n, row)
        if rank == n or not norm > 0:
            return
        nq_scaled(n, 1 / norm, row, row)
        nq_copy(n, row, new)
        for i in range(rank):
            self.scratch[i] = row[pivots[i]]
        nq_combine(rank, n, -1, self.reduced, n, self.scratch, new)
        for i in range(rank + 1, n):
            if fabs(new[pivots[i]]) > fabs(new[pivots[best]]):
                best = i
        if not fabs(new[pivots[best]]) > DEPENDENT:
            return
        pivots[rank], pivots[best] = pivots[best], pivots[rank]
        nq_scaled(n, 1 / new[pivots[rank]], new, new)
        new[pivots[rank]] = 1
        for i in range(rank):
            if self.reduced[i * n + pivots[rank]]:
                nq_axpy(n, -self.reduced[i * n + pivots[rank]], new, self.reduced + i * n)
        for i in range(n):
            if row[i]:
                nq_axpy(n, row[i], row, self.across + i * n)
        self.rank += 1

    cdef void find_basis(self, const double* H) noexcept nogil:
        # Each column of Z moves one variable that leads no row, and those that do follow it.
        cdef int j, k, n = self.n, free = self.n - self.rank, width = free + n
        cdef double* z
        cdef double* row
        nq_zero(free * n, self.basis)
        nq_zero(free * width, self.products)
        for j in range(free):
            z, row = self.basis + j * n, self.products + j * width
            z[self.pivots[self.rank + j]] = 1
            for k in range(self.rank):
                z[self.pivots[k]] = -self.reduced[k * n + self.pivots[self.rank + j]]
            nq_scaled(n, 1 / nq_norm(n, z), z, z)
            nq_combine(n, n, 1, H, n, z, row + free)
            nq_products(j + 1, n, self.basis, n, row + free, row)
            for k in range(j):
                self.products[k * width + j] = row[k]
            self.diagonal[j], self.order[j] = row[j], j

    cdef bint convexify(self, const double* H, double least, double* B) noexcept nogil:
        cdef int i, j, k, column, n = self.n, free = self.n - self.rank, width = free + n
        cdef int* order = self.order
        cdef double pivot, largest, sigma = least
        cdef double* row
        cdef bint definite = True
        self.find_basis(H)
        for k in range(free):
            for i in range(k + 1, free):
                if fabs(self.diagonal[order[i]]) > fabs(self.diagonal[order[k]]):
                    order[i], order[k] = order[k], order[i]
            j, row = order[k], self.factor + k * width
            nq_copy(width, self.products + j * width, row)
            for i in range(k):
                self.scratch[i] = self.weights[i] * self.factor[i * width + j]
            nq_combine(k, width, -1, self.factor, width, self.scratch, row)
            pivot, largest = row[j], least
            for i in range(k + 1, free):
                largest = nq_max(fabs(row[order[i]]), largest)
            if fabs(pivot) < largest:  # add to H's diagonal, to keep the factor bounded
                column = self.pivots[self.rank + j]
                row[free + column] += (largest - pivot) / self.basis[j * n + column]
                pivot = largest
            self.weights[k] = 1 / pivot
            definite &= pivot > 0
            for i in range(k + 1, free):
                self.diagonal[order[i]] -= row[order[i]] * row[order[i]] * self.weights[k]
        for k in range(free):
            nq_copy(n, self.factor + k * width + free, self.basis + k * n)
            self.weights[k] *= 1 if self.weights[k] > 0 else -MIRRORED_SHARE
        for j in range(n):
            sigma += fabs(H[j * n + j]) / n
        nq_scaled(n * n, sigma, self.across, B)
        add_squares(free, n, self.basis, self.weights, self.scratch, B)
        return definite
