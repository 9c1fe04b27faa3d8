"""The terms that are defined by data, against their NumPy twins."""

import itertools
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import term_twins as twins
from scipy import sparse
from term_twins import assert_close, expand, objectives_of

import npqna_fast as nq
from npqna_fast.model.problem import program_of

storages = pytest.mark.parametrize("storage", twins.STORAGES.values(), ids=twins.STORAGES)
# Sizes for the packed kernel, the short and the wide loops, and BLAS.
sizes = pytest.mark.parametrize(("rows", "n"), [(1, 1), (5, 3), (20, 8), (7, 13), (300, 70)])


def points(rng, n):
    x = rng.normal(size=n)
    return x, x * (rng.random(n) < 0.2), np.zeros(n), 40 * x


@sizes
@storages
@pytest.mark.parametrize("build", twins.SMOOTH)
def test_smooth_terms_match_their_twins(build, storage, rows, n):
    rng = np.random.default_rng(rows)
    case = build(rng, rows, n, storage)
    objectives = objectives_of(-1.5 * case.term + 1)
    for x in points(rng, n):
        found = objectives.expand(x, 2)
        assert_close(found.values[0], -1.5 * case.value(x) + 1, 1e-11)
        assert_close(found.jacobian[0], -1.5 * case.gradient(x))
        np.testing.assert_allclose(found.hessians[0], -1.5 * case.hessian(x), 1e-10, 1e-12)
        assert not found.gradient_noise.any()


@sizes
@storages
@pytest.mark.parametrize("build", twins.NONSMOOTH)
def test_nonsmooth_terms_match_their_twins(build, storage, rows, n):
    rng = np.random.default_rng(rows)
    case = build(rng, rows, n, storage)
    model = program_of(nq.Problem(2.5 * case.term, n=n)).model()
    for x in points(rng, n):
        wanted = 2.5 * case.value(x)
        found = model.objectives.expand(x, 1)
        assert_close(found.values[0], wanted, 1e-9)
        assert not found.jacobian.any()
        # The solver sees the term as kinks or as cuts, and they must describe the same function.
        value, slope = model.objectives.cut_at(0, x)
        for matrix, offset, left, right in model.kinks[0]:
            u = (x if matrix is None else matrix @ x) - offset
            value += right @ np.maximum(u, 0) + left @ np.maximum(-u, 0)
        assert_close(value, wanted, 1e-9)
        if not model.kinks[0]:
            others = x + rng.normal(size=(5, n))
            assert all(
                model.objectives.evaluate(others)[:, 0] >= value + (others - x) @ slope - 1e-9
            )


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9])
@pytest.mark.parametrize("m", [1, 3, 4, 10])
def test_each_objective_gets_its_own_terms(m, n):
    rng = np.random.default_rng([m, n])
    builds = [*twins.SMOOTH, twins.lasso, twins.l1, twins.hinge, twins.max_affine]
    chosen = [
        [(rng.random(), build(rng, rng.integers(1, 6), n, None)) for build in rng.choice(builds, k)]
        for k in rng.integers(0, 5, m)
    ]
    x = rng.normal(size=n)
    found = expand([sum(w * case.term for w, case in own) + j for j, own in enumerate(chosen)], x)
    for j, own in enumerate(chosen):
        smooth = [(w, case) for w, case in own if case.gradient]
        assert found.values[j] == pytest.approx(sum(w * case.value(x) for w, case in own) + j)
        assert found.jacobian[j] == pytest.approx(sum(w * c.gradient(x) for w, c in smooth))
        assert found.hessians[j] == pytest.approx(sum(w * c.hessian(x) for w, c in smooth))


@pytest.mark.parametrize("n", [3, 40])
def test_the_stated_rounding_error_covers_the_true_one_without_dwarfing_it(n):
    rng = np.random.default_rng(n)
    exact = np.vectorize(Fraction, otypes=[object])
    A, c = rng.normal(size=(n, n)), rng.normal(size=n)
    Q, a, centre = A.T @ A, exact(A), 1e3 * rng.normal(size=n)
    b = A @ centre  # so that most of Ax cancels
    text = " + ".join(
        f"({' + '.join(f'{v}*x{i}' for i, v in enumerate(row, 1))} - {t})^2"
        for row, t in zip(A, b, strict=True)
    )
    terms = {
        nq.Linear(c): lambda x: exact(c) @ x,
        nq.Quadratic(Q, c): lambda x: x @ exact(Q) @ x / 2 + exact(c) @ x,
        nq.LeastSquares(A, b): lambda x: sum((a @ x - exact(b)) ** 2) / 2,
        nq.Formula(text): lambda x: sum((a @ x - exact(b)) ** 2),
        nq.L1(1, A, b): lambda x: sum(abs(a @ x - exact(b))),
        nq.MaxAffine(A, -b): lambda x: max(a @ x - exact(b)),
    }
    for term, truth in terms.items():
        objectives, shares = objectives_of(term), []
        for x in centre + rng.normal(size=(12, n)):
            found = objectives.expand(x, 0)
            shares.append(abs(Fraction(found.values[0]) - truth(exact(x))) / found.value_noise[0])
        assert 1e-3 < max(shares) <= 1, term


