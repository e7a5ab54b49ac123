"""Limits are refused before memory is taken, and long calls answer Ctrl-C."""

import subprocess
import sys

import numpy as np
import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's resource limits and signals")

PRELUDE = """
import numpy as np, brinar
from brinar import *
process = Process(BetaNB((3.2, 4.8), 8), BVNB((2, 4), 2))
series = process.simulate(200, rng=0)
ones = lambda *shape: np.broadcast_to(np.int64(1), shape)
"""

PAST_A_LIMIT = [
    "Model(ones(10_000_001, 2))",
    "Model(ones(200, 101))",
    "Model(ones(9_000_000, 90))",
    "Model([[1, 2], [100_001, 3]])",
    "Model([[1, 2, 3], [90_000, 90_000, 90_000]])",
    "Model(ones(200, 60), feedback='log1p')",
    "Model(series, season=(10**9, 10**8))",
    "Model(series, exog=ones(200, 10**6))",
    "BVNB(ones(101), 1)",
    "process.forecast(10_001, given=1)",
    "process.forecast(1, given=1, M=1_000_001)",
    "process.stationary(10**12)",
    "process.forecast(1, given=1, M=7000)[0].joint()",
    "process.transition_matrix(200)",
    "process.transition_matrix(6000)",
    "process.simulate(10**9)",
    "process.logpmf(ones(10**9, 2), given=1)",
    "monte_carlo(process, 10**8, 2)",
    "Process(Binomial(1 - 1e-12), Poisson(1)).simulate(2)",
]


def run_python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@linux_only
@pytest.mark.unsanitized
def test_each_limit_is_refused_within_two_gigabytes():
    script = f"""
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
{PRELUDE}
for call in {PAST_A_LIMIT!r}:
    try:
        eval(call)
    except LimitError:
        print("refused")
    else:
        raise SystemExit(call)
"""
    assert len(run_python(script)) == len(PAST_A_LIMIT)


def test_what_users_bring_is_within_the_limits():
    script = f"""{PRELUDE}
print(Model(ones(1_000_000, 50), l=5).loglike([1] * 101))
print(process.logpmf((10_000, 10_000), given=10_000))
"""
    assert np.isfinite([*map(float, run_python(script))]).all()


@linux_only
def test_long_calls_answer_ctrl_c():
    # Each would run for hours, so the subprocess's timeout shows that it stopped.
    calls = [
        "Model(series, l=8).loglike(np.ones((3_000_000, 5)))",
        "Model(large, l=8).loglike(np.ones((10_000, 5)), workers=2)",
        "Model(large, l=8).hessian([4, 4, 9000, 9000, 2])",
        "Model(large, innovation='bp').fit()",
        "Process(Binomial(0.999999), Poisson(1)).simulate(1, 10**6)",
    ]
    script = f"""{PRELUDE}
import signal
large = np.random.default_rng(0).integers(50_000, 100_000, (20_000, 2))
signal.signal(signal.SIGALRM, signal.default_int_handler)
for call in {calls!r}:
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        eval(compile(call, "call", "eval"))
    except KeyboardInterrupt:
        print("stopped")
"""
    assert run_python(script) == ["stopped"] * len(calls)


def test_importing_brinar_imports_no_extra():
    heavy = ("pandas", "matplotlib", "statsmodels", "jinja2", "joblib", "tqdm", "scipy.stats", "distributed")
    script = (
        f"{PRELUDE}\nimport sys\nModel(series).fit().forecast(2).median()\nprint(*set({heavy!r}) & set(sys.modules))"
    )
    assert run_python(script) == []
