"""A compiled proximal quasi-Newton solver for multiobjective composite problems."""

from . import problems
from ._kernels.options import Options
from ._kernels.status import Status
from .front.build import pareto_front
from .front.choice import FrontPoint
from .front.result import Front
from .problem import Problem
from .runs.multistart import multistart
from .runs.result import Runs, load
from .solve import Result, State, minimize
from .terms.base import Term
from .terms.checking import DerivativeCheck, check_derivatives
from .terms.formula import Formula
from .terms.functions import Convex, Smooth
from .terms.nonsmooth import L1, Hinge, MaxAffine, RobustBox, Support
from .terms.smooth import LeastSquares, Linear, Logistic, Quadratic

__version__ = "0.1.0"

__all__ = [
    "L1",
    "Convex",
    "DerivativeCheck",
    "Formula",
    "Front",
    "FrontPoint",
    "Hinge",
    "LeastSquares",
    "Linear",
    "Logistic",
    "MaxAffine",
    "Options",
    "Problem",
    "Quadratic",
    "Result",
    "RobustBox",
    "Runs",
    "Smooth",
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
]
