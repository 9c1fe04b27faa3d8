"""Regularisation paths of 100 points, on several seeds each. Every time includes the set-up."""

import time

import convex_data as data
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import lars_path

import npqna_fast as nq

RIGHT = 1e-6
SEEDS = 4

adelie = pytest.importorskip("adelie")


def group_norms(X, width):
    return np.linalg.norm(X.reshape(len(X), -1, width), axis=2)


def duality_gaps(A, b, X, penalties, width):
    """How far each row of X can be above the least ½‖Ax − b‖² + penalty·Σ‖x_g‖, as a share."""
    r = b - X @ A.T
    primal = (r * r).sum(axis=1) / 2 + penalties * group_norms(X, width).sum(axis=1)
    r *= np.minimum(penalties / group_norms(r @ A, width).max(axis=1), 1)[:, None]
    return 1 - (r @ b - (r * r).sum(axis=1) / 2) / primal


def adelie_path(A, b, penalties, width):
    n = A.shape[1]
    state = adelie.grpnet(
        A,
        adelie.glm.gaussian(b),
        groups=np.arange(0, n, width),
        penalty=np.ones(n // width),
        lmda_path=penalties / len(b),
        intercept=False,
        early_exit=False,
        tol=1e-12,  # its default leaves the values wrong by more than RIGHT
        progress_bar=False,
    )
    return state.betas.toarray()


def timed(run):
    began = time.process_time()
    return run(), time.process_time() - began


def compare(race, name, cases):
    """Time each seed's pair of calls, and note the peer's time over ours."""
    for run in cases[0]:
        run()  # the imports
    ours = race.ours(lambda: [timed(run) for run, _ in cases], per=len(cases), once=True)
    theirs = race.peer(name, lambda: [timed(run) for _, run in cases], per=len(cases))
    ratios = np.array([peer[1] / max(own[1], 1e-9) for own, peer in zip(ours, theirs, strict=True)])
    race.note(mean=np.exp(np.log(ratios + 1e-300).mean()), worst=ratios.min())
    return [own[0] for own in ours], [peer[0] for peer in theirs]


def regression_case(A, b, width, count):
    """Return our call and the faster peer's, and the last penalty and the norm at which it ends."""
    depth = 1e-3 if width == 1 else 1e-2
    penalties = group_norms((b @ A)[None], width).max() * np.geomspace(1, depth, count)
    columns = np.asfortranarray(A)

    def by_adelie():
        return adelie_path(columns, b, penalties, width)[-1]

    def by_lars():
        settings = {"method": "lasso", "alpha_min": penalties[-1] / len(b), "max_iter": 10**6}
        return lars_path(columns, b, Gram="auto", **settings)[2][:, -1]

    tries = {peer: timed(peer) for peer in ([by_adelie, by_lars] if width == 1 else [by_adelie])}
    most = group_norms(tries[by_adelie][0][None], width).sum()

    def ours():
        penalty = nq.L1() if width == 1 else nq.GroupL2(np.arange(A.shape[1]) // width)
        problem = nq.Problem([nq.LeastSquares(A, b), penalty])
        return nq.pareto_front(problem, count, limits={1: most})

    return ours, min(tries, key=lambda peer: tries[peer][1]), penalties[-1], most


@pytest.mark.benchmark(group="A lasso or group-lasso path, 100 points")
@pytest.mark.parametrize("size", ["200x2000", "2000x1000", "500x10000"])
@pytest.mark.parametrize("columns", ["correlated", "independent"])
@pytest.mark.parametrize("kind", ["lasso", "groups"])
def test_path(race, kind, columns, size):
    shape = [int(side) // (1 if race.timed else 10) for side in size.split("x")]
    draw = data.correlated if columns == "correlated" else data.regression
    designs = [draw(*shape, seed) for seed in range(SEEDS if race.timed else 1)]
    width, count = 1 if kind == "lasso" else 10, 100 if race.timed else 5
    cases = [regression_case(A, b, width, count) for A, b in designs]
    name = "LARS or adelie" if kind == "lasso" else "adelie"
    fronts, lasts = compare(race, name, [case[:2] for case in cases])
    gaps = []
    for (A, b), (*_, penalty, most), front, last in zip(designs, cases, fronts, lasts, strict=True):
        X = front.x[:-1]
        penalties = group_norms((b - X @ A.T) @ A, width).max(axis=1)
        gaps.append(duality_gaps(A, b, X, penalties, width).max())
        ends = np.array([X[0], last])
        values = ((ends @ A.T - b) ** 2).sum(axis=1) / 2 + penalty * group_norms(ends, width).sum(1)
        assert len(front) == count
        assert not front.x[-1].any()
        assert front.fun[0, 1] == pytest.approx(most, rel=RIGHT)
        assert values[0] <= values[1] * (1 + RIGHT)
    race.note(gap=max(gaps))
    assert max(gaps) <= RIGHT


def text_case(X, y, count):
    columns = sparse.csc_matrix(X)
    columns.indices, columns.indptr = (
        a.astype(np.int32) for a in (columns.indices, columns.indptr)
    )

    def by_adelie():
        settings = {"tol": 1e-11, "irls_tol": 1e-9, "early_exit": False, "progress_bar": False}
        matrix, glm = adelie.matrix.sparse(columns), adelie.glm.binomial(1.0 * (y > 0))
        path = adelie.grpnet(
            matrix, glm, intercept=False, lmda_path_size=count, min_ratio=0.02, **settings
        )
        return path.betas.toarray()[-1]

    limits = {1: np.abs(by_adelie()).sum()}

    def ours():
        return nq.pareto_front(nq.Problem([nq.Logistic(X, y), nq.L1()]), count, limits=limits)

    return ours, by_adelie


@pytest.mark.benchmark(group="An L1 logistic path on word counts, 100 points")
@pytest.mark.parametrize("size", ["2000x5000", "10000x20000"])
def test_word_counts(race, size):
    shape = [int(side) // (1 if race.timed else 20) for side in size.split("x")]
    texts = [data.word_counts(*shape, seed) for seed in range(SEEDS if race.timed else 1)]
    count, gaps = 100 if race.timed else 5, []
    fronts, lasts = compare(race, "adelie", [text_case(X, y, count) for X, y in texts])
    for (X, y), front, last in zip(texts, fronts, lasts, strict=True):
        # The most that any x with no greater norm could gain, by convexity.
        gradients = -(y / (1 + np.exp(y * (front.x @ X.T)))) @ X / len(y)
        steepest = np.abs(gradients).max(axis=1)
        gaps.append(((gradients * front.x).sum(axis=1) + steepest * front.fun[:, 1]).max())
        assert len(front) == count
        assert front.fun[0, 0] <= np.logaddexp(0, -y * (X @ last)).mean() + RIGHT
    race.note(gap=max(gaps))
    assert max(gaps) <= RIGHT
