#include "working_set.h"

void nq_qp_layout(nq_qp *q, nq_arena *arena) {
    const size_t n = q->n, m = q->m, lines = q->lines.count, knots = q->lines.first[lines];
    const size_t pieces = q->most_pieces, columns = q->most_columns, real = sizeof(double);
    double **by_variable[] = {&q->centre, &q->d, &q->delta, &q->pull, &q->y, &q->z,
                              &q->subgradient};
    double **by_objective[] = {&q->cut_at_x, &q->base,    &q->offset,
                               &q->value,    &q->weights, &q->weights_goal};
    double **by_piece[] = {&q->lambda,      &q->intercept,      &q->cut_offset,
                           &q->lambda_goal, &q->piece_constant, &q->piece_size};
    double **by_line[] = {&q->multiplier, &q->multiplier_goal, &q->violation};
    double **gradients[] = {&q->left_slope, &q->gradient, &q->slope};
#define TAKE_EACH(list, count) \
    for (size_t k = 0; k < sizeof list / sizeof *list; k++) *list[k] = nq_take(arena, count, real)
    TAKE_EACH(by_variable, n);
    TAKE_EACH(by_objective, m);
    TAKE_EACH(by_piece, pieces);
    TAKE_EACH(by_line, lines);
    TAKE_EACH(gradients, m * n);
#undef TAKE_EACH
    q->has_cuts = nq_take(arena, m, 1);
    q->present = nq_take(arena, m, sizeof(int));
    q->owner = nq_take(arena, pieces, sizeof(int));
    q->segment = nq_take(arena, lines, sizeof(int));
    q->pin = nq_take(arena, lines, 1);
    q->rows = nq_take(arena, lines - n, sizeof(int));
    q->gap = nq_take(arena, knots, real);
    q->jump = nq_take(arena, knots * m, real);
    q->dense_rows = nq_take(arena, q->small ? lines * n : 0, real);
    q->u = nq_take(arena, columns, real);
    q->nu = nq_take(arena, columns, real);
    q->cut = nq_take(arena, pieces * n, real);
    q->piece_gradient = nq_take(arena, pieces * n, real);
    q->Q = nq_take(arena, columns * n, real);
    q->R = nq_take(arena, columns * columns, real);
}

/* A row within rounding of a knot counts as on it. Then d = 0 is exactly feasible, and θ ≤ 0. */
static void measure_gaps(nq_qp *q, const double *x) {
    const nq_lines *L = &q->lines;
    q->x = x;
    q->x_size = nq_largest(q->n, x);
    for (int i = 0; i < q->n; i++)
        for (int k = L->first[i]; k < L->first[i + 1]; k++) q->gap[k] = L->knot[k] - x[i];
    for (int line = q->n; line < L->count; line++) {
        double at = 0, size = 0;
        for (int64_t e = L->row_start[line - q->n]; e < L->row_start[line - q->n + 1]; e++) {
            const double product = L->entry[e] * x[L->column[e]];
            at += product;
            size += fabs(product);
        }
        for (int k = L->first[line]; k < L->first[line + 1]; k++) {
            const double gap = L->knot[k] - at;
            q->gap[k] = fabs(gap) <= 2 * NQ_ROUNDING * size ? 0 : gap;
        }
    }
}

static void measure_cut(nq_qp *q, int p) {
    const int c = q->owner[p];
    q->cut_offset[p] = 0;
    if (!q->has_cuts[c]) return;
    const double *cut = q->cut + (ptrdiff_t)p * q->n;
    double size = fabs(q->cut_at_x[c]);
    for (int i = 0; i < q->n; i++) size += fabs(cut[i] * q->x[i]);
    const double offset = nq_dot(q->n, cut, q->x) + q->intercept[p] - q->cut_at_x[c];
    if (offset < -NQ_ROUNDING * size) q->cut_offset[p] = offset;
}

static void measure_slopes(nq_qp *q) {
    const nq_lines *L = &q->lines;
    const int criteria = q->criteria;
    for (int c = 0; c < criteria; c++) {
        nq_copy(q->n, q->left_slope + (ptrdiff_t)c * q->n, q->slope + (ptrdiff_t)c * q->n);
        q->offset[c] = 0;
    }
    for (int line = 0; line < L->count; line++)
        for (int k = L->first[line] + 1; k < L->first[line + 1] - 1; k++) {
            const int passed = k <= q->segment[line];
            /* How far x is on the other side of this kink from the segment. */
            const double beyond = nq_max(passed ? q->gap[k] : -q->gap[k], 0);
            for (int c = 0; c < criteria; c++) {
                const double jump = q->jump[(ptrdiff_t)k * criteria + c];
                if (jump == 0) continue;
                q->offset[c] -= jump * beyond;
                if (passed) line_add(q, line, jump, q->slope + (ptrdiff_t)c * q->n);
            }
        }
}

