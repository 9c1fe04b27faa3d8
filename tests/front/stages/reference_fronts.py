"""A fixed set of fronts, one or more for each way of making one.

``python reference_fronts.py FILE`` saves their objectives. tests/formats has those of 0.2.0.
"""

import sys
import warnings

import numpy as np
from scipy.optimize import LinearConstraint

import npqna_fast as nq

SEEDS = 0, 1


def boxed(name):
    """A test problem as a function with no derivatives."""
    problem = nq.problems.get(name)
    return nq.Problem.from_function(
        problem.evaluate, n=problem.n, m=problem.m, lower=problem.lower, upper=problem.upper
    )


def bowls(m, n, **keywords):
    centres = np.random.default_rng([m, n]).normal(size=(m, n))
    return nq.Problem([nq.LeastSquares(np.eye(n), centre) for centre in centres], **keywords)


def data(kind):
    rng = np.random.default_rng(5)
    A = rng.normal(size=(250, 110))
    y = A[:, :5].sum(axis=1) + rng.normal(size=250)
    if kind == "cvar":
        budget = LinearConstraint(np.ones(20), 1, 1)
        objectives = [nq.CVaR(A[:, :20]), nq.Linear(A[:, :20].mean(axis=0))]
        return nq.Problem(objectives, lower=0, constraints=budget)
    return nq.Problem([nq.LeastSquares(A, y), nq.L1()])


def spring():
    return nq.Problem(
        ["coil*wire^2*(turns + 2)", "-2e-4*turns*coil^3/wire^4"],
        variables={
            "turns": nq.Integer(3, 30),
            "wire": nq.Choice([0.207, 0.225, 0.244, 0.263, 0.283]),
            "coil": (0.6, 3),
        },
        constraints=["coil >= 4*wire", "coil/wire^3 <= 100"],
    )


def gears(top):
    teeth = dict.fromkeys("abcd", nq.Integer(12, top))
    return nq.Problem(["abs(6.931 - c*d/(a*b))", "max(a, b, c, d)"], variables=teeth)


def stepped(x):
    return [x[0] ** 2 + (x[2] - 0.1 * x[1]) ** 2 + 0.1 * x[1], (x[0] - 2) ** 2 + 1 / x[1]]


def mixed_box():
    variables = {"a": (-1, 3), "k": nq.Integer(1, 9), "b": (-1, 1)}
    return nq.Problem.from_function(stepped, variables=variables, m=2)


# Each name's problem, number of points and other arguments.
CASES = {
    **{f"paper {k}": (lambda k=k: nq.problems.paper(k), 40, {}) for k in (1, 4, 8, 15, 19, 22)},
    **{
        name: (lambda name=name: nq.problems.get(name), 60, {})
        for name in ("ZDT1", "ZDT3", "ZDT4", "ZDT6", "DTLZ2", "DTLZ7", "welded_beam")
    },
    "ZDT2 box": (lambda: boxed("ZDT2"), 30, {"max_evals": 4000}),
    "DTLZ1 box": (lambda: boxed("DTLZ1"), 30, {"max_evals": 5000}),
    "five bowls": (lambda: bowls(5, 6), 40, {}),
    "limits": (lambda: bowls(3, 4), 30, {"limits": {"f1": 1.0}}),
    "error": (lambda: bowls(2, 3), 5, {"error": 1e-3}),
    "no box": (lambda: nq.Problem(["x1^2 + sin(3*x2) + x2^2", "(x1 - 2)^2 + (x2 - 1)^2"]), 30, {}),
    "given starts": (lambda: nq.problems.get("ZDT3"), 30, {"starts": 20}),
    "small budget": (lambda: bowls(2, 8), 50, {"max_evals": 60}),
    "lasso": (lambda: data("lasso"), 20, {}),
    "cvar": (lambda: data("cvar"), 12, {}),
    "spring": (spring, 30, {}),
    "few gears": (lambda: gears(24), 30, {}),
    "gears": (lambda: gears(60), 30, {}),
    "mixed box": (mixed_box, 20, {"max_evals": 3000}),
}


def front(name, seed):
    build, count, keywords = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nq.pareto_front(build(), count, seed=seed, **keywords)


if __name__ == "__main__":
    fronts = {f"{name} {seed}": front(name, seed).fun for name in CASES for seed in SEEDS}
    np.savez_compressed(sys.argv[1], **fronts)
