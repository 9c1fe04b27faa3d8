"""Pyomo's models, against Pyomo's own evaluation and its own calls of HiGHS."""

import copy
import io
import pickle

import engineering
import numpy as np
import pytest
from pyomo_models import energy, energy_matrices, highs_optimum, pyo, worst_violation

import npqna_fast as nq
from npqna_fast.cli import main
from npqna_fast.model.problem import program_of


def state(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def random_model(rng, linear):
    """It has nested blocks, named expressions, parameters, and fixed and inactive parts."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), "ab", bounds=(-2, 3))
    m.k = pyo.Var(domain=pyo.Integers if linear else pyo.Reals, bounds=(-1, 4))
    m.held = pyo.Var(initialize=rng.normal())
    m.held.fix()
    m.p = pyo.Param(range(3), mutable=True, initialize=1.0)
    m.b = pyo.Block(range(2))
    for block in m.b.values():
        block.inner = pyo.Block()
        block.inner.y = pyo.Var(domain=pyo.Binary if linear else pyo.UnitInterval)
    pool = [*m.x.values(), m.k, *(block.inner.y for block in m.b.values())]
    forms = [
        lambda u, v: u + v - 1,
        lambda u, v: -(u - m.p[0] * v),
        lambda u, v: (u + 2) / (1 + m.p[1] ** 2) + m.held * v,
        lambda u, v: pyo.quicksum([u, np.float64(0.5) * v, pyo.sin(m.held), m.p[2]]),
    ]
    if not linear:
        bounded = (pyo.exp, pyo.tan, pyo.asin, pyo.acos, pyo.sinh, pyo.cosh, pyo.atanh)
        forms += [
            lambda u, v: u * v,
            lambda u, v: u / (2 + pyo.cos(v)),
            lambda u, v: (1 + u**2) ** pyo.sin(v) + 2 ** pyo.tanh(u),
            lambda u, v: rng.choice(bounded)(pyo.sin(u) / 2),
            lambda u, v: rng.choice([pyo.log, pyo.log10, pyo.sqrt, pyo.acosh])(2 + u**2),
            lambda u, v: rng.choice([abs, pyo.atan, pyo.asinh])(u) * pyo.floor(3 * m.held),
            lambda u, v: pyo.Expr_if(u >= 0.1, v, u * u),
            lambda u, v: pyo.Expr_if(pyo.inequality(-0.3, u, 0.9, strict=True), 1, v),
        ]
    m.e, m.c = pyo.Expression(pyo.Any), pyo.ConstraintList()
    for i in range(14):
        u, v = (pool[j] for j in rng.choice(len(pool), 2, replace=False))
        m.e[i] = forms[rng.integers(len(forms))](u, v)
        pool.append(m.e[i] if rng.random() < 0.5 else m.e[i].expr)
    for i in m.p:
        m.p[i] = rng.normal()
    for variable in pool[:7]:
        variable.set_value(float(rng.integers(2)))
    for e in pool[7:]:
        level, side = pyo.value(e), rng.integers(4)
        m.c.add(
            [
                e <= level + 1,
                level - m.p[0] ** 2 <= e,
                (level - 1, e, level + 2),
                e + 9 >= m.k + level,
            ][side]
        )
    m.c.add(m.k >= 100).deactivate()
    m.b[1].impossible = pyo.Constraint(expr=m.k <= -100)
    m.b[1].deactivate()
    m.first = pyo.Objective(expr=sum(float(rng.normal()) * e for e in pool))
    m.second = pyo.Objective(expr=pool[-1] - pool[-2] + m.k, sense=pyo.maximize)
    m.second.deactivate()
    return m


@pytest.mark.parametrize("seed", range(30))
def test_random_models_have_pyomos_values(seed):
    rng = np.random.default_rng(seed)
    m = random_model(rng, linear=seed % 5 == 0)
    before = state(m)
    problem = nq.Problem.from_pyomo(m)
    assert state(m) == before
    assert (problem.names, problem.maximize) == (("first", "second"), ("second",))
    program = program_of(problem)
    for x in rng.uniform(problem.lower, problem.upper, (4, problem.n)):
        for name, value in zip(problem.variables, x, strict=True):
            m.find_component(name).set_value(value, skip_validation=True)
        np.testing.assert_allclose(problem.evaluate(x), [m.first(), m.second()], 1e-11, 1e-11)
        region, levels = program.region, program.region.rows @ x
        curved = program.violations(program.unrounded(x, len(program.rows))[None])[0]
        ours = np.r_[levels - region.row_upper, region.row_lower - levels, curved].clip(0).sum()
        theirs = sum(max(-c.slack(), 0) for c in m.c.values() if c.active)
        assert ours == pytest.approx(theirs, abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_each_end_of_a_random_linear_model_is_its_solvers_optimum(seed):
    m = random_model(np.random.default_rng(seed), linear=True)
    front = nq.pareto_front(nq.Problem.from_pyomo(m), 6)
    ends = front["first"].min(), front["second"].max()
    assert ends == pytest.approx([highs_optimum(m, m.first), highs_optimum(m, m.second)], abs=1e-6)
    for point in front:
        point.assign()
        assert worst_violation(m) < 1e-6
        assert [m.first(), m.second()] == pytest.approx(point.fun)


def test_the_same_front_as_from_matrices():
    ours, theirs = (
        nq.pareto_front(problem, 6)
        for problem in (nq.Problem.from_pyomo(energy(48)), energy_matrices(48))
    )
    np.testing.assert_allclose(ours.fun, theirs.fun, 1e-6, 1e-6)


@pytest.mark.parametrize(("model", "size"), [("crane", 12), ("power_flow", "case30_ieee")])
def test_the_same_model_as_in_casadi(model, size):
    makers = engineering.InPyomo, engineering.InCasadi
    ours, twin = (program_of(m(getattr(engineering, model), size).problem()) for m in makers)
    np.testing.assert_array_equal([ours.lower, ours.start], [twin.lower, twin.start])
    x = ours.start + np.random.default_rng(0).random(ours.n) / 9 * (ours.lower < ours.upper)
    np.testing.assert_allclose(ours.values(x, 2), twin.values(x, 2), 1e-12)
    excess = (p.violations(p.values(x[None])) for p in (ours, twin))
    np.testing.assert_allclose(*excess, 1e-9, 1e-11)


def shipping():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["north", "south"], [1, 2, 3], domain=pyo.NonNegativeReals)
    m.some = pyo.Var([("north", 1), ("south", 3)], bounds=(1, 2))
    m.idle = pyo.Var(bounds=(2, None))
    m.sent = pyo.Expression(["north", "south"], rule=lambda m, s: sum(m.flow[s, :]))
    m.demand = pyo.Constraint([1, 2, 3], rule=lambda m, j: sum(m.flow[:, j]) >= j)
    m.room = pyo.Constraint(expr=m.sent["north"] ** 2 <= 25)
    m.cost = pyo.Objective(expr=m.sent["north"] + 3 * m.sent["south"] + sum(m.some.values()))
    m.smoke = pyo.Objective(expr=sum(m.flow["north", j] ** 2 for j in (1, 2, 3)))
    return m


def test_results_are_in_the_models_own_terms():
    m = shipping()
    front = nq.pareto_front(nq.Problem.from_pyomo(m), 4)
    assert [front[key].shape for key in (m.flow, "flow", m.some, m.idle)] == [
        (4, 2, 3),
        (4, 2, 3),
        (4, 2),
        (4,),
    ]
    np.testing.assert_array_equal(front[m.flow["south", 2]], front[m.flow][:, 1, 1])
    np.testing.assert_array_equal(front["flow[south,2]"], front[m.flow][:, 1, 1])
    np.testing.assert_allclose(front[m.sent], front[m.flow].sum(axis=2))
    np.testing.assert_allclose(front[m.sent["north"] * 2], 2 * front[m.sent][:, 0])
    np.testing.assert_array_equal(front[pyo.Reference(m.flow["north", :])], front[m.flow][:, 0])
    np.testing.assert_array_equal(front[m.cost], front.fun[:, 0])
    assert front[m.idle].tolist() == [2] * 4
    assert front.multipliers[m.demand].shape == (4, 3)
    assert m.flow["north", 1].value is None
    front[1].assign()
    assert [m.cost(), m.smoke()] == pytest.approx(front.fun[1])

    result = nq.minimize(nq.Problem.from_pyomo(m, m.cost))
    assert result.multipliers[m.demand] == pytest.approx([-3] * 3, abs=1e-5)
    assert result.multipliers[m.demand[2]] == result.multipliers["demand"][1]
    assert result.multipliers[m.room] == pytest.approx(0.2, abs=1e-5)


def test_ways_to_give_the_objectives():
    m = shipping()
    m.each = pyo.Objective(["north", "south"], rule=lambda m, s: m.sent[s], sense=pyo.maximize)
    for given, names, maximize in [
        (None, ("cost", "smoke", "each[north]", "each[south]"), 2),
        (["smoke", m.each["south"], m.idle + 1], ("smoke", "each[south]", "f3"), 1),
        ({"a": m.sent["north"], "b": m.each}, ("a", "b[north]", "b[south]"), 2),
        ([m.idle, m.cost], ("idle", "cost"), 0),
    ]:
        problem = nq.Problem.from_pyomo(m, given)
        assert (problem.names, len(problem.maximize)) == (names, maximize)


def test_every_domain():
    m = pyo.ConcreteModel()
    m.sizes, m.evens = pyo.Set(initialize=[0.5, 2, 7, 30]), pyo.RangeSet(0, 8, 2)
    domains = [m.sizes, m.evens, pyo.Binary, pyo.PositiveIntegers, pyo.NegativeReals]
    domains += [pyo.PercentFraction, pyo.RangeSet(2, 3), pyo.Any]
    m.x = pyo.Var(range(8), domain=lambda m, i: domains[i], bounds=(-9, 9))
    m.f = pyo.Objective(expr=sum((v - 4.6) ** 2 for v in m.x.values()))
    m.g = pyo.Objective(expr=m.x[7])
    front = nq.pareto_front(nq.Problem.from_pyomo(m), 3)
    np.testing.assert_allclose(front[m.x][0], [7, 4, 1, 5, 0, 1, 3, 4.6], atol=1e-5)
    front[0].assign()
    assert type(m.x[3].value) is int


def test_deep_and_shared_expressions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    deep = shared = m.x
    for _ in range(5000):
        deep = pyo.sin(deep)
    for _ in range(200):
        shared = pyo.cos(shared) * pyo.sin(shared)
    u = v = 1.0
    for k in range(5000):
        u, v = np.sin(u), np.cos(v) * np.sin(v) if k < 200 else v
    assert nq.Problem.from_pyomo(m, [deep, shared]).evaluate([1]) == pytest.approx([u, v])


def test_it_pickles_checkpoints_and_runs_on_workers(tmp_path):
    m = engineering.InPyomo(engineering.oscillator, 34).model
    problem, path = nq.Problem.from_pyomo(m), tmp_path / "front"
    data = pickle.dumps(problem)
    assert b"pyomo" not in data
    front = nq.pareto_front(problem, 4, search=False, checkpoint=path)
    again = nq.pareto_front(nq.Problem.from_pyomo(m.clone()), 4, search=False, checkpoint=path)
    np.testing.assert_array_equal(again.x, front.x)
    other = nq.pareto_front(pickle.loads(data), 4, search=False, workers=2)
    np.testing.assert_allclose(other["u"], front[m.u], atol=1e-4)
    np.testing.assert_array_equal(copy.deepcopy(front)[m.u], front[m.u])
    changed = engineering.InPyomo(engineering.oscillator, 34, damping=2.0).problem()
    with pytest.raises(ValueError, match="problem"):
        nq.pareto_front(changed, 4, search=False, checkpoint=path)


def test_the_command_finds_a_model(tmp_path, capsys):
    path = tmp_path / "model.py"
    path.write_text(
        "import pyomo.environ as pyo\n"
        "m = pyo.ConcreteModel()\n"
        "m.x = pyo.Var(bounds=(0, 2))\n"
        "m.near = pyo.Objective(expr=m.x**2)\n"
        "m.far = pyo.Objective(expr=(m.x - 2) ** 2)\n"
        "def build():\n    return m\n"
    )
    for name in (str(path), f"{path}:build"):
        assert not main(["front", name])
        assert "near" in capsys.readouterr().out


def spoil(m, how):
    from pyomo import dae, gdp, mpec

    x = m.flow["north", 1]
    if how == "sos":
        m.bad = pyo.SOSConstraint(var=m.some, sos=1)
    elif how == "suffix":
        m.sosno = pyo.Suffix()
        m.sosno[x] = 1
    elif how == "disjunction":
        m.bad = gdp.Disjunction(expr=[[x <= 1], [x >= 2]])
    elif how == "complementarity":
        m.bad = mpec.Complementarity(expr=mpec.complements(x >= 0, m.idle >= 2))
    elif how == "logic":
        m.on = pyo.BooleanVar(range(2))
        m.bad = pyo.LogicalConstraint(expr=m.on[0].implies(m.on[1]))
    elif how == "derivative":
        m.t = dae.ContinuousSet(bounds=(0, 1))
        m.y = pyo.Var(m.t)
        m.bad = dae.DerivativeVar(m.y)
    elif how == "external":
        m.mine = pyo.ExternalFunction(lambda u: u)
        m.bad = pyo.Constraint(expr=m.mine(x) <= 1)
    elif how == "floor":
        m.bad = pyo.Constraint([7], rule=lambda m, _: pyo.floor(x) <= 1)
    elif how == "foreign":
        m.other = [shipping()]
        m.bad = pyo.Constraint(expr=m.other[0].idle <= x)
    elif how == "fixed":
        x.fix()
    elif how == "conflict":
        m.bad = pyo.Constraint(expr=sum(m.flow[:, 2]) <= 1)
    else:
        m.p = pyo.Param(mutable=True, initialize=0 if how == "zero" else pyo.Param.NoValue)
        if how == "bound":
            m.idle.setub(m.p)
        else:
            m.bad = pyo.Constraint(expr=(x + m.idle) / m.p <= 1)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("sos", "SOSConstraint 'bad'.*binary variables"),
        ("suffix", "SOSConstraint 'sosno'"),
        ("disjunction", "Disjunction 'bad'.*gdp.bigm"),
        ("complementarity", "Complementarity 'bad'.*mpec"),
        ("logic", "LogicalConstraint 'bad'"),
        ("derivative", "DerivativeVar 'bad'.*discretise"),
        ("external", "constraint bad has the external function 'mine'"),
        ("floor", r"constraint bad\[7\] has floor"),
        ("foreign", "constraint bad uses idle, which is a variable of another model"),
        ("fixed", r"uses flow\[north,1\], which is fixed but has no value"),
        ("conflict", r"meets constraint demand\[2\] and constraint bad together"),
        ("zero", "constraint bad holds a number that is not finite"),
        ("unset", "constraint bad holds p, which has no value"),
        ("bound", "idle holds p, which has no value"),
    ],
)
def test_refusals_name_their_cause(how, message):
    m = shipping()
    spoil(m, how)
    with pytest.raises(ValueError, match=message):
        nq.Problem.from_pyomo(m)


def test_mistakes():
    m = shipping()
    for arguments, message in [
        ([pyo.AbstractModel()], "create_instance"),
        (["model"], "takes a ConcreteModel"),
        ([pyo.ConcreteModel()], "no variables"),
        ([m, []], "no Objective"),
        ([m, ["price"]], "no component 'price'"),
        ([m, [m.room]], "an Objective or an expression"),
        ([m, [m.idle <= 1]], "an Objective or an expression"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            nq.Problem.from_pyomo(*arguments)


def test_a_block_may_use_the_variables_around_it():
    m = pyo.ConcreteModel()
    m.y, m.none, m.b = pyo.Var(bounds=(0, 1)), pyo.Var([]), pyo.Block()
    m.outside = pyo.Constraint(expr=m.y == 0.5)
    m.b.x = pyo.Var(bounds=(0, 1))
    m.b.f, m.b.g = pyo.Objective(expr=m.b.x), pyo.Objective(expr=m.y)
    m.b.c = pyo.Constraint(expr=m.y + m.b.x == 1)
    front = nq.pareto_front(nq.Problem.from_pyomo(m.b), 3)
    np.testing.assert_allclose(front["b.x"], [0, 0.5, 1], atol=1e-9)
