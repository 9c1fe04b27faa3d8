/* The QP that each inner iteration solves, and its working set:
 *
 *     min  t + ½ (d − centre)ᵀ H (d − centre)
 *     s.t. base_c + gradient_cᵀ d + g_c(x + d) − g_c(x) ≤ t  for each c,  and x + d feasible.
 *
 * Each c is a *scalarised objective*: a nonnegative mix of objectives, most often one scaled one.
 *
 * Bounds, linear constraints and kinks all lie on *rows*. The first n rows are the coordinates, and
 * the rest, of unit norm, are the *general* rows. Each has sorted *breakpoints*: its lower limit,
 * its kinks, its upper limit. At a kink the slope of g_c along the row jumps. The working set gives
 * each row a *segment* between two breakpoints, and may hold it at one of the two as an *active*
 * constraint. The multiplier then lies between 0 and the breakpoint's *capacity*, Σ λ_c jump_c,
 * which is infinite at a limit. An active coordinate is *fixed*, and leaves the linear algebra.
 *
 * The rest of g_c, called h_c, is known only through values and subgradients. An *epigraph
 * constraint* is one "… ≤ t" of the working set, with a cut of its h_c if it has one.
 */
#ifndef NQ_QP_H
#define NQ_QP_H

#include <stdint.h>

#include "linalg/metric.h"

/* The most variables and objectives that the kernel of small.h takes. */
enum { NQ_SMALL_ORDER = 6, NQ_SMALL_OBJECTIVES = 16 };

typedef enum {
    NQ_SOLVED,
    NQ_UNFINISHED, /* out of pivots, room or time */
    NQ_INFEASIBLE,
    NQ_ABORTED /* a hook returned nonzero */
} nq_outcome;

typedef struct {
    int count;                /* n coordinates, then the general rows */
    const int *first;         /* (count + 1,) each row's first breakpoint */
    const double *breakpoint;       /* (breakpoints,) */
    const int64_t *row_start; /* the general rows, compressed */
    const int *column;
    const double *entry;
} nq_rows;

typedef struct {
    void *context;
    /* h_c(z) and a subgradient. */
    int (*cut)(void *context, int c, const double *z, double *value, double *subgradient);
    /* Called now and then. A positive answer ends the solve as unfinished. */
    int (*poll)(void *context);
    /* Optional: replaces the dense solve on the working set. Given `epigraph_gradient`,
     * `epigraph_constant` and the fixed entries of `d`, it writes the rest of `d`, `lambda_goal`
     * and the general rows' `multiplier_goal`. It must bear dependent rows. */
    int (*solve_sparse)(void *context);
} nq_hooks;

