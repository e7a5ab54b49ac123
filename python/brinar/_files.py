"""Writing files so that nothing is lost but what the user asked to replace."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import sys
from pathlib import Path
from typing import NamedTuple

FilePath = str | os.PathLike[str]

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MOST_LINKS = 40  # that Linux follows
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class _Descriptor(NamedTuple):
    number: int
    own: bool  # of this process


def _descriptor(path: str) -> _Descriptor | None:
    """The open file that a path such as /dev/stdout stands for, through any links."""
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(path))
        if found := _DESCRIPTOR.fullmatch(os.path.join(folder, os.path.basename(path))):
            own = found["process"] in (None, os.path.basename(os.path.realpath("/proc/self")))
            return _Descriptor(int(found["number"]), own)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def is_stream(path: FilePath) -> bool:
    """Whether a path is a pipe, a device or a file that is already open, so that output is added to it."""
    target = os.path.expanduser(path)
    return _descriptor(target) is not None or (os.path.exists(target) and not os.path.isfile(target))


def check_writable(path: FilePath) -> None:
    """Refuse a folder, a disk, and a file that is protected from writing."""
    target, shown = os.path.expanduser(path), os.fspath(path) or "."
    if os.path.isdir(target) or not os.path.basename(target):
        raise IsADirectoryError(errno.EISDIR, "this is a folder; name a file", shown)
    try:
        mode = os.stat(target).st_mode
    except FileNotFoundError:
        folder = os.path.dirname(target) or "."
        if not os.path.isdir(folder):
            raise FileNotFoundError(errno.ENOENT, "there is no such folder", folder) from None
        return
    if stat.S_ISBLK(mode):
        raise PermissionError(errno.EACCES, "this is a disk; name a file", shown)
    # Replacing a file needs no right to write it, and an administrator has every right, so look at its mode too.
    if not is_stream(target) and not (mode & _WRITABLE and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only, so it will not be replaced", shown)


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace a file in one step, or add to a stream.

    The file keeps its owner and permissions. A symbolic link to it shows the new content, and a hard link the old.
    """
    target = os.path.expanduser(path)
    try:
        check_writable(path)
        if is_stream(target):
            _append(target, content)
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _append(target: str, content: bytes) -> None:
    for stream in (sys.stdout, sys.stderr):
        if stream is not None and not stream.closed:
            stream.flush()
    descriptor = _descriptor(target)
    # A copy of the descriptor shares its place in the file, so what is printed later does not overwrite this.
    with open(os.dup(descriptor.number) if descriptor and descriptor.own else target, "ab") as file:
        file.write(content)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".brinar-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                _copy_rights(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_rights(source: Path, draft: Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        # Anyone may keep a group that they belong to, but only an administrator another's ownership.
        with contextlib.suppress(OSError):
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)
    shutil.copystat(source, draft)
    os.utime(draft)
