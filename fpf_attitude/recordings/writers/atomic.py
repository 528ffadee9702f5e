"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.files import bag_files


@contextlib.contextmanager
def atomic_output(path: Path, inputs: Iterable[Path] = (), force: bool = False) -> Iterator[Path]:
    """Give a path of the same name to create, as a file or a folder, and move it to `path` on success.

    With `force`, it may take the place of a folder that holds nothing but a bag.
    """
    target, inputs = path.resolve(), list(inputs)
    if target.exists():
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{path}: is an input, and is never replaced; name another output")
        if not target.is_file() and not (force and _is_bag_folder(target, inputs)):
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
            _flush(draft)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); make room, or write elsewhere"
            ) from None
        if target.is_dir():
            target.rename(Path(staging.name, f"{path.name}.replaced"))
        elif target.exists() and draft.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)


def _is_bag_folder(folder: Path, inputs: list[Path]) -> bool:
    if not folder.is_dir() or any(folder in source.resolve().parents for source in inputs):
        return False
    return set(folder.iterdir()) <= {*bag_files(folder), folder / "metadata.yaml"}


def _flush(draft: Path) -> None:
    """Or a power cut could leave the new name on an empty file."""
    if draft.is_file():
        with draft.open("rb") as file:
            os.fsync(file.fileno())
