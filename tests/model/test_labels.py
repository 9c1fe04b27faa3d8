"""Labelled data is aligned by label, and named variables are matched by name."""

import inspect
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.storage.digests import problem_digest
from npqna_fast.terms.base import Atom

RNG = np.random.default_rng(0)
ASSETS, DAYS = ["A", "BRK.B", "C"], pd.date_range("2020-01-01", periods=6)
A = pd.DataFrame(np.r_[np.eye(3), -np.eye(3)] + 0.1 * RNG.normal(size=(6, 3)), DAYS, ASSETS)
B, W = (pd.Series(RNG.uniform(1, 2, 6), DAYS) for _ in range(2))
COVARIANCE, MEAN = A.T @ A, pd.Series([0.1, 0.5, 0.9], ASSETS)
POINTS = RNG.normal(size=(4, 3))

ARGUMENTS = [
    (nq.Linear, (MEAN,)),
    (nq.Quadratic, (COVARIANCE, MEAN)),
    (nq.LeastSquares, (A, B)),
    (nq.Logistic, (A, pd.Series([1, 0, 0, 1, 1, 1], DAYS))),
    (nq.L1, (W, A, B)),
    (nq.L1, (MEAN, None, MEAN**2)),
    (nq.L1, (2, None, MEAN)),
    (nq.Hinge, (A, B, W)),
    (nq.RobustBox, (A[:3], W[:3])),
    (nq.MaxAffine, (A, B)),
    (nq.Support, (A, B)),
]


def shuffled(value, shift):
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    for axis in range(value.ndim):
        value = value.take(np.roll(range(value.shape[axis]), shift + axis), axis=axis)
    return value


@pytest.mark.parametrize(("kind", "arguments"), ARGUMENTS)
@pytest.mark.parametrize("shift", [0, 1, 2])
def test_every_axis_of_every_term_is_aligned(kind, arguments, shift):
    plain = kind(*(np.asarray(a) if hasattr(a, "index") else a for a in arguments))
    term = kind(*(shuffled(value, shift + i) for i, value in enumerate(arguments)))
    problem = nq.Problem([nq.Linear(MEAN), 2 * pickle.loads(pickle.dumps(term))])
    assert problem.variables == tuple(ASSETS)
    wanted = 2 * nq.Problem(plain).evaluate(POINTS)[:, 0]
    np.testing.assert_allclose(problem.evaluate(POINTS)[:, 1], wanted, rtol=1e-12)


def test_each_term_of_data_declares_axes_that_are_its_own_arguments():
    kinds = [getattr(nq, name) for name in nq.__all__]
    for kind in kinds:
        if isinstance(kind, type) and issubclass(kind, Atom) and kind is not nq.Formula:
            assert bool(kind._axes) != ("_fun" in kind._fields), kind
            if kind._axes:
                assert {*kind._axes} <= {*kind._fields} <= {*inspect.signature(kind).parameters}


def portfolio(covariance, mean, upper, **keywords):
    terms = [nq.Quadratic(covariance), nq.Linear(-mean)]
    budget = LinearConstraint(np.ones(3), 1, 1)
    return nq.Problem(terms, lower=0, upper=upper, constraints=budget, **keywords)


def test_a_frontier_is_that_of_the_plain_arrays_and_keeps_their_digest():
    plain = portfolio(COVARIANCE.to_numpy(), MEAN.to_numpy(), MEAN.to_numpy())
    labelled = portfolio(COVARIANCE, shuffled(MEAN, 1), shuffled(MEAN, 2))
    assert problem_digest(program_of(labelled)) == problem_digest(program_of(plain))
    front = nq.pareto_front(labelled, 8)
    np.testing.assert_array_equal(front.x, nq.pareto_front(plain, 8).x)
    np.testing.assert_array_equal(front["BRK.B"], front.x[:, 1])
    assert list(front.to_frame())[2:5] == ["x1", "x2", "x3"]
    assert list(front.to_frame(names=True))[2:5] == ASSETS
    turned = portfolio(COVARIANCE, MEAN, MEAN, variables=ASSETS[::-1])
    np.testing.assert_allclose(nq.pareto_front(turned, 8).x, front.x[:, ::-1], atol=1e-6)


