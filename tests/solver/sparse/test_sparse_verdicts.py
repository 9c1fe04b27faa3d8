"""The sparse solver alone, with no other to fall back on: planted solutions and hard starts."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast import Status
from npqna_fast.base.result_arrays import ENDING
from npqna_fast.model.problem import program_of
from npqna_fast.solver.sparse.smoothing import Smoothed
from npqna_fast.solver.sparse.solver import SparseSolver


def solver_of(problem):
    program = program_of(problem)
    return SparseSolver(program, nq.Options(), Smoothed(program, densest=np.inf))


def descend(problem, x0):
    ending = solver_of(problem).minimize(np.array(x0, float), None)
    return dict(zip(ENDING, ending, strict=True))


@pytest.mark.parametrize("seed", range(40))
def test_a_planted_quadratic_program_in_any_units(seed):
    """It has dependent rows, flat directions, and bounds that hold with no multiplier."""
    rng, n, k = np.random.default_rng(seed), 60, 40
    A = rng.normal(size=(k, n)) * (rng.random((k, n)) < 0.1) + np.eye(k, n)
    A[-3:] = A[:3] + A[3:6]
    root = rng.normal(size=(n // 2, n)) * (rng.random((n // 2, n)) < 0.08)
    x, sides, kinds = rng.normal(size=n), rng.integers(-1, 2, n), rng.integers(3, size=k)
    kinds[[*range(6), -3, -2, -1]] = 0
    y = np.choose(kinds, [rng.normal(size=k), rng.random(k), 0])
    z = sides * rng.random(n) * (rng.random(n) < 0.8)
    c, Q = -(root.T @ root @ x + A.T @ y + z), root.T @ root
    units, rows = (10 ** rng.uniform(-2, 2, size) * (seed % 2) + 1 - seed % 2 for size in (n, k))
    size, level = 10.0 ** rng.integers(-6, 7), rows * (A @ x)
    constraint = LinearConstraint(
        sparse.csr_array(rows[:, None] * A / units),
        np.where(kinds == 0, level, -np.inf),
        level + rows * (kinds == 2),
    )
    problem = nq.Problem(
        size * nq.Quadratic(sparse.csr_array(Q / np.outer(units, units)), c / units),
        lower=units * (x - np.where(sides < 0, 0, 5)),
        upper=units * (x + np.where(sides > 0, 0, np.inf)),
        constraints=constraint,
        convex=True,
    )
    found = descend(problem, np.zeros(n))
    assert found["status"] == 0
    assert found["nit"] < 60
    assert found["fun"][0] / size == pytest.approx(x @ Q @ x / 2 + c @ x, rel=1e-6, abs=1e-6)
    excess = (constraint.A @ found["x"] - constraint.ub) / rows
    assert np.where(kinds == 0, np.abs(excess), excess).max() < 1e-7


# Objective, constraints, bounds, start, and the least value, from Hock and Schittkowski.
CLASSICS = {
    "6": ("(1 - x1)^2", ["10*(x2 - x1^2) == 0"], {}, [-1.2, 1], 0),
    "7": ("log(1 + x1^2) - x2", ["(1 + x1^2)^2 + x2^2 == 4"], {}, [2, 2], -np.sqrt(3)),
    "27": ("0.01*(x1 - 1)^2 + (x2 - x1^2)^2", ["x1 + x3^2 == -1"], {}, [2, 2, 2], 0.04),
    "39": ("-x1", ["x2 - x1^3 - x3^2 == 0", "x1^2 - x2 - x4^2 == 0"], {}, [2, 2, 2, 2], -1),
    "71": (
        "x1*x4*(x1 + x2 + x3) + x3",
        ["x1*x2*x3*x4 >= 25", "x1^2 + x2^2 + x3^2 + x4^2 == 40"],
        {"lower": 1, "upper": 5},
        [1, 5, 5, 1],
        17.0140173,
    ),
    # Wächter and Biegler's example, on which steps that keep the linearised equalities jam.
    "jam": ("x1", ["x1^2 - x2 == 1", "x1 - x3 == 0.5"], {"lower": [-np.inf, 0, 0]}, [-2, 3, 1], 1),
    "Maratos": ("2*(x1^2 + x2^2 - 1) - x1", ["x1^2 + x2^2 == 1"], {}, [0.8, 0.6], -1),
    "saddle": ("x1^2 + x2^2", ["x1^2 + x2^2 >= 100"], {}, [0, 0], 100),
    "valley": ("100*(x2 - x1^2)^2 + (1 - x1)^2", [], {}, [-1.2, 1], 0),
    "no value": ("x1 - log(x1) + x2^2", ["x1*x2 >= -5"], {}, [20, 3], 1),
    "far": ("exp(x1) - x1 + (x2 - 1e5)^2", ["x1^2 <= x2"], {}, [40, 0], 1),
    "concave": ("-x1^2 - 2*x2^2", ["x1 + x2 <= 1"], {"lower": 0}, [0.1, 0.3], -2),
    "kinks": ("abs(x1 - 1)^1.5 + max(x1^2, x2, 2)", ["x1*x2 >= 4"], {"lower": 0}, [3, 3], 2.99),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_small_hard_problems(name):
    objective, constraints, bounds, x0, least = CLASSICS[name]
    problem = nq.Problem(objective, constraints=constraints, n=len(x0), **bounds)
    if name == "kinks":
        x1 = np.linspace(1, 2, 1_000_001)
        least = problem.evaluate(np.column_stack([x1, 4 / x1])).min()
    found = descend(problem, x0)
    assert found["status"] == 0
    assert found["fun"][0] == pytest.approx(least, rel=1e-6, abs=1e-6)
    assert found["violation"] < 1e-7


@pytest.mark.parametrize(
    ("objective", "constraints", "x0", "status", "culprit"),
    [
        ("x1", ["x2^2 <= 9", "x1^2 + x2^2 <= -1"], [3, 1], Status.INFEASIBLE, 2),
        ("x1", ["x1^2 + x2^2 <= 1", "10*(x1 - 5)^2 <= 1"], [3, 1], Status.INFEASIBLE, None),
        ("x1 + x2", ["x1 - x2 <= 1"], [0, 0], Status.UNBOUNDED, -1),
        ("-log(x1) + x2^2", ["x1 >= x2"], [2, 1], Status.UNBOUNDED, -1),
        ("x1^2", ["log(x2) >= x1"], [1, -1], Status.NOT_FINITE, 1),
    ],
)
def test_a_failure_is_named(objective, constraints, x0, status, culprit):
    found = descend(nq.Problem(objective, constraints=constraints, n=2), x0)
    assert found["status"] == status
    assert culprit in (None, found["culprit"])


def test_multipliers_are_what_easing_each_limit_gains():
    def problem(a, b, c):
        limits = [f"x1^2 + x2^2 <= {a}", f"x3 - x1 >= {b}", f"x2*x4 == {c}", "x1*x3 <= 50"]
        return nq.Problem("(x1 - 3)^2 + (x2 - 2)^2 + x3^2 + x4^2", constraints=limits)

    found, dense = descend(problem(2, 1, 1), np.ones(4)), nq.minimize(problem(2, 1, 1), np.ones(4))
    eased = [
        descend(problem(*limits), np.ones(4))["fun"][0]
        for limits in ((2.001, 1, 1), (2, 0.999, 1), (2, 1, 1.001))
    ]
    gains = (found["fun"][0] - eased) / 0.001
    np.testing.assert_allclose(found["multipliers"], [*gains, 0], rtol=5e-3, atol=1e-6)
    np.testing.assert_allclose(found["multipliers"], dense.multipliers, atol=1e-4)


def test_fixed_variables_and_rows_with_no_limit():
    rows = LinearConstraint([[1, 1, 1], [1, -1, 0]], [-np.inf, 1], [np.inf, np.inf])
    problem = nq.Problem(
        "x1^2 + x2^2 + x1*x3", lower=[-9, -9, 2], upper=[9, 9, 2], constraints=rows
    )
    np.testing.assert_allclose(descend(problem, [0, 0, 0])["x"], [0, -1, 2], atol=1e-6)


def test_a_projection_is_the_nearest_point():
    rng, n = np.random.default_rng(0), 50
    rows = LinearConstraint(np.ones(n), 1, 1)
    solver = solver_of(nq.Problem("x1^2", n=n, lower=0, constraints=rows))
    points = rng.normal(size=(3, n))
    for point, nearest in zip(points, solver.project(points), strict=True):
        levels = (np.sort(point)[::-1].cumsum() - 1) / np.arange(1, n + 1)
        np.testing.assert_allclose(nearest, (point - levels.max()).clip(min=0), atol=1e-6)
    inside = np.full((1, n), 1 / n)
    np.testing.assert_array_equal(solver.project(inside), inside)
