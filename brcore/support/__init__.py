"""Vector loops, scratch memory and derivative bookkeeping."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
