"""What ROS messages say of the wheels, GNSS and heading. The node and the readers share these rules."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fpf_attitude.frames.static import StaticFrames, clean_frame
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.messages.joining import ABSENT_MARK
from fpf_attitude.settings.estimator import FURTHEST_ANTENNA
from fpf_attitude.stream.samples import Aid

Numbers = Sequence[float] | np.ndarray
Triple = tuple[float, float, float]

# Only this status says that there is no fix. From Jazzy on, a driver that sets none sends -2.
NO_FIX = -1
_COVARIANCE_UNKNOWN = 0
NOWHERE = (0.0, 0.0)  # the latitude and longitude that tell the estimator of no fix
_NO_FIX_HOLDS = 1.5  # s
# Some drivers name the sensor's frame in a header, and others the world's, as a pose should.
_WORLD = re.compile(r"(.*[/_])?(map|odom|world|earth|utm|enu)(_.*)?", re.IGNORECASE)
_NED = re.compile(r"(^|[/_])ned$", re.IGNORECASE)
_NAN = math.nan
_UNSTATED = (_NAN, _NAN, _NAN)


class Reading(NamedTuple):
    """One row of `Aids`, without its times."""

    kind: Aid
    value: tuple[float, float, float, float]
    stddev: Triple


def vehicle_frame(base_frame: str, odometry_child: str = "") -> str:
    """The frame whose x is forward and whose z is up."""
    return clean_frame(base_frame, clean_frame(odometry_child, "base_link"))


def mounting_wxyz(tree: StaticFrames, imu_frame_id: str, vehicle: str) -> Quat | None:
    """The setting of that name; None where /tf_static says nothing of it."""
    imu_frame = clean_frame(imu_frame_id)
    return None if imu_frame == vehicle else tree.rotation(vehicle, imu_frame)


def antenna_place(
    tree: StaticFrames, imu_frame_id: str, vehicle: str, frame_ids: Sequence[str]
) -> Vec | None:
    """In the IMU's frame, by the first of GNSS's frames that /tf_static places.

    A driver that gives the IMU's frame or the vehicle's says nothing of its antenna.
    """
    imu_frame = clean_frame(imu_frame_id)
    for frame in (clean_frame(each, vehicle) for each in frame_ids):
        place = None if frame in (imu_frame, vehicle) else tree.origin(imu_frame, frame)
        if place and vec3.norm(place) < FURTHEST_ANTENNA:
            return place
    return None


def imu_place(tree: StaticFrames, imu_frame_id: str, vehicle: str) -> Vec | None:
    """In the vehicle's frame; None likewise."""
    place = tree.origin(vehicle, clean_frame(imu_frame_id))
    return place if place and 0.0 < vec3.norm(place) < FURTHEST_ANTENNA else None


def placement(
    mounting: Quat | None, antenna: Vec | None, given_mounting: Sequence[float], imu: Vec | None = None
) -> dict[str, Any]:
    """The settings that these replace."""
    found: dict[str, Any] = {"mounting_wxyz": mounting} if mounting else {}
    if imu:
        found["imu_position"] = tuple(map(float, imu))
    if antenna:
        to_vehicle = so3.normalise(so3.load(np.array(mounting or given_mounting)))
        found["antenna_position"] = tuple(map(float, so3.rotate(to_vehicle, antenna)))
    return found


