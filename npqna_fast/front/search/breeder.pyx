"""Breeds new points from the elite. Each operator earns its share by what its children gain."""

cimport cython
from libc.math cimport INFINITY, exp, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ...base.buffers cimport Buffers
from .archive cimport Archive, Gain, Offered
from .constants cimport (
    CHANGES, DONORS, EVEN_COORDINATES, EVEN_OPERATORS, EXTREME_PARENTS, KEPT_PARENTS, LINE_SHARE,
    MEMORY, NEIGHBOUR_DRAWS, REDRAWS, SPREAD_WORTH,
)
from ...sampling.draws cimport bell, below, decades, next_word, uniform
from .space cimport Space

import numpy as np


cdef enum:
    # These change one coordinate:
    JUMP         # to anywhere in its range, or nearer to a bound or farther by a factor
    LONG_STEP
    SHORT_STEP
    TRANSPLANT   # to a value that lately improved another point
    # These change several:
    CROSSOVER    # to about those of another point
    LINE         # along the line through a neighbour
    DIFFERENCE   # by the difference of two neighbours
    FAR_DIFFERENCE  # some of them, by the difference of any two points
    SHAKE        # at random, by any amount
    OPERATORS


cdef struct Birth:
    int parent, operator, coordinate


@cython.final
cdef class Bandit(Buffers):
    """Draws each arm in proportion to its recent mean reward, but for an even share."""

    cdef Py_ssize_t arms
    cdef double even
    cdef double* reward  # (arms,)
    cdef double* pulls   # (arms,)
    cdef double* edges   # (arms,) cumulative probabilities

    def __init__(self, Py_ssize_t arms, double even):
        self.arms, self.even = arms, even
        self.reward, self.pulls = self.doubles(arms), self.doubles(arms)
        self.edges = self.doubles(arms)
        self.update(1)

    cdef void update(self, double fading) noexcept:
        cdef Py_ssize_t k
        cdef double total = 0, edge = 0, share
        for k in range(self.arms):
            total += self.reward[k] / (self.pulls[k] + 1)
        for k in range(self.arms):
            share = self.reward[k] / (self.pulls[k] + 1) / total if total > 0 else 1.0 / self.arms
            edge += self.even / self.arms + (1 - self.even) * share
            self.edges[k] = edge
            self.reward[k] *= fading
            self.pulls[k] *= fading

    cdef inline int draw(self, uint64_t* state) noexcept:
        cdef double u = uniform(state)
        cdef int k, arm = 0
        for k in range(self.arms - 1):
            arm += self.edges[k] < u
        return arm

    cdef inline void credit(self, int arm, double reward) noexcept:
        self.reward[arm] += reward
        self.pulls[arm] += 1


