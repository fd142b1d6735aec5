"""Keeps compiled kernels on disk, by their content. Whatever goes wrong here only costs a compilation."""

import hashlib
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from repairq_sym.errors import RepairQError
from repairq_sym.files import write_file


def directory() -> Path:
    chosen = os.environ.get("REPAIRQ_CACHE_DIR")
    return Path(chosen) if chosen else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "repairq-sym"


def _checksum(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.nb[ic]")))).hexdigest().encode()


def cached(key: str, compile_from: Callable[[str | None], Any]) -> Any:
    """Return a kernel that Numba caches beside the file whose path it is given, or that it does not cache at all."""
    try:
        entry = directory() / key
        anchor, seal, compiled = entry / "kernel.py", entry / "checksum", entry / "__pycache__"
        # Damaged machine code could crash the process or give wrong numbers, so only a sealed entry is loaded.
        if not seal.is_file() or seal.read_bytes() != _checksum(compiled):
            shutil.rmtree(compiled, ignore_errors=True)
        if not anchor.is_file():
            write_file(anchor, "# Marks the place of one compiled kernel of repairq-sym. Safe to delete.\n")
        kernel = compile_from(str(anchor))
    except Exception:  # no home, a read-only one, or another process at work on this entry
        return compile_from(None)
    with suppress(OSError, RepairQError):
        write_file(seal, _checksum(compiled))
    return kernel
