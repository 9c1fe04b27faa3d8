# The constants of this folder's kernels, each with its reason.

cdef extern from "<float.h>":
    # The share by which the factored diagonal grows, so that dependent columns can be factored.
    # The step along their null space is then so long that a kink or a bound ends it.
    const double FACE_RIDGE "1e-12"
    # Costs, in units of adding a row to a factor of order f, per f²: a deletion's rotations cannot
    # be vectorised, and LAPACK factors afresh at the speed of a matrix product.
    const double DELETION_COST "6.0"
    const double FACTOR_COST "0.12"
    # A new factor costs about this many iterations of conjugate gradients for each coordinate.
    const double CG_PER_FACTOR "0.03"
    # A block leaves the factor and joins again when its norm's curvature has changed this much.
    const double STALE_BEND "3.0"
    # Newton's model of a norm is no better than the first. The weights need only the second.
    const double CG_ACCURACY "1e-2"
    const double RESPONSE_ACCURACY "5e-2"
    # Without a factor, conjugate gradients stop when two steps add this share to a response.
    const double RESPONSE_GAIN "2e-2"
    # The share by which Anderson's normal equations are damped, as late steps are nearly parallel.
    const double ANDERSON_RIDGE "1e-10"
    # The rounding error of a sum, as a share of its summands' sizes.
    const double ROUNDING "2e-14"
    # The share of the largest slope that stands in for a variable's own, where none cancel.
    const double SHARED_SLOPE "1e-2"
    # A task's rows are level to this share of ``tol`` times their sizes.
    const double LEVEL "1e-3"
    # A chain's first point has no neighbour, so this share of the objectives is its distance.
    const double FIRST_MOVE "3e-3"
    # A multiplier this small, beside its usual size, may drop to 0 or rise from there in one step.
    const double SMALL_MULTIPLIER "1e-3"
    # A step went far too far if the dual then falls at this share of the rate at which it rose.
    const double FAR_PAST "0.5"
    # A step changes a multiplier by at most this factor. One that lowers the dual takes that power.
    const double BOLDEST "8.0"
    const double CAUTION "0.35"
    # Weights that differ by this share of their sum are the same but for rounding.
    const double FITTED "1e-15"
    # Sweeps over the multipliers end when one gains this share of what the first did.
    const double ASCENT_GAIN "1e-10"

cdef enum:
    MOST_CG = 20       # a fresh factor needs one
    HALVINGS = 8       # of a step that is cut off, before going back to the first kink
    BLOCK_STEPS = 6    # proximal gradient steps on one block, which cost little beside its update
    MOST_SWEEPS = 200  # ten are usual
    ASCENT_SWEEPS = 100  # a few multipliers need far fewer
    # Block coordinate descent.
    ANDERSON_DEPTH = 10     # the sweeps that are remembered; more save none
    DESCENT_STEPS = 2       # as BLOCK_STEPS, but every sweep pays for them
    IDLE_SWEEPS = 30        # those that a block at 0 sits out, if it has no gradient at all
    MOST_DIAGONAL_CG = 100  # ten are usual
