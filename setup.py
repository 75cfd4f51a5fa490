"""Builds each `cython_ext/*/NAME.pyx` as `compact_ephem._native.NAME`."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython_ext")
SHARED = Path("formats/c")  # the kernels that the C reader has too
SHARED_SOURCES = {"series": ["ceph_direct.c", "ceph_sampling.c", "ceph_series.c", "ceph_spline.c"]}
CHECK_BOUNDS = os.environ.get("COMPACT_EPHEM_CHECK_BOUNDS") == "1"
# Cython's own support code, built once and not into every module: quicker to build and to import.
# It also enters sys.modules under its last name alone, which therefore has to be ours.
SUPPORT = "compact_ephem._native._compact_ephem_cython"
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-Wno-psabi", "-fvisibility=hidden"]
LINK_FLAGS = []
BUILD_OPTIONS = {"parallel": os.cpu_count()}
if sys.platform == "win32":
    # Microsoft's compiler has no vector types, so this is MinGW-w64's `gcc`, or the compiler that CC names.
    BUILD_OPTIONS["compiler"] = "mingw32"
    # Elsewhere Python supplies the first two. Its headers define the third only for Microsoft's compiler.
    FLAGS += ["-fwrapv", "-DNDEBUG", *["-DMS_WIN64="] * (sys.maxsize > 2**32)]
    LINK_FLAGS += ["-static"]  # so that no DLL of MinGW's has to come along
# For checks of the packaging alone, which would otherwise spend most of their time optimising.
LAST_FLAGS = ["-O0"] if os.environ.get("COMPACT_EPHEM_UNOPTIMISED") == "1" else []


def extensions(pattern: str = "*", *, standalone: bool = True) -> list[Extension]:
    """With `standalone`, each module has its own support code, and so can be built alone."""
    modules = [
        Extension(
            f"compact_ephem._native.{source.stem}",
            [str(source), *(str(SHARED / name) for name in SHARED_SOURCES.get(source.stem, ()))],
            include_dirs=[str(source.parent), str(SHARED), numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            depends=[str(header) for header in (*source.parent.glob("*.h"), *SHARED.glob("*.h"))],
            extra_compile_args=[*FLAGS, *LAST_FLAGS],
            extra_link_args=LINK_FLAGS,
        )
        for source in sorted(SOURCES.glob(f"*/{pattern}.pyx"))
    ]
    if not standalone:
        flags = [*FLAGS, "-O2", *LAST_FLAGS]
        modules.append(Extension(SUPPORT, [], extra_compile_args=flags, extra_link_args=LINK_FLAGS))
    return cythonize(
        modules,
        build_dir=f"build/{'checked' if CHECK_BOUNDS else 'cython'}{'' if standalone else '-shared'}",
        include_path=[".", *map(str, SOURCES.iterdir())],
        shared_utility_qualified_name=None if standalone else SUPPORT,
        nthreads=0 if standalone else os.cpu_count(),
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECK_BOUNDS,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )


if __name__ == "__main__":
    # An sdist holds no generated C, and Cython is slow.
    builds = any(
        word.startswith(("build", "bdist", "editable", "develop", "install")) for word in sys.argv[1:]
    )
    setup(ext_modules=extensions(standalone=False) if builds else [], options={"build_ext": BUILD_OPTIONS})
