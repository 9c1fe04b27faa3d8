"""Pareto fronts: how they are built, measured, drawn and kept. Private."""

from .result import Front

__all__ = ["Front"]