nq_outcome nq_qp_start(nq_qp *q, const double *x) {
    const nq_lines *L = &q->lines;
    measure_gaps(q, x);
    nq_metric_free_all(q->metric);
    q->row_count = q->pieces = q->cached = 0;
    for (int line = 0; line < L->count; line++) {
        int k = L->first[line];
        while (k + 2 < L->first[line + 1] && q->gap[k + 1] < 0) k++;
        q->segment[line] = k;
        q->pin[line] = 0;
        if (is_equality(q, line) || (line < q->n && q->gap[k + 1] == 0))
            nq_pin(q, line, 1);
        else if (line < q->n && q->gap[k] == 0)
            nq_pin(q, line, -1);
    }
    measure_slopes(q);
    for (int c = 0; c < q->criteria; c++) {
        q->present[c] = 0;
        q->cut_at_x[c] = 0;
        if (q->has_cuts[c] && q->hooks.cut(q->hooks.context, c, x, q->cut_at_x + c, q->subgradient))
            return NQ_ABORTED;
        nq_add_piece(q, c, x, q->cut_at_x[c]);
        q->lambda[c] = q->weights[c] = 1.0 / q->criteria;
    }
    return NQ_SOLVED;
}

nq_outcome nq_qp_move(nq_qp *q, const double *x) {
    measure_gaps(q, x);
    measure_slopes(q);
    for (int c = 0; c < q->criteria; c++)
        if (q->has_cuts[c] && q->hooks.cut(q->hooks.context, c, x, q->cut_at_x + c, q->subgradient))
            return NQ_ABORTED;
    for (int p = 0; p < q->pieces; p++) measure_cut(q, p);
    return NQ_SOLVED;
}

static void release_idle_kinks(nq_qp *q) {
    for (int line = 0; line < q->lines.count; line++) {
        if (!q->pin[line]) continue;
        const int k = knot_on(q, line, q->pin[line]);
        if (!is_limit(q, line, k) && is_idle(q, k)) nq_release(q, line, 0);
    }
}

nq_outcome nq_qp_complete(nq_qp *q) {
    nq_copy(q->n, q->centre, q->d);
    for (int c = 0; c < q->criteria; c++) {
        double h = 0;
        if (q->present[c]) continue;
        if (q->has_cuts[c] && nq_cut_at_step(q, c, &h)) return NQ_ABORTED;
        if (q->pieces < q->most_pieces) nq_add_piece(q, c, q->z, h);
    }
    return NQ_SOLVED;
}

void nq_qp_prune(nq_qp *q) {
    for (int p = q->pieces - 1; p >= 0; p--)
        if (q->lambda[p] == 0 && q->pieces > 1) nq_drop_piece(q, p);
}

void nq_qp_rebuild(nq_qp *q) {
    nq_metric_free_all(q->metric);
    q->row_count = q->cached = q->fresh = 0;
    for (int line = 0; line < q->lines.count; line++) {
        if (!q->pin[line]) continue;
        const double multiplier = q->multiplier[line];
        nq_pin(q, line, q->pin[line]);
        q->multiplier[line] = multiplier;
    }
    for (int c = 0; c < q->criteria; c++) q->present[c] = 0;
    for (int p = 0; p < q->pieces; p++) {
        q->present[q->owner[p]]++;
        measure_cut(q, p);
    }
    measure_slopes(q);
    release_idle_kinks(q);
    nq_clip_multipliers(q);
}

void nq_clip_multipliers(nq_qp *q) {
    by_criterion(q, q->lambda, q->weights);
    for (int line = 0; line < q->lines.count; line++) {
        if (!q->pin[line] || is_equality(q, line)) continue;
        const int k = knot_on(q, line, q->pin[line]);
        const double most = is_limit(q, line, k) ? INFINITY : capacity(q, k, q->weights);
        q->multiplier[line] = nq_min(nq_max(q->multiplier[line], 0), most);
    }
}

void nq_cross(nq_qp *q, int line, int side) {
    const int k = knot_on(q, line, side);
    for (int c = 0; c < q->criteria; c++) {
        const double jump = side * q->jump[(ptrdiff_t)k * q->criteria + c];
        if (jump == 0) continue;
        line_add(q, line, jump, q->slope + (ptrdiff_t)c * q->n);
        q->offset[c] -= jump * q->gap[k];
    }
    q->segment[line] += side;
}

