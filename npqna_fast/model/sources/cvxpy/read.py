"""Makes a problem of a CVXPY model, and changes nothing in the model."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from ....base import labels
from ....base.records import Floats
from ....terms.base import Sum, Term
from ....terms.conic import Conic
from ...blocks import Link
from ...constraints import Constraint
from ...discrete import Choice
from ...linear.feasibility import Conflict, described
from ...variables import declare
from ..algebraic import without_collection
from .affine import AffineReader, NoTerm, constant, stacked
from .atoms import term_of
from .cones import compile_cones
from .limits import SortedRules
from .statement import Rule, read_goals, read_rules, shown
from .values import Reckoner, private_copy
from .variables import Unknowns, kind_of, variables_in

# A constraint's label, its function, which is at most 0, and its multiplier's place or −1.
Limited = tuple[str, Sum, int]


class CvxpyLink(Link):
    def __init__(
        self, pairs: list[tuple[Any, str]], unknowns: Unknowns, bounds: list[Rule]
    ) -> None:
        super().__init__(pairs)
        self._unknowns, self._bounds = unknowns, {id(rule.constraint): rule for rule in bounds}

    def entry_of(self, key: Any) -> None:
        if (rule := self._bounds.get(id(key))) is not None:
            raise KeyError(
                f"{rule.label} became bounds on its variables, which have no multipliers. To keep "
                "it as a constraint, give from_cvxpy the constraints as a dict"
            )
        if isinstance(key, cp.Constraint):
            raise KeyError(f"{shown(key)} is not one of the constraints that from_cvxpy was given")

    def value(self, key: Any, x: Floats) -> Floats | None:
        """Return any expression of the variables, with its parameters at their present values."""
        if not isinstance(key, cp.Expression):
            return None
        places = self._unknowns.places
        if others := [v.name() for v in variables_in([key]) if v.id not in places]:
            raise KeyError(f"the problem's model does not have {labels.listed(others)}")
        reckoner = Reckoner(key, places)
        values = [np.broadcast_to(reckoner.array(point), key.shape) for point in x]
        return np.reshape(values, (len(x), *key.shape))

    def assign(self, x: Floats) -> None:
        """As a solve does, it does not insist on attributes to the last digit."""
        for variable in self._unknowns.variables:
            variable.save_value(self._unknowns.places[variable.id].read(x))


@without_collection()
@np.errstate(all="ignore")
def read_cvxpy(cls: Any, objectives: Any, constraints: Any) -> Any:
    goals, given = read_goals(objectives), read_rules(constraints)
    rules, choices = _without_sets(given)
    variables = variables_in([*goals.values(), *(rule.constraint for rule in rules), *choices])
    if not variables:
        raise ValueError("neither the objectives nor the constraints have a variable")
    unknowns = Unknowns(variables, goals)
    for finite in choices:
        _choose(unknowns, *finite.args)
    read = AffineReader(unknowns)
    limits = SortedRules(read, rules)
    signs = [1.0 if isinstance(goal, cp.Minimize) else -1.0 for goal in goals.values()]
    expressions = [goal.args[0] for goal in goals.values()]
    found = _as_terms(expressions, signs, limits, read)
    terms, limited = found or _as_cones(expressions, signs, limits, unknowns)
    objectives = {name: sign * term for name, sign, term in zip(goals, signs, terms, strict=True)}
    maximize = [name for name, sign in zip(goals, signs, strict=True) if sign < 0]
    problem = _build(cls, objectives, maximize, limits, limited, unknowns)

    kept = {block.name for block in limits.blocks}
    pairs = [(goal, name) for name, goal in goals.items()]
    pairs += [(rule.constraint, rule.name) for rule in rules if rule.name in kept]
    pairs += [(v, unknowns.names[v.id]) for v in variables if v.id in unknowns.names]
    link = CvxpyLink(pairs, unknowns, [rule for rule in given if rule.name not in kept])
    start = np.where(np.isnan(unknowns.start), 0.0, unknowns.start)
    return problem._sourced(start.clip(problem.lower, problem.upper), link, limits.blocks)


def _without_sets(given: list[Rule]) -> tuple[list[Rule], list[Any]]:
    """Return the other constraints, and each ``FiniteSet`` as one on a variable."""
    rules, choices = [], []
    for rule in given:
        if kind_of(rule.constraint) != "finiteset":
            rules.append(rule)
        elif isinstance(rule.constraint.args[0], cp.Variable):
            choices.append(rule.constraint)
        else:
            expression, values = rule.constraint.args
            chosen = cp.Variable(expression.shape, rule.name)
            rules.append(rule._replace(constraint=expression == chosen))
            choices.append(cp.FiniteSet(chosen, values))
    return rules, choices


def _choose(unknowns: Unknowns, variable: Any, values: Any) -> None:
    for column in np.unique(unknowns.places[variable.id].real).tolist():
        allowed, before = np.unique(constant(values)), unknowns.discrete.get(column)
        if before is not None:
            others = before.numbers if isinstance(before, Choice) else np.rint(allowed)
            allowed = np.intersect1d(allowed, others)
        if not len(allowed):
            raise ValueError(f"no value of a FiniteSet is allowed for {variable.name()}")
        unknowns.discrete[column] = Choice(allowed.tolist())
        unknowns.tighten(column, allowed[0], allowed[-1])


def _semidefinite_sign(variable: Any) -> int:
    return int(variable.attributes["PSD"]) - int(variable.attributes["NSD"])


def _as_terms(
    expressions: list[Any], signs: list[float], limits: SortedRules, read: AffineReader
) -> tuple[list[Term], list[Limited]] | None:
    """Return the minimised objectives and the constraints that are not linear, if we have terms."""
    if any(map(_semidefinite_sign, read.unknowns.variables)):
        return None
    try:
        pairs = zip(expressions, signs, strict=True)
        return [term_of(read, e, np.array([sign])) for e, sign in pairs], limits.terms()
    except NoTerm:
        return None


def _as_cones(
    expressions: list[Any], signs: list[float], limits: SortedRules, unknowns: Unknowns
) -> tuple[list[Term], list[Limited]]:
    """Return the same for Clarabel."""
    try:
        import clarabel  # noqa: F401
    except ImportError:
        raise ImportError("this model needs Clarabel: pip install 'npqna-fast[cvxpy]'") from None
    given = [rule.constraint for rule, _ in limits.others]
    (expressions, constraints), twins = private_copy((expressions, given), unknowns.variables)
    minimised = [e if sign > 0 else -e for e, sign in zip(expressions, signs, strict=True)]
    placed = [(c, places) for c, (_, places) in zip(constraints, limits.others, strict=True)]
    program = compile_cones(minimised, placed, twins, unknowns, limits.reported)
    terms: list[Term] = [
        Conic(Reckoner(e, unknowns.places, sign), _title(e, sign), None if j else program)
        for j, (e, sign) in enumerate(zip(expressions, signs, strict=True))
    ]
    labelled = [(rule.label, c) for (rule, _), c in zip(limits.others, constraints, strict=True)]
    for twin in twins:
        if sign := _semidefinite_sign(twin):
            labelled.append(
                (f"the attribute {'PN'[sign < 0]}SD of {twin.name()}", sign * twin >> 0)
            )
    return terms, [
        (label, Conic(Reckoner(c, unknowns.places), label)._as_sum(), -1) for label, c in labelled
    ]


def _title(expression: Any, sign: float) -> str:
    """The text of a large expression would take long to write out."""
    return f"<{'negated ' * (sign < 0)}{kind_of(expression).removesuffix('expression')} in CVXPY>"


def _build(
    cls: Any,
    objectives: dict[str, Term],
    maximize: list[str],
    limits: SortedRules,
    limited: list[Limited],
    unknowns: Unknowns,
) -> Any:
    items: list[Any] = []
    if linear := limits.linear:
        lower, upper = limits.limits()
        A = stacked([rule.rows for rule in linear]).A
        # SciPy's LinearConstraint, without the time that its import takes.
        items.append(SimpleNamespace(A=A, lb=lower, ub=upper))
    sides = np.array([-np.inf]), np.zeros(1)
    items += [Constraint(label, term, *sides, -1, 1.0) for label, term, _ in limited]
    places = np.concatenate([*(rule.places for rule in linear), [p for *_, p in limited]])
    declared = declare(unknowns.blocks, unknowns.lower, unknowns.upper, unknowns.discrete)
    try:
        problem = cls(
            objectives, variables=declared, constraints=items, maximize=maximize, convex=True
        )
    except Conflict as error:
        titles = [rule.label for rule in linear for _ in rule.places]
        titles += [label for label, *_ in limited]
        raise described(error.rows, titles.__getitem__) from None
    arranged = problem._constraints.reported_at(places.astype(np.intp))
    problem._set(_constraints=arranged._replace(reported=limits.reported))
    return problem
