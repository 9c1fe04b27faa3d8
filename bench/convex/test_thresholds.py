"""Grows each kind of problem by a fifth at a time, across the size at which its method changes.

A step is the factor by which the time of a 30-point front rises or falls. Each seed's time is the
least of two runs.
"""

import time

import convex_data as data
import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.solver.choose import choose

SEEDS, STEPS = 3, 2  # the steps on each side of a change
GROWTH = 1.2


def classes(rows, n, rng):
    A = rng.normal(size=(rows, n)) + 0.3 * rng.normal(size=(rows, 1))
    return A, A @ (rng.normal(size=n) * (rng.random(n) < 0.5)) / np.sqrt(n / 2) + rng.normal(
        size=rows
    )


def logistic(rows):
    def build(n, rng):
        A, b = classes(rows, n, rng)
        return nq.Problem([nq.Logistic(A, b > 0), nq.L1()])

    return build


def lasso(n, rng):
    return nq.Problem([nq.LeastSquares(*classes(1000, n, rng)), nq.L1()])


def wide_lasso(n, rng):
    return nq.Problem([nq.LeastSquares(*classes(n // 2, n, rng)), nq.L1()])


def groups(n, rng):
    return nq.Problem([nq.LeastSquares(*classes(200, n, rng)), nq.GroupL2(np.arange(n) // 3)])


def hinge(n):
    def build(rows, rng):
        A, b = classes(rows, n, rng)
        return nq.Problem([nq.Hinge(-np.sign(b)[:, None] * A, 1), nq.Quadratic(np.eye(n))])

    return build


def median(rows, rng):
    return nq.Problem([nq.L1(1, *classes(rows, 20, rng)), nq.L1()])


def total_variation(n, rng):
    y = rng.normal(size=5)[5 * np.arange(n) // n] + 0.3 * rng.normal(size=n)
    eye = sparse.eye_array(n, format="csr")
    return nq.Problem([nq.LeastSquares(eye, y), nq.L1(1, eye[1:] - eye[:-1])])


def tail(n, rng):
    R = data.returns(500, n, rng)
    objectives = [nq.CVaR(-R, alpha=0.9), nq.Quadratic(np.cov(R.T), -R.mean(axis=0))]
    return nq.Problem(objectives, lower=0, constraints=data.budget(n))


def formula(n, rng):
    names, centres = [f"x{i + 1}" for i in range(n)], rng.uniform(-1, 1, n).round(2)
    ring = zip(names, np.roll(names, 1), strict=True)
    smooth = " + ".join(f"({a} - {b})^2 + 0.1*exp({a})" for a, b in ring)
    near = " + ".join(f"({a} - {c})^4 + ({a} - {c})^2" for a, c in zip(names, centres, strict=True))
    return nq.Problem([smooth, near], lower=-2, upper=2)


# Each has a builder and the least size to try. The search for a change goes on from there.
FAMILIES = {
    "logistic, variables, 1,000 rows": (logistic(1000), 40),
    "logistic, variables, 5,000 rows": (logistic(5000), 60),
    "lasso, variables": (lasso, 20),
    "wide lasso, variables": (wide_lasso, 20),
    "group lasso, variables": (groups, 6),
    "hinge, rows, 10 variables": (hinge(10), 100),
    "hinge, rows, 60 variables": (hinge(60), 100),
    "median regression, rows": (median, 100),
    "total variation, samples": (total_variation, 20),
    "CVaR, assets": (tail, 5),
    "formula, variables": (formula, 60),
}


def method(build, size):
    chosen = choose(program_of(build(size, np.random.default_rng(0))), nq.Options())
    return chosen.solver.traits.name, chosen.reason


def seconds(build, size, seed):
    times = []
    for _ in range(2):
        problem, began = build(size, np.random.default_rng(seed)), time.process_time()
        front = nq.pareto_front(problem, 30)
        times.append(time.process_time() - began)
    assert len(front) == 30
    assert not front.doubts
    return min(times)


@pytest.mark.benchmark(group="Steps of a fifth in size, across each change of method")
@pytest.mark.parametrize("family", FAMILIES)
def test_threshold(race, family):
    build, size = FAMILIES[family]
    first = method(build, size)
    while method(build, size) == first:
        size = round(GROWTH * size)
        assert size < 10**5
    if not race.timed:
        problem = build(FAMILIES[family][1], np.random.default_rng(0))
        assert len(race.ours(lambda: nq.pareto_front(problem, 3))) == 3
        return
    sizes = [round(size * GROWTH**k) for k in range(-STEPS, STEPS)]
    seconds(build, size, 0)  # the imports
    times = race.ours(
        lambda: np.array([[seconds(build, n, seed) for n in sizes] for seed in range(SEEDS)]),
        per=2 * SEEDS * len(sizes),
        once=True,
    )
    steps = np.diff(np.log(times), axis=1)
    race.note(size=size, to=method(build, size)[0])
    race.note(step=np.exp(np.abs(steps.mean(axis=0)).max()), worst_seed=np.exp(np.abs(steps).max()))
