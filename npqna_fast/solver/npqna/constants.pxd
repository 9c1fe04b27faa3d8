# The constants of this layer's kernels, written as base/constants.pxd explains.

cdef extern from "<float.h>":
    pass

cdef enum:  # as in base/status.py
    CONVERGED = 0
    MAX_ITER = 1
    STALLED = 2
    UNBOUNDED = 3
    NOT_FINITE = 4
    QP_FAILED = 5
    STOPPED = 6
    NOT_RUN = 9
    INFEASIBLE = 10
    GOING = 100  # the run has not ended

# The loop.
cdef extern from *:
    # The iteration limit: the paper's without scaling, and enough for large problems with it.
    const int PAPERS_ITERATIONS "300"
    const int MOST_ITERATIONS "10000"
    # The box is cut into up to so many cells, and no side into more than the second's parts. Each
    # cell has an initial working set. With more rows than the third, the box is one cell.
    const int MOST_CELLS "128"
    const int MOST_PARTS "16"
    const int CELL_ROWS "64"
    # How accurately the subproblem is solved: for the paper's method or exact models, and
    # otherwise, when more accuracy than the model has would be wasted.
    const double TIGHT "1e-8"
    const double LOOSE "0.5"

# Recovery.
cdef extern from *:
    # An iteration that lowers neither the objectives, beyond rounding, nor the residual counts as
    # one stall, or more if its step was shortened. Enough of them in a row call for a recovery.
    const int MOST_STALLS "24"
    const int SHORTENED_STALLS "6"
    # A fall of this many rounding errors is progress, and of this many shows that a remedy worked.
    const double REAL_FALL "4.0"
    const double CLEAR_FALL "1e3"
    # A step that the search has cut to this share of tol is no progress, whatever it gains.
    const double CRAWL "1e-3"
    # A residual below this share of the least so far is progress too, for so many iterations.
    const double LOWER_RESIDUAL "0.9"
    const int MOST_BLIND_STEPS "100"

# The iterate.
cdef extern from *:
    # A size below this counts as 0, and the last one that can be divided by is kept.
    const double LEAST_SIZE "1e-280"
    # Stands for the width of an open box, and is far enough from overflow to be added up.
    const double WIDEST "1e300"
    # A run is unbounded when x has grown by this factor, or an objective has and is near overflow.
    const double ESCAPE "1e20"
    # From this factor it may be on its way there, so its large rounding errors prove nothing.
    const double RUNAWAY "1e4"
    const double NEAR_OVERFLOW "(-1e250)"

# Scaling the objectives.
cdef extern from *:
    # They are scaled again when their gradients have drifted apart by this factor,
    const double IMBALANCE "1e8"
    # or by this one if the line search is struggling: a steep objective then needs a wider margin,
    const double HARMFUL_IMBALANCE "5.0"
    # or when together they have drifted by this one, which is still far from overflow.
    const double DRIFT "1e30"
    # A run with constraints keeps its scales. If they end this far apart, it goes on with new ones,
    # up to so often.
    const double FINAL_IMBALANCE "1e5"
    const int MOST_REBALANCINGS "3"
    # Up to this imbalance, objectives with proportional Hessians are scaled by those instead.
    const double MILD_IMBALANCE "1e3"

# The subproblem.
cdef extern from *:
    # Newton's method needs a few QPs. This many show that it has failed.
    const int MOST_QPS "60"
    # After this many QPs, one that fails to halve the error shows that rounding or inexact cuts are
    # in the way. The accuracy asked for is then relaxed by this factor, up to the loosest.
    const int PATIENT_QPS "8"
    const double RELAXATION "10.0"
    const double LOOSEST "0.5"
    # The multipliers have settled when they change H by no more than this share, or the model errs
    # by no more than so many allowances.
    const double SETTLED "0.3"
    const double SETTLED_ALLOWANCES "32.0"
    # The first full step may raise the maximum by this many times the predicted fall.
    const double FIRST_ALLOWANCE "4.0"
    # A step is taken whole if the model's error leaves a tenth of the predicted fall.
    const double WHOLE_STEP_ERROR "0.9"
    # A blocking objective gets at most this weight in H, so that the others still count.
    const double MOST_LENT "0.5"
    # A sum of a few rounded numbers is right to this share of their magnitudes.
    const double SUM_ROUNDING "(16 * DBL_EPSILON)"

