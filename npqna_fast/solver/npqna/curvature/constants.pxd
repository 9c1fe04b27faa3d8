# The tolerances of the Lagrangian's exact Hessian.

cdef extern from *:
    # Its curvatures are raised to the first figure over the typical distance, plus the second times
    # its largest entry. A front gives objectives weights of 10⁻⁶, and theirs must still count.
    const double LEAST_NEWTON_RIDGE "1e-12"
    const double HESSIAN_ROUNDING "1e-13"
    # A negative curvature becomes this share of its size, so each step is five times as far from a
    # saddle as the last.
    const double MIRRORED_SHARE "0.25"
    # A constraint's unit gradient depends on the others if they leave no entry above this.
    const double DEPENDENT "1e-8"
    # After a step this much shorter than the last, the Hessian has not changed enough to matter.
    const double CLOSING_STEP "0.05"
    # BFGS takes over once the curvature has been overstated this many times, in so many steps.
    const double OVERSTATED "5.0"
    const int MOST_OVERSTATEMENTS "8"
    # BFGS need only learn the curvature along the equalities. With fewer directions than this, it
    # takes no longer than Newton's method does.
    const int FEWEST_FREEDOMS "10"
    # A Hessian that costs more steps than this does not save as many.
    const int LONGEST_PERIOD "6"
    # The gradients of all of a graph's steps may hold this many numbers.
    const int MOST_GRADIENT_ENTRIES "10000000"
