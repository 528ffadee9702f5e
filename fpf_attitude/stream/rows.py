"""The rows that go into the compiled loop and come out of it: their columns, and packing them."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.stream.samples import AID_WIDTH, Aids, Samples

KIND, STAMP, ARRIVAL, GYRO, ACCEL, MAG, INPUT_WIDTH = 0, 1, 2, 3, 6, 9, 12
QUAT, COVARIANCE, BIAS, STATUS, RATE, ACCELERATION, OUTPUT_WIDTH = 0, 4, 13, 16, 17, 20, 23
LATEST_CYCLE, SINCE_CYCLE, SMOOTHER_WIDTH = 23, 24, 25  # the smoother's outputs have two more
# With wheels or GNSS, the position stage adds these. TO_ODOM is the angle from the world to the odom frame.
VELOCITY, ODOM_POSITION, ODOM_QUAT, POSITION, POSITION_COVARIANCE, TO_ODOM = 25, 28, 31, 35, 38, 47
POSE_WIDTH = 48
# Only messages need the rest. TO_MAP is a quaternion from the odom frame. The twist has a linear and an
# angular variance, and `messages/poses.py` names those of the odom pose.
TO_MAP, TWIST, TWIST_VARIANCE, ODOM_VARIANCE, FULL_WIDTH = 48, 52, 58, 60, 70
UNKNOWN_POSITION_VARIANCE = 1e6  # for a pose that holds no position. Zero would claim a perfect one.

# An IMU row holds a field sample too, unless that is all NaN. An aid's kind is FIRST_AID plus its `Aid`.
IMU, FIELD, FIRST_AID = 0, 1, 2
VALUE, STDDEV = GYRO, GYRO + AID_WIDTH  # an aid's numbers


def pose(outputs: np.ndarray) -> dict[str, np.ndarray]:
    """The position stage's outputs by their public names, with NaN for what is not known."""
    if outputs.shape[1] > VELOCITY:
        odom = np.where(np.isnan(outputs[:, VELOCITY, None]), math.nan, outputs[:, ODOM_POSITION:POSITION])
    else:
        outputs = odom = np.broadcast_to(math.nan, (len(outputs), POSE_WIDTH))
    return {
        "velocity": outputs[:, VELOCITY:ODOM_POSITION],
        "odom_position": odom[:, :3],
        "odom_quat_wxyz": odom[:, 3:7],
        "position": outputs[:, POSITION:POSITION_COVARIANCE],
        "position_covariance": outputs[:, POSITION_COVARIANCE:TO_ODOM].reshape(-1, 3, 3),
    }


def blank(count: int, kind: int = IMU) -> np.ndarray:
    inputs = np.full((count, INPUT_WIDTH), math.nan)
    inputs[:, KIND] = kind
    return inputs


def pack(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Every reading as a row, in the order of arrival, and where the IMU's rows are."""
    imu, fields = blank(len(samples.t)), blank(len(samples.mag_t), FIELD)
    imu[:, STAMP], imu[:, GYRO:ACCEL], imu[:, ACCEL:MAG] = samples.t, samples.gyro, samples.accel
    if samples.arrival is not None:
        imu[:, ARRIVAL] = samples.arrival
    fields[:, STAMP], fields[:, MAG:] = samples.mag_t, samples.mag
    if not samples.aids:
        return interleave(imu, fields, samples.mag_before)
    others = np.concatenate([fields, of_aids(samples.aids)])
    return interleave(imu, others, np.concatenate([samples.mag_before, samples.aids.before]))


def of_aids(aids: Aids) -> np.ndarray:
    inputs = blank(len(aids.t))
    inputs[:, KIND], inputs[:, STAMP] = FIRST_AID + aids.kind, aids.t
    inputs[:, VALUE:STDDEV], inputs[:, STDDEV : STDDEV + 3] = aids.value, aids.stddev
    return inputs


def interleave(imu: np.ndarray, others: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put each of the `others` ahead of the IMU row that it came `before`. Also gives where those now are."""
    before = np.concatenate([before, np.arange(len(imu))])
    places = np.empty(len(before), dtype=np.intp)
    places[np.argsort(before, kind="stable")] = np.arange(len(before))
    inputs, imu_rows = np.empty((len(before), INPUT_WIDTH)), places[len(others) :]
    inputs[places[: len(others)]], inputs[imu_rows] = others, imu
    return inputs, imu_rows
