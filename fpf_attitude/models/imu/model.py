"""Everything that the `imu` model remembers, beside the belief."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.alignment import Alignment
from fpf_attitude.models.imu.calibration.ageing import Ageing
from fpf_attitude.models.imu.calibration.inertial import InertialCalibration
from fpf_attitude.models.imu.calibration.warming import Warming
from fpf_attitude.models.imu.guard import Vertical
from fpf_attitude.models.imu.gyro_trust import GyroTrust
from fpf_attitude.models.imu.integrity.state import Integrity
from fpf_attitude.models.imu.north.owner import North
from fpf_attitude.models.imu.output.attitude import Output
from fpf_attitude.models.imu.process import Process
from fpf_attitude.models.imu.sources import (
    constraint,
    drag,
    field,
    gnss,
    ground,
    heading,
    rest,
    velocity,
    wheels,
    yaw_rate,
)
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.sources.report import Report
from fpf_attitude.models.imu.sources.standstill import Standstill
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.tilt_monitor import TiltMonitor
from fpf_attitude.models.imu.vehicle import Vehicle
from fpf_attitude.settings.estimator import PLATFORMS

ANY, WHEELED, MULTIROTOR = map(PLATFORMS.index, ("any", "wheeled", "multirotor"))


class Tuning(Struct):
    steady_time: float = 0.96  # s of steady readings, after which nothing shakes


class ImuModel(Struct):
    tuning: Tuning
    platform: int  # its index in PLATFORMS
    strapdown: Strapdown
    process: Process
    conditions: Conditions
    vehicle: Vehicle
    history: History
    vertical: Vertical
    inertial: InertialCalibration
    ageing: Ageing
    warming: Warming
    standstill: Standstill
    alignment: Alignment
    tilt_monitor: TiltMonitor
    trust: GyroTrust
    integrity: Integrity
    north: North
    output: Output

    # One for each `Source`, under its name.
    rest: rest.RestSource
    velocity: velocity.VelocitySource
    field: field.FieldSource
    wheels: wheels.WheelSource
    constraint: constraint.ConstraintSource
    ground: ground.GroundSource
    drag: drag.DragSource
    gnss: gnss.GnssSource
    heading: heading.HeadingSource
    yaw_rate: yaw_rate.YawRateSource

    tracking: bool  # the tilt is known, so this cycle is an ordinary one
    aided_at: float = -math.inf  # when an aid's reading was last admitted
    unseen_rotation: float  # rad that gaps and clipping may have hidden in this window


@kernel
def reports(model: ImuModel) -> tuple[Report, ...]:
    """In the order of `Source`."""
    return (
        model.rest.report,
        model.velocity.report,
        model.field.report,
        model.wheels.report,
        model.constraint.report,
        model.ground.report,
        model.drag.report,
        model.gnss.report,
        model.heading.report,
        model.yaw_rate.report,
    )
