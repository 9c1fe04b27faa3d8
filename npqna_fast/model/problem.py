"""A multiobjective problem: its objectives, bounds and constraints, checked once."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import arrays, labels
from ..base.options import refuse_keywords
from ..base.records import ConstantHessian, Floats, Region
from ..terms.base import Immutable, Sum, Term
from ..terms.user.callables import Function, VectorizedFunction
from ..terms.user.terms import VectorFunction
from .arguments import (
    MAX_OBJECTIVES,
    all_nonsmooth,
    check_keep_feasible,
    count_variables,
    minimised,
    read_count,
    read_nonsmooth,
    read_objectives,
)
from .assembly import assemble, is_convex_quadratic, with_discrete
from .blocks import Block, Link, by_name
from .constraint_table import Arrangement, arrange
from .constraints import (
    read_constraints,
    size_functions,
)
from .discrete import Discrete
from .linear.cardinality import Cardinality, joined
from .linear.feasibility import check_feasible
from .naming import Naming, read_maximize, read_names
from .outline import Outline
from .probing import count_results
from .program import Program
from .region import inner_point, linear_constraints
from .sources.pymoo import PymooConstraints, PymooFunction
from .sources.simulated import Direct, direct_of
from .sources.simulation import Simulation
from .variables import find_order, read_variables

Objective = Term | str | float | Callable[..., Any]
PerVariable = ArrayLike | Mapping[Any, Any]
Maximize = int | str | Iterable[int | str] | None


class Problem(Immutable):
    """Optimise the objectives F_1, ..., F_m together, within bounds and constraints.

    Without ``variables``, x takes its names and order from the first of these that there is: the
    first pandas labels among the terms and then the bounds, in the order of any earlier ``Formula``
    that lists the same names; the names that the formulas list; the keys of the bounds. A problem
    has at most 10⁸ variables and 32,767 objectives, and can be shared by threads.

    Args:
        objectives: A list, or a dict by name. Each is a term or a sum of terms, a formula's text,
            or a function of x.
        variables: A list of names, or a dict from each name to ``(lower, upper)`` with None for no
            bound, an ``Integer`` or a ``Choice``. Where a bound is an array, the name is a block of
            variables. Text is read with these names, and labelled data is put in their order.
        maximize: The name or index of an objective that is maximised, or several. Results keep its
            sign.
        n: The number of variables. It is needed only when no term, bound or constraint tells.
        lower: Lower bounds on x: a number, a vector, or a dict or Series by name.
        upper: Upper bounds, likewise. Equal bounds fix a variable.
        constraints: One or several: text with ``<=``, ``>=`` or ``==``; ``term <= number`` or
            ``term >= number``; a ``Cardinality``; or SciPy's ``LinearConstraint``,
            ``NonlinearConstraint``, ``Bounds`` and dicts. A dict of them gives each a name. Text
            over a block holds for each entry.
        names: A name for each objective, for messages, tables and plots. By default f1, f2, ...
        convex: Whether every objective is convex, or concave if it is maximised, and the feasible
            set is convex. By default it is inferred where the terms tell.

    Examples:
        >>> can = nq.Problem(
        ...     {"area": "2*pi*r*(r + h)", "volume": "pi*r^2*h"},
        ...     variables={"r": (1, 10), "h": (1, 20)},
        ...     constraints="h >= 2*r",
        ...     maximize="volume",
        ... )
        >>> can.evaluate({"r": 1, "h": 2}).round(2)
        array([18.85,  6.28])
    """

    n: int
    m: int
    lower: Floats
    upper: Floats
    names: tuple[str, ...]

    _naming: Naming
    _objectives: tuple[Sum, ...]  # all minimised
    _region: Region
    _constraints: Arrangement
    _nonlinear: tuple[Any, ...] = ()  # those constraints as they were given
    _discrete: Discrete | None = None
    _start: Floats | None = None
    _declared_convex: bool | None
    _curvatures: dict[int, ConstantHessian | None]

    def __init__(
        self,
        objectives: Mapping[str, Objective] | Iterable[Objective] | Objective,
        *,
        n: int | None = None,
        variables: Iterable[Any] | Mapping[str, Any] | None = None,
        lower: PerVariable | None = None,
        upper: PerVariable | None = None,
        constraints: Any = (),
        names: Sequence[str] | None = None,
        maximize: Maximize = None,
        convex: bool | None = None,
        **unknown: Any,
    ) -> None:
        refuse_keywords(unknown, Problem.__init__)
        given = read_objectives(objectives, names)
        names = tuple(given)
        if convex is not None and not isinstance(convex, bool | np.bool_):
            raise TypeError(f"convex must be True, False or None, not {arrays.describe(convex)}")
        declared = read_variables(variables)
        listed = read_constraints(constraints, declared.spelling)
        limits = declared.bounds(lower, upper) + listed.limits
        terms = {f"objective {name!r}": objective for name, objective in given.items()}
        order = find_order(declared, terms | listed.terms, limits)
        # Labels that repeat can only agree, and name nothing.
        distinct = order.names if len({*(order.names or ())}) == len(order.names or ()) else None
        naming = Naming(names, read_maximize(maximize, names), distinct, variables is not None)
        sums = minimised([order.place(term, where) for where, term in terms.items()], naming)
        region, rows, nonlinear = assemble(
            n, [*zip(terms, sums, strict=True)], listed, limits, order
        )
        n = len(region.lower)
        discrete, region = with_discrete(declared, region)
        check_feasible(region, rows)
        nonlinear += size_functions(listed, order, region, discrete)
        arranged = arrange(len(sums), rows, nonlinear, partial(is_convex_quadratic, sums, n))
        counts = {i: item for i, item in enumerate(listed.items) if isinstance(item, Cardinality)}
        arranged = arranged._replace(cardinality=joined(counts.values(), region, naming))
        check_keep_feasible(sums + arranged.functions, limits)
        # A start's discrete values may leave no point that meets the linear constraints.
        blamed = arranged.labels + ("a linear constraint",) * bool(discrete and rows)
        layout = declared.layout
        if named := listed.blocks([*rows, *nonlinear]):
            layout = replace(layout, constraints=named)
        self._set(
            n=n,
            m=len(sums),
            lower=region.lower,
            upper=region.upper,
            names=names,
            _naming=naming._replace(constraints=blamed, layout=layout),
            _objectives=sums,
            _region=region,
            _discrete=discrete,
            _constraints=arranged,
            _nonlinear=listed.as_given([*counts, *(item.number for item in nonlinear)]),
            _declared_convex=None if convex is None else bool(convex),
            _curvatures={},
        )

    @classmethod
    def from_function(
        cls,
        fun: Any,
        jac: Any = None,
        *,
        n: int | None = None,
        m: int | None = None,
        hess: Any = None,
        vectorized: bool = False,
        nonsmooth: Sequence[Term | None] | Mapping[Any, Term] | Term | None = None,
        variables: Iterable[Any] | Mapping[str, Any] | None = None,
        lower: PerVariable | None = None,
        upper: PerVariable | None = None,
        constraints: Any = (),
        names: Sequence[str] | None = None,
        maximize: Maximize = None,
        convex: bool | None = None,
        **unknown: Any,
    ) -> Problem:
        """Build a problem from one function that gives the smooth part of every objective.

        ``fun(x)`` has shape (m,), ``jac(x)`` (m, n) and ``hess(x)`` (m, n, n). Finite differences
        stand in for a missing derivative. ``nonsmooth`` has a term or None for each objective, or
        is a dict by objective, or one term for all. Unless ``m``, ``names`` or a list in
        ``nonsmooth`` tells the number of objectives, ``fun`` is called at a feasible point to count
        them. ``n`` is needed unless ``variables``, a bound or labels tell it.

        With ``vectorized``, ``fun`` maps rows of points (k, n) to rows (k, m), and one call takes
        all the points of a finite difference or of a batch. ``jac`` and ``hess`` still take one.

        Examples:
            >>> problem = nq.Problem.from_function(lambda x: [x @ x, x.sum()], n=2)
            >>> problem.evaluate([1, 2])
            array([5., 3.])
        """
        refuse_keywords(unknown, cls.from_function)
        if not isinstance(vectorized, bool | np.bool_):
            raise TypeError(f"vectorized must be True or False, not {arrays.describe(vectorized)}")
        function = (
            VectorizedFunction(fun, "fun") if vectorized else Function(fun, "fun", scalar=False)
        )
        declared = read_variables(variables)
        listed = read_constraints(constraints, declared.spelling)
        limits = declared.bounds(lower, upper) + listed.limits
        if not isinstance(nonsmooth, Term | Mapping | None):
            nonsmooth = labels.ordered(nonsmooth, "nonsmooth")
            m = len(nonsmooth) if m is None else m
        # The function reads x by position, so the bounds' labels come before the terms'.
        order = find_order(declared, {}, [item for item in limits if not item.partial])
        if order.names is None:
            order = find_order(declared, {"nonsmooth": all_nonsmooth(nonsmooth)}, limits)
        if order.names is None:  # text in constraints need not use the last variable
            n = count_variables(n, (), limits, order)
        discrete, region = with_discrete(declared, assemble(n, [], listed, limits, order)[0])
        if names is not None:
            names = read_names(names, None)
        if m is None:
            m = count_results(function, region, discrete) if names is None else len(names)
        m = read_count(m, "m", MAX_OBJECTIVES)
        first, *others = read_nonsmooth(nonsmooth, read_names(names, m))
        terms = [VectorFunction(function, jac, hess, m) + first, *others]
        return cls(
            [order.place(term._as_sum(), "nonsmooth") for term in terms],
            n=len(region.lower),
            variables=None if variables is None else declared,
            lower=lower,
            upper=upper,
            constraints=listed,
            names=names,
            maximize=maximize,
            convex=convex,
        )

    @classmethod
    def from_pymoo(cls, problem: Any) -> Problem:
        """Build a problem from pymoo's, with its bounds and its constraints G ≤ 0 and H = 0.

        Points are evaluated in batches, and one evaluation serves objectives and constraints. With
        ``vtype=int`` or ``bool``, or with ``vars``, variables become ``Integer`` and ``Choice``.
        A choice among things that are not numbers appears in x as its index.
        """
        function = PymooFunction(problem)
        constraints = PymooConstraints(function)
        m, count = read_count(problem.n_obj, "n_obj", MAX_OBJECTIVES), len(constraints.lb)
        first = VectorFunction(
            VectorizedFunction(function, function.__name__), None, None, m + count
        )
        box = {"n": problem.n_var, "lower": problem.xl, "upper": problem.xu}
        built = cls(
            [first, *[0.0] * (m - 1)],
            constraints=[constraints] * bool(count),
            **(box if function.variables is None else {"variables": function.variables}),
        )
        built._set(_constraints=built._constraints.within_objectives(m))
        return built

    @classmethod
    def from_casadi(
        cls,
        model: Any,
        objectives: Any = None,
        *,
        lbx: Any = None,
        ubx: Any = None,
        lbg: Any = None,
        ubg: Any = None,
        x0: Any = None,
        p: Any = None,
        names: Sequence[str] | None = None,
        maximize: Maximize = None,
    ) -> Problem:
        """Build a problem from CasADi's: the dict that ``nlpsol`` takes, or an ``Opti``.

        The dict's ``f`` is a column of objectives, and its limits, start and parameters are given
        as they are to the solver. x and the multipliers keep the order of its ``x`` and ``g``. An
        ``Opti`` holds those itself, and needs ``objectives``: a dict or a list of expressions.
        ``front[e]`` is the value of any expression e, and ``point.assign()`` sets an ``Opti``'s
        initial values.

        Examples:
            >>> import casadi
            >>> x = casadi.SX.sym("x", 2)
            >>> nlp = {"x": x, "f": casadi.vertcat(x[0], casadi.sumsqr(x)), "g": x[0] * x[1]}
            >>> nq.Problem.from_casadi(nlp, lbx=0, ubx=4, lbg=1).evaluate([1, 2])
            array([1., 5.])
        """
        from .sources.casadi import read_casadi

        given = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "x0": x0, "p": p, "names": names}
        return read_casadi(cls, model, objectives, maximize, **given)

    @classmethod
    def from_pyomo(cls, model: Any, objectives: Any = None) -> Problem:
        """Build a problem from a concrete Pyomo model, which is left as it is.

        ``objectives`` is a list or a dict of ``Objective`` components, their names, or expressions
        to minimise. By default it is every ``Objective``, active or not, in the order declared.
        ``front[c]`` is the value of a variable or an expression c, ``front.multipliers[c]`` are
        those of a constraint, and ``point.assign()`` writes a point into the model.

        Examples:
            >>> import pyomo.environ as pyo
            >>> model = pyo.ConcreteModel()
            >>> model.x = pyo.Var(["a", "b"], bounds=(0, 4))
            >>> model.cost = pyo.Objective(expr=model.x["a"] + 2 * model.x["b"])
            >>> model.size = pyo.Objective(expr=pyo.prod(model.x.values()), sense=pyo.maximize)
            >>> nq.Problem.from_pyomo(model).evaluate({"x": [1, 2]})
            array([5., 2.])
        """
        from .sources.pyomo import read_pyomo

        return read_pyomo(cls, model, objectives)

    @classmethod
    def from_cvxpy(cls, objectives: Any, constraints: Any = ()) -> Problem:
        """Build a problem from a convex CVXPY model, which is left as it is.

        ``objectives`` is a list or a dict of ``Minimize`` and ``Maximize``, and ``constraints`` is
        a list or a dict too. ``front[e]`` is the value of any variable or expression e,
        ``front.multipliers[c]`` are those of a constraint, and ``point.assign()`` sets the
        variables' values. In a list, an inequality on single entries becomes their bounds, which
        have no multipliers.

        Examples:
            >>> import cvxpy as cp
            >>> x = cp.Variable(2, name="x")
            >>> goals = {"fit": cp.Minimize(cp.sum_squares(x - 1)), "low": cp.Maximize(cp.min(x))}
            >>> nq.Problem.from_cvxpy(goals, [cp.norm(x) <= 5]).evaluate({"x": [2, 3]})
            array([5., 2.])
        """
        from .sources.cvxpy.read import read_cvxpy

        return read_cvxpy(cls, objectives, constraints)

    @classmethod
    def from_simulation(
        cls,
        run: Callable[[dict[str, Any]], Mapping[str, Any]] | None,
        variables: Mapping[str, Any],
        objectives: Mapping[str, str] | Iterable[str] | str,
        *,
        constraints: Mapping[str, Any] | Iterable[str] | str | None = (),
        maximize: Maximize = (),
        jac: Callable[[dict[str, Any]], Mapping[str, Any]] | None = None,
        on_error: str = "raise",
    ) -> Problem:
        """Build a problem from one costly function, of which a front runs no design twice.

        Args:
            run: From a design, which is a dict of numbers, arrays for blocks and words for choices,
                to a dict of outputs. It may be None for ``propose``.
            variables: A dict from each name to its range, as for ``Problem``.
            objectives: The names of outputs, or formulas in the outputs and the variables, as a
                list or a dict by name.
            constraints: Comparisons of such formulas. One on an array holds for each entry.
            maximize: The objectives that are maximised.
            jac: From a design to a dict like ``run``'s, with a last axis over x.
            on_error: With ``"skip"``, a run that raises or kills its worker is a failed design,
                as one that returns NaN always is.

        Examples:
            >>> run = lambda d: {"mass": d["b"] * d["h"], "stress": 6 / (d["b"] * d["h"] ** 2)}
            >>> beam = nq.Problem.from_simulation(
            ...     run, {"b": (1, 2), "h": (1, 4)}, ["mass", "stress"], constraints="stress <= 3"
            ... )
            >>> beam.evaluate({"b": 1, "h": 2})
            array([2. , 1.5])
        """
        simulation = Simulation(
            run, variables, objectives, constraints, maximize, jac, on_error, _build_program
        )
        m = read_count(len(simulation.objectives), "the number of objectives", MAX_OBJECTIVES)
        first = VectorFunction(VectorizedFunction(Direct(simulation), "run"), None, None, m)
        built = cls(
            dict(zip(simulation.objectives, [first, *[0.0] * (m - 1)], strict=True)),
            variables=simulation.declared,
            constraints=simulation.rules,
            maximize=maximize,
        )
        built._set(_nonlinear=built._nonlinear + simulation.on_outputs)
        return built

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Problem:
        """Read a linear model from an MPS file, in which each ``N`` row is an objective.

        The file may be free or fixed, and compressed. ``front.multipliers`` takes a row's name.

        Examples:
            >>> lines = ["ROWS", " N cost", " N co2", " G need", "COLUMNS", " gas cost 1 co2 4"]
            >>> lines += [" gas need 1", " sun cost 3 need 1", "RHS", " rhs need 10", "ENDATA"]
            >>> with open("model.mop", "w") as file:
            ...     print(*lines, sep="\\n", file=file)
            >>> nq.Problem.from_file("model.mop").evaluate({"gas": 6, "sun": 4})
            array([18., 24.])
        """
        from .sources.files import from_mps

        return from_mps(cls, path)

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names in the order of x, by default x1, x2, ..."""
        return self._naming.variable_names(self.n)

    @property
    def maximize(self) -> tuple[str, ...]:
        """The names of the objectives that are maximised."""
        return self._naming.maximize

    @property
    def constraints(self) -> tuple[Any, ...]:
        """The linear constraints, if any, as one ``LinearConstraint``, then the others as given."""
        return linear_constraints(self._region) + self._nonlinear

    @property
    def convex(self) -> bool | None:
        """Whether the problem is convex, with maximised objectives concave; None if not known."""
        return declared_program(self).convex

    def evaluate(self, x: PerVariable) -> Floats:
        """Return F at a point (n,) as (m,), or at rows of points (k, n) as (k, m).

        The points need not be feasible. Dicts and pandas data are read by name. A function
        of your own is never given a value that an ``Integer`` or a ``Choice`` does not allow.
        """
        program = declared_program(self)
        points = self._read_points(program.in_order(x, "x"))
        if self._discrete is not None and program.user_terms:
            self._discrete.check(points.reshape(-1, self.n), self.variables)
        return self._naming.flip(program.unrounded(points, self.m))

    def _sourced(
        self,
        start: ArrayLike | None = None,
        link: Link | None = None,
        multipliers: Iterable[Block] | None = None,
    ) -> Problem:
        """Give a new problem its source's start, objects and names of multipliers, and return it.

        An entry of ``start`` that is NaN becomes 0, or else a point between its bounds.
        """
        layout = replace(self._naming.layout, link=link)
        if multipliers is not None:
            layout = replace(layout, constraints=by_name(multipliers))
        if start is not None:
            inside = (self.lower < 0) & (self.upper > 0)
            given = arrays.real_array(start, "the start")
            blank = np.where(inside, 0.0, inner_point(self._region))
            start = arrays.vector(np.where(np.isnan(given), blank, given), "the start", self.n)
        self._set(_naming=self._naming._replace(layout=layout), _start=start)
        return self

    def _read_points(self, x: ArrayLike) -> Floats:
        points = arrays.real_array(x, "x")
        if points.ndim == 0 and self.n == 1:
            points = points.reshape(1)
        if points.ndim not in (1, 2) or points.shape[-1] != self.n:
            raise ValueError(
                f"x must have shape ({self.n},) or (k, {self.n}), but has shape {points.shape}"
            )
        return points

    def __repr__(self) -> str:
        return self._outline().as_text()

    def _repr_html_(self) -> str:
        return self._outline().as_html()

    def _outline(self) -> Outline:
        return Outline(
            self._naming, self._objectives, self._region, self._discrete, self._nonlinear
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        linear = Arrangement(reported=len(state["_region"].row_lower))
        super().__setstate__({"_naming": Naming(state["names"]), "_constraints": linear, **state})
        for array in self._region:
            arrays.freeze(array)


def program_of(problem: Problem) -> Program:
    """Return what solvers and fronts may know of a problem. For a simulation that takes a run."""
    program: Program | None = problem._cache.get("whole") if type(problem) is Problem else None
    if program is None:
        program = declared_program(problem)
        if (direct := direct_of(program)) is not None:
            program = problem._cache.get("whole") or direct.program(program.naming)
        problem._cache["whole"] = program
    return program


def _build_program(*arguments: Any, **keywords: Any) -> Program:
    return declared_program(Problem(*arguments, **keywords))


def declared_program(problem: Problem) -> Program:
    """Return the same with no run, and so without a simulation's constraints on its outputs."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {arrays.describe(problem)}")
    program: Program | None = problem._cache.get("program")
    if program is None:
        program = problem._cache["program"] = Program(
            problem._objectives,
            problem._region,
            problem._constraints,
            problem._discrete,
            problem._naming,
            problem._declared_convex,
            problem._curvatures,
            problem._start,
        )
    return program