@cython.final
cdef class Breeder(Buffers):
    cdef Space space
    cdef Archive archive
    cdef Bandit operators, coordinates
    cdef uint64_t* state
    cdef Birth* births  # of the latest ask()
    cdef Py_ssize_t room, asked
    cdef int changed[CHANGES]  # an index into the free variables, and its new value
    cdef double changed_to[CHANGES]
    cdef Py_ssize_t changes

    def __init__(self, Space space not None, Archive archive not None):
        self.space, self.archive, self.state = space, archive, &space.state
        self.operators = Bandit(OPERATORS, EVEN_OPERATORS)
        self.coordinates = Bandit(space.free_count, EVEN_COORDINATES)

    # Parents.

    cdef inline const double* point(self, Py_ssize_t row) noexcept:
        return self.archive.x + row * self.archive.n

    cdef inline int any_elite(self) noexcept:
        return self.archive.elite[below(self.state, self.archive.elite_count)]

    cdef int parent(self) noexcept:
        cdef double u = uniform(self.state)
        cdef int row
        if u < EXTREME_PARENTS:
            row = self.archive.outpost[below(self.state, self.archive.m)]
            if row >= 0 and u < EXTREME_PARENTS / 2:
                return row
            return self.archive.holder[below(self.state, self.archive.extremes)]
        if u < EXTREME_PARENTS + KEPT_PARENTS:
            return self.archive.size - 1 - below(self.state, (self.archive.size + 1) // 2)
        return self.any_elite()

    cdef const double* donor(self) noexcept:
        cdef Py_ssize_t k = below(self.state, min(self.archive.donated, <Py_ssize_t>DONORS))
        return self.archive.donors + k * self.archive.n

    cdef const double* stranger(self) noexcept:
        # The fewer the elite, the more the donors must stand in for them.
        if below(self.state, self.archive.elite_count + 8) < 8:
            return self.donor()
        return self.point(self.any_elite())

    cdef const double* neighbour(self, int row) noexcept:
        cdef Py_ssize_t j, m = self.archive.m
        cdef int other, nearest = -1, _
        cdef double least = INFINITY, distance, step
        cdef const double* f = self.archive.f
        for _ in range(3 + below(self.state, 1 + below(self.state, NEIGHBOUR_DRAWS))):
            other, distance = self.any_elite(), 0
            for j in range(m):
                step = (f[other * m + j] - f[row * m + j]) / self.archive.span[j]
                distance += step * step
            if other != row and distance < least:
                least, nearest = distance, other
        return self.donor() if nearest < 0 else self.point(nearest)

    # Operators.

    cdef int operator_along(self) noexcept:
        # One that tends to stay on the front. Crossing two edges of a surface leads inside it.
        if uniform(self.state) < LINE_SHARE:
            return LINE
        cdef int choice = below(self.state, 2 + (self.archive.m > 2))
        return JUMP if choice == 0 else LONG_STEP if choice == 1 else CROSSOVER

    cdef void change_one(self, Birth* birth, double* x) noexcept:
        cdef Py_ssize_t k
        cdef double value, u, bound
        if birth.operator == TRANSPLANT and self.changes:
            k = below(self.state, min(self.changes, <Py_ssize_t>CHANGES))
            x[self.space.free[self.changed[k]]] = self.changed_to[k]
            return
        birth.coordinate = self.coordinates.draw(self.state)
        cdef Py_ssize_t i = self.space.free[birth.coordinate]
        cdef double lower = self.space.lower[i], upper = self.space.upper[i]
        if birth.operator == LONG_STEP:
            value = x[i] + (upper - lower) * decades(self.state, -1.7, -0.3) * bell(self.state)
        elif birth.operator == SHORT_STEP:
            value = x[i] + (upper - lower) * decades(self.state, -4.5, -1.7) * bell(self.state)
        else:
            u = uniform(self.state)
            bound = lower if (x[i] - lower < upper - x[i]) == (u < 0.9) else upper
            if u < 0.6:
                value = self.space.at(i, uniform(self.state))
            elif x[i] == bound:
                value = bound + (lower + upper - 2 * bound) * decades(self.state, -8, 0)
            else:
                value = bound + (x[i] - bound) * decades(self.state, -3, 1) * (u > 0.67)
        x[i] = self.space.move(i, x[i], value)

    cdef void change_several(self, Birth* birth, double* x) noexcept:
        cdef Py_ssize_t i, k, count = self.space.free_count
        cdef const double* a = x
        cdef const double* b = x
        cdef double length = 0, rate = 1, step
        cdef uint64_t coins = 0
        if birth.operator == CROSSOVER:
            a = self.stranger()
            length = 0.2 * (uniform(self.state) < 0.5)
        elif birth.operator == LINE:
            a, length = self.neighbour(birth.parent), 1.5 * uniform(self.state) - 0.6
        elif birth.operator == DIFFERENCE:
            a, b = self.neighbour(birth.parent), self.neighbour(birth.parent)
            b = self.donor() if a == b else b
            length = decades(self.state, -1, 0)
        elif birth.operator == FAR_DIFFERENCE:
            a, b = self.stranger(), self.stranger()
            length, rate = 0.3 + 0.7 * uniform(self.state), uniform(self.state)
            rate = max(rate * rate, 1.5 / count)
        else:
            length = decades(self.state, -3, 0.3)
            rate = 1 if uniform(self.state) < 0.3 else 2.5 / count
        for k in range(count):
            i = self.space.free[k]
            if birth.operator == CROSSOVER:
                coins = next_word(self.state) if k % 64 == 0 else coins >> 1
                if coins & 1 and a[i] != x[i]:
                    step = length * bell(self.state) * (a[i] - x[i]) if length else 0
                    x[i] = self.space.snap(i, a[i] + step)
            elif rate >= 1 or uniform(self.state) < rate:
                step = a[i] - b[i]
                if birth.operator == SHAKE:
                    step = (self.space.upper[i] - self.space.lower[i]) * bell(self.state)
                if step != 0:
                    x[i] = self.space.snap(i, x[i] + length * step)

    # For Python.

    def ask(self, Py_ssize_t count, bint along=False):
        cdef Py_ssize_t n = self.space.n, _, _attempt
        cdef Birth* birth
        cdef double* x
        if count > self.room:
            self.room, self.births = 2 * count, <Birth*>self.doubles(4 * count)
        children = np.empty((count, n))
        cdef Buffers held = Buffers()
        cdef double* rows = <double*>held.floats(children, count * n)
        self.asked = 0
        for _ in range(count if self.space.free_count and self.archive.elite_count else 0):
            birth, x = self.births + self.asked, rows + self.asked * n
            for _attempt in range(REDRAWS):
                birth[0] = Birth(self.parent(), self.operators.draw(self.state), -1)
                if along:
                    birth.operator = self.operator_along()
                memcpy(x, self.point(birth.parent), n * sizeof(double))
                if birth.operator < CROSSOVER:
                    self.change_one(birth, x)
                else:
                    self.change_several(birth, x)
                if self.space.claim(x):
                    self.asked += 1
                    break
        return children if self.asked == count else children[:self.asked]

    def tell(self, x, f, violation):
        cdef Offered new = self.archive.read(x, f, violation)
        cdef Py_ssize_t k, count = new.count
        cdef const double* child
        cdef Birth birth
        cdef Gain gain
        cdef double reward
        if count > self.asked:
            raise ValueError("these are not the children that were asked for")
        self.archive.reserve(count)
        for k in range(count):
            birth, child = self.births[k], new.x + k * self.archive.n
            gain = self.archive.add(child, new.f + k * self.archive.m, new.violation[k],
                                    birth.parent)
            # The root keeps one lucky child from deciding the shares.
            reward = sqrt(gain.depth + SPREAD_WORTH * gain.volume)
            self.operators.credit(birth.operator, reward)
            if birth.coordinate < 0:
                continue
            self.coordinates.credit(birth.coordinate, reward)
            if gain.depth > 0:
                self.changed[self.changes % CHANGES] = birth.coordinate
                self.changed_to[self.changes % CHANGES] = child[self.space.free[birth.coordinate]]
                self.changes += 1
        self.operators.update(exp(-count / MEMORY))
        self.coordinates.update(exp(-count / MEMORY))
        self.archive.settle()
