/* The dual active-set method of active_set.c and equality.c, by single pivots, on the stack.
 *
 * With y = Lᵀ(d − centre), the working set's columns W are orthogonalised but not normalised:
 * W = QR with a unit triangle R. So a pivot takes no square root.
 */
#include "small.h"
#include "working_set.h"

enum { ORDER = NQ_SMALL_ORDER, ROOM = NQ_SMALL_ORDER + 2, OBJECTIVES = NQ_SMALL_OBJECTIVES };

/* Beyond this loss of digits to cancellation, squared, the solution is corrected once. */
#define CANCELLATION 1e3
/* The feasibility tolerance grows by this factor with each pivot past the usual number. */
#define TOLERANCE_GROWTH 4

typedef struct {
    int row, breakpoint, is_limit;
    double side, multiplier;
} constraint;

typedef struct {
    int actives, epigraphs; /* epigraph constraint 0 is the reference, which stands for t */
    constraint active[ROOM];
    int owner[OBJECTIVES];
    double lambda[OBJECTIVES];
    double active_rate[ROOM], lambda_rate[OBJECTIVES]; /* towards the goals, or along a ray */
    double d[ORDER], t, proximity;
    int stiff; /* whether H is ill-conditioned */
} state;

/* Invert the Cholesky factor of H. Returns 0 if H is singular to rounding. */
NQ_INLINE int factor(nq_qp *q, state *s, const int n) {
    const nq_metric *M = q->metric;
    double *W = q->whitening, least = INFINITY, most = 0;
    s->stiff = 0;
    if (!M->mixed) {
        const double root = 1 / sqrt(M->sigma);
        for (int i = 0; i < n; i++)
            for (int k = 0; k <= i; k++) W[i * ORDER + k] = k == i ? root : 0;
        return 1;
    }
    for (int i = 0; i < n; i++) {
        const double diagonal = M->gain * M->mixed[i * n + i] + M->sigma;
        double row[ORDER], back[ORDER], pivot = diagonal;
        for (int k = 0; k < i; k++) {
            row[k] = M->gain * small_dot(k + 1, W + k * ORDER, M->mixed + i * n);
            pivot -= row[k] * row[k];
        }
        if (!(pivot > 100 * NQ_LEAST_PIVOT * diagonal)) return 0;
        const double root = W[i * ORDER + i] = 1 / sqrt(pivot);
        small_unwhiten(i, W, row, back);
        for (int k = 0; k < i; k++) W[i * ORDER + k] = -root * back[k];
        least = nq_min(pivot, least), most = nq_max(diagonal, most);
    }
    s->stiff = most > CANCELLATION * least;
    return 1;
}

NQ_INLINE void epigraph_normal(const nq_qp *q, const int n, int c, double *restrict normal) {
    for (int i = 0; i < n; i++) normal[i] = q->gradient[c * n + i] + q->slope[c * n + i];
}

/* Remove from w its parts along the first `columns` of Q, and add them to `parts`. */
NQ_INLINE void remove_parts(const int n, int columns, double (*Q)[ORDER], const double *inverse,
                            double *restrict w, double *restrict parts) {
    for (int k = 0; k < n; k++) {
        if (k == columns) break;
        const double part = small_dot(n, Q[k], w) * inverse[k];
        small_add(n, -part, Q[k], w);
        parts[k] += part;
    }
}

/* Turn ν into the multipliers' rates: towards it if `towards`, else along it. */
NQ_INLINE void set_rates(state *s, const int n, int columns, double (*R)[ORDER], double *nu,
                         const int towards) {
    double rest = towards;
    for (int k = columns - 1; k > 0; k--)
        for (int i = 0; i < n; i++) {
            if (i == k) break;
            nu[i] -= nu[k] * R[k][i];
        }
    for (int k = 0; k < s->actives; k++)
        s->active_rate[k] = !towards && k >= columns
                             ? 0
                             : s->active[k].side * nu[k] - (towards ? s->active[k].multiplier : 0);
    for (int p = 1; p < s->epigraphs; p++) {
        const double own = towards || s->actives + p - 1 < columns ? nu[s->actives + p - 1] : 0;
        s->lambda_rate[p] = own - (towards ? s->lambda[p] : 0);
        rest -= own;
    }
    s->lambda_rate[0] = rest - (towards ? s->lambda[0] : 0);
}

