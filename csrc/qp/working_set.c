#include "working_set.h"

void nq_qp_layout(nq_qp *q, nq_arena *arena) {
    const size_t n = q->n, m = q->m, rows = q->rows.count, breakpoints = q->rows.first[rows];
    const size_t epigraphs = q->most_epigraphs, columns = q->most_columns, real = sizeof(double);
    double **by_variable[] = {&q->centre, &q->d, &q->delta, &q->residual, &q->y, &q->z,
                              &q->subgradient};
    double **by_objective[] = {&q->cut_at_x, &q->base,    &q->offset,
                               &q->value,    &q->weights, &q->weights_goal};
    double **by_epigraph[] = {&q->lambda,      &q->intercept,      &q->cut_offset,
                           &q->lambda_goal, &q->epigraph_constant, &q->epigraph_size};
    double **by_row[] = {&q->multiplier, &q->multiplier_goal, &q->violation};
    double **gradients[] = {&q->left_slope, &q->gradient, &q->slope};
#define TAKE_EACH(list, count) \
    for (size_t k = 0; k < sizeof list / sizeof *list; k++) *list[k] = nq_take(arena, count, real)
    TAKE_EACH(by_variable, n);
    TAKE_EACH(by_objective, m);
    TAKE_EACH(by_epigraph, epigraphs);
    TAKE_EACH(by_row, rows);
    TAKE_EACH(gradients, m * n);
#undef TAKE_EACH
    q->has_cuts = nq_take(arena, m, 1);
    q->present = nq_take(arena, m, sizeof(int));
    q->owner = nq_take(arena, epigraphs, sizeof(int));
    q->segment = nq_take(arena, rows, sizeof(int));
    q->active = nq_take(arena, rows, 1);
    q->active_rows = nq_take(arena, rows - n, sizeof(int));
    q->gap = nq_take(arena, breakpoints, real);
    q->jump = nq_take(arena, breakpoints * m, real);
    q->dense_rows = nq_take(arena, q->small ? rows * n : 0, real);
    q->u = nq_take(arena, columns, real);
    q->nu = nq_take(arena, columns, real);
    q->cut = nq_take(arena, epigraphs * n, real);
    q->epigraph_gradient = nq_take(arena, epigraphs * n, real);
    q->Q = nq_take(arena, columns * n, real);
    q->R = nq_take(arena, columns * columns, real);
}

/* A row within rounding of a breakpoint counts as on it. Then d = 0 is exactly feasible, and θ ≤
 * 0. */
static void measure_gaps(nq_qp *q, const double *x) {
    const nq_rows *L = &q->rows;
    q->x = x;
    q->x_size = nq_largest(q->n, x);
    for (int i = 0; i < q->n; i++)
        for (int k = L->first[i]; k < L->first[i + 1]; k++) q->gap[k] = L->breakpoint[k] - x[i];
    for (int row = q->n; row < L->count; row++) {
        double at = 0, size = 0;
        for (int64_t e = L->row_start[row - q->n]; e < L->row_start[row - q->n + 1]; e++) {
            const double product = L->entry[e] * x[L->column[e]];
            at += product;
            size += fabs(product);
        }
        for (int k = L->first[row]; k < L->first[row + 1]; k++) {
            const double gap = L->breakpoint[k] - at;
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
    const nq_rows *L = &q->rows;
    const int scalarised = q->scalarised;
    for (int c = 0; c < scalarised; c++) {
        nq_copy(q->n, q->left_slope + (ptrdiff_t)c * q->n, q->slope + (ptrdiff_t)c * q->n);
        q->offset[c] = 0;
    }
    for (int row = 0; row < L->count; row++)
        for (int k = L->first[row] + 1; k < L->first[row + 1] - 1; k++) {
            const int passed = k <= q->segment[row];
            /* How far x is on the other side of this kink from the segment. */
            const double beyond = nq_max(passed ? q->gap[k] : -q->gap[k], 0);
            for (int c = 0; c < scalarised; c++) {
                const double jump = q->jump[(ptrdiff_t)k * scalarised + c];
                if (jump == 0) continue;
                q->offset[c] -= jump * beyond;
                if (passed) row_add(q, row, jump, q->slope + (ptrdiff_t)c * q->n);
            }
        }
}

nq_outcome nq_qp_start(nq_qp *q, const double *x) {
    const nq_rows *L = &q->rows;
    measure_gaps(q, x);
    nq_metric_free_all(q->metric);
    q->active_count = q->epigraphs = q->cached = 0;
    for (int row = 0; row < L->count; row++) {
        int k = L->first[row];
        while (k + 2 < L->first[row + 1] && q->gap[k + 1] < 0) k++;
        q->segment[row] = k;
        q->active[row] = 0;
        if (is_equality(q, row) || (row < q->n && q->gap[k + 1] == 0))
            nq_activate(q, row, 1);
        else if (row < q->n && q->gap[k] == 0)
            nq_activate(q, row, -1);
    }
    measure_slopes(q);
    for (int c = 0; c < q->scalarised; c++) {
        q->present[c] = 0;
        q->cut_at_x[c] = 0;
        if (q->has_cuts[c] && q->hooks.cut(q->hooks.context, c, x, q->cut_at_x + c, q->subgradient))
            return NQ_ABORTED;
        nq_add_epigraph(q, c, x, q->cut_at_x[c]);
        q->lambda[c] = q->weights[c] = 1.0 / q->scalarised;
    }
    return NQ_SOLVED;
}

nq_outcome nq_qp_move(nq_qp *q, const double *x) {
    measure_gaps(q, x);
    measure_slopes(q);
    for (int c = 0; c < q->scalarised; c++)
        if (q->has_cuts[c] && q->hooks.cut(q->hooks.context, c, x, q->cut_at_x + c, q->subgradient))
            return NQ_ABORTED;
    for (int p = 0; p < q->epigraphs; p++) measure_cut(q, p);
    return NQ_SOLVED;
}

static void release_idle_kinks(nq_qp *q) {
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row]) continue;
        const int k = breakpoint_on(q, row, q->active[row]);
        if (!is_limit(q, row, k) && is_idle(q, k)) nq_release(q, row, 0);
    }
}

