"""Shortens the compiling of models, which takes half of the tests' time: by g++, or by numba."""

import os
import subprocess
import sys

# What nearly every module includes. Parsing these takes as long as the rest of a compile.
HEADERS = ["Python.h", "math.h", "numpy/arrayobject.h", "vector", "algorithm"]


def configure():
    """Call before PyTensor is imported. The user's own PYTENSOR_FLAGS come last, and so win."""
    os.environ.setdefault("NUMBA_OPT", "1")  # A seventh faster to compile, and as fast to run.
    flags = ["gcc__cxxflags=-g0 -O1", os.environ.get("PYTENSOR_FLAGS")]
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker:  # Workers that share a cache wait for its lock.
        flags.insert(0, f"compiledir_format=tests_{worker}-%(short_platform)s-%(python_version)s")
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
    if worker and sys.platform == "linux":
        precompile_headers()


def precompile_headers():
    """Parse the headers once. Where a module's flags differ, g++ falls back on their text."""
    from pytensor import __version__, config
    from pytensor.link.c.cmodule import GCC_compiler, std_include_dirs

    if not __version__.startswith("2.") or os.path.basename(config.cxx) != "g++":
        return  # PyTensor 3 compiles with numba.
    header = config.compiledir / "common.h"
    header.write_text("".join(f"#include <{name}>\n" for name in HEADERS))
    flags = " ".join(GCC_compiler.compile_args()).split()  # Some entries hold two words.
    includes = [f"-I{folder}" for folder in std_include_dirs()]
    command = [config.cxx, "-fno-math-errno", *flags, *includes, "-x", "c++-header", header]
    built = subprocess.run(command, capture_output=True).returncode == 0
    if built and " " not in str(header):  # PyTensor splits its flags at spaces.
        config.gcc__cxxflags += f" -include {header}"