void nq_pin(nq_qp *q, int line, int side) {
    q->pin[line] = (signed char)side;
    q->multiplier[line] = 0;
    if (line < q->n) {
        nq_metric_fix(q->metric, line);
        q->cached = 0;
    } else {
        q->rows[q->row_count++] = line;
    }
}

void nq_release(nq_qp *q, int line, int across) {
    if (across) nq_cross(q, line, q->pin[line]);
    q->pin[line] = 0;
    if (line < q->n) {
        nq_metric_free(q->metric, line);
        q->cached = 0;
        return;
    }
    int k = --q->row_count;
    while (q->rows[k] != line) k--;
    if (k < q->cached) nq_delete_column(q, k);
    for (; k < q->row_count; k++) q->rows[k] = q->rows[k + 1];
}

void nq_add_piece(nq_qp *q, int c, const double *z, double value) {
    const int p = q->pieces++;
    q->owner[p] = c;
    q->present[c]++;
    q->lambda[p] = 0;
    if (q->has_cuts[c]) {
        nq_copy(q->n, q->subgradient, q->cut + (ptrdiff_t)p * q->n);
        q->intercept[p] = value - nq_dot(q->n, q->subgradient, z);
    }
    measure_cut(q, p);
}

void nq_drop_piece(nq_qp *q, int p) {
    const int c = q->owner[p], last = --q->pieces;
    q->owner[p] = q->owner[last];
    q->lambda[p] = q->lambda[last];
    q->intercept[p] = q->intercept[last];
    q->cut_offset[p] = q->cut_offset[last];
    if (q->has_cuts[q->owner[p]])
        nq_copy(q->n, q->cut + (ptrdiff_t)last * q->n, q->cut + (ptrdiff_t)p * q->n);
    if (--q->present[c] == 0) release_idle_kinks(q);
}

int nq_cut_at_step(nq_qp *q, int c, double *value) {
    const nq_lines *L = &q->lines;
    for (int i = 0; i < q->n; i++)
        q->z[i] = nq_min(nq_max(q->x[i] + q->d[i], L->knot[L->first[i]]),
                         L->knot[L->first[i + 1] - 1]);
    return q->hooks.cut(q->hooks.context, c, q->z, value, q->subgradient);
}

double nq_qp_certify(const nq_qp *q, const double *gradient, double *residual) {
    const int n = q->n;
    double slack = 0;
    nq_zero(n, residual);
    for (int p = 0; p < q->pieces; p++) {
        const ptrdiff_t c = q->owner[p];
        const double lambda = q->lambda[p];
        nq_axpy(n, lambda, gradient + c * n, residual);
        nq_axpy(n, lambda, q->slope + c * n, residual);
        if (q->has_cuts[c]) nq_axpy(n, lambda, q->cut + (ptrdiff_t)p * n, residual);
        slack -= lambda * (q->offset[c] + q->cut_offset[p]);
    }
    for (int line = 0; line < q->lines.count; line++) {
        if (!q->pin[line]) continue;
        const double force = q->pin[line] * q->multiplier[line];
        line_add(q, line, force, residual);
        slack += force * q->gap[knot_on(q, line, q->pin[line])];
    }
    return slack;
}

nq_outcome nq_qp_evaluate(nq_qp *q) {
    const nq_lines *L = &q->lines;
    const int n = q->n;
    for (ptrdiff_t c = 0; c < q->criteria; c++) {
        double h = q->cut_at_x[c];
        if (q->has_cuts[c] && nq_cut_at_step(q, (int)c, &h)) return NQ_ABORTED;
        q->value[c] = q->base[c] + q->offset[c] + nq_dot(n, q->gradient + c * n, q->d) +
                      nq_dot(n, q->slope + c * n, q->d) + (h - q->cut_at_x[c]);
    }
    for (int line = 0; line < L->count; line++) {
        const double at = line_dot(q, line, q->d);
        for (int k = L->first[line] + 1; k < L->first[line + 1] - 1; k++) {
            const double beyond = k <= q->segment[line] ? q->gap[k] - at : at - q->gap[k];
            if (beyond > 0)
                nq_axpy(q->criteria, beyond, q->jump + (ptrdiff_t)k * q->criteria, q->value);
        }
    }
    for (int i = 0; i < n; i++) q->delta[i] = q->d[i] - q->centre[i];
    nq_zero(n, q->pull);
    nq_metric_apply(q->metric, q->delta, q->pull);
    q->proximity = 0.5 * nq_dot(n, q->delta, q->pull);
    q->t = nq_dot(q->criteria, q->weights, q->value);
    return NQ_SOLVED;
}
