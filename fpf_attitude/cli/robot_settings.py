"""What of a drive goes into the parameter file, beside what that holds already."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from fpf_attitude.inspection.drive.vehicle import OF_WHEELS, VehicleSetup
from fpf_attitude.recordings import Recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid

SWITCHES = tuple(dict.fromkeys(names.setting for names in AIDS.values()))
# What the drive was fitted with, and so holds with.
PLACEMENT = ("platform", "mounting_wxyz", "imu_position", "antenna_position", "heading_offset")
HAND_OVER = """\
Another node broadcasts odom -> {frame}, and keeps it. To hand it over to this one:
  1. Turn the other's transform off: enable_odom_tf: false for a ros2_control drive controller, or
     publish_tf: false for robot_localization.
  2. Set publish_tf: true in this file, or launch with publish_tf:=true.
  3. Give Nav2 imu/odometry as its odom_topic."""


@dataclasses.dataclass(frozen=True)
class RobotSettings:
    values: dict[str, Any]
    lines: list[str]  # what the user should know of them


def robot_settings(
    vehicle: VehicleSetup, recording: Recording, in_file: Mapping[str, Any], typed: Mapping[str, Any]
) -> RobotSettings:
    """A measurement replaces what was `typed` or is `in_file`, and a choice does not."""
    choices = {name: value for name, value in _choices(vehicle, recording).items() if name not in in_file}
    choices |= {name: typed[name] for name in (*SWITCHES, "use_mag", *PLACEMENT) if name in typed}
    choices = {name: value for name, value in choices.items() if name not in vehicle.measured}
    lines = [f"The file now has {as_text(choices)}."] if choices else []

    void = ["mounting_error", "calibrated_mounting_wxyz"] if vehicle.mounting else []
    void += [name for name in OF_WHEELS if Aid.SPEED in vehicle.aids and name not in vehicle.measured]
    new = Settings()
    reset = {
        name: getattr(new, name)
        for name in void
        if in_file.get(name, getattr(new, name)) != getattr(new, name)
    }
    if reset:
        lines.append(f"It reset {', '.join(reset)}, which this recording does not bear out.")

    before = (dict(in_file) | dict(typed)).get("mounting_wxyz")
    if vehicle.mounting and before and (angle := math.degrees(vehicle.mounting.angle_to(before))) > 0.1:
        lines.append(f"It replaced mounting_wxyz, which was {angle:.1f}° from this: {list(before)}.")
    unfit = {AIDS[aid].setting for aid in recording.aid_sources} - vehicle.choices.keys()
    lines += [
        f"It kept {name}: true, as it was given."
        for name in sorted(unfit)
        if (dict(in_file) | choices).get(name)
    ]
    if recording.has_field and (dict(in_file) | choices).get("use_mag") is False:
        lines.append(
            "It kept use_mag: false, although this recording has a magnetometer. "
            "To use it, add -p use_mag:=true."
        )
    chosen = dict(in_file) | choices
    reckons = chosen.get("use_wheel_speed") or chosen.get("use_gnss")
    if reckons and not chosen.get("publish_tf") and recording.has_parent(recording.vehicle_frame):
        lines.append(HAND_OVER.format(frame=recording.vehicle_frame))
    return RobotSettings(choices | reset | vehicle.measured, lines)


def as_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}: {json.dumps(value).strip(chr(34))}" for name, value in values.items())


def _choices(vehicle: VehicleSetup, recording: Recording) -> dict[str, Any]:
    choices = dict(vehicle.choices)
    if not recording.has_field:
        choices["use_mag"] = False
    # It is the robot's attitude that is wanted, and a frame with a parent could not be broadcast anyway.
    if recording.mounting_wxyz or (recording.frame_id and vehicle.mounting):
        choices["base_frame"] = recording.vehicle_frame
        if recording.has_parent(recording.vehicle_frame):
            choices["publish_tf"] = False
    return choices
