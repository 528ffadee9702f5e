"""Reading a recording with every aid whose source is clear, and not only those that were asked for."""

from __future__ import annotations

from collections.abc import Collection

from fpf_attitude.cli.common import chunks_with_progress
from fpf_attitude.errors import InputError
from fpf_attitude.recordings import Recording
from fpf_attitude.recordings.every_aid import with_every_aid
from fpf_attitude.recordings.recording import join_chunks
from fpf_attitude.stream.samples import Samples


def load_with_every_aid(first: Recording, turned_off: Collection[str] = ()) -> tuple[Recording, Samples]:
    """An aid that nobody asked for must not make the rest unreadable."""
    try:
        recording = with_every_aid(first, turned_off)
        return recording, _load(recording)
    except InputError as error:
        samples = _load(first)
        first.warn(
            f"only the aids that were asked for are read: {str(error).removeprefix(f'{first.path}: ')}"
        )
        return first, samples


def _load(recording: Recording) -> Samples:
    return join_chunks(chunks_with_progress(recording)).samples
