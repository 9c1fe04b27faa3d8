/* The QP that each inner iteration solves, and its working set:
 *
 *     min  t + ½ (d − centre)ᵀ H (d − centre)
 *     s.t. base_c + gradient_cᵀ d + g_c(x + d) − g_c(x) ≤ t  for each criterion c,  x + d feasible.
 *
 * A criterion is a nonnegative mix of objectives, most often a single scaled one.
 *
 * Bounds, linear constraints and kinks all lie on *lines*. A line is a coordinate or a unit row,
 * with sorted *knots*: its lower limit, its kinks, its upper limit. At a kink each criterion's
 * slope along the line jumps. The working set gives each line a *segment* between two knots and
 * may *pin* it to one of the two; the multiplier then lies between 0 and the knot's *capacity*,
 * Σ λ_c jump_c, which is infinite at a limit. Pinned coordinates leave the linear algebra.
 *
 * The rest of g_c, called h_c, is known only through values and subgradients. A *piece* is one
 * row "… ≤ t" of the working set: a criterion, with a cut of its h_c if it has one.
 */
#ifndef NQ_QP_H
#define NQ_QP_H

#include <stdint.h>

#include "metric.h"

/* The most variables and objectives that the kernel of small.h takes. */
enum { NQ_SMALL_ORDER = 6, NQ_SMALL_CRITERIA = 16 };

typedef enum {
    NQ_SOLVED,
    NQ_UNFINISHED, /* out of pivots or of room */
    NQ_INFEASIBLE,
    NQ_ABORTED /* a hook returned nonzero */
} nq_outcome;

typedef struct {
    int count;                /* n coordinates, then the rows */
    const int *first;         /* (count + 1,) each line's first knot */
    const double *knot;       /* (knots,) */
    const int64_t *row_start; /* the rows, compressed */
    const int *column;
    const double *entry;
} nq_lines;

typedef struct {
    void *context;
    /* h_c(z) and a subgradient. */
    int (*cut)(void *context, int c, const double *z, double *value, double *subgradient);
    /* Called now and then, so that a long solve can be interrupted. */
    int (*poll)(void *context);
    /* Optional: replaces the dense solve on the working set. Given `piece_gradient`,
     * `piece_constant` and the pinned entries of `d`, it writes the rest of `d`, `lambda_goal`
     * and the rows' `multiplier_goal`. It must bear dependent rows. */
    int (*solve_sparse)(void *context);
} nq_hooks;

typedef struct {
    int n, m;
    int most_pieces, most_columns;
    nq_lines lines;
    nq_metric *metric;
    nq_hooks hooks;

    /* Set for each start. */
    int criteria;
    double *jump;       /* (knots, criteria) */
    double *left_slope; /* (criteria, n) the gradient of g_c − h_c with all lines leftmost */
    char *has_cuts;     /* (criteria,) */

    /* Set by nq_qp_move. */
    const double *x;
    double x_size;    /* ‖x‖∞ */
    double *gap;      /* (knots,) from x to each knot; exactly 0 when within rounding */
    double *cut_at_x; /* (criteria,) h_c(x) */

    /* Set for each QP. */
    double *gradient; /* (criteria, n) */
    double *base;     /* (criteria,) */
    double *centre;   /* (n,) */

    /* The working set. Its multipliers are always feasible, so any QP can start from it. */
    int *segment;       /* (lines,) the knot on the segment's left */
    signed char *pin;   /* (lines,) −1 or 1: pinned to the left or right knot; else 0 */
    double *multiplier; /* (lines,) of the constraint pin·(lineᵀd − gap) ≤ 0 */
    int row_count, *rows; /* the lines of the pinned rows */
    double *slope;        /* (criteria, n) on these segments, g_c − h_c changes by */
    double *offset;       /* (criteria,)   slope_cᵀd + offset_c */
    int pieces, *owner;   /* each piece's criterion */
    int *present;         /* (criteria,) how many pieces each has */
    double *lambda;       /* (pieces,) */
    double *cut;          /* (pieces, n) h_c(z) ≥ cutᵀz + intercept */
    double *intercept;    /* (pieces,) */
    double *cut_offset;   /* (pieces,) the cut at x, less h_c(x) */

    /* The solution. */
    double *d;       /* (n,) */
    double *value;   /* (criteria,) each left-hand side at d */
    double *weights; /* (criteria,) λ summed over each one's pieces */
    double t, proximity; /* the objective is their sum */
    long long solves;    /* linear systems solved so far */

    /* Scratch. The `goal` arrays hold the multipliers of the latest solve, or a ray. */
    double *lambda_goal, *multiplier_goal, *weights_goal;
    double *piece_gradient, *piece_constant, *piece_size;
    int reference;    /* the piece that stands for t */
    int dependent;    /* the column that gave a ray */
    int cached;       /* leading columns of Q and R that are current */
    double *Q, *R;    /* L⁻¹(constraints' normals) = QR, each stored by columns */
    double *violation; /* (lines,) */
    double *delta, *pull, *y, *u, *nu, *z, *subgradient;

    /* For the small kernel. */
    int small;          /* whether it is used; set before the layout */
    int fresh;          /* whether the working set has yet to be solved on */
    int crossings;      /* since the slopes were last added up afresh */
    double *dense_rows; /* (lines, n) */
    double whitening[NQ_SMALL_ORDER * NQ_SMALL_ORDER]; /* L⁻¹ for H = L Lᵀ */
} nq_qp;

/* Give each buffer its place, given n, m, the capacities and the lines. */
void nq_qp_layout(nq_qp *q, nq_arena *arena);

/* working_set.c */

/* Forget the working set: move to x, seat every line there and weigh all criteria equally. */
nq_outcome nq_qp_start(nq_qp *q, const double *x);
/* Move to x, keeping the working set. */
nq_outcome nq_qp_move(nq_qp *q, const double *x);
/* Give each criterion that has no piece one, with multiplier 0 and its cut at the centre. */
nq_outcome nq_qp_complete(nq_qp *q);
/* Drop the pieces whose multiplier is 0. */
void nq_qp_prune(nq_qp *q);
/* Derive all else from segment, pin, owner and the cuts, and make the multipliers feasible. */
void nq_qp_rebuild(nq_qp *q);
/* With the multipliers, every feasible d has
 *     max_c gradient_cᵀd + g_c(x + d) − g_c(x)  ≥  residualᵀd − slack.
 * Writes the residual and returns the slack. However the multipliers were found, this holds. */
double nq_qp_certify(const nq_qp *q, const double *gradient, double *residual);
/* Fill value, t and proximity for a d that was found elsewhere. */
nq_outcome nq_qp_evaluate(nq_qp *q);

/* active_set.c */

/* Guess the coordinates' segments and pins as if H were diagonal. */
void nq_qp_guess(nq_qp *q);
/* Solve from the working set, with at most `budget` linear systems. */
nq_outcome nq_qp_solve(nq_qp *q, long long budget);

#endif
