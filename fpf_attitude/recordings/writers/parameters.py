"""Saving settings in a ROS parameter file."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.settings.merging import merge_parameters
from fpf_attitude.settings.parameter_files import read_parameter_file


def save_parameters(
    path: Path,
    values: Mapping[str, Any],
    inputs: Iterable[Path] = (),
    replace_damaged: bool = False,
    note: str = "",
) -> None:
    """Create the file, or keep all else that it holds. It is written whole or not at all.

    A file that does not load is refused; or with `replace_damaged` is copied to NAME.damaged and begun anew.
    """
    with atomic_output(path, inputs) as draft:
        try:
            draft.write_bytes(merge_parameters(path, values, note))
            if replace_damaged:
                read_parameter_file(draft)
        except InputError:
            if not replace_damaged or _loads(path):
                raise
            draft.write_bytes(merge_parameters(path, values, note, afresh=True))
            read_parameter_file(draft)
            keep_copy(path, "damaged")


def _loads(path: Path) -> bool:
    try:
        read_parameter_file(path)
    except (InputError, FileNotFoundError):
        return False
    return True


def keep_copy(path: Path, suffix: str) -> None:
    """As NAME.suffix, with a number if that holds something else."""
    content = path.read_bytes()
    copies = (path.with_name(f"{path.name}.{suffix}{number or ''}") for number in itertools.count())
    copy = next(each for each in copies if not each.exists() or each.read_bytes() == content)
    copy.write_bytes(content)
