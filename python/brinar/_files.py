"""Writing files safely."""

import os
import secrets
import shutil
from pathlib import Path

FilePath = str | os.PathLike[str]


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace a file in one step, keeping its permissions and any link to it."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        target.write_bytes(content)  # a pipe or a device must not be replaced
        return
    target = Path(os.path.realpath(target))
    draft = target.with_name(f".brinar-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
