"""Functions that take rows of points."""

import pickle

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.model.problem import program_of

N = 6


def rows(x):
    return np.column_stack([((x - 1) ** 4).sum(axis=1), ((x + 1) ** 2).sum(axis=1) + x[:, 0] ** 4])


def one(x):
    return rows(x[None])[0]


def vectorized(fun, n=N, **more):
    return nq.Problem.from_function(fun, n=n, m=2, vectorized=True, **more)


def recorded(sizes):
    def fun(x):
        sizes.append(len(x))
        return rows(x)

    return fun


@pytest.mark.parametrize("method", ["npqna", "npga"])
@pytest.mark.parametrize("lower", [None, [0.5, 2, -3, -3, -3, -3]])
def test_a_solve_takes_the_same_steps_and_counts_points(lower, method):
    sizes, start = [], np.linspace(-2, 2, N)
    found = nq.minimize(vectorized(recorded(sizes), lower=lower, upper=2), start, method=method)
    plain = nq.Problem.from_function(one, n=N, m=2, lower=lower, upper=2)
    expected = nq.minimize(plain, start, method=method)
    assert found.success
    np.testing.assert_array_equal(found.x, expected.x)
    assert found.nfev == expected.nfev == sum(sizes)
    assert max(sizes) == 2 * (N if lower is None else N - 1)
    assert len(sizes) < found.nfev / 2


def test_a_wide_difference_is_cut_into_calls_of_bounded_size():
    sizes, n = [], 1000
    found = program_of(vectorized(recorded(sizes), n)).model().objectives.expand(np.full(n, 0.5), 1)
    np.testing.assert_allclose(found.jacobian[0], -0.5, rtol=1e-5)
    assert 1000 < max(sizes) <= 2**20 / n
    assert sum(sizes) == found.nfev


def test_evaluate_makes_one_call_and_keeps_a_maximised_sign():
    sizes, points = [], np.random.default_rng(0).random((40, N))
    found = vectorized(recorded(sizes), maximize=1).evaluate(points)
    np.testing.assert_array_equal(found, rows(points))
    assert sizes == [40]


def test_the_function_may_spoil_its_argument_and_reuse_its_result():
    kept = np.empty((100, 2))

    def fun(x):
        kept[: len(x)] = rows(x)
        x.fill(np.nan)
        return kept[: len(x)]

    start = np.linspace(-2, 2, N)
    found, expected = (nq.minimize(vectorized(f), start) for f in (fun, rows))
    np.testing.assert_array_equal(found.x, expected.x)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_transposed_result_is_refused_even_when_square(count):
    with pytest.raises(ValueError, match="column_stack"):
        vectorized(lambda x: rows(x).T).evaluate(np.zeros((count, N)))


def test_it_survives_pickling():
    points = np.random.default_rng(0).random((5, N))
    copy = pickle.loads(pickle.dumps(vectorized(rows)))
    np.testing.assert_array_equal(copy.evaluate(points), rows(points))


def test_the_objectives_are_counted_from_one_row():
    assert nq.Problem.from_function(rows, n=N, vectorized=True).m == 2
    single = nq.Problem.from_function(lambda x: x.sum(axis=1), n=N, vectorized=True)
    np.testing.assert_array_equal(single.evaluate(np.ones((3, N))), [[N]] * 3)
    with pytest.raises(ValueError, match="column_stack"):
        nq.Problem.from_function(lambda x: rows(x).T, n=N, vectorized=True)
    with pytest.raises(TypeError, match="True or False"):
        nq.Problem.from_function(rows, n=N, vectorized="yes")
