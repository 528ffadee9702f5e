"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from fpf_attitude.errors import InputError


@contextlib.contextmanager
def atomic_output(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a path of the same name to create, as a file or a folder, and move it to `path` on success."""
    target = path.resolve()
    if target.exists():
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{path}: is an input, and is never replaced; name another output")
        if not target.is_file():
            raise InputError(f"{path}: exists and is not a plain file; remove it or name another output")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror}); name another output") from None
    with staging:
        draft = Path(staging.name, path.name)
        try:
            yield draft
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); make room, or write elsewhere"
            ) from None
        draft.replace(target)