/* Solve on the working set. Returns 1 for a point, 0 for an uphill ray. */
NQ_INLINE int solve_equalities(const nq_qp *q, state *s, const int n) {
    const double *W = q->whitening, *centre = q->centre;
    const int columns = s->actives + s->epigraphs - 1, first = s->owner[0];
    double normal[ROOM][ORDER], wanted[ROOM], Q[ROOM][ORDER], R[ROOM][ORDER], inverse[ROOM] = {0};
    double u[ROOM], nu[ROOM], reference[ORDER], h[ORDER], y[ORDER], step[ORDER];
    const double constant = q->base[first] + q->offset[first];
    epigraph_normal(q, n, first, reference);
    small_whiten(n, W, reference, h);
    const double size = small_dot(n, h, h);

    for (int k = 0; k <= n; k++) {
        if (k == columns) break;
        double *w = Q[k], hidden = 0;
        if (k < s->actives) {
            for (int i = 0; i < n; i++)
                normal[k][i] = q->dense_rows[(ptrdiff_t)s->active[k].row * n + i];
            wanted[k] = q->gap[s->active[k].breakpoint];
        } else {
            const int c = s->owner[k - s->actives + 1];
            epigraph_normal(q, n, c, normal[k]);
            small_add(n, -1, reference, normal[k]);
            wanted[k] = constant - (q->base[c] + q->offset[c]);
            hidden = 1e-6 * size; /* what the subtraction may have cancelled */
        }
        small_whiten(n, W, normal[k], w);
        for (int i = 0; i < n; i++) R[k][i] = 0;
        const double before = small_dot(n, w, w);
        remove_parts(n, k, Q, inverse, w, R[k]);
        double left = small_dot(n, w, w), unmet = wanted[k] - small_dot(n, normal[k], centre);
        if (left < 0.01 * before) {
            remove_parts(n, k, Q, inverse, w, R[k]);
            left = small_dot(n, w, w);
        }
        for (int i = 0; i < k; i++) unmet -= R[k][i] * u[i];
        if (k == n || !(left > NQ_DEPENDENT * NQ_DEPENDENT * (before + hidden))) {
            for (int i = 0; i < k; i++) nu[i] = 0;
            nu[k] = unmet > 0 ? -1 : 1;
            set_rates(s, n, k + 1, R, nu, 0);
            return 0;
        }
        inverse[k] = 1 / left;
        u[k] = unmet;
    }

    for (int i = 0; i < n; i++) y[i] = -h[i], nu[i] = 0;
    remove_parts(n, columns, Q, inverse, y, nu);
    for (int i = 0; i < n; i++) y[i] = columns == n ? 0 : y[i];
    for (int k = 0; k < n; k++) {
        if (k == columns) break;
        small_add(n, u[k] * inverse[k], Q[k], y);
        nu[k] -= u[k] * inverse[k];
    }
    set_rates(s, n, columns, R, nu, 1);
    s->proximity = 0.5 * small_dot(n, y, y);
    small_unwhiten(n, W, y, step);
    for (int i = 0; i < n; i++) s->d[i] = centre[i] + step[i];

    if (columns && (s->stiff || size > CANCELLATION * s->proximity)) {
        for (int i = 0; i < n; i++) y[i] = 0;
        for (int k = 0; k < n; k++) {
            if (k == columns) break;
            u[k] = wanted[k] - small_dot(n, normal[k], s->d);
            for (int i = 0; i < k; i++) u[k] -= R[k][i] * u[i];
            small_add(n, u[k] * inverse[k], Q[k], y);
        }
        small_unwhiten(n, W, y, step);
        small_add(n, 1, step, s->d);
    }
    s->t = constant + small_dot(n, reference, s->d);
    return 1;
}

NQ_INLINE void cross(nq_qp *q, const int n, int row, int side) {
    const int k = breakpoint_on(q, row, side);
    const double *jump = q->jump + (ptrdiff_t)k * q->scalarised, gap = q->gap[k];
    for (int c = 0; c < q->scalarised; c++) {
        if (jump[c] == 0) continue;
        small_add(n, side * jump[c], q->dense_rows + (ptrdiff_t)row * n, q->slope + c * n);
        q->offset[c] -= side * jump[c] * gap;
    }
    q->segment[row] += side;
    q->crossings++;
}

static inline int matters(const nq_qp *q, int row, int breakpoint) {
    return is_limit(q, row, breakpoint) || !is_idle(q, breakpoint);
}

