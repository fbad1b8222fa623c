"""Writes files so that they appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from .._errors import DataError

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def _copy_permissions(draft: Path, original: Path) -> bool:
    """Gives the draft the original's owner and permissions, and returns whether that was allowed."""
    old, new = original.stat(), draft.stat()
    try:
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
            os.chown(draft, old.st_uid, old.st_gid)
    except PermissionError:
        return False
    shutil.copystat(original, draft)
    os.utime(draft)
    return True


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yields a hidden file beside the target, which takes the target's place if the block succeeds."""
    real = Path(os.path.realpath(target))
    if real.exists() and not real.is_file():
        raise DataError(f"Cannot write {target}: it is not an ordinary file. Choose another name.")
    if real.exists() and not (os.access(real, os.W_OK) and real.stat().st_mode & _WRITABLE):
        raise DataError(f"Cannot write {target}: it is read-only. Choose another name, or allow writing to it.")
    draft = real.with_name(f".fastlogit-{secrets.token_hex(6)}.tmp")
    try:
        draft.touch(mode=stat.S_IRUSR | stat.S_IWUSR if real.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if not real.exists() or _copy_permissions(draft, real):
            draft.replace(real)
        else:
            shutil.copyfile(draft, real)
    except OSError as error:
        is_open_elsewhere = os.name == "nt" and isinstance(error, PermissionError) and real.exists()
        remedy = "close it in any other program" if is_open_elsewhere else "check the folder and its free space"
        raise DataError(f"Cannot write {target}: {error.strerror or error}. Nothing was changed; {remedy}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
