"""Models of the kinds in Pyomo's galleries, each with a second objective.

Pyomo itself judges every point. Each end is compared with the optimum that HiGHS finds through
Pyomo's interface, or with a value that is known in closed form or from the literature.
"""

from itertools import pairwise, permutations

import numpy as np
import pytest
from pyomo_models import highs_optimum, pyo, worst_violation

import npqna_fast as nq

dae, gdp, mpec, network = (
    pytest.importorskip(f"pyomo.{name}") for name in ("dae", "gdp", "mpec", "network")
)
POSITIVE = pyo.NonNegativeReals


def table(seed, rows, columns, low=1, high=20):
    numbers = np.random.default_rng(seed).integers(low, high, (rows, columns)).tolist()
    return {(i, j): numbers[i][j] for i in range(rows) for j in range(columns)}


def finished(m, first, second, sense=pyo.minimize):
    m.first, m.second = pyo.Objective(expr=first, sense=sense), pyo.Objective(expr=second)
    return m


def transport():
    m = pyo.AbstractModel()
    m.plants, m.markets = pyo.RangeSet(0, 1), pyo.RangeSet(0, 2)
    m.price, m.hours = (pyo.Param(m.plants, m.markets) for _ in range(2))
    m.x = pyo.Var(m.plants, m.markets, domain=POSITIVE)
    m.supply = pyo.Constraint(m.plants, rule=lambda m, i: sum(m.x[i, :]) <= 350 + 250 * i)
    m.demand = pyo.Constraint(m.markets, rule=lambda m, j: sum(m.x[:, j]) >= 325 - 25 * j)
    m.first = pyo.Objective(rule=lambda m: pyo.sum_product(m.price, m.x))
    m.second = pyo.Objective(rule=lambda m: pyo.sum_product(m.hours, m.x))
    return m.create_instance({None: {"price": table(0, 2, 3), "hours": table(1, 2, 3)}})


def diet():
    m, has = pyo.ConcreteModel(), table(2, 5, 6)
    m.x = pyo.Var(range(6), domain=pyo.NonNegativeIntegers)
    totals = [sum(has[i, j] * m.x[j] for j in m.x) for i in range(5)]
    m.need = pyo.Constraint(range(3), rule=lambda m, i: pyo.inequality(40, totals[i], 90))
    return finished(m, totals[3], totals[4])


def knapsack():
    m, data = pyo.ConcreteModel(), table(3, 2, 9)
    m.take = pyo.Var(range(9), domain=pyo.Binary)
    worth, weight = (sum(data[i, j] * m.take[j] for j in m.take) for i in range(2))
    m.bag = pyo.Constraint(expr=weight <= 40)
    return finished(m, worth, weight, pyo.maximize)


