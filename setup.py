"""Build the Cython modules. BRCORE_CHECKED=1 adds AddressSanitizer, with a bound around every scratch array."""

import gc
import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

CHECKED = os.environ.get("BRCORE_CHECKED") == "1"
BUILD = Path("build/checked" if CHECKED else "build/release")
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"]
JOBS = min(os.cpu_count() or 1, 8)

# Cython's own index checks stay on: they cost nothing, since the hot loops run on pointers.
DIRECTIVES = {"language_level": 3, "cdivision": True, "auto_pickle": False, "binding": False}

# Modules that spend their time in NumPy or in other modules, where -O3 would take most of the build and gain nothing.
LIGHTLY_OPTIMISED = {
    "brcore.chain.banded": "-Og",
    "brcore.chain.convolution": "-Og",
    "brcore.chain.grid": "-Og",
    "brcore.chain.joint": "-Og",
    "brcore.chain.marginal": "-Og",
    "brcore.chain.matrix": "-Og",
    "brcore.chain.pilot": "-Og",
    "brcore.chain.products": "-Og",
    "brcore.chain.sampled": "-Og",
    "brcore.chain.scores": "-Og",
    "brcore.chain.shifted": "-Og",
    "brcore.chain.stationary": "-Og",
    "brcore.chain.window": "-Og",
    "brcore.likelihood.joining": "-O1",
    "brcore.likelihood.kernel": "-O1",
    "brcore.search.newton": "-Og",
    "brcore.search.starts": "-O1",
}


def compiler_flags(name: str) -> list[str]:
    if sys.platform == "win32":
        return []
    if CHECKED:
        return [LIGHTLY_OPTIMISED.get(name, "-O2"), "-g", *SANITIZE]
    return [LIGHTLY_OPTIMISED.get(name, "-O3"), "-g0", "-fno-wrapv", "-fno-math-errno"]


def extension(source: Path) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    # Naming the files that are only included also puts them in the sdist.
    included = [*Path("brcore").rglob("*.h"), *source.parent.glob("*.pxi")]
    macros = [("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")]
    if CHECKED:
        macros.append(("BRCORE_CHECKED", "1"))
    return Extension(
        name,
        [source.as_posix()],
        depends=sorted(path.as_posix() for path in included),
        include_dirs=["brcore/support", numpy.get_include()],
        library_dirs=[str(Path(numpy.__file__).parent / "random" / "lib")],
        libraries=["npyrandom"] if source.stem in ("simulate", "panel") else [],
        define_macros=macros,
        extra_compile_args=compiler_flags(name),
        extra_link_args=SANITIZE if CHECKED else [],
    )


if __name__ == "__main__":
    gc.set_threshold(100_000)  # Cython would spend a quarter of its time looking for cycles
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
