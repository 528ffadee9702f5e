"""What ROS messages say of the wheels, GNSS and heading. The node and the readers share these rules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpf_attitude.frames.static import StaticFrames, clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.stream.samples import Aid

Numbers = Sequence[float] | np.ndarray
Triple = tuple[float, float, float]

# Only this status says that there is no fix. From Jazzy on, a driver that sets none sends -2.
NO_FIX = -1
_COVARIANCE_UNKNOWN = 0
_NO_FIX_HOLDS = 1.5  # s
_NAN = math.nan
_UNSTATED = (_NAN, _NAN, _NAN)


class Reading(NamedTuple):
    """One row of `Aids`, without its times."""

    kind: Aid
    value: Triple
    stddev: Triple


def vehicle_frame(base_frame: str, odometry_child: str = "") -> str:
    """The frame whose x is forward and whose z is up."""
    return clean_frame(base_frame, clean_frame(odometry_child, "base_link"))


def mounting_wxyz(tree: StaticFrames, imu_frame_id: str, vehicle: str) -> Quat | None:
    """The setting of that name; None where /tf_static says nothing of it."""
    imu_frame = clean_frame(imu_frame_id)
    return None if imu_frame == vehicle else tree.rotation(vehicle, imu_frame)


class AidMessages:
    """Takes each message's fields, in the order of arrival. A message that holds no reading gives None."""

    def __init__(self, tree: StaticFrames, vehicle: str) -> None:
        self._tree = tree
        self.vehicle = vehicle
        self._without_fix_at = _NAN

    def wheels(self, frame_id: str, linear: Numbers) -> Reading:
        """The frame is an Odometry's child, or that of a twist's header."""
        to_vehicle = self._to_vehicle(frame_id)
        forward = linear[0] if to_vehicle is None else so3.matrix(to_vehicle)[0] @ np.asarray(linear)
        return Reading(Aid.SPEED, (float(forward), _NAN, _NAN), _UNSTATED)

    def fix(
        self, t: float, status: int, position: Numbers, covariance: Numbers, covariance_type: int
    ) -> Reading | None:
        """A NavSatFix, whose `position` is its latitude, longitude and altitude."""
        self._without_fix_at = t if status == NO_FIX else _NAN
        latitude, longitude, height = position
        if status == NO_FIX or not is_position(latitude, longitude):
            return None
        stddev = _UNSTATED if covariance_type == _COVARIANCE_UNKNOWN else _stddevs(covariance, 3)
        return Reading(Aid.GNSS_FIX, (latitude, longitude, height), stddev)

    def velocity(self, t: float, linear: Numbers, covariance: Numbers | None = None) -> Reading | None:
        """A twist in ENU, whatever its frame: drivers name the antenna there."""
        east, north, up = linear
        # ublox_gps goes on sending velocities with no fix, and NMEA has no course at rest.
        if abs(t - self._without_fix_at) < _NO_FIX_HOLDS or math.isnan(east + north):
            return None
        stddev = _UNSTATED if covariance is None else _stddevs(covariance, 6)
        if up == 0 and math.isnan(stddev[2]):  # nmea_navsat_driver and MAVROS do not fill it in
            up = _NAN
        return Reading(Aid.GNSS_VELOCITY, (east, north, up), stddev)

    def heading(self, frame_id: str, xyzw: Numbers, covariance: Numbers | None = None) -> Reading | None:
        """An orientation in ENU. `covariance` is an Imu's `orientation_covariance`."""
        stddev = _NAN if covariance is None else _stddevs(covariance, 3)[2]
        absent = covariance is not None and covariance[0] == -1
        # ublox_gps marks a heading that is not valid by a variance of 1000.
        if absent or stddev >= math.pi or not 0.5 < math.hypot(*xyzw) < 2.0:
            return None
        x, y, z, w = xyzw
        mounting = self._to_vehicle(frame_id) or so3.IDENTITY
        if x == y == 0:  # just a bearing of the frame's x, which says nothing of its roll
            yaw = math.remainder(_yaw((w, x, y, z)) - _yaw(mounting), math.tau)
        else:
            yaw = _yaw(so3.multiply((w, x, y, z), so3.inverse(mounting)))
        return Reading(Aid.HEADING, (yaw, _NAN, _NAN), (stddev, _NAN, _NAN))

    def _to_vehicle(self, frame_id: str) -> Quat | None:
        return mounting_wxyz(self._tree, frame_id or self.vehicle, self.vehicle)


def is_position(latitude: float, longitude: float) -> bool:
    """Receivers send NaN, or zero for both, until they have a fix."""
    return not math.isnan(latitude + longitude) and (latitude != 0 or longitude != 0)


def _stddevs(covariance: Numbers, width: int) -> Triple:
    """Zero, or -1, is how a driver says that it does not know."""
    x, y, z = (covariance[axis * (width + 1)] for axis in range(3))
    return _root(x), _root(y), _root(z)


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else _NAN


def _yaw(quat: Quat) -> float:
    w, x, y, z = quat
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