# The line search.
cdef extern from *:
    # With scaling, interpolation may shorten a rejected step by more than ρ, down to this factor.
    const double BOLDEST_CUT "0.1"
    # From x = 0 every step is a move, so the search needs an end of its own.
    const double SHORTEST "1e-60"
    # Rows may be broken by this share of ‖x‖ when μ > 1 steps beyond x + d.
    const double ROW_ERROR "1e-13"
    # Values at points this close, relative to ‖x‖, differ by their rounding error alone.
    const double NOISE_SPACING "1e-13"
    const int NOISE_SAMPLES "6"
    # Noise explains a stall if it is this many times what was known, and this share of θ.
    const double NEW_NOISE "4.0"
    const double NOISE_PER_THETA "100.0"

# Slopes that are infinite on a bound, or nearly so.
cdef extern from *:
    # A slope is in doubt from this many times the function's terms, per unit of length.
    const double PLAUSIBLE_SLOPE "1e3"
    # The slope at this distance from the bound stands in, in units or in shares of a narrower box.
    const double JUST_INSIDE "1e-6"
    # A finite slope gives way to it if it is this many times as steep.
    const double SOFTENING "10.0"
    # Such a bound is a local minimum, which a long step may hit on its way past a better one. So
    # the line search refuses it so many times in a run.
    const int BOUND_REFUSALS "3"

# The stopping test.
cdef extern from *:
    # The error in x that rounding causes, relative to ‖x‖∞.
    const double X_ROUNDING "(32 * DBL_EPSILON)"
    # Each entry of the residual is judged by its own gradients, plus this share of the largest.
    const double SHARED_SCALE "1e-2"
    # A kink's slope counts for little in that scale: the side that it was taken on is arbitrary.
    const double SLOPE_SCALE "1e-3"
    # Finite differences excuse a residual only if their error is below this share of the gradients.
    const double MOST_GRADIENT_NOISE "1e-3"
    # Gradients within this share of their Hessian times ‖x‖₁ are all rounding error.
    const double PRODUCT_ROUNDING "(4 * DBL_EPSILON)"
    # Where the gradients vanish there is no scale for the residual. The step must then be shorter
    # than tol by this factor, and an estimated curvature must be confirmed, with this margin.
    const double VANISHING "1e-3"
    const double PROBE_MARGIN "10.0"
    # Finite differences are biased that near such a point, and need only this factor.
    const double VANISHING_ROUGHLY "0.1"
    # That probe is this many tolerances long, for a tolerance of at least the second.
    const double PROBE_LENGTH "100.0"
    const double LEAST_PROBE_TOL "1e-8"
    # A stiff part of the residual can hide a soft one from the probe, until further steps remove
    # it. So this many points in a row must pass, with ever shorter steps, unless no step is left.
    const int PROBES "4"
    # Without scaling, the paper's stop stands if the certificate is within this factor of tol and
    # −θ for B_j = I, in the user's units, is within this multiple of tol².
    const double LENIENCE "100.0"
    const double PLAIN_CRITICALITY "1e4"