def test_data_without_labels_follows_its_own_term():
    term = nq.Quadratic(COVARIANCE.iloc[::-1, ::-1], [3, 2, 1])
    assert nq.Problem(term, variables=ASSETS)._objectives[0].parts[0][1].c.tolist() == [1, 2, 3]


def test_a_default_index_is_read_by_position():
    problem = nq.Problem([nq.Linear(MEAN), nq.Linear(pd.Series([1, 2, 3]))])
    assert problem.evaluate(pd.Series([0, 0, 1])).tolist() == [0.9, 3]
    assert nq.LeastSquares(A, B.reset_index(drop=True)).b.tolist() == B.tolist()
    assert nq.LeastSquares(A.to_numpy(), B[::-1]).b.tolist() == B[::-1].tolist()
    assert nq.Problem(nq.Linear(pd.Series([1, 2]))).variables == ("x1", "x2")


def test_a_default_index_beside_a_shuffled_one_is_refused():
    rows, targets = A.reset_index(drop=True), B.reset_index(drop=True)
    with pytest.raises(ValueError, match=r"A's rows .* default index, and b in .*sort_index"):
        nq.LeastSquares(rows, targets.sort_values())
    cost = pd.Series([3.0, 1, 2])
    with pytest.raises(ValueError, match=r"'f2' has a default index, and Linear in objective 'f1'"):
        nq.Problem([nq.Linear(cost.sort_values()), nq.Linear(cost)])
    assert nq.LeastSquares(rows[::-1], targets.sort_values()).b.tolist() == B[::-1].tolist()


def test_labels_keep_their_time_zone_and_match_in_any():
    prices = pd.Series([1.0, 2, 3], DAYS[:3].tz_localize("Asia/Tokyo"))
    problem = nq.Problem(nq.Linear(prices), upper=prices.tz_convert("America/Lima")[::-1])
    assert problem.variables[0] == "2020-01-01 00:00:00+09:00"
    assert problem.upper.tolist() == [1, 2, 3]
    assert problem.evaluate(prices.tz_convert("UTC")[::-1]) == 14


def test_dicts_and_frames_of_one_column_are_vectors():
    terms = [nq.Linear(MEAN), nq.Linear(dict(MEAN[::-1])), nq.Linear(MEAN[::-1].to_frame())]
    assert nq.Problem(terms).evaluate([1, 0, 0]).tolist() == [0.1] * 3
    assert nq.MaxAffine(MEAN, 0).A.shape == (1, 3)


def test_bounds_and_constraints_are_aligned():
    rows = SimpleNamespace(A=shuffled(A, 1), lb=-np.inf, ub=B)
    problem = nq.Problem(nq.Linear(MEAN), lower={"C": -1}, upper=MEAN[::-1], constraints=rows)
    assert problem.lower.tolist() == [-np.inf, -np.inf, -1]
    assert problem.upper.tolist() == MEAN.tolist()
    (made,) = problem.constraints
    np.testing.assert_array_equal(np.c_[made.A, made.ub], np.roll(np.c_[A, B], 1, axis=0))
    assert nq.Problem("x1 + x3", upper={"x2": 4}).upper.tolist() == [np.inf, 4, np.inf]
    own = nq.Problem.from_function(sum, lower=MEAN, upper=2 * MEAN[::-1], m=1)
    assert (own.variables, own.upper.tolist()) == (tuple(ASSETS), [0.2, 1, 1.8])


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
        lambda frame: [row for _, row in frame.iterrows()],
        lambda frame: frame.rename(columns=dict(zip(ASSETS, ["x1", "x2", "x3"], strict=True))),
    ],
)
def test_points_are_read_by_name(form):
    problem = nq.Problem([nq.Quadratic(COVARIANCE), nq.Quadratic(COVARIANCE, MEAN)])
    points = form(pd.DataFrame(POINTS, columns=ASSETS).iloc[:, [2, 0, 1]])
    np.testing.assert_array_equal(problem.evaluate(points), problem.evaluate(POINTS))
    np.testing.assert_array_equal(nq.multistart(problem, points).x0, POINTS)
    assert len(nq.pareto_front(problem, 3, starts=points, x0=MEAN[::-1])) == 3


