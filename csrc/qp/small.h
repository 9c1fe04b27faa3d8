/* The kernel for a handful of variables, compiled once for each n so that its loops unroll.
 *
 * It takes QPs with dense B_j and no cuts, and works on the same working set as the general
 * kernel, but treats a coordinate as one more dense row. Whatever it finds hard it hands over.
 */
#ifndef NQ_SMALL_H
#define NQ_SMALL_H

#include "qp.h"

/* After this many crossings a move adds up the slopes afresh, to clear their rounding errors. */
enum { NQ_MOST_CROSSINGS = 24 };

/* Fill q->dense_rows. Only then may the others be called. */
void nq_small_prepare(nq_qp *q);

/* These stand in for the functions of qp.h. */
void nq_small_start(nq_qp *q, const double *x);
void nq_small_move(nq_qp *q, const double *x);
double nq_small_certify(const nq_qp *q, const double *gradient, double *residual);
nq_outcome nq_small_solve(nq_qp *q, long long budget);

/* Save the working set in so many doubles, and start at x from one that was saved. */
ptrdiff_t nq_small_saved_size(const nq_qp *q);
void nq_small_save(const nq_qp *q, double *saved);
void nq_small_start_from(nq_qp *q, const double *saved, const double *x);

/* Every B_j v, as (m, n). */
void nq_small_products(const nq_qp *q, const double *v, double *out);
/* ‖H⁻¹v‖ for the H of the latest solve. */
double nq_small_step(const nq_qp *q, const double *v);

/* Run `call`, in which n is a constant. */
#define NQ_FOR_THIS_N(q, call)                  \
    switch ((q)->n) {                           \
    case 1: { enum { n = 1 }; call; } break;    \
    case 2: { enum { n = 2 }; call; } break;    \
    case 3: { enum { n = 3 }; call; } break;    \
    case 4: { enum { n = 4 }; call; } break;    \
    case 5: { enum { n = 5 }; call; } break;    \
    default: { enum { n = 6 }; call; } break;   \
    }

NQ_INLINE double small_dot(const int n, const double *a, const double *b) {
    double sum = a[0] * b[0];
    for (int i = 1; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* y += alpha x */
NQ_INLINE void small_add(const int n, double alpha, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] += alpha * x[i];
}

/* out = W v and out = Wᵀv, for a lower triangle W with row stride NQ_SMALL_ORDER. */
NQ_INLINE void small_whiten(const int n, const double *W, const double *v, double *restrict out) {
    for (int i = 0; i < n; i++) out[i] = small_dot(i + 1, W + i * NQ_SMALL_ORDER, v);
}

NQ_INLINE void small_unwhiten(const int n, const double *W, const double *v, double *restrict out) {
    for (int i = 0; i < n; i++) {
        out[i] = W[i * NQ_SMALL_ORDER + i] * v[i];
        for (int k = 0; k < i; k++) out[k] += W[i * NQ_SMALL_ORDER + k] * v[i];
    }
}

#endif
