"""Builds each `cython_ext/NAME.pyx` as `compact_ephem._native.NAME`."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython_ext")
CHECK_BOUNDS = os.environ.get("COMPACT_EPHEM_CHECK_BOUNDS") == "1"


def extensions(pattern: str = "*") -> list[Extension]:
    modules = [
        Extension(
            f"compact_ephem._native.{source.stem}",
            [str(source)],
            include_dirs=[str(SOURCES), numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            depends=[str(header) for header in SOURCES.glob("*.h")],
            extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-Wno-psabi"],
        )
        for source in sorted(SOURCES.glob(f"{pattern}.pyx"))
    ]
    return cythonize(
        modules,
        build_dir="build/checked" if CHECK_BOUNDS else "build/cython",
        include_path=[str(SOURCES)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECK_BOUNDS,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )


if __name__ == "__main__":
    setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
