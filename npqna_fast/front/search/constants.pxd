# The constants of the global search, written as base/constants.pxd explains.

# The archive.
cdef extern from *:
    # The rays start this share of each range beyond the nadir, which leaves the front room to grow.
    const double MARGIN "0.25"
    # The objectives are normalised again when an end of a range has moved by this share of it,
    const double SCALE_DRIFT "0.1"
    # at most this many times in a row, and so many of the latest rows then compete with the elite.
    const int MOST_RESCALES "4"
    const Py_ssize_t RECENT_ROWS "64"
    # A range below this share of the values is rounding error. Below the second, squares overflow.
    const double LEAST_RANGE "1e-13"
    const double TINY_RANGE "1e-100"
    # Values this many times as far from the ideal as all others are penalties, and set no range.
    const double OUTLIER "1e3"
    # Each objective holds this much of the others, so that no point leads by a trifle in one.
    const double TIE_WEIGHT "1e-3"
    # A point is sound unless one of the elite loses less than this share of what it gains on it.
    const double SOUND_TRADE "0.15"
    # Every ray has at least this share of each objective.
    const double LEAST_SHARE "1e-3"
    # A volume is taken to grow with at most this power of a length, lest a few rays outweigh all.
    const int MOST_POWER "6"
    # The extreme points together count as this share of the rays.
    const double EXTREME_WORTH "0.1"
    # Of the points that are not kept, one in so many becomes a donor.
    const int DONOR_PERIOD "32"

# Variation.
cdef extern from *:
    # This share of the children is dealt evenly, to operators and to coordinates alike. The rest
    # goes by their recent rewards, which fade by the third factor over so many children.
    const double EVEN_OPERATORS "0.3"
    const double EVEN_COORDINATES "0.5"
    const double MEMORY "400.0"
    # Moving along the front is rewarded by this share of what moving beyond it is.
    const double SPREAD_WORTH "0.1"
    # A neighbour is the nearest of a few elite points, or of up to this many more.
    const int NEIGHBOUR_DRAWS "16"
    # Parents come from the extremes, and from all that is kept, with these probabilities.
    const double EXTREME_PARENTS "0.15"
    const double KEPT_PARENTS "0.05"
    # When the front has only to be filled, this share of the children lie between neighbours.
    const double LINE_SHARE "0.6"
    # A child that has been evaluated before is drawn again, up to this many times.
    const int REDRAWS "12"

# Scans.
cdef extern from *:
    # A line's grid is doubled while it has fewer points than this for each inflection,
    const double POINTS_PER_INFLECTION "2.6"
    # of those that exceed this share of the line's variation.
    const double LEAST_RIPPLE "1e-3"
    # A minimum is refined until it can fall by only this share of the line's variation,
    const double SCAN_ACCURACY "1e-7"
    # for at most this many rounds. A round refines so many minima on a line.
    const int SCAN_ROUNDS "12"
    const int MOST_MINIMA "12"
    # A step into the wider side of a bracket covers at least this share of it.
    const double LEAST_STEP "0.08"

cdef enum:
    DONORS = 64       # dominated and infeasible points that are kept as material for children
    MOST_RAYS = 1024
    CHANGES = 16      # the latest changes of one coordinate that improved a point
    LEFT_OUT = 4      # a scan also combines all of its finds but the best one, two and so on
    MOST_GRID = 128   # points of a line's grid
    LINE_ROOM = 320   # all the points of a line
