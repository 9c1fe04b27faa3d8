/* What the kernel's own files share: small moves on the working set, and the solve on it. */
#ifndef NQ_WORKING_SET_H
#define NQ_WORKING_SET_H

#include "qp.h"
#include "tolerances.h"

static inline double line_dot(const nq_qp *q, int line, const double *v) {
    if (line < q->n) return v[line];
    const nq_lines *L = &q->lines;
    const int64_t begin = L->row_start[line - q->n], end = L->row_start[line - q->n + 1];
    if (end - begin == q->n) return nq_dot(q->n, L->entry + begin, v);
    double sum = 0;
    for (int64_t e = begin; e < end; e++) sum += L->entry[e] * v[L->column[e]];
    return sum;
}

/* v += alpha·line */
static inline void line_add(const nq_qp *q, int line, double alpha, double *v) {
    if (line < q->n) {
        v[line] += alpha;
        return;
    }
    const nq_lines *L = &q->lines;
    const int64_t begin = L->row_start[line - q->n], end = L->row_start[line - q->n + 1];
    if (end - begin == q->n)
        nq_axpy(q->n, alpha, L->entry + begin, v);
    else
        for (int64_t e = begin; e < end; e++) v[L->column[e]] += alpha * L->entry[e];
}

/* The knot that ends the line's segment on the given side. */
static inline int knot_on(const nq_qp *q, int line, int side) {
    return q->segment[line] + (side > 0);
}

static inline int is_limit(const nq_qp *q, int line, int knot) {
    return knot == q->lines.first[line] || knot == q->lines.first[line + 1] - 1;
}

/* An equality's multiplier may have either sign. */
static inline int is_equality(const nq_qp *q, int line) {
    return q->lines.knot[q->segment[line]] == q->lines.knot[q->segment[line] + 1];
}

static inline double capacity(const nq_qp *q, int kink, const double *weights) {
    return nq_dot(q->criteria, weights, q->jump + (ptrdiff_t)kink * q->criteria);
}

/* Whether a kink matters to no piece of the working set. */
static inline int is_idle(const nq_qp *q, int kink) {
    for (int c = 0; c < q->criteria; c++)
        if (q->present[c] && q->jump[(ptrdiff_t)kink * q->criteria + c] > 0) return 0;
    return 1;
}

/* Add up a number for each piece into one for each criterion. */
static inline void by_criterion(const nq_qp *q, const double *of_piece, double *of_criterion) {
    nq_zero(q->criteria, of_criterion);
    for (int p = 0; p < q->pieces; p++) of_criterion[q->owner[p]] += of_piece[p];
}

/* Move the line to the next segment on the given side. */
void nq_cross(nq_qp *q, int line, int side);
void nq_pin(nq_qp *q, int line, int side);
/* Unpin the line, onto the knot's far side if `across`. */
void nq_release(nq_qp *q, int line, int across);
/* Add a piece with multiplier 0. If c has cuts, `subgradient` is one at z, where h_c = value. */
void nq_add_piece(nq_qp *q, int c, const double *z, double value);
void nq_drop_piece(nq_qp *q, int p);
void nq_clip_multipliers(nq_qp *q);
/* Set z = x + d within the bounds, and ask for h_c(z) and `subgradient`. */
int nq_cut_at_step(nq_qp *q, int c, double *value);

/* equality.c */

typedef enum { NQ_POINT, NQ_RAY, NQ_NO_ROOM, NQ_HOOK_FAILED } nq_solution;

/* Solve the QP with the working set as equalities: d, t, proximity and the goal multipliers.
 * If the set is dependent, the goals are instead a ray along which the dual value changes at
 * `*rate`, and on which column `dependent` has coefficient 1. */
nq_solution nq_solve_equalities(nq_qp *q, double *rate);
/* Remove a cached column from Q and R. */
void nq_delete_column(nq_qp *q, int column);

#endif
