"""What goes into a table and into a TUM trajectory, in the axes that the node publishes in."""

from __future__ import annotations

from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3
from fpf_attitude.messages import poses
from fpf_attitude.recordings.interpolation import clock
from fpf_attitude.recordings.recording import Chunk, is_timed
from fpf_attitude.recordings.writers.estimate_bag import as_published
from fpf_attitude.recordings.writers.estimate_text import csv_header, csv_rows, tum_rows
from fpf_attitude.stream.result import Result

Write = Callable[[Chunk, Result], None]


def table_writer(file: BinaryIO, frames: OutputFrames) -> Write:
    def write(chunk: Chunk, result: Result) -> None:
        (stamps, timed), attitude = _times(chunk), as_published(frames, result)
        pose = _pose_columns(frames, result) if frames.has_odom else []
        file.write(csv_rows(stamps, *attitude, result.gyro_bias, result.status, pose, timed))

    file.write(csv_header(frames.has_odom))
    return write


def _pose_columns(frames: OutputFrames, result: Result) -> list[np.ndarray]:
    world, (position, (x, y, z, w)) = so3.matrix(frames.world_axes), poses.in_odom(result._rows.T, frames)
    odom = np.where(np.isnan(result.velocity[:, 0]), np.nan, [*position, w, x, y, z])
    covariance = (world @ result.position_covariance @ world.T)[:, (0, 0, 1, 2), (0, 1, 1, 2)]
    origin = np.where(np.isnan(result.position), np.nan, result.origin)
    return [*(world @ result.velocity.T), *odom, *(world @ result.position.T), *covariance.T, *origin.T]


def trajectory_writer(file: BinaryIO, frames: OutputFrames) -> Write:
    """A trajectory has one frame. So with fixes it begins at the first, and otherwise it is in `odom`."""
    is_in_map = False

    def write(chunk: Chunk, result: Result) -> None:
        nonlocal is_in_map
        position, (xyzw, _) = None, as_published(frames, result)
        if not is_in_map and np.isfinite(result.position).any():
            is_in_map = True
            file.seek(0)
            file.truncate()
        if is_in_map:
            position = result.position @ so3.matrix(frames.world_axes).T
        elif frames.has_odom:
            position, xyzw = map(poses.as_columns, poses.in_odom(result._rows.T, frames))
        stamps, timed = _times(chunk)
        file.write(tum_rows(stamps, np.where(timed[:, None], xyzw, np.nan), position))

    return write


def _times(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    """What each row is stamped with, and whether that is a time."""
    stamps, samples = clock(chunk.stamps_ns, chunk.arrival_ns), chunk.samples
    if stamps is chunk.arrival_ns and samples.arrival is not None:
        return stamps, is_timed(stamps, samples.arrival)
    return stamps, is_timed(stamps, samples.t)
