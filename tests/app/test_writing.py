"""No write loses what a user had, and ~ is the home folder in every path."""

import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from brinar._files import write_atomically
from brinar.app.cli import main
from brinar.app.writing import write_csv

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/fd")

COUNTS = "month,n\n2020-01,3\n2020-02,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(COUNTS)
    Path("all.csv").write_text("old\n")


@pytest.mark.parametrize("mode", ["ab", "r+b"])
@pytest.mark.parametrize(
    "name",
    ["/dev/fd/{}", "/proc/self/fd/{}", "/proc/thread-self/fd/{}", "/proc/{pid}/fd/{}", "link", "fds/{}"],
)
def test_an_open_file_is_added_to(name, mode):
    with open("all.csv", mode, buffering=0) as file:
        Path("fds").symlink_to("/dev/fd")
        Path("link").symlink_to(f"fds/{file.fileno()}")
        write_csv(pd.DataFrame({"é": [3]}), name.format(file.fileno(), pid=os.getpid()))
        file.write(b"later\n")
    assert Path("all.csv").read_text() == "old\nperiod,é\n0,3\nlater\n"


def test_a_file_that_is_open_for_reading_is_not_written():
    with open("all.csv") as file, pytest.raises(OSError, match="/dev/fd/"):
        write_atomically(f"/dev/fd/{file.fileno()}", b"new")
    assert Path("all.csv").read_text() == "old\n"


@pytest.mark.parametrize("output", ["/dev/stdout", "/proc/{pid}/fd/{}"])
def test_redirected_output_is_appended(output):
    with open("all.csv", "a") as file:
        path = output.format(file.fileno(), pid=os.getpid())
        command = [sys.executable, "-m", "brinar", "convert", "in.csv", "-o", path]
        subprocess.run(command, stdout=file, stderr=subprocess.PIPE, check=True)
    assert Path("all.csv").read_text() == "old\n" + COUNTS


@pytest.mark.parametrize(
    ("stream", "file", "flags"),
    [("stdout", "all.csv", ["-o", "all.csv"]), ("stderr", "all.csv", ["-o", "all.csv"]), ("stdout", "in.csv", [])],
)
def test_a_redirection_to_a_file_of_the_command_is_refused(monkeypatch, stream, file, flags):
    with open(file, "a") as opened, monkeypatch.context() as patch:
        patch.setattr(sys, stream, opened)
        assert main(["convert", "in.csv", *flags]) == 2
    assert Path("all.csv").read_text().startswith("old\n")
    assert Path("in.csv").read_text() == COUNTS


def test_a_pipe_is_not_replaced():
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    assert main(["convert", "in.csv", "-o", "pipe"]) == 0
    reader.join(10)
    assert received == [COUNTS] and Path("pipe").is_fifo()


def test_a_read_only_file_is_kept(capsys):
    Path("all.csv").chmod(0o444)
    Path("link").symlink_to("all.csv")
    assert main(["convert", "in.csv", "-o", "link"]) == 2
    assert "read-only" in capsys.readouterr().err
    with pytest.raises(PermissionError, match=r"all\.csv"):
        write_atomically("all.csv", b"new")
    assert Path("all.csv").read_text() == "old\n"


def test_links_and_rights_are_kept():
    os.link("all.csv", "backup.csv")
    Path("link").symlink_to("all.csv")
    Path("all.csv").chmod(0o640)
    if os.getuid() == 0:
        os.chown("all.csv", 1234, 1234)
    before = Path("all.csv").stat()
    write_atomically("link", b"new")
    after = Path("all.csv").stat()
    assert [Path(name).read_text() for name in ("all.csv", "link", "backup.csv")] == ["new", "new", "old\n"]
    assert (stat.S_IMODE(after.st_mode), after.st_uid, after.st_gid) == (0o640, before.st_uid, before.st_gid)


@pytest.mark.parametrize("output", ["hard.csv", "all.csv/", "loop"])
def test_other_outputs_that_would_spoil_a_file_are_refused(output):
    os.link("in.csv", "hard.csv")
    Path("loop").symlink_to("loop")
    assert main(["convert", "in.csv", "-o", output]) == 2
    assert (Path("hard.csv").read_text(), Path("all.csv").read_text()) == (COUNTS, "old\n")
    assert Path("loop").is_symlink()


def test_the_home_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert main(["convert", "~/in.csv", "-o", "~/out.csv"]) == 0
    assert Path("out.csv").read_text() == COUNTS
    assert main(["convert", "in.csv", "-o", "~/in.csv"]) == 2
    for arguments in (["~no-such-user/in.csv"], ["in.csv", "-o", "~no-such-user/out.csv"]):
        assert main(["convert", *arguments]) == 2
        assert "~no-such-user" in capsys.readouterr().err
