"""The values and local models of formulas with kinks, against Python's own reading of the text."""

import pickle

import numpy as np
import pytest

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.terms.objectives import Objectives

NAMES = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **dict.fromkeys(("abs", "fabs", "absolute"), abs),
    **dict.fromkeys(("max", "maximum", "fmax"), max),
    **dict.fromkeys(("min", "minimum", "fmin"), min),
    **dict.fromkeys(("pow", "power"), pow),
    "hypot": lambda *entries: np.linalg.norm(entries),
    "relu": lambda u: max(u, 0),
}
FORMS = (
    "{a} + {b};{a} - ({b});({a}) * ({b});-2*({a} + 1);({a})^2;sin({a});exp(tanh({a}));abs({a});"
    "({a}) / (1 + ({b})^2);max({a}, {b});min({a}, {b});max({a}, 0, {b});hypot({a}, {b});"
    "-abs({a});sqrt(2*({a})^2 + ({b})^4);(({a})^2*x1^2 + 3*({b} - 1)^2)^0.5"
)


def twin(text, x):
    return eval(text.replace("^", "**"), {**NAMES, **{f"x{i}": v for i, v in enumerate(x, 1)}})


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x1", "x2", "x3", "x1 - x2", "1"])
    a, b = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    return rng.choice(FORMS.split(";")).format(a=a, b=b)


def random_kinked(rng, count):
    texts = (random_text(rng, rng.integers(1, 5)) for _ in range(count))
    return [text for text in texts if not nq.Formula(text)._smooth]


class Model:
    """The whole formula in one kernel, with its model at x."""

    def __init__(self, text, x, scale=1.0):
        self.x = np.array(x, dtype=float)
        region = nq.Problem("x1", n=len(x))._region
        parts = [(0, scale, nq.Formula(text)._kernel(region))]
        self.objectives = Objectives(len(x), np.zeros(1), parts)
        self.finite = self.objectives.freeze_at(self.x)

    def cut(self, z):
        return self.objectives.cut_at(0, np.array(z, dtype=float))

    def change(self, z, point):
        return self.objectives.cut_change_at(0, *np.array([z, point], dtype=float))

    def each(self):
        yield self
        while self.objectives.take_next_model(False):
            yield self


@pytest.mark.parametrize(
    "text",
    [
        "fabs(x1) + absolute(x2 - 1) + relu(x3)", "maximum(x1, x2) - fmax(x1, 2) + fmin(x2, x3)",
        "minimum(1, 2, x1) + max(1, 2) + abs(-3) + hypot(3, 4)", "pow(x1, 3) + power(2, x2)",
        "max(x1, x1 + 1) + hypot(x1, 2) + hypot(x2, 0)", "3*(abs(x1 - 2) + 1) + max(x1, 2*x2 - x3)",
        "sqrt(x1^2/x2^2 + x3^6)", "sqrt(4*x2^2)", "max(-x1, -x2)^2", "max(x1 + x2, x1 - x3, -1e15)",
    ],
)  # fmt: skip
def test_values(text):
    points = np.random.default_rng(0).normal(size=(20, 3))
    wanted = [[twin(text, x), -2 * twin(text, x)] for x in points]
    problem = pickle.loads(pickle.dumps(nq.Problem([text, -2 * nq.Formula(text)], n=3)))
    np.testing.assert_allclose(problem.evaluate(points), wanted, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_a_model_is_convex_and_exact_to_first_order(seed):
    rng = np.random.default_rng(seed)
    for text in random_kinked(rng, 120):
        # Whole numbers put the point on many kinks at once.
        x = rng.integers(-1, 2, 3) if rng.random() < 0.7 else rng.normal(size=3)
        scale, step = rng.choice([-2.0, 1.0]), 1e-7
        level = scale * twin(text, x)
        found = nq.Problem(scale * nq.Formula(text), n=3).evaluate(x)
        assert found == pytest.approx(level, abs=1e-12), text
        directions, far = rng.normal(size=(2, 8, 3))
        slopes = np.array([scale * twin(text, x + step * d) - level for d in directions]) / step
        tolerance = 1e-4 * (1 + abs(level) + np.abs(slopes).max())
        for model in Model(text, x, scale).each():
            assert model.finite, text
            assert model.cut(x)[0] == pytest.approx(level, abs=1e-12), text
            rises = np.array([model.cut(x + step * d)[0] - level for d in directions]) / step
            assert (rises >= slopes - tolerance).all(), text
            values, planes = map(np.array, zip(*map(model.cut, far), strict=True))
            below = values[:, None] + np.einsum("ik,ijk->ij", planes, far - far[:, None])
            assert (below <= values + 1e-11 * (1 + np.abs(values).max())).all(), text
        if x.dtype == float:
            np.testing.assert_allclose(rises, slopes, 0, tolerance, err_msg=text)


def test_the_change_in_gradient_is_that_of_a_smooth_formula_away_from_kinks():
    rng = np.random.default_rng(0)

    def gradient(text, x):
        return np.array([twin(text, x + h) - twin(text, x - h) for h in 1e-6 * np.eye(3)]) / 2e-6

    for text in random_kinked(rng, 100):
        x = rng.normal(size=3)
        y = x + 1e-4 * rng.normal(size=3)
        wanted, size = gradient(text, y) - gradient(text, x), 1 + abs(twin(text, x))
        np.testing.assert_allclose(Model(text, x).change(x, y), wanted, 0, 1e-8 * size, True, text)


@pytest.mark.parametrize(
    ("text", "z", "wanted"),
    [
        ("abs(x1)", -1, 0),
        ("max(x1^2, 3*(x1 - 1)^2 - x1 + 1)", 2, -3),
        ("max(x1^2, 3*(x1 - 1)^2 - x1 + 1)", -2, -9),
        ("exp(abs(x1))", -1, np.exp(-1) - np.exp(0.5)),
        ("max(2, x1^2)^2", 1, 0),
        ("-abs(x1^3)", -1, 3 - 0.75),
    ],
)
def test_a_kink_on_the_way_is_not_taken_for_curvature(text, z, wanted):
    assert Model(text, [1]).change([z], [-0.5]) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "slopes"),
    [
        ("-abs(x1)", {(1, 0), (-1, 0)}),
        ("min(x1, x2, -x1, 2*x2, 0)", {(1, 0), (0, 1), (-1, 0), (0, 2), (0, 0)}),
        ("-abs(x1) - abs(x2)", {(1, 1), (1, -1), (-1, 1), (-1, -1)}),
        ("min(x1, x2 + 1e-9)", {(1, 0)}),
        ("abs(x1) + x2", {(-1, 1)}),
    ],
)
def test_each_branch_of_a_concave_tie_is_tried(text, slopes):
    model = Model(text, [0, 0])
    assert {tuple(each.cut([-1, 0])[1]) for each in model.each()} == slopes
    model.objectives.freeze_at(model.x)
    assert not model.objectives.take_next_model(True)


