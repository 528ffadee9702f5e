"""Estimates as the messages that the node would have published."""

from __future__ import annotations

import numpy as np

from fpf_attitude.frames.output import UNKNOWN_POSITION_VARIANCE, OutputFrames
from fpf_attitude.recordings.bags.messages import ABSENT, IMU, POSE, POSE_WITH_COVARIANCE, TF, VECTOR, encode
from fpf_attitude.recordings.recording import Chunk
from fpf_attitude.recordings.writers.bag import WriteRows
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, Settings, axes_matrix
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream.samples import Result, Status
from fpf_attitude.stream.screening import MAX_ACCEL, MAX_RATE


def node_topics(node: NodeSettings) -> dict[str, str]:
    topics = {"/imu/data": IMU, "/imu/pose": POSE, "/imu/pose_covariance": POSE_WITH_COVARIANCE}
    if node.publish_tf:
        topics["/tf"] = TF
    if node.publish_debug_topics:
        topics["/imu/rpy/filtered"] = VECTOR
    return topics


def write_estimates(
    write_rows: WriteRows,
    node: NodeSettings,
    settings: Settings,
    frames: OutputFrames,
    chunk: Chunk,
    result: Result,
) -> None:
    rows = np.flatnonzero(result.status & Status.STARTED.value)
    stamps, quat_wxyz = chunk.stamps_ns[rows], result.quat_wxyz[rows]
    xyzw, covariance = frames.orientation_xyzw(quat_wxyz), frames.covariance(result.covariance[rows])
    pose_covariance = np.zeros((len(rows), 6, 6))
    pose_covariance[:, :3, :3], pose_covariance[:, 3:, 3:] = UNKNOWN_POSITION_VARIANCE * np.eye(3), covariance
    readings = _readings(settings, frames, chunk, result, rows)
    fixed = [frames.fixed_frame]
    messages = {
        "/imu/data": encode(
            IMU, stamps, [frames.body_frame], xyzw=xyzw, covariance=covariance.reshape(-1, 9), **readings
        ),
        "/imu/pose": encode(POSE, stamps, fixed, xyzw=xyzw),
        "/imu/pose_covariance": encode(
            POSE_WITH_COVARIANCE, stamps, fixed, xyzw=xyzw, covariance=pose_covariance.reshape(-1, 36)
        ),
    }
    if node.publish_tf:
        messages["/tf"] = encode(
            TF, stamps, [frames.tf_parent, frames.tf_child], xyzw=frames.transform_xyzw(xyzw)
        )
    if node.publish_debug_topics:
        messages["/imu/rpy/filtered"] = encode(
            VECTOR, stamps, [frames.body_frame], vector=roll_pitch_yaw(xyzw)
        )
    write_rows(stamps if chunk.arrival_ns is None else chunk.arrival_ns[rows], messages)


def _readings(
    settings: Settings, frames: OutputFrames, chunk: Chunk, result: Result, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """The rate without its bias, and the acceleration. One that was refused goes out as absent."""
    gyro_scale, accel_scale = GYRO_UNITS[settings.gyro_unit], ACCEL_UNITS[settings.accel_unit]
    with np.errstate(all="ignore"):
        rate = chunk.samples.gyro[rows] @ axes_matrix(settings.gyro_axes).T * gyro_scale
        force = chunk.samples.accel[rows] @ axes_matrix(settings.accel_axes).T * accel_scale
        speed, size = np.linalg.norm(rate, axis=1), np.linalg.norm(force, axis=1)
        sensors = (
            ("gyro", frames.body_vector(rate - result.gyro_bias[rows]), speed < MAX_RATE),
            ("accel", frames.acceleration(force, result.quat_wxyz[rows]), (size > 0) & (size < MAX_ACCEL)),
        )
    given = (
        np.zeros((len(rows), 2, 9)) if chunk.reading_covariances is None else chunk.reading_covariances[rows]
    )
    fields = {}
    for place, (name, values, usable) in enumerate(sensors):
        changes = np.diff(given[:, place], axis=0, prepend=np.nan).any(axis=1)  # nearly always just the first
        distinct = np.reshape(
            [frames.reading_covariance(name, nine) for nine in given[changes, place]], (-1, 9)
        )
        fields[name] = np.where(usable[:, None], values, 0.0)
        fields[f"{name}_covariance"] = np.where(usable[:, None], distinct[np.cumsum(changes) - 1], ABSENT)
    return fields