static inline void hold(const nq_qp *q, state *s, int row, int side, double multiplier) {
    const int k = breakpoint_on(q, row, side);
    s->active[s->actives++] = (constraint){row, k, is_limit(q, row, k), side, multiplier};
}

static inline void release(nq_qp *q, state *s, int k) {
    q->active[s->active[k].row] = 0;
    s->active[k] = s->active[--s->actives];
}

static inline int runs_out(double *step, double room, double rate) {
    if (!(rate < 0) || room >= -rate * *step) return 0;
    *step = nq_max(room, 0) / -rate;
    return 1;
}

/* Move the multipliers at their rates, by at most `step`. Returns whether one left on the way. */
NQ_INLINE int advance(nq_qp *q, state *s, const int n, double step) {
    int epigraph = -1, leaving = -1, across = 0;
    for (int p = 0; p < s->epigraphs; p++)
        if (runs_out(&step, s->lambda[p], s->lambda_rate[p])) epigraph = p;
    for (int k = 0; k < s->actives; k++) {
        const constraint *r = s->active + k;
        if (r->is_limit) {
            if (!is_equality(q, r->row) && runs_out(&step, r->multiplier, s->active_rate[k]))
                leaving = k, across = 0;
            continue;
        }
        if (runs_out(&step, r->multiplier, s->active_rate[k])) leaving = k, across = 0;
        const double *jump = q->jump + (ptrdiff_t)r->breakpoint * q->scalarised;
        double most = 0, rate = 0; /* the kink's capacity */
        for (int p = 0; p < s->epigraphs; p++) {
            most += s->lambda[p] * jump[s->owner[p]];
            rate += s->lambda_rate[p] * jump[s->owner[p]];
        }
        if (runs_out(&step, most - r->multiplier, rate - s->active_rate[k]))
            leaving = k, across = 1;
    }
    if (step == INFINITY) return 0;
    for (int p = 0; p < s->epigraphs; p++)
        s->lambda[p] = nq_max(s->lambda[p] + step * s->lambda_rate[p], 0);
    for (int k = 0; k < s->actives; k++) s->active[k].multiplier += step * s->active_rate[k];
    if (leaving >= 0) {
        if (across) cross(q, n, s->active[leaving].row, (int)s->active[leaving].side);
        release(q, s, leaving);
    } else if (epigraph >= 0) {
        q->present[s->owner[epigraph]] = 0;
        s->owner[epigraph] = s->owner[--s->epigraphs];
        s->lambda[epigraph] = s->lambda[s->epigraphs];
        for (int k = s->actives - 1; k >= 0; k--)
            if (!matters(q, s->active[k].row, s->active[k].breakpoint)) release(q, s, k);
    }
    return leaving >= 0 || epigraph >= 0;
}

/* The epigraph constraint with the largest λ is the reference, so 1 − Σ others loses no digits. */
static inline void choose_reference(state *s) {
    for (int p = 1; p < s->epigraphs; p++) {
        if (!(s->lambda[p] > 2 * s->lambda[0])) continue;
        const int owner = s->owner[p];
        const double lambda = s->lambda[p];
        s->owner[p] = s->owner[0], s->lambda[p] = s->lambda[0];
        s->owner[0] = owner, s->lambda[0] = lambda;
    }
}

/* Take up what d violates, if anything. A fresh working set crosses its violated kinks all at
 * once: most of them are merely on the way. */
