"""Whether the heading is known yet, and what would find it."""

from __future__ import annotations

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.pose.map import KNOWN_HEADING
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Status


def describe_unknown_heading(variance: float, status: Status, settings: Settings) -> Finding | None:
    """Nothing if no source of heading is in use, as yaw then counts from the start."""
    ways = []
    if settings.use_gnss and Status.GNSS_USED in status:
        rolls = settings.platform == "wheeled" or Status.SPEED_USED in status
        go = "fly" if settings.platform == "multirotor" else "drive"
        ways.append("drive forwards" if rolls else f"{go}, speeding up and changing course")
    elif settings.use_gnss:
        ways.append("wait for a GNSS fix, and then drive")
    if settings.use_mag:
        ways.append("turn through a full circle, which tests the magnetometer")
    if settings.use_heading:
        ways.append("wait for the outside heading")
    # AMCL's first pose states just that variance, and nothing narrows it while the robot stands.
    is_given = settings.use_heading and Status.TRUE_NORTH in status
    if not ways or variance <= KNOWN_HEADING or is_given:
        return None
    if Status.STARTED not in status:
        ways = ["there is no estimate yet"]
    return Finding("heading_unknown", "warning", f"The heading is unknown: {'; or '.join(ways)}")
