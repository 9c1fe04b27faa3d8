"""A compiled proximal quasi-Newton solver for multiobjective composite problems."""

from . import _pickles, problems
from .base.options import Options
from .base.status import Status
from .front.choice import FrontPoint
from .front.costly.propose import propose
from .front.history import History
from .front.pareto_front import pareto_front
from .front.result import Front
from .model.derivatives import DerivativeCheck, check_derivatives
from .model.discrete import Choice, Integer
from .model.linear.cardinality import Cardinality
from .model.problem import Problem
from .runs.multistart import multistart
from .runs.result import Runs, load
from .solver.minimize import Result, State, minimize
from .terms.base import Term
from .terms.formula.terms import Formula
from .terms.nonsmooth.terms import L1, CVaR, Hinge, MaxAffine, RobustBox, Support
from .terms.proximal.terms import L2, GroupL2, Prox
from .terms.smooth.terms import Huber, LeastSquares, Linear, Logistic, Quadratic, SquaredHinge
from .terms.user.terms import Convex, Smooth

__version__ = "0.3.0"

__all__ = [
    "L1",
    "L2",
    "CVaR",
    "Cardinality",
    "Choice",
    "Convex",
    "DerivativeCheck",
    "Formula",
    "Front",
    "FrontPoint",
    "GroupL2",
    "Hinge",
    "History",
    "Huber",
    "Integer",
    "LeastSquares",
    "Linear",
    "Logistic",
    "MaxAffine",
    "Options",
    "Problem",
    "Prox",
    "Quadratic",
    "Result",
    "RobustBox",
    "Runs",
    "Smooth",
    "SquaredHinge",
    "State",
    "Status",
    "Support",
    "Term",
    "check_derivatives",
    "load",
    "minimize",
    "multistart",
    "pareto_front",
    "problems",
    "propose",
]

_pickles.name_publicly(globals()[name] for name in __all__)
_pickles.restore_old_modules()
