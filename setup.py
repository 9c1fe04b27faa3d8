"""Build the Cython kernels, each with the C sources that it calls."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("npqna_fast/_kernels")

# NPQNA_CHECKED=1 restores Cython's bounds checks, for debugging and for the sanitizers.
CHECKED = os.environ.get("NPQNA_CHECKED") == "1"

# No fused multiply-add: every instruction set then rounds alike, and a seed gives the same bits
# on each machine of a cluster.
FLAGS = (
    ["/O2", "/std:c11"]
    if sys.platform == "win32"
    else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-fvisibility=hidden"]
)

# A kernel names its C sources in a "# distutils: sources = ..." line.
extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=["csrc"],
        depends=sorted(header.as_posix() for header in Path("csrc").glob("*.h")),
        extra_compile_args=FLAGS,
    )
    for path in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
)