def warehouses():
    m, far = pyo.ConcreteModel(), table(4, 4, 6)
    m.open, m.x = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(range(4), range(6), bounds=(0, 1))
    m.served = pyo.Constraint(range(6), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.only = pyo.Constraint(m.x.index_set(), rule=lambda m, i, j: m.x[i, j] <= m.open[i])
    return finished(m, sum(far[k] * m.x[k] for k in far), sum(m.open.values()))


def flow():
    m, room = pyo.ConcreteModel(), table(5, 6, 6)
    m.arcs = pyo.Set(initialize=[(i, j) for i, j in room if 0 < j - i < 3])
    m.f = pyo.Var(m.arcs, bounds=lambda m, i, j: (0, room[i, j]))

    @m.Constraint(range(6))
    def balance(m, k):
        return pyo.Constraint.Skip if k in (0, 5) else sum(m.f[:, k]) == sum(m.f[k, :])

    return finished(m, sum(m.f[:, 5]), sum(room[j, i] * m.f[i, j] for i, j in m.arcs), pyo.maximize)


def lot_sizing():
    m = pyo.ConcreteModel()

    @m.Block(range(5))
    def week(b, t):
        b.on, b.made, b.stock = (pyo.Var(domain=d) for d in (pyo.Binary, POSITIVE, POSITIVE))
        b.setup = pyo.Constraint(expr=b.made <= 30 * b.on)

    @m.Constraint(range(5))
    def carried(m, t):
        return m.week[t].stock == (m.week[t - 1].stock if t else 2) + m.week[t].made - 4 - t

    return finished(m, sum(m.week[:].on), sum(m.week[:].stock))


def farmer():
    m = pyo.ConcreteModel()
    m.acres = pyo.Var(range(2), domain=POSITIVE)
    m.land, m.worst = pyo.Constraint(expr=sum(m.acres.values()) <= 500), pyo.Var()

    @m.Block(range(3))
    def year(b, s):
        b.sold = pyo.Var(range(2), bounds=(0, 1400))
        crops = 2 + s / 2, 5 - 2 * s
        b.crop = pyo.Constraint(range(2), rule=lambda b, i: b.sold[i] <= crops[i] * m.acres[i])
        b.loss = pyo.Expression(
            expr=150 * sum(m.acres.values()) - 120 * b.sold[0] - 170 * b.sold[1]
        )
        b.risk = pyo.Constraint(expr=b.loss <= m.worst)

    return finished(m, sum(m.year[:].loss) / 3, m.worst)


def job_shop(reformulated=True):
    m, lasts = pyo.ConcreteModel(), [5, 3, 8, 2]
    m.start, m.late = pyo.Var(range(4), bounds=(0, 18)), pyo.Var(bounds=(0, 18))

    @m.Disjunction([(i, j) for i, j in permutations(range(4), 2) if i < j])
    def order(m, i, j):
        return [[m.start[a] + lasts[a] <= m.start[b]] for a, b in ((i, j), (j, i))]

    m.due = pyo.Constraint(range(4), rule=lambda m, i: m.start[i] - 3 * i <= m.late)
    if reformulated:
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    return finished(m, sum(m.start.values()), m.late)


def piecewise(form="INC"):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 6)), pyo.Var()
    points = {"pw_pts": [0, 1, 3, 4, 6], "f_rule": [5, 3, 2.5, 0.5, 0]}
    m.curve = pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", pw_repn=form, **points)
    return finished(m, m.y, m.x)


def flowsheet(expanded=True):
    m = pyo.ConcreteModel()

    @m.Block(range(3))
    def unit(b, k):
        b.fed, b.out, b.added = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 2 + k))
        b.inlet, b.outlet = (network.Port(initialize={"flow": v}) for v in (b.fed, b.out))
        b.balance = pyo.Constraint(expr=b.out == 0.8 * b.fed + b.added)

    m.unit[0].fed.fix(1)
    m.pipe = network.Arc(range(2), rule=lambda m, k: (m.unit[k].outlet, m.unit[k + 1].inlet))
    if expanded:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    return finished(m, m.unit[2].out, sum(m.unit[:].added), pyo.maximize)


def judged(m, **options):
    front = nq.pareto_front(nq.Problem.from_pyomo(m), 6, **options)
    assert len(front) > 1
    for point in front:
        point.assign()
        assert worst_violation(m) < 1e-6
        assert [m.first(), m.second()] == pytest.approx(point.fun, abs=1e-9)
    best = front["first"].min() if m.first.is_minimizing() else front["first"].max()
    return best, front["second"].min()


LINEAR = [transport, diet, knapsack, warehouses, flow, lot_sizing, farmer, job_shop]


@pytest.mark.parametrize("make", [*LINEAR, piecewise, flowsheet])
def test_linear_models(make):
    m = make()
    wanted = highs_optimum(m, m.first), highs_optimum(m, m.second)
    assert judged(m) == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.5), pyo.Var(initialize=1.5)
    return finished(m, (1 - m.x) ** 2 + 100 * (m.y - m.x**2) ** 2, m.x**2 + m.y**2), (0, 0)


