"""The adapters where their hosts are absent."""

import subprocess
import sys

import pytest

import brinar

HOSTS = ["numpyro", "pymc", "sktime", "statsforecast"]


@pytest.mark.parametrize("host", HOSTS)
def test_a_missing_host_gives_one_line(host, monkeypatch):
    monkeypatch.setitem(sys.modules, host, None)
    monkeypatch.delitem(sys.modules, f"brinar.adapters.{host}", raising=False)
    monkeypatch.delitem(vars(brinar.adapters), host, raising=False)
    with pytest.raises(ImportError, match=rf'^{host} is needed for this: run pip install "brinar\[{host}\]"$'):
        getattr(brinar.adapters, host)


def test_no_host_is_imported_unasked(tmp_path):
    script = f"import sys, brinar.adapters; assert not sys.modules.keys() & {{*{HOSTS}, 'jax', 'pandas'}}"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
