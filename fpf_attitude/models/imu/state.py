"""The state and the parameters of the `imu` model, declared once. Indices and sizes follow from the order."""

from __future__ import annotations

import dataclasses
import enum

from fpf_attitude.filters.belief import ATTITUDE


@dataclasses.dataclass(frozen=True)
class Part:
    name: str
    size: int
    stddev: float  # of the prior, on each coordinate


STATES: list[Part] = []
PARAMETERS: list[Part] = []


def _add(parts: list[Part], name: str, size: int, stddev: float) -> int:
    parts.append(Part(name, size, stddev))
    return sum(part.size for part in parts) - size


BIAS_STDDEV = 0.03  # rad/s: a raw gyro may be 5°/s off
OFFSET_STDDEV = 0.015  # rad: how far the local field points from north

TILT = _add(STATES, "tilt", 2, 0.2)  # rad: about the level frame's x and y
HEADING = _add(STATES, "heading", 1, 0.001)  # rad: from the level frame to the world
BIAS = _add(STATES, "gyro bias", 3, BIAS_STDDEV)  # rad/s: in the sensor's axes
VELOCITY = _add(STATES, "velocity", 3, 0.7)  # m/s: in the level frame
LASTING_VELOCITY = _add(STATES, "lasting velocity", 2, 0.6)  # m/s: it turns with the body
FIELD_OFFSET = _add(STATES, "field offset", 1, OFFSET_STDDEV)
POSITION = _add(STATES, "position", 2, 1.0)  # m: from the latest fix; only once fixes are in use
DIMENSION = sum(part.size for part in STATES)
assert BIAS == ATTITUDE and STATES[-1].name == "position"  # until fixes come, the filter stops short of it

# A parameter starts at the setting of its name, or else at 0.
RING = _add(PARAMETERS, "ring", 2, 0.0)  # cosine and sine of the heading that GNSS seeks
GYRO_MATRIX = _add(PARAMETERS, "gyro_matrix", 9, 0.0065)  # scale and cross-axis errors
ACCEL_BIAS = _add(PARAMETERS, "accel_bias", 3, 0.16)  # m/s²: in the sensor's axes
ACCEL_SCALE = _add(PARAMETERS, "accel_scale", 3, 0.0071)  # of each axis
MOUNTING = _add(PARAMETERS, "mounting_error", 3, 0.08)  # rad: of the vehicle's axes, about themselves
LEVER_ARM = _add(PARAMETERS, "lever_arm", 1, 1.1)  # m: the IMU's distance ahead of the axle
WHEEL_SCALE = _add(PARAMETERS, "wheel_scale", 1, 0.1)  # true speed over the wheels'
WHEEL_DELAY = _add(PARAMETERS, "wheel delay", 1, 0.2)  # s: by which a speed is older than its stamp
GNSS_DELAY = _add(PARAMETERS, "GNSS delay", 1, 0.13)  # s: the same for GNSS
HEIGHT = _add(PARAMETERS, "height", 1, 0.25)  # m: of the IMU above a multirotor's centre of mass
PIVOT = _add(PARAMETERS, "pivot", 3, 0.34)  # m: from the point that the body turns about to the IMU
WHEEL_YAW_SCALE = _add(PARAMETERS, "wheel_yaw_scale", 1, 0.5)  # the wheels' yaw rate over the true one
WHEEL_MISMATCH = _add(PARAMETERS, "wheel_mismatch", 1, 0.02)  # rad/m that they turn on a straight way
PARAMETER_COUNT = sum(part.size for part in PARAMETERS)


class Source(enum.IntEnum):
    """Each has a file in `sources/`, and a field of this name in `ImuModel`."""

    REST = 0
    VELOCITY = enum.auto()
    FIELD = enum.auto()
    WHEELS = enum.auto()
    CONSTRAINT = enum.auto()
    GROUND = enum.auto()
    DRAG = enum.auto()
    GNSS = enum.auto()
    HEADING = enum.auto()
    YAW_RATE = enum.auto()


MOST_ROWS = 3 * len(Source)  # observations in one cycle
