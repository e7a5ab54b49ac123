"""Each thinning's rows and each innovation's factors."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