@pytest.mark.parametrize("x0", [MEAN[::-1], dict(MEAN[::-1])])
def test_one_start_is_read_by_name(x0):
    problem = nq.Problem(nq.Quadratic(COVARIANCE))
    assert nq.minimize(problem, x0, max_iter=0).x.tolist() == MEAN.tolist()
    assert nq.multistart(problem, x0).x0.tolist() == [MEAN.tolist()]


OTHER = MEAN.rename({"C": "D"})
TWICE = pd.Series([1, 2, 3], ["A", "A", "C"])


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: nq.Problem([nq.Linear(MEAN), nq.Linear(OTHER)]), "'f2'.*lacks 'C'.*has 'D'"),
        (lambda: nq.Problem([nq.Linear(MEAN), nq.Linear(MEAN[:2])]), "lacks 'C'"),
        (lambda: nq.Problem(nq.Linear(MEAN), upper=MEAN[:2]), "upper.*lacks 'C'"),
        (lambda: nq.Problem(nq.Linear(MEAN), lower={"D": 0}), "lower.*'D'"),
        (lambda: nq.Problem([nq.Linear(MEAN), nq.Formula("D", ["D"])]), "'D'.*not among"),
        (lambda: nq.Problem([nq.Linear(TWICE), nq.Linear(TWICE[::-1])]), "repeat 'A'"),
        (lambda: nq.Quadratic(COVARIANCE.rename(columns={"C": "D"})), "Q's columns.*Q's rows"),
        (lambda: nq.LeastSquares(A, B.shift(1, "D")), "b in LeastSquares.*2020-01-07"),
        (lambda: nq.minimize(nq.Problem(nq.Linear(MEAN)), OTHER), "x0.*lacks 'C'"),
        (lambda: nq.minimize(nq.Problem("x1^2"), {"a": 1}), "lacks 'x1'"),
        (lambda: nq.multistart(nq.Problem(nq.Linear(MEAN)), A.assign(D=1)), "also has 'D'"),
        (lambda: nq.Formula("radius", {"radius", "height"}), "a set has none"),
        (lambda: nq.Problem("radius", variables={"radius", "height"}), "a set has none"),
        (lambda: nq.Problem(["x1", "x2"], names={"a", "b"}), "a set has none"),
        (lambda: nq.Problem({"x1", "x2"}), "a set has none"),
    ],
)
def test_labels_that_do_not_match_are_listed(mistake, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mistake()


def test_labels_may_repeat_where_they_agree():
    problem = nq.Problem([nq.Linear(TWICE), nq.Linear(2 * TWICE)], upper=TWICE)
    assert problem.evaluate(TWICE).tolist() == [14, 28]


def test_formulas_are_matched_by_name():
    problem = nq.Problem([nq.Formula("radius^2", ["radius"]), nq.Formula("-height", ["height"])])
    assert problem.variables == ("radius", "height")
    assert problem.evaluate([2, 3]).tolist() == [4, -3]
    terms = [nq.Formula("b", "b"), nq.Formula("a - b", "a b"), nq.Formula("a - b", "b a")]
    assert nq.Problem([*terms, nq.Formula("x1")]).evaluate([5, 3]).tolist() == [3, 2, 2, 5]
    mixed = nq.Problem([nq.Formula("C^2", ["C"]), nq.Linear(MEAN), "A - C", "x2"])
    assert mixed.evaluate([1, 2, 3]) == pytest.approx([9, 3.8, -2, 2])


def test_one_formulas_variable_does_not_capture_anothers_constant():
    problem = nq.Problem([nq.Formula("e*a", ["a"]), nq.Formula("e", ["e"])])
    assert problem.evaluate([1, 5]).tolist() == [np.e, 5]


def test_x1_means_the_variable_that_is_called_so():
    for objective in ("x1", nq.Formula("x1")):
        assert nq.Problem(objective, variables=["x0", "x1"]).evaluate([3, 4]) == 4
    by_position = nq.Problem([nq.Formula("x0", ["x0", "x1"]), nq.Formula("x1")])
    assert by_position.evaluate([3, 4]).tolist() == [3, 3]


def test_masked_starts_are_refused():
    problem = nq.Problem(["x1^2 + x2^2", "(x1 - 1)^2"])
    hidden = np.ma.array([[1, 2], [3, 4]], mask=[[0, 0], [0, 1]])
    for call in (
        lambda: nq.minimize(problem, hidden[1]),
        lambda: nq.multistart(problem, hidden),
        lambda: nq.multistart(problem, list(hidden)),
        lambda: nq.multistart(problem, {"x1": hidden[:, 0], "x2": hidden[:, 1]}),
        lambda: nq.pareto_front(problem, starts=hidden),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


def test_keep_feasible_is_honoured_or_refused():
    def inside(x):
        assert ((x >= 0) & (x <= 1)).all()
        return [x @ x, (x - 2) @ (x - 2)]

    problem = nq.Problem.from_function(inside, n=2, constraints=Bounds(0, 1, keep_feasible=True))
    assert nq.minimize(problem, [-3, 4], method="npga", mu=3).success
    assert len(nq.pareto_front(problem, 5, starts=[[-3, 4], [7, 7]])) == 5
    row = LinearConstraint([1, 1], ub=1, keep_feasible=True)
    with pytest.raises(ValueError, match=r"constraints\[0\] has keep_feasible"):
        nq.Problem(sum, constraints=row)
    seen = []
    nq.minimize(
        nq.Problem("(x1 - 2)^2 + (x2 - 2)^4", constraints=row), [3, 3], callback=seen.append
    )
    assert max(state.x.sum() for state in seen) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("call", "keyword", "words"),
    [
        (nq.pareto_front, "points", "n_points="),
        (nq.pareto_front, "n_point", "'n_points'"),
        (nq.pareto_front, "n_jobs", "workers="),
        (lambda p, **k: nq.multistart(p, 1, **k), "verbose", "progress="),
        (lambda p, **k: nq.minimize(p, [0], **k), "verbose", "log="),
        (lambda p, **k: nq.minimize(p, [0], **k), "bounds", "lower="),
        (lambda _, **k: nq.Problem("x1", **k), "bounds", "lower="),
        (lambda _, **k: nq.Problem("x1", **k), "variable", "'variables'"),
        (lambda _, **k: nq.Problem.from_function(sum, n=1, **k), "maximise", "maximize="),
    ],
)
def test_another_librarys_keyword_points_to_ours(call, keyword, words):
    with pytest.raises(TypeError, match=f"'{keyword}'.*{words}"):
        call(nq.Problem("x1^2"), **{keyword: 1})


def test_the_labels_of_nonsmooth_name_a_functions_variables():
    problem = nq.Problem.from_function(
        lambda x: [x[0], 0], nonsmooth=[None, nq.L1(MEAN)], lower={"C": 0}
    )
    assert (problem.variables, problem.lower[2]) == (tuple(ASSETS), 0)


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([["a", "b"], range(3)]),
        pd.CategoricalIndex(list("abcdef")),
        DAYS.tz_localize("Asia/Tokyo"),
        pd.Index([5, 3, 8, 1, 0, 9]),
    ],
)
def test_rows_are_aligned_by_any_kind_of_index(index):
    rows, targets = A.set_axis(index), B.set_axis(index)[::-1]
    assert nq.LeastSquares(rows, targets).b.tolist() == B.tolist()
    with pytest.raises(ValueError, match="lacks"):
        nq.LeastSquares(rows[:-1], targets[:-1])