class AidMessages:
    """Takes each message's fields, in the order of arrival. A message that holds no reading gives None."""

    def __init__(self, tree: StaticFrames, vehicle: str) -> None:
        self._tree = tree
        self.vehicle = vehicle
        self._without_fix_at = _NAN
        self._unjoined: dict[Aid, str] = {}

    def notices(self, has_heading_offset: bool) -> Iterator[str]:
        """Of the latest frames, those that TF does not join. An offset stands in for a heading's."""
        for aid, frame in self._unjoined.items():
            if frame and not (aid is Aid.HEADING and has_heading_offset):
                name, other = (
                    ("heading", ", or set heading_offset") if aid is Aid.HEADING else ("odometry", "")
                )
                yield (
                    f"/tf_static does not join the {name}'s frame '{frame}' to '{self.vehicle}', so their "
                    f"axes are taken to agree; publish the transform{other}"
                )

    def wheels(self, frame_id: str, linear: Numbers, angular: Numbers) -> Reading:
        """The frame is an Odometry's child, or that of a twist's header."""
        if to_vehicle := self._to_vehicle(Aid.SPEED, frame_id):
            linear, angular = (_turned(so3.matrix(to_vehicle), each) for each in (linear, angular))
        forward, left, up = map(float, linear)
        return Reading(Aid.SPEED, (forward, left, up, float(angular[2])), _UNSTATED)

    def fix(
        self, t: float, status: int, position: Numbers, covariance: Numbers, covariance_type: int
    ) -> Reading:
        """A NavSatFix, whose `position` is its latitude, longitude and altitude."""
        self._without_fix_at = t if status == NO_FIX else _NAN
        latitude, longitude, height = position
        if status == NO_FIX or not is_position(latitude, longitude):
            return Reading(Aid.GNSS_FIX, (*NOWHERE, _NAN, _NAN), _UNSTATED)
        stddev = _UNSTATED if covariance_type == _COVARIANCE_UNKNOWN else _stddevs(covariance, 3)
        return Reading(Aid.GNSS_FIX, (latitude, longitude, height, _NAN), stddev)

    def velocity(
        self, t: float, frame_id: str, linear: Numbers, covariance: Numbers | None = None
    ) -> Reading | None:
        """A twist in ENU, unless its frame ends in `_ned` as REP 103 has it. Most name the antenna there."""
        east, north, up = linear
        stddev = _UNSTATED if covariance is None else _stddevs(covariance, 6)
        if _NED.search(frame_id.strip()):
            east, north, up, stddev = north, east, -up, (stddev[1], stddev[0], stddev[2])
        # ublox_gps goes on sending velocities with no fix, and NMEA has no course at rest.
        if abs(t - self._without_fix_at) < _NO_FIX_HOLDS or math.isnan(east + north):
            return None
        if up == 0 and math.isnan(stddev[2]):  # nmea_navsat_driver and MAVROS do not fill it in
            up = _NAN
        return Reading(Aid.GNSS_VELOCITY, (east, north, up, _NAN), stddev)

    def heading(self, frame_id: str, xyzw: Numbers, covariance: Numbers | None = None) -> Reading | None:
        """An orientation in ENU, with an Imu's covariance or a pose's. An Odometry's frame is its child."""
        stddev = _NAN if covariance is None else _root(covariance[-1])
        absent = covariance is not None and len(covariance) == 9 and covariance[0] == ABSENT_MARK
        # ublox_gps marks a heading that is not valid by a variance of 1000.
        if absent or stddev >= math.pi or not 0.5 < math.hypot(*xyzw) < 2.0:
            return None
        x, y, z, w = xyzw
        mounting = self._to_vehicle(Aid.HEADING, frame_id) or so3.IDENTITY
        if x == y == 0:  # just a bearing of the frame's x, which says nothing of its roll
            yaw = math.remainder(so3.yaw((w, x, y, z)) - so3.yaw(mounting), math.tau)
        else:
            yaw = so3.yaw(so3.multiply((w, x, y, z), so3.inverse(mounting)))
        return Reading(Aid.HEADING, (yaw, _NAN, _NAN, _NAN), (stddev, _NAN, _NAN))

    def _to_vehicle(self, aid: Aid, frame_id: str) -> Quat | None:
        frame = clean_frame(frame_id, self.vehicle)
        rotation = mounting_wxyz(self._tree, frame, self.vehicle)
        self._unjoined[aid] = "" if rotation or frame == self.vehicle or _WORLD.fullmatch(frame) else frame
        return rotation


def is_position(latitude: float, longitude: float) -> bool:
    """Receivers send NaN, or zero for both, until they have a fix."""
    return not math.isnan(latitude + longitude) and (latitude != 0 or longitude != 0)


def _stddevs(covariance: Numbers, width: int) -> Triple:
    """Zero, or -1, is how a driver says that it does not know."""
    x, y, z = (covariance[axis * (width + 1)] for axis in range(3))
    return _root(x), _root(y), _root(z)


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else _NAN


def _turned(matrix: np.ndarray, vector: Numbers) -> np.ndarray:
    """A component that is not measured spoils only those that it has a real part in."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(matrix) > 1e-6, matrix * vector, 0.0).sum(axis=1)
