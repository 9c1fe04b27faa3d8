"""Builds the tapes of many rows at once, in time that is linear in their size.

It makes the steps that graph.py makes of text, without a Python object for each. An expression is
known by a number, and may be used any number of times.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport INFINITY, NAN, fabs, floor, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

from .tape cimport Op, Step, take_step

import numpy as np

from .graph import MAX_MULTIPLIED_EXPONENT, STEP


cdef struct Value:
    # s·a + t·b + c, of slots a < b. A slot that is 0 is absent, and b is absent first.
    int a, b
    double s, t, c


cdef void* grown(void* block, Py_ssize_t count, size_t size) except NULL:
    if count >= 2 ** 31:
        raise MemoryError("the model has more than 2³¹ operations")
    block = PyMem_Realloc(block, count * size)
    if not block:
        raise MemoryError
    return block


cdef inline Value make_value(int a, double s, int b, double t, double c) noexcept:
    if a == b:
        s, t = s + t, 0
    if t == 0 or not b:
        b, t = 0, 0
    if s == 0 or not a:
        a, s, b, t = b, t, 0, 0
    return Value(b, a, t, s, c) if 0 < b < a else Value(a, b, s, t, c)


cdef inline uint64_t hash_of(const Step* step) noexcept:
    cdef uint64_t words[6]
    cdef uint64_t mixed = 0
    cdef int i
    memcpy(words, step, sizeof(words))
    for i in range(6):
        mixed = (mixed ^ words[i]) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
    return mixed


@cython.final
cdef class TapeBuilder:
    """Slot 0 is zero, the next n are the variables, and each step fills one more."""

    cdef readonly int n
    cdef Step* steps
    cdef Value* values
    cdef int* table      # (2 · room,) each step's slot, by its hash
    cdef Py_ssize_t length, room, count, capacity

    def __cinit__(self, int n):
        self.n = n

    def __dealloc__(self):
        PyMem_Free(self.steps)
        PyMem_Free(self.values)
        PyMem_Free(self.table)

    cdef inline int* place_of(self, const Step* step) noexcept:
        cdef uint64_t mask = 2 * self.room - 1, i = hash_of(step) & mask
        while self.table[i] and memcmp(self.steps + self.table[i] - 1 - self.n, step, sizeof(Step)):
            i = (i + 1) & mask
        return self.table + i

    cdef int intern(self, Step step) except -1:
        cdef Py_ssize_t i, room = max(2 * self.room, 256)
        if self.length == self.room:
            self.steps = <Step*>grown(self.steps, room, sizeof(Step))
            self.table = <int*>grown(self.table, 2 * room, sizeof(int))
            self.room = room
            memset(self.table, 0, 2 * room * sizeof(int))
            for i in range(self.length):
                self.place_of(self.steps + i)[0] = 1 + self.n + i
        step.c += 0.0  # so that −0 is 0
        cdef int* place = self.place_of(&step)
        if not place[0]:
            self.steps[self.length] = step
            self.length += 1
            place[0] = self.n + self.length
        return place[0]

    cdef int keep(self, Value u) except -1:
        if self.count == self.capacity:
            self.values = <Value*>grown(self.values, 2 * self.count + 256, sizeof(Value))
            self.capacity = 2 * self.count + 256
        self.values[self.count] = u
        self.count += 1
        return self.count - 1

    cdef inline Value read(self, int u) except *:
        if not 0 <= u < self.count:
            raise IndexError("this is not one of the builder's expressions")
        return self.values[u]

    cdef Value single(self, Step step, double weight) except *:
        return make_value(self.intern(step), weight, 0, 0, 0)

    cdef Value unary(self, int op, Value u, double k) except *:
        cdef Step step = Step(op, u.a, u.b, 0, u.s, u.t, u.c, k)
        cdef double unused
        if not u.a and op != Op.AFFINE:
            return Value(0, 0, 0, 0, take_step(&step, 0, 0, &unused, &unused))
        return self.single(step, 1)

    cdef Value factor(self, Value u) except *:
        # u as a multiple of one slot.
        return u if u.a and not u.b and u.c == 0 else self.unary(Op.AFFINE, u, 0)

    cdef int slot(self, Value u) except -1:
        return (self.factor(u) if u.s == 1 else self.unary(Op.AFFINE, u, 0)).a

    cdef Value shifted(self, Value u) except *:
        # u as a multiple of at most one slot, plus a constant.
        return self.unary(Op.AFFINE, u, 0) if u.b else u

    cdef Value scaled(self, Value u, double factor) except *:
        if u.a and u.c != 0 and fabs(factor) != 1:  # as in Graph.scale, subtract first
            u = self.factor(u)
        return make_value(u.a, factor * u.s, u.b, factor * u.t,
                          factor * u.c if u.c != 0 or not u.a else 0)

    cdef Value added(self, Value u, Value v) except *:
        if not v.a or not u.a:
            u, v = (u, v) if u.a else (v, u)
            u.c += v.c
            return u
        u, v = self.shifted(u), self.shifted(v)
        return make_value(u.a, u.s, v.a, v.s, u.c + v.c)

    cdef Value larger(self, Value u, Value v) except *:
        u, v = self.shifted(u), self.shifted(v)
        if u.a == v.a and u.s == v.s:
            return u if u.c >= v.c else v
        if u.c == -INFINITY or v.c == -INFINITY:
            return v if u.c == -INFINITY else u
        return self.single(Step(Op.MAXIMUM, u.a, v.a, 0, u.s, v.s, u.c, v.c), 1)

    def number(self, double value):
        return self.keep(Value(0, 0, 0, 0, value))

    def variable(self, int index, double factor=1):
        if not 0 <= index < self.n:
            raise IndexError("there is no such variable")
        return self.keep(make_value(1 + index, factor, 0, 0, 0))

    def constant(self, int u):
        """Return an expression's value if it is a number, and else None."""
        return None if self.read(u).a else self.read(u).c

    def scale(self, int u, double factor):
        return self.keep(self.scaled(self.read(u), factor))

    def add(self, int u, int v):
        return self.keep(self.added(self.read(u), self.read(v)))

    def subtract(self, int u, int v):
        return self.keep(self.added(self.read(u), self.scaled(self.read(v), -1)))

    def multiply(self, int u, int v):
        cdef Value p = self.read(u), q = self.read(v)
        if not p.a or not q.a:
            return self.keep(self.scaled(p, q.c) if p.a else self.scaled(q, p.c))
        if not memcmp(&p, &q, sizeof(Value)):
            return self.keep(self.unary(Op.SQUARE, p, 0))
        p, q = self.factor(p), self.factor(q)
        cdef Step step = Step(Op.PRODUCT, min(p.a, q.a), max(p.a, q.a), 0, 1, 0, 0, 0)
        if p.a == q.a:
            step.op, step.b = Op.SQUARE, 0
        return self.keep(self.single(step, p.s * q.s))

    def divide(self, int u, int v):
        cdef Value p = self.read(u), q = self.read(v)
        if not q.a:
            return self.keep(self.scaled(p, 1 / q.c)) if p.a else self.number(p.c / q.c)
        p, q = self.factor(p), self.factor(q)
        return self.keep(self.single(Step(Op.QUOTIENT, p.a, q.a, 0, 1, 0, 0, 0), p.s / q.s))

    def power(self, int u, int v):
        cdef Value p = self.read(u), q = self.read(v)
        cdef double k = q.c
        if q.a and not p.a:
            if p.c > 0:
                return self.keep(self.unary(Op.EXPONENTIAL, q, p.c))
            return self.number(NAN)
        if q.a:
            return self.join(Op.POWER, u, v)
        if not p.a or k == 0:
            return self.number(pow(p.c, k))
        if k == 1:
            return u
        if k == 2 or k == 0.5:
            return self.apply(Op.SQUARE if k == 2 else Op.SQRT, u)
        multiplied = k == floor(k) and 2 < k <= MAX_MULTIPLIED_EXPONENT
        return self.keep(self.unary(Op.INTEGER_POWER if multiplied else Op.REAL_POWER, p, k))

    def apply(self, int op, int u):
        return self.keep(self.unary(op, self.read(u), 0))

    def join(self, int op, int u, int v):
        """Return one of the operations that come before ``AFFINE``."""
        cdef Value p = self.read(u), q = self.read(v)
        cdef Step step = Step(op, 0, 0, 0, 1, 0, 0, 0)
        cdef double unused
        if not p.a and (not q.a or op == Op.SELECT):
            if q.a and p.c != 0:
                return v
            return self.number(take_step(&step, p.c, q.c, &unused, &unused))
        step.a, step.b = self.slot(p), self.slot(q)
        return self.keep(self.single(step, 1))

    def maximum(self, int u, int v):
        return self.keep(self.larger(self.read(u), self.read(v)))

    def minimum(self, int u, int v):
        return self.scale(self.maximum(self.scale(u, -1), self.scale(v, -1)), -1)

    def absolute(self, int u):
        cdef Value p = self.shifted(self.read(u))
        return self.keep(self.larger(p, self.scaled(p, -1)))

    def load(self, const int[::1] variables, steps):
        """Take in the steps of a tape. Return the slot here of each of its own."""
        cdef const unsigned char[::1] raw = np.ascontiguousarray(steps).view(np.uint8)
        cdef Py_ssize_t i, first = 1 + len(variables)
        cdef Step step
        result = np.zeros(first + len(steps), np.intc)
        cdef int[::1] slots = result
        for i in range(1, first):
            if not 0 <= variables[i - 1] < self.n:
                raise ValueError("a formula uses a variable that the problem lacks")
            slots[i] = 1 + variables[i - 1]
        for i in range(len(slots) - first):
            memcpy(&step, &raw[i * sizeof(Step)], sizeof(Step))
            step.a, step.b = slots[step.a], slots[step.b]
            slots[first + i] = self.intern(step)
        return result

    def sums(self, expressions):
        """Return the slots and the weights, two for each expression, and their constants."""
        cdef Py_ssize_t i, count = len(expressions)
        cdef Value u
        arrays = np.empty(2 * count, np.intc), np.empty(2 * count), np.empty(count)
        cdef int[::1] slots = arrays[0]
        cdef double[::1] weights = arrays[1], constants = arrays[2]
        for i in range(count):
            u = self.read(expressions[i])
            slots[2 * i], slots[2 * i + 1] = u.a, u.b
            weights[2 * i], weights[2 * i + 1], constants[i] = u.s, u.t, u.c
        return arrays

    def all_steps(self):
        return np.frombuffer((<char*>self.steps)[:self.length * sizeof(Step)], STEP)

    def flatten(self, const int[::1] starts, const int[::1] slots, const double[::1] weights,
                constants):
        """Return the same rows with no affine step among their slots, and none twice."""
        cdef Py_ssize_t row, k, depth, seen, filled = 0, first = 1 + self.n
        cdef Py_ssize_t size = first + self.length
        cdef int slot, operand
        cdef const Step* step
        cdef int[::1] marks = np.full(size, -1, np.intc)
        cdef int[::1] stack = np.empty(size, np.intc), order = np.empty(size, np.intc)
        cdef double[::1] shares = np.zeros(size)
        cdef int[::1] ends = np.zeros(len(starts), np.intc), found = np.empty(size, np.intc)
        cdef double[::1] entries = np.empty(size), totals = np.array(constants, float)
        for row in range(len(starts) - 1):
            # Each slot comes after its operands in ``order``, so that it is opened once.
            seen = 0
            for k in range(starts[row], starts[row + 1]):
                shares[slots[k]] += weights[k]
                stack[0], depth = slots[k], marks[slots[k]] != row
                while depth:
                    slot = stack[depth - 1]
                    marks[slot] = row
                    if slot >= first and self.steps[slot - first].op == Op.AFFINE:
                        step = self.steps + slot - first
                        operand = step.a if marks[step.a] != row else step.b
                        if marks[operand] != row:
                            stack[depth], depth = operand, depth + 1
                            continue
                    order[seen], seen, depth = slot, seen + 1, depth - 1
            if filled + seen > len(found):
                if filled + seen >= 2 ** 30:
                    raise MemoryError("the model's rows have more than 2³⁰ terms")
                found, entries = np.resize(found, 2 * (filled + seen)), np.resize(
                    entries, 2 * (filled + seen)
                )
            for k in range(seen - 1, -1, -1):
                slot = order[k]
                if slot >= first and self.steps[slot - first].op == Op.AFFINE:
                    step = self.steps + slot - first
                    shares[step.a] += shares[slot] * step.s
                    shares[step.b] += shares[slot] * step.t
                    totals[row] += shares[slot] * step.c
                    shares[slot] = 0
            for k in range(seen):
                slot = order[k]
                if slot and shares[slot] != 0:
                    found[filled], entries[filled], filled = slot, shares[slot], filled + 1
                shares[slot] = 0
            ends[row + 1] = filled
        return np.asarray(ends), np.array(found[:filled]), np.array(entries[:filled]), np.asarray(
            totals
        )


def needed_slots(const int[:] a, const int[:] b, int first, const int[::1] roots):
    """Return the slots that the roots are computed from, with those and 0, in order."""
    cdef unsigned char[::1] marks = np.zeros(first + len(a), np.uint8)
    cdef int[::1] found = np.empty(first + len(a), np.intc)
    cdef Py_ssize_t k, done = 0, count = 1
    cdef int slot
    found[0], marks[0] = 0, True
    for k in range(len(roots)):
        if not marks[roots[k]]:
            found[count], marks[roots[k]], count = roots[k], True, count + 1
    while done < count:
        if found[done] >= first:
            for k in range(2):
                slot = b[found[done] - first] if k else a[found[done] - first]
                if not marks[slot]:
                    found[count], marks[slot], count = slot, True, count + 1
        done += 1
    return np.sort(found[:count])


def depths(const int[:] a, const int[:] b, int first):
    """Return the length of the longest chain of steps that ends in each step."""
    cdef int[::1] found = np.zeros(first + len(a), np.intc)
    cdef Py_ssize_t i
    for i in range(len(a)):
        found[first + i] = 1 + max(found[a[i]], found[b[i]])
    return np.asarray(found[first:])
