"""Newton's method in a box."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
