"""Finite differences that stay within the bounds and know their own error.

A step is ratio·length. The ratio balances the function's noise, which is measured, against the
change in the function. A coordinate's length starts from its unit, or else its size and bounds, and
shrinks if the function turns out to vary faster than that. While a front's solve is under way,
forward differences take half the points, and are corrected by the last curvature that was seen.
"""

cimport cython
from libc.math cimport INFINITY, NAN, cbrt, fabs, fmod, isfinite, pow, sqrt
from libc.string cimport memcpy, memset

from ..constants cimport (
    FORWARD_RATIO, LAST_STEPS, LEAST_EXTENT, MOST_EXTENTS, MOST_PLANNED, QUIET_RATIO,
)
from ..constants cimport (
    CLIFF, DWARFING, GOLDEN, GREATEST_RATIO, GROWTH, LEAST_RATIO, LEAST_SPACING, MEASUREMENT_RANGE,
    NOISE_MARGIN, RETRIES, SAMPLES, SIGNIFICANT, STEP_FACTOR, SUSPECT_CHANGE,
)


cdef enum:
    UNTRIED = 2  # an entry that a short step left unchanged, until a long one has been tried

# The places of the samples are uneven, because at even ones the stairs of a rounded function often
# look like a ramp.
cdef double[SAMPLES] PLACES = [0, 0.783, 2.141, 2.897, 4.319, 5.057, 6.471, 7.613]


cdef double fourth_difference(const double* places, const double* f,
                              Py_ssize_t stride) noexcept nogil:
    # It is scaled so that its variance is that of one value.
    cdef int k, other
    cdef double weight, total = 0, squares = 0
    for k in range(5):
        weight = 1
        for other in range(5):
            if other != k:
                weight /= places[k] - places[other]
        total += weight * (f[k * stride] - f[0])
        squares += weight * weight
    return total / sqrt(squares)


cdef inline (double, double) offsets(double up, double down, double step) noexcept nogil:
    # Where a parabola is sampled, given the room on each side.
    if min(up, down) >= step:
        return step, -step
    step = min(step, up / 2) if up >= down else -min(step, down / 2)
    return step, 2 * step


cdef inline bint is_over_cliff(Py_ssize_t rows, const double* base, const double* sample,
                               const double* opposite) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(rows):
        if base[j] and fabs(sample[j]) > CLIFF * (fabs(base[j]) + fabs(opposite[j])):
            return True
    return False


