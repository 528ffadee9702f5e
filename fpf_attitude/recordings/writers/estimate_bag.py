"""Estimates as the messages that the node would have published."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.messages import poses
from fpf_attitude.messages.poses import Pose, Row
from fpf_attitude.recordings.bags.messages import (
    ABSENT,
    IMU,
    ODOMETRY,
    POSE,
    POSE_WITH_COVARIANCE,
    TF,
    VECTOR,
    encode,
)
from fpf_attitude.recordings.recording import Chunk, is_timed
from fpf_attitude.recordings.writers.bag import WriteRows
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.rows import UNKNOWN_POSITION_VARIANCE, VELOCITY
from fpf_attitude.stream.samples import Status


def node_topics(node: NodeSettings, frames: OutputFrames) -> dict[str, str]:
    topics = {"/imu/data": IMU, "/imu/pose": POSE, "/imu/pose_covariance": POSE_WITH_COVARIANCE}
    if frames.has_odom:
        topics["/imu/odometry"] = ODOMETRY
    if frames.has_map:
        topics["/imu/odometry_global"] = ODOMETRY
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
    return frames.orientation_xyzw(result.quat_wxyz), frames.covariance(result.covariance)


def write_estimates(
    write_rows: WriteRows,
    node: NodeSettings,
    frames: OutputFrames,
    chunk: Chunk,
    result: Result,
) -> None:
    has_started = result.status & Status.STARTED.value > 0
    rows = np.flatnonzero(has_started & is_timed(chunk.stamps_ns, chunk.samples.t))
    stamps = chunk.stamps_ns[rows]
    xyzw, covariance = (array[rows] for array in as_published(frames, result))
    readings = _readings(frames, chunk, result, rows)
    data = encode(
        IMU, stamps, [frames.body_frame], xyzw=xyzw, covariance=covariance.reshape(-1, 9), **readings
    )
    messages = [("/imu/data", data), *_poses(node, frames, stamps, result._rows[rows].T, xyzw, covariance)]
    if node.publish_debug_topics:
        angles = encode(VECTOR, stamps, [frames.body_frame], vector=roll_pitch_yaw(xyzw))
        messages.append(("/imu/rpy/filtered", angles))
    if chunk.arrival_ns is not None and chunk.samples.arrival is not None:
        has_arrival = is_timed(chunk.arrival_ns, chunk.samples.arrival)[rows]
        stamps = np.where(has_arrival, chunk.arrival_ns[rows], stamps)
    write_rows(stamps, messages)


def _poses(
    node: NodeSettings,
    frames: OutputFrames,
    stamps: np.ndarray,
    row: Row,
    xyzw: np.ndarray,
    covariance: np.ndarray,
) -> Iterator[tuple[str, Sequence[bytes | None]]]:
    def encoded(kind: str, names: Sequence[str], pose: Pose, **fields: np.ndarray) -> list[bytes | None]:
        """None where the orientation is NaN."""
        fields |= {name: poses.as_columns(numbers) for name, numbers in pose._asdict().items()}
        messages = zip(encode(kind, stamps, names, **fields), np.isnan(fields["xyzw"][:, 0]), strict=True)
        return [None if is_unknown else each for each, is_unknown in messages]

    if frames.has_odom:
        pose, spread = poses.in_odom(row, frames), poses.as_columns(poses.odom_covariance(row, frames))
    else:
        pose, spread = Pose(np.zeros((3, len(stamps))), xyzw.T), np.zeros((len(stamps), 6, 6))
        spread[:, :3, :3], spread[:, 3:, 3:] = UNKNOWN_POSITION_VARIANCE * np.eye(3), covariance
    fixed, spread = frames.fixed_frame, spread.reshape(-1, 36)
    yield "/imu/pose", encoded(POSE, [fixed], pose)
    yield "/imu/pose_covariance", encoded(POSE_WITH_COVARIANCE, [fixed], pose, covariance=spread)
    if node.publish_tf:
        yield "/tf", encoded(TF, [frames.tf_parent, frames.tf_child], poses.as_transform(pose, frames))
    if not frames.has_odom:
        return
    parts = np.split(poses.as_columns(poses.twist(row)), (3, 6), axis=1)
    twist = dict(zip(("linear", "angular", "twist_covariance"), parts, strict=True))
    known = Pose(pose.position, np.where(np.isnan(row[VELOCITY]), np.nan, pose.xyzw))
    yield "/imu/odometry", encoded(ODOMETRY, [fixed, frames.posed_frame], known, covariance=spread, **twist)
    if frames.has_map:
        mapped, spread = poses.in_map(row, frames), poses.as_columns(poses.map_covariance(row, frames))
        names = [frames.map_frame, frames.posed_frame]
        yield "/imu/odometry_global", encoded(ODOMETRY, names, mapped, covariance=spread, **twist)
        if node.publish_tf and frames.map_transform:
            link = poses.as_transform(poses.odom_in_map(pose, mapped), frames)
            yield "/tf", encoded(TF, frames.map_transform, link)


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
