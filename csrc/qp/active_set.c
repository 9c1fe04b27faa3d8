/* A dual active-set method: solve on the working set, move the multipliers towards that solution
 * until one of them leaves, and when none does, add what the solution violates.
 *
 * Single pivots never lower the dual value, so they end. They are slow when thousands of
 * coordinates must change, so large problems pivot in blocks: release all that should leave, then
 * activate the worst violations. A block that lowers the dual value makes the next ones smaller,
 * down to single pivots, and only a new best value lets them grow again.
 */
#include "working_set.h"

enum {
    BLOCK_FROM = 8,   /* variables; below it a block saves nothing */
    FEW_ROWS = 4,     /* variables for each active general row, from which blocks still pay */
    FREE_FAILURES = 1, /* whole blocks often recover from a fall */
    SHRINKING = 4,
    REST_GROWTH = 8 /* single pivots run for longer each time before blocks are tried again */
};

typedef enum { NOTHING_ADDED, ADDED, NO_ROOM, HOOK_FAILED } addition;

typedef struct {
    double step;
    int epigraph, row, across; /* what leaves; −1 for neither */
} blocker;

typedef struct {
    double tolerance;      /* the distance by which a constraint may be violated, beyond rounding */
    double cut_error; /* relative to the predicted decrease */
    double best, last; /* dual values */
    double added;      /* the violation that the latest pivot took up */
    int failed_pivots;       /* falls of the dual value since the best */
    int block;         /* whether the current pivot is a block */
    double most, size; /* the active constraints that a block may add, and that the latest added */
    double rest, next_rest; /* new best values that single pivots must set before the next block */
} progress;

/* Among many active general rows, a block of coordinates makes most of them dependent. */
static int suits_blocks(const nq_qp *q) {
    return q->n >= BLOCK_FROM && (q->hooks.solve_sparse || FEW_ROWS * q->active_count < q->n);
}

/* Whether `room`, changing at `rate`, runs out before the blocker's step, which it then sets. */
static int runs_out(blocker *b, double room, double rate) {
    if (!(rate < 0) || room >= -rate * b->step) return 0;
    b->step = nq_max(room, 0) / -rate;
    return 1;
}

static blocker epigraph_ratio_test(const nq_qp *q, double longest) {
    blocker b = {longest, -1, -1, 0};
    for (int p = 0; p < q->epigraphs; p++)
        if (runs_out(&b, q->lambda[p], q->lambda_goal[p])) b.epigraph = p;
    return b;
}

/* Here the goal arrays hold a direction. */
static blocker ratio_test(nq_qp *q, double longest) {
    blocker b = epigraph_ratio_test(q, longest);
    by_scalarised(q, q->lambda_goal, q->weights_goal);
    for (int row = 0; row < q->rows.count; row++) {
        if (!q->active[row] || is_equality(q, row)) continue;
        const int k = breakpoint_on(q, row, q->active[row]);
        const double now = q->multiplier[row], rate = q->multiplier_goal[row];
        if (runs_out(&b, now, rate)) b = (blocker){b.step, -1, row, 0};
        if (!is_limit(q, row, k) &&
            runs_out(&b, capacity(q, k, q->weights) - now, capacity(q, k, q->weights_goal) - rate))
            b = (blocker){b.step, -1, row, 1};
    }
    return b;
}

static void advance_lambda(nq_qp *q, double step) {
    for (int p = 0; p < q->epigraphs; p++)
        q->lambda[p] = nq_max(q->lambda[p] + step * q->lambda_goal[p], 0);
}

static void pivot_out(nq_qp *q, blocker b) {
    advance_lambda(q, b.step);
    for (int row = 0; row < q->rows.count; row++)
        if (q->active[row]) q->multiplier[row] += b.step * q->multiplier_goal[row];
    if (b.epigraph >= 0)
        nq_drop_epigraph(q, b.epigraph);
    else
        nq_release(q, b.row, b.across);
    by_scalarised(q, q->lambda, q->weights);
}

static void reverse_ray(nq_qp *q) {
    nq_scaled(q->epigraphs, -1, q->lambda_goal, q->lambda_goal);
    nq_scaled(q->rows.count, -1, q->multiplier_goal, q->multiplier_goal);
}

/* Follow a ray uphill until something leaves. If nothing does, the constraints conflict, unless
 * the ray is level: then the dependent row is redundant, and hands its multiplier to the rest. */
