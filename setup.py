"""Build the Cython kernels, each with the C sources that it calls."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("npqna_fast")
# The workspace links the whole QP kernel. Others name their C sources in a "# distutils:" line.
QP_OWNER = PACKAGE / "qp" / "workspace.pyx"
QP_SOURCES = sorted([*Path("csrc/linalg").glob("*.c"), *Path("csrc/qp").glob("*.c")])
# Cython writes this module. It holds the memoryviews and function objects that would otherwise be
# compiled into each kernel, and be most of it.
RUNTIME = "npqna_fast.base._runtime"

# NPQNA_CHECKED=1 restores Cython's bounds checks and the kernels' assertions, for debugging
# and for the sanitizers.
CHECKED = os.environ.get("NPQNA_CHECKED") == "1"
# NPQNA_UNOPTIMISED=1 compiles several times faster, for checks in which speed does not matter.
UNOPTIMISED = os.environ.get("NPQNA_UNOPTIMISED") == "1"

# No fused multiply-add: every instruction set then rounds alike, and a seed gives the same bits
# on each machine of a cluster.
FLAGS = (
    ["/O2", "/std:c11"]
    if sys.platform == "win32"
    else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-fvisibility=hidden"]
)
if sys.platform != "win32":
    # Debugging information would be most of a wheel. Ask for it with CFLAGS=-g.
    if CHECKED:
        FLAGS += ["-O1", "-g"]
    elif "-g" not in os.environ.get("CFLAGS", "").split():
        FLAGS += ["-g0"]
    if UNOPTIMISED:
        FLAGS += ["-O0"]

# Long loops go to dense.c, which is vectorised by hand. Short ones are faster left alone, and GCC
# must also be told not to turn them into calls of memset and memcpy.
SCALAR, NO_CALLS = "-fno-tree-vectorize", "-fno-tree-loop-distribute-patterns"

JOBS = min(os.cpu_count() or 1, 8)


class ParallelBuild(build_ext):
    """Compile the kernels side by side, after the C sources that several of them link."""

    def build_extensions(self):
        users = Counter(source for ext in self.extensions for source in ext.sources)
        objects, more = {}, [NO_CALLS] if self.accepts(NO_CALLS) else []
        for ext in self.extensions:
            if SCALAR in ext.extra_compile_args:
                ext.extra_compile_args = [*ext.extra_compile_args, *more]
            for source in [source for source in ext.sources if users[source] > 1]:
                if source not in objects:
                    objects[source] = self.compile_for(ext, source)
                ext.sources = [other for other in ext.sources if other != source]
                ext.depends = [*ext.depends, source]
                ext.extra_objects = [*ext.extra_objects, *objects[source]]
        # MSVC sets itself up on first use, which is not safe in threads.
        self.parallel = self.parallel or (sys.platform != "win32" and JOBS)
        super().build_extensions()

    def accepts(self, flag):
        if sys.platform == "win32":
            return False
        command = [*self.compiler.compiler_so, "-Werror", flag, "-fsyntax-only", "-xc", "-"]
        return not subprocess.run(command, input=b"int x;\n", capture_output=True).returncode

    def compile_for(self, ext, source):
        return self.compiler.compile(
            [source],
            output_dir=self.build_temp,
            macros=[*ext.define_macros, *((name,) for name in ext.undef_macros)],
            include_dirs=ext.include_dirs,
            extra_postargs=ext.extra_compile_args,
        )


def extension(path):
    linked = QP_SOURCES if path == QP_OWNER else []
    scalar = sys.platform != "win32" and (linked or "linalg/dense.c" in path.read_text("utf-8"))
    return Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix(), *(source.as_posix() for source in linked)],
        include_dirs=["csrc"],
        depends=sorted(header.as_posix() for header in Path("csrc").rglob("*.h")),
        define_macros=[] if CHECKED else [("NDEBUG", None)],
        undef_macros=["NDEBUG"] if CHECKED else [],
        extra_compile_args=[*FLAGS, *([SCALAR] if scalar else [])],
    )


# Cython's worker processes import this file again.
if __name__ == "__main__":
    runtime = Extension(RUNTIME, [RUNTIME.replace(".", "/") + ".c"], extra_compile_args=FLAGS)
    setup(
        cmdclass={"build_ext": ParallelBuild},
        ext_modules=cythonize(
            [runtime, *map(extension, sorted(PACKAGE.rglob("*.pyx")))],
            shared_utility_qualified_name=RUNTIME,
            nthreads=JOBS if sys.platform == "linux" else 0,
            build_dir="build/checked" if CHECKED else "build/cython",
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
            },
        ),
    )
