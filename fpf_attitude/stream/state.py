"""Everything that the estimator remembers, apart from its particles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from fpf_attitude.diagnosis.health import Health
from fpf_attitude.diagnosis.units import UnitMonitor
from fpf_attitude.filters.belief import Belief, sized
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.models.ideal import IdealModel
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.state import DIMENSION, MOST_ROWS, PARAMETER_COUNT
from fpf_attitude.pose.stage import Stage
from fpf_attitude.smoothing.forward import Recorder
from fpf_attitude.stream.clock import Clock
from fpf_attitude.stream.field_queue import FieldQueue
from fpf_attitude.stream.pairing import Pairing
from fpf_attitude.stream.rows import INPUT_WIDTH
from fpf_attitude.stream.samples import Aid
from fpf_attitude.stream.screening import Screen

if TYPE_CHECKING:
    ModelBelief = Belief
else:
    ModelBelief = sized(Belief, states=DIMENSION, parameters=PARAMETER_COUNT, rows=MOST_ROWS)


class Run(Struct):
    """What a restart begins afresh."""

    prepared: bool
    started: bool
    belief: ModelBelief
    imu: ImuModel
    ideal: IdealModel
    first_sample: Array = zeros(INPUT_WIDTH) + math.nan
    like_first_sample: bool
    waiting: float  # s for which the gyro has been unusable
    clipped_rotation: float
    recoveries: int  # as last reported
    adoptions: int


class State(Struct):
    is_ideal: bool
    use_mag: bool
    attitude_given: bool
    starts_blind: bool  # without waiting for a usable acceleration
    pairing: Pairing
    screen: Screen
    clock: Clock
    health: Health
    queue: FieldQueue
    units: UnitMonitor
    aid_samples: Array = zeros(len(Aid))
    run: Run
    pose: Stage
    recorder: Recorder
    gyro_usable: bool
    accel_usable: bool
    status: int
    covariance: Array = zeros(3, 3) + math.nan
    quat: Array = zeros(4) + math.nan
    bias: Array = zeros(3) + math.nan
