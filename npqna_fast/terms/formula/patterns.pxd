cdef struct Push:
    # work[target] += known[factor] · work[source]
    int target, factor, source


# ``known`` holds the slots' values, then these for each step, then 1, then the rows' weights.
cdef enum:
    DA
    DB
    DAA
    DAB
    DBB
    PARTIALS
