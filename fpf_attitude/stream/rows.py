"""The rows that go into the compiled loop and come out of it: their columns, and packing them."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.stream.samples import Samples

KIND, STAMP, ARRIVAL, GYRO, ACCEL, MAG, INPUT_WIDTH = 0, 1, 2, 3, 6, 9, 12
QUAT, COVARIANCE, BIAS, STATUS, RATE, ACCELERATION, OUTPUT_WIDTH = 0, 4, 13, 16, 17, 20, 23

# An IMU row holds a field sample too, unless that is all NaN. An aid's kind is FIRST_AID plus its `Aid`.
IMU, FIELD, FIRST_AID = 0, 1, 2
VALUE, STDDEV = GYRO, ACCEL  # an aid's numbers


def blank(count: int, kind: int = IMU) -> np.ndarray:
    inputs = np.full((count, INPUT_WIDTH), math.nan)
    inputs[:, KIND] = kind
    return inputs


def pack(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Every reading as a row, in the order of arrival, and where the IMU's rows are."""
    aids, count, fields = samples.aids, len(samples.t), len(samples.mag_t)
    before = np.concatenate([samples.mag_before, aids.before if aids else [], np.arange(count)])
    places = np.empty(len(before), dtype=np.intp)
    places[np.argsort(before, kind="stable")] = np.arange(len(before))
    field_rows, aid_rows, imu_rows = np.split(places, [fields, len(before) - count])

    inputs = blank(len(before))
    inputs[imu_rows, STAMP] = samples.t
    inputs[imu_rows, GYRO:ACCEL] = samples.gyro
    inputs[imu_rows, ACCEL:MAG] = samples.accel
    if samples.arrival is not None:
        inputs[imu_rows, ARRIVAL] = samples.arrival
    inputs[field_rows, KIND] = FIELD
    inputs[field_rows, STAMP] = samples.mag_t
    inputs[field_rows, MAG:] = samples.mag
    if aids:
        inputs[aid_rows, KIND] = FIRST_AID + aids.kind
        inputs[aid_rows, STAMP] = aids.t
        inputs[aid_rows, VALUE:STDDEV] = aids.value
        inputs[aid_rows, STDDEV:MAG] = aids.stddev
    return inputs, imu_rows
