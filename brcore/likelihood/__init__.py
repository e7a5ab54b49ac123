"""The likelihood in three stages, `terms`, `sums` and `chain_rule`, which `stages` runs in turn."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
