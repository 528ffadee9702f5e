"""The aids of a recording: how each is asked for, and putting their streams together."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from fpf_attitude.stream.samples import AID_WIDTH, Aid, Aids, is_reading


@dataclasses.dataclass(frozen=True)
class AidNames:
    words: str  # in a message
    setting: str  # turns it on
    option: str  # the field of ReadOptions that says where it is
    array: str

    @property
    def flag(self) -> str:
        return "--" + self.option.replace("_", "-")


AIDS = {
    Aid.SPEED: AidNames("wheel speed", "use_wheel_speed", "wheel_topic", "speed"),
    Aid.GNSS_FIX: AidNames("GNSS fixes", "use_gnss", "gnss_fix_topic", "gnss_fix"),
    Aid.GNSS_VELOCITY: AidNames("GNSS velocity", "use_gnss", "gnss_velocity_topic", "gnss_velocity"),
    Aid.HEADING: AidNames("heading", "use_heading", "heading_topic", "heading"),
}


def aid_stream(
    kind: Aid, t: np.ndarray, value: np.ndarray, before: np.ndarray, stddev: np.ndarray | None = None
) -> Aids:
    """One aid's rows, without those that are no reading."""
    given = is_reading(kind, value)
    value, stddev = (
        np.pad(columns[given], ((0, 0), (0, width - columns.shape[1])), constant_values=np.nan)
        for columns, width in ((value, AID_WIDTH), (value[:, :0] if stddev is None else stddev[:, :3], 3))
    )
    return Aids(np.full(len(value), kind), t[given], value, stddev, before[given])


def aids_between(aids: Aids | None, first: int, end: int) -> Aids | None:
    """Those that arrived before the IMU's rows from `first` up to `end`, which are counted anew."""
    if aids is None:
        return None
    chosen = slice(*np.searchsorted(aids.before, (first, end)))
    part = Aids(*(column[chosen] for column in vars(aids).values()))
    return dataclasses.replace(part, before=part.before - first)


def merge_aids(streams: Sequence[Aids]) -> Aids | None:
    """In the order of arrival, and between two IMU samples in the order given."""
    if not streams:
        return None
    columns = [
        np.concatenate([getattr(stream, field.name) for stream in streams])
        for field in dataclasses.fields(Aids)
    ]
    order = np.argsort(np.concatenate([stream.before for stream in streams]), kind="stable")
    return Aids(*(column[order] for column in columns))
