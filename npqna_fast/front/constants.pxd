# The constants of this layer's kernels, written as base/constants.pxd explains.

# Spreading points.
cdef extern from *:
    # Steps between looks for Ctrl-C, which cost more than a step.
    const Py_ssize_t STEPS_BETWEEN_SIGNALS "256"
    # The repulsion between two points stops growing within this share of its reach.
    const double CORE "0.1"
    # With two coordinates both directions tie, and rounding must not decide between them.
    const double CLEAR_LEAD "1.000001"

# Sorting and dominance.
cdef extern from *:
    # Fewer keys than this are sorted by insertion.
    const Py_ssize_t FEWEST_DEALT "12"
    # A column is cut into levels of about so many rows, up to the second number of levels.
    const Py_ssize_t ROWS_PER_LEVEL "8"
    const Py_ssize_t MOST_LEVELS "512"
    # So many columns leave few rows to compare in the others.
    const Py_ssize_t MOST_SETS "12"

# Supporting hyperplanes.
cdef extern from *:
    # Weights whose determinant is smaller than this are dependent, to within rounding.
    const double SINGULAR "1e-9"

# Depths below a hull.
cdef extern from *:
    # A reduced cost or a dual this small is rounding, and so is a pivot below the second.
    const double NO_GAIN "1e-13"
    const double LEAST_PIVOT "1e-11"
    # A vertex within this share of another's depth, along its normal, may fall to the same cut.
    const double SAME_HOLLOW "0.4"
