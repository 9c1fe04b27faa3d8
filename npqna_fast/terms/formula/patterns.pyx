"""Finds the patterns of a Jacobian and a Hessian, and the products that fill them.

Both are found by pushing edges (Gower and Mello, 2012). An edge joins a slot to a row, or to a slot
that is no later, and holds the derivative by those two. Going backward, each step passes its edges
on to its operands by the chain rule, until only those of the variables are left. This is done once,
in symbols. It leaves a list of multiplications and additions with no branch and no search in it.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc

from ...base.buffers cimport Buffers
from .tape cimport Op, Step

from collections import namedtuple

import numpy as np

# ``work`` has ``size`` numbers: first the sources that are given, and last the pattern's entries.
Pushes = namedtuple("Pushes", "pushes size slots partners")

# About 1.3 GB while they are found.
cdef Py_ssize_t MOST_PUSHES = 2 ** 26


cdef struct Pending:
    # A push whose target is the edge to a partner, until the slot that owns it has its turn.
    int target, factor, source
    int earlier  # the one before it of that slot, or −1


@cython.final
cdef class Edges(Buffers):
    cdef const Step* steps
    cdef const int* starts
    cdef const int* summed
    cdef int first, count, rows, size, one
    cdef Pending* pending
    cdef Py_ssize_t length, room
    cdef int* latest    # (count,) each slot's last push
    cdef int* edge_to   # for each partner, its edge in ``work`` if that is at least ``opened``
    cdef int* partners  # of the slot whose turn it is. Their edges begin at ``opened``
    cdef int opened

    def __init__(self, int first, steps, starts, slots):
        cdef int i
        self.first, self.count, self.rows = first, first + len(steps), len(starts) - 1
        self.steps = <const Step*>self.borrow(steps, len(steps), sizeof(Step))
        self.starts = <const int*>self.borrow(starts, len(starts), sizeof(int))
        self.summed = <const int*>self.borrow(slots, len(slots), sizeof(int))
        self.one = self.count + PARTIALS * len(steps)
        self.latest = self.integers(self.count)
        self.edge_to = self.integers(max(self.count, self.rows))
        self.partners = self.integers(max(self.count, self.rows))
        for i in range(self.count):
            self.latest[i] = -1

    def __dealloc__(self):
        PyMem_Free(self.pending)

    cdef int push(self, int target, int factor, int source) except -1:
        cdef void* block
        if self.length == self.room:
            if self.room >= MOST_PUSHES:
                raise MemoryError(
                    f"the model's derivatives take more than {MOST_PUSHES:,} products. A long sum "
                    "inside a nonlinear function makes them dense: give it a variable of its own"
                )
            PyErr_CheckSignals()
            block = PyMem_Realloc(self.pending, max(2 * self.room, 1024) * sizeof(Pending))
            if not block:
                raise MemoryError
            self.pending, self.room = <Pending*>block, max(2 * self.room, 1024)
        self.pending[self.length] = Pending(target, factor, source, -1)
        self.length += 1
        return 0

    cdef inline int send(self, int slot, int partner, int factor, int source) except -1:
        self.push(partner, factor, source)
        self.pending[self.length - 1].earlier = self.latest[slot]
        self.latest[slot] = self.length - 1
        return 0

    cdef inline int send_pair(self, int p, int q, int factor, int source) except -1:
        # Add to both of the symmetric entries (p, q) and (q, p), which may be one.
        if p == q:
            self.send(p, p, factor, source)
        return self.send(max(p, q), min(p, q), factor, source)

    cdef int open(self, int slot) noexcept:
        # Give the slot's edges their places in ``work``, and return their number.
        cdef int k = self.latest[slot]
        cdef Pending* push
        self.opened = self.size
        while k >= 0:
            push = self.pending + k
            if self.edge_to[push.target] < self.opened:
                self.edge_to[push.target] = self.size
                self.partners[self.size - self.opened] = push.target
                self.size += 1
            push.target, k = self.edge_to[push.target], push.earlier
        return self.size - self.opened

    cdef inline int partial(self, int slot, int which) noexcept:
        return self.count + PARTIALS * (slot - self.first) + which

    cdef int operands(self, int slot, int* slots, int* slopes) noexcept:
        # List the operands that the step has a slope by, and where those slopes are known.
        cdef const Step* step = self.steps + slot - self.first
        cdef int count = 0
        if step.a and step.op > Op.SELECT:
            slots[0], count = step.a, 1
            slopes[0] = step.b if step.op == Op.PRODUCT else self.partial(slot, DA)
        if step.b and step.op >= Op.SELECT:
            slots[count] = step.b
            slopes[count] = step.a if step.op == Op.PRODUCT else self.partial(slot, DB)
            count += 1
        return count

    def jacobian(self):
        """The one given source is the number 1. The partners are rows."""
        cdef int row, k, j, slot, edges
        cdef int slots[2]
        cdef int slopes[2]
        self.size = 1
        for row in range(self.rows):
            for k in range(self.starts[row], self.starts[row + 1]):
                self.send(self.summed[k], row, self.one + 1 + k, 0)
        for slot in range(self.count - 1, self.first - 1, -1):
            edges = self.open(slot)
            for j in range(self.operands(slot, slots, slopes)):
                for k in range(edges):
                    self.send(slots[j], self.partners[k], slopes[j], self.opened + k)
        return self.finish()

    def hessian(self):
        """The given sources are the rows' weights, after one that is not used."""
        cdef int row, k, j, slot, edges, count, op
        cdef int slots[2]
        cdef int slopes[2]
        # Only a slot at or above a curved step needs its adjoint.
        cdef int* adjoints = self.integers(self.count)
        self.size = 1 + self.rows
        for slot in range(self.first, self.count):
            count = self.operands(slot, slots, slopes)
            if count and (is_curved(self.steps[slot - self.first].op) or adjoints[slots[0]]
                          or adjoints[slots[count - 1]]):
                adjoints[slot], self.size = self.size, self.size + 1
        for row in range(self.rows):
            for k in range(self.starts[row], self.starts[row + 1]):
                if adjoints[self.summed[k]]:
                    self.push(adjoints[self.summed[k]], self.one + 1 + k, 1 + row)
        for slot in range(self.count - 1, self.first - 1, -1):
            edges, op = self.open(slot), self.steps[slot - self.first].op
            count = self.operands(slot, slots, slopes)
            for k in range(edges):
                if self.partners[k] == slot:
                    self.pass_loop(count, slots, slopes, self.opened + k)
                    continue
                for j in range(count):
                    self.send_pair(slots[j], self.partners[k], slopes[j], self.opened + k)
            for j in range(count):
                if adjoints[slots[j]]:
                    self.push(adjoints[slots[j]], slopes[j], adjoints[slot])
            if is_curved(op):
                self.create(slot, adjoints[slot])
        return self.finish()

    cdef int pass_loop(self, int count, const int* slots, const int* slopes, int edge) except -1:
        # An edge from a slot to itself takes two slopes, one at a time.
        cdef int j
        for j in range(count):
            self.push(self.size, slopes[j], edge)
            self.send(slots[j], slots[j], slopes[j], self.size)
            if j:
                self.send_pair(slots[0], slots[1], slopes[0], self.size)
            self.size += 1
        return 0

    cdef int create(self, int slot, int adjoint) except -1:
        cdef const Step* step = self.steps + slot - self.first
        if step.op == Op.PRODUCT:
            return self.send_pair(step.a, step.b, self.one, adjoint)
        if step.a and step.op != Op.QUOTIENT:
            self.send(step.a, step.a, self.partial(slot, DAA), adjoint)
        if step.b:
            self.send(step.b, step.b, self.partial(slot, DBB), adjoint)
        if step.a and step.b:
            self.send_pair(step.a, step.b, self.partial(slot, DAB), adjoint)
        return 0

    cdef finish(self):
        cdef int slot, k, edges, begin = self.size
        cdef Py_ssize_t i
        cdef int[::1] slots = np.empty(self.length, np.intc)
        cdef int[::1] partners = np.empty(self.length, np.intc)
        cdef int[:, ::1] pushes = np.empty((self.length, 3), np.intc)
        for slot in range(1, self.first):
            edges = self.open(slot)
            for k in range(edges):
                slots[self.opened - begin + k] = slot
                partners[self.opened - begin + k] = self.partners[k]
        for i in range(self.length):
            pushes[i, 0], pushes[i, 1] = self.pending[i].target, self.pending[i].factor
            pushes[i, 2] = self.pending[i].source
        edges = self.size - begin
        return Pushes(np.asarray(pushes), self.size, np.array(slots[:edges]),
                      np.array(partners[:edges]))


cdef inline bint is_curved(int op) noexcept:
    return op > Op.SELECT and op != Op.AFFINE and op != Op.MAXIMUM