# Curvature.
cdef extern from *:
    # Ridges are in units of an objective's gradient over a typical distance. A singular B_j starts
    # with the first, which shrinks with every full step down to the least. Exact models start with
    # the least, unless there are many variables and H may be nearly singular, which costs pivots.
    const int FEW_VARIABLES "30"
    const double FIRST_RIDGE "0.1"
    const double RIDGE_DECAY "0.03"
    const double LEAST_RIDGE "1e-8"
    # A step this short, relative to x, says nothing about curvature.
    const double SHORTEST_STEP "(100 * DBL_EPSILON)"
    # The rounding error of a gradient, and of a ratio of two Hessians' entries.
    const double GRADIENT_ROUNDING "(4 * DBL_EPSILON)"
    const double RATIO_ROUNDING "(8 * DBL_EPSILON)"
    # Powell's damping: y must show the first share of B's curvature along s. The two add up to 1.
    const double DAMPED_SHARE "0.2"
    const double UNDAMPED_SHARE "0.8"
    # Before an update, B_j shrinks towards the curvature just seen, by no more than this factor.
    const double LEAST_GAIN "0.1"
    # Curvature below this share of what B's diagonal alone would give has lost most of its digits,
    const double LEAST_CURVATURE "1e-14"
    # and above this it is about to overflow.
    const double MOST_CURVATURE "1e300"
    # A definite B has (Bs)ᵢ² ≤ Bᵢᵢ·sᵀBs. Rounding may break that by this factor.
    const double CAUCHY_SCHWARZ "1.001"
    # A Hessian's shift has this margin over one that just makes it definite. While it is far too
    # small, it grows to its geometric mean with the largest entry, divided by the second.
    const double SHIFT_MARGIN "1.5"
    const double SHIFT_CAUTION "30.0"
    # The curvature, over the largest entry, that is added across the active constraints. It grows
    # by the same factor up to the second's times.
    const double ACROSS_CONSTRAINTS "10.0"
    const int STIFFENINGS "3"
    # The best step for a one-sided difference of exact gradients, as a share of x.
    const double HESSIAN_STEP "1.5e-8"

# Limited memory.
cdef extern from *:
    # With no curvature to be seen, sigma shrinks by this factor at each full step.
    const double FLAT_DECAY "0.1"
    # A y within this share of sigma·s tells nothing that sigma does not.
    const double PARALLEL_CHANGE "1e-12"
    # A pair is damped if the cosine between s and y is below this.
    const double LEAST_COSINE "1e-6"
    # Rows of the basis that stay in the cache while all the new columns pass over them.
    const int BASIS_BLOCK "256"

# The variables' units.
cdef extern from *:
    # A coordinate that has this share of every gradient may be hidden by its unit.
    const double FAINT_SHARE "1e-3"
    # Measured units are worth adopting if they differ from each other by the first factor, or from
    # 1 by the second, or if x is that many of them from the origin.
    const double UNEVEN_UNITS "64.0"
    const double ODD_UNITS "256.0"
    # Measuring ends when no unit changes by this factor. A round changes one by at most the second.
    const double SETTLED_UNITS "8.0"
    const double BOLDEST_UNITS "1048576.0"
    const int UNIT_ROUNDS "12"
    # The first guess of a unit is the size of x, but from below this no rounds could reach 1.
    const double LEAST_GUESS "1e-30"
    # Gradients are compared one of these many units apart, and at least the third share of x. A
    # step that meets NaN shrinks by the first again.
    const double UNIT_PROBE "1e-3"
    const double SHORT_UNIT_PROBE "1e-5"
    const double LEAST_UNIT_PROBE "1e-13"
    # From this many variables, one of them may cancel by chance, and a second probe is made.
    const int TWO_PROBES "8"
    # A change of gradient counts from this many times its error.
    const double REAL_CHANGE "16.0"
    # An objective is taken to vary by at least this share of its value, even near its minimum.
    const double LEAST_VARIATION "0.001"
    # And a constraint by this share of its distance from its limit.
    const double SLACK_VARIATION "0.1"
    # So many coordinates are tried for the fall that their curvature foretells.
    const int PROMISES "3"
    # A function is no parabola if its cubic term is about twice this share of its square one.
    const double BENT "0.05"
    # The units are measured again when a gradient's size has changed by this factor: at the end,
    # and after every so many iterations.
    const double STALE_UNITS "256.0"
    const int UNIT_PERIOD "32"
    # An end is in doubt if, in the user's units, a residual or a violation is this share of the
    # gradients.
    const double PLAIN_SHARE "1e-3"
    # Units that shrink by this factor at the end show only how near a common minimiser is.
    const double VANISHED_UNITS "1e-7"
    # Multiples of the golden ratio give a probe a direction that favours no coordinate.
    const double GOLDEN "0.6180339887498949"

