/* The QP with its working set held as equalities.
 *
 * One piece, the reference, stands for t. With δ = d − centre and y = Lᵀδ on the free
 * coordinates, what remains is  min hᵀy + ½‖y‖²  s.t.  Wᵀy = b,  where W's columns are the
 * whitened pinned rows, then each other piece less the reference. W = QR; the rows' columns are
 * kept from one pivot to the next.
 */
#include "working_set.h"

static const double *piece_row(const nq_qp *q, int p) {
    return q->piece_gradient + (ptrdiff_t)p * q->n;
}

static int piece_of_column(const nq_qp *q, int column) {
    const int p = column - q->row_count;
    return p + (p >= q->reference);
}

/* The flattest piece is the reference. Its λ is the largest, so 1 − Σ others loses no digits. */
static void assemble_pieces(nq_qp *q) {
    const int n = q->n;
    q->reference = 0;
    for (int p = 0; p < q->pieces; p++) {
        const ptrdiff_t c = q->owner[p];
        double *row = q->piece_gradient + (ptrdiff_t)p * n;
        for (int i = 0; i < n; i++) row[i] = q->gradient[c * n + i] + q->slope[c * n + i];
        if (q->has_cuts[c]) nq_axpy(n, 1, q->cut + (ptrdiff_t)p * n, row);
        q->piece_constant[p] = q->base[c] + q->offset[c] + q->cut_offset[p];
        q->piece_size[p] = nq_norm(n, row);
        if (q->piece_size[p] < q->piece_size[q->reference]) q->reference = p;
    }
}

static double piece_value(const nq_qp *q, int p) {
    return q->piece_constant[p] + nq_dot(q->n, piece_row(q, p), q->d);
}

static double column_size(const nq_qp *q, int column) {
    return column < q->row_count ? 1 : q->piece_size[piece_of_column(q, column)];
}

/* What the column's equality lacks at d, where the reference piece has the value t. */
static double shortfall(const nq_qp *q, int column, double t) {
    if (column >= q->row_count) return t - piece_value(q, piece_of_column(q, column));
    const int line = q->rows[column];
    return q->gap[knot_on(q, line, q->pin[line])] - line_dot(q, line, q->d);
}

static void load_column(nq_qp *q, int column, double *w) {
    const nq_metric *M = q->metric;
    if (column < q->row_count) {
        const nq_lines *L = &q->lines;
        const int row = q->rows[column] - q->n;
        nq_zero(M->count, w);
        for (int64_t e = L->row_start[row]; e < L->row_start[row + 1]; e++)
            if (M->place[L->column[e]] >= 0) w[M->place[L->column[e]]] = L->entry[e];
    } else {
        const double *own = piece_row(q, piece_of_column(q, column));
        const double *reference = piece_row(q, q->reference);
        for (int k = 0; k < M->count; k++) w[k] = own[M->free[k]] - reference[M->free[k]];
    }
    /* What is left of a column whose weight lies on pinned coordinates may be rounding alone. */
    if (nq_largest(M->count, w) <= NQ_ROUNDING * column_size(q, column)) nq_zero(M->count, w);
    nq_metric_whiten(M, w);
}

/* Remove from w its parts along the first `columns` of Q, which go to `parts`. A second pass
 * follows if the first cancelled much. Returns what is left of ‖w‖², or 0 if only rounding. */
static double orthogonalise(const nq_qp *q, int columns, double *w, double *parts) {
    const int f = q->metric->count;
    const double before = nq_dot(f, w, w);
    double left = before;
    nq_zero(columns, parts);
    for (int pass = 0; columns && pass < 2; pass++) {
        for (int k = 0; k < columns; k++) {
            const double *basis = q->Q + (ptrdiff_t)k * q->n, part = nq_dot(f, basis, w);
            nq_axpy(f, -part, basis, w);
            parts[k] += part;
        }
        left = nq_dot(f, w, w);
        if (left > 0.1 * before) break;
    }
    return columns < f && left > NQ_DEPENDENT * NQ_DEPENDENT * before ? left : 0;
}

void nq_delete_column(nq_qp *q, int column) {
    const int f = q->metric->count, order = q->cached--;
    double *cosine = q->u, *sine = q->nu;
    /* Stored by columns, R is the Cholesky factor of WᵀW. Q takes the same rotations. */
    nq_cholesky_delete(order, column, q->R, q->most_columns, cosine, sine);
    for (int k = column; k < order - 1; k++) {
        double *a = q->Q + (ptrdiff_t)k * q->n, *b = a + q->n;
        const double c = cosine[k], s = sine[k];
        for (int i = 0; i < f; i++) {
            const double first = a[i];
            a[i] = c * first + s * b[i];
            b[i] = c * b[i] - s * first;
        }
    }
}

/* Turn ν, one number for each of the first `columns`, into the goals of rows and pieces. */
static void spread_goals(nq_qp *q, int columns, double lambda_sum) {
    for (int k = 0; k < q->row_count; k++)
        q->multiplier_goal[q->rows[k]] = k < columns ? q->pin[q->rows[k]] * q->nu[k] : 0;
    nq_zero(q->pieces, q->lambda_goal);
    for (int k = q->row_count; k < columns; k++) {
        q->lambda_goal[piece_of_column(q, k)] = q->nu[k];
        lambda_sum -= q->nu[k];
    }
    q->lambda_goal[q->reference] = lambda_sum;
}

/* Each pinned coordinate's multiplier balances the forces on it. `pull` holds Hδ on entry. */
static void balance_coordinates(nq_qp *q, double negligible) {
    for (int p = 0; p < q->pieces; p++) nq_axpy(q->n, q->lambda_goal[p], piece_row(q, p), q->pull);
    for (int k = 0; k < q->row_count; k++) {
        const int line = q->rows[k];
        line_add(q, line, q->pin[line] * q->multiplier_goal[line], q->pull);
    }
    for (int i = 0; i < q->n; i++)
        q->multiplier_goal[i] = fabs(q->pull[i]) <= negligible ? 0 : -q->pin[i] * q->pull[i];
}

