"""Families of easy fronts in awkward forms, each with a judge that needs no solver of ours.

A family maps a generator to a problem, the arguments of its front, and true points that include
the ends. ``python awkward_fronts.py FIRST LAST [FAMILY ...]`` counts the verdicts on many seeds.
"""

import sys
import warnings
from collections import Counter

import moocore
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import npqna_fast as nq

ALONG = np.linspace(0, 1, 400)
BOWLS = np.column_stack([ALONG, 1 - ALONG]) ** 2
PENALTY = 1e5  # values above it only mark a failed run


def best_on_grid(function, *axes):
    with np.errstate(all="ignore"):
        values = np.reshape(function(np.meshgrid(*axes)), (-1, np.prod([*map(len, axes)]))).T
    return moocore.filter_dominated(values[np.isfinite(values).all(axis=1)])


def either(rng, texts, **keywords):
    """The problem as formulas, or as a function with no derivatives."""
    problem = nq.Problem(texts, **keywords)
    if rng.random() < 0.6:
        return problem
    return nq.Problem.from_function(problem.evaluate, m=problem.m, **{"n": problem.n, **keywords})


def monomials(rng):
    """Mass against compliance, over many powers of ten."""
    low, high = 10 ** rng.uniform(-3, -1), 10 ** rng.uniform(0.5, 2.5)
    (p, q), (s, t) = rng.integers(1, 3, 2), rng.integers(1, 5, 2)
    problem = either(rng, [f"x1^{p}*x2^{q}", f"x1^-{s}*x2^-{t}"], lower=low, upper=high)
    grid = np.geomspace(low, high, 250)
    return (
        problem,
        {},
        best_on_grid(lambda x: [x[0] ** p * x[1] ** q, 1 / x[0] ** s / x[1] ** t], grid, grid),
    )


def exponentials(rng):
    """A convex front over many powers of ten, with a variable that only the second end needs."""
    a, b = rng.uniform(4, 25, 2).round(1)
    problem = either(rng, [f"exp({a}*x1)*(1 + x2^2)", f"exp(-{b}*x1)"], lower=-1, upper=1)
    t = 2 * ALONG - 1
    return problem, {}, np.exp(np.column_stack([a * t, -b * t]))


def three_sizes(rng):
    """Cost against two compliances, over many powers of ten."""
    low, high, (s, t) = 10 ** rng.uniform(-3, -1), 10 ** rng.uniform(0.5, 2), rng.integers(1, 4, 2)
    problem = nq.Problem(["x1*x2", f"x1^-{s}", f"x2^-{t}"], lower=low, upper=high)
    grid = np.geomspace(low, high, 40)
    return (
        problem,
        {},
        best_on_grid(lambda x: [x[0] * x[1], 1 / x[0] ** s, 1 / x[1] ** t], grid, grid),
    )


def stressed(rng):
    """The same kind under a constraint, or with one objective maximised."""
    low, high, least = 10 ** rng.uniform(-3, -1), 10 ** rng.uniform(1, 2), 10 ** rng.uniform(-3, 0)
    problem = nq.Problem(
        ["x1*x2", "1/(x1*x2^3)"], lower=low, upper=high, constraints=f"x1*x2^2 >= {least}"
    )
    x = np.array(np.meshgrid(*[np.geomspace(low, high, 300)] * 2)).reshape(2, -1)
    x = np.hstack(
        [x, [np.clip(least / x[1] ** 2, low, high), x[1]], [[low], [(least / low) ** 0.5]]]
    )
    x = x[:, (x[0] * x[1] ** 2 >= least * (1 - 1e-9)) & (x[1] <= high) & (x[1] >= low)]
    return (
        problem,
        {},
        moocore.filter_dominated(np.column_stack([x[0] * x[1], 1 / x[0] / x[1] ** 3])),
    )


