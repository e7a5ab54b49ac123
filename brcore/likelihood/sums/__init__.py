"""Stage 2: from coefficients and means to log-probabilities. Nothing here knows of parameters or terms."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
