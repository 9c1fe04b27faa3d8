/* The dual active-set method of active_set.c and equality.c, by single pivots, on the stack.
 *
 * With y = Lᵀ(d − centre), the working set's columns W are orthogonalised but not normalised:
 * W = QR with a unit triangle R. So a pivot takes no square root.
 */
#include "small.h"
#include "working_set.h"

enum { ORDER = NQ_SMALL_ORDER, ROOM = NQ_SMALL_ORDER + 2, CRITERIA = NQ_SMALL_CRITERIA };

/* Beyond this loss of digits to cancellation, squared, the solution is corrected once. */
#define CANCELLATION 1e3
/* The slop grows by this factor with each pivot past the usual number. */
#define SLOP_GROWTH 4

typedef struct {
    int line, knot;
    double side, multiplier;
} pinned;

typedef struct {
    int rows, pieces; /* piece 0 is the reference, which stands for t */
    pinned row[ROOM];
    int owner[CRITERIA];
    double lambda[CRITERIA];
    double row_rate[ROOM], lambda_rate[CRITERIA]; /* towards the goals, or along a ray */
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

NQ_INLINE void piece_normal(const nq_qp *q, const int n, int c, double *restrict normal) {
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
    for (int k = 0; k < s->rows; k++)
        s->row_rate[k] = !towards && k >= columns
                             ? 0
                             : s->row[k].side * nu[k] - (towards ? s->row[k].multiplier : 0);
    for (int p = 1; p < s->pieces; p++) {
        const double own = towards || s->rows + p - 1 < columns ? nu[s->rows + p - 1] : 0;
        s->lambda_rate[p] = own - (towards ? s->lambda[p] : 0);
        rest -= own;
    }
    s->lambda_rate[0] = rest - (towards ? s->lambda[0] : 0);
}

/* Solve on the working set. Returns 1 for a point, 0 for an uphill ray. */
NQ_INLINE int solve_equalities(const nq_qp *q, state *s, const int n) {
    const double *W = q->whitening, *centre = q->centre;
    const int columns = s->rows + s->pieces - 1, first = s->owner[0];
    double normal[ROOM][ORDER], wanted[ROOM], Q[ROOM][ORDER], R[ROOM][ORDER], inverse[ROOM] = {0};
    double u[ROOM], nu[ROOM], reference[ORDER], h[ORDER], y[ORDER], step[ORDER];
    const double constant = q->base[first] + q->offset[first];
    piece_normal(q, n, first, reference);
    small_whiten(n, W, reference, h);
    const double size = small_dot(n, h, h);

    for (int k = 0; k <= n; k++) {
        if (k == columns) break;
        double *w = Q[k], hidden = 0;
        if (k < s->rows) {
            for (int i = 0; i < n; i++)
                normal[k][i] = q->dense_rows[(ptrdiff_t)s->row[k].line * n + i];
            wanted[k] = q->gap[s->row[k].knot];
        } else {
            const int c = s->owner[k - s->rows + 1];
            piece_normal(q, n, c, normal[k]);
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

NQ_INLINE void cross(nq_qp *q, const int n, int line, int side) {
    const int k = knot_on(q, line, side);
    const double *jump = q->jump + (ptrdiff_t)k * q->criteria, gap = q->gap[k];
    for (int c = 0; c < q->criteria; c++) {
        if (jump[c] == 0) continue;
        small_add(n, side * jump[c], q->dense_rows + (ptrdiff_t)line * n, q->slope + c * n);
        q->offset[c] -= side * jump[c] * gap;
    }
    q->segment[line] += side;
    q->crossings++;
}

/* Σ over the pieces of weight·jump at a kink. */
NQ_INLINE double share_of(const nq_qp *q, const state *s, int kink, const double *weight) {
    const double *jump = q->jump + (ptrdiff_t)kink * q->criteria;
    double sum = 0;
    for (int p = 0; p < s->pieces; p++) sum += weight[p] * jump[s->owner[p]];
    return sum;
}

static inline int matters(const nq_qp *q, int line, int knot) {
    return is_limit(q, line, knot) || !is_idle(q, knot);
}

static inline void release(nq_qp *q, state *s, int k) {
    q->pin[s->row[k].line] = 0;
    s->row[k] = s->row[--s->rows];
}

static inline int runs_out(double *step, double room, double rate) {
    if (!(rate < 0) || room >= -rate * *step) return 0;
    *step = nq_max(room, 0) / -rate;
    return 1;
}

/* Move the multipliers at their rates, by at most `step`. Returns whether one left on the way. */
NQ_INLINE int advance(nq_qp *q, state *s, const int n, double step) {
    int piece = -1, row = -1, across = 0;
    for (int p = 0; p < s->pieces; p++)
        if (runs_out(&step, s->lambda[p], s->lambda_rate[p])) piece = p;
    for (int k = 0; k < s->rows; k++) {
        const pinned *r = s->row + k;
        if (is_limit(q, r->line, r->knot)) {
            if (!is_equality(q, r->line) && runs_out(&step, r->multiplier, s->row_rate[k]))
                row = k, across = 0;
            continue;
        }
        if (runs_out(&step, r->multiplier, s->row_rate[k])) row = k, across = 0;
        if (runs_out(&step, share_of(q, s, r->knot, s->lambda) - r->multiplier,
                     share_of(q, s, r->knot, s->lambda_rate) - s->row_rate[k]))
            row = k, across = 1;
    }
    if (step == INFINITY) return 0;
    for (int p = 0; p < s->pieces; p++)
        s->lambda[p] = nq_max(s->lambda[p] + step * s->lambda_rate[p], 0);
    for (int k = 0; k < s->rows; k++) s->row[k].multiplier += step * s->row_rate[k];
    if (row >= 0) {
        if (across) cross(q, n, s->row[row].line, (int)s->row[row].side);
        release(q, s, row);
    } else if (piece >= 0) {
        q->present[s->owner[piece]] = 0;
        s->owner[piece] = s->owner[--s->pieces];
        s->lambda[piece] = s->lambda[s->pieces];
        for (int k = s->rows - 1; k >= 0; k--)
            if (!matters(q, s->row[k].line, s->row[k].knot)) release(q, s, k);
    }
    return row >= 0 || piece >= 0;
}

/* The piece with the largest λ is the reference, so 1 − Σ others loses no digits. */
static inline void choose_reference(state *s) {
    for (int p = 1; p < s->pieces; p++) {
        if (!(s->lambda[p] > 2 * s->lambda[0])) continue;
        const int owner = s->owner[p];
        const double lambda = s->lambda[p];
        s->owner[p] = s->owner[0], s->lambda[p] = s->lambda[0];
        s->owner[0] = owner, s->lambda[0] = lambda;
    }
}

/* Take up what d violates, if anything. A fresh working set crosses its violated kinks all at
 * once: most of them are merely on the way. */
NQ_INLINE int add_violation(nq_qp *q, state *s, const int n, double slop) {
    const double *row = q->dense_rows, *gap = q->gap;
    const int count = q->lines.count, *segment = q->segment, leap = q->fresh;
    int worst = -1, worst_side = 0, leapt = 0;
    double largest = slop;
    q->fresh = 0;
    for (int line = 0; line < count; line++, row += n) {
        const double at = small_dot(n, row, s->d);
        while (at < gap[segment[line]] || at > gap[segment[line] + 1]) {
            if (q->pin[line]) break;
            const int side = at < gap[segment[line]] ? -1 : 1, k = knot_on(q, line, side);
            const int counts = matters(q, line, k);
            if (counts && (!leap || is_limit(q, line, k))) {
                if (fabs(at - gap[k]) > largest)
                    largest = fabs(at - gap[k]), worst = line, worst_side = side;
                break;
            }
            leapt |= counts;
            cross(q, n, line, side);
        }
    }
    if (leapt) return 1;

    int piece = -1;
    double distance = slop;
    for (int c = 0; c < q->criteria; c++) {
        double normal[ORDER], reference[ORDER];
        q->value[c] = s->t;
        if (q->present[c]) continue;
        piece_normal(q, n, c, normal);
        q->value[c] = q->base[c] + q->offset[c] + small_dot(n, normal, s->d);
        const double excess = q->value[c] - s->t -
                              NQ_ROUNDING * (fabs(q->base[c]) + fabs(q->offset[c]) + fabs(s->t));
        if (!(excess > 0)) continue;
        piece_normal(q, n, s->owner[0], reference);
        const double size = sqrt(small_dot(n, normal, normal) + small_dot(n, reference, reference));
        if (excess > distance * size) distance = excess / size, piece = c;
    }
    if (piece >= 0 && (worst < 0 || distance > largest)) {
        q->present[piece] = 1;
        s->owner[s->pieces] = piece;
        s->lambda[s->pieces++] = 0;
    } else if (worst >= 0) {
        q->pin[worst] = (signed char)worst_side;
        s->row[s->rows++] = (pinned){worst, knot_on(q, worst, worst_side), worst_side, 0};
    }
    return piece >= 0 || worst >= 0;
}

NQ_INLINE int load(const nq_qp *q, state *s, const int n) {
    s->rows = 0;
    s->pieces = q->pieces;
    for (int p = 0; p < q->pieces; p++) s->owner[p] = q->owner[p], s->lambda[p] = q->lambda[p];
    for (int line = 0; line < q->lines.count; line++) {
        const int side = q->pin[line];
        if (!side) continue;
        if (s->rows > n) return 0;
        s->row[s->rows++] = (pinned){line, knot_on(q, line, side), side, q->multiplier[line]};
    }
    return 1;
}

NQ_INLINE void store(nq_qp *q, const state *s, const int n) {
    q->pieces = s->pieces;
    for (int c = 0; c < q->criteria; c++) q->weights[c] = 0;
    for (int p = 0; p < s->pieces; p++)
        q->weights[q->owner[p] = s->owner[p]] = q->lambda[p] = s->lambda[p];
    for (int i = 0; i < n; i++) q->d[i] = s->d[i];
    for (int k = 0; k < s->rows; k++) {
        q->multiplier[s->row[k].line] = s->row[k].multiplier;
        if (s->row[k].line < n) q->d[s->row[k].line] = q->gap[s->row[k].knot];
    }
    q->t = s->t;
    q->proximity = s->proximity;
}

/* Returns whether the QP is solved, and leaves in `budget` what was not spent. */
NQ_INLINE int solve(nq_qp *q, const int n, long long *budget) {
    state s;
    const int usual = 4 * n + 2 * q->lines.count;
    double slop = NQ_SLOP;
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
        if (pivots > usual / 2 && slop < NQ_MOST_SLOP / 100) slop *= SLOP_GROWTH;
        solved = !add_violation(q, &s, n, slop * step);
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
