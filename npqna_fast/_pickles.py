"""Keeps users' pickles opening, wherever in the package their classes now live."""

import sys
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]

# Pickles of earlier releases name these modules. Each maps its names to today's module and name.
_MOVED = {
    "_kernels": {},
    "_kernels.model": {
        "Curvature": "base.records:ConstantHessian",
        "Kinks": "base.records:Kinks",
        "Region": "base.records:Region",
    },
    "_kernels.options": {"Options": ":Options"},
    "_kernels.status": {"Status": ":Status"},
    "front.build": {"pareto_front": ":pareto_front"},
    "front.ends": {"NoFront": "front.stages.failure:NoFront"},
    "front.tracing": {},
    "front.tracing.ends": dict.fromkeys(
        ("NoFront", "NoFeasiblePoint"), "front.stages.failure:NoFront"
    ),
    "model.pymoo": {
        name: f"model.sources.pymoo:{name}"
        for name in ("PymooConstraints", "PymooFunction", "_constraint_values")
    },
    "problem": {"Problem": ":Problem"},
    "solve": {name: f":{name}" for name in ("Result", "State", "minimize")},
    "terms.callables": {
        name: f"terms.user.callables:{name}" for name in ("Function", "_recompile")
    },
    "terms.checking": {name: f":{name}" for name in ("DerivativeCheck", "check_derivatives")},
    "terms.expression": {"Tape": "terms.formula.graph:Tape"},
    "terms.formula": {"Formula": ":Formula"},
    "terms.functions": {
        name: f"terms.user.terms:{name}" for name in ("Convex", "Smooth", "VectorFunction")
    },
    "terms.nonsmooth": {
        name: f":{name}" for name in ("L1", "Hinge", "MaxAffine", "RobustBox", "Support")
    },
    "terms.smooth": {
        name: f":{name}" for name in ("LeastSquares", "Linear", "Logistic", "Quadratic")
    },
}


def name_publicly(things: Iterable[Any]) -> None:
    """Make these classes and functions pickle as members of the package itself."""
    for thing in filter(callable, things):
        thing.__module__ = _PACKAGE


def restore_old_modules() -> None:
    """Let ``pickle`` find each moved name in the module that once held it."""
    for old, members in _MOVED.items():
        module = sys.modules.setdefault(f"{_PACKAGE}.{old}", ModuleType(f"{_PACKAGE}.{old}"))
        for name, target in members.items():
            path, _, today = target.partition(":")
            setattr(module, name, getattr(import_module(f".{path}", _PACKAGE), today))