static nq_outcome follow_ray(nq_qp *q, double rate) {
    if (rate < 0) reverse_ray(q);
    blocker b = ratio_test(q, INFINITY);
    if (b.epigraph < 0 && b.row < 0) {
        if (q->dependent >= q->active_count) return NQ_UNFINISHED;
        /* The size is that of x + d. The dependent rows' own limits may be nothing but rounding. */
        double weight = 0, step = 0;
        for (int row = 0; row < q->rows.count; row++) {
            if (!q->active[row]) continue;
            weight += fabs(q->multiplier_goal[row]);
            step = nq_max(fabs(q->gap[breakpoint_on(q, row, q->active[row])]), step);
        }
        if (!(fabs(rate) <= NQ_LOOSEST_FEASIBILITY * weight * (q->x_size + step)))
            return NQ_INFEASIBLE;
        const int row = q->active_rows[q->dependent];
        if (q->multiplier[row] * q->multiplier_goal[row] > 0) reverse_ray(q);
        b = ratio_test(q, fabs(q->multiplier[row]));
        if (b.epigraph < 0 && b.row < 0) b.row = row;
    }
    pivot_out(q, b);
    return NQ_SOLVED;
}

/* −1 if the active row's goal multiplier is negative, 1 if it exceeds the capacity, else 0. */
static int overshoot(const nq_qp *q, int row) {
    const int k = breakpoint_on(q, row, q->active[row]);
    const double goal = q->multiplier_goal[row];
    if (goal < 0) return is_equality(q, row) ? 0 : -1;
    return !is_limit(q, row, k) && goal > capacity(q, k, q->weights_goal);
}

/* Move the multipliers towards their goals. Returns whether they got there. */
static int approach_goals(nq_qp *q, int block) {
    int epigraphs_stay = 1, leaving = 0;
    for (int p = 0; p < q->epigraphs; p++) epigraphs_stay &= q->lambda_goal[p] >= 0;
    by_scalarised(q, q->lambda_goal, q->weights_goal);
    for (int row = 0; row < q->rows.count; row++) leaving += q->active[row] && overshoot(q, row);

    if (!epigraphs_stay || (leaving && !block)) {
        nq_axpy(q->epigraphs, -1, q->lambda, q->lambda_goal);
        for (int row = 0; row < q->rows.count; row++)
            q->multiplier_goal[row] =
                q->active[row] ? q->multiplier_goal[row] - q->multiplier[row] : 0;
        const blocker b = block ? epigraph_ratio_test(q, 1) : ratio_test(q, 1);
        if (b.epigraph >= 0 || b.row >= 0) {
            pivot_out(q, b);
            if (block) nq_clip_multipliers(q);
            return 0;
        }
        /* The goals were out by rounding only. */
        advance_lambda(q, 1);
        nq_axpy(q->rows.count, 1, q->multiplier_goal, q->multiplier);
        nq_clip_multipliers(q);
        return !(block && leaving);
    }

    nq_copy(q->epigraphs, q->lambda_goal, q->lambda);
    nq_copy(q->scalarised, q->weights_goal, q->weights);
    if (leaving >= NQ_LAPACK_ORDER) q->metric->factored = 0;
    for (int row = q->rows.count - 1; row >= 0; row--) {
        if (!q->active[row]) continue;
        const int side = leaving ? overshoot(q, row) : 0;
        q->multiplier[row] = q->multiplier_goal[row];
        if (side) nq_release(q, row, side > 0);
    }
    return !leaving;
}

/* Record by how much, and on which side, d leaves each free row's segment; return the worst row
 * or −1. Kinks that matter to no epigraph constraint are simply crossed. */
static int find_violations(nq_qp *q, double tolerance) {
    int worst = -1;
    double largest = 0;
    for (int row = 0; row < q->rows.count; row++) {
        q->violation[row] = 0;
        if (q->active[row]) continue;
        const double at = row_dot(q, row, q->d);
        for (;;) {
            const int side = at > q->gap[q->segment[row] + 1] ? 1 : -1,
                      k = breakpoint_on(q, row, side);
            const double violation = side * (at - q->gap[k]);
            if (!(violation > 0)) break;
            if (!is_limit(q, row, k) && is_idle(q, k)) {
                nq_cross(q, row, side);
                continue;
            }
            if (violation <= tolerance) break;
            q->violation[row] = side * violation;
            if (violation > largest) largest = violation, worst = row;
            break;
        }
    }
    return worst;
}

