/* The small kernel's working set at a point: what working_set.c does, on dense rows. */
#include "small.h"
#include "working_set.h"

void nq_small_prepare(nq_qp *q) {
    q->limited = 0;
    for (int row = 0; row < q->rows.count; row++) {
        const int lower = q->rows.first[row], upper = q->rows.first[row + 1] - 1;
        if (q->rows.breakpoint[lower] == -INFINITY && q->rows.breakpoint[upper] == INFINITY)
            q->gap[lower] = -INFINITY, q->gap[upper] = INFINITY;
        else
            q->limited |= row >= q->n;
        nq_zero(q->n, q->dense_rows + (ptrdiff_t)row * q->n);
        row_add(q, row, 1, q->dense_rows + (ptrdiff_t)row * q->n);
    }
}

NQ_INLINE void add_up_slopes(nq_qp *q, const int n) {
    const int scalarised = q->scalarised, count = q->rows.count, *first = q->rows.first;
    const double *normal = q->dense_rows;
    double *restrict slope = q->slope;
    q->crossings = 0;
    for (int c = 0; c < scalarised; c++) nq_copy(n, q->left_slope + c * n, slope + c * n);
    for (int row = 0; row < count; row++, normal += n)
        for (int k = q->segment[row]; k > first[row]; k--)
            for (int c = 0; c < scalarised; c++) {
                const double jump = q->jump[(ptrdiff_t)k * scalarised + c];
                if (jump != 0) small_add(n, jump, normal, slope + c * n);
            }
}

/* The way from `at` to a breakpoint of a general row, or 0 if that is within rounding. Few are as
 * near as `close`, which bounds the rounding of every row. */
NQ_INLINE double gap_to(const int n, double breakpoint, double at, double close,
                        const double *normal, const double *x) {
    const double gap = breakpoint - at;
    if (fabs(gap) > close) return gap;
    double size = 0;
    for (int i = 0; i < n; i++) size += fabs(normal[i] * x[i]);
    return fabs(gap) <= 2 * NQ_ROUNDING * size ? 0 : gap;
}

/* Record the gap to a kink, and what it costs if x is on its other side from the row's segment. */
NQ_INLINE void pass_kink(nq_qp *q, int row, int kink, double gap, const int cold) {
    q->gap[kink] = gap;
    if (cold) {
        q->segment[row] += gap < 0;
    } else if (gap * (2 * (q->segment[row] - kink) + 1) > 0) { /* no branch on the side */
        const double *jump = q->jump + (ptrdiff_t)kink * q->scalarised;
        for (int c = 0; c < q->scalarised; c++) q->offset[c] -= jump[c] * fabs(gap);
    }
}

/* Measure gaps and offsets at x. If `cold`, first put each row on the segment that x is in. */
NQ_INLINE void measure(nq_qp *q, const int n, const double *point, const int cold) {
    const int count = q->rows.count, *first = q->rows.first;
    const double *breakpoint = q->rows.breakpoint, *normal = q->dense_rows + n * n;
    double x[NQ_SMALL_ORDER], largest = 0, *gap = q->gap;
    for (int i = 0; i < n; i++) largest = nq_max(fabs(x[i] = point[i]), largest);
    q->x = point;
    q->x_size = largest;
    nq_zero(q->scalarised, q->offset);
    for (int row = 0; cold && row < count; row++) {
        q->segment[row] = first[row];
        q->active[row] = breakpoint[first[row]] == breakpoint[first[row + 1] - 1];
        q->multiplier[row] = 0;
    }
    for (int i = 0; i < n; i++) {
        const int lower = first[i], upper = first[i + 1] - 1;
        gap[lower] = breakpoint[lower] - x[i];
        gap[upper] = breakpoint[upper] - x[i];
        for (int k = lower + 1; k < upper; k++) pass_kink(q, i, k, breakpoint[k] - x[i], cold);
    }
    const double close = 2 * NQ_ROUNDING * (n + 1) * largest;
    for (int row = n; row < count; row++, normal += n) {
        const int lower = first[row], upper = first[row + 1] - 1;
        const double at = small_dot(n, normal, x);
        if (q->limited) {
            gap[lower] = gap_to(n, breakpoint[lower], at, close, normal, x);
            gap[upper] = gap_to(n, breakpoint[upper], at, close, normal, x);
        }
        for (int k = lower + 1; k < upper; k++)
            pass_kink(q, row, k, gap_to(n, breakpoint[k], at, close, normal, x), cold);
    }
    if (cold || q->crossings >= NQ_MOST_CROSSINGS) add_up_slopes(q, n);
}

