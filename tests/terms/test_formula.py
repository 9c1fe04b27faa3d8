"""Formula's parser, tape and packed form, against Python's own reading of the text."""

import numpy as np
import pytest
from term_twins import expand

import npqna_fast as nq
from npqna_fast.model.problem import program_of

NAMES = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10")},
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{
        prefix + name: getattr(np, "arc" + name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    "ln": np.log,
}


def twin(text, x):
    names = {**NAMES, "pi": np.pi, "e": np.e, **{f"x{i}": v for i, v in enumerate(x, 1)}}
    return eval(text.replace("^", "**"), names)


def twin_gradient(text, x):
    """The complex step is exact to rounding."""
    return np.array([np.imag(twin(text, x + 1e-30j * unit)) * 1e30 for unit in np.eye(len(x))])


def assert_matches_twin(text, x):
    x, step = np.array(x, dtype=float), 1e-5
    gradient = twin_gradient(text, x)
    hessian = [
        (twin_gradient(text, x + step * unit) - twin_gradient(text, x - step * unit)) / (2 * step)
        for unit in np.eye(len(x))
    ]
    size = 1 + np.abs(hessian).max() + np.abs(gradient).max()
    # Unused variables take the problem past the size at which terms are packed.
    for padding in (0, 10):
        found, used = expand(nq.Formula(text), np.r_[x, np.ones(padding)]), slice(len(x))
        assert found.values[0] == pytest.approx(twin(text, x), rel=1e-11, abs=1e-12), text
        np.testing.assert_allclose(found.jacobian[0, used], gradient, 0, 1e-12 * size, err_msg=text)
        np.testing.assert_allclose(
            found.hessians[0, used, used], hessian, 0, 1e-6 * size, True, text
        )
        assert not found.jacobian[0, len(x) :].any()


@pytest.mark.parametrize("name", NAMES)
def test_each_function(name):
    shift = 1 if name.endswith("cosh") else 0
    assert_matches_twin(f"{name}(x1 - 2*x2 + {shift})", [0.9, 0.2])
    assert_matches_twin(f"x1 * {name}(x1*x2 + {shift}) + {name}({shift}.5)", [0.9, 0.2])


@pytest.mark.parametrize(
    "text",
    [
        "-x1**2", "2**-x1", "x1^x2^2", "2^-x1^2*3", "x1 - x2 - 1", "x1/x2/2", "--x1 + -+x2",
        "1e-3*x1 + .5 + 2.E1", "pi*e", "x1**x2", "0.5**x1", "x1**-2", "(-x1)**-3", "(-x1)**17",
        "x1**2.5", "x1**0 + x2**1", "x1*x1", "x1 - x1", "2/(x1 + x2)", "x1/x1", "(x1*x2)^4",
        "3*(x1 - 5)^4 - (x1 + x2 - x3 + 1)^2/7 + x3", "(2*(x1 - 1) + x2)^2", "(x1^2 + x2)^2 + x1^2",
        "(x1 + x2 + x3)^2 * 2 + exp(x1 + x2 + x3)", "x1^3 + x2^4 + x1*x2", "x1\t*(x2) ",
    ],
)  # fmt: skip
def test_arithmetic(text):
    assert_matches_twin(text, [1.3, 0.7, -0.4])


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x1", "x2", "x3", f"{rng.uniform(0.5, 2):.2f}"])
    a, b = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    forms = (
        "{a} + {b};{a} - {b};{a} - ({b});({a}) * ({b});{a} * {b};-({a});1.5*({a});({a})/3;({a})^2;"
        "({a})^4 + {b};({a})^3;({a}) / (1 + ({b})^2);sin({a});tanh({a}) * ({b});exp(cos({a}));"
        "log(2 + ({a})^2);sqrt(1 + ({a})^2);(2 + sin({a})) ** cos({b})"
    )
    return rng.choice(forms.split(";")).format(a=a, b=b)


@pytest.mark.parametrize("seed", range(6))
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        assert_matches_twin(random_text(rng, rng.integers(1, 4)), rng.uniform(-0.7, 0.7, 3))


def test_named_variables():
    problem = nq.Problem(nq.Formula("höhe * e + pi^2", variables=["e", "unused", "höhe"]))
    assert problem.n == 3
    assert problem.evaluate([2, 0, 3]) == [6 + np.pi**2]


def test_a_sum_of_ten_thousand_terms():
    i = np.arange(1, 10_001)
    x = np.random.default_rng(0).normal(size=len(i))
    text = " + ".join(f"{k}*(x{k} - 1)^2" for k in i)
    found = expand(nq.Formula(f"({text}) / 3"), x, 1)
    assert found.values[0] == pytest.approx(i @ (x - 1) ** 2 / 3, rel=1e-13)
    np.testing.assert_allclose(found.jacobian[0], 2 * i * (x - 1) / 3, rtol=1e-14)


def test_ten_thousand_terms_in_one_variable():
    found = expand(nq.Formula(" + ".join(f"(x1 - {k})^2" for k in range(10_000))), [0.0])
    assert [part.item() for part in found[:3]] == [333283335000, -99990000, 20000]


def test_deep_nesting():
    depth, value, slope = 5000, 1.0, 1.0
    for _ in range(depth):
        value, slope = np.sin(value), slope * np.cos(value)
    found = expand(nq.Formula("sin((" * depth + "x1" + "))" * depth), [1.0])
    assert (found.values[0], found.jacobian[0, 0]) == pytest.approx((value, slope), rel=1e-10)
    assert expand(nq.Formula("-" * 10_001 + "x1"), [1.0]).values == [-1]


@pytest.mark.parametrize("n", [1, 10])
def test_a_large_shift_loses_no_digits(n):
    for text, wanted in [("(3*(x1 - 1e15))^2", 9 / 64), ("(x1 - 1e15)/10", 1 / 80)]:
        assert expand(nq.Formula(text), [1e15 + 0.125] * n).values[0] == wanted


@pytest.mark.parametrize("text", ["sqrt(x1)", "sqrt(x1)^2", "x1^0.3"])
def test_a_gradient_that_cannot_be_computed_is_not_made_up(text):
    found = expand(nq.Formula(text), [0.0], 1)
    assert found.values == [0]
    assert np.isfinite(found.value_noise).all()
    assert not np.isfinite(found.jacobian).any()


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("x1 + §* x2", "expected a number"),
        ("x1 +§", "before the end"),
        ("§", "before the end"),
        ("2§x1", r"a product needs '\*'"),
        ("(x1)§(x2)", r"a product needs '\*'"),
        ("x1 * §(x2 + 1", "never closed"),
        ("exp§(x1", "never closed"),
        ("x1§)", "closes nothing"),
        ("1 + §epx(x1)", "did you mean 'exp'"),
        ("§x0 + x1", "x1, x2"),
        ("§x[0]", "x1, x2"),
        ("§np.exp(x1)", "without 'np.'"),
        ("§sin x1", r"sin\(...\)"),
        ("log(x1§, 2)", "'log' takes one argument"),
        ("x1 §/ (2 - 2)", "division by zero"),
        ("x1 + §log(-1)", "finite real number"),
        ("10§^400 * x1", "finite real number"),
        ("§1e999", "too large"),
        ("(-2)§^x1", "positive base"),
        ("§x99999999999", "variables go up to"),
        ("§|x1|", r"abs\(...\)"),
        ("1 + §max(x1)", "two arguments or more"),
        ("pow(x1, 2§, 3)", "'pow' takes two arguments"),
        ("max((x1§, 2), 3)", "between a function's arguments"),
        ("x1§, 2", "between a function's arguments"),
        ("min(x1, §)", "expected a number"),
        ("§hypot + 1", r"hypot\(...\)"),
        ("§__import__('os')", "unknown function"),
        ("x1 + " * 500 + "§? + " + "x1 + " * 500, "not '\\?'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_pointed_at(marked, message):
    before, after = marked.split("§")
    with pytest.raises(ValueError, match=message) as error:
        nq.Formula(before + after)
    head, excerpt, caret = str(error.value).split("\n")
    assert f"column {len(before) + 1}" in head
    assert excerpt[caret.index("^") :] == after[:36]
    assert len(excerpt) < 100


@pytest.mark.parametrize("variables", [[], ["a", "a"], ["a", "1b"], ["a", 2]])
def test_bad_variable_names(variables):
    with pytest.raises(ValueError, match="variable"):
        nq.Formula("a", variables)


@pytest.mark.parametrize(
    ("text", "hessian"),
    [
        ("3*x1 - x2/2 + 1", 0),
        ("x1^2 - x1*x1 + x2", 0),
        ("(x1 + x2)^2/2 + x1", [[1, 1], [1, 1]]),
        ("x1^2 + x1*x2 + (x2 - 1)*(x2 + 1)", [[2, 1], [1, 2]]),
        ("x1*x2", None),
        ("x1^4 + x2^2", None),
        ("x1^2/x2", None),
    ],
)
def test_a_constant_convex_hessian_is_found(text, hessian):
    model = program_of(nq.Problem(nq.Formula(text))).model()
    assert model.affine[0] == (hessian == 0)
    if hessian is None:
        assert model.curvature(0) is None
    elif hessian == 0:
        assert model.curvature(0).matrix is None
    else:
        assert model.curvature(0).matrix.tolist() == hessian
        assert model.curvature(0).definite == (np.linalg.det(hessian) > 0)
