"""What `calibrate` prints of the vehicle, and the line that launches it."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.frames.static import clean_frame
from fpf_attitude.inspection.drive.mounting import Mounting
from fpf_attitude.inspection.drive.vehicle import VehicleSetup
from fpf_attitude.recordings import Recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.ros.topics import IMU_OUTPUT

_MEASURED = {
    "wheel_scale": "the true speed is {:.4g} times the wheels'",
    "lever_arm": "the IMU is {:.2f} m ahead of the axle",
    "wheel_yaw_scale": "the wheels' yaw rate is {:.3f} times the true one",
    "wheel_mismatch": "driving straight, the wheels report a turn of {:.4f} rad/m",
    "heading_offset": "{:.3f} rad is added to the outside heading",
    "local_declination": "magnetic north lies {:.3f} rad east of true north here",
}


def describe_vehicle(setup: VehicleSetup, recording: Recording) -> Iterator[str]:
    if setup.mounting:
        yield from _describe_mounting(setup.mounting, recording)
    else:
        yield "Mounting: not determined"
    yield "Aids:"
    for aid, source in recording.aid_sources.items():
        names = AIDS[aid]
        state = "fit for use" if aid in setup.aids else "not turned on"
        if aid in setup.aids and names.setting not in setup.choices:
            other = next(
                each.flag for each in AIDS.values() if each.setting == names.setting and each is not names
            )
            state = f"sound, but {names.setting} would turn on both; to use it alone, add {other} none"
        yield f"  {names.words} from {source}: {state}"
    for name, text in _MEASURED.items():
        if name in setup.measured:
            yield f"  {name}: {text.format(setup.measured[name])}"
    if setup.advice:
        yield "More driving would settle:"
        yield from (f"  {line}" for line in setup.advice)


def _describe_mounting(mounting: Mounting, recording: Recording) -> Iterator[str]:
    roll, pitch, yaw = np.round(np.degrees(mounting.rpy), 1) + 0.0
    yield (
        f"Mounting: roll {roll}°, pitch {pitch}°, yaw {yaw}°, sure to {math.degrees(mounting.stddev):.1f}° "
        f"at 1σ, from the {AIDS[mounting.speeds.aid].words}"
    )
    if (imu_frame := clean_frame(recording.frame_id)) != recording.vehicle_frame:
        joint = f"{recording.vehicle_frame} to {imu_frame}"
        yield f"  URDF       {mounting.urdf} in the origin of the joint from {joint}"
    if given := recording.mounting_wxyz:
        apart = f"{math.degrees(mounting.angle_to(given)):.1f}°"
        if mounting.contradicts(given):
            yield f"  /tf_static disagrees, by {apart}. It overrides mounting_wxyz, so mend the URDF."
        else:
            yield f"  /tf_static agrees, to {apart}"


def launch_line(output: Path, recording: Recording, settings: Mapping[str, Any]) -> str:
    """`settings` are the file's. Naming an aid's topic turns it on, so only those in use are named."""
    off = {names.option for names in AIDS.values() if not settings.get(names.setting)}
    off |= set() if settings.get("use_mag", True) else {"mag_topic"}
    topics = {name: topic for name, topic in recording.topics().items() if name not in off}
    arguments = {"params_file": str(output), **topics}
    if f"/{IMU_OUTPUT}" in (f"/{topic.lstrip('/')}" for topic in topics.values()):
        arguments["namespace"] = "fpf"  # or the node would publish on its own input
    listed = " ".join(f"{name}:={shlex.quote(value)}" for name, value in arguments.items())
    return f"ros2 launch fpf_attitude fpf.launch.py {listed}"
