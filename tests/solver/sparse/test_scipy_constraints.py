"""SciPy's constraints with sparse derivatives, against the same model as formulas."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import npqna_fast as nq
from npqna_fast.base.records import Region
from npqna_fast.solver.sparse.differences import SparseDifferences

N = 50  # states and as many controls


def rows(z):
    x, u = z[:N], z[N:]
    return x[1:] - x[:-1] - 0.1 * (np.sin(x[:-1]) + x[:-1] * u[:-1] + u[:-1])


def jacobian(z):
    x, u, band = z[: N - 1], z[N:-1], (N - 1, 2 * N)
    slopes = [-1 - 0.1 * (np.cos(x) + u), np.ones(N - 1), -0.1 * (x + 1)]
    return sparse.diags_array(slopes, offsets=[0, 1, N], shape=band)


def hessian(z, v):
    own, cross = np.pad(0.1 * v * np.sin(z[: N - 1]), (0, N + 1)), np.append(-0.1 * v, 0)
    return sparse.diags_array([own, cross, cross], offsets=[0, N, -N])


BOX = {"lower": np.r_[1, np.full(2 * N - 1, -2)], "upper": np.r_[1, np.full(2 * N - 1, 2)]}
SQUARES = [nq.Quadratic(sparse.diags_array(np.repeat(own, N))) for own in np.eye(2)]


@pytest.fixture(scope="module")
def truth():
    texts = [f"x{i + 1} - x{i} == 0.1*(sin(x{i}) + x{i}*x{N + i} + x{N + i})" for i in range(1, N)]
    return nq.pareto_front(nq.Problem(SQUARES, constraints=texts, **BOX), 12)


@pytest.mark.parametrize("hess", [None, hessian, lambda z, v: aslinearoperator(hessian(z, v))])
def test_the_front_is_that_of_the_formulas(truth, hess):
    constraint = NonlinearConstraint(rows, 0, 0, jacobian, hess)
    front = nq.pareto_front(nq.Problem(SQUARES, constraints=constraint, **BOX), 12)
    assert front.log[0].solver == truth.log[0].solver == "sparse interior point"
    np.testing.assert_allclose(front.fun, truth.fun, rtol=1e-3, atol=1e-5)
    assert front.nfev < 1.3 * truth.nfev


def test_a_given_hessian_spares_the_differences():
    def calls(hess):
        seen = []
        constraint = NonlinearConstraint(rows, 0, 0, lambda z: seen.append(1) or jacobian(z), hess)
        assert nq.minimize(
            nq.Problem(SQUARES, constraints=constraint, **BOX), np.ones(2 * N)
        ).success
        return len(seen)

    assert 2 * calls(hessian) < calls(None)


def test_objectives_may_be_functions_too(truth):
    def fun(z):
        return [z[:N] @ z[:N] / 2, -z[N:] @ z[N:] / 2]

    def jac(z):
        return np.kron(np.diag([1, -1]), np.ones(N)) * z

    constraint = {"type": "eq", "fun": rows, "jac": jacobian}
    problem = nq.Problem.from_function(fun, jac, constraints=constraint, maximize=1, **BOX)
    front = nq.pareto_front(problem, 12)
    assert front.log[0].solver == "sparse interior point"
    np.testing.assert_allclose(front.fun * [1, -1], truth.fun, rtol=1e-3, atol=1e-5)


def test_a_jacobian_may_show_new_entries_later():
    """A matrix made from a dense one drops its zeros, as it does here near the default start."""
    n = 80
    constraint = NonlinearConstraint(
        lambda x: np.maximum(x - 3, 0) ** 3,
        -np.inf,
        1,
        lambda x: sparse.csr_array(np.diag(3 * np.maximum(x - 3, 0) ** 2)),
    )
    problem = nq.Problem(
        nq.LeastSquares(sparse.eye_array(n), np.full(n, 9)), constraints=constraint
    )
    result = nq.minimize(problem, np.zeros(n), max_iter=200)
    assert result.success
    assert not sum(result.qp_counts.values())
    np.testing.assert_allclose(result.x, 4, atol=1e-6)


def test_a_jacobian_of_the_wrong_shape_is_refused():
    constraint = NonlinearConstraint(rows, 0, 0, lambda z: jacobian(z).T)
    with pytest.raises(ValueError, match=r"constraints\[0\]'s jac .* shape \(100, 49\)"):
        nq.minimize(nq.Problem(SQUARES, constraints=constraint, **BOX), np.ones(2 * N))


@pytest.mark.parametrize("seed", range(4))
def test_differences_find_a_scattered_hessian_with_dense_rows_in_few_calls(seed):
    rng, n, calls = np.random.default_rng(seed), 700, []
    H = sparse.lil_array((n, n))
    H[rng.integers(n, size=n), rng.integers(n, size=n)] = rng.normal(size=n)
    H[rng.integers(n, size=seed)] = rng.normal(size=(seed, n))
    H = sparse.csr_array(H + H.T)

    def gradient(x, weights):
        calls.append(1)
        return weights * (H @ x)

    region = Region(np.full(n, -9.0), np.full(n, 9.0), *[None] * 3)
    points = rng.normal(size=(2, n))
    differences = SparseDifferences(gradient, np.ones(1), points, region)
    assert len(calls) < n / 2
    calls.clear()
    entries = differences.at(points[0], np.ones(1), H @ points[0])
    assert len(calls) < 25
    half = sparse.coo_array((entries, differences.pattern), shape=(n, n)).toarray()
    np.testing.assert_allclose(half + half.T - np.diag(half.diagonal()), H.toarray(), atol=1e-5)
