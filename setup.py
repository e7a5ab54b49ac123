"""Build the Cython modules. BRCORE_CHECKED=1 adds AddressSanitizer, with a bound around every scratch array."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

CHECKED = os.environ.get("BRCORE_CHECKED") == "1"
BUILD = Path("build/checked" if CHECKED else "build/release")
JOBS = min(os.cpu_count() or 1, 8)

# Cython's own index checks stay on: they cost nothing, since the hot loops run on pointers.
DIRECTIVES = {"language_level": 3, "cdivision": True, "auto_pickle": False}


def extension(source: Path) -> Extension:
    sanitize = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
    optimise = ["-O2", "-g"] if CHECKED else ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno"]
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in sorted(Path("brcore").rglob("*.h"))],
        include_dirs=["brcore/support", numpy.get_include()],
        library_dirs=[str(Path(numpy.__file__).parent / "random" / "lib")],
        libraries=["npyrandom"] if source.stem == "simulate" else [],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")] + [("BRCORE_CHECKED", "1")] * CHECKED,
        extra_compile_args=[] if sys.platform == "win32" else optimise + sanitize,
        extra_link_args=sanitize,
    )


if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["brcore*"]), *find_packages("python")],
        ext_modules=cythonize(
            [extension(source) for source in sorted(Path("brcore").rglob("*.pyx"))],
            compiler_directives=DIRECTIVES,
            build_dir=str(BUILD / "c"),
            nthreads=JOBS,
        ),
        options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": JOBS}},
    )
