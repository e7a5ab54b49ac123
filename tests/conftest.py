import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from profiles import USUAL_EXAMPLES

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=USUAL_EXAMPLES,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=300)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real series, which the project may not ship."""
    folder = os.environ.get("BRINAR_DATA")
    if not folder:
        pytest.skip("BRINAR_DATA is not set")
    return Path(folder)