/* The column is a combination of those before it, whose coefficients R already holds. */
static void form_ray(nq_qp *q, int column) {
    nq_scaled(column, -1, q->R + (ptrdiff_t)column * q->most_columns, q->nu);
    nq_backward(column, q->R, q->most_columns, q->nu);
    q->nu[column] = 1;
    double largest = 0;
    for (int k = 0; k <= column; k++) largest = nq_max(fabs(q->nu[k]) * column_size(q, k), largest);
    for (int k = 0; k < column; k++)
        if (fabs(q->nu[k]) * column_size(q, k) < NQ_DEPENDENT * largest) q->nu[k] = 0;
    spread_goals(q, column + 1, 0);
    nq_zero(q->n, q->pull);
    balance_coordinates(q, NQ_DEPENDENT * largest);
    q->dependent = column;
}

/* d += L⁻ᵀy on the free coordinates; y is overwritten with that step. */
static void take_step(nq_qp *q) {
    const nq_metric *M = q->metric;
    nq_metric_unwhiten(M, q->y);
    for (int k = 0; k < M->count; k++) q->d[M->free[k]] += q->y[k];
    q->t = piece_value(q, q->reference);
}

/* An ill-conditioned H leaves the equalities slightly unmet. One correction restores them. */
static void refine(nq_qp *q, int columns) {
    const double allowed = NQ_ROUNDING * nq_norm(q->n, q->d);
    int needed = 0;
    for (int k = 0; k < columns; k++) {
        q->u[k] = shortfall(q, k, q->t);
        needed |= fabs(q->u[k]) > allowed * column_size(q, k);
    }
    if (!needed) return;
    nq_forward(columns, q->R, q->most_columns, q->u);
    nq_zero(q->metric->count, q->y);
    nq_combine(columns, q->metric->count, 1, q->Q, q->n, q->u, q->y);
    take_step(q);
}

static nq_solution solve_by_hook(nq_qp *q) {
    if (q->hooks.solve_sparse(q->hooks.context)) return NQ_HOOK_FAILED;
    for (int i = 0; i < q->n; i++) q->delta[i] = q->d[i] - q->centre[i];
    nq_zero(q->n, q->pull);
    nq_metric_apply(q->metric, q->delta, q->pull);
    q->proximity = 0.5 * nq_dot(q->n, q->delta, q->pull);
    q->t = piece_value(q, q->reference);
    balance_coordinates(q, 0);
    return NQ_POINT;
}

nq_solution nq_solve_equalities(nq_qp *q, double *rate) {
    nq_metric *M = q->metric;
    const int n = q->n, f = M->count, columns = q->row_count + q->pieces - 1;
    int moved = 0;
    assemble_pieces(q);
    for (int i = 0; i < n; i++) {
        q->d[i] = q->pin[i] ? q->gap[knot_on(q, i, q->pin[i])] : q->centre[i];
        q->delta[i] = q->d[i] - q->centre[i];
        moved |= q->delta[i] != 0;
    }
    if (q->hooks.solve_sparse) return solve_by_hook(q);
    if (!M->factored) {
        nq_metric_factor(M);
        q->cached = 0;
    }

    /* W = QR column by column, and with it u = R⁻ᵀb = Qᵀy. */
    const double t = piece_value(q, q->reference);
    for (int k = 0; k < columns; k++) {
        if (k == q->most_columns) return NQ_NO_ROOM;
        double *w = q->Q + (ptrdiff_t)k * n, *r = q->R + (ptrdiff_t)k * q->most_columns;
        if (k >= q->cached) {
            load_column(q, k, w);
            r[k] = sqrt(orthogonalise(q, k, w, r));
            if (r[k] > 0) nq_scaled(f, 1 / r[k], w, w);
            if (r[k] > 0 && k < q->row_count) q->cached++;
        }
        const double unmet = shortfall(q, k, t) - nq_dot(k, r, q->u);
        if (r[k] == 0) {
            *rate = -unmet;
            form_ray(q, k);
            return NQ_RAY;
        }
        q->u[k] = unmet / r[k];
    }

    /* y = Qu − (I − QQᵀ)h and ν = −R⁻¹(Qᵀh + u). */
    nq_zero(n, q->pull);
    if (moved) nq_metric_apply(M, q->delta, q->pull);
    const double *reference = piece_row(q, q->reference);
    for (int k = 0; k < f; k++) q->y[k] = -reference[M->free[k]] - q->pull[M->free[k]];
    nq_metric_whiten(M, q->y);
    orthogonalise(q, columns, q->y, q->nu);
    if (columns == f) nq_zero(f, q->y);
    nq_combine(columns, f, 1, q->Q, n, q->u, q->y);
    nq_axpy(columns, -1, q->u, q->nu);
    nq_backward(columns, q->R, q->most_columns, q->nu);
    spread_goals(q, columns, 1);
    q->proximity = 0.5 * nq_dot(f, q->y, q->y);
    take_step(q);
    if (columns) refine(q, columns);
    if (f == n) return NQ_POINT;

    if (moved) q->proximity += 0.5 * nq_dot(n, q->delta, q->pull);
    for (int i = 0; i < n; i++) q->delta[i] = q->pin[i] ? 0 : q->d[i] - q->centre[i];
    if (moved) q->proximity += nq_dot(n, q->delta, q->pull);
    nq_metric_apply(M, q->delta, q->pull);
    balance_coordinates(q, 0);
    return NQ_POINT;
}
