# Lets Ctrl-C into loops that run without the GIL, at almost no cost.

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport time
from libc.math cimport fabs

from .constants cimport LONGEST_PERIOD, SIGNAL_SECONDS


cdef struct Clock:
    int countdown, period  # calls of poll() until the time is read, and between readings
    double read_at, heard_at
    double deadline  # as time.time(), or 0 for none
    bint late        # whether a reading has been past it


cdef inline int poll(Clock* clock) except -1 nogil:
    clock.countdown -= 1
    return read_clock(clock) if clock.countdown <= 0 else 0


cdef inline void set_clock(Clock* clock, double deadline) noexcept nogil:
    # The next poll reads the time.
    clock.countdown = clock.period = clock.late = 0
    clock.deadline = deadline


cdef inline int read_clock(Clock* clock) except -1 nogil:
    cdef double now = time()
    cdef bint quick = fabs(now - clock.read_at) < SIGNAL_SECONDS / 4
    clock.period = min(2 * clock.period + 1, LONGEST_PERIOD) if quick else 1
    clock.countdown, clock.read_at = clock.period, now
    clock.late = 0 < clock.deadline < now
    if fabs(now - clock.heard_at) > SIGNAL_SECONDS:
        clock.heard_at = now
        with gil:
            PyErr_CheckSignals()
    return 0