def test_the_logistic_loss_is_accurate_at_both_extremes():
    term = nq.Logistic(np.ones((200, 1)), True)
    assert expand(term, [-1e6]).values[0] == 1e6
    assert expand(term, [-1e6]).jacobian[0, 0] == pytest.approx(-1)
    for field in expand(term, [100.0])[:3]:
        assert abs(field.item()) == pytest.approx(np.exp(-100), rel=1e-13, abs=0)


def test_labels_in_every_form_mean_the_same():
    A, y = np.arange(6.0).reshape(3, 2), np.array([True, False, True])
    forms = [y, y.astype(int), 2 * y - 1, y.tolist(), pd.Series(y), y[:, None]]
    assert np.ptp(nq.Problem([nq.Logistic(A, form) for form in forms]).evaluate([1, -2])) == 0


@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("build", twins.SMOOTH + twins.NONSMOOTH + twins.ENVELOPED)
def test_nan_in_x_is_not_lost(build, n):
    term = build(np.random.default_rng(0), 4, n, None).term
    assert np.isnan(nq.Problem(term).evaluate([1.0] * (n - 1) + [np.nan])).all()


def test_support_on_degenerate_polytopes():
    rng = np.random.default_rng(0)
    signs = np.array(list(itertools.product([-1.0, 1.0], repeat=6)))  # 32 rows meet at each vertex
    eye, ones = np.eye(6), np.ones((1, 6))
    polytopes = [
        (nq.Support(signs, 1), lambda x: np.abs(x).max()),
        (nq.Support(np.r_[signs, 1e8 * signs], [1] * 64 + [1e8] * 64), lambda x: np.abs(x).max()),
        (nq.Support(np.r_[-eye, ones, -ones], [0] * 6 + [1, -1]), np.max),  # a flat simplex
        (nq.Support(np.r_[eye, -eye], [3] * 6 + [-3] * 6), lambda x: 3 * x.sum()),  # one point
        (nq.Support(np.r_[eye, -eye], 1e-12), lambda x: 1e-12 * np.abs(x).sum()),
    ]
    for term, truth in polytopes:
        objectives = objectives_of(term)  # kept, so that each walk starts where the last ended
        for x in np.r_[rng.normal(size=(150, 6)), rng.integers(-1, 2, (150, 6))]:
            assert objectives.cut_at(0, x)[0] == pytest.approx(truth(x), rel=1e-12, abs=1e-14)


def test_sparse_data_is_never_made_dense():
    n = 200_000
    A = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    terms = [
        nq.Quadratic(A.T @ A) + nq.L1(1, A),
        nq.LeastSquares(A, 1) + nq.Hinge(A, 0),
        nq.Logistic(A, 1) + nq.MaxAffine(A, 0) + nq.RobustBox(2 * sparse.eye_array(n), 1),
    ]
    tracemalloc.start()
    problem = nq.Problem(terms)
    found, convex = expand(problem, np.ones(n), 1), problem.convex
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * n
    assert convex is True
    np.testing.assert_allclose(found.values, [0, (n - 1) / 2, np.log(2) + n / 2])


def test_untidy_sparse_matrices_are_read_as_scipy_reads_them():
    # Unsorted, repeated, 64-bit indices and integer entries.
    A = sparse.csr_array(([1, 2, 3, 0], np.array([1, 0, 1, 0]), np.array([0, 3, 4])), shape=(2, 2))
    assert nq.Problem(nq.L1(1, A)).evaluate([1, 10]) == [42]
    assert A.indices.tolist() == [1, 0, 1, 0]
    A.indices[0] = 99
    with pytest.raises(ValueError, match="not a valid sparse matrix"):
        nq.L1(1, A)


def test_a_term_keeps_its_own_data():
    A = np.eye(2)
    term = nq.LeastSquares(A, [0, 0])
    A[0, 0] = 5
    assert nq.Problem(term).evaluate([2, 0]) == [2]
    with pytest.raises(ValueError, match="read-only"):
        term.A[0, 0] = 5
    with pytest.raises(AttributeError, match="cannot be changed"):
        term.A = A


