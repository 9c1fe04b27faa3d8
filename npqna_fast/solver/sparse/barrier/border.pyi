from typing import Any

from ....base.records import Floats

def eliminate(lower: Any, pivots: Floats, work: Floats, out: Floats) -> tuple[int, int]: ...
