"""From parameters to each transition's means, its sum, and the chain rule back."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
