"""Telling our own earlier output, which may be replaced, from someone's recording."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.availability import require_rosbags
from fpf_attitude.recordings.writers.estimate_text import csv_header

OWN_BAG_MARK = "fpf_attitude_output"  # a key of the custom data in a bag's metadata
_SIMULATED_CSV = tuple(
    b"t (s),gx (rad/s),gy (rad/s),gz (rad/s),ax (m/s^2),ay (m/s^2),az (m/s^2),%bqw," % field
    for field in (b"mx (T),my (T),mz (T),", b"")
)
_ESTIMATE_TUM = re.compile(rb"-?\d+\.\d{9}( 0| -?\d+\.\d{4}){3}( -?\d\.\d{12}){4}\n")
_ESTIMATE_TOPICS = {"/imu/data", "/imu/pose", "/imu/pose_covariance", "/imu/rpy/filtered", "/tf"}
_ESTIMATE_TOPICS |= {"/imu/odometry", "/imu/odometry_global"}
_END_BYTES = 1 << 22  # a bag's metadata lies this near one of its ends


def protect_recording(output: Path, force: bool, simulated: bool = False) -> None:
    """Refuse an output that holds data, unless `replay` wrote it; or, with `simulated`, `simulate` did."""
    if force or not output.is_file():
        return
    with output.open("rb") as file:
        head = file.read(_END_BYTES)
        file.seek(max(file.tell(), output.stat().st_size - _END_BYTES))
        tail = file.read()
    is_marked = OWN_BAG_MARK.encode() in head + tail
    if head.startswith(b"PK"):  # an .npz
        is_ours = simulated and is_marked
    elif b"\0" in head[:1024]:
        is_ours = is_marked and b"rosbags" in head and (simulated or _holds_only_estimates(output))
    else:
        is_estimate = head.startswith(csv_header(False).rstrip()) or bool(_ESTIMATE_TUM.match(head))
        has_readings = len(re.findall(rb"\d+", head[: 1 << 16])) >= 6
        is_ours = is_estimate or not has_readings or (simulated and head.startswith(_SIMULATED_CSV))
    if not is_ours:
        raise InputError(
            f"{output}: exists, and holds a recording or other data that this command did not write; "
            "name another output, or add --force to replace it"
        )


def _holds_only_estimates(path: Path) -> bool:
    require_rosbags("writing a bag")
    from fpf_attitude.recordings.bags.bag import Bag

    with contextlib.suppress(InputError):
        return set(Bag([path], lambda _: None).types) <= _ESTIMATE_TOPICS
    return False
