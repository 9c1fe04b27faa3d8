"""``Program.violation`` against its definition in NumPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.model.problem import declared_program


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array])
def test_it_adds_up_the_shares_by_which_constraints_are_broken(form):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.7)
    lower, upper = np.array([-np.inf, -1, -0.5]), np.array([1, np.inf, 2])
    rules = [LinearConstraint(form(rows), lower, upper), "x1*x2 <= 0.5", "sqrt(x3 + 1) >= 0.8"]
    program = declared_program(nq.Problem(["x1^2", "x4^2"], constraints=rules))
    x = rng.normal(size=(200, 4))
    levels = x @ rows.T
    linear = np.maximum(lower - levels, levels - upper).clip(0) / (1 + abs(x) @ abs(rows).T)
    with np.errstate(invalid="ignore"):
        curved = (x[:, 0] * x[:, 1] - 0.5).clip(0) + (0.8 - np.sqrt(x[:, 2] + 1)).clip(0)
    found = program.violation(x, program.values(x), np.full(2, 4.0))
    np.testing.assert_allclose(found, linear.sum(axis=1) + curved / 4, atol=1e-12)
    assert (found == 0).any() and (found > 0).any() and np.isnan(found).any()


def test_an_equality_is_broken_on_both_sides_but_not_by_rounding():
    program = declared_program(nq.Problem(["x1", "x2"], constraints="x1*x2 == 3"))
    x = np.array([[1, 2], [1, 5], [1, 3 + 1e-15]])
    assert program.violation(x, program.values(x)).tolist() == [1, 2, 0]
