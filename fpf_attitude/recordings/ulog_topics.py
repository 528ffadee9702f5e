"""The topics and parameters of a PX4 log, through pyulog."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError, missing_package
from fpf_attitude.recordings.bounded_file import BoundedFile, LimitError, refusing_past_limits

MOST_FIELDS = 200_000  # in all topics, counting each entry of an array; real logs have a few thousand
LONGEST_NAME = 250  # of a field, with those of the fields around it
MOST_SKIPS = 200_000  # over damaged bytes

Fields = dict[str, np.ndarray]


def load_ulog(path: Path, names: Sequence[str]) -> tuple[dict[str, Fields], dict[str, float], bool]:
    """The first instance of each of these topics, the parameters, and whether the log is whole."""
    reader = _bounded_reader()
    with refusing_past_limits(path, "it is probably damaged, so copy it again"), BoundedFile(path) as file:
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints
                log = reader(file, names)
        except (LimitError, MemoryError, OSError):
            raise
        except Exception as error:  # older versions have no error type of their own
            raise InputError(
                f"{path}: is truncated, or not a readable ULog ({error}); copy it again"
            ) from None
    first_last = sorted(log.data_list, key=lambda topic: -topic.multi_id)
    topics = {topic.name: topic.data for topic in first_last if len(topic.data.get("timestamp", ()))}
    return topics, log.initial_parameters, not (log.file_corruption or file.was_cut or file.is_padded)


def _bounded_reader() -> Any:
    """pyulog's, for one log. It would expand formats, and crawl through damage, without end."""
    try:
        from pyulog import ULog
    except ImportError:
        raise missing_package("pyulog", "reading a ULog") from None

    class Reader(ULog):
        fields = skips = 0

        class _MessageAddLogged(ULog._MessageAddLogged):
            def _parse_nested_type(self, prefix: str, name: str, formats: Any) -> None:
                for _, length, field in formats[name].fields:
                    Reader.fields += max(length, 1)
                    if Reader.fields > MOST_FIELDS or len(prefix + field) > LONGEST_NAME:
                        raise LimitError(
                            f"has over {MOST_FIELDS:,} fields, or one with over {LONGEST_NAME} letters"
                        )
                super()._parse_nested_type(prefix, name, formats)

        def _check_packet_corruption(self, header: Any) -> bool:
            Reader.skips += 1
            if Reader.skips > MOST_SKIPS:
                self._file_handle.end = 0  # so it keeps what came before
            return bool(super()._check_packet_corruption(header))

    return Reader
