/* The small kernel's working set at a point: what working_set.c does, on dense rows. */
#include "small.h"
#include "working_set.h"

void nq_small_prepare(nq_qp *q) {
    for (int line = 0; line < q->lines.count; line++) {
        nq_zero(q->n, q->dense_rows + (ptrdiff_t)line * q->n);
        line_add(q, line, 1, q->dense_rows + (ptrdiff_t)line * q->n);
    }
}

NQ_INLINE void add_up_slopes(nq_qp *q, const int n) {
    const int criteria = q->criteria, count = q->lines.count, *first = q->lines.first;
    const double *row = q->dense_rows;
    double *restrict slope = q->slope;
    q->crossings = 0;
    for (int c = 0; c < criteria; c++) nq_copy(n, q->left_slope + c * n, slope + c * n);
    for (int line = 0; line < count; line++, row += n)
        for (int k = q->segment[line]; k > first[line]; k--)
            for (int c = 0; c < criteria; c++) {
                const double jump = q->jump[(ptrdiff_t)k * criteria + c];
                if (jump != 0) small_add(n, jump, row, slope + c * n);
            }
}

/* Measure gaps and offsets at x. If `seat`, first put each line on the segment that x is in. */
NQ_INLINE void measure(nq_qp *q, const int n, const double *point, const int seat) {
    const int criteria = q->criteria, count = q->lines.count, *first = q->lines.first;
    const double *knot = q->lines.knot, *row = q->dense_rows;
    double *restrict gap = q->gap, *restrict offset = q->offset;
    double x[NQ_SMALL_ORDER], largest = 0;
    for (int i = 0; i < n; i++) largest = nq_max(fabs(x[i] = point[i]), largest);
    q->x = point;
    q->x_size = largest;
    nq_zero(criteria, offset);
    for (int line = 0; line < count; line++, row += n) {
        const int lower = first[line], upper = first[line + 1] - 1;
        double at = 0, rounding = 0;
        if (line < n) {
            at = point[line];
        } else {
            for (int i = 0; i < n; i++) at += row[i] * x[i], rounding += fabs(row[i] * x[i]);
            rounding *= 2 * NQ_ROUNDING;
        }
        int segment = seat ? lower : q->segment[line];
        gap[lower] = fabs(knot[lower] - at) <= rounding ? 0 : knot[lower] - at;
        gap[upper] = fabs(knot[upper] - at) <= rounding ? 0 : knot[upper] - at;
        for (int k = lower + 1; k < upper; k++) {
            const double to = gap[k] = fabs(knot[k] - at) <= rounding ? 0 : knot[k] - at;
            if (seat) {
                segment += to < 0;
            } else if (k <= segment ? to > 0 : to < 0) {
                for (int c = 0; c < criteria; c++)
                    offset[c] -= q->jump[(ptrdiff_t)k * criteria + c] * fabs(to);
            }
        }
        if (!seat) continue;
        q->segment[line] = segment;
        q->pin[line] = knot[lower] == knot[upper];
        q->multiplier[line] = 0;
    }
    if (seat || q->crossings >= NQ_MOST_CROSSINGS) add_up_slopes(q, n);
}

void nq_small_start(nq_qp *q, const double *x) {
    NQ_FOR_THIS_N(q, measure(q, n, x, 1));
    const double share = 1.0 / q->criteria;
    q->pieces = q->criteria;
    q->fresh = 1;
    for (int c = 0; c < q->criteria; c++) {
        q->owner[c] = c;
        q->present[c] = 1;
        q->lambda[c] = q->weights[c] = share;
    }
}

void nq_small_move(nq_qp *q, const double *x) { NQ_FOR_THIS_N(q, measure(q, n, x, 0)); }

NQ_INLINE double certify(const nq_qp *q, const int n, const double *gradient, double *residual) {
    double sum[NQ_SMALL_ORDER] = {0}, slack = 0;
    for (int p = 0; p < q->pieces; p++) {
        const int c = q->owner[p];
        for (int i = 0; i < n; i++)
            sum[i] += q->lambda[p] * (gradient[c * n + i] + q->slope[c * n + i]);
        slack -= q->lambda[p] * q->offset[c];
    }
    for (int line = 0; line < q->lines.count; line++) {
        if (!q->pin[line]) continue;
        const double force = q->pin[line] * q->multiplier[line];
        small_add(n, force, q->dense_rows + (ptrdiff_t)line * n, sum);
        slack += force * q->gap[knot_on(q, line, q->pin[line])];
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