@cython.final
cdef class Stencil(Buffers):
    def __init__(self, Call call not None, lower, upper):
        self.call = call
        self.lower, self.upper = self.floats(lower, call.n), self.floats(upper, call.n)
        self.point = self.doubles(call.n)
        self.slope, self.curvature = self.doubles(call.size), self.doubles(call.size)
        self.near, self.far = self.doubles(call.size), self.doubles(call.size)
        if call.vectorized:
            self.capacity = max(<Py_ssize_t>SAMPLES, min(2 * call.n, MOST_PLANNED // call.n))
            self.planned = self.doubles(self.capacity * call.n)

    cdef void center(self, const double* x, const double* base) noexcept nogil:
        memcpy(self.point, x, self.call.n * sizeof(double))
        self.base = base

    cdef double extent(self, Py_ssize_t i) noexcept nogil:
        if self.units:
            return max(self.units[i], LEAST_EXTENT * fabs(self.point[i]))
        return max(fabs(self.point[i]), min(1.0, self.upper[i] - self.lower[i]))

    cdef int sample(self, Py_ssize_t i, double* offset, double* out) except -1 nogil:
        # Evaluate at an offset, which becomes the one really taken. Return whether all is finite.
        cdef Py_ssize_t j
        cdef double x = self.point[i]
        self.point[i] = min(max(x + offset[0], self.lower[i]), self.upper[i])
        offset[0] = self.point[i] - x
        self.calls += 1
        self.call.run(self.point, out)
        self.point[i] = x
        for j in range(self.call.size):
            if not isfinite(out[j]) and isfinite(self.base[j]):
                return False
        return True

    cdef void plan(self, Py_ssize_t i, double offset) noexcept nogil:
        cdef double* row = self.planned + self.waiting * self.call.n
        memcpy(row, self.point, self.call.n * sizeof(double))
        if offset:
            row[i] = min(max(row[i] + offset, self.lower[i]), self.upper[i])
        self.waiting += 1

    cdef int fetch(self) except -1 nogil:
        cdef Py_ssize_t count = self.waiting
        self.waiting = 0
        return self.call.prefetch(count, self.planned)

    cdef int fit(self, Py_ssize_t i, double step) except -1 nogil:
        cdef Py_ssize_t j, size = self.call.size
        cdef double up = self.upper[i] - self.point[i], down = self.point[i] - self.lower[i]
        cdef double a = 0, b = 0, to_a, to_b
        cdef bint near_finite, far_finite, central
        cdef int _
        if self.lower[i] == self.upper[i]:
            memset(self.slope, 0, size * sizeof(double))
            memset(self.curvature, 0, size * sizeof(double))
            self.gain = self.spread = 0
            return 0
        for _ in range(RETRIES):
            central = min(up, down) >= step
            a, b = offsets(up, down, step)
            near_finite, far_finite = self.sample(i, &a, self.near), self.sample(i, &b, self.far)
            if central and near_finite and far_finite:
                near_finite = not is_over_cliff(size, self.base, self.near, self.far)
                far_finite = not is_over_cliff(size, self.base, self.far, self.near)
            if near_finite and far_finite:
                break
            if central and near_finite != far_finite:  # treat the bad side as a bound
                up, down = (up, 0.0) if near_finite else (0.0, down)
            else:
                step = min(step, fabs(b)) / STEP_FACTOR
        if a == 0 or a == b:  # the bounds are neighbouring floats
            for j in range(size):
                self.slope[j], self.curvature[j] = (self.far[j] - self.base[j]) / b, 0
            self.gain, self.spread = 2 / fabs(b), 0
            return 0
        for j in range(size):
            to_a, to_b = (self.near[j] - self.base[j]) / a, (self.far[j] - self.base[j]) / b
            self.slope[j] = (b * to_a - a * to_b) / (b - a)
            self.curvature[j] = 2 * (to_b - to_a) / (b - a)
        self.gain = (fabs(b / a) + fabs(a / b)) / fabs(b - a) + fabs(1 / a + 1 / b)
        self.spread = fabs(a * b) / 6
        return 0


@cython.final
cdef class Differences(Call):
    def __init__(self, Call call not None, lower, upper):
        cdef Py_ssize_t i, n = call.n, rows = call.size
        self.n, self.rows, self.size = n, rows, rows * n
        self.stencil = Stencil(call, lower, upper)
        self.shrink, self.checked = self.doubles(n), self.integers(n)
        self.absent, self.table = self.integers(rows * n), self.doubles(SAMPLES * rows)
        self.noise, self.error = self.doubles(rows), self.doubles(rows)
        self.measured, self.measured_at = self.doubles(rows), self.doubles(rows)
        self.variation, self.varying = self.doubles(rows), self.doubles(rows)
        self.kept = self.doubles(rows)
        self.previous, self.curvature = self.doubles(n), self.doubles(n * rows)
        for i in range(n):
            self.room = max(self.room, min(1.0, self.stencil.upper[i] - self.stencil.lower[i]))

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        self.ratio, self.primed = LEAST_RATIO, False
        memset(self.absent, 0, self.size * sizeof(int))
        for i in range(self.n):
            self.shrink[i], self.checked[i] = 1, False
        for i in range(self.rows):
            self.measured_at[i] = NAN

    cdef double known_noise(self, Py_ssize_t j, double value) noexcept nogil:
        # The measured noise of a value of row j, or -1 if it has not been measured at that size.
        cdef double then = self.measured_at[j], now = fabs(value)
        if now <= MEASUREMENT_RANGE * then and then <= MEASUREMENT_RANGE * now:
            return self.measured[j]
        return -1

    cdef Py_ssize_t prefetch_fits(self, Py_ssize_t first, double ratio) except -1 nogil:
        # Fetch the samples of the coordinates from ``first`` on. Return the first that is left out.
        cdef Py_ssize_t i = first
        cdef double a, b, up, down
        if not self.stencil.capacity:
            return self.n
        while i < self.n and self.stencil.waiting + 2 <= self.stencil.capacity:
            if self.stencil.lower[i] != self.stencil.upper[i]:
                up = self.stencil.upper[i] - self.stencil.point[i]
                down = self.stencil.point[i] - self.stencil.lower[i]
                a, b = offsets(up, down, ratio * self.shrink[i] * self.stencil.extent(i))
                self.stencil.plan(i, a)
                self.stencil.plan(i, b)
            i += 1
        self.stencil.fetch()
        return i

    cdef void place_on_line(self, const double* x, double spacing, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double up, down, stride
        cdef const double* lower = self.stencil.lower
        cdef const double* upper = self.stencil.upper
        for i in range(self.n):
            up, down = upper[i] - x[i], x[i] - lower[i]
            self.stencil.point[i] = x[i]
            stride = fabs(x[i]) if x[i] != 0 else self.stencil.extent(i)
            stride = spacing * min(stride, MOST_EXTENTS * self.stencil.extent(i))
            stride = min(stride * (0.5 + fmod((i + 1) * GOLDEN, 1)), max(up, down) / SAMPLES)
            stride *= PLACES[k] if up >= down else -PLACES[k]
            self.stencil.point[i] = min(max(x[i] + stride, lower[i]), upper[i])

    cdef int sample_line(self, const double* x, double spacing) except -1 nogil:
        cdef Py_ssize_t k
        if self.stencil.capacity:
            for k in range(1, SAMPLES):
                self.place_on_line(x, spacing, k)
                self.stencil.plan(0, 0)
            self.stencil.fetch()
        for k in range(1, SAMPLES):
            self.place_on_line(x, spacing, k)
            self.stencil.calls += 1
            self.stencil.call.run(self.stencil.point, self.table + k * self.rows)
        self.stencil.center(x, self.stencil.base)
        return 0

    cdef int measure(self, const double* x) except -1 nogil:
        # Moré and Wild's estimate: high differences cancel the function and leave its noise.
        cdef Py_ssize_t j, k, repeats, rows = self.rows, pending = rows
        cdef double fourth, largest, spacing = LEAST_SPACING
        cdef const double* f
        memcpy(self.table, self.stencil.base, rows * sizeof(double))
        for j in range(rows):
            self.measured[j], self.measured_at[j] = -1, fabs(self.table[j])
        while pending and spacing < GREATEST_RATIO:
            self.sample_line(x, spacing)
            spacing *= GROWTH
            for j in range(rows):
                repeats, largest = 0, 0
                for k in range(SAMPLES - 1):
                    f = self.table + k * rows + j
                    repeats += f[rows] == f[0]
                    if k + 4 < SAMPLES:
                        fourth = fourth_difference(PLACES + k, f, rows)
                        largest = max(largest, fabs(fourth)) if isfinite(fourth) else INFINITY
                if self.measured[j] < 0 and repeats < SAMPLES - 1:
                    self.measured[j] = NOISE_MARGIN * largest
                    pending -= 1
        for j in range(rows):
            if not 0 <= self.measured[j] < (CLIFF * self.measured_at[j] or INFINITY):
                self.measured[j] = 0
        return 0

    cdef bint dwarfs_values(self, Py_ssize_t i, double length) noexcept nogil:
        # Whether the length is far beyond x, and beyond the scale of every row that curves.
        cdef Py_ssize_t j
        cdef double change
        cdef bint curved = False
        for j in range(self.rows):
            change = fabs(self.stencil.curvature[j]) * length * length
            if fabs(self.stencil.curvature[j]) * self.stencil.spread > self.noise[j]:
                curved = True
                if not change > DWARFING * fabs(self.stencil.base[j]):
                    return False
        return curved and length > DWARFING * fabs(self.stencil.point[i])

    cdef int shorten(self, Py_ssize_t i) except -1 nogil:
        # Shrink the coordinate's length while it dwarfs x, or a shorter step gives another slope.
        cdef Py_ssize_t j
        cdef double length, spread
        cdef bint differs
        cdef int _
        self.checked[i] = True
        for _ in range(RETRIES):
            length, spread = self.shrink[i] * self.stencil.extent(i), self.stencil.spread
            differs = self.dwarfs_values(i, length)
            memcpy(self.kept, self.stencil.slope, self.rows * sizeof(double))
            self.stencil.fit(i, self.ratio * length / STEP_FACTOR)
            for j in range(self.rows):
                differs |= fabs(self.stencil.slope[j] - self.kept[j]) > SIGNIFICANT * (
                    self.noise[j] * self.stencil.gain
                    + spread * fabs(self.stencil.curvature[j]) / length
                ) and self.stencil.near[j] != self.stencil.base[j]
            if not differs:
                return self.stencil.fit(i, self.ratio * length)
            self.shrink[i] /= STEP_FACTOR
        return 0

    cdef void record(self, Py_ssize_t j, Py_ssize_t i, double* jacobian) noexcept nogil:
        # Take entry (j, i) from the stencil. The third derivative is guessed as curvature/length.
        cdef double length = self.shrink[i] * self.stencil.extent(i)
        cdef double slope = self.stencil.slope[j], curvature = fabs(self.stencil.curvature[j])
        cdef double error = self.noise[j] * self.stencil.gain
        error += self.stencil.spread * curvature / length
        # A coordinate with little room can do little harm, however poorly its slope is known.
        if self.stencil.units:
            error *= self.stencil.units[i]
        else:
            error *= min(1.0, (self.stencil.upper[i] - self.stencil.lower[i]) / self.room)
        jacobian[j * self.n + i] = slope
        self.error[j] += error * error
        if curvature * self.stencil.spread > self.noise[j]:
            self.variation[j] += curvature * length * length
        self.variation[j] += fabs(slope) * length
        self.varying[j] += 1

    cdef int lengthen(self, Py_ssize_t i, double* jacobian) except -1 nogil:
        # Retry the rows marked in ``kept``, whose change may have been lost in rounding. One that
        # then changes on one side only, or by more than rounding could have hidden from the step
        # before, is flat where it stands.
        cdef Py_ssize_t j, pending = 1
        cdef double base, extent = self.stencil.extent(i), step = self.ratio * extent
        while pending and step < extent / STEP_FACTOR:
            step = min(step * GROWTH, extent)
            self.stencil.fit(i, step)
            pending = 0
            for j in range(self.rows):
                base = self.stencil.base[j]
                if not self.kept[j]:
                    continue
                if self.stencil.near[j] == base or self.stencil.far[j] == base:
                    pending += 1
                elif (fabs(self.stencil.near[j] - base) + fabs(self.stencil.far[j] - base)
                      <= SIGNIFICANT * GROWTH * GROWTH * self.noise[j]):
                    self.record(j, i, jacobian)
                    self.kept[j] = self.absent[j * self.n + i] = False
        for j in range(self.rows):
            if self.kept[j]:
                self.absent[j * self.n + i] = True
        return 0

    cdef int fit_column(self, Py_ssize_t i, double* jacobian) except -1 nogil:
        cdef Py_ssize_t j
        cdef double base, step = self.ratio * self.shrink[i] * self.stencil.extent(i)
        cdef bint suspect = False
        self.stencil.fit(i, step)
        for j in range(self.rows):
            suspect |= fabs(self.stencil.curvature[j]) * step > (
                SUSPECT_CHANGE * fabs(self.stencil.slope[j])
                + SIGNIFICANT * self.noise[j] * self.stencil.gain
            )
        if suspect and not self.checked[i]:
            self.shorten(i)
        memcpy(self.curvature + i * self.rows, self.stencil.curvature, self.rows * sizeof(double))
        for j in range(self.rows):
            base = self.stencil.base[j]
            if self.stencil.near[j] != base or self.stencil.far[j] != base:
                self.absent[j * self.n + i] = False
                self.record(j, i, jacobian)
            elif not self.absent[j * self.n + i]:
                self.absent[j * self.n + i] = UNTRIED
        return 0

    cdef int rule_out(self, Py_ssize_t j) except -1 nogil:
        # One long step in all the coordinates that left row j unchanged may clear them together.
        cdef Py_ssize_t i, count = 0
        cdef double up, down, share
        cdef int* absent = self.absent + j * self.n
        cdef double* point = self.stencil.point
        for i in range(self.n):
            count += absent[i] == UNTRIED
        if not count:
            return 0
        for i in range(self.n):
            if absent[i] == UNTRIED:
                up, down = self.stencil.upper[i] - point[i], point[i] - self.stencil.lower[i]
                share = 0.25 + 0.5 * fmod((i + 1) * GOLDEN, 1)
                share *= min(self.stencil.extent(i), max(up, down))
                point[i] += share if up >= down else -share
        self.stencil.calls += 1
        self.stencil.call.run(point, self.kept)
        self.stencil.center(self.previous, self.stencil.base)
        for i in range(self.n if self.kept[j] == self.stencil.base[j] else 0):
            absent[i] = absent[i] != 0
        return 0

    cdef int lengthen_all(self, double* jacobian) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef bint vanished
        for j in range(self.rows if self.thrifty and self.rows < 4 * self.n else 0):
            self.rule_out(j)
        for i in range(self.n):
            vanished = False
            for j in range(self.rows):
                self.kept[j] = self.absent[j * self.n + i] == UNTRIED
                if self.kept[j]:
                    self.absent[j * self.n + i], vanished = False, True
            if vanished:
                self.lengthen(i, jacobian)
        return 0

    cdef double forward_step(self, Py_ssize_t i) noexcept nogil:
        cdef double step = FORWARD_RATIO * self.shrink[i] * self.stencil.extent(i)
        cdef double x = self.stencil.point[i]
        return step if self.stencil.upper[i] - x >= x - self.stencil.lower[i] else -step

    cdef Py_ssize_t prefetch_steps(self, Py_ssize_t first) except -1 nogil:
        # As prefetch_fits, for forward differences.
        cdef Py_ssize_t i = first
        if not self.stencil.capacity:
            return self.n
        while i < self.n and self.stencil.waiting < self.stencil.capacity:
            if self.stencil.lower[i] != self.stencil.upper[i]:
                self.stencil.plan(i, self.forward_step(i))
            i += 1
        self.stencil.fetch()
        return i

    cdef int step_forward(self, Py_ssize_t i, double* jacobian) except -1 nogil:
        # Return whether one sample was enough for the column.
        cdef Py_ssize_t j
        cdef double rise, step = self.forward_step(i)
        cdef double length = self.shrink[i] * self.stencil.extent(i)
        cdef const double* curvature = self.curvature + i * self.rows
        cdef const double* base = self.stencil.base
        if not self.stencil.sample(i, &step, self.stencil.near) or step == 0:
            return False
        if is_over_cliff(self.rows, base, self.stencil.near, base):
            return False
        for j in range(self.rows):
            if not isfinite(curvature[j]):
                return False
        # The curvature may have changed by as much as it was.
        self.stencil.gain, self.stencil.spread = 2 / fabs(step), fabs(step) * length / 2
        for j in range(self.rows):
            if self.stencil.near[j] != base[j] or not self.absent[j * self.n + i]:
                rise = self.stencil.near[j] - base[j]
                self.stencil.slope[j] = rise / step - curvature[j] * step / 2
                self.stencil.curvature[j] = curvature[j]
                self.absent[j * self.n + i] = False
                self.record(j, i, jacobian)
        return True

    cdef int sweep(self, double* jacobian, bint forward) except -1 nogil:
        cdef Py_ssize_t i, j, fetched = 0
        memset(jacobian, 0, self.size * sizeof(double))
        for j in range(self.rows):
            self.error[j] = self.variation[j] = self.varying[j] = 0
        for i in range(self.n):
            if i == fetched:
                fetched = self.prefetch_steps(i) if forward else self.prefetch_fits(i, self.ratio)
            if self.stencil.lower[i] == self.stencil.upper[i]:
                continue
            if not (forward and self.step_forward(i, jacobian)):
                self.fit_column(i, jacobian)
        return self.lengthen_all(jacobian)

    cdef bint is_under_way(self, const double* x) noexcept nogil:
        # Whether x has moved so far that the error of a forward difference is small beside it.
        cdef Py_ssize_t i
        cdef double length
        cdef bint moved = False
        if not (self.thrifty and self.primed and self.ratio <= QUIET_RATIO):
            return False
        for i in range(self.n):
            length = self.shrink[i] * self.stencil.extent(i)
            if length * LAST_STEPS < FORWARD_RATIO * fabs(x[i]):  # the floats are too sparse
                return False
            moved |= fabs(x[i] - self.previous[i]) > LAST_STEPS * length
        return moved

    cdef int estimate(self, const double* x, const double* values, const double* precision,
                      double* jacobian) except -1 nogil:
        cdef Py_ssize_t j
        cdef double used, relative
        cdef int _
        self.stencil.center(x, values)
        for j in range(self.rows):
            if isfinite(values[j]) and self.known_noise(j, values[j]) < 0:
                self.measure(x)
        for j in range(self.rows):
            self.noise[j] = max(precision[j] * fabs(values[j]), self.measured[j])
            self.ratio = max(self.ratio, min(cbrt(precision[j]), GREATEST_RATIO))
        cdef bint forward = self.is_under_way(x)
        memcpy(self.previous, x, self.n * sizeof(double))
        self.primed = True
        for _ in range(RETRIES):
            self.sweep(jacobian, forward)
            used, self.ratio = self.ratio, LEAST_RATIO
            for j in range(self.rows):
                if self.variation[j] > 0:
                    relative = self.noise[j] * self.varying[j] / self.variation[j]
                    relative = max(relative, precision[j])
                    self.ratio = max(self.ratio, min(cbrt(relative), GREATEST_RATIO))
            if self.ratio < STEP_FACTOR * used and not (forward and self.ratio > QUIET_RATIO):
                break
            forward = False
        for j in range(self.rows):
            self.error[j] = sqrt(self.error[j])
        return 0

    cdef int run(self, const double* x, double* out) except -1 nogil:
        # The Jacobian with the steps held fixed, and long enough to be differenced once more.
        cdef Py_ssize_t i, j, fetched = 0
        cdef double ratio = pow(self.ratio, 0.75)
        self.stencil.calls += 1
        self.stencil.call.run(x, self.kept)
        self.stencil.center(x, self.kept)
        for i in range(self.n):
            if i == fetched:
                fetched = self.prefetch_fits(i, ratio)
            self.stencil.fit(i, ratio * self.shrink[i] * self.stencil.extent(i))
            for j in range(self.rows):
                out[j * self.n + i] = self.stencil.slope[j]
        return 0
