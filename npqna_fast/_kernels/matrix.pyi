from scipy.sparse import csr_array

from .model import Floats

class Matrix:
    def __init__(self, source: Floats | csr_array) -> None:
        """Wrap a C-contiguous array, or a valid CSR array with 32-bit indices, without copying."""