void nq_small_start(nq_qp *q, const double *x) {
    NQ_FOR_THIS_N(q, measure(q, n, x, 1));
    const double share = 1.0 / q->scalarised;
    q->epigraphs = q->scalarised;
    q->fresh = 1;
    for (int c = 0; c < q->scalarised; c++) {
        q->owner[c] = c;
        q->present[c] = 1;
        q->lambda[c] = q->weights[c] = share;
    }
}

/* A saved working set is λ, then the number of epigraph constraints, their owners and the rows'
 * segments as ints, then which rows are active. */
ptrdiff_t nq_small_saved_size(const nq_qp *q) {
    return q->m + ((1 + q->m + q->rows.count) * sizeof(int) + q->rows.count) / sizeof(double) + 1;
}

void nq_small_save(const nq_qp *q, double *saved) {
    char *bytes = (char *)(saved + q->m);
    nq_copy(q->epigraphs, q->lambda, saved);
    memcpy(bytes, &q->epigraphs, sizeof(int));
    memcpy(bytes += sizeof(int), q->owner, q->epigraphs * sizeof(int));
    memcpy(bytes += q->m * sizeof(int), q->segment, q->rows.count * sizeof(int));
    memcpy(bytes + q->rows.count * sizeof(int), q->active, q->rows.count);
}

void nq_small_start_from(nq_qp *q, const double *saved, const double *x) {
    const char *bytes = (const char *)(saved + q->m);
    const int count = q->rows.count;
    memcpy(&q->epigraphs, bytes, sizeof(int));
    for (int c = 0; c < q->scalarised; c++) q->present[c] = 0, q->weights[c] = 0;
    for (int p = 0; p < q->epigraphs; p++) {
        memcpy(q->owner + p, bytes + (p + 1) * sizeof(int), sizeof(int));
        q->present[q->owner[p]] = 1;
        q->weights[q->owner[p]] = q->lambda[p] = saved[p];
    }
    bytes += (1 + q->m) * sizeof(int);
    /* Row by row, which is quicker than three short calls. */
    for (int row = 0; row < count; row++) {
        memcpy(q->segment + row, bytes + row * sizeof(int), sizeof(int));
        q->active[row] = bytes[count * sizeof(int) + row];
        q->multiplier[row] = 0; /* feasible however the scalarised objectives are scaled */
    }
    q->fresh = 0, q->crossings = NQ_MOST_CROSSINGS;
    nq_small_move(q, x);
}

void nq_small_move(nq_qp *q, const double *x) { NQ_FOR_THIS_N(q, measure(q, n, x, 0)); }

NQ_INLINE double certify(const nq_qp *q, const int n, const double *gradient, double *residual) {
    double sum[NQ_SMALL_ORDER] = {0}, slack = 0;
    for (int p = 0; p < q->epigraphs; p++) {
        const int c = q->owner[p];
        for (int i = 0; i < n; i++)
            sum[i] += q->lambda[p] * (gradient[c * n + i] + q->slope[c * n + i]);
        slack -= q->lambda[p] * q->offset[c];
    }
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row]) continue;
        const double nu = q->active[row] * q->multiplier[row];
        small_add(n, nu, q->dense_rows + (ptrdiff_t)row * n, sum);
        slack += nu * q->gap[breakpoint_on(q, row, q->active[row])];
    }
    for (int i = 0; i < n; i++) residual[i] = sum[i];
    return slack;
}

double nq_small_certify(const nq_qp *q, const double *gradient, double *residual) {
    NQ_FOR_THIS_N(q, return certify(q, n, gradient, residual));
}

NQ_INLINE void products(const nq_metric *M, const int n, const double *v, double *restrict out) {
    for (int j = 0; j < M->m; j++, out += n) {
        for (int i = 0; i < n; i++) out[i] = M->shift[j] * v[i];
        if (!M->matrix[j]) continue;
        for (int i = 0; i < n; i++) out[i] += small_dot(n, M->matrix[j] + i * n, v);
    }
}

void nq_small_products(const nq_qp *q, const double *v, double *out) {
    NQ_FOR_THIS_N(q, products(q->metric, n, v, out));
}

NQ_INLINE double step(const nq_qp *q, const int n, const double *v) {
    double y[NQ_SMALL_ORDER], d[NQ_SMALL_ORDER];
    small_whiten(n, q->whitening, v, y);
    small_unwhiten(n, q->whitening, y, d);
    return sqrt(small_dot(n, d, d));
}

double nq_small_step(const nq_qp *q, const double *v) { NQ_FOR_THIS_N(q, return step(q, n, v)); }