static int count_above(const nq_qp *q, int rows, double least) {
    int count = 0;
    for (int row = 0; row < rows; row++) count += fabs(q->violation[row]) > least;
    return count;
}

/* Activate about the `most` worst violations, and return how many they were. */
static int activate_block(nq_qp *q, int rows, double largest, double most) {
    double least = 0, above = largest;
    int count = count_above(q, rows, 0);
    for (int halvings = 0; count > 1.5 * most && halvings < 30; halvings++) {
        const double middle = (least + above) / 2;
        const int fewer = count_above(q, rows, middle);
        if (fewer < most / 1.5)
            above = middle;
        else
            least = middle, count = fewer;
    }
    /* Beyond this many deletions, factoring what remains is cheaper. */
    if (count_above(q, q->n, least) > 1 + q->metric->count / 16) q->metric->factored = 0;
    for (int row = 0; row < rows; row++)
        if (fabs(q->violation[row]) > least) nq_activate(q, row, q->violation[row] > 0 ? 1 : -1);
    return count;
}

/* Rows join a block only if the solve bears dependent ones. */
static void activate_violations(nq_qp *q, progress *state, int worst) {
    const int rows = q->hooks.solve_sparse ? q->rows.count : q->n;
    const double largest = state->block ? nq_largest(rows, q->violation) : 0;
    state->added = fabs(q->violation[worst]);
    if (largest > 0) {
        state->size = activate_block(q, rows, largest, state->most);
    } else {
        nq_activate(q, worst, q->violation[worst] > 0 ? 1 : -1);
        state->block = 0;
    }
}

/* Fill `value` for the scalarised objectives with or without cuts, and add a violated epigraph
 * constraint if there is one: the worst of those without cuts, or the first with. */
static addition add_violated_epigraph(nq_qp *q, progress *state, int with_cuts, double tolerance) {
    const int n = q->n;
    int worst = -1;
    double largest = 0, h = 0;
    for (int c = 0; c < q->scalarised; c++) {
        if (q->has_cuts[c] != with_cuts) continue;
        if (!with_cuts && q->present[c]) {
            q->value[c] = q->t;
            continue;
        }
        const double *gradient = q->gradient + (ptrdiff_t)c * n;
        const double *slope = q->slope + (ptrdiff_t)c * n;
        double allowed = NQ_ROUNDING * (fabs(q->base[c]) + fabs(q->offset[c]) + fabs(q->t));
        q->value[c] =
            q->base[c] + q->offset[c] + nq_dot(n, gradient, q->d) + nq_dot(n, slope, q->d);
        if (with_cuts) {
            if (nq_cut_at_step(q, c, &h)) return HOOK_FAILED;
            q->value[c] += h - q->cut_at_x[c];
        }
        if (q->value[c] - q->t <= allowed) continue;
        double size = nq_norm(n, gradient) + nq_norm(n, slope) + q->epigraph_size[q->reference];
        if (with_cuts) {
            size += nq_norm(n, q->subgradient);
            allowed += state->cut_error * fabs(q->t + q->proximity) + 2 * NQ_ROUNDING * fabs(h);
            for (int i = 0; i < n; i++)
                allowed += 2 * NQ_ROUNDING * fabs(q->subgradient[i] * q->z[i]);
        }
        const double distance = (q->value[c] - q->t - allowed) / size;
        if (distance > tolerance && distance > largest) {
            largest = distance, worst = c;
            if (with_cuts) break;
        }
    }
    if (worst < 0) return NOTHING_ADDED;
    if (q->epigraphs == q->most_epigraphs) nq_qp_prune(q);
    if (q->epigraphs == q->most_epigraphs) return NO_ROOM;
    nq_add_epigraph(q, worst, q->z, h);
    state->added = largest;
    if (with_cuts && !q->hooks.solve_sparse) state->block = 0;
    if (with_cuts) state->cut_error = nq_min(state->cut_error * (1 + 1.0 / n), NQ_MOST_CUT_ERROR);
    return ADDED;
}

static void resize_blocks(progress *state, double dual) {
    if (dual > state->best) {
        state->best = dual, state->failed_pivots = 0;
        if (--state->rest <= 0) state->most *= 2;
    } else if (!(dual > state->last) && state->most >= 2 &&
               (++state->failed_pivots > FREE_FAILURES || state->most < INFINITY)) {
        state->most = nq_max(nq_min(state->size, state->most) / SHRINKING, 1);
        if (state->most >= 2) return;
        state->rest = state->next_rest;
        state->next_rest *= REST_GROWTH;
    }
}