typedef struct {
    int n, m;
    int most_epigraphs, most_columns; /* m is the most scalarised objectives */
    nq_rows rows;
    nq_metric *metric;
    nq_hooks hooks;

    /* Set for each start. */
    int scalarised;
    double *jump;       /* (breakpoints, scalarised) */
    double *left_slope; /* (scalarised, n) the gradient of g_c − h_c with all rows leftmost */
    char *has_cuts;     /* (scalarised,) */

    /* Set by nq_qp_move. */
    const double *x;
    double x_size;    /* ‖x‖∞ */
    double *gap;      /* (breakpoints,) from x to each breakpoint; exactly 0 when within rounding */
    double *cut_at_x; /* (scalarised,) h_c(x) */

    /* Set for each QP. */
    double *gradient; /* (scalarised, n) */
    double *base;     /* (scalarised,) */
    double *centre;   /* (n,) */

    /* The working set. Its multipliers are always feasible, so any QP can start from it. */
    int *segment;       /* (rows,) the breakpoint on the segment's left */
    signed char *active;   /* (rows,) −1 or 1: active at the left or right breakpoint; else 0 */
    double *multiplier; /* (rows,) of the constraint active·(rowᵀd − gap) ≤ 0 */
    int active_count, *active_rows; /* the general rows that are active */
    double *slope;        /* (scalarised, n) on these segments, g_c − h_c changes by */
    double *offset;       /* (scalarised,)   slope_cᵀd + offset_c */
    int epigraphs, *owner;   /* each epigraph constraint's scalarised objective */
    int *present;         /* (scalarised,) how many epigraph constraints each has */
    double *lambda;       /* (epigraphs,) */
    double *cut;          /* (epigraphs, n) h_c(z) ≥ cutᵀz + intercept */
    double *cut_point;    /* (epigraphs, n) where each cut was taken, or NULL if not kept */
    double *intercept;    /* (epigraphs,) */
    double *cut_offset;   /* (epigraphs,) the cut at x, less h_c(x) */

    /* The solution. */
    double *d;       /* (n,) */
    double *value;   /* (scalarised,) each left-hand side at d */
    double *weights; /* (scalarised,) λ summed over each one's epigraph constraints */
    double t, proximity; /* the objective is their sum */
    long long solves;    /* linear systems solved so far */

    /* Scratch. The `goal` arrays hold the multipliers of the latest solve, or a ray. */
    double *lambda_goal, *multiplier_goal, *weights_goal;
    double *epigraph_gradient, *epigraph_constant, *epigraph_size;
    int reference;    /* the epigraph constraint that stands for t */
    int dependent;    /* the column that gave a ray */
    int cached;       /* leading columns of Q and R that are current */
    int pivoted;      /* whether the active rows have changed since the last rebuild */
    double *Q, *R;    /* L⁻¹(constraints' normals) = QR, each stored by columns */
    double *violation; /* (rows,) */
    double *delta, *residual, *y, *u, *nu, *z, *subgradient;

    /* For the small kernel. */
    int small;          /* whether it is used; set before the layout */
    int fresh;          /* whether the working set has yet to be solved on */
    int limited;        /* whether a general row has a finite limit */
    int crossings;      /* since the slopes were last added up afresh */
    double *dense_rows; /* (rows, n) */
    double whitening[NQ_SMALL_ORDER * NQ_SMALL_ORDER]; /* L⁻¹ for H = L Lᵀ */
} nq_qp;

/* Give each buffer its place, given n, m, the capacities and the rows. */
void nq_qp_layout(nq_qp *q, nq_arena *arena);

/* working_set.c */

/* Forget the working set: put every row on the segment that x is in, and make the λ equal. */
nq_outcome nq_qp_start(nq_qp *q, const double *x);
/* Move to x, keeping the working set. */
nq_outcome nq_qp_move(nq_qp *q, const double *x);
/* Give each scalarised objective that has no epigraph constraint one, with multiplier 0 and its cut
 * at the centre. */
nq_outcome nq_qp_complete(nq_qp *q);
/* Drop the epigraph constraints whose multiplier is 0. */
void nq_qp_prune(nq_qp *q);
/* Derive all else from segment, active, owner and the cuts, and make the multipliers feasible. */
void nq_qp_rebuild(nq_qp *q);
/* The same, if no row's entries have changed. It keeps any factors that would come out the same. */
void nq_qp_remeasure(nq_qp *q);
/* Move to x, and replace the epigraph constraints by one for each weighted scalarised objective. */
nq_outcome nq_qp_renew_cuts(nq_qp *q, const double *x);
/* With the multipliers, every feasible d has
 *     max_c gradient_cᵀd + g_c(x + d) − g_c(x)  ≥  residualᵀd − slack.
 * Writes the residual and returns the slack. However the multipliers were found, this holds. */
double nq_qp_certify(const nq_qp *q, const double *gradient, double *residual);
/* Fill value, t and proximity for a d that was found elsewhere. */
nq_outcome nq_qp_evaluate(nq_qp *q);

/* invariants.c */

/* Whether the working set is consistent and its multipliers feasible. For the checked build. */
int nq_qp_is_sound(const nq_qp *q);

/* active_set.c */

/* Guess the coordinates' segments and active constraints as if H were diagonal. */
void nq_qp_guess(nq_qp *q);
/* Solve from the working set, with at most `budget` linear systems. */
nq_outcome nq_qp_solve(nq_qp *q, long long budget);

#endif
