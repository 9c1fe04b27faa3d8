"""Named test problems, written with the public terms."""

from ._catalogue import get, names
from ._paper import paper

__all__ = ["get", "names", "paper"]
