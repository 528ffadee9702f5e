"""From the estimator's attitude (sensor to ENU) to the one that is published.

The node and `replay` share this. Every conversion takes one sample or a stack of them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fpf_attitude.frames.static import StaticFrames, clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY, Settings, axes_matrix
from fpf_attitude.settings.node import NodeSettings

_TO_XYZW = [1, 2, 3, 0]


class OutputFrames:
    """The frames and conversions for one IMU frame. Build it anew when any argument changes."""

    def __init__(
        self,
        node: NodeSettings,
        settings: Settings,
        tree: StaticFrames,
        imu_frame_id: str,
        has_mounting: bool = False,
        vehicle_frame: str = "",
    ) -> None:
        """`has_mounting` says that `mounting_wxyz` was set, which its value cannot: it may be the default."""
        self._node, self._settings = node, settings
        self._tree = tree
        self.imu_frame = clean_frame(imu_frame_id)
        self.fixed_frame = node.fixed_frame
        self.notices: list[str] = []  # where the output is not what was asked for, and why

        self.body_frame = node.base_frame or self.imu_frame  # whose attitude is published
        body_to_imu = tree.rotation(self.imu_frame, self.body_frame)
        if body_to_imu is None and has_mounting:
            body_to_imu = so3.inverse(so3.normalise(so3.load(np.array(settings.mounting_wxyz))))
        mounting_is_missing = body_to_imu is None
        if body_to_imu is None:
            self.notices.append(
                f"/tf_static does not join base_frame '{self.body_frame}' to '{self.imu_frame}', so the "
                "attitude is the IMU's own; publish the mounting, set mounting_wxyz, or clear base_frame"
            )
            self.body_frame, body_to_imu = self.imu_frame, so3.IDENTITY
        self.has_odom, self.reverses_tf = settings.reckons, node.reverse_tf
        self.orientation_variance = node.orientation_stddev**2
        is_joined = has_mounting or tree.rotation(self.imu_frame, vehicle_frame) is not None
        # Whose pose is published. Without a mounting, the IMU stands in for the vehicle.
        self.posed_frame = vehicle_frame if self.has_odom and vehicle_frame and is_joined else self.body_frame
        self.tf_parent, self.tf_child = self._name_transform(mounting_is_missing)
        # The frame on TF that has that pose, whoever broadcasts it.
        self.moving_frame = self.tf_child if node.publish_tf and not node.reverse_tf else self.posed_frame
        self.map_frame = node.map_frame
        self.has_map = self.has_odom and settings.use_gnss and node.map_frame != node.fixed_frame
        self.map_transform = self._name_map_transform() if self.has_odom and settings.use_gnss else None
        self.odom_axes = so3.exp((math.pi, 0.0, 0.0)) if node.world_frame == "ned" else so3.IDENTITY

        self.body_to_imu, self.knows_north = body_to_imu, _knows_north(settings)
        self.start_wxyz: np.ndarray | None = None
        self._lay_out_world(0.0)
        self._body = so3.matrix(body_to_imu)
        self._turns_body = any(body_to_imu[1:])
        raw_to_body = {
            "gyro": self._body.T @ axes_matrix(settings.gyro_axes) * GYRO_UNITS[settings.gyro_unit],
            "accel": self._body.T @ axes_matrix(settings.accel_axes) * ACCEL_UNITS[settings.accel_unit],
        }
        self._covariance_maps = {  # only for the sensors whose readings change
            sensor: np.kron(matrix, matrix)
            for sensor, matrix in raw_to_body.items()
            if not np.array_equal(matrix, np.eye(3))
        }

    def start_at(self, quat_wxyz: np.ndarray) -> None:
        """Take the estimator's first attitude. With no source of heading, the body's yaw is 0 there."""
        self.start_wxyz = quat_wxyz
        if self._turns_body and not self.knows_north:
            self._lay_out_world(so3.yaw(so3.multiply(so3.load(quat_wxyz), self.body_to_imu)))

    def orientation_xyzw(self, quat_wxyz: np.ndarray) -> np.ndarray:
        return quat_wxyz.dot(self._attitude)

    def covariance(self, covariance: np.ndarray) -> np.ndarray:
        if self._node.orientation_stddev:
            return np.broadcast_to(self.orientation_variance * np.eye(3), covariance.shape)
        return self._world @ covariance @ self._world.T if self._turns_world else covariance

    def body_vector(self, vector: np.ndarray) -> np.ndarray:
        """A vector in the IMU's axes, in `body_frame`'s."""
        return vector.dot(self._body) if self._turns_body else vector

    def reading_covariance(self, sensor: str, covariance: Any) -> Any:
        """The driver's nine entries for "gyro" or "accel", in the units and axes that are published."""
        if sensor not in self._covariance_maps or covariance[0] < 0:  # -1 marks an absent reading
            return covariance
        return self._covariance_maps[sensor].dot(covariance)

    def acceleration(self, acceleration: np.ndarray, quat_wxyz: np.ndarray) -> np.ndarray:
        if self._node.remove_gravity_vector:
            w, x, y, z = quat_wxyz.T
            up = np.array([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]).T
            acceleration = acceleration - STANDARD_GRAVITY * up
        return self.body_vector(acceleration)

    def mag_to_imu(self, mag_frame_id: str) -> np.ndarray | None:
        """The matrix that takes the field into the IMU's axes; None if /tf_static does not give one."""
        rotation = self._tree.rotation(self.imu_frame, clean_frame(mag_frame_id, self.imu_frame))
        return None if rotation is None else so3.matrix(rotation)

    def _lay_out_world(self, first_yaw: float) -> None:
        self.world_axes = world = so3.multiply(
            _enu_to_world(self._node, self._settings), so3.about_z(-first_yaw)
        )
        self._world, self._turns_world = so3.matrix(world), any(world[1:])
        self._attitude = _attitude_map(world, self.body_to_imu)
        overrides = self._node.orientation_stddev or self._node.remove_gravity_vector
        # Then every conversion but that of a reading's covariance gives back what it got.
        self.changes_nothing = not overrides and {world, self.body_to_imu} == {so3.IDENTITY}

    def _name_transform(self, mounting_is_missing: bool) -> tuple[str, str]:
        parent, child = self.fixed_frame, self.posed_frame
        if self._node.reverse_tf:
            parent, child = child, parent
        elif mounting_is_missing:  # the mounting may yet come, and give the IMU's frame its parent
            child += "_attitude"
        free = self._tree.free_child(parent, child)
        if free != child and self._node.publish_tf:
            remedy = (
                "set base_frame to the tree's root, and if another node broadcasts that, as a drive "
                "controller does, set publish_tf to false"
            )
            self.notices.append(
                f"'{child}' already has its place in the tree and cannot take '{parent}' as a parent, so "
                f"'{free}' is broadcast instead; {remedy}"
            )
        return parent, free

    def _name_map_transform(self) -> tuple[str, str] | None:
        """Its parent and child, unless it would break the tree."""
        parent, child = (self.map_frame, self.fixed_frame)[:: -1 if self.reverses_tf else 1]
        if self._tree.free_child(parent, child) == child:
            return parent, child
        if self._node.publish_tf:
            self.notices.append(
                f"'{child}' already has its place in the tree and cannot take '{parent}' as a parent, so the "
                "fixes do not reach TF; remove that transform, or change map_frame or fixed_frame"
            )
        return None


def _attitude_map(enu_to_world: so3.Quat, body_to_imu: so3.Quat) -> np.ndarray:
    """q -> world * q * mounting is linear in q; the rows are the images of 1, i, j and k."""
    images = so3.multiply(enu_to_world, so3.multiply(so3.of_rows(np.eye(4)), body_to_imu))
    return math.copysign(1.0, body_to_imu[0]) * np.transpose(images)[:, _TO_XYZW]


def _knows_north(settings: Settings) -> bool:
    has_source = settings.use_mag or settings.use_gnss or settings.use_heading
    return has_source or any(settings.initial_orientation_wxyz)


def _enu_to_world(node: NodeSettings, settings: Settings) -> so3.Quat:
    # With nothing to say where north is, yaw starts at 0 whichever axes are chosen.
    yaw = -math.pi / 2 if _knows_north(settings) and node.world_frame != "enu" else 0.0
    roll = math.pi if node.world_frame == "ned" else 0.0
    to_axes = so3.multiply(so3.exp((roll, 0.0, 0.0)), so3.about_z(yaw))
    return so3.multiply(so3.about_z(node.yaw_offset), to_axes)
