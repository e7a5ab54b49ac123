import os
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import brinar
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


@pytest.fixture(autouse=True)
def non_convergence_is_an_error():
    """This outranks a test's filterwarnings marks, so a test can allow it only with pytest.warns."""
    warnings.filterwarnings("error", ".*did not converge", brinar.FitWarning)


@pytest.fixture
def doubtful_panels(monkeypatch):
    """Allow a panel's one warning for all its doubtful fits, but not the non-convergence that it could hide."""
    fit_many = brinar.fit_many

    def checked(*arguments, **options):
        panel = fit_many(*arguments, **options)
        assert [group for group, fit in panel.fits.items() if not fit.converged] == []
        return panel

    monkeypatch.setattr(brinar, "fit_many", checked)
    warnings.filterwarnings("ignore", ".* fits are on a bound or otherwise doubtful", brinar.FitWarning)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real series, which the project may not ship."""
    folder = os.environ.get("BRINAR_DATA")
    if not folder:
        pytest.skip("BRINAR_DATA is not set")
    return Path(folder)
