# The constants of this folder's kernel, each with its reason.

cdef extern from "<float.h>":
    # An interior-point step goes the first share of the way to the boundary, and up to the second
    # when the gap is closing fast.
    const double BOUNDARY "0.99"
    const double NEAREST_BOUNDARY "0.9999"
    # The curvature of a variable that has none, which must not be 0.
    const double NO_CURVATURE "1e-200"
