"""Compiled code on disk, in the folder that Numba chooses. Nothing that goes wrong here stops a start."""

from __future__ import annotations

import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_log = logging.getLogger("fpf_attitude")

# Constants are compiled in too, so every file of these counts, whether or not it holds a kernel.
_COMPILED_FOLDERS = (
    "jit",
    "maths",
    "filters",
    "models",
    "pose",
    "smoothing",
    "diagnosis",
    "stream",
    "settings",
)


def source_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for folder in _COMPILED_FOLDERS:
        for path in sorted((package / folder).rglob("[!.]*")):  # an editor's lock files begin with a dot
            if path.suffix not in (".py", ".txt"):
                continue
            digest.update(f"{path.relative_to(package)}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:12]


# Taken as the package loads, so that an upgrade under a running process cannot mislabel its code.
SOURCE_DIGEST = source_digest(Path(__file__).parents[1])


class CodeCache:
    """A program's code, filed under one of its entry points. A checksum keeps damaged code from running."""

    def __init__(self, entry: Callable[..., Any]) -> None:
        self._entry = entry
        # Numba watches only the entry's own file for changes, so its files are named after all the source.
        entry.__qualname__ = f"{entry.__name__}_{SOURCE_DIGEST}"

    def load(self) -> bytes | None:
        try:
            checksum, code = self._files().load(_machine())
            return code if hashlib.sha256(code).digest() == checksum else None
        except Exception:  # a damaged pickle can raise anything
            return None

    def save(self, code: bytes) -> None:
        try:
            files = self._files()
            try:
                files.load(_machine())
            except Exception:
                files.flush()  # saving reads the index, which may be what is damaged
            files.save(_machine(), (hashlib.sha256(code).digest(), code))
        except (OSError, RuntimeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "no folder is writable"
            _log.warning(
                "Compiled code cannot be cached (%s), so every start compiles. "
                "Point NUMBA_CACHE_DIR at a writable folder that has room.",
                cause,
            )

    def failure(self) -> str:
        """Why compiling this source failed before, if it did."""
        try:
            return self._beside("failed").read_text(encoding="utf-8", errors="replace")
        except (OSError, RuntimeError):
            return ""

    def note_failure(self, cause: str) -> None:
        """No cause clears it."""
        with contextlib.suppress(OSError, RuntimeError):
            if cause:
                self._beside("failed").write_text(cause, encoding="utf-8")
            else:
                self._beside("failed").unlink()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """One process at a time, so that several which start together compile once."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(ImportError, OSError, RuntimeError):
                import fcntl

                fcntl.flock(stack.enter_context(self._beside("lock").open("w")), fcntl.LOCK_EX)
            yield

    def _beside(self, suffix: str) -> Path:
        import numba

        return Path(f"{self._files()._index_path}.{numba.__version__}.{suffix}")

    def _files(self) -> Any:
        from numba.core.caching import FunctionCache

        return FunctionCache(self._entry)._cache_file


def _machine() -> tuple[Any, ...]:
    """What the code depends on, beside the source and the releases of Python and Numba."""
    from numba.core.registry import cpu_target

    return np.__version__, *cpu_target.target_context.codegen().magic_tuple()
