"""Build the example with `python setup.py build_ext --inplace`. It needs no include folder and links to nothing."""

from Cython.Build import cythonize
from setuptools import setup

import brcore

setup(name="grid-search", ext_modules=cythonize("grid_search.pyx", include_path=[brcore.get_include()]))
