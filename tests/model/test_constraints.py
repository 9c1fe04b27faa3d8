"""Reading constraints in each of their forms."""

import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.storage.digests import problem_digest

SUM = "x1 + x2"


def squares(x):
    return x @ x


DISCS = {
    "text": "x1^2 + x2^2 <= 2",
    "reversed": "2 >= x1^2 + x2^2",
    "both sides": "x1^2 ≤ 2 - x2^2",
    "negated": "-x1^2 - x2^2 >= -2",
    "term": nq.Quadratic(2 * np.eye(2)) <= 2,
    "number first": np.float64(2) >= nq.Formula("x1^2 + x2^2"),
    "two terms": 2 - nq.Formula("x2^2") >= nq.Formula("x1^2"),
    "function": nq.Smooth(squares) <= 2,
    "class": NonlinearConstraint(squares, -np.inf, 2),
    "class with jac": NonlinearConstraint(squares, -np.inf, 2, jac=lambda x: 2 * x[None]),
    "dict": {"type": "ineq", "fun": lambda x: 2 - x @ x},
    "dict with args": {
        "type": "ineq",
        "fun": lambda x, r: r - x @ x,
        "jac": lambda x, r: -2 * x,
        "args": (2,),
    },
}


@pytest.mark.parametrize("form", DISCS)
def test_each_form_gives_the_same_solution_and_multiplier(form):
    result = nq.minimize(nq.Problem(SUM, constraints=DISCS[form]), [3, 1])
    assert result.success
    np.testing.assert_allclose(result.x, -1, atol=1e-5)
    np.testing.assert_allclose(result.multipliers, [0.5], rtol=1e-4)


@pytest.mark.parametrize(
    ("constraint", "multiplier"),
    [
        ("1 <= x1^2 + x2^2 <= 2", 0.5),
        ("2 >= x1^2 + x2^2 >= 1", 0.5),
        ("-2 <= -x1^2 - x2^2 <= -1", -0.5),
        ("x1^2 + x2^2 == 2", 0.5),
        (NonlinearConstraint(lambda x: -x @ x, -2, -1), -0.5),
        ("-2 <= x1 + x2 <= 5", -1),
        ("x1 + x2 >= -2", 1),
        ("-2 <= x1 + x2", 1),
        (LinearConstraint([2, 2], -4, 7), -0.5),
    ],
    ids=str,
)
def test_the_sign_of_a_multiplier(constraint, multiplier):
    result = nq.minimize(nq.Problem("x1 + x2 + (x1 - x2)^2", constraints=constraint), [-1, -0.5])
    np.testing.assert_allclose(result.multipliers, [multiplier], rtol=1e-5)


def test_multipliers_follow_the_order_given():
    constraints = [
        "x4^2 <= 1",
        Bounds(-9, 9),
        LinearConstraint(np.eye(5)[[2, 0]], -np.inf, [1, 8]),
        NonlinearConstraint(lambda x: x[:2] ** 2, -np.inf, 1),
        nq.L1([0, 0, 0, 0, 1]) <= 1,
        "x3 >= -5",
    ]
    result = nq.minimize(
        nq.Problem(nq.Linear([-1, -2, -3, -4, -5]), constraints=constraints), [0] * 5
    )
    np.testing.assert_allclose(result.multipliers, [2, 3, 0, 0.5, 1, 5, 0], atol=1e-5)


def test_linear_text_and_terms_become_rows():
    problem = nq.Problem(
        "h^2 + b^2",
        variables=["h", "b"],
        constraints=["h <= b/2 + 1", "2*(h + 3) == b", nq.Linear([1, 4]) >= 2],
    )
    (rows,) = problem.constraints
    np.testing.assert_array_equal(rows.A, [[1, -0.5], [2, -1], [1, 4]])
    np.testing.assert_array_equal([rows.lb, rows.ub], [[-np.inf, -6, 2], [1, -6, np.inf]])


