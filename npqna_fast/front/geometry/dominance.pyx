"""Finds the nondominated rows of a table.

Rows are taken in order of the first column. With two columns that settles it. With more, each
other column is cut into levels, with a set of bits for the rows at or below each level. A row is
then compared only with the few that are in all of its own sets.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ...base.buffers cimport Buffers
from ..constants cimport MOST_LEVELS, MOST_SETS, ROWS_PER_LEVEL, STEPS_BETWEEN_SIGNALS
from .sorting cimport Keyed, key_of, sorted_rows

import numpy as np

# Past this many rows of three columns, moocore's balanced tree is quicker than the sets.
cdef Py_ssize_t MANY_TRIPLES = 30_000


cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static inline int nq_lowest_bit(unsigned long long bits) {
        unsigned long place;
        _BitScanForward64(&place, bits);
        return (int)place;
    }
    #else
    #define nq_lowest_bit __builtin_ctzll
    #endif
    """
    int nq_lowest_bit(uint64_t bits) nogil


cdef void sweep(const double* values, const Keyed* order, Py_ssize_t count,
                unsigned char* kept) noexcept:
    cdef Py_ssize_t i, last = 0
    cdef double value, least = values[2 * order[0].row + 1]
    kept[order[0].row] = True
    for i in range(1, count):
        value = values[2 * order[i].row + 1]
        if value < least:
            kept[order[last].row] = order[last].key != order[i].key
            kept[order[i].row], last, least = True, i, value


cdef inline bint beats(const double* values, Py_ssize_t m, Py_ssize_t one,
                       Py_ssize_t other) noexcept:
    cdef Py_ssize_t j
    cdef bint worse = False, better = one < other
    for j in range(m):
        worse |= values[one * m + j] > values[other * m + j]
        better |= values[one * m + j] < values[other * m + j]
    return better & (not worse)


