"""A tally of what happened to the data, from which the findings are written."""

from __future__ import annotations

import enum

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros


class Event(enum.IntEnum):
    STAMP_REFUSED = 0
    STAMPS_FROZEN = enum.auto()
    GAP = enum.auto()
    RESTART = enum.auto()
    GYRO_REFUSED = enum.auto()
    ACCEL_REFUSED = enum.auto()
    MAG_REFUSED = enum.auto()
    CLIPPED = enum.auto()
    GYRO_IN_DEGREES = enum.auto()
    ACCEL_IN_G = enum.auto()
    NO_GRAVITY = enum.auto()
    MAG_MISSING = enum.auto()
    MAG_STAMP_OFFSET = enum.auto()
    MAG_DISTURBED = enum.auto()
    MAG_VERTICAL = enum.auto()
    MAG_UNCALIBRATED = enum.auto()
    FIELD_ADOPTED = enum.auto()
    RECOVERY = enum.auto()
    DIVERGED = enum.auto()
    STAMP_UNIT = enum.auto()
    STAMPS_SLOW = enum.auto()
    STAMPS_IN_BURSTS = enum.auto()
    STAMPS_UNEVEN = enum.auto()
    SENSORS_SWAPPED = enum.auto()
    ACCEL_SCALE = enum.auto()
    READINGS_FROZEN = enum.auto()
    GYRO_DEAD = enum.auto()
    GYRO_SPIKE = enum.auto()
    GYRO_BIAS = enum.auto()
    GYRO_UNRELIABLE = enum.auto()
    STAMPS_ROUNDED = enum.auto()
    REFERENCE_MISFIT = enum.auto()


class Health(Struct):
    elapsed: float  # s of stream, without its gaps
    count: Array = zeros(len(Event))
    latest: Array = zeros(len(Event))  # `elapsed` at the latest of each
    detail: Array = zeros(len(Event))  # a figure for its message
    given_bias: Array = zeros(3)  # the gyro's, by the settings
    resting_rate: Array = zeros(3)  # what it reads when it should not
    imu_samples: int
    mag_samples: int
    lost_samples: int
    mag_rate: float
    rate_since: float
    mag_samples_then: int


@kernel
def note(health: Health, event: int, detail: float) -> None:
    health.count[event] += 1
    health.latest[event] = health.elapsed
    health.detail[event] = detail


@kernel
def withdraw(health: Health, event: int) -> None:
    """For a finding on the whole stream that later evidence overturns."""
    health.count[event] = 0


@kernel
def measure_mag_rate(health: Health) -> None:
    span = health.elapsed - health.rate_since
    if span >= 1.0:
        health.mag_rate = (health.mag_samples - health.mag_samples_then) / span
        health.rate_since, health.mag_samples_then = health.elapsed, health.mag_samples
