"""Labels count in every library's frames, and in what users' functions return."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

import npqna_fast as nq

NAMES = ["a", "b", "c"]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 3)), columns=NAMES)
MEAN = pd.Series([1.0, 2, 4], NAMES)
TURNED = TABLE[["c", "a", "b"]]


def library(name):
    return pytest.importorskip(name)


KINDS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: library("polars").DataFrame(
        {k: v.to_numpy() for k, v in frame.items()}
    ),
    "lazy": lambda frame: KINDS["polars"](frame).lazy(),
    "arrow": lambda frame: library("pyarrow").table(dict(frame.items())),
    "records": lambda frame: frame.to_records(index=False),
    "dataset": lambda frame: library("xarray").Dataset.from_dataframe(frame),
}


@pytest.fixture(params=[*KINDS, "xarray"])
def kind(request):
    return KINDS.get(request.param) or library("xarray").DataArray


def test_a_frames_columns_are_matched_in_terms(kind):
    terms = [
        nq.Linear(MEAN),
        nq.LeastSquares(kind(TURNED), np.arange(5)),
        nq.Linear(kind(TURNED[:1])),
    ]
    x = MEAN.to_numpy()
    wanted = [21, np.sum((TABLE @ x - np.arange(5)) ** 2) / 2, TABLE.iloc[0] @ x]
    np.testing.assert_allclose(nq.Problem(terms).evaluate(x), wanted)
    assert nq.Problem(nq.CVaR(kind(TURNED))).variables == ("c", "a", "b")
    assert nq.Problem(terms, upper=kind(TURNED[:1])).upper.tolist() == TABLE.iloc[0].tolist()


def test_a_frames_columns_are_matched_in_points_and_fronts(kind):
    problem = nq.Problem([nq.Linear(MEAN), nq.Linear(-MEAN)], names=["up", "down"])
    values = problem.evaluate(TABLE.to_numpy())
    np.testing.assert_array_equal(problem.evaluate(kind(TURNED)), values)
    np.testing.assert_array_equal(nq.multistart(problem, kind(TURNED), max_iter=0).x0, TABLE)
    fun = kind(pd.DataFrame({"down": values[:, 1], "up": values[:, 0]}))
    front = nq.Front(kind(TURNED), fun, names=problem.names)
    assert front.variables == ("c", "a", "b")
    np.testing.assert_allclose(front["up"], front["a"] + 2 * front["b"] + 4 * front["c"])
    assert front.igd_plus(fun) == 0
    with pytest.raises(ValueError, match="lacks 'b'"):
        problem.evaluate(kind(TABLE[["a", "c"]]))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("times", [pd.date_range, pd.timedelta_range])
def test_a_column_of_dates_is_no_variable(kind, times):
    with pytest.raises(TypeError, match="column 'day' holds dates or times"):
        nq.CVaR(kind(TABLE.assign(day=times(0, periods=5))))


def test_the_names_that_polars_makes_up_are_no_labels():
    frame = library("polars").DataFrame(TABLE.to_numpy())
    problem = nq.Problem([nq.Linear(MEAN), nq.CVaR(frame)])
    np.testing.assert_allclose(problem.evaluate(frame)[:, 0], TABLE @ MEAN)


def test_a_missing_value_is_not_a_number():
    with pytest.raises(ValueError, match="no NaN"):
        nq.CVaR(library("polars").DataFrame({"a": [1, None], "b": [1, 2]}))


def test_xarrays_coordinates_are_matched_along_both_axes():
    array = library("xarray").DataArray
    rows, targets = TABLE.set_axis(list("vwxyz")), pd.Series(range(5), list("vwxyz"))
    term = nq.LeastSquares(array(rows), array(targets[::-1]))
    assert term.b.tolist() == [0, 1, 2, 3, 4]
    assert nq.minimize(nq.Problem(term), array(MEAN[::-1]), max_iter=0).x.tolist() == [1, 2, 4]


def test_a_mask_picks_the_rows_that_its_labels_name():
    front = nq.Front(np.arange(6)[:, None], np.c_[range(6), range(0, -6, -1)])
    table = front.to_frame().sort_values("f2")
    assert front[table.f1 < 2]["f1"].tolist() == [0, 1]
    part = table[table.f1 > 2]
    assert front[part.f1 < 5]["f1"].tolist() == [3, 4]
    for other in (part.reset_index(), table.set_index("f2"), pd.concat([part, part])):
        with pytest.raises(IndexError, match="labels must be rows of the front"):
            front[other.f1 < 5]


def test_a_fronts_points_and_values_are_matched_by_row():
    x = pd.DataFrame({"h": [1, 2, 3]}, list("pqr"))
    fun = pd.DataFrame({"f1": [3, 2, 1], "f2": [-3, -2, -1]}, list("rqp"))
    front = nq.Front(x, fun)
    assert front["h"].tolist() == front["f1"].tolist()


@pytest.mark.parametrize("wrap", [pd.Series, dict])
@pytest.mark.parametrize("maximize", [None, "gain"])
def test_a_functions_labelled_results_are_matched(wrap, maximize):
    def fun(x):
        return wrap({"gain": x[0] + 3 * x[1], "cost": x @ x})

    def jac(x):
        return pd.DataFrame({"b": [3, 2 * x[1]], "a": [1, 2 * x[0]]}, ["gain", "cost"])

    keywords = {"variables": ["a", "b"], "names": ["cost", "gain"], "maximize": maximize}
    problem = nq.Problem.from_function(fun, jac, **keywords)
    assert problem.evaluate([1, 2]).tolist() == [5, 7]
    assert nq.check_derivatives(problem).ok
    rows = nq.Problem.from_function(
        lambda x: pd.DataFrame([dict(fun(row)) for row in x]), vectorized=True, **keywords
    )
    assert rows.evaluate([[1, 2], [0, 1], [0, 0]]).tolist() == [[5, 7], [1, 3], [0, 0]]


def square(x):
    return (x - MEAN) @ (x - MEAN)


def slope(x):
    return 2 * (x - MEAN)[::-1]


def test_a_labelled_gradient_and_a_labelled_constraint_are_matched():
    problem = pickle.loads(pickle.dumps(nq.Problem(nq.Smooth(square, slope), variables=NAMES)))
    np.testing.assert_allclose(nq.minimize(problem, [0, 0, 0]).x, MEAN, atol=1e-6)
    limits = NonlinearConstraint(
        lambda x: pd.Series({"second": x[1], "first": x[0]}),
        pd.Series({"first": -9, "second": 3}),
        pd.Series({"second": 9, "first": 0.5}),
        lambda x: pd.DataFrame([[0, 0, 1], [0, 1, 0]], ["first", "second"], NAMES[::-1]),
    )
    result = nq.minimize(nq.Problem(square, variables=NAMES, constraints=limits), [0, 0, 0])
    np.testing.assert_allclose(result.x, [0.5, 3, 4], atol=1e-5)


def test_labels_that_half_match_are_refused_and_foreign_ones_go_by_position():
    def problem(wrap, *keys):
        fun = lambda x: wrap(dict(zip(keys, [1, 2], strict=True)))  # noqa: E731
        return nq.Problem.from_function(fun, n=1, names=["cost", "risk"])

    assert problem(pd.Series, "p", "q").evaluate([0]).tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"result of fun .* lacks 'cost'"):
        problem(pd.Series, "risk", "costs").evaluate([0])
    with pytest.raises(TypeError, match="keys 'p', 'q', which are not the names"):
        problem(dict, "p", "q").evaluate([0])


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x: x[0] >= 1},
        {"type": "eq", "fun": lambda x: bool(x[0] == 1)},
        NonlinearConstraint(lambda x: x >= 1, [0, 0], np.inf),
        NonlinearConstraint(lambda x: [x[0], x[1] >= 1], 0, np.inf),
        nq.Smooth(lambda x: x[0] < 1) <= 0,
    ],
)
def test_a_constraint_that_returns_true_or_false_is_refused(constraint):
    with pytest.raises(TypeError, match="returned True or False"):
        nq.minimize(nq.Problem("x1^2 + x2^2", constraints=constraint), [2, 2])


@pytest.mark.parametrize("failed", [np.nan, np.inf, np.float32("nan"), np.array(np.nan)])
def test_a_bare_nan_is_a_failed_point(failed):
    def fun(x):
        return failed if 0.2 < x[0] < 0.8 else [x[0], (x[0] - 1) ** 2 + x[1] ** 2]

    def jac(x):
        return failed if 0.2 < x[0] < 0.8 else [[1, 0], [2 * x[0] - 2, 2 * x[1]]]

    problem = nq.Problem.from_function(fun, jac, n=2, lower=0, upper=1)
    assert problem.m == 2
    assert np.isnan(problem.evaluate([0.5, 0.5])).all()
    runs = nq.multistart(problem, [[0.5, 0.5], [0.1, 0.5]])
    assert runs.status.tolist() == [nq.Status.NOT_FINITE, nq.Status.CONVERGED]


def test_one_nan_cannot_stand_for_a_batch():
    problem = nq.Problem.from_function(lambda x: np.nan, n=1, m=2, vectorized=True)
    assert np.isnan(problem.evaluate([0])).all()
    with pytest.raises(ValueError, match="in the rows of those that failed"):
        problem.evaluate([[0], [1], [2]])