/* Judge the pivots since the last solution with feasible multipliers; return the feasibility
 * tolerance to use. */
static double judge_progress(nq_qp *q, progress *state) {
    const double dual = q->t + q->proximity, step = nq_largest(q->n, q->d);
    resize_blocks(state, dual);
    if (!(dual > state->last)) {
        /* d is as uncertain as the step that the gradient's rounding error would cause. */
        double stiffest = 0;
        for (int i = 0; i < q->n; i++)
            stiffest = nq_max(nq_metric_diagonal(q->metric, i), stiffest);
        const double most = NQ_LOOSEST_FEASIBILITY * (q->x_size + step) +
                            NQ_FEASIBILITY * q->epigraph_size[q->reference] / stiffest;
        if (state->added <= most) state->tolerance = nq_max(state->tolerance, 2 * state->added);
    }
    state->last = dual;
    state->block = suits_blocks(q) && state->most >= 2;
    return state->tolerance + NQ_FEASIBILITY * step;
}

nq_outcome nq_qp_solve(nq_qp *q, long long budget) {
    progress state = {.cut_error = NQ_CUT_ERROR, .best = -INFINITY, .last = -INFINITY,
                      .block = suits_blocks(q), .most = INFINITY, .size = q->rows.count,
                      .next_rest = 1};
    for (long long pivots = 1; budget > 0; pivots++) {
        double rate = 0;
        const int answer = q->n >= 64 || pivots % 16 == 0 ? q->hooks.poll(q->hooks.context) : 0;
        if (answer) return answer > 0 ? NQ_UNFINISHED : NQ_ABORTED;
        const nq_solution solution = nq_solve_equalities(q, &rate);
        if (solution == NQ_HOOK_FAILED) return NQ_ABORTED;
        if (solution == NQ_NO_ROOM) return NQ_UNFINISHED;
        if (solution == NQ_RAY) {
            /* Each ray shrinks the working set, so rays need no budget. */
            const nq_outcome outcome = follow_ray(q, rate);
            if (outcome != NQ_SOLVED) return outcome;
            continue;
        }
        q->solves++, budget--;
        if (!isfinite(q->t + q->proximity)) return NQ_UNFINISHED;
        if (!approach_goals(q, state.block)) continue;

        const double tolerance = judge_progress(q, &state);
        if (q->hooks.solve_sparse && !state.block) return NQ_UNFINISHED;
        const int worst = find_violations(q, tolerance);
        addition added = add_violated_epigraph(q, &state, 0, tolerance);
        if (added == NOTHING_ADDED && worst >= 0) {
            activate_violations(q, &state, worst);
            continue;
        }
        /* Cuts come last: they cost most, and x + d is now feasible. */
        if (added == NOTHING_ADDED) added = add_violated_epigraph(q, &state, 1, tolerance);
        if (added == NOTHING_ADDED) return NQ_SOLVED;
        if (added != ADDED) return added == NO_ROOM ? NQ_UNFINISHED : NQ_ABORTED;
    }
    return NQ_UNFINISHED;
}

void nq_qp_guess(nq_qp *q) {
    const int n = q->n;
    if (n < BLOCK_FROM || q->active_count) return;
    nq_zero(n, q->residual);
    for (ptrdiff_t c = 0; c < q->scalarised; c++) {
        nq_axpy(n, q->weights[c], q->gradient + c * n, q->residual);
        nq_axpy(n, q->weights[c], q->slope + c * n, q->residual);
    }
    /* Walk each coordinate downhill, breakpoint by breakpoint, until its slope changes sign. */
    for (int i = 0; i < n; i++) {
        if (is_equality(q, i)) continue;
        const double stiffness = nq_metric_diagonal(q->metric, i);
        const int side = q->residual[i] < 0 ? 1 : -1;
        if (q->active[i]) nq_release(q, i, 0);
        for (double downhill = fabs(q->residual[i]);;) {
            const int k = breakpoint_on(q, i, side);
            const double multiplier = downhill - stiffness * side * (q->gap[k] - q->centre[i]);
            if (!(multiplier > 0)) break;
            const double most = is_limit(q, i, k) ? INFINITY : capacity(q, k, q->weights);
            if (multiplier <= most) {
                nq_activate(q, i, side);
                q->multiplier[i] = multiplier;
                break;
            }
            downhill -= most;
            nq_cross(q, i, side);
        }
    }
}