def common_zero(rng):
    """Two or three fits that can all be exact at once."""
    m, n = rng.choice([2, 2, 3]), rng.choice([3, 6, 30, 110])
    losses = nq.LeastSquares, nq.Huber, lambda A, b: nq.L1(1, A, b), lambda A, b: nq.L2(1, A, b)
    loss, x = losses[rng.integers(4 if n < 10 else 3)], rng.normal(size=n)
    matrices = rng.normal(size=(m, rng.choice([n // 3, 2 * n]), n))
    return nq.Problem([loss(A, A @ x) for A in matrices]), {}, np.zeros((1, m))


def crossing_lines(rng):
    """Powers of two lines that cross, with or without a box."""
    A, power = rng.normal(size=(2, 3)).round(2) + 3 * np.eye(2, 3), rng.choice([2, 2, 4])
    texts = [f"({a}*x1 + {b}*x2 + {c})^{power}" for a, b, c in A]
    return (
        either(rng, texts, **[{}, {"lower": -5, "upper": 5}][rng.integers(2)]),
        {},
        np.zeros((1, 2)),
    )


def failed_runs(rng):
    """A simulation that fails past a line, and says so by NaN, infinity or a penalty."""
    edge, mark = rng.uniform(0.6, 1.2), rng.choice([np.nan, np.inf, 1e6, 1e12])
    hit, side = np.array([(1, 1), (1, 0), (0, 1)][rng.integers(3)], bool), rng.choice([1, -1])

    def bowls(x):
        return np.array([(x[0] - c) ** 2 + (x[1] - c) ** 2 for c in (0, 1)])

    def run(x):
        return np.where(hit & (side * (x[0] - 0.5) + 0.5 > edge), mark, bowls(x))

    inside = 0.5 + side * (np.linspace(-0.2, edge, 400) - 0.5)
    truth = best_on_grid(bowls, inside, np.linspace(-0.5, 1.5, 401))
    return nq.Problem.from_function(run, n=2, m=2, lower=-2, upper=2), {}, truth


def raised(rng):
    """Objectives with large constants, and in unlike units."""
    n, levels, units = rng.integers(2, 6), 10 ** rng.uniform(2, 7, 2), 10 ** rng.uniform(-2, 6, 2)
    sums = [" + ".join(f"(x{i + 1} - {c})^2" for i in range(n)) for c in (0, 1)]
    texts = [f"{u}*({level} + {text})" for u, level, text in zip(units, levels, sums, strict=True)]
    return nq.Problem(texts), {}, units * (levels + n * BOWLS)


def plateaus(rng):
    """Objectives that are zero on whole regions, from a start at which one is needlessly poor."""
    gap, power, x0 = rng.uniform(0.5, 3), rng.choice([1, 2]), rng.uniform(-30, 30, 3)
    texts = [f"max(x1, 0)^{power}", f"max({gap} - x1, 0)^{power} + abs(x2) + max(x3, 0)"]
    return nq.Problem(texts), {"x0": x0}, (gap * np.column_stack([ALONG, 1 - ALONG])) ** power


def hooks(rng):
    """One objective ignores most variables, which the start leaves far off."""
    n, scale = rng.integers(2, 6), 10 ** rng.uniform(0, 4)
    rest = "".join(f" + (x{i} - x1)^2" for i in range(2, n + 1))
    box = [{}, {"lower": -10 * scale, "upper": 10 * scale}][rng.integers(2)]
    problem = either(rng, ["x1^2", f"(x1 - 1)^2{rest}"], **box)
    return problem, {"x0": scale * rng.normal(size=n)}, BOWLS


def ample_budget(rng):
    """An easy function, with no box or with an equality."""
    n = rng.integers(3, 7)
    equal = NonlinearConstraint(lambda x: np.sinh(x[0]) - np.sinh(x[1]), 0, 0)
    linear = LinearConstraint(np.eye(n)[0] - np.eye(n)[1], 0, 0)
    region = [{}, {"lower": -4}, {"constraints": equal}, {"constraints": linear}][rng.integers(4)]
    problem = nq.Problem.from_function(lambda x: [x @ x, (x - 1) @ (x - 1)], n=n, m=2, **region)
    return problem, {"max_evals": int(300 * n), "x0": rng.normal(size=n)}, n * BOWLS


def idle_constraint(rng):
    """Many local fronts, and a constraint that can never bind."""
    centres = rng.uniform(0.1, 0.9, rng.integers(2, 6)).round(3)
    ripples = (f"6*(x{i} - {c})^2 + 1 - cos(27*(x{i} - {c}))" for i, c in enumerate(centres, 2))
    g, rule = (
        f"(1 + {' + '.join(ripples)})",
        rng.choice(["x1 - x2 <= 9", "x1*x2 <= 9", "abs(x2) <= 9"]),
    )
    problem = nq.Problem([f"x1*{g}", f"(1 - x1)*{g}"], lower=0, upper=1, constraints=str(rule))
    return problem, {}, np.column_stack([ALONG, 1 - ALONG])


def regression(rng):
    rows, n = rng.choice([25, 80]), rng.integers(3, 8)
    A = np.column_stack([np.ones(rows), rng.normal(size=(rows, n - 1))])
    return A, A @ rng.normal(size=n) + rng.normal(size=rows), np.arange(n) > 0


def lasso_path(A, y, penalised):
    """By scikit-learn, which fits the intercept itself."""
    from sklearn.linear_model import lars_path

    A, y = A[:, penalised] - A[:, penalised].mean(axis=0), y - y.mean()
    knots = lars_path(A, y, method="lasso")[2]
    places = np.linspace(0, knots.shape[1] - 1, 300)
    x = np.array([np.interp(places, np.arange(knots.shape[1]), row) for row in knots])
    return np.column_stack([((A @ x - y[:, None]) ** 2).sum(axis=0) / 2, np.abs(x).sum(axis=0)])


def far_data(rng):
    """A response or a feature far from zero, which the intercept absorbs."""
    (A, y, penalised), shift = regression(rng), 10 ** rng.uniform(4, 8)
    moved = (A, y + shift) if rng.random() < 0.5 else (A + shift * np.eye(A.shape[1])[1], y)
    return (
        nq.Problem([nq.LeastSquares(*moved), nq.L1(1.0 * penalised)]),
        {},
        lasso_path(A, y, penalised),
    )


def specks(rng):
    """Rounding errors where the zeros of a penalty's matrix belong."""
    A, y, penalised = regression(rng)
    D = np.eye(A.shape[1])[penalised]
    D += (D == 0) * rng.normal(size=D.shape) * 10 ** rng.uniform(-19, -12)
    return nq.Problem([nq.LeastSquares(A, y), nq.L1(1, D)]), {}, lasso_path(A, y, penalised)


def odd_units(rng):
    """Two distances in the 1-norm, in variables with odd units and a far origin."""
    n = rng.integers(2, 6)
    unit = 10 ** (rng.uniform(-9, 6) + rng.uniform(-2, 2, n) * rng.integers(2))
    origin, far = rng.choice([0, 1e3, 1e5]) * rng.uniform(-1, 1, n), rng.uniform(0.5, 2, n)
    objectives = [nq.L1(1 / unit, offset=unit * (origin + shift)) for shift in (0, far)]
    box = [{}, {"lower": unit * (origin - 1)}][rng.integers(2)]
    return nq.Problem(objectives, **box), {}, far.sum() * np.column_stack([ALONG, 1 - ALONG])


def limited(rng):
    """Mass against sag, with a limit on one of them deep inside its range."""
    high, most = 10 ** rng.uniform(0.5, 2), 10 ** rng.uniform(-1, 4)
    problem = nq.Problem(["x1*x2", "1/(x1*x2^3)"], lower=0.01, upper=high)
    sag = np.geomspace(high**-4, most, 600)
    depth = np.minimum((100 / sag) ** (1 / 3), high)
    return problem, {"limits": {"f2": most}}, np.column_stack([1 / sag / depth**2, sag])


FAMILIES = {
    family.__name__: family
    for family in (
        *(monomials, exponentials, three_sizes, stressed, common_zero, crossing_lines, failed_runs),
        *(raised, plateaus, hooks, ample_budget, idle_constraint, far_data, specks),
        *(odd_units, limited),
    )
}


def is_right(fun, truth):
    """Whether it has each best value, a curve's whole range, enough points, and none beaten."""
    if len(truth) == 1:
        return len(fun) == 1 and np.abs(fun - truth).max() <= 1e-6
    fun, span = fun[(fun < max(PENALTY, 2 * truth.max())).all(axis=1)], np.ptp(truth, axis=0)
    return (
        len(fun) >= 15
        and ((fun.min(axis=0) - truth.min(axis=0)) / span).max() <= 0.01
        and (len(span) > 2 or (np.abs(fun.max(axis=0) - truth.max(axis=0)) / span).max() <= 0.15)
        and ((fun[:, None] - truth) / span).min(axis=2).max() <= 0.01
    )


def attempt(name, seed):
    problem, keywords, truth = FAMILIES[name](np.random.default_rng([seed, *name.encode()]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nq.pareto_front(problem, 20, **keywords), truth


def verdict(name, seed):
    front, truth = attempt(name, seed)
    if is_right(front.fun, truth):
        return "needless doubt" if front.doubts else "right"
    return "doubted" if front.doubts else "wrong"


if __name__ == "__main__":
    for name in sys.argv[3:] or FAMILIES:
        verdicts = {seed: verdict(name, seed) for seed in range(*map(int, sys.argv[1:3]))}
        faults = [seed for seed, word in verdicts.items() if word != "right"]
        print(name, dict(Counter(verdicts.values())), *faults[:10], flush=True)
