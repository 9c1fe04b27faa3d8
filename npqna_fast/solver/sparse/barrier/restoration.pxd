from .search cimport FilterSearch


cdef enum Restored:
    NEARER, LEAST_VIOLATION, NO_WAY


cdef int restore(FilterSearch search, double goal, int most, int* iterations) except -1
