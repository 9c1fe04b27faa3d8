"""Keeps a front's solves within their budget, and knows the points that they have evaluated."""

cimport cython
from cpython.time cimport time
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from .constants cimport MEMO_SLOTS


@cython.final
cdef class Meter(Buffers):
    cdef int start(self, bint remember, double deadline) except -1 nogil:
        if remember and not self.keys:
            with gil:
                self.keys = <uint64_t*>self.doubles(MEMO_SLOTS)
        self.make_room(MEMO_SLOTS)
        self.active, self.spent, self.deadline = True, 0, deadline
        self.asked_at = time() if deadline < INFINITY else 0
        return 0

    cdef void allow(self, long long count) noexcept nogil:
        self.limit, self.refused = self.spent + count, False

    cdef bint admit(self) noexcept nogil:
        cdef double now
        if self.deadline < INFINITY:  # this point may take as long as the last one did
            now = time()
            self.refused |= 2 * now - self.asked_at > self.deadline
            self.asked_at = now
        self.refused |= self.spent >= self.limit
        self.spent += not self.refused
        return not self.refused

    cdef void make_room(self, Py_ssize_t count) noexcept nogil:
        if self.held and 2 * (self.held + count) > MEMO_SLOTS:
            memset(self.keys, 0, MEMO_SLOTS * sizeof(uint64_t))
            self.salt, self.held = self.salt + 1, 0

    cdef Py_ssize_t find(self, Py_ssize_t n, const double* x) noexcept nogil:
        cdef uint64_t key, bits = 0
        cdef Py_ssize_t i, slot
        self.make_room(1)
        key = (self.salt + 1) * 0xD1342543DE82EF95ULL
        for i in range(n):
            memcpy(&bits, x + i, sizeof(double))
            key = (key ^ bits) * 0x9E3779B97F4A7C15ULL
            key = (key ^ (key >> 32)) * 0xBF58476D1CE4E5B9ULL
            key ^= key >> 29
        key = key or 1
        slot = key % MEMO_SLOTS
        while self.keys[slot] and self.keys[slot] != key:
            slot = (slot + 1) % MEMO_SLOTS
        if not self.keys[slot]:
            if not self.admit():
                return -1
            self.keys[slot], self.held = key, self.held + 1
        return slot
