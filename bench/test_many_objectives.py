"""The error bound of 100 points in 4 to 8 objectives, beside what random weighted sums reveal."""

import cvxpy as cp
import numpy as np
import pytest
from front_tools import normalise, true_error
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.front.bound.depth import Hull


def ridge_tasks(m, rng):
    """One model for m data sets, in units far apart. Each weighted sum is a linear system."""
    A, b = rng.normal(size=(m, 40, 30)), rng.normal(size=(m, 40))
    units = 10 ** rng.uniform(-4, 4, m)
    grams, sides = A.transpose(0, 2, 1) @ A, np.einsum("jik,ji->jk", A, b)

    def minimiser(w):
        return np.linalg.solve(np.tensordot(w * units, grams, 1), (w * units) @ sides)

    return nq.Problem([float(units[j]) * nq.LeastSquares(A[j], b[j]) for j in range(m)]), minimiser


def allocation(m, rng):
    """Linear costs of 30 shares of at most a tenth. A weighted sum takes the ten cheapest."""
    costs = rng.random((m, 30))
    budget = LinearConstraint(np.ones(30), 1, 1)
    problem = nq.Problem([nq.Linear(c) for c in costs], lower=0, upper=0.1, constraints=budget)
    return problem, lambda w: 0.1 * ((w @ costs).argsort().argsort() < 10)


def dose(m, rng):
    """A target's squared deviation and the overdose of m − 1 organs, with Clarabel as the judge."""
    A, x, w = (
        rng.random((m, 8, 12)) ** 3,
        cp.Variable(12, nonneg=True),
        cp.Parameter(m, nonneg=True),
    )
    terms = [nq.LeastSquares(A[0], np.ones(8)), *(nq.Hinge(a, np.full(8, -0.3)) for a in A[1:])]
    twins = [cp.sum_squares(A[0] @ x - 1) / 2, *(cp.sum(cp.pos(a @ x - 0.3)) for a in A[1:])]
    twin = cp.Problem(cp.Minimize(w @ cp.hstack(twins)))

    def minimiser(weights):
        w.value = weights
        twin.solve(cp.CLARABEL)
        return np.maximum(x.value, 0)

    return nq.Problem(terms, lower=0), minimiser


@pytest.mark.benchmark(group="A 100-point front and its error bound, in many objectives")
@pytest.mark.parametrize("m", [4, 6, 8])
@pytest.mark.parametrize("family", [ridge_tasks, allocation, dose])
def test_many_objectives(race, family, m):
    rng = np.random.default_rng(m)
    problem, minimiser = family(m, rng)

    def run():
        front = nq.pareto_front(problem, 100)
        return front.fun, front.error_bound

    fun, bound = race.ours(run, once=True)
    weights = rng.dirichlet(np.ones(m), 3000 if race.timed else 100) / np.ptp(fun, axis=0)
    truth = problem.evaluate([*map(minimiser, weights)])
    # Our kernel only picks the deepest solutions, which HiGHS then measures.
    deepest = Hull(normalise(fun)).depths(normalise(truth, fun)).argsort()[-3:]
    error = true_error(fun, truth[deepest])
    race.note(error_bound=bound, sampled_error=error, ratio=bound / error)
    assert error <= bound
    assert bound <= 6 * error or not race.timed
