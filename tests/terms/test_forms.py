"""Each term's standard form, and its lifting to a linear program, against its NumPy twin."""

import numpy as np
import pytest
import term_twins as twins
from scipy.optimize import Bounds, LinearConstraint, milp

import npqna_fast as nq
from npqna_fast.base.records import Region
from npqna_fast.terms.lifting import lift

N, SCALE = 5, 2.5
FREE = Region(np.full(N, -np.inf), np.full(N, np.inf), np.ones((1, N)), [-np.inf], [np.inf])


def least_lifted(lifted, j, x):
    lower, upper, *rows = lifted.region
    bounds = Bounds(np.r_[x, lower[N:]], np.r_[x, upper[N:]])
    found = milp(lifted.linear[j], bounds=bounds, constraints=LinearConstraint(*rows))
    return found.fun + lifted.constant[j]


@pytest.mark.parametrize("storage", ["dense", "csr"])
@pytest.mark.parametrize("build", twins.SMOOTH)
def test_a_smooth_form_has_its_terms_derivatives(build, storage):
    rng = np.random.default_rng(0)
    case, x = build(rng, 12, N, twins.STORAGES[storage]), rng.normal(size=N)
    form = (SCALE * case.term + 1)._form(N)
    value, gradient, hessian = form.constant + form.linear @ x, form.linear, np.zeros((N, N))
    for scale, Q in form.squares:
        value, gradient, hessian = (
            value + scale * x @ Q @ x / 2,
            gradient + scale * Q @ x,
            scale * Q,
        )
    for loss in form.losses:
        own, slopes = loss.expand(loss.A @ x)
        value, gradient = value + own, gradient + slopes @ loss.A
        hessian = (loss.A.T * loss.curvatures(loss.A @ x)) @ loss.A
    assert value == pytest.approx(SCALE * case.value(x) + 1, rel=1e-12)
    twins.assert_close(gradient, SCALE * case.gradient(x))
    twins.assert_close(hessian @ np.eye(N), SCALE * case.hessian(x))


@pytest.mark.parametrize("storage", ["dense", "csr"])
@pytest.mark.parametrize("rows", [1, 2, 12])
def test_lifted_terms_keep_their_values(rows, storage):
    rng = np.random.default_rng(rows)
    cases = [build(rng, rows, N, twins.STORAGES[storage]) for build in twins.NONSMOOTH]
    forms, x = [(SCALE * case.term + 1)._form(N) for case in cases], rng.normal(size=N)
    lifted = lift(forms, FREE)
    for j, (case, form) in enumerate(zip(cases, forms, strict=True)):
        wanted = pytest.approx(SCALE * case.value(x) + 1, rel=1e-9)
        assert form.is_polyhedral
        assert least_lifted(lifted, j, x) == wanted
        assert form.supports or lifted.linear[j] @ lifted.point(x) + lifted.constant[j] == wanted
    lifted = lift([form for form in forms if not form.supports], FREE)
    assert (lifted.region.rows @ lifted.point(x) <= lifted.region.row_upper + 1e-12).all()


@pytest.mark.parametrize("build", twins.ENVELOPED)
def test_norms_keep_their_values(build):
    rng = np.random.default_rng(0)
    case, x = build(rng, 12, N, None), rng.normal(size=N)
    ((matrix, offset, groups, weight),) = (SCALE * case.term)._form(N).norms
    u = (x if matrix is None else matrix @ x) - offset
    assert weight @ np.sqrt(np.bincount(groups, u * u)) == pytest.approx(SCALE * case.value(x))


def test_what_has_no_form_is_left_over_and_an_affine_one_needs_no_slacks():
    norm, own = nq.L1(), nq.Smooth(np.sum)
    form = (nq.Linear(np.arange(N)) - 2 * norm + own)._form(N)
    assert form.rest == ((-2, norm), (1, own))
    assert not form.is_polyhedral
    form = (-nq.Linear(np.arange(N)))._form(N)
    assert form.is_affine
    assert lift([form], FREE).region.rows.shape == (1, N)
