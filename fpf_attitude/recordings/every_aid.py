"""Reading a recording with every aid whose source is clear, and not only those that were asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Iterable
from typing import Any

from fpf_attitude.errors import InputError, listening
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.opening import open_recording
from fpf_attitude.recordings.recording import Chunk, Recording, join_chunks
from fpf_attitude.stream.samples import Samples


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
    with listening(lambda record: not record.getMessage().endswith(tuple(first.notes))):  # each note once
        again = open_recording(first.path, dataclasses.replace(first.options, **chosen))
    again.notes += first.notes
    return again


def load_with_every_aid(
    first: Recording, read: Callable[[Recording], Iterable[Chunk]], turned_off: Collection[str] = ()
) -> tuple[Recording, Samples]:
    """An aid that nobody asked for must not make the rest unreadable. `read` gives a recording's chunks."""
    try:
        recording = with_every_aid(first, turned_off)
        return recording, join_chunks(read(recording)).samples
    except InputError as error:
        samples = join_chunks(read(first)).samples
        reason = str(error).removeprefix(f"{first.path}: ")
        first.warn(f"only the aids that were asked for are read: {reason}")
        return first, samples
