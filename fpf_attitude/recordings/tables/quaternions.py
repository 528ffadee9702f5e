"""A table's quaternion columns, as attitudes in time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.interpolation import is_attitude
from fpf_attitude.recordings.recording import Reference
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.series import no_series
from fpf_attitude.recordings.tables.source import Source


def read_attitudes(sources: Iterable[Source | None], note: Callable[[str], None]) -> dict[str, Reference]:
    found = {}
    for source in filter(None, sources):
        series, channel = sum(source.blocks(), no_series(4)), source.channel
        # An exported Imu that is left as constructed holds the identity.
        is_unset = "orientation" in channel.names[0].words and (series.values == (1, 0, 0, 0)).all()
        if is_attitude(series.values).any() and not is_unset:
            found[channel.label] = Reference(
                channel.label, series.t, series.values, position=_position(channel)
            )
        if channel.names[0].axis == "0":
            note(f"'{channel.label}' is taken as w; --reference W,X,Y,Z overrides that")
    return found


def _position(channel: Channel) -> np.ndarray | None:
    if not channel.position:
        return None
    blocks = (block[block.filled(channel.indexes)] for block in channel.table.blocks())
    return np.vstack([rows.numbers(channel.position) for rows in blocks])


def only_reference(
    path: Path, sources: Iterable[Source | None], note: Callable[[str], None], remedy: str
) -> Reference | None:
    found = read_attitudes(sources, note)
    if len(found) > 1:
        raise InputError(f"{path}: several quaternions could be the reference; {remedy}: {listed([*found])}")
    return next(iter(found.values()), None)
