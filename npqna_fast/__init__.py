"""A compiled proximal quasi-Newton solver for multiobjective composite problems."""

from ._kernels.options import Options
from ._kernels.status import Status

__version__ = "0.1.0"

__all__ = [
    "Options",
    "Status",
]
