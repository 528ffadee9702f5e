"""What the smoother's passes hand on, a record for each cycle of the filter."""

from __future__ import annotations

from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.models.imu.state import DIMENSION


class Filtered(Struct):
    """From `forward` to `backward`. The attitude after the update is Rz(yaw) · level.

    The `ideal` model has no split heading: its yaw is 0, and it uses only the first three coordinates.
    """

    split_heading: bool
    is_first: bool  # since a start or a restart, so nothing is carried further back
    is_lost: bool  # the attitude has just been lost, so the gyro does not join this cycle to the one before
    carries_heading: bool  # the heading before it was arbitrary, and takes on this one's
    duration: float  # s since the cycle before
    yaw: float
    level: Array = zeros(4)
    turn: Array = zeros(4)  # by which the update moved `level`
    correction: Array = zeros(DIMENSION)  # c: by which it moved the heading and the other states
    gain: Array = zeros(DIMENSION, DIMENSION)  # G
    conditional: Array = zeros(DIMENSION, DIMENSION)  # C: of the cycle before, were this one's state known
    covariance: Array = zeros(3, 3)  # the filter's own, of the attitude, about the level frame's axes
    # What the published covariance has beyond that, about the world's axes: mostly a variance that covers
    # the circle, while north is unknown. See `output/covariance.py`.
    added: Array = zeros(3, 3)
    # The position has a recursion of its own, with a c and a G for each axis.
    shift: Array = zeros(3)
    shift_gain: Array = zeros(3)


class Smoothed(Struct):
    """From `backward` to `apply`. Turns are about the world's axes."""

    duration: float  # s since the cycle before; 0 if there is none
    before: Array = zeros(4)  # from the predicted attitude to the smoothed one
    after: Array = zeros(4)  # from the updated attitude to the smoothed one
    attitude: Array = zeros(4)
    shift_before: Array = zeros(3)  # the same two for the position
    shift_after: Array = zeros(3)
    bias_change: Array = zeros(3)
    covariance: Array = zeros(3, 3)
