"""Algorithm 1 behind the solver contract."""

from __future__ import annotations

from ...base.options import Options
from ...base.records import Region
from ...model.program import Program
from ..contract import Solver, Traits
from .driver import Driver


class Npqna(Driver, Solver):
    """``region`` may narrow the program's bounds."""

    def __init__(self, program: Program, options: Options, region: Region | None = None) -> None:
        super().__init__(program.model(region), options)
        self.program, self._name = program, options.method.upper()

    @property
    def traits(self) -> Traits:
        return Traits(self._name)