nq_outcome nq_qp_complete(nq_qp *q) {
    nq_copy(q->n, q->centre, q->d);
    for (int c = 0; c < q->scalarised; c++) {
        double h = 0;
        if (q->present[c]) continue;
        if (q->has_cuts[c] && nq_cut_at_step(q, c, &h)) return NQ_ABORTED;
        if (q->epigraphs < q->most_epigraphs) nq_add_epigraph(q, c, q->z, h);
    }
    return NQ_SOLVED;
}

void nq_qp_prune(nq_qp *q) {
    for (int p = q->epigraphs - 1; p >= 0; p--)
        if (q->lambda[p] == 0 && q->epigraphs > 1) nq_drop_epigraph(q, p);
}

static void sort_working_set(nq_qp *q) {
    nq_metric_free_all(q->metric);
    q->active_count = q->cached = q->fresh = 0;
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row]) continue;
        const double multiplier = q->multiplier[row];
        nq_activate(q, row, q->active[row]);
        q->multiplier[row] = multiplier;
    }
    q->pivoted = 0;
}

void nq_qp_rebuild(nq_qp *q) {
    q->pivoted = 1;
    nq_qp_remeasure(q);
}

void nq_qp_remeasure(nq_qp *q) {
    if (q->pivoted || q->small) sort_working_set(q);
    for (int c = 0; c < q->scalarised; c++) q->present[c] = 0;
    for (int p = 0; p < q->epigraphs; p++) {
        q->present[q->owner[p]]++;
        measure_cut(q, p);
    }
    measure_slopes(q);
    release_idle_kinks(q);
    nq_clip_multipliers(q);
}

nq_outcome nq_qp_renew_cuts(nq_qp *q, const double *x) {
    double total = 0;
    for (int c = 0; c < q->scalarised; c++) total += q->weights[c];
    measure_gaps(q, x);
    q->epigraphs = 0;
    for (int c = 0; c < q->scalarised; c++) {
        const double share = total > 0 ? q->weights[c] / total : 1.0 / q->scalarised;
        q->cut_at_x[c] = 0;
        if (q->has_cuts[c] && q->hooks.cut(q->hooks.context, c, x, q->cut_at_x + c, q->subgradient))
            return NQ_ABORTED;
        if (!(share > 0)) continue;
        nq_add_epigraph(q, c, x, q->cut_at_x[c]);
        q->lambda[q->epigraphs - 1] = share;
    }
    return NQ_SOLVED;
}

void nq_clip_multipliers(nq_qp *q) {
    by_scalarised(q, q->lambda, q->weights);
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row] || is_equality(q, row)) continue;
        const int k = breakpoint_on(q, row, q->active[row]);
        const double most = is_limit(q, row, k) ? INFINITY : capacity(q, k, q->weights);
        q->multiplier[row] = nq_min(nq_max(q->multiplier[row], 0), most);
    }
}

void nq_cross(nq_qp *q, int row, int side) {
    const int k = breakpoint_on(q, row, side);
    assert(!is_limit(q, row, k));
    for (int c = 0; c < q->scalarised; c++) {
        const double jump = side * q->jump[(ptrdiff_t)k * q->scalarised + c];
        if (jump == 0) continue;
        row_add(q, row, jump, q->slope + (ptrdiff_t)c * q->n);
        q->offset[c] -= jump * q->gap[k];
    }
    q->segment[row] += side;
}

