"""Searches the whole line along each coordinate through one point, and combines the best finds.

The lines advance together, a batch for each round. A line's grid is doubled until it resolves the
ripples of a weighted sum of the objectives. Then every local minimum that may be the least is
refined by parabolas. Where the variables interact little, that finds the best of very many basins.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from ...base.buffers cimport Buffers
from ..geometry.sorting cimport Keyed, sorted_rows
from .archive cimport Archive, Offered
from .constants cimport (
    LEAST_RIPPLE, LEAST_STEP, LEFT_OUT, LINE_ROOM, MOST_GRID, MOST_MINIMA,
    POINTS_PER_INFLECTION, SCAN_ACCURACY, SCAN_ROUNDS,
)
from ...sampling.draws cimport uniform
from .space cimport Space

import numpy as np


cdef struct Line:
    int size, grid, rounds
    bint dominates            # whether the best point dominates the base
    double best, best_merit
    double place[LINE_ROOM]   # ascending
    double merit[LINE_ROOM]   # 0 at the base; lower is better


cdef inline bint is_minimum(const Line* line, int k) noexcept:
    return (k == 0 or line.merit[k] < line.merit[k - 1]) and (
        line.merit[k] < INFINITY and (k == line.size - 1 or line.merit[k] <= line.merit[k + 1])
    )


cdef int count_inflections(Line* line) noexcept:
    # Unlike minima, they show ripples on a steep slope too.
    cdef const double* t = line.place
    cdef const double* s = line.merit
    cdef int p, count = 0
    cdef double share, sag, last = 0, top = line.best_merit
    for p in range(line.size):
        top = max(top, s[p]) if s[p] < INFINITY else top
    for p in range(1, line.size - 1):
        share = (t[p] - t[p - 1]) / (t[p + 1] - t[p - 1])
        sag = (1 - share) * s[p - 1] + share * s[p + 1] - s[p]
        if LEAST_RIPPLE * (top - line.best_merit) < fabs(sag) < INFINITY:
            count += sag * last < 0
            last = sag
    return count


@cython.final
cdef class Scan(Buffers):
    cdef Space space
    cdef Archive archive
    cdef Py_ssize_t n, m, count
    cdef int first_grid, most_grid
    cdef bint combined, relaxed
    cdef readonly bint rediscovered
    cdef double* base          # (n,)
    cdef double* base_f        # (m,)
    cdef double base_violation
    cdef double* weights       # (m,)
    cdef double* point         # (n,) scratch
    cdef Line* lines           # one for each free variable
    cdef int* asked_line       # (count,) for each point of the latest ask()
    cdef double* asked_place

    def __init__(self, Space space not None, Archive archive not None):
        cdef Py_ssize_t n = space.n, m = archive.m, lines = space.free_count
        self.space, self.archive, self.n, self.m, self.combined = space, archive, n, m, True
        self.base, self.base_f, self.weights = self.doubles(n), self.doubles(m), self.doubles(m)
        self.point = self.doubles(n)
        # Most of this room is never touched, so it is not cleared.
        cdef Py_ssize_t size = lines * (sizeof(Line) // sizeof(double) + 1)
        self.lines = <Line*>self.floats(np.empty(size), size)
        self.asked_line = <int*>self.borrow(
            np.empty(lines * LINE_ROOM, np.intc), lines * LINE_ROOM, sizeof(int)
        )
        self.asked_place = <double*>self.floats(np.empty(lines * LINE_ROOM), lines * LINE_ROOM)

    def begin(self, base, const double[:] weights, int first_grid, int most_grid, bint relaxed):
        cdef Offered start = self.archive.read(base[0], base[1], base[2])
        cdef Py_ssize_t j, k
        cdef Line* line
        if start.count != 1 or weights.shape[0] != self.m:
            raise ValueError("a scan needs one point, and a weight for each objective")
        self.most_grid = min(most_grid, MOST_GRID)
        self.first_grid = min(first_grid, self.most_grid)
        memcpy(self.base, start.x, self.n * sizeof(double))
        memcpy(self.base_f, start.f, self.m * sizeof(double))
        self.relaxed, self.combined, self.rediscovered = relaxed, False, False
        self.base_violation = 0 if relaxed else start.violation[0]
        for j in range(self.m):
            self.weights[j] = weights[j] / self.archive.span[j]
        for k in range(self.space.free_count):
            line = self.lines + k
            line.size, line.grid, line.rounds, line.dominates = 1, 0, 0, False
            line.best = line.place[0] = self.base[self.space.free[k]]
            line.best_merit = line.merit[0] = 0

    cdef int propose(self, int k, double place, int first) except -1:
        # ``first`` is where this line's points begin in the batch.
        cdef Py_ssize_t i = self.space.free[k]
        if self.lines[k].size + self.count - first >= LINE_ROOM:
            return 0
        self.point[i] = self.space.snap(i, place)
        if self.space.claim(self.point):
            self.asked_line[self.count], self.asked_place[self.count] = k, self.point[i]
            self.count += 1
        self.point[i] = self.base[i]
        return 0

    cdef int extend_grid(self, int k) except -1:
        # Return whether the line needed it. Uneven places cannot fall in step with a ripple.
        cdef Line* line = self.lines + k
        cdef Py_ssize_t i = self.space.free[k]
        cdef int p, first = self.count
        cdef double share
        if not line.grid:
            line.grid = self.first_grid
            for p in range(line.grid + 1):
                share = p + (0.8 * uniform(&self.space.state) - 0.4) * (0 < p < line.grid)
                self.propose(k, self.space.at(i, share / line.grid), first)
            return True
        if line.rounds or 2 * line.grid > self.most_grid:
            return False
        if POINTS_PER_INFLECTION * count_inflections(line) < line.grid:
            return False
        line.grid *= 2
        for p in range(line.size - 1):
            share = 0.4 + 0.2 * uniform(&self.space.state)
            self.propose(k, (1 - share) * line.place[p] + share * line.place[p + 1], first)
        return True

    cdef int refine(self, int k) except -1:
        cdef Line* line = self.lines + k
        cdef const double* t = line.place
        cdef const double* s = line.merit
        cdef int p, _, chosen, first = self.count, last = line.size - 1
        cdef double top = line.best_merit, left, right, down, up, step, wide
        cdef double floor[LINE_ROOM]  # how low each local minimum may go, if its dip is convex
        line.rounds += 1
        if line.rounds > SCAN_ROUNDS or not last:
            return 0
        for p in range(line.size):
            floor[p] = INFINITY
            if s[p] < INFINITY:
                top = max(top, s[p])
            if not is_minimum(line, p):
                continue
            if 0 < p < last:
                left, right = t[p] - t[p - 1], t[p + 1] - t[p]
                down, up = (s[p - 1] - s[p]) / left, (s[p + 1] - s[p]) / right
                # Beside a point with no value, the slope on the other side is all that is known.
                floor[p] = s[p] - max(down * right if down < INFINITY else 0,
                                      up * left if up < INFINITY else 0)
            elif line.rounds <= 2 and s[p] == line.best_merit:
                floor[p] = -INFINITY
        for _ in range(MOST_MINIMA if top > line.best_merit else 0):
            chosen = 0
            for p in range(line.size):
                if floor[p] < floor[chosen]:
                    chosen = p
            p = chosen
            if not floor[p] < line.best_merit - SCAN_ACCURACY * (top - line.best_merit):
                break
            floor[p] = INFINITY
            if p == 0 or p == last:
                self.propose(k, t[p] + 0.2 * (t[1 if p == 0 else p - 1] - t[p]), first)
                continue
            left, right = t[p] - t[p - 1], t[p + 1] - t[p]
            down, up = (s[p - 1] - s[p]) / left, (s[p + 1] - s[p]) / right
            if not isfinite(down + up):
                self.propose(k, t[p] + (right / 2 if down < INFINITY else -left / 2), first)
                continue
            step, wide = (down * right - up * left) / (2 * (down + up)), max(left, right)
            self.propose(k, t[p] + step, first)
            # The vertices tend to fall on one side, so the other needs a point of its own.
            if wide > 3 * min(left, right):
                step = max(2 * fabs(step), LEAST_STEP * wide)
                if step < 0.7 * wide:
                    self.propose(k, t[p] + (step if right > left else -step), first)
        return 0

    cdef object combinations(self):
        # The best places together: those that dominate the base, and ever more of all of them.
        cdef Py_ssize_t k, turn, changes = 0, n = self.n, lines = self.space.free_count
        cdef Py_ssize_t last = lines + LEFT_OUT, first = last  # they are written from the end
        cdef Buffers held = Buffers()
        cdef bint new
        points = np.empty((last + 1, n))
        cdef double* x = <double*>held.floats(points, (last + 1) * n)
        cdef const Keyed* order = sorted_rows(
            held, &self.lines.best_merit, lines, sizeof(Line) // sizeof(double)
        )
        memcpy(self.point, self.base, n * sizeof(double))
        memcpy(x + last * n, self.base, n * sizeof(double))
        for k in range(lines):
            if self.lines[k].dominates:
                x[last * n + self.space.free[k]] = self.lines[k].best
        for turn in range(lines):
            k = order[turn].row
            if self.lines[k].best == self.base[self.space.free[k]]:
                continue
            self.point[self.space.free[k]] = self.lines[k].best
            new, changes = self.space.claim(self.point), changes + 1
            self.rediscovered = changes > 1 and not new
            if new:
                first -= 1
                memcpy(x + first * n, self.point, n * sizeof(double))
        # The variables that matter most are the likeliest to move the others' best places.
        for turn in range(min(lines, <Py_ssize_t>LEFT_OUT)):
            k = self.space.free[order[turn].row]
            self.point[k] = self.base[k]
            if self.space.claim(self.point):
                first -= 1
                memcpy(x + first * n, self.point, n * sizeof(double))
        return points[first:last + self.space.claim(x + last * n)]

    def ask(self, bint last=False):
        cdef Py_ssize_t k, n = self.n
        self.count = 0
        if self.combined:
            return np.empty((0, n))
        memcpy(self.point, self.base, n * sizeof(double))
        for k in range(0 if last else self.space.free_count):
            if not self.extend_grid(k):
                self.refine(k)
        if not self.count:
            self.combined = True
            return self.combinations()
        points = np.empty((self.count, n))
        cdef Buffers held = Buffers()
        cdef double* x = <double*>held.floats(points, self.count * n)
        for k in range(self.count):
            memcpy(x + k * n, self.base, n * sizeof(double))
            x[k * n + self.space.free[self.asked_line[k]]] = self.asked_place[k]
        return points

    cdef void record(self, Line* line, double place, const double* f, double violation) noexcept:
        cdef Py_ssize_t j, p = line.size
        cdef double merit = 0
        cdef bint dominates = True
        for j in range(self.m):
            merit += self.weights[j] * (f[j] - self.base_f[j])
            dominates &= f[j] <= self.base_f[j]
        if not isfinite(merit + violation) or violation > 0 == self.base_violation:
            merit = INFINITY
        elif self.base_violation > 0:
            merit, dominates = violation - self.base_violation, True
        while p and line.place[p - 1] > place:
            line.place[p], line.merit[p] = line.place[p - 1], line.merit[p - 1]
            p -= 1
        line.place[p], line.merit[p] = place, merit
        line.size += 1
        if merit < line.best_merit:
            line.best, line.best_merit, line.dominates = place, merit, dominates

    def tell(self, x, f, violation):
        cdef Offered new = self.archive.read(x, f, violation)
        cdef Py_ssize_t k
        if new.count > self.count and not self.combined:
            raise ValueError("these are not the points that were asked for")
        self.archive.reserve(new.count)
        for k in range(new.count):
            self.archive.add(new.x + k * self.n, new.f + k * self.m, new.violation[k], -1)
            if not self.combined:
                self.record(self.lines + self.asked_line[k], self.asked_place[k],
                            new.f + k * self.m, 0 if self.relaxed else new.violation[k])
        self.count = 0
        self.archive.settle()
