# distutils: sources = csrc/linalg/dense.c
"""The weights of the exact penalty, steered as by Byrd, Nocedal and Waltz (2008).

A weight must exceed its constraint's multiplier. The QP shows when one does not: its step leaves
the linearised constraint violated. Where no weight helps, the linearisations conflict. The weights
then grow until the merit is the violation alone, which makes the loop its own restoration phase.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fmod, isfinite, pow, sqrt

from ....base.dense cimport nq_largest, nq_max, nq_min
from ....qp.linearised cimport Linearised, distance_of, violation_of
from ....qp.mix cimport Mix
from ..constants cimport (
    CHORD, CHORD_TRIALS, FEASIBLE, FEASIBLE_ROUNDINGS, FIRST_WEIGHT, GOLDEN, LEAST_WEIGHT,
    LESS_VIOLATION, MOST_HAMPERED, MOST_NOISE, MOST_WEIGHT, PLAIN_NOISE, PLAIN_SHARE, RUNAWAY,
    SPARE_MIXED_WEIGHT, SPARE_WEIGHT, STEERING_GAIN, WEIGHT_GROWTH,
)
from ..recovery cimport MIX, PENALTY
from ..scalarisation cimport Mixed


@cython.final
cdef class Penalty(Buffers):
    def __init__(self, Recovery recovery, table):
        cdef int count = len(table.source), p = len(table.patterns)
        self.point, self.work = recovery.point, recovery.work
        self.scalarisation, self.subproblem = recovery.scalarisation, recovery.subproblem
        self.search, self.recovery = recovery.search, recovery
        self.count, self.linearised = count, p
        if not count:
            return
        self.source = <const int*>self.borrow(table.source, count, sizeof(int))
        self.limit, self.weight = self.floats(table.limit, count), self.doubles(count)
        self.multiplier, self.predicted = self.doubles(count), self.doubles(count)
        self.chord, self.first_scale = self.doubles(count), self.doubles(count)
        self.work.constraints = Linearised(
            p, self.source, self.floats(table.sign, count), self.limit,
            <const int*>self.borrow(table.equality, count, sizeof(int)), self.weight,
            self.doubles(p), self.doubles(p), self.multiplier, self.predicted,
        )
        self.scalarisation.mixed = Mixed(
            count - p, self.source + p, self.limit + p, self.weight + p
        )
        self.work.owners.append(self.owners)

    cdef void forget(self) noexcept nogil:
        cdef int k
        for k in range(self.count):
            self.weight[k], self.multiplier[k], self.chord[k] = 0, 0, INFINITY

    cdef void start(self) noexcept nogil:
        self.hampered, self.least_violation, self.consistent = 0, INFINITY, False

    cdef void read(self) noexcept nogil:
        cdef const double* weights = self.work.weights()
        cdef const double* values = self.work.values()
        cdef int c, k, copy, base = self.work.mix.base
        cdef double free = 0, excess
        for c in range(base):
            free += weights[c]
        for k in range(self.linearised, self.count):
            copy, self.multiplier[k] = (k - self.linearised + 1) * base, 0
            for c in range(base):
                self.multiplier[k] += self.weight[k] * weights[copy + c]
            excess = (values[copy] - values[0]) / self.weight[k]
            self.predicted[k] = excess if self.multiplier[k] > 0 and not free > 0 else 0
        self.consistent = True
        for k in range(self.count):
            if self.predicted[k] > self.allowed(k, FEASIBLE) / 2:
                self.consistent = False
            else:
                self.predicted[k] = 0

    cdef int steer(self) except -1 nogil:
        cdef int k
        cdef double left, before = INFINITY
        cdef bint raised
        while True:
            self.read()
            if self.consistent:
                return True
            left, raised = 0, False
            for k in range(self.count):
                left += self.predicted[k] / self.steepness(k)
            if not left < STEERING_GAIN * before:
                return True
            for k in range(self.count):
                if self.predicted[k]:
                    raised |= self.raise_weight(k, WEIGHT_GROWTH)
            if not raised:
                return True
            before = left
            self.apply()
            if not self.subproblem.begin():
                return False

    cdef int relax(self) except -1 nogil:
        cdef int k
        cdef double needed
        cdef bint relaxed = False
        for k in range(self.count if self.consistent else 0):
            needed = nq_max(fabs(self.multiplier[k]), LEAST_WEIGHT / self.steepness(k))
            if self.weight[k] > needed * (SPARE_WEIGHT if k < self.linearised
                                          else SPARE_MIXED_WEIGHT):
                self.weight[k], relaxed = WEIGHT_GROWTH * needed, True
        return self.apply() if relaxed else self.subproblem.warm_start(False)

    cdef int limit_weights(self) except -1 nogil:
        cdef int k
        cdef double most
        for k in range(self.count):
            most = self.most_weight(k)
            self.weight[k] = nq_min(nq_max(self.weight[k], most / MOST_WEIGHT * FIRST_WEIGHT), most)
        return self.apply()

    cdef int insist(self) except -1 nogil:
        cdef int k
        cdef bint raised = False
        for k in range(self.count):
            if self.violation(k, self.point.now.F) > self.allowed(k, FEASIBLE):
                raised |= self.raise_weight(k, WEIGHT_GROWTH * WEIGHT_GROWTH)
        if raised:
            self.apply()
        return raised

    cdef bint raise_weight(self, int k, double factor) noexcept nogil:
        cdef double most = self.most_weight(k)
        if not 2 * self.weight[k] < most:
            return False
        self.weight[k] = nq_min(factor * self.weight[k], most)
        return True

    cdef double most_weight(self, int k) noexcept nogil:
        # The scalarised objectives' slopes begin near 1, and may have grown.
        cdef const Mix* mix = &self.work.mix
        cdef int e
        cdef double slope = 1
        for e in range(mix.entries):
            if mix.entry[e].scalarised < mix.base:
                slope = nq_max(mix.entry[e].weight * self.point.size[mix.entry[e].objective], slope)
        return MOST_WEIGHT * slope / self.steepness(k)

    cdef int apply(self) except -1 nogil:
        if self.count == self.linearised:
            return self.recovery.resume(PENALTY)
        self.scalarisation.renew()
        return self.recovery.resume(MIX)

    cdef bint is_stuck(self) noexcept nogil:
        cdef double violation = self.distance(self.point.now.F)
        if violation < LESS_VIOLATION * self.least_violation or self.worst(FEASIBLE) < 0:
            self.hampered, self.least_violation = 0, violation or INFINITY
        elif self.consistent and not self.search.shortened:
            self.least_violation = violation  # a full step along the constraints may leave them
        else:
            self.hampered += 1
        return self.hampered >= MOST_HAMPERED

    cdef double violation(self, int k, const double* F) noexcept nogil:
        return violation_of(&self.work.constraints, k, F)

    cdef double distance(self, const double* F) noexcept nogil:
        return distance_of(&self.work.constraints, self.count, self.point.first_size, F)

    cdef int worst(self, double share) noexcept nogil:
        cdef int k, found = -1
        cdef double violation, most = 0
        for k in range(self.count):
            violation = self.violation(k, self.point.now.F)
            if violation > self.allowed(k, share) and violation / self.steepness(k) > most:
                found, most = k, violation / self.steepness(k)
        return found

    cdef int measure_chords(self) except -1 nogil:
        cdef int k, row, turn, waiting = 0
        cdef double change, noise, length = CHORD * self.point.unit_length
        for k in range(self.count):
            if self.violation(k, self.point.now.F) > FEASIBLE * fabs(self.limit[k]):
                self.chord[k], waiting = 0, waiting + 1
        for turn in range(CHORD_TRIALS):
            if not waiting:
                break
            self.step_aside(turn, length, False)
            self.point.objectives.values(self.point.trial.x, self.point.trial.F)
            waiting = 0
            for k in range(self.count):
                row = self.source[k]
                # An identity changes only by rounding. Differences may take a root for noise.
                noise = self.point.objectives.value_noise[row]
                noise = nq_min(noise, PLAIN_NOISE) if self.point.gradient_noise[row] else noise
                change = fabs(self.point.trial.F[row] - self.point.now.F[row]) + noise / MOST_NOISE
                if self.chord[k] == 0 and isfinite(change):
                    self.chord[k] = change / length
                waiting += self.chord[k] == 0
            length /= 2
        return 0

    cdef void step_aside(self, int number, double length, bint afresh) noexcept nogil:
        cdef int i
        cdef double x, down, up, place
        for i in range(self.point.n):
            x = self.point.now.x[i]
            down = nq_min(x - self.work.lower[i], length)
            up = nq_min(self.work.upper[i] - x, length)
            place = (down + up) * fmod(0.5 + (number + 1) * pow(i + 1 + GOLDEN, 1 + GOLDEN), 1)
            if afresh and nq_max(down, up) < length:
                place -= down
            else:
                place = place / 2 - down if place < down else (place - down + up) / 2
            self.point.trial.x[i] = x + place

    cdef void mark_start(self) noexcept nogil:
        cdef int k
        for k in range(self.count):
            self.first_scale[k] = fabs(self.limit[k]) + fabs(self.point.now.F[self.source[k]])
            self.first_scale[k] += self.point.first_size[self.source[k]] * self.point.reach

    cdef bint has_strayed(self, double share) noexcept nogil:
        # After a long way the first slopes say nothing, but a limit still does.
        cdef int k
        cdef bint far = self.point.growth() > RUNAWAY
        cdef double scale
        for k in range(self.count):
            scale = fabs(self.limit[k]) if far and self.limit[k] else self.first_scale[k]
            if self.violation(k, self.point.now.F) > share * scale + MOST_NOISE:
                return True
        return False

    cdef bint is_roughly_feasible(self) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double size
        for k in range(self.count):
            size = self.first_scale[k] + self.point.roughness[self.source[k]] * self.point.x_size
            for i in range(n):
                size += fabs(self.point.now.J[self.source[k] * n + i] * self.point.now.x[i])
            if self.violation(k, self.point.now.F) > MOST_NOISE * size:
                return False
        return True

    cdef bint holds_without_units(self, const double* first_sizes) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double size
        cdef const double* gradient
        for k in range(self.count):
            gradient = self.point.now.J + self.source[k] * n
            size = fabs(self.limit[k]) + first_sizes[self.source[k]]
            for i in range(n):
                size += fabs(gradient[i]) / self.point.objectives.units[i]
            if self.violation(k, self.point.now.F) > PLAIN_SHARE * size:
                return False
        return True

    cdef double steepness(self, int k) noexcept nogil:
        return self.scalarisation.steepness(self.source[k], self.limit[k])

    cdef double allowed(self, int k, double share) noexcept nogil:
        # A constraint's size is its limit, or its change over a unit of length. Its first slope
        # helps where that vanishes, but a far start must not make light of a violation.
        cdef int row = self.source[k]
        cdef Py_ssize_t n = self.point.n
        cdef double length = self.point.unit_length, slope = self.point.size[row]
        if self.point.roughness[row] == 0 and nq_largest(n, self.point.now.J + row * n) == 0:
            slope = 0  # ``size`` keeps the last one that was not
        if self.limit[k]:
            length = nq_min(self.point.x_size, length)
        else:
            slope = nq_max(slope, nq_min(self.point.first_size[row] * share, slope / sqrt(share)))
        slope = nq_min(self.chord[k], slope)
        return share * nq_max(fabs(self.limit[k]), slope * length) + nq_min(
            FEASIBLE_ROUNDINGS * (self.point.noise[row] + self.point.hidden_noise[row]),
            MOST_NOISE * nq_max(fabs(self.limit[k]), self.chord[k] * self.point.unit_length),
        )
