"""The command as a process: signals, pipes, and an installation without the extras."""

import os
import signal
import subprocess
import sys

import pytest

BRINAR = [sys.executable, "-m", "brinar"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "statsmodels", "jinja2", "joblib", "tqdm", "distributed"]))
from brinar.app.cli import main
sys.exit(main())
"""
ROWS = "n\n" + "3\n1\n4\n1\n5\n9\n2\n6\n" * 10

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def test_help_needs_no_extra_and_a_command_names_the_one_it_needs():
    assert "forecast" in subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, "--help"], check=True, **PIPES).stdout
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, "fit", "-"], input=ROWS, **PIPES)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "[app]" in done.stderr


def test_a_closed_pipe_is_silent():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*BRINAR, "simulate"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_gives_no_traceback(tmp_path):
    (tmp_path / "n.csv").write_text(ROWS)
    # A test run in the background inherits an ignored SIGINT.
    with subprocess.Popen(
        [*BRINAR, "fit", tmp_path / "n.csv", "--bootstrap", "100000"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **PIPES,
    ) as process:
        try:
            assert any("refitting" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert process.stderr.read() == "brinar: interrupted\n"
        finally:
            process.kill()


def test_a_file_redirected_to_standard_input_is_not_overwritten(tmp_path):
    path = tmp_path / "n.csv"
    path.write_text(ROWS)
    with path.open() as stream:
        done = subprocess.run([*BRINAR, "forecast", "-", "-o", path], stdin=stream, **PIPES)
    assert done.returncode == 2 and path.read_text() == ROWS
