"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.files import bag_files


@contextlib.contextmanager
def atomic_output(path: Path, inputs: Iterable[Path] = (), force: bool = False) -> Iterator[Path]:
    """Give a path of the same name to create, as a file or a folder, and move it to `path` on success.

    With `force`, it may take the place of a folder that holds nothing but a bag.
    """
    target, inputs = real_path(path), list(inputs)
    if target.exists():
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{path}: is an input, and is never replaced; name another output")
        if not target.is_file() and not (force and _is_bag_folder(target, inputs)):
            raise InputError(f"{path}: exists and is not a plain file; remove it or name another output")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=_draft_prefix(target), dir=target.parent)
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


def real_path(path: Path) -> Path:
    """Where its links lead. It need not exist."""
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise InputError(f"{path}: is a loop of links; remove it or name another file")
    return target


def remove_drafts(path: Path) -> None:
    """Those that killed processes have left of it. The caller must know that no other is writing it."""
    target = real_path(path)
    for folder in target.parent.glob(f"{_draft_prefix(target)}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _draft_prefix(target: Path) -> str:
    return f".partial-{zlib.crc32(os.fsencode(target.name)):08x}-"  # the name itself could be too long


def _is_bag_folder(folder: Path, inputs: list[Path]) -> bool:
    if not folder.is_dir() or any(folder in source.resolve().parents for source in inputs):
        return False
    return set(folder.iterdir()) <= {*bag_files(folder), folder / "metadata.yaml"}


def _flush(draft: Path) -> None:
    """Or a power cut could leave the new name on an empty file."""
    if draft.is_file():
        with draft.open("rb") as file:
            os.fsync(file.fileno())
