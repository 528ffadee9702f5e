"""What `calibrate` prints of the vehicle, and the line that launches it."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpf_attitude.cli.sensor_text import figure
from fpf_attitude.frames.static import clean_frame
from fpf_attitude.inspection.drive.mounting import Mounting
from fpf_attitude.inspection.drive.vehicle import VehicleSetup
from fpf_attitude.recordings import Recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.ros.topics import IMU_OUTPUT
from fpf_attitude.stream.samples import Aid


class _Figure(NamedTuple):
    text: str
    normal: str
    ideal: float = 0.0
    leeway: float = math.inf  # how far from that a normal value gets
    cause: str = ""


# The odometry may come from wheels, legs or a boat's log, so none of these words assumes one of them.
_MEASURED = {
    "wheel_scale": _Figure(
        "the true speed is {:.4g} times the odometry's",
        "0.95 to 1.05",
        1.0,
        0.05,
        "Check the odometry's unit, and the dimensions that its driver assumes.",
    ),
    "lever_arm": _Figure(
        "the IMU is {:.2f} m ahead of the point that the robot turns about",
        "within its length, and negative if behind",
        0.0,
        3.0,
        "Unless the vehicle is that long, it probably slides in bends.",
    ),
    "wheel_yaw_scale": _Figure(
        "the odometry's yaw rate is {:.3f} times the true one",
        "0.9 to 1.1, or up to 2.5 with skid steering",
        1.5,
        0.6,
        "Check its unit, and the width that its driver assumes.",
    ),
    "wheel_mismatch": _Figure(
        "going straight, the odometry reports a turn of {:.4f} rad/m",
        "up to 0.03",
        0.0,
        0.03,
        "One side travels further than the other.",
    ),
    "heading_offset": _Figure(
        "{:.3f} rad is added to the outside heading",
        "up to 0.1",
        0.0,
        0.1,
        "That is right if its antennas or its map are turned by so much.",
    ),
    "local_declination": _Figure(
        "magnetic north lies {:.3f} rad east of true north here", "up to 0.5 either way, more near the poles"
    ),
}
_WOULD_SETTLE = {
    "mounting_wxyz": "Travel forwards for a minute, with changes of speed and turns both ways. If that "
    "shows none, as it may not afloat or in flight, measure it and publish it on /tf_static.",
    "platform": "It stays `any`, which suits a boat or a legged robot. For a car, give it with -p.",
    "wheel_scale": "Change speed several times, or record with a sound GNSS.",
    "lever_arm": "Make tight turns both ways while moving.",
    "wheel_yaw_scale": "Turn both ways.",
    "wheel_mismatch": "Travel straight for a while, if possible after a pause.",
    "heading_offset": "Change speed and turn with GNSS, which shows north.",
}


def describe_vehicle(setup: VehicleSetup, recording: Recording) -> Iterator[str]:
    if setup.mounting:
        yield from _describe_mounting(setup.mounting, recording)
    else:
        yield "Mounting: it is not determined by this motion."
    yield "Aids:"
    for aid, source in recording.aid_sources.items():
        names = AIDS[aid]
        state = "fit for use" if aid in setup.aids else "not turned on"
        if aid in setup.aids and names.setting not in setup.choices:
            other = next(
                each.flag for each in AIDS.values() if each.setting == names.setting and each is not names
            )
            state = f"sound, but {names.setting} would turn on both; to use it alone, add {other} none"
        yield f"  {_words(aid)} from {source}: {state}"
    for name, each in _MEASURED.items():
        if name in setup.measured:
            value = setup.measured[name]
            excess = abs(value - each.ideal) / each.leeway
            yield figure(f"{name}:", each.text.format(value), each.normal, excess, each.cause)
    if setup.unsettled:
        yield "This recording leaves some settings open:"
        yield from (f"  {name}: {_WOULD_SETTLE[name]}" for name in setup.unsettled)


def _words(aid: Aid) -> str:
    return "odometry" if aid is Aid.SPEED else AIDS[aid].words


def _describe_mounting(mounting: Mounting, recording: Recording) -> Iterator[str]:
    roll, pitch, yaw = np.round(np.degrees(mounting.rpy), 1) + 0.0
    yield f"Mounting: roll {roll}°, pitch {pitch}°, yaw {yaw}°, as the {_words(mounting.speeds.aid)} showed."
    stddev, cause = math.degrees(mounting.stddev), "More changes of speed would narrow it."
    yield figure("sure to", f"{stddev:.1f}° at 1σ", "2 to 4°", stddev / 4.0, cause)
    if (imu_frame := clean_frame(recording.frame_id)) != recording.vehicle_frame:
        joint = f"{recording.vehicle_frame} to {imu_frame}"
        yield f"  URDF        {mounting.urdf} in the origin of the joint from {joint}"
    if given := recording.mounting_wxyz:
        apart = f"{math.degrees(mounting.angle_to(given)):.1f}°"
        if mounting.contradicts(given):
            yield f"  /tf_static disagrees, by {apart}. It overrides mounting_wxyz, so mend the URDF."
        else:
            yield f"  /tf_static agrees, to {apart}."


def describe_launch(output: Path, recording: Recording, settings: Mapping[str, Any]) -> Iterator[str]:
    """`settings` are the file's. Naming an aid's topic turns it on, so only those in use are named."""
    off = {names.option for names in AIDS.values() if not settings.get(names.setting)}
    off |= set() if settings.get("use_mag", True) else {"mag_topic"}
    topics = {name: topic for name, topic in recording.topics().items() if name not in off}
    arguments = {"params_file": str(output), **topics}
    if f"/{IMU_OUTPUT}" in (f"/{topic.lstrip('/')}" for topic in topics.values()):
        arguments["namespace"] = "fpf"
        yield f"Your driver publishes /{IMU_OUTPUT}, so all the node's outputs move under /fpf."
    if not recording.has_field and "use_mag" not in settings:
        arguments["use_mag"] = "false"
    listed = " ".join(f"{name}:={shlex.quote(value)}" for name, value in arguments.items())
    yield f"Wrote {output}. Give it to replay as --params-file FILE, or start the node:"
    yield f"  ros2 launch fpf_attitude fpf.launch.py {listed}"
