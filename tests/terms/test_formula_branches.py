"""The conditional and atan2."""

import numpy as np
import pytest
from term_twins import expand

import npqna_fast as nq


@pytest.mark.parametrize("x", [(1, 2), (-1, 2), (-3, -0.5), (2, -1)])
def test_atan2_has_every_quadrant(x):
    a, b = x
    found, r = expand(nq.Formula("atan2(2*x1, x2)"), np.array(x, float)), 4 * a * a + b * b
    assert found.values[0] == np.arctan2(2 * a, b)
    np.testing.assert_allclose(found.jacobian[0], [2 * b / r, -2 * a / r])
    cross = 8 * a * a - 2 * b * b
    hessian = np.array([[-16 * a * b, cross], [cross, 4 * a * b]]) / r**2
    np.testing.assert_allclose(found.hessians[0], hessian, atol=1e-15)


@pytest.mark.parametrize("relation", ["<", "<=", ">", ">=", "==", "!="])
def test_each_comparison(relation):
    problem = nq.Problem(f"where(x1 + 1 {relation} 2*x2, x1, 10) + if_else(1 {relation} 2, 0, 20)")
    for a, b in [(1, 1), (1, 2), (3, 1)]:
        wanted = (a if eval(f"a + 1 {relation} 2*b") else 10) + 20 * (not eval(f"1 {relation} 2"))
        assert problem.evaluate([a, b]) == [wanted]


@pytest.mark.parametrize("padding", [0, 10])
def test_the_other_branch_need_have_no_value(padding):
    term = nq.Formula("where(x1 > 0, x2*sqrt(x1), x1*x2)^2")
    found = expand(term, np.r_[-2.0, 3, np.ones(padding)])
    assert found.values[0] == 36
    assert found.jacobian[0, :2].tolist() == [-36, 24]
    assert found.hessians[0, :2, :2].tolist() == [[18, -24], [-24, 8]]
    assert 0 < found.value_noise[0] < 1e-12


def test_a_condition_with_no_value_gives_none():
    assert np.isnan(nq.Problem("where(log(x1) > 0, 1, 2)").evaluate([-1]))


def test_conditions_nest_and_multiply():
    problem = nq.Problem("where((0 < x1)*(x1 < 1), 5, where(x1 >= 1, 6, 7))")
    assert problem.evaluate([[0.5], [1], [0]]).ravel().tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    "text",
    [
        "where(x1 > 1, sqrt(x1 - 1)^3, 0) + (x1 + 2)^2 + (x2 - 1)^2",
        "where(x1 > 1, abs(sqrt(x1 - 1) - x2), (x2 - 1)^2) + (x1 + 2)^2",
        "abs(where(x1 > 1, log(x1), 0) + x2 - 1) + (x1 + 2)^2",
    ],
)
def test_a_solve_crosses_into_the_other_branch(text):
    problem = nq.Problem(text)
    assert problem.convex is None
    result = nq.minimize(problem, [3, 0])
    assert result.success
    np.testing.assert_allclose(result.x, [-2, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1 < 2", "belongs in the condition"),
        ("where(x1 < 1, x1 < 2, 0)", "belongs in the condition"),
        ("where(0 < x1 < 1, 1, 0)", "write a range as a product"),
        ("where(x1 < 1, 2)", "takes three arguments"),
        ("atan2(x1)", "takes two arguments"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ValueError, match=message):
        nq.Formula(text)


def test_a_constraint_may_hold_a_comparison():
    problem = nq.Problem("x1", constraints="1 <= where(x1 >= 0, x1^2, 0) <= 9", lower=-1, upper=4)
    assert nq.minimize(problem, [2]).x == pytest.approx([1])