void nq_activate(nq_qp *q, int row, int side) {
    q->pivoted = 1;
    q->active[row] = (signed char)side;
    q->multiplier[row] = 0;
    if (row < q->n) {
        nq_metric_fix(q->metric, row);
        q->cached = 0;
    } else {
        q->active_rows[q->active_count++] = row;
    }
}

void nq_release(nq_qp *q, int row, int across) {
    q->pivoted = 1;
    assert(q->active[row]);
    if (across) nq_cross(q, row, q->active[row]);
    q->active[row] = 0;
    if (row < q->n) {
        nq_metric_free(q->metric, row);
        q->cached = 0;
        return;
    }
    int k = --q->active_count;
    while (q->active_rows[k] != row) k--;
    if (k < q->cached) nq_delete_column(q, k);
    for (; k < q->active_count; k++) q->active_rows[k] = q->active_rows[k + 1];
}

void nq_add_epigraph(nq_qp *q, int c, const double *z, double value) {
    assert(q->epigraphs < q->most_epigraphs);
    const int p = q->epigraphs++;
    q->owner[p] = c;
    q->present[c]++;
    q->lambda[p] = 0;
    if (q->has_cuts[c]) {
        nq_copy(q->n, q->subgradient, q->cut + (ptrdiff_t)p * q->n);
        if (q->cut_point) nq_copy(q->n, z, q->cut_point + (ptrdiff_t)p * q->n);
        q->intercept[p] = value - nq_dot(q->n, q->subgradient, z);
    }
    measure_cut(q, p);
}

void nq_drop_epigraph(nq_qp *q, int p) {
    const int c = q->owner[p], last = --q->epigraphs;
    q->owner[p] = q->owner[last];
    q->lambda[p] = q->lambda[last];
    q->intercept[p] = q->intercept[last];
    q->cut_offset[p] = q->cut_offset[last];
    if (q->has_cuts[q->owner[p]])
        nq_copy(q->n, q->cut + (ptrdiff_t)last * q->n, q->cut + (ptrdiff_t)p * q->n);
    if (q->cut_point)
        nq_copy(q->n, q->cut_point + (ptrdiff_t)last * q->n, q->cut_point + (ptrdiff_t)p * q->n);
    if (--q->present[c] == 0) release_idle_kinks(q);
}

int nq_cut_at_step(nq_qp *q, int c, double *value) {
    const nq_rows *L = &q->rows;
    for (int i = 0; i < q->n; i++)
        q->z[i] = nq_min(nq_max(q->x[i] + q->d[i], L->breakpoint[L->first[i]]),
                         L->breakpoint[L->first[i + 1] - 1]);
    return q->hooks.cut(q->hooks.context, c, q->z, value, q->subgradient);
}

double nq_qp_certify(const nq_qp *q, const double *gradient, double *residual) {
    const int n = q->n;
    double slack = 0;
    nq_zero(n, residual);
    for (int p = 0; p < q->epigraphs; p++) {
        const ptrdiff_t c = q->owner[p];
        const double lambda = q->lambda[p];
        nq_axpy(n, lambda, gradient + c * n, residual);
        nq_axpy(n, lambda, q->slope + c * n, residual);
        if (q->has_cuts[c]) nq_axpy(n, lambda, q->cut + (ptrdiff_t)p * n, residual);
        slack -= lambda * (q->offset[c] + q->cut_offset[p]);
    }
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row]) continue;
        const double nu = q->active[row] * q->multiplier[row];
        row_add(q, row, nu, residual);
        slack += nu * q->gap[breakpoint_on(q, row, q->active[row])];
    }
    return slack;
}

nq_outcome nq_qp_evaluate(nq_qp *q) {
    const nq_rows *L = &q->rows;
    const int n = q->n;
    for (ptrdiff_t c = 0; c < q->scalarised; c++) {
        double h = q->cut_at_x[c];
        if (q->has_cuts[c] && nq_cut_at_step(q, (int)c, &h)) return NQ_ABORTED;
        q->value[c] = q->base[c] + q->offset[c] + nq_dot(n, q->gradient + c * n, q->d) +
                      nq_dot(n, q->slope + c * n, q->d) + (h - q->cut_at_x[c]);
    }
    for (int row = 0; row < L->count; row++) {
        const double at = row_dot(q, row, q->d);
        for (int k = L->first[row] + 1; k < L->first[row + 1] - 1; k++) {
            const double beyond = k <= q->segment[row] ? q->gap[k] - at : at - q->gap[k];
            if (beyond > 0)
                nq_axpy(q->scalarised, beyond, q->jump + (ptrdiff_t)k * q->scalarised, q->value);
        }
    }
    for (int i = 0; i < n; i++) q->delta[i] = q->d[i] - q->centre[i];
    nq_zero(n, q->residual);
    nq_metric_apply(q->metric, q->delta, q->residual);
    q->proximity = 0.5 * nq_dot(n, q->delta, q->residual);
    q->t = nq_dot(q->scalarised, q->weights, q->value);
    return NQ_SOLVED;
}
