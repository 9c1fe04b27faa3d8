"""Evaluating terms beside NumPy, and the cost of a term that is known only by its subgradients."""

import numpy as np
import paper_twins
import pytest
from sparse_logistic import SparseLogistic
from term_twins import assert_close, objectives_of

import npqna_fast as nq


@pytest.mark.benchmark(group="The objectives at one point of the paper's problems")
@pytest.mark.parametrize("number", [3, 5, 14, 17, 22])
def test_paper_values(race, number):
    problem, twin = nq.problems.paper(number), paper_twins.PaperTwin(number)
    points = twin.starts(10_000)
    ours = race.ours(lambda: problem.evaluate(points), per=len(points))
    theirs = race.peer("NumPy", lambda: [twin.values(x) for x in points[:100]], per=100)
    assert_close(ours[:100], theirs)


@pytest.mark.benchmark(group="Two sparse logistic losses and their gradients")
@pytest.mark.parametrize("share", [1.0, 0.1], ids=["dense x", "sparse x"])
def test_sparse_logistic(race, share):
    case = SparseLogistic(100_000 if race.timed else 1000)
    x = case.x0 * (np.random.default_rng(0).random(case.n) < share)
    objectives = objectives_of(case.problem())
    ours = race.ours(lambda: objectives.expand(x, 1))
    assert_close(ours.jacobian, race.peer("SciPy, gradients alone", lambda: case.jacobian(x)))


@pytest.mark.benchmark(group="One solve with a Convex term")
@pytest.mark.parametrize("n", [10, 50, 100])
@pytest.mark.parametrize("size", ["n", 5, 1], ids=["2-norm", "groups of 5", "1-norm"])
def test_convex_term(race, size, n):
    n = n if race.timed else 10
    size = n if size == "n" else size
    rng = np.random.default_rng(0)
    A, targets = np.eye(n) + rng.normal(size=(n, n)) / np.sqrt(4 * n), rng.normal(size=(2, n))
    weight = np.sqrt(size) / 2

    def norms(x):
        return np.linalg.norm(x.reshape(-1, size), axis=1).repeat(size)

    term = nq.Convex(lambda x: norms(x).sum() / size, lambda x: x / np.maximum(norms(x), 1e-300))
    problem = nq.Problem([nq.LeastSquares(A, b) + weight * term for b in targets])
    result = race.ours(lambda: nq.minimize(problem, np.ones(n)), once=n > 10)
    assert result.success, result.message
    # A minimiser of the weighted sum is a fixed point of the proximal gradient step.
    trial = result.x - (A @ result.x - result.weights @ targets) @ A
    shrunk = trial * np.maximum(1 - weight / norms(trial), 0)
    np.testing.assert_allclose(result.x, shrunk, atol=1e-4)
    race.note(zeros=int((shrunk == 0).sum()))
