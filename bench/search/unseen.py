"""Problems that no stage was developed on. Each family makes a problem and a budget from a seed."""

import global_suites
import numpy as np

import npqna_fast as nq


def _landscape(rng, n):
    """A sum of a few bowls, waves, wells and kinks, each along random directions."""

    def direction():
        used = rng.choice(n, rng.integers(1, min(n, 3) + 1), replace=False)
        terms = [f"({rng.uniform(0.4, 1) * rng.choice([-1, 1]):.2f})*x{i + 1}" for i in used]
        return f"({' + '.join(terms)} + ({rng.uniform(-1, 1):.2f}))"

    shapes = [
        *("{p}^2", "{p}^2", "cos(3*{p})", "{p}*{q}/2", "abs({p})", "-exp(-3*{p}^2 - 3*{q}^2)"),
        *("min({p}^2, {q}^2 + 0.4)", "tanh(2*{p})", "log(1 + 4*{p}^2)", "({p} - {q}^2)^2/4"),
    ]
    return " + ".join(
        f"{rng.uniform(0.3, 1.5):.2f}*({shape.format(p=direction(), q=direction())})"
        for shape in rng.choice(shapes, n + 1)
    )


def _written(rng, rules, variables=None):
    n, m = int(rng.integers(2, 9)), int(rng.choice([2, 2, 3]))
    ranges = {f"x{i + 1}": (-2, 2) for i in range(n)} | (variables or {})
    objectives, constraints = [_landscape(rng, n) for _ in range(m)], []
    for text in (_landscape(rng, n) for _ in range(rules)):
        values = nq.Problem([text], variables=ranges).evaluate(rng.integers(-2, 3, (40, n)))
        constraints.append(f"{text} <= {np.quantile(values, 0.5 ** (1 / rules)) + 1e-3:.4f}")
    return nq.Problem(objectives, variables=ranges, constraints=constraints)


def formulas(rng):
    return _written(rng, 0), None


def constrained(rng):
    return _written(rng, int(rng.integers(1, 4))), None


def mixed(rng):
    return _written(rng, int(rng.integers(2)), {"x2": nq.Integer(-2, 2)}), None


def rippled(rng):
    """Very many local fronts, with or without a linear or a curved constraint."""
    n, m = int(rng.integers(4, 12)), int(rng.choice([2, 3]))
    centres = dict(enumerate(rng.uniform(0.1, 0.9, n - m + 1), m))
    waves = rng.uniform(15, 50)
    g = " + ".join(
        f"9*(x{i} - {c:.3f})^2 + 1 - cos({waves:.1f}*(x{i} - {c:.3f}))" for i, c in centres.items()
    )
    shapes = ["x1", "1 - x1^2"] if m == 2 else ["x1*x2", "x1*(1 - x2)", "1 - x1^1.5"]
    rule = [[], ["x1 + x2 <= 1.6"], ["x1^2 + x2^2 >= 0.2"]][rng.integers(3)]
    objectives = [f"({shape})*(1 + {g})" for shape in shapes]
    return nq.Problem(objectives, lower=0, upper=1, constraints=rule), None


def functions(rng):
    """Written problems again, but with their derivatives hidden."""
    written = _written(rng, 0)
    sizes = {"n": written.n, "m": written.m, "lower": -2, "upper": 2}
    return nq.Problem.from_function(written.evaluate, vectorized=True, **sizes), 600 * written.n


def rugged(rng):
    """The functions of bbob-biobj that its own benchmark leaves out."""
    number = rng.choice(np.setdiff1d(np.arange(1, 56), global_suites.COCO_FUNCTIONS))
    n = int(rng.choice([3, 5, 10]))
    twin = global_suites.black_box(f"COCO{number}-{n}", instance=int(rng.integers(2, 10)))
    return nq.Problem.from_pymoo(twin), n * int(rng.choice([300, 1000]))


def walled(rng):
    """Constraints that cut the front into pieces, or bar the way to it."""
    name = rng.choice(["DC1DTLZ1-3", "DC1DTLZ3-3", "DC2DTLZ1-3", "DC3DTLZ1-3", "DASCMOP"])
    name += str(rng.integers(1, 10)) * (name == "DASCMOP")
    return nq.Problem.from_pymoo(global_suites.black_box(name, int(rng.integers(2, 9)))), 8000


FAMILIES = [formulas, constrained, mixed, rippled, functions, rugged, walled]