def test_the_tip_of_a_concave_cone_is_left_along_each_axis():
    slopes = {tuple(each.cut([0, 0])[1]) for each in Model("-hypot(x1, x2)", [0, 0]).each()}
    assert slopes >= {(1, 0), (-1, 0), (0, 1), (0, -1)}


@pytest.mark.parametrize(
    ("text", "finite"),
    [
        ("max(0, sqrt(x1) - 1)", True),
        ("max(log(x1), -1)", True),
        ("min(1 - sqrt(x1), x2)", True),
        ("sqrt(max(0, x2))", True),
        ("max(0, x2) * sqrt(x1)", True),
        ("sqrt(abs(x1))", False),
        ("max(0, sqrt(x1))", False),
        ("max(0, sqrt(x2))", False),
    ],
)
def test_an_infinite_slope_matters_only_where_it_is_active(text, finite):
    model = Model(f"{text} + x2", [0, -1])
    assert model.finite == finite
    if finite:
        z = [1e-3, -1.5]
        assert model.cut(z)[0] == pytest.approx(twin(f"{text} + x2", z))
        assert np.isfinite([model.cut(z)[1], model.change(z, [0, -2])]).all()


@pytest.mark.parametrize("text", ["hypot(x1 - 1, 2*x2)", "((x1 - 1)^2 + 4*x2*x2)^0.5"])
def test_a_norm_is_a_plane_far_from_its_tip_and_a_cone_near_it(text):
    z, cone = [-2, 2], pytest.approx(5)
    assert Model(text, [1, 0]).cut(z)[0] == cone
    model = Model(text, [2, 0])
    assert model.cut(z)[0] == pytest.approx(-3)
    assert model.change(z, [1, 1]) == pytest.approx([-1, 2])
    assert not model.objectives.take_next_model(False)
    model.objectives.freeze_at(np.array([1.0005, 0]))
    assert model.cut(z)[0] == cone
    assert not model.change(z, [1, 1]).any()
    model.objectives.freeze_at(np.array([1.0004, 0]))  # it has settled short of the tip
    assert model.cut(z)[0] == pytest.approx(-3)

    model = Model(text, [2, 0])
    assert model.objectives.take_next_model(True)
    assert model.cut(z)[0] == cone
    assert not model.objectives.take_next_model(True)


@pytest.mark.parametrize("n", [3, 300])
def test_convex_kinks_of_affine_functions_go_to_the_qp(n):
    total = " + ".join(f"x{i}" for i in range(1, n + 1))
    text = " + ".join(f"abs(x{i} - x{i + 1})/2" for i in range(1, n))
    text += f" + x1^2 + abs({total}) - 3*min(x2, {total} - 1)"
    problem = nq.Problem(text)
    assert sum(len(kinks.offset) for kinks in program_of(problem).model().kinks[0]) == n + 1
    assert program_of(problem).model().curvature(0).matrix[0, 0] == 2
    assert not any(atom._local for _, atom in program_of(problem).compiler.pieces[0].parts)
    x = np.random.default_rng(0).normal(size=n)
    assert problem.evaluate(x) == pytest.approx(twin(text, x))


def test_a_norm_that_the_bounds_keep_from_its_tip_is_smooth():
    for lower, smooth in [(0.1, True), (1e-9, False), (-1, False)]:
        problem = nq.Problem("x1 * hypot(x1, x2)", lower=lower, upper=5)
        assert [atom._smooth for _, atom in program_of(problem).compiler.pieces[0].parts] == [
            smooth
        ]
        assert problem.evaluate([-3, 4]) == -15


def test_deeply_nested_kinks():
    model = Model("abs(" * 3000 + "x1" + " - 1)" * 3000, [4000.5])
    assert model.cut([4001]) == (1001, 1)
