"""The work that a path takes, and which solver gets a signal."""

import convex_data as data
import numpy as np
import pytest
from scipy import sparse

import npqna_fast as nq
from npqna_fast.solver.newton.gradients import Gradients
from npqna_fast.solver.newton.quadratic import QuadraticModel
from npqna_fast.solver.sparse.low_rank import split_low_rank


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_estimated_gradients_are_within_their_bound(store, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(150, 400)) * 10 ** rng.uniform(-3, 3, 400)
    gradients, norms, plane = Gradients(store(A)), np.linalg.norm(A, axis=0), rng.random((2, 150))
    for turn in range(40):
        noise = 10 ** rng.uniform(-12, 0) * (turn > 2)
        slopes = rng.normal(size=2) @ plane + noise * rng.normal(size=150)
        slopes *= rng.random(150) < (0.2 if turn % 9 == 8 else 1)
        rounding = 1e-13 * np.linalg.norm(slopes)
        guess, error = gradients.estimate(slopes)
        assert (np.abs(guess - slopes @ A) <= (error + rounding) * norms).all()
        assert turn != 2 or error < 1e-9
        assert (np.abs(gradients.exact(slopes) - slopes @ A) <= rounding * norms).all()


@pytest.mark.parametrize("width", [1, 10])
@pytest.mark.parametrize("seed", range(2))
def test_a_path_takes_under_three_newton_steps_a_point(monkeypatch, width, seed):
    steps, minimise = [], QuadraticModel.minimise
    monkeypatch.setattr(QuadraticModel, "minimise", lambda *a: steps.append(1) or minimise(*a))
    A, b = data.regression(100, 1000, seed)
    problem = nq.Problem([nq.LeastSquares(A, b), nq.GroupL2(np.arange(1000) // width)])
    front = nq.pareto_front(problem, 100, limits={1: 25 / np.sqrt(width)})
    gradients = (front.x @ A.T - b) @ A
    steepest = np.linalg.norm(gradients.reshape(100, -1, width), axis=2).max(axis=1)
    gaps = (gradients * front.x).sum(axis=1) + steepest * front.fun[:, 1]
    assert gaps.max() <= 1e-6 * front.fun[-1, 0]
    assert 100 <= len(steps) < 300


def test_a_signal_goes_to_the_sparse_solver_unless_it_needs_exact_zeros():
    y = np.repeat([0, 2, 0, -1, 0], 30) + 0.3 * np.random.default_rng(0).normal(size=150)
    eye = sparse.eye_array(150, format="csr")
    fit, steps = nq.LeastSquares(eye, y), nq.L1(1, eye[1:] - eye[:-1])
    plain = nq.pareto_front(nq.Problem([fit, steps]), 5)
    assert plain.log[0].solver == "sparse interior point"
    ends = [[0, np.abs(np.diff(y)).sum()], [75 * y.var(), 0]]
    np.testing.assert_allclose(plain.fun[[0, -1]], ends, rtol=1e-5, atol=1e-5)
    assert not nq.pareto_front(nq.Problem([fit, steps + nq.L1(0.5)]), 5).x[-1].any()
    assert nq.pareto_front(nq.Problem([fit, steps], lower=0), 5).x[0].min() == 0


@pytest.mark.parametrize("rank", [1, 10, 18, 60])
def test_a_dense_covariance_is_split_as_a_sparse_one_is(rank):
    rng = np.random.default_rng(rank)
    root = rng.normal(size=(rank, 60))
    Q = root.T @ root + np.diag(rng.random(60))
    for own in (Q, sparse.csr_array(Q)):
        assert split_low_rank(own)[1].shape[0] == rank % 60
