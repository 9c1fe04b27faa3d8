# The constants of this layer's kernels, written as base/constants.pxd explains.

cdef extern from "<float.h>":
    pass

# Evaluation.
cdef extern from *:
    # Rows that evaluate() takes between looks for Ctrl-C.
    const Py_ssize_t SIGNAL_PERIOD "64"

# Smooth terms.
cdef extern from *:
    # Rows of a logistic loss that share a logarithm. The product of their arguments is at most 2⁶⁴.
    const Py_ssize_t LOGARITHM_BLOCK "64"

# Formulas with kinks.
cdef extern from *:
    # Branches are tied when they differ by less than this many times their rounding error.
    const double TIED_EPSILONS "8.0"
    # A norm may be near its tip below the first share of its largest value so far. It is at its tip
    # below the second share of that or of its operands' magnitudes.
    const double NEAR_TIP "1e-3"
    const double AT_TIP "1e-11"
    # A stall is answered with the cones this often in one run. If a tip is the cause, one step
    # reaches it.
    const int MOST_CONE_STALLS "2"
    # Each model that is tried at a tie costs a subproblem. This many are tried at one point.
    const int MOST_MODELS "256"

# The simplex method of Support.
cdef extern from *:
    # Marks a slot of the basis that has no row yet.
    const int NO_ROW "(-1)"
    # An edge whose cosine with the objective is below this is level, to rounding.
    const double LEVEL "2e-15"
    # A row whose cosine with the edge is below this is parallel to it and cannot block it.
    const double PARALLEL "1e-11"
    # Rows that block within this fraction of the vertex's size are tied; the squarest one enters.
    const double TIE "1e-15"
    # Exchanges, beyond n, after which the edges are rebuilt to shed their rounding error.
    const Py_ssize_t REBUILD_PERIOD "20"
    # Pivots per row and column after which a walk is taken to be cycling on rounding error.
    const Py_ssize_t PIVOT_LIMIT "200"

# Users' functions.
cdef extern from *:
    # A float32 with any of these bits set has over 16 significant ones: it is no round number.
    const int LOW_BITS "0xFF"
    # A difference sends a vectorized function at most about this many numbers in one call: 8 MiB.
    const Py_ssize_t MOST_PLANNED "1048576"
    # A chain of solves remembers its points in a table with this many slots, at most half full.
    const Py_ssize_t MEMO_SLOTS "8192"
    # Gradients this many epsilons apart in x show curvature rather than rounding.
    const double SECANT_EPSILONS "100.0"

# Finite differences.
cdef extern from *:
    # The best ratio for a function that is exact to rounding, and the largest that is still local.
    const double LEAST_RATIO "(cbrt(DBL_EPSILON))"
    const double GREATEST_RATIO "0.02"
    # A forward difference has this ratio. It serves in a front's solves, on a function that is
    # nearly exact to rounding, while x moves by more than the third share of a length.
    const double FORWARD_RATIO "(2 * sqrt(DBL_EPSILON))"
    const double QUIET_RATIO "(4 * cbrt(DBL_EPSILON))"
    const double LAST_STEPS "1e-5"
    # A step or a ratio is changed by this factor when it proves wrong, at most RETRIES times.
    const double STEP_FACTOR "8.0"
    const int RETRIES "8"
    # A step that changes nothing grows by this factor, up to a whole length.
    const double GROWTH "400.0"
    # A slope that changes by this fraction within one step may come from too long a step.
    const double SUSPECT_CHANGE "1e-3"
    # A length is too long if it exceeds x, and its curvature the values, by this factor.
    const double DWARFING "64.0"
    # A difference is real when it is this many times its estimated error.
    const double SIGNIFICANT "8.0"
    # The noise is put at this many times the largest of those few differences.
    const double NOISE_MARGIN "2.0"
    # The line's spacing, relative to x, begins where a smooth function is a cubic to rounding, and
    # grows by GROWTH while the values repeat.
    const double LEAST_SPACING "1e-10"
    # A change of this many times a function's value is no noise, but a cliff, such as that to the
    # large number which marks a failed run.
    const double CLIFF "1e4"
    # A measurement of noise holds until the values change size by this factor.
    const double MEASUREMENT_RANGE "16.0"
    # However far x is from 0 in its unit, a step must span many floats: its length is at least
    # this share of x. The line for the noise is laid out for an x of at most so many lengths.
    const double LEAST_EXTENT "1e-8"
    const double MOST_EXTENTS "1e3"
    # Multiples of the golden ratio give the line a direction that favours no coordinate.
    const double GOLDEN "0.6180339887498949"

cdef enum:
    # Noise is read from the fourth divided differences of this many values along a line.
    SAMPLES = 8
