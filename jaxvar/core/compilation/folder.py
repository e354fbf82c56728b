"""The folder of compiled programs: private to the user, bounded in size, and safe to delete.

Loading a program runs its code, so nothing is read that another user could have written. A file
appears whole or not at all, and one that fails its checksum counts as missing.
"""

import contextlib
import hashlib
import os
import re
import time
import warnings
from pathlib import Path

import jax

from jaxvar.core.compilation.options import switched_on
from jaxvar.core.errors import JaxvarError, JaxvarWarning
from jaxvar.core.files import whole_file

MOST_BYTES = 2**30
"""Room for some 300 programs. Beyond it, those that were used longest ago are removed."""
_FOLDER = "jaxvar-programs"
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.\w+|\.[0-9a-f]{32}\.\w+|.+-[0-9a-f]{64}-(cache|atime)")
"""A program, the scratch file of a writer that was killed, or one of JAX's small programs."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OTHERS_WRITE = 0o022
_reported: set[str] = set()


def location() -> Path | None:
    """The folder, made if need be. None if it is switched off, or with a warning if it is unfit."""
    settings = jax.config.values
    if not (switched_on("JAXVAR_CACHE") and settings["jax_enable_compilation_cache"]):
        return None
    chosen = settings["jax_compilation_cache_dir"] or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    try:
        if chosen and "://" not in str(chosen):
            root = Path(chosen)
        else:
            root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxvar")
        folder = root if root.name == _FOLDER else root / _FOLDER
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            return folder
        report(f"other users can write to {folder}; delete it, or make it yours with mode 700")
    except (OSError, RuntimeError) as error:  # the second, where there is no home folder
        report(str(error))
    return None


def report(reason: str) -> None:
    """Warn, once for each reason, that programs are not kept."""
    if reason not in _reported:
        _reported.add(reason)
        warnings.warn(f"compiled code is not kept: {reason}", JaxvarWarning, stacklevel=2)


def read(path: Path) -> bytes | None:
    """What `write` put there. None if it is missing, damaged, or not the user's own."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if not _is_private(status):
                return None
            checksum, data = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):  # many file systems do not record a read by themselves
        os.utime(path, ns=(time.time_ns(), status.st_mtime_ns))
    return data if checksum == _checksum(path, data) else None


def write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with whole_file(path) as scratch:
            scratch.touch(mode=0o600)
            scratch.write_bytes(_checksum(path, data) + data)
    except (OSError, JaxvarError) as error:
        report(str(error).replace(str(path), f"to {path.parent}"))
    trim(path.parent)


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # another process may have been first
        path.unlink()


def trim(folder: Path) -> None:
    """Remove the files that were used longest ago, until the rest fit in `MOST_BYTES`."""
    files = []
    for path in folder.glob("*"):
        if _OWN_FILE.fullmatch(path.name):
            with contextlib.suppress(OSError):
                status = path.stat()
                files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            remove(path)


def _checksum(path: Path, data: bytes) -> bytes:
    """It covers the name, so that one program cannot stand in for another."""
    return hashlib.sha256(path.name.encode() + data).digest()


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such modes, and keeps a user's profile private by its own means."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & _OTHERS_WRITE