def hs71():
    """Problem 71 of Hock and Schittkowski."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return finished(m, x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], x[2]), (17.0140173, 1)


def can():
    """The least area of a volume V is 3·∛(2πV²)."""
    m = pyo.ConcreteModel()
    m.r, m.h = (pyo.Var(bounds=(1, 20), initialize=5) for _ in range(2))
    m.volume = pyo.Param(initialize=355, mutable=True)
    m.holds = pyo.Constraint(expr=np.pi * m.r**2 * m.h == m.volume)
    ends = 3 * np.cbrt(2 * np.pi * 355**2), np.sqrt(355 / 20 / np.pi)
    return finished(m, 2 * np.pi * m.r * (m.r + m.h), m.r), ends


def fit():
    m, times = pyo.ConcreteModel(), np.linspace(0, 2, 9).tolist()
    m.size, m.rate = pyo.Var(initialize=1), pyo.Var(bounds=(0, 5), initialize=1)
    errors = (m.size * pyo.exp(-m.rate * t) - 3 * np.exp(-1.3 * t) for t in times)
    return finished(m, sum(e**2 for e in errors), abs(m.size - 1) + abs(m.rate - 1)), (0, 0)


def portfolio():
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    variances, means = rng.uniform(1, 4, 12), rng.uniform(0, 1, 12)
    m.w = pyo.Var(range(12), domain=POSITIVE)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    risk = sum(float(variances[i]) * m.w[i] * m.w[i] for i in m.w)
    loss = -sum(float(means[i]) * m.w[i] for i in m.w)
    return finished(m, risk, loss), (1 / (1 / variances).sum(), -means.max())


def control(scheme="dae.collocation"):
    """For x′ = u from x = 1, the least ∫x² + u² over one unit of time is tanh 1."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, initialize=0)
    m.cost, m.effort = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dcost, m.deffort = (dae.DerivativeVar(v) for v in (m.x, m.cost, m.effort))
    m.moves = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.costs = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.tires = pyo.Constraint(m.t, rule=lambda m, t: m.deffort[t] == m.u[t] ** 2)
    for variable, value in ((m.x, 1), (m.cost, 0), (m.effort, 0)):
        variable[0].fix(value)
    if scheme:
        pyo.TransformationFactory(scheme).apply_to(m, nfe=4, ncp=3)
    return finished(m, m.cost[1], m.effort[1]), (np.tanh(1), 0)


def heat():
    """A rod that is heated at one end, by finite differences, with an Integral."""
    m = pyo.ConcreteModel()
    m.t, m.z = dae.ContinuousSet(bounds=(0, 1)), dae.ContinuousSet(bounds=(0, 1))
    m.T, m.u = pyo.Var(m.z, m.t), pyo.Var(m.t, bounds=(0, 1))
    m.dt, m.dzz = dae.DerivativeVar(m.T, wrt=m.t), dae.DerivativeVar(m.T, wrt=(m.z, m.z))

    @m.Constraint(m.z, m.t)
    def conducts(m, z, t):
        if t == 0 or z == 1:
            return m.T[z, t] == 0
        return m.T[z, t] == m.u[t] if z == 0 else m.dt[z, t] == m.dzz[z, t]

    m.power = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    differences = pyo.TransformationFactory("dae.finite_difference")
    differences.apply_to(m, nfe=2, wrt=m.z, scheme="CENTRAL")
    differences.apply_to(m, nfe=4, wrt=m.t)
    middle = 0
    for before, after in pairwise(m.t):  # with the heater full on
        middle = (middle + 4 * (after - before)) / (1 + 8 * (after - before))
    return finished(m, m.T[0.5, 1], m.power, pyo.maximize), (middle, 0)


def batches():
    """Whole numbers in a nonlinear model."""
    m = pyo.ConcreteModel()
    m.count, m.size = pyo.Var(domain=pyo.Integers, bounds=(1, 4)), pyo.Var(bounds=(1, 100))
    m.enough = pyo.Constraint(expr=m.count * m.size >= 60)
    return finished(m, m.count * m.size**0.6, m.size), (60**0.6, 15)


def equilibrium(reformulated=True):
    """The follower takes y = max(0, x − 1)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3), initialize=2), pyo.Var(initialize=1)
    m.follower = mpec.Complementarity(expr=mpec.complements(m.y >= 0, m.y - m.x + 1 >= 0))
    if reformulated:
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    return finished(m, (m.x - 3) ** 2 + (m.y - 1) ** 2, (m.x - 1.5) ** 2), (0.5, 0)


@pytest.mark.parametrize(
    "make", [rosenbrock, hs71, can, fit, portfolio, control, heat, batches, equilibrium]
)
def test_nonlinear_models(make):
    m, wanted = make()
    assert judged(m) == pytest.approx(wanted, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: job_shop(False), "Disjunction 'order'"),
        (lambda: piecewise("SOS2"), "SOSConstraint 'curve.SOS2_sosconstraint'"),
        (lambda: flowsheet(False), "Arc 'pipe'"),
        (lambda: control(None)[0], "DerivativeVar 'dx'"),
        (lambda: equilibrium(False)[0], "Complementarity 'follower'"),
    ],
)
def test_those_that_need_a_transformation_are_refused_without_it(make, message):
    with pytest.raises(ValueError, match=message):
        nq.Problem.from_pyomo(make())
