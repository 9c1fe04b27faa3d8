# distutils: sources = csrc/linalg/dense.c
"""The dense Hessian of a weighted sum of formulas.

It is the sum, over the steps that curve, of their second derivatives times their adjoints and the
outer products of their operands' gradients. A long sum is one node, and its outer product is taken
by vector kernels. A kink has the derivatives of its active branch.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from ....base.dense cimport nq_axpy, nq_zero
from ....terms.formula.tape cimport Op, Second, bend_step, take_step, turn_all

import numpy as np


cdef enum:
    LANE_GAIN = 4  # how many times faster a vector kernel is than a loop through indices


@cython.final
cdef class Lagrangian(Buffers):
    def __init__(self, int n, tapes, double most=INFINITY):
        """It gives up as soon as ``cost`` passes ``most``, and must not then be used."""
        self.n, self.rows = n, len(tapes)
        self.steps = <const Step*>self.borrow(tapes.steps, len(tapes.steps), sizeof(Step))
        self.starts = <const int*>self.borrow(tapes.starts, self.rows + 1, sizeof(int))
        self.factors = self.floats(tapes.weights, len(tapes.slots))
        self.read_steps(tapes, tapes.runs())
        self.value, self.adjoint = self.doubles(self.count), self.doubles(self.count)
        self.curve, self.scratch = self.doubles(self.count), self.doubles(2 * self.count)
        self.find_gradients(most)

    cdef int read_steps(self, tapes, runs) except -1:
        cdef const int[::1] variables = tapes.variables, slots = tapes.slots, ends = runs
        cdef int i, k, run, slot, before = 1 + len(variables), length = len(tapes.steps)
        cdef int size = 1 + self.n + length, filled = 0
        cdef const Step* step
        cdef Node* node
        # An affine step that only one other affine step reads becomes part of that one's sum.
        cdef int[::1] uses = np.zeros(before + length, np.intc), places = uses.copy()
        for i in range(length):
            uses[self.steps[i].a] += 1 + (self.steps[i].op != Op.AFFINE)
            uses[self.steps[i].b] += 1 + (self.steps[i].op != Op.AFFINE)
        for k in range(len(slots)):
            uses[slots[k]] += 2
        self.column, self.origin = self.integers(size), self.integers(size)
        self.factor, self.shift = self.doubles(size), self.doubles(size)
        self.slope, self.bend = self.doubles(size), self.doubles(size)
        for i in range(self.n):
            self.column[1 + i], self.slope[1 + i] = i, 1
        for i in range(1, before):
            places[i] = 1 + variables[i - 1]
        self.count, self.runs = 1 + self.n, self.integers(2 * len(ends))
        self.runs[0] = self.count
        for run in range(len(ends) - 1):
            for i in range(ends[run], ends[run + 1]):
                step = self.steps + i
                if Op.AFFINE < step.op < Op.MAXIMUM and 0 < step.a < before and not step.b:
                    k = places[before + i] = self.count
                    self.column[k], self.origin[k] = variables[step.a - 1], i
                    self.factor[k], self.shift[k], self.count = step.s, step.c, k + 1
            end_run(self)
        self.first = self.count
        self.nodes = <Node*>self.doubles(size * sizeof(Node) // sizeof(double))
        cdef Term* terms = <Term*>self.doubles(2 * length * sizeof(Term) // sizeof(double))
        for run in range(len(ends) - 1):
            for i in range(ends[run], ends[run + 1]):
                step = self.steps + i
                if places[before + i] or step.op == Op.AFFINE and uses[before + i] == 1:
                    continue
                node, places[before + i] = self.nodes + self.count, self.count
                node.terms, node.count, self.count = terms + filled, 2, self.count + 1
                node.terms[0], node.terms[1] = Term(step.a, step.s), Term(step.b, step.t)
                node.constant, k = step.c, 0
                if step.op != Op.AFFINE:
                    node.step = step
                while k < node.count:
                    slot = node.terms[k].node
                    if slot and not places[slot]:
                        open_term(node, k, self.steps + slot - before)
                    else:
                        node.terms[k].node, k = places[slot], k + 1
                filled += node.count
            end_run(self)
        self.summed = self.integers(len(slots))
        for k in range(len(slots)):
            self.summed[k] = places[slots[k]]
        self.cost = self.first + 2 * filled + len(slots) + self.n * self.n / LANE_GAIN
        return 0

    cdef int find_gradients(self, double most) except -1:
        cdef int i, j, k, n = self.n, narrow = 0
        cdef Node* node
        cdef Gradient* gradient
        cdef const Gradient* part
        self.gradients = <Gradient*>self.doubles(self.count * sizeof(Gradient) // sizeof(double))
        for i in range(1, self.first):
            self.gradients[i] = Gradient(self.slope + i - self.column[i], self.column + i, 1)
        for i in range(self.count - 1, self.first - 1, -1):
            node = self.nodes + i
            if node.needed or node.step and is_curved(node.step.op):
                for k in range(node.count):
                    self.nodes[node.terms[k].node].needed = True
            narrow += node.needed
        cdef int* columns = self.integers(<Py_ssize_t>narrow * n)
        cdef int[::1] marks = np.zeros(n, np.intc)
        self.wide, self.wide_nodes = self.doubles(<Py_ssize_t>narrow * n), self.integers(narrow)
        for i in range(self.first, self.count):
            node, gradient = self.nodes + i, self.gradients + i
            node.curved, gradient.columns = node.step != NULL, columns
            for k in range(node.count):
                j = node.terms[k].node
                node.curved |= n < j < self.first or self.nodes[j].curved
            for k in range(node.count if node.needed else 0):
                part = self.gradients + node.terms[k].node
                self.cost += node.curved * effort(part, n)
                for j in range(part.count):
                    j = j if part.count == n else part.columns[j]
                    if marks[j] != i:
                        columns[gradient.count], marks[j] = j, i
                        gradient.count += 1
            if node.needed and (gradient.count == n or gradient.count > effort(gradient, n)):
                gradient.entries, gradient.count = self.wide + <Py_ssize_t>self.wide_count * n, n
                self.wide_nodes[self.wide_count] = i
                self.wide_count += 1
            elif node.needed:
                narrow -= 1
                gradient.entries = self.wide + <Py_ssize_t>narrow * n
            columns += gradient.count
            if node.needed and not node.curved:
                self.differentiate(i)
            if node.step and is_curved(node.step.op):
                self.cost += outer_effort(self, node)
            if self.cost > most:
                break
        return 0

    def at(self, point, weights):
        cdef Buffers held = Buffers()
        result = np.empty((self.n, self.n))
        self.hessian(held.floats(point, self.n), held.floats(weights, self.rows),
                     <double*>held.floats(result, self.n * self.n))
        return result

    cdef void hessian(self, const double* x, const double* weights, double* H) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n
        cdef double adjoint
        cdef const Node* node
        for i in range(n):
            self.value[1 + i] = x[i]
        for i in range(self.run_count):
            if self.runs[i] < self.first:
                self.take_leaves(self.runs[i], self.runs[i + 1], x)
            else:
                self.take_nodes(self.runs[i], self.runs[i + 1])
        memset(self.adjoint, 0, self.count * sizeof(double))
        memset(self.curve, 0, self.count * sizeof(double))
        memset(H, 0, n * n * sizeof(double))
        for i in range(self.rows):
            for k in range(self.starts[i], self.starts[i + 1] if weights[i] else 0):
                self.adjoint[self.summed[k]] += weights[i] * self.factors[k]
        # H gathers one of each two terms that are transposes, and half of each symmetric one.
        for i in range(self.count - 1, self.first - 1, -1):
            node, adjoint = self.nodes + i, self.adjoint[i]
            if self.curve[i] and self.gradients[i].count < n:
                self.add_outer(self.curve[i] / 2, i, i, H)
                self.curve[i] = 0
            if adjoint == 0 or not node.curved:
                continue
            for k in range(node.count):
                self.adjoint[node.terms[k].node] += adjoint * node.terms[k].weight
            if node.step:
                self.curve[node.terms[0].node] += adjoint * node.bends[0]
                self.curve[node.terms[1].node] += adjoint * node.bends[2]
                if node.bends[1]:
                    self.add_outer(adjoint * node.bends[1], node.terms[0].node,
                                   node.terms[1].node, H)
        for i in range(n):
            for k in range(i + 1):
                H[i * n + k] += H[k * n + i]
        for i in range(1, self.first):
            if self.adjoint[i] or self.curve[i]:
                H[self.column[i] * (n + 1)] += (
                    self.adjoint[i] * self.bend[i] + self.curve[i] * self.slope[i] * self.slope[i]
                )
        for k in range(self.wide_count):
            self.scratch[k] = self.curve[self.wide_nodes[k]]
        add_squares(self.wide_count, n, self.wide, self.scratch, self.scratch + self.count, H)

    cdef void take_leaves(self, int begin, int end, const double* x) noexcept nogil:
        cdef int i, op = self.steps[self.origin[begin]].op
        cdef double* angles = self.scratch
        cdef double unused, sign = 1 if op == Op.SIN else -1
        cdef Second second
        if op != Op.SIN and op != Op.COS:
            for i in range(begin, end):
                self.value[i] = expand(self.steps + self.origin[i], x[self.column[i]], 0,
                                       self.slope + i, &unused, &second)
                self.bend[i] = second.daa
            return
        for i in range(begin, end):
            angles[i] = self.factor[i] * x[self.column[i]] + self.shift[i]
        if op == Op.SIN:
            turn_all(end - begin, angles + begin, self.value + begin, self.slope + begin)
        else:
            turn_all(end - begin, angles + begin, self.slope + begin, self.value + begin)
        for i in range(begin, end):
            self.slope[i] *= sign * self.factor[i]
            self.bend[i] = -self.value[i] * self.factor[i] * self.factor[i]

    cdef void take_nodes(self, int begin, int end) noexcept nogil:
        cdef int i, k
        cdef Node* node
        cdef Term* terms
        cdef Second second
        cdef double total
        for i in range(begin, end):
            node, terms = self.nodes + i, self.nodes[i].terms
            if node.step:
                total = expand(node.step, self.value[terms[0].node], self.value[terms[1].node],
                               &terms[0].weight, &terms[1].weight, &second)
                node.bends[0], node.bends[1], node.bends[2] = second.daa, second.dab, second.dbb
            else:
                total = node.constant
                for k in range(node.count):
                    total += terms[k].weight * self.value[terms[k].node]
            self.value[i] = total
            if node.needed and node.curved:
                self.differentiate(i)

    cdef void differentiate(self, int i) noexcept nogil:
        cdef const Node* node = self.nodes + i
        cdef const Gradient* own = self.gradients + i
        cdef int k, j, first = self.first
        if own.count == self.n:
            nq_zero(self.n, own.entries)
        else:
            for k in range(own.count):
                own.entries[own.columns[k]] = 0
        for k in range(node.count):
            j = node.terms[k].node
            if node.terms[k].weight == 0 or not j:  # a branch that is not taken may be NaN
                continue
            if j < first:
                own.entries[self.column[j]] += node.terms[k].weight * self.slope[j]
            else:
                add_multiple(self.n, node.terms[k].weight, self.gradients + j, own.entries)

    cdef void add_outer(self, double factor, int a, int b, double* H) noexcept nogil:
        cdef const Gradient* short = self.gradients + a
        cdef const Gradient* other = self.gradients + b
        cdef Py_ssize_t i, k
        if short.count > other.count:
            short, other = other, short
        for k in range(short.count):
            i = k if short.count == self.n else short.columns[k]
            add_multiple(self.n, factor * short.entries[i], other, H + i * self.n)


cdef inline void add_multiple(int n, double factor, const Gradient* gradient,
                              double* total) noexcept nogil:
    cdef int k
    if gradient.count == n:
        nq_axpy(n, factor, gradient.entries, total)
        return
    for k in range(gradient.count):
        total[gradient.columns[k]] += factor * gradient.entries[gradient.columns[k]]


cdef inline double expand(const Step* step, double a, double b, double* da, double* db,
                          Second* second) noexcept nogil:
    # A step's value, with its first and second derivatives.
    cdef double u, v
    cdef Step root
    second.daa = second.dab = second.dbb = 0
    if step.op == Op.PRODUCT:
        da[0], db[0], second.dab = b, a, 1
        return a * b
    if step.op == Op.SQUARE:
        u = step.s * a + step.t * b + step.c
        da[0], db[0], second.dab = 2 * u * step.s, 2 * u * step.t, 2 * step.s * step.t
        second.daa, second.dbb = 2 * step.s * step.s, 2 * step.t * step.t
        return u * u
    if step.op == Op.MAXIMUM:
        u, v = step.s * a + step.c, step.t * b + step.k
        da[0], db[0] = 0 if v > u else step.s, step.t if v > u else 0
        return v if v > u else u
    root = step[0]
    if root.op == Op.NORM:
        root.op = Op.SQRT
    bend_step(&root, a, b, second)
    return take_step(&root, a, b, da, db)


cdef inline bint is_curved(int op) noexcept:
    return op > Op.SELECT and op != Op.MAXIMUM


cdef void open_term(Node* node, int k, const Step* step) noexcept:
    # Put an affine step's operands in its place in a sum.
    cdef double weight = node.terms[k].weight
    node.constant += weight * step.c
    node.terms[k] = Term(step.a, weight * step.s)
    if step.b:
        node.terms[node.count] = Term(step.b, weight * step.t)
        node.count += 1


cdef void end_run(Lagrangian self) noexcept:
    if self.count > self.runs[self.run_count]:
        self.run_count += 1
        self.runs[self.run_count] = self.count


cdef inline double effort(const Gradient* gradient, int n) noexcept:
    return min(gradient.count, 2.0 + <double>n / LANE_GAIN)


cdef double outer_effort(Lagrangian self, const Node* node) noexcept:
    cdef const Gradient* a = self.gradients + node.terms[0].node
    cdef const Gradient* b = self.gradients + node.terms[1].node
    cdef double cross = min(a.count * effort(b, self.n), b.count * effort(a, self.n))
    if node.step.op == Op.PRODUCT:
        return cross
    return cross + (a.count * effort(a, self.n) + b.count * effort(b, self.n)) / 2
