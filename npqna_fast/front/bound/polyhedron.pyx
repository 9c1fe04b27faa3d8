"""The vertices of an intersection of half-spaces w·y ≥ s with w ≥ 0, kept as each is added.

Every vertex lies on exactly m planes, and so has m edges: edge k leaves plane k. An edge ends at
another vertex or runs to infinity along an axis. A cut visits only the vertices that it removes,
where Qhull would list them all again.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

import numpy as np

cdef enum:
    UNLINKED = -1000


cdef inline uint64_t scramble(uint64_t label) noexcept nogil:
    # A set of planes is known by the sum of these, so they must show no pattern.
    label = (label + 1) * 0x9E3779B97F4A7C15ULL
    label = (label ^ (label >> 30)) * 0xBF58476D1CE4E5B9ULL
    label = (label ^ (label >> 27)) * 0x94D049BB133111EBULL
    return label ^ (label >> 31)


def _grown(array, Py_ssize_t size):
    old = np.asarray(array)
    new = np.zeros((size, *old.shape[1:]), old.dtype)
    new[: len(old)] = old
    return new


cdef class Polyhedron:
    """It starts as y ≥ 0. Callers must keep their planes in general position.

    Attributes:
        count: How many vertices there are.
        planes: How many half-spaces have been added, with the first m.
    """

    cdef readonly Py_ssize_t count, planes
    cdef Py_ssize_t m, used, spare
    # A row for each slot, of which ``used`` have held a vertex and ``spare`` are free again.
    cdef double[:, ::1] y
    cdef double[::1] depth
    cdef int32_t[:, ::1] labels  # the planes through the vertex
    cdef int32_t[:, ::1] ends  # the other end of each edge, or −1 − j along axis j
    cdef uint8_t[::1] removed
    cdef int32_t[::1] free
    cdef int32_t[::1] queue  # the vertices that the present cut removes
    cdef uint32_t[::1] parallel  # for each plane, a bit for each axis with no weight

    def __init__(self, Py_ssize_t m):
        if not 2 <= m <= 31:
            raise ValueError(f"there must be 2 to 31 coordinates, not {m}")
        axes = np.arange(m, dtype=np.int32)
        self.m = self.planes = m
        self.count = self.used = 1
        self.y, self.depth = np.zeros((1, m)), np.full(1, np.inf)
        self.labels, self.ends = axes[None].copy(), -1 - axes[None]
        self.removed = np.zeros(1, np.uint8)
        self.free, self.queue = np.zeros((2, 1), np.int32)
        self.parallel = ((1 << m) - 1 - (1 << axes)).astype(np.uint32)

    @property
    def vertices(self):
        """A row for each slot. The next cut makes this view, and that of ``depths``, stale."""
        return np.asarray(self.y)[: self.used]

    @property
    def depths(self):
        """Upper bounds on a convex, nonincreasing function of y, which the caller may lower.

        A new vertex takes its bound from the ends of its edge. An empty slot has −∞.
        """
        return np.asarray(self.depth)[: self.used]

    def cut(self, Py_ssize_t vertex, const double[::1] w, double s):
        """Add w·y ≥ s if it removes this vertex, and return whether it does."""
        if not (0 <= vertex < self.used and w.shape[0] == self.m):
            raise ValueError("there is no such vertex, or the weights have the wrong length")
        if self.removed[vertex] or not self.slack(vertex, &w[0], s) < 0:
            return False
        cdef Py_ssize_t i, gone, crossings
        gone, crossings = self.find_removed(vertex, &w[0], s)
        self.reserve(crossings)
        self.parallel[self.planes] = 0
        for i in range(self.m):
            self.parallel[self.planes] |= (w[i] == 0) << i
        cdef int32_t[::1] new = np.empty(crossings, np.int32)
        self.cross_edges(gone, &w[0], s, new)
        self.link(new)
        for i in range(gone):
            self.depth[self.queue[i]] = -INFINITY
            self.free[self.spare + i] = self.queue[i]
        self.spare += gone
        self.count += crossings - gone
        self.planes += 1
        return True

    cdef inline double slack(self, Py_ssize_t vertex, const double* w, double s) noexcept:
        cdef const double* y = &self.y[vertex, 0]
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.m):
            total += w[j] * y[j]
        return total - s

    cdef (Py_ssize_t, Py_ssize_t) find_removed(
        self, Py_ssize_t first, const double* w, double s
    ) noexcept:
        """Queue the vertices below the plane, which are connected. Count them, and the edges that
        cross it."""
        cdef Py_ssize_t done = 0, gone = 1, crossings = 0, k, end
        self.queue[0], self.removed[first] = first, True
        while done < gone:
            for k in range(self.m):
                end = self.ends[self.queue[done], k]
                if end < 0:
                    crossings += w[-1 - end] > 0
                elif self.removed[end]:
                    continue
                elif self.slack(end, w, s) < 0:
                    self.queue[gone], self.removed[end] = end, True
                    gone += 1
                else:
                    crossings += 1
            done += 1
        return gone, crossings

    cdef int reserve(self, Py_ssize_t more) except -1:
        if self.planes == self.parallel.shape[0]:
            self.parallel = _grown(self.parallel, 2 * self.planes)
        cdef Py_ssize_t size = self.used + more - self.spare
        if size > self.depth.shape[0]:
            size += size // 2
            self.y, self.depth = _grown(self.y, size), _grown(self.depth, size)
            self.labels, self.ends = _grown(self.labels, size), _grown(self.ends, size)
            self.free, self.queue = _grown(self.free, size), _grown(self.queue, size)
            self.removed = _grown(self.removed, size)
        return 0

    cdef void cross_edges(
        self, Py_ssize_t gone, const double* w, double s, int32_t[::1] new
    ) noexcept:
        """Put a vertex on each edge that crosses the plane, and link it to the end that stays."""
        cdef Py_ssize_t i, j, k, old, end, slot, made = 0
        cdef double below, above, near, far
        for i in range(gone):
            old = self.queue[i]
            below = -self.slack(old, w, s)
            for k in range(self.m):
                end = self.ends[old, k]
                if (not w[-1 - end] > 0) if end < 0 else self.removed[end]:
                    continue
                if self.spare:
                    self.spare -= 1
                    slot = self.free[self.spare]
                else:
                    slot = self.used
                    self.used += 1
                self.removed[slot], new[made] = False, slot
                made += 1
                for j in range(self.m):
                    self.y[slot, j] = self.y[old, j]
                    self.labels[slot, j], self.ends[slot, j] = self.labels[old, j], UNLINKED
                self.labels[slot, k], self.ends[slot, k] = self.planes, end
                if end < 0:
                    self.y[slot, -1 - end] += below / w[-1 - end]
                    self.depth[slot] = self.depth[old]
                    continue
                # No term is negative, so nothing cancels, however far away one end is.
                above = self.slack(end, w, s)
                near, far = above / (above + below), below / (above + below)
                for j in range(self.m):
                    self.y[slot, j] = near * self.y[old, j] + far * self.y[end, j]
                self.depth[slot] = near * self.depth[old] + far * self.depth[end]
                for j in range(self.m):
                    if self.ends[end, j] == old:
                        self.ends[end, j] = slot
                        break

    cdef int link(self, const int32_t[::1] new) except -1:
        """Join the new vertices that share all planes but one. An edge left over is unbounded."""
        cdef Py_ssize_t size = 16, m = self.m, i, j, k, vertex, at
        while size < new.shape[0] * m:
            size *= 2
        # An open hash table of edges that have one end so far: 0 is empty, and −1 was matched.
        cdef uint64_t[::1] keys = np.empty(size, np.uint64)
        cdef int64_t[::1] waiting = np.zeros(size, np.int64)
        cdef uint64_t whole, key
        cdef uint32_t axes
        for i in range(new.shape[0]):
            vertex, whole = new[i], 0
            for k in range(m):
                whole += scramble(self.labels[vertex, k])
            for k in range(m):
                if self.ends[vertex, k] != UNLINKED:
                    continue
                key = whole - scramble(self.labels[vertex, k])
                at = key & (size - 1)
                while waiting[at] and (waiting[at] < 0 or keys[at] != key):
                    at = (at + 1) & (size - 1)
                if waiting[at]:
                    self.ends[vertex, k] = (waiting[at] - 1) >> 5
                    self.ends[self.ends[vertex, k], (waiting[at] - 1) & 31] = vertex
                    waiting[at] = -1
                else:
                    keys[at], waiting[at] = key, (vertex << 5) + k + 1
        for at in range(size):
            if waiting[at] <= 0:
                continue
            vertex, k, axes = (waiting[at] - 1) >> 5, (waiting[at] - 1) & 31, 0xFFFFFFFFU
            for j in range(m):
                if j != k:
                    axes &= self.parallel[self.labels[vertex, j]]
            if not axes:
                raise FloatingPointError("rounding has left an edge with one end")
            j = 0
            while not axes >> j & 1:
                j += 1
            self.ends[vertex, k] = -1 - j
        return 0