cdef int cut_column(Buffers held, const double* column, Py_ssize_t m, const Keyed* order,
                    Py_ssize_t count, const uint64_t** sets) except -1:
    # Point ``sets[i]`` at the set of the level of the i-th row in order. A sample gives the cuts.
    cdef Py_ssize_t i, step, levels = 2, words = (count + 63) // 64
    while levels < MOST_LEVELS and levels * ROWS_PER_LEVEL < count:
        levels *= 2
    cdef const Keyed* cuts = sorted_rows(held, column, levels - 1, count // (levels - 1) * m)
    cdef uint64_t* table = <uint64_t*>held.doubles(levels * words)
    cdef uint64_t* keys = <uint64_t*>held.doubles(2 * count)
    cdef Py_ssize_t* level = <Py_ssize_t*>(keys + count)
    for i in range(count):
        keys[i] = key_of(column[order[i].row * m])
    step = levels // 2
    while step:  # all rows take each step of the bisection together, so none waits for its last
        for i in range(count):
            level[i] += step * (cuts[level[i] + step - 1].key < keys[i])
        step //= 2
    for i in range(count):
        table[level[i] * words + (i >> 6)] |= <uint64_t>1 << (i & 63)
        sets[i] = table + level[i] * words
    for i in range(words, levels * words):
        table[i] |= table[i - words]
    return 0


cdef int sieve(Buffers held, const double* values, Py_ssize_t m, const Keyed* order,
               Py_ssize_t count, unsigned char* kept) except -1:
    cdef Py_ssize_t i, j, word, rival, winner = order[0].row, last = 0
    cdef Py_ssize_t columns = min(m - 1, MOST_SETS)
    cdef const uint64_t** sets = <const uint64_t**>held.doubles(columns * count)
    cdef uint64_t* alive = <uint64_t*>held.doubles((count + 63) // 64)
    cdef uint64_t bits
    cdef bint beaten
    for j in range(columns):
        cut_column(held, values + 1 + j, m, order, count, sets + j * count)
    for i in range(count):
        while last < count and order[last].key == order[i].key:  # a later row may tie
            alive[last >> 6] |= <uint64_t>1 << (last & 63)
            last += 1
        alive[i >> 6] ^= <uint64_t>1 << (i & 63)
        beaten, word = beats(values, m, winner, order[i].row), (last + 63) >> 6
        while word and not beaten:
            word -= 1
            bits = alive[word] & sets[i][word] & sets[count + i][word]
            for j in range(2, columns):
                bits &= sets[j * count + i][word]
            while bits and not beaten:
                rival = order[64 * word + nq_lowest_bit(bits)].row
                if beats(values, m, rival, order[i].row):
                    beaten, winner = True, rival
                bits &= bits - 1
        kept[order[i].row] = not beaten
        alive[i >> 6] |= <uint64_t>(not beaten) << (i & 63)
        if i % STEPS_BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
    return 0


def nondominated(values, double trade=0):
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, best = 0, count, m
    count, m = values.shape
    if m == 3 and count > MANY_TRIPLES:
        import moocore

        mixes = values + trade * values.sum(axis=1, keepdims=True) if trade else values
        return moocore.is_nondominated(mixes)
    mask = np.zeros(count, bool)
    if not count:
        return mask
    if not m:
        raise ValueError("the rows have no columns")
    cdef unsigned char* kept = <unsigned char*>held.borrow(mask, count, 1)
    cdef const double* table = held.floats(np.ascontiguousarray(values, float), count * m)
    cdef double* mixed
    cdef double total, least = INFINITY
    if trade:
        mixed = held.doubles(count * m)
        for i in range(count):
            total = 0
            for j in range(i * m, (i + 1) * m):
                total += table[j]
            for j in range(i * m, (i + 1) * m):
                mixed[j] = table[j] + trade * total
        table = mixed
    if m == 1:
        for i in range(count):
            if table[i] < least:
                best, least = i, table[i]
        kept[best] = True
    elif m == 2:
        sweep(table, sorted_rows(held, table, count, m), count, kept)
    else:
        sieve(held, table, m, sorted_rows(held, table, count, m), count, kept)
    return mask


def best_rivals(const double[:, :] values, const double[:, :] rivals, double least):
    cdef Py_ssize_t i, j, k, m = values.shape[1]
    cdef double most, total, worst
    if rivals.shape[1] != m:
        raise ValueError("values and rivals must have the same number of columns")
    found = np.empty(values.shape[0], np.intp)
    cdef Py_ssize_t[::1] best = found
    for i in range(values.shape[0]):
        best[i], most = -1, least
        for k in range(rivals.shape[0]):
            total = worst = 0
            for j in range(m):
                total += values[i, j] - rivals[k, j]
                worst = min(worst, values[i, j] - rivals[k, j])
            if (total > most) & (worst >= 0):
                best[i], most = k, total
        PyErr_CheckSignals()
    return found


def threats(values, front):
    # For each column and each rank in it, a set of bits has the front's rows of that rank or more.
    cdef Buffers held = Buffers()
    cdef Py_ssize_t i, j, k, step, count, width, size, m, word, ranks = 2
    (count, width), (size, m) = values.shape, front.shape
    if not (size and m <= width):
        raise ValueError("the front needs a row, and no more columns than the values")
    while ranks <= size:
        ranks *= 2
    mask = np.zeros(count, bool)
    cdef unsigned char* marked = <unsigned char*>held.borrow(mask, count, 1)
    cdef const double* table = held.floats(values, count * width)
    cdef const double* own = held.floats(np.ascontiguousarray(front), size * m)
    cdef Py_ssize_t words = (size + 63) // 64
    cdef uint64_t* sets = <uint64_t*>held.doubles(m * (size + 1) * words)
    cdef double* cuts = held.doubles(ranks)
    cdef int* rank = held.integers(count * m)
    cdef const Keyed* order
    cdef uint64_t* row
    cdef uint64_t bits
    for j in range(m):
        order = sorted_rows(held, own + j, size, m)
        for k in range(size, ranks):
            cuts[k] = INFINITY
        for k in range(size - 1, -1, -1):
            cuts[k] = own[order[k].row * m + j]
            row = sets + (j * (size + 1) + k) * words
            memcpy(row, row + words, words * sizeof(uint64_t))
            row[order[k].row >> 6] |= <uint64_t>1 << (order[k].row & 63)
        step = ranks // 2
        while step:
            for i in range(count):
                k = rank[i * m + j]
                rank[i * m + j] = k + step * (cuts[k + step - 1] < table[i * width + j])
            step //= 2
        for i in range(count):
            marked[i] |= table[i * width + j] < cuts[0]
    for i in range(count):
        for word in range(words):
            bits = sets[rank[i * m] * words + word]
            for j in range(1, m):
                bits &= sets[(j * (size + 1) + rank[i * m + j]) * words + word]
            marked[i] |= bits != 0
    return mask
