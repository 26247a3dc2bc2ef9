"""Keep the folder of compiled programs small, and free of entries that were cut short."""

import contextlib
import importlib
import re
import time
import zlib
from pathlib import Path

MOST_BYTES = 2**30
_DAYS_KEPT = 14  # of another installation's programs, since that may still be in use
_OURS = re.compile(r"programs-[0-9a-f]+")
_OF_JAX = re.compile(r".+-[0-9a-f]{64}-cache")
_CHECKED = ".checked"  # Its time is that of the last look at JAX's entries.


def tidy(root: Path, current: str, has_jax_entries: bool) -> None:
    """Other processes may be using the folder. A file that one of them loses is compiled again."""
    folders = [path for path in root.iterdir() if _OURS.fullmatch(path.name) and path.is_dir()]
    entries = [k for k in root.iterdir() if has_jax_entries and _OF_JAX.fullmatch(k.name)]
    if entries:
        _remove_cut(entries, root / _CHECKED)
    files = []
    for path in (*entries, *(file for folder in folders for file in folder.iterdir())):
        with contextlib.suppress(OSError):
            files.append(((status := path.stat()).st_mtime, status.st_size, path))
    room, stale = MOST_BYTES, time.time() - _DAYS_KEPT * 86_400
    for used, size, path in sorted(files, reverse=True):
        is_old = used < stale and path.parent != root and path.parent.name != current
        room -= size * (not is_old)
        if is_old or room < 0:
            path.unlink(missing_ok=True)
    for folder in (folder for folder in folders if folder.name != current):
        with contextlib.suppress(OSError):
            folder.rmdir()  # Only an empty one goes.


def _remove_cut(entries: list[Path], stamp: Path) -> None:
    """JAX writes an entry in place and never replaces it, so a full disk spoils it for good."""
    since = stamp.stat().st_mtime - 2 if stamp.exists() else 0
    stamp.touch()
    for path in entries:
        with contextlib.suppress(OSError):
            if path.stat().st_mtime > since and not _is_whole(path.read_bytes()):
                path.unlink()


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard if it finds that, and otherwise with zlib."""
    decompress = zlib.decompress
    for name in ("compression.zstd", "zstandard") * content.startswith(b"\x28\xb5"):
        with contextlib.suppress(ImportError):
            decompress = importlib.import_module(name).decompress
    try:
        decompress(content)
    except Exception:  # Each library has an error of its own.
        return False
    return True
