"""The digest by which a checkpoint recognises its problem."""

import functools
import os
import pickle
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import npqna_fast as nq
from npqna_fast.model.problem import program_of
from npqna_fast.storage.digests import problem_digest


def digest(term, **keywords):
    return problem_digest(program_of(nq.Problem(term, **{"n": 2, **keywords})))


def test_every_change_of_data_changes_it():
    A, tiny = np.array([[1.0, 2], [3, 4]]), np.nextafter(1, 2)
    f, g = nq.Linear([1, 2]), nq.L1()
    terms = [
        f, 2 * f, f + 1, f + g, [f, g], [g, f], nq.Linear([tiny, 2]), nq.Linear([1, 2], 1), g,
        nq.L1(2), nq.L1(offset=1), nq.L1(1, A), nq.L1(1, A.T), nq.L1(1, sparse.csr_array(A)),
        nq.L1(1, sparse.csr_array(A.T)), nq.Quadratic(A), nq.Quadratic(A, 1), nq.LeastSquares(A, 1),
        nq.Logistic(A, 1), nq.Logistic(A, 0), nq.Hinge(A, 1), nq.Hinge(A, 1, 2), nq.MaxAffine(A, 1),
        nq.RobustBox(A, 1), nq.RobustBox(A, 2), nq.Support(np.r_[A, -A], 1), nq.Formula("x1"),
        nq.Formula("x2"), nq.Formula("a", "a b"), nq.Formula("a", "b a"), nq.Smooth(np.sum),
        nq.Smooth(np.prod), nq.Smooth(np.sum, np.sign), nq.Convex(np.sum, np.sign),
    ]  # fmt: skip
    regions = [{"n": 3}, {"lower": 0}, {"upper": 0}, {"lower": [0, -np.inf]}]
    regions += [{"constraints": LinearConstraint(*row)} for row in [(A, 0), (A, 1), (A.T, 1)]]
    digests = [*map(digest, terms), *(digest(g, **region) for region in regions)]
    assert len(set(digests)) == len(digests)


def test_names_copies_and_use_do_not_change_it():
    problem = nq.problems.paper(4)
    before = problem_digest(program_of(problem))
    problem.evaluate(np.ones(3))
    assert (
        problem_digest(program_of(problem))
        == problem_digest(program_of(pickle.loads(pickle.dumps(problem))))
        == before
    )
    assert digest(nq.L1(), names=["size"]) == digest(nq.L1())


# Programs that define f, in which K stands for a number that determines its values.
PROGRAMS = {
    "constant": "f = lambda x: K * x[0]",
    "global": "a = K\ndef f(x): return a * x[0]",
    "default": "def f(x, a=K): return a * x[0]",
    "closure": "f = (lambda a: lambda x: a @ x)(np.array([K, 1]))",
    "helper": "def g(x): return K * x[0] if x[0] < 9 else g(x / 2)\ndef f(x): return g(x)",
    "comprehension": "a = K\nf = lambda x: sum([a * t for t in x])",
    "partial": "f = functools.partial(np.dot, [K, 1])",
    "set": "a = {'u', 'v', 'w', K}\nf = lambda x: 2 in a",
    "frame": "a = pd.DataFrame({'u': [K, 1]})\nf = lambda x: a.add(x[0]).sum().item()",
    "sparse": "a = sparse.eye_array(2) * K\nf = lambda x: x @ a @ x",
    "module": "a = types.ModuleType('settings')\na.k = K\nf = lambda x: g(a)\ng = lambda s: s.k",
    "problem": "a = nq.Problem(nq.Linear([K, 1]))\nf = lambda x: a.evaluate(x)",
    "cached": "g = functools.cache(lambda: K)\nf = lambda x: g()",
    "nonlocal counter": (
        "def make(a, calls=0):\n def f(x):\n  nonlocal calls\n  calls += 1\n  return a\n return f\n"
        "f = make(K)"
    ),
    "log": "seen, count = [], [0]\ndef f(x):\n seen.append(x)\n count[0] += 1\n return K",
    "counter beside data": (
        "s = {'calls': 0, 'seen': [], 'a': K}\n"
        "def f(x):\n s['calls'] += 1\n s['seen'].append(x)\n return s['a']"
    ),
    "local record": "a = K\ndef f(x):\n s = {}\n s['a'] = a\n return s['a']",
    "scratch": "out, a = np.zeros(2), K\ndef f(x):\n out[:] = a * x\n return out[0]",
    "fitted object": (
        "class Model:\n calls = 0\n def fit(self): self.w = K\n def value(self): return self.w\n"
        " def __call__(self, x):\n  self.calls += 1\n  return self.value()\nf = Model()\nf.fit()"
    ),
    "method": (
        "class Base:\n __slots__ = 'a',\n def value(self, x): return self.a\n"
        "class Model(Base):\n def __init__(self, a): self.a = a\nf = Model(K).value"
    ),
    "class built on each call": (
        "class Model:\n def __init__(self): self.a = K\nf = lambda x: Model().a"
    ),
    "scikit-learn": (
        "from sklearn.ensemble import RandomForestRegressor as Forest\n"
        "a = Forest(2, random_state=0).fit(np.eye(2), [K, K])\nf = lambda x: a.predict([x])"
    ),
    "jax": "import pytest\njax = pytest.importorskip('jax')\na = jax.numpy.array([K, 1.0])\n"
    "g = jax.jit(jax.grad(lambda x: a @ x))\nf = lambda x: g(x)[0]",
    "pytorch": "import pytest\ntorch = pytest.importorskip('torch')\n"
    "a = torch.nn.Linear(2, 1, bias=False)\na.weight.data[:] = K\nf = lambda x: a(torch.ones(2))",
}
TOOLS = {tool.__name__: tool for tool in (functools, types)}
TOOLS |= {"np": np, "pd": pd, "nq": nq, "sparse": sparse}


def problem_from(name, number):
    namespace = {"__name__": "__main__", **TOOLS}
    exec(PROGRAMS[name].replace("K", str(number)), namespace)
    return nq.Problem(nq.Smooth(namespace["f"]), n=2)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_function_counts_by_its_code_and_data_but_not_by_its_use(name):
    problem, same, other = (problem_from(name, number) for number in (2, 2, 3))
    before = problem_digest(program_of(problem))
    assert problem.evaluate([1, 1]) != other.evaluate([1, 1])
    assert (
        before
        == problem_digest(program_of(problem))
        == problem_digest(program_of(same))
        != problem_digest(program_of(other))
    )


def digests():
    light = [name for name in PROGRAMS if "import" not in PROGRAMS[name]]
    problems = [nq.problems.paper(5), *(problem_from(name, 2) for name in light)]
    return [problem_digest(program_of(problem)) for problem in problems]


def test_it_is_the_same_in_another_process():
    environment = {**os.environ, "PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    program = "from test_digests import digests; print(*digests())"
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.split() == digests()