@pytest.mark.parametrize(
    ("constraint", "convex"),
    [
        ("x1^2 + x2^2 <= 2", True),
        ("log(x1) + log(x2) >= 0", True),
        ("1/x1 <= x2", True),
        (nq.L1() <= 3, True),
        ("x1^2 + x2^2 >= 2", None),
        ("x1^2 + x2^2 == 2", None),
        (NonlinearConstraint(squares, -np.inf, 2), None),
    ],
    ids=str,
)
def test_convexity_counts_the_constraints(constraint, convex):
    assert nq.Problem(SUM, lower=0.5, constraints=constraint).convex is convex


@pytest.mark.parametrize(
    ("constraint", "error", "words"),
    [
        ("x1*x2", ValueError, "needs <=, >= or =="),
        ("x1*x2 < 1", ValueError, "not <"),
        ("x1*x2 = 1", ValueError, "not ="),
        ("0 <= x1 >= 1", ValueError, "one comparison, or a range"),
        ("x1*y <= x2", ValueError, r"constraints\[0\]: unknown name 'y'"),
        ("max(x1 <= 1, x2)", ValueError, "never closed"),
        ("x1 <= ", ValueError, "expected a number"),
        ("x3^2 <= 1", ValueError, r"constraints\[0\] .* uses x3"),
        (nq.L1() >= 1, ValueError, "not convex"),
        (nq.L1() == 1, TypeError, "an equality as both"),
        (nq.L1(), TypeError, "term with no limit"),
        (squares, TypeError, "function with no limit"),
        (nq.Linear([1, 2, 3]) <= 1, ValueError, "shapes disagree"),
        ({"type": "ineq"}, TypeError, "fun must be a function"),
        ({"type": "eq", "fun": squares, "jacobian": 1}, ValueError, "jacobian"),
        (NonlinearConstraint(squares, 0, 1, keep_feasible=True), ValueError, "keep_feasible"),
        (NonlinearConstraint(squares, np.nan, 1), ValueError, "NaN"),
    ],
    ids=str,
)
def test_a_bad_constraint_names_its_cause(constraint, error, words):
    with pytest.raises(error, match=words):
        nq.Problem(SUM, n=2, constraints=[constraint])


def test_a_chained_comparison_of_terms_is_refused():
    with pytest.raises(TypeError, match="range as two"):
        _ = 0 <= nq.L1() <= 1


def test_constraints_survive_a_pickle_and_a_rebuild():
    given = ["x1 >= -0.5", "x1^4 + x2^4 <= 2", NonlinearConstraint(squares, 0, 9)]
    problem = nq.Problem(SUM, constraints=given)
    expected = nq.minimize(problem, [3, 1]).x
    for twin in (
        pickle.loads(pickle.dumps(problem)),
        nq.Problem(SUM, constraints=problem.constraints),
    ):
        np.testing.assert_array_equal(nq.minimize(twin, [3, 1]).x, expected)
    assert "subject to 'x1^4 + x2^4 <= 2'" in repr(problem)


def test_every_part_of_a_constraint_changes_the_digest():
    texts = ["x1*x2 <= 1", "x1*x2 <= 2", "x1*x2 >= 1", "x1*x2 == 1", "x1/x2 <= 1", ()]
    texts += ["hypot(x1, x2) == 1", "hypot(x1, 2*x2) == 1"]
    assert len(
        {problem_digest(program_of(nq.Problem(SUM, constraints=text))) for text in texts}
    ) == len(texts)


def test_a_wrong_jacobian_of_a_constraint_is_found():
    wrong = NonlinearConstraint(lambda x: x**2, 0, 1, jac=lambda x: np.diag([2 * x[0], x[1]]))
    check = nq.check_derivatives(nq.Problem(SUM, constraints=wrong))
    assert not check
    assert "value 1 of constraints[0]" in str(check)