NQ_INLINE int add_violation(nq_qp *q, state *s, const int n, double tolerance) {
    const double *normal_of_row = q->dense_rows, *gap = q->gap;
    const int count = q->rows.count, *segment = q->segment, leap = q->fresh;
    int worst = -1, worst_side = 0, leapt = 0;
    double largest = tolerance;
    q->fresh = 0;
    for (int row = 0; row < count; row++, normal_of_row += n) {
        const double at = small_dot(n, normal_of_row, s->d);
        /* One branch for the three tests: rounding decides the first two for an active row. */
        while (((at < gap[segment[row]]) | (at > gap[segment[row] + 1])) & !q->active[row]) {
            const int side = at < gap[segment[row]] ? -1 : 1, k = breakpoint_on(q, row, side);
            const int counts = matters(q, row, k);
            if (counts && (!leap || is_limit(q, row, k))) {
                if (fabs(at - gap[k]) > largest)
                    largest = fabs(at - gap[k]), worst = row, worst_side = side;
                break;
            }
            leapt |= counts;
            cross(q, n, row, side);
        }
    }
    if (leapt) return 1;

    int epigraph = -1;
    double distance = tolerance;
    for (int c = 0; c < q->scalarised; c++) {
        double normal[ORDER], reference[ORDER];
        q->value[c] = s->t;
        if (q->present[c]) continue;
        epigraph_normal(q, n, c, normal);
        q->value[c] = q->base[c] + q->offset[c] + small_dot(n, normal, s->d);
        const double excess = q->value[c] - s->t -
                              NQ_ROUNDING * (fabs(q->base[c]) + fabs(q->offset[c]) + fabs(s->t));
        if (!(excess > 0)) continue;
        epigraph_normal(q, n, s->owner[0], reference);
        const double size = sqrt(small_dot(n, normal, normal) + small_dot(n, reference, reference));
        if (excess > distance * size) distance = excess / size, epigraph = c;
    }
    if (epigraph >= 0 && (worst < 0 || distance > largest)) {
        q->present[epigraph] = 1;
        s->owner[s->epigraphs] = epigraph;
        s->lambda[s->epigraphs++] = 0;
    } else if (worst >= 0) {
        q->active[worst] = (signed char)worst_side;
        hold(q, s, worst, worst_side, 0);
    }
    return epigraph >= 0 || worst >= 0;
}

NQ_INLINE int load(const nq_qp *q, state *s, const int n) {
    s->actives = 0;
    s->epigraphs = q->epigraphs;
    for (int p = 0; p < q->epigraphs; p++) s->owner[p] = q->owner[p], s->lambda[p] = q->lambda[p];
    for (int row = 0; row < q->rows.count; row++) {
        const int side = q->active[row];
        if (!side) continue;
        if (s->actives > n) return 0;
        hold(q, s, row, side, q->multiplier[row]);
    }
    return 1;
}

NQ_INLINE void store(nq_qp *q, const state *s, const int n) {
    q->epigraphs = s->epigraphs;
    for (int c = 0; c < q->scalarised; c++) q->weights[c] = 0;
    for (int p = 0; p < s->epigraphs; p++)
        q->weights[q->owner[p] = s->owner[p]] = q->lambda[p] = s->lambda[p];
    for (int i = 0; i < n; i++) q->d[i] = s->d[i];
    for (int k = 0; k < s->actives; k++) {
        q->multiplier[s->active[k].row] = s->active[k].multiplier;
        if (s->active[k].row < n) q->d[s->active[k].row] = q->gap[s->active[k].breakpoint];
    }
    q->t = s->t;
    q->proximity = s->proximity;
}

/* Returns whether the QP is solved, and leaves in `budget` what was not spent. */
NQ_INLINE int solve(nq_qp *q, const int n, long long *budget) {
    state s;
    const int usual = 4 * n + 2 * q->rows.count;
    double tolerance = NQ_FEASIBILITY;
    int solved = 0;
    if (!factor(q, &s, n) || !load(q, &s, n)) return 0;
    for (int i = 0; i < n; i++) s.d[i] = 0;
    s.t = s.proximity = 0;
    for (int pivots = 0; !solved && *budget > 0 && pivots < 2 * usual && pivots < 500; pivots++) {
        choose_reference(&s);
        const int point = solve_equalities(q, &s, n);
        q->solves += point, *budget -= point;
        if (point && !isfinite(s.t + s.proximity)) break;
        if (advance(q, &s, n, point ? 1 : INFINITY)) continue;
        if (!point) break;
        double step = 0;
        for (int i = 0; i < n; i++) step = nq_max(fabs(s.d[i]), step);
        if (pivots > usual / 2 && tolerance < NQ_LOOSEST_FEASIBILITY / 100)
            tolerance *= TOLERANCE_GROWTH;
        solved = !add_violation(q, &s, n, tolerance * step);
    }
    store(q, &s, n);
    return solved;
}

nq_outcome nq_small_solve(nq_qp *q, long long budget) {
    NQ_FOR_THIS_N(q, if (solve(q, n, &budget)) return NQ_SOLVED);
    q->whitening[0] = NAN;
    q->crossings = NQ_MOST_CROSSINGS;
    nq_qp_rebuild(q);
    return nq_qp_solve(q, budget);
}
