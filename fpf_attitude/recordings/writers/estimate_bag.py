"""Estimates as the messages that the node would have published."""

from __future__ import annotations

import numpy as np

from fpf_attitude.frames.output import UNKNOWN_POSITION_VARIANCE, OutputFrames
from fpf_attitude.recordings.bags.messages import ABSENT, IMU, POSE, POSE_WITH_COVARIANCE, TF, VECTOR, encode
from fpf_attitude.recordings.recording import Chunk
from fpf_attitude.recordings.writers.bag import WriteRows
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream.samples import Result, Status


def node_topics(node: NodeSettings) -> dict[str, str]:
    topics = {"/imu/data": IMU, "/imu/pose": POSE, "/imu/pose_covariance": POSE_WITH_COVARIANCE}
    if node.publish_tf:
        topics["/tf"] = TF
    if node.publish_debug_topics:
        topics["/imu/rpy/filtered"] = VECTOR
    return topics


def as_published(frames: OutputFrames, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Each row's orientation as xyzw, and its covariance."""
    started = np.flatnonzero(result.status & Status.STARTED.value)
    if frames.start_wxyz is None and len(started):
        frames.start_at(result.quat_wxyz[started[0]])
    true_north = (result.status & Status.TRUE_NORTH.value) != 0
    return frames.orientation_xyzw(result.quat_wxyz, true_north), frames.covariance(
        result.covariance, true_north
    )


def write_estimates(
    write_rows: WriteRows,
    node: NodeSettings,
    frames: OutputFrames,
    chunk: Chunk,
    result: Result,
) -> None:
    rows = np.flatnonzero(result.status & Status.STARTED.value)
    stamps = chunk.stamps_ns[rows]
    xyzw, covariance = (array[rows] for array in as_published(frames, result))
    pose_covariance = np.zeros((len(rows), 6, 6))
    pose_covariance[:, :3, :3], pose_covariance[:, 3:, 3:] = UNKNOWN_POSITION_VARIANCE * np.eye(3), covariance
    readings = _readings(frames, chunk, result, rows)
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


def _readings(frames: OutputFrames, chunk: Chunk, result: Result, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The corrected rate and acceleration. One that was refused goes out as absent."""
    assert result.rate is not None and result.acceleration is not None
    sensors = {
        "gyro": frames.body_vector(result.rate[rows]),
        "accel": frames.acceleration(result.acceleration[rows], result.quat_wxyz[rows]),
    }
    given = (
        np.zeros((len(rows), 2, 9)) if chunk.reading_covariances is None else chunk.reading_covariances[rows]
    )
    fields = {}
    for place, (name, values) in enumerate(sensors.items()):
        usable = ~np.isnan(values).any(axis=1)
        changes = np.diff(given[:, place], axis=0, prepend=np.nan).any(axis=1)  # nearly always just the first
        distinct = np.reshape(
            [frames.reading_covariance(name, nine) for nine in given[changes, place]], (-1, 9)
        )
        fields[name] = np.where(usable[:, None], values, 0.0)
        fields[f"{name}_covariance"] = np.where(usable[:, None], distinct[np.cumsum(changes) - 1], ABSENT)
    return fields
