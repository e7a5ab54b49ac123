"""The compiled core of brinar. Only `brcore.api` and `include/brcore.h` are public."""

import pkgutil
from pathlib import Path

# Python started in a clone finds this folder, which holds no built modules, before the installed one.
__path__ = pkgutil.extend_path(__path__, __name__)


def get_include() -> str:
    """Where Cython finds `brcore.api`, and a C compiler finds ``<brcore/include/brcore.h>``.

    Returns
    -------
    str
        The folder to give to ``cythonize(include_path=...)``, or among an extension's ``include_dirs``.
    """
    return str(Path(__file__).resolve().parent.parent)
