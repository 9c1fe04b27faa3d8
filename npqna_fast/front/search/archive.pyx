"""The best of all that has been evaluated, and an elite among it.

Rays run from a point beyond the nadir towards the front. Each is held by the point that dominates
the longest stretch of it, so their lengths measure the hypervolume. Further slots hold the extreme
points. The holders are the elite, from which new points are bred. Until a point is feasible, the
slots hold those of least violation.

The elite's ranges normalise the objectives. With three or more, that can feed on itself until an
objective has no range left. So the elite also has outposts: for each objective the worst point that
is sound, which is to say not just unfinished.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .constants cimport (
    DONOR_PERIOD, DONORS, EXTREME_WORTH, LEAST_RANGE, MARGIN, MOST_RAYS, MOST_RESCALES, OUTLIER,
    RECENT_ROWS, SCALE_DRIFT, SOUND_TRADE, TIE_WEIGHT, TINY_RANGE,
)

import numpy as np

from ..geometry.dominance import nondominated
from .rays import inverse_rays


@cython.final
cdef class Archive(Buffers):
    def __init__(self, Py_ssize_t n, Py_ssize_t m, Py_ssize_t rays):
        cdef Py_ssize_t j, slots = 2 * m + MOST_RAYS
        self.n, self.m, self.extremes = n, m, 2 * m if m > 2 else m
        self.inverse = <double*>self.floats(inverse_rays(m, MOST_RAYS), m * MOST_RAYS)
        self.ideal, self.span, self.y = self.doubles(m), self.doubles(m), self.doubles(2 * m)
        self.holder, self.elite = self.integers(slots), self.integers(slots + m)
        self.outpost, self.listed = self.integers(m), self.integers(2 * (slots + m))
        self.columns = <double*>self.floats(np.empty((m + 1, slots + m)), (m + 1) * (slots + m))
        self.score, self.trial = self.doubles(slots), self.doubles(slots)
        self.donors, self.widest = self.doubles(DONORS * n), self.doubles(m)
        self.arrays = np.empty((0, n)), np.empty((0, m)), np.empty(0)
        for j in range(m):
            self.span[j], self.outpost[j] = 1, -1
        self.set_rays(rays)

    cdef int reserve(self, Py_ssize_t count) except -1:
        if self.size + count <= self.capacity:
            return 0
        self.capacity = max(2 * (self.size + count), 1024)
        larger = [np.empty((self.capacity, *array.shape[1:])) for array in self.arrays]
        for new, old in zip(larger, self.arrays):
            new[:self.size] = old[:self.size]
        cdef double[:, ::1] x = larger[0], f = larger[1]
        cdef double[::1] violation = larger[2]
        self.arrays, self.x, self.f, self.violation = larger, &x[0, 0], &f[0, 0], &violation[0]
        return 0

    cdef Py_ssize_t append(self, const double* x, const double* f, double violation) noexcept:
        memcpy(self.x + self.size * self.n, x, self.n * sizeof(double))
        memcpy(self.f + self.size * self.m, f, self.m * sizeof(double))
        self.violation[self.size] = violation
        self.size += 1
        return self.size - 1

    cdef void donate(self, const double* x) noexcept:
        memcpy(self.donors + self.donated % DONORS * self.n, x, self.n * sizeof(double))
        self.donated += 1

    cdef void rate(self, const double* f) noexcept:
        # Fill ``trial``. Extreme j is best in objective j, and extreme m + j in the worst other.
        cdef Py_ssize_t j, k, m = self.m, rays = self.rays
        cdef double total = 0, top = -INFINITY, second = -INFINITY, room, length
        cdef double* lengths = self.trial + self.extremes
        cdef const double* inverse = self.inverse
        for j in range(m):
            self.y[j] = (f[j] - self.ideal[j]) / self.span[j]
            # A range may be far too short as yet, and must not bar the point that would show it.
            if self.y[j] > 2:
                self.y[j] = 3 - 1 / (self.y[j] - 1)
            total += self.y[j]
            top, second = max(top, self.y[j]), max(second, min(top, self.y[j]))
        for j in range(m):
            if m > 2:
                self.trial[m + j] = -(second if self.y[j] == top else top) - TIE_WEIGHT * total
            self.y[j] += TIE_WEIGHT * total
            self.trial[j] = -self.y[j]
        # Three objectives share the first pass, where a second stands in for a missing third.
        cdef Py_ssize_t b = min(1, m - 1), c = min(2, m - 1)
        cdef double one = 1 + MARGIN - self.y[0], two = 1 + MARGIN - self.y[b]
        cdef const double* across = inverse + b * MOST_RAYS
        cdef const double* up = inverse + c * MOST_RAYS
        room = 1 + MARGIN - self.y[c]
        for k in range(rays):
            lengths[k] = min(min(one * inverse[k], two * across[k]), room * up[k])
        for j in range(3, m):
            room, inverse = 1 + MARGIN - self.y[j], self.inverse + j * MOST_RAYS
            for k in range(rays):
                length = room * inverse[k]
                lengths[k] = length if length < lengths[k] else lengths[k]

    cdef bint leads(self) noexcept:
        # Whether ``trial`` wins a slot. Few do, and this loop has no branch.
        cdef Py_ssize_t k
        cdef const double* trial = self.trial
        cdef const double* score = self.score
        cdef double lead
        cdef uint64_t bits = 0, signs = 0
        for k in range(self.extremes + self.rays):
            lead = score[k] - trial[k]
            memcpy(&bits, &lead, sizeof(double))
            signs |= bits
        return signs >> 63

    cdef bint covers(self, Py_ssize_t row, const double* f) noexcept:
        cdef Py_ssize_t j
        cdef bint covered = True
        for j in range(self.m):
            covered &= self.f[row * self.m + j] <= f[j]
        return covered

    cdef bint elite_covers(self, const double* f) noexcept:
        # A point that is worse in any objective gets a negative sign. These loops have no branch.
        cdef Py_ssize_t j, k, count = self.elite_count
        cdef uint64_t* signs = <uint64_t*>(self.columns + self.m * count)
        cdef uint64_t bits = 0, all_worse = ~<uint64_t>0
        cdef const double* column
        cdef double lead, value
        memset(signs, 0, count * sizeof(uint64_t))
        for j in range(self.m):
            column, value = self.columns + j * count, f[j] + 0.0
            for k in range(count):
                lead = value - column[k]
                memcpy(&bits, &lead, sizeof(double))
                signs[k] |= bits
        for k in range(count):
            all_worse &= signs[k]
        return not all_worse >> 63

    cdef Gain add_infeasible(self, const double* x, const double* f, double violation) noexcept:
        cdef Py_ssize_t k, worst = 0, slots = self.extremes + self.rays
        cdef double gain = 0, least = INFINITY
        for k in range(slots):
            least = min(least, -self.score[k])
            if self.score[k] < self.score[worst]:
                worst = k
        if -violation > self.score[worst]:
            gain = (1 + violation / self.score[worst]) / slots + max(1 - violation / least, 0)
            self.score[worst], self.holder[worst] = -violation, self.append(x, f, violation)
            self.volume += gain
            self.depth += gain
        return Gain(gain, gain)

    cdef Gain add(self, const double* x, const double* f, double violation,
                  Py_ssize_t rival) noexcept:
        cdef Py_ssize_t j, k, row = -1, m = self.m, slots = self.extremes + self.rays
        cdef Gain gain = Gain(0, 0)
        cdef double step, worth, total, worst
        for j in range(m):
            if not isfinite(f[j]):
                return gain
        if not isfinite(violation):
            return gain
        if violation > 0 and not self.feasible:
            self.donate(x)
            return self.add_infeasible(x, f, violation)
        if not self.feasible:
            self.feasible, self.size, self.elite_count = True, 0, 0
        if violation > 0 or 0 <= rival < self.size and self.covers(rival, f):
            self.refused += 1
            if self.refused % DONOR_PERIOD == 0:
                self.donate(x)
            return gain
        if not self.scaled:
            self.append(x, f, 0)
            self.donate(x)
            self.volume += 1
            self.depth += 1
            return Gain(1, 1)

        self.rate(f)
        for k in range(slots if self.leads() else 0):
            if not self.trial[k] > self.score[k]:
                continue
            if row < 0:
                row, self.changed = self.append(x, f, 0), True
            worth = EXTREME_WORTH / self.extremes if k < self.extremes else 1.0 / self.rays
            step = worth * min(self.trial[k] - self.score[k], 1)
            total, worst = 0, 0
            for j in range(m):
                self.y[j] = (self.f[self.holder[k] * m + j] - f[j]) / self.span[j]
                total, worst = total + self.y[j], min(worst, self.y[j])
            # What is lost in one objective counts against the gains, as on a slope of the front.
            gain.depth += min(step, worth * max(total + 4 * m * worst, 0))
            gain.volume += step
            self.score[k], self.holder[k] = self.trial[k], row
        if row < 0:
            if self.elite_covers(f):
                return gain
            self.append(x, f, 0)
            for j in range(m):
                self.changed |= self.y[j] > 1 + SCALE_DRIFT
        elif gain.depth > 0 and 0 <= rival < self.size:
            self.donate(self.x + rival * self.n)
        self.volume += gain.volume
        self.depth += gain.depth
        return gain

    cdef bint is_sound(self, Py_ssize_t row) noexcept:
        cdef Py_ssize_t j, k, m = self.m
        cdef const double* f = self.f + row * m
        cdef double step, gained, lost
        for j in range(m):
            self.y[j] = 1 / max(self.span[j], f[j] - self.ideal[j])
        for k in range(self.elite_count):
            gained, lost = 0, 0
            for j in range(m):
                step = (f[j] - self.f[self.elite[k] * m + j]) * self.y[j]
                gained, lost = max(gained, step), max(lost, -step)
            if lost < SOUND_TRADE * gained:
                return False
        return True

    cdef void post(self, Py_ssize_t first) noexcept:
        # Choose the outposts, among the present ones and the rows from ``first`` on.
        cdef Py_ssize_t j, k, m = self.m
        cdef double worst
        if m < 3 or not (self.feasible and self.size):
            return
        for j in range(m):
            worst = -INFINITY
            for k in range(self.extremes + self.rays):
                worst = max(worst, self.f[self.holder[k] * m + j])
            k, self.outpost[j] = self.outpost[j], -1
            if k >= 0 and self.f[k * m + j] > worst and self.is_sound(k):
                worst, self.outpost[j] = self.f[k * m + j], k
            for k in range(first, self.size):
                if self.f[k * m + j] > worst and self.is_sound(k):
                    worst, self.outpost[j] = self.f[k * m + j], k
        self.list_elite()

    cdef void list_elite(self) noexcept:
        cdef Py_ssize_t k, place, count = 0, mask = 1
        for k in range(self.m):
            if self.outpost[k] >= 0:
                self.elite[count] = self.outpost[k]
                count += 1
        for k in range(self.extremes + self.rays):
            if self.score[k] > -INFINITY:
                self.elite[count] = self.holder[k]
                count += 1
        # An open hash table finds the repeats.
        while mask < count:
            mask += mask + 1
        memset(self.listed, 0, (mask + 1) * sizeof(int))
        self.elite_count = 0
        for k in range(count):
            place = self.elite[k] & mask
            while self.listed[place] and self.listed[place] != self.elite[k] + 1:
                place = (place + 1) & mask
            if not self.listed[place]:
                self.listed[place], self.elite[self.elite_count] = self.elite[k] + 1, self.elite[k]
                self.elite_count += 1
        for k in range(self.elite_count):
            for place in range(self.m):
                self.columns[place * self.elite_count + k] = self.f[self.elite[k] * self.m + place]

    cdef void compete(self, Py_ssize_t row) noexcept:
        cdef Py_ssize_t k, worst = 0, slots = self.extremes + self.rays
        if not self.feasible:
            for k in range(slots):
                if self.score[k] < self.score[worst]:
                    worst = k
            if -self.violation[row] > self.score[worst]:
                self.score[worst], self.holder[worst] = -self.violation[row], row
            return
        self.rate(self.f + row * self.m)
        for k in range(slots if self.leads() else 0):
            if self.trial[k] > self.score[k]:
                self.score[k], self.holder[k] = self.trial[k], row

    cdef void reassign(self, Py_ssize_t first, const unsigned char* fit=NULL) noexcept:
        # Deal the slots afresh, among the elite and those rows from ``first`` on that are fit.
        cdef Py_ssize_t k
        for k in range(self.extremes + self.rays):
            self.score[k], self.holder[k] = -INFINITY, 0
        for k in range(self.elite_count):
            if self.elite[k] < first:
                self.compete(self.elite[k])
        for k in range(first, self.size):
            if not fit or fit[k]:
                self.compete(k)
        self.list_elite()
        self.post(first)

    cdef double usual_top(self, Py_ssize_t j, double low, double high) noexcept:
        # Return ``high``, or the greatest value of objective j below a gulf that no row lies in.
        # The rows below must be more than one spot, and so differ in another objective.
        cdef Py_ssize_t k, m = self.m, other = (j + 1) % m
        cdef double share, top = low, least = INFINITY, most = -INFINITY
        if not high - low > self.widest[j] / SCALE_DRIFT:
            return high
        for k in range(self.size):
            share = (self.f[k * m + j] - low) / (high - low)
            if share * OUTLIER <= 1:
                top = max(top, self.f[k * m + j])
                least, most = min(least, self.f[k * m + other]), max(most, self.f[k * m + other])
            elif share < SCALE_DRIFT:
                return high
        return top if top > low and most - least > SCALE_DRIFT * self.span[other] else high

    cdef bint rescale(self) noexcept:
        # Normalise by the elite's ranges, or at first by those of all rows, if they have moved.
        cdef Py_ssize_t j, k, m = self.m, count = self.elite_count if self.scaled else self.size
        cdef double low, high, value
        cdef bint moved = not self.scaled
        for j in range(m):
            low, high = INFINITY, -INFINITY
            for k in range(count):
                value = self.f[(self.elite[k] if self.scaled else k) * m + j]
                low, high = min(low, value), max(high, value)
            value = self.usual_top(j, low, high)
            self.widest[j] = max(self.widest[j], value - low)
            if value < high:  # the range is that of the elite below the gulf, if they have one
                high = low
                for k in range(self.elite_count):
                    if self.f[self.elite[k] * m + j] <= value:
                        high = max(high, self.f[self.elite[k] * m + j])
                high = high if high > low else value
            self.y[j], self.y[m + j] = low, high - low
            if not LEAST_RANGE * fabs(low) + TINY_RANGE < high - low < INFINITY:
                self.y[m + j] = self.span[j]
            moved |= fabs(low - self.ideal[j]) + fabs(self.y[m + j] - self.span[j]) > (
                SCALE_DRIFT * self.span[j]
            )
        if moved:
            memcpy(self.ideal, self.y, m * sizeof(double))
            memcpy(self.span, self.y + m, m * sizeof(double))
        return moved

    cdef void settle(self) noexcept:
        cdef int _
        if self.scaled and not self.changed:
            return
        self.changed = False
        if self.scaled or not self.feasible:
            self.list_elite()
            self.post(max(self.size - RECENT_ROWS, 0))
        for _ in range(MOST_RESCALES if self.feasible else 0):
            if not self.rescale():
                break
            self.reassign(max(self.size - RECENT_ROWS, 0) if self.scaled else 0)
            self.scaled = True

    def set_rays(self, Py_ssize_t rays):
        cdef const unsigned char* fit = NULL
        self.rays, self.held = min(max(rays, 1), MOST_RAYS), Buffers()
        if self.feasible:  # a dominated row can win no slot
            fit = <unsigned char*>self.held.borrow(nondominated(self.rows()[1]), self.size, 1)
        self.reassign(0, fit)
        self.changed = True
        self.settle()

    cdef Offered read(self, x, f, violation) except *:
        # The pointers hold until the next call.
        cdef Py_ssize_t count = len(f)
        self.held = Buffers()
        return Offered(count, self.held.floats(x, count * self.n),
                       self.held.floats(f, count * self.m), self.held.floats(violation, count))

    def offer(self, x, f, violation):
        cdef Offered new = self.read(x, f, violation)
        cdef Py_ssize_t k
        self.reserve(new.count)
        for k in range(new.count):
            self.add(new.x + k * self.n, new.f + k * self.m, new.violation[k], -1)
        self.settle()

    def lowest(self, found, const double[:] weights):
        cdef Offered some = self.read(found[0], found[1], found[2])
        cdef Py_ssize_t j, k, best = -1
        cdef double merit, least = INFINITY
        if weights.shape[0] != self.m:
            raise ValueError("each objective needs a weight")
        for k in range(some.count):
            merit = 0
            for j in range(self.m):
                merit += some.f[k * self.m + j] * (weights[j] / self.span[j])
            if merit < least and isfinite(merit + some.violation[k]):
                best, least = k, merit
        return best

    def aimed_at(self, const double[:] weights):
        cdef Py_ssize_t j, k, row, best = self.elite[0]
        cdef double merit, least = INFINITY
        if weights.shape[0] != self.m:
            raise ValueError("each objective needs a weight")
        for k in range(self.elite_count):
            row = self.elite[k]
            merit = -INFINITY if self.feasible else self.violation[row]
            for j in range(self.m if self.feasible else 0):
                merit = max(
                    merit, (self.f[row * self.m + j] - self.ideal[j]) / self.span[j] * weights[j]
                )
            if merit < least:
                best, least = row, merit
        return best

    def keep(self, rows):
        for array in self.arrays:
            array[:len(rows)] = array[rows]
        self.size, self.elite_count = len(rows), 0
        self.scaled &= self.size > 0
        for j in range(self.m):
            self.outpost[j] = -1
        self.reassign(0)

    def rows(self):
        return tuple([array[:self.size] for array in self.arrays])

    cdef object copied(self, const void* numbers, Py_ssize_t count, kind):
        copy = np.empty(count, kind)
        cdef Py_ssize_t size = copy.itemsize
        cdef Buffers held = Buffers()
        memcpy(<void*>held.borrow(copy, count, size), numbers, count * size)
        return copy

    def elite_rows(self):
        return self.copied(self.elite, self.elite_count, np.intc).astype(np.intp)

    def ranges(self):
        return self.copied(self.ideal, self.m, float), self.copied(self.span, self.m, float)
