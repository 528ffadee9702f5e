"""How the report shows each status, and what it says of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from fpf_attitude.evaluation.report.traces import Trace
from fpf_attitude.stream.samples import Status


@dataclasses.dataclass(frozen=True)
class Band:
    flag: Status
    label: str
    colour: str
    meaning: str
    shades: bool = False  # is also drawn along the top of the other charts

    @property
    def style(self) -> str:
        return f"s{self.flag.value}"


# The most pressing first.
BANDS = (
    Band(Status.REFUSED, "refused", "#1c2530", "A sample's stamp, rate or acceleration was not usable."),
    Band(
        Status.RECOVERING,
        "recovering",
        "#d62728",
        "The attitude is being found, at the start or after it was lost, and may jump.",
        shades=True,
    ),
    Band(
        Status.MAG_DISTURBED,
        "field disturbed",
        "#e69f00",
        "The magnetic field does not look like the earth's, and is not used.",
        shades=True,
    ),
    Band(
        Status.ACCEL_DISTURBED,
        "accelerating",
        "#9467bd",
        "The acceleration lasts, so the accelerometer says little about the tilt.",
        shades=True,
    ),
    Band(
        Status.REST,
        "at rest",
        "#2ca02c",
        "The sensor is still, so the gyro reads its own bias.",
        shades=True,
    ),
    Band(Status.MAG_USED, "field used", "#17becf", "The magnetometer corrects the heading."),
    Band(Status.SPEED_USED, "wheels used", "#8c564b", "The wheels' speed tells acceleration from tilt."),
    Band(
        Status.GNSS_USED,
        "GNSS used",
        "#1f4fd6",
        "GNSS tells acceleration from tilt, and finds the heading.",
    ),
    Band(Status.HEADING_USED, "heading used", "#e377c2", "An outside heading corrects ours."),
    Band(
        Status.TRUE_NORTH,
        "true north",
        "#bcbd22",
        "An aid has given the heading, so yaw refers to true north and does not rest on the magnetometer.",
    ),
)
HOW_TO_READ = (
    "The status chart has a row for each state that occurred, marked however briefly it held. "
    "Along the top of the other charts is one state at a time: the first of recovering, field disturbed, "
    "accelerating and at rest that held."
)


def seen_bands(status: Mapping[Status, Trace]) -> dict[Band, Trace]:
    return {band: status[band.flag] for band in BANDS if status and status[band.flag].high.any()}


def backgrounds(bands: Mapping[Band, Trace]) -> dict[Band, Trace]:
    """At most one band for each column, the most pressing."""
    shaded: dict[Band, Trace] = {}
    for band, trace in bands.items():
        taken = sum(each.high for each in shaded.values())
        own = np.where(taken, 0.0, trace.high)
        if band.shades and own.any():
            shaded[band] = Trace(trace.columns, own, own)
    return shaded