# The penalty. Its weights are in units of the objectives' gradient over the constraint's.
cdef extern from *:
    # The first weight of a constraint.
    const double FIRST_WEIGHT "16.0"
    # A weight that leaves its linearisation violated grows by this factor, up to the most. It does
    # so again within the iteration if that left no more than the third's share of the violation.
    const double WEIGHT_GROWTH "8.0"
    const double MOST_WEIGHT "1e7"
    const double STEERING_GAIN "0.9"
    # A weight shrinks when it is this many times what its multiplier needs, or the least.
    const double SPARE_WEIGHT "20.0"
    const double SPARE_MIXED_WEIGHT "1e3"
    const double LEAST_WEIGHT "0.1"
    # A constraint is met to the first share of its size, or to the second if no step can do better,
    # and in any case to this many rounding errors, up to the last share.
    const double FEASIBLE "1e-11"
    const double NEARLY_FEASIBLE "1e-9"
    const double FEASIBLE_ROUNDINGS "4.0"
    const double MOST_NOISE "1e-6"
    # Noise up to this is believed of any function, as that of terms near 1 which cancel.
    const double PLAIN_NOISE "1e-13"
    # A slope counts in that size only up to the chord over this share of a unit of length. Up to so
    # many are tried, each half as long, as one may leave the function's domain.
    const double CHORD "0.1"
    const int CHORD_TRIALS "8"
    # A run is infeasible after so many hampered iterations that leave this share of the violation.
    const int MOST_HAMPERED "30"
    const double LESS_VIOLATION "0.9"
    # But it goes on while they leave no more than this, and a step could meet the linearisations.
    const double SLOW_GAIN "0.99"
    # A second attempt keeps below this share of the violation at which the first ended, if it
    # starts below the same share of that limit.
    const double FUNNEL "0.1"
    # Before that verdict, points around x are tried: so many, up to the second's times. They lie
    # between the third's share of a typical distance and all of it.
    const int JUMP_TRIALS "24"
    const int MOST_JUMPS "3"
    const double SHORTEST_JUMP "0.01"
    # A jump that gains little is lengthened by this factor, for as long as that gains more.
    const double JUMP_GROWTH "4.0"

# Restoration by least squares, in which each variable's unit is the width of its box.
cdef extern from *:
    # Its dense matrices serve up to this many variables.
    const int MOST_RESTORED_ORDER "400"
    # A box this many typical distances wide tells nothing of the variable's unit.
    const double WIDEST_BOX "1e4"
    # It takes a start that breaks a constraint by this share of its size.
    const double FAR_FROM_FEASIBLE "1e-3"
    # It hands over at this distance from the constraints.
    const double RESTORED "1e-6"
    # It gives up after so many steps, or if a period's steps leave this share of the squares.
    const int MOST_RESTORING_STEPS "200"
    const int RESTORING_PERIOD "8"
    const double RESTORING_GAIN "0.7"
    # The damping is the first times the squares, plus the second. It grows by the third, so often.
    const double FIRST_DAMPING "1.0"
    const double LEAST_DAMPING "1e-13"
    const double DAMPING_GROWTH "4.0"
    const int MOST_DAMPINGS "24"
    # A step is solved for this often, each time with more variables held at their bounds.
    const int BOUND_ROUNDS "3"

# Shortened steps, where one matrix models the Lagrangian.
cdef extern from *:
    # A step that fails badly at a bound may have met a pole there. This share of it is tried next.
    const double NEAR_BOUND "0.9"
    # A multiple of I is added that would have shortened the step as the search did, but by no more
    # than the first factor. Each full step leaves the second's share of it.
    const double MOST_CAUTION "10.0"
    const double CAUTION_DECAY "0.25"
    # One update shrinks the matrix to no less than this share, as bolder steps leave the
    # constraints.
    const double LEAST_SHARED_GAIN "0.4"

# The second-order correction.
cdef extern from *:
    # A step is corrected up to so often, while each time leaves at most this share of the error.
    const int MOST_CORRECTIONS "6"
    const double CORRECTION_GAIN "0.6"
    # After a step that needed this many, the next is no bolder.
    const int EASY_CORRECTIONS "3"
