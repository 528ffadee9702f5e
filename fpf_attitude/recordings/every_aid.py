"""Reading a recording with every aid whose source is clear, and not only those that were asked for."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Collection
from typing import Any

from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.opening import open_recording
from fpf_attitude.recordings.recording import Recording


def with_every_aid(first: Recording, turned_off: Collection[str] = ()) -> Recording:
    """`turned_off` names settings such as `use_gnss`."""
    chosen: dict[str, Any] = {}
    for aid, sources in first.unused_aids().items():
        names = AIDS[aid]
        if names.setting in turned_off:
            continue
        chosen[names.option] = sources[0] if len(sources) == 1 else "none"
        if len(sources) > 1:
            first.note(f"no {names.words} is read; pick one of {', '.join(sources)} with {names.flag}")
    if not chosen:
        return first

    def is_new(record: logging.LogRecord) -> bool:
        return not record.getMessage().endswith(tuple(first.notes))

    logger = logging.getLogger("fpf_attitude")
    logger.addFilter(is_new)
    try:
        again = open_recording(first.path, dataclasses.replace(first.options, **chosen))
    finally:
        logger.removeFilter(is_new)
    again.notes += first.notes
    return again