@storages
def test_every_term_survives_pickling(storage):
    rng = np.random.default_rng(0)
    terms = [build(rng, 6, 4, storage).term for build in twins.SMOOTH + twins.NONSMOOTH]
    problem, x = nq.Problem([*terms, nq.Formula("x1^2 + sin(x4)")], lower=-1), rng.normal(size=4)
    values = problem.evaluate(x)
    for protocol in (4, 5):
        copy = pickle.loads(pickle.dumps(problem, protocol))
        np.testing.assert_array_equal(copy.evaluate(x), values)
        assert repr(copy) == repr(problem)
        assert not copy.lower.flags.writeable


def test_the_algebra_of_terms():
    f, g = nq.Linear([1, 2]), nq.L1()
    sums = [f + g, g - f, 2 - f, np.float64(3) * g, g * np.array(2), (f + 1) / 4, -f, sum([f, g])]
    assert nq.Problem(sums).evaluate([1, -2]).tolist() == [0, 6, 5, 9, 6, -0.5, 3, 0]
    for concave in (f - g, -2 * (f + g)):
        with pytest.raises(ValueError, match="not convex"):
            nq.Problem(concave)
    for mistake in (lambda: f * np.nan, lambda: f * 1e300 * 1e300, lambda: (f + 1e300) * 1e300):
        with pytest.raises(ValueError, match=r"finite|too large"):
            mistake()
    for mistake in (lambda: f * g, lambda: f + "x1", lambda: np.ones(2) * f, lambda: 1j * f):
        with pytest.raises(TypeError):
            mistake()


EYE = np.eye(2)
BOX = np.r_[EYE, -EYE]


@pytest.mark.parametrize(
    ("term", "arguments", "message"),
    [
        (nq.Linear, ([],), "not empty"),
        (nq.Linear, ([1, np.nan],), r"c must be finite.*at \[1\]"),
        (nq.Linear, ([1, None],), "c must be finite"),
        (nq.Linear, ([1j],), "real numbers"),
        (nq.Linear, (["1"],), "real numbers"),
        (nq.Linear, ([[1], [2, 3]],), "real numbers"),
        (nq.Linear, (np.ma.array([1, 2], mask=[0, 1]),), "finite"),
        (nq.Linear, ([1], [1, 2]), "constant must be one number"),
        (nq.Quadratic, (np.ones((2, 3)),), r"square.*\(2, 3\)"),
        (nq.Quadratic, (EYE, [1, 2, 3]), r"\(2,\).*\(3,\)"),
        (nq.Quadratic, (sparse.csr_array([[np.inf]]),), "finite"),
        (nq.LeastSquares, (EYE, [1, 2, 3]), r"b must have shape \(2,\)"),
        (nq.LeastSquares, (np.ones((0, 2)), []), "not empty"),
        (nq.LeastSquares, (np.ones((2, 2, 2)), 0), "matrix"),
        (nq.Logistic, (EYE, [1, 2]), "labels"),
        (nq.Logistic, (np.eye(3), [-1, 0, 1]), "labels"),
        (nq.L1, (-1,), "negative"),
        (nq.L1, ([1, 1], None, [0, 0, 0]), "offset must have shape"),
        (nq.L1, ([1, 1, 1], EYE), "weight must have shape"),
        (nq.Hinge, (EYE, 0, [1, -1]), "negative"),
        (nq.MaxAffine, (EYE, [0, -np.inf]), "finite"),
        (nq.RobustBox, (EYE, -0.1), "negative"),
        (nq.RobustBox, (BOX, 1), "square"),
        (nq.RobustBox, (np.zeros((2, 2)), 1), "singular"),
        (nq.RobustBox, ([[1, 0], [0, 0]], 1), "singular"),
        (nq.RobustBox, (np.arange(1, 10).reshape(3, 3) / 10, 1), "singular"),
        (nq.Support, (EYE, 1), "unbounded"),
        (nq.Support, (BOX[::2], 1), "unbounded"),
        (nq.Support, (BOX, [1, 1, -2, 1]), "empty"),
        (nq.Support, (BOX, [1e-9, 1, -2e-9, 1]), "empty"),
        (nq.Support, (np.r_[BOX, [[0, 0]]], [1, 1, 1, 1, -1]), "empty"),
        (nq.Smooth, ("x1",), "must be a function"),
        (nq.Convex, (abs, None), "subgradient must be a function"),
    ],
)
def test_bad_data_is_an_error_that_names_the_term_and_the_cause(term, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message) as error:
        term(*arguments)
    assert term.__name__ in str(error.value)


def test_singular_is_told_from_badly_scaled():
    rng = np.random.default_rng(0)
    for n in rng.integers(2, 30, 200):
        with pytest.raises(ValueError, match="singular"):
            nq.RobustBox(rng.normal(size=(n, n - 1)) @ rng.normal(size=(n - 1, n)), 1)
    B = np.array([[1e-100, 2e-100], [3e100, 4e100]])
    assert nq.Problem(nq.RobustBox(B, [1e-100, 1e100])).evaluate(B[0] * 1e100) == pytest.approx(1)
