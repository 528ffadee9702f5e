"""What the monitor remembers."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.models.imu.integrity.comparison import Comparison
from fpf_attitude.models.imu.integrity.copies import Copies
from fpf_attitude.models.imu.integrity.fault import Fault
from fpf_attitude.models.imu.integrity.felt import Felt
from fpf_attitude.models.imu.integrity.handedness import Handedness
from fpf_attitude.models.imu.integrity.life import Life
from fpf_attitude.models.imu.integrity.log import ROOM, Log
from fpf_attitude.models.imu.integrity.motions import Motion
from fpf_attitude.models.imu.integrity.turns import Turn


class Receiver(Struct):
    """One of GNSS's two streams: its velocity, or the velocity between its fixes."""

    motion: Motion  # against the IMU
    speed: Comparison  # against the wheels
    # Sums over this step's readings.
    rolled: complex  # the antenna's velocity by the wheels, in the level frame
    forward: complex  # the vehicle's axis there


class Comparisons(Struct):
    felt: Felt
    field_turn: Turn
    wheel_turn: Turn
    heading_turn: Turn
    course_turn: Turn
    handedness: Handedness
    wheel_motion: Motion
    velocity: Receiver
    fixes: Receiver
    velocity_with_fixes: Comparison
    heading_north: Comparison  # the outside heading's, with that by GNSS
    course_north: Comparison  # the course's, with that by the accelerations
    estimated_north: Comparison  # with that by the accelerations

    course_stream: int  # the input that the course and the accelerations' north come from
    wheel_north: float  # rad by which the wheels have turned further than the gyro
    wheel_offset: complex  # their latest velocity, less the IMU's
    iron_fits: int  # the count of the magnetometer's calibrations, when its turn was last compared


class Integrity(Struct):
    waited: float  # s since the last step
    comparisons: Comparisons
    copies: Copies
    log: Log
    # The smoother's plan, in order: a time, an input, and 1 or 0 for leaving it out from then on.
    plan: Array = zeros(ROOM, 3)
    planned: int

    magnetometer: Life
    wheels: Life
    yaw_rate: Life
    platform: Life
    gnss_velocity: Life
    gnss_fixes: Life
    heading: Life

    imu_fault: Fault
    is_imu_outvoted: bool
    blames_receiver: bool  # rather than the platform, for the present conflict of the course
    is_reconfigured: bool  # a setting has changed what the inputs mean
    is_suspicious: bool  # some comparison is, and the input that it concerns is still in use
    corrected: Array = zeros(3)  # rad by which the inputs have lately moved the tilt and the heading
    undecided_turn: float  # rad by which the gyro and another input differ, either of which may be right
    turn_error: float  # rad that the gyro has been found to miss in this step
    rate_error: float  # rad/s that it has lately been wrong by
    tilt_error: float  # rad in this step
    north_is_wrong: bool
    norths_lost: int
    field_stood_for: float  # s for which it has been undisturbed and has agreed with the gyro
    open_field_step: float  # rad by which the field has left the gyro in a conflict that still lasts


@kernel
def lives(integrity: Integrity) -> tuple[Life, ...]:
    """In the order of `INPUTS`."""
    return (
        integrity.magnetometer,
        integrity.wheels,
        integrity.yaw_rate,
        integrity.platform,
        integrity.gnss_velocity,
        integrity.gnss_fixes,
        integrity.heading,
    )
