"""Many rows of formulas as one graph, against each formula's own dense derivatives."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from term_twins import expand

import npqna_fast as nq
from npqna_fast.terms.formula.rows import FormulaRows, gather
from npqna_fast.terms.objectives import Objectives

UNARY = "sin({}) cos({}) exp(({})/9) tanh({}) atan({}) ({})^2 ({})^3 asinh({}) 1.5^sin({})".split()  # noqa: SIM905
UNARY += ["log(2 + ({})^2)", "sqrt(1 + ({})^2)", "(2 + sin({}))^1.7", "3*({}) - 1"]
BINARY = ["({}) + ({})", "({}) - 2*({})", "({})*({})", "({})/(3 + cos({}))", "atan2({}, 2 + {})"]
BINARY += ["(2 + sin({}))^cos({})", "where(x1 > 0, sqrt(x1)*({}), log(-x1) + ({}))"]


def random_texts(rng, n, count):
    """Later formulas are made of earlier ones, so that they share steps."""
    pool = [f"x{i + 1}" for i in range(n)]
    while len(pool) < n + count:
        form = rng.choice(UNARY if rng.random() < 0.4 else BINARY)
        text = form.format(*rng.choice(pool, form.count("{}")))
        pool += [text] * (len(text) < 300)
    return pool[n - 1 :]


def dense_derivatives(kernel, x, weights):
    values, slopes, curves = kernel.expand(x, weights)
    pattern = kernel.jacobian_columns, kernel.jacobian_starts
    jacobian = sparse.csr_array((slopes, *pattern), shape=(kernel.rows, kernel.n))
    assert jacobian.has_canonical_format
    rows, columns = kernel.hessian_rows, kernel.hessian_columns
    assert (rows <= columns).all()
    assert (np.diff(columns * kernel.n + rows) > 0).all()
    hessian = np.zeros((kernel.n, kernel.n))
    hessian[rows, columns] = hessian[columns, rows] = curves
    return values, jacobian.toarray(), hessian


@pytest.mark.parametrize("seed", range(20))
def test_rows_agree_with_their_own_formulas(seed):
    rng, n = np.random.default_rng(seed), 2 + seed
    terms = [rng.normal() * nq.Formula(text) + 1 for text in random_texts(rng, n, 25)]
    tapes, rest = gather(terms, n)
    assert not rest
    x, weights = rng.normal(size=n), rng.normal(size=len(terms))
    own = [expand(term, x) for term in terms]
    hessians = np.array([e.hessians[0] for e in own])
    wanted = (
        [e.values[0] for e in own],
        [e.jacobian[0] for e in own],
        np.tensordot(weights, hessians, 1),
    )
    assert all(np.isfinite(part).all() for part in wanted)
    kernel = pickle.loads(pickle.dumps(tapes)).kernel(n)
    for found, expected in zip(dense_derivatives(kernel, x, weights), wanted, strict=True):
        np.testing.assert_allclose(found, expected, 1e-10, 1e-11)

    term = FormulaRows(tapes)
    region = nq.Problem(0, n=n)._region
    dense = Objectives(n, np.zeros(len(terms)), [(0, 2.0, term._kernel(region))]).expand(x, 2)
    for found, expected in zip(dense[:3], (*wanted[:2], hessians), strict=True):
        np.testing.assert_allclose(found / 2, expected, 1e-10, 1e-11)
    assert (dense.value_noise < 1e-10).all()
    assert (np.abs(dense.values / 2 - wanted[0]) <= 4 * dense.value_noise).all()
    k = rng.integers(len(terms))
    np.testing.assert_allclose(expand(term._row(k), x).jacobian[0], wanted[1][k], 1e-10, 1e-11)


def test_patterns_hold_only_what_the_form_needs():
    texts = "x1*x2 + x5", "sin(x3) + x4 - x4", "3*(x1 - 2)"
    kernel = gather([nq.Formula(text)._as_sum() for text in texts], 5)[0].kernel(5)
    assert kernel.jacobian_starts.tolist() == [0, 3, 4, 5]
    assert kernel.jacobian_columns.tolist() == [0, 1, 4, 2, 0]
    assert (kernel.hessian_rows.tolist(), kernel.hessian_columns.tolist()) == ([0, 2], [1, 2])


def test_a_row_with_no_weight_adds_nothing_where_it_has_no_curvature():
    sums = [nq.Formula(text)._as_sum() for text in ("x1^1.5", "x1^2")]
    assert gather(sums, 1)[0].kernel(1).expand(np.zeros(1), np.array([0.0, 3.0]))[2] == [6]


def test_kinks_and_other_terms_are_left_unless_asked_for():
    kinked, other = nq.Formula("max(x1^2, x2) + hypot(x1, x2)"), nq.L1()
    sums = [2 * kinked + other]
    assert gather(sums, 2)[1] == [(0, 2, kinked), (0, 1, other)]
    tapes, rest = gather(sums, 2, kinks=True)
    assert rest == [(0, 1, other)]
    values, jacobian, hessian = dense_derivatives(tapes.kernel(2), np.array([3.0, 4]), np.ones(1))
    np.testing.assert_allclose([*values, *jacobian[0]], [28, 13.2, 1.6])
    np.testing.assert_allclose(hessian, [[4 + 0.256, -0.192], [-0.192, 0.144]])


def test_sines_in_lanes_are_as_accurate_as_the_library():
    rng = np.random.default_rng(0)
    turns = np.pi / 2 * rng.integers(-600_000, 600_000, 300)
    x = np.r_[rng.normal(size=700) * 10.0 ** rng.uniform(-9, 9, 700), turns, 0, 1e300]
    sums = [nq.Formula(f"sin(x{i + 1})")._as_sum() for i in range(len(x))]
    kernel = gather(sums, len(x))[0].kernel(len(x))
    sines, cosines, _ = kernel.expand(x)
    np.testing.assert_array_max_ulp(sines, np.sin(x), 1)
    np.testing.assert_array_max_ulp(cosines, np.cos(x), 1)
    assert np.isnan(kernel.expand(np.full(len(x), np.inf))[0]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_has_the_bits_of_its_points(seed):
    rng, n = np.random.default_rng(seed), 3 + 3 * seed
    formulas = [nq.Formula(text) for text in random_texts(rng, n, 30)[-8:]]
    sums = [f + 0.3 * nq.L1() - 2 * g + 1 for f, g in zip(formulas[:4], formulas[4:], strict=True)]
    problem = nq.Problem([*sums, "abs(x1) + sin(x2)"], n=n)
    points = rng.normal(size=(75, n)) * 10.0 ** rng.integers(-2, 8, (75, 1))
    np.testing.assert_array_equal(problem.evaluate(points), [*map(problem.evaluate, points)])


@pytest.mark.parametrize("count", [3, 40])
def test_a_tape_with_many_sines_agrees_with_numpy(count):
    """Some are summed at once, some multiplied, and some have the sum of others for an angle."""
    rng, n = np.random.default_rng(count), 5
    A, c, x = rng.normal(size=(count, n)), rng.normal(size=count), rng.normal(size=n)
    A *= rng.random(A.shape) < 0.3
    angles = [" + ".join(f"{a}*x{i + 1}" for i, a in enumerate(row)) for row in A]
    sines = " + ".join(f"{w}*sin({angle} + {w})" for angle, w in zip(angles, c, strict=True))
    cosines = " + ".join(f"x1*cos({angle})" for angle in angles)
    problem = nq.Problem([f"{sines} + cos({cosines})"], n=n)

    def twin(x):
        return c @ np.sin(A @ x + c) + np.cos(x[0] * np.cos(A @ x).sum())

    found = expand(problem, x, 1)
    assert found.values == pytest.approx([twin(x)], abs=1e-12)
    assert found.values == problem.evaluate(x)
    slopes = [twin(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(n)]
    assert found.jacobian[0] == pytest.approx(slopes, abs=1e-11)


@pytest.mark.parametrize("n", [5, 300])
def test_linear_text_is_a_row_whatever_the_length_of_x(n):
    whole = " + ".join(f"v{i}" for i in range(n))
    texts = ["2*(v4 - 1) - v1/4 <= v2", "v3 - v3 <= 1", f"{whole} >= 1"]
    problem = nq.Problem("v0", variables=[f"v{i}" for i in range(n)], constraints=texts)
    (rows,) = problem.constraints
    wanted = np.zeros((3, n))
    wanted[0, [1, 2, 4]], wanted[2] = (-0.25, -1, 2), 1
    np.testing.assert_array_equal(sparse.csr_array(rows.A).toarray(), wanted)
    assert rows.ub.tolist() == [2, 1, np.inf]


def test_the_convexity_of_a_long_quadratic():
    n, names = 120, [f"x{i + 1}" for i in range(120)]
    pairs = " + ".join(f"{u}*{v}" for i, u in enumerate(names) for v in names[i + 1 : i + 11])
    squares = " + ".join(f"{u}^2" for u in names)
    offsets = np.abs(np.subtract.outer(range(n), range(n)))
    least = np.linalg.eigvalsh((offsets > 0) & (offsets <= 10))[0] / 2
    for share in (0.99, 1.01):
        assert nq.Problem(f"{pairs} + {-share * least}*({squares})").convex is (share > 1)
