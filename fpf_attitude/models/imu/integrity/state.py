"""What the monitor remembers, and its verdict."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.models.imu.integrity.checkpoint import Checkpoint
from fpf_attitude.models.imu.integrity.exclusions import Exclusions
from fpf_attitude.models.imu.integrity.inputs import FIELD, GYRO
from fpf_attitude.models.imu.integrity.north import Bound
from fpf_attitude.models.imu.integrity.pairs import Pairs
from fpf_attitude.models.imu.integrity.witness import Witness
from fpf_attitude.models.imu.state import PARAMETER_COUNT

RESOLVED = 0.1  # rad


class Integrity(Struct):
    witness: Witness
    pairs: Pairs
    bound: Bound
    exclusions: Exclusions

    given: Array = zeros(PARAMETER_COUNT)  # the parameters' priors
    prior_variance: Array = zeros(PARAMETER_COUNT)
    plausible: Array = zeros(PARAMETER_COUNT)  # how far each may be from what was given
    implausible: int  # the latest parameter that went beyond that, and its value
    implausible_value: float

    # Three checkpoints take these parts in turn. One may have two of them.
    first: Checkpoint
    second: Checkpoint
    third: Checkpoint
    recent: int
    older: int  # from before any fault that has only just begun
    proven: int  # from before any input that has not yet held up
    is_aided: bool  # by an aid or a platform
    has_moved: bool
    doubted_at: float = -math.inf  # no checkpoint from before then can be proven

    # Sets of inputs.
    convicted: int  # blamed alone
    suspected: int  # blamed together, as the data cannot decide between them
    stuck: int  # convicted, and not changed since
    backwards: int  # blamed for a wrong sign or mounting
    excluded: int  # by this run's own verdict
    left_out: int  # with those that a plan leaves out
    used: int  # since they were last undone
    to_undo: int

    is_new: bool  # the fault to undo had a beginning
    blamed_for: float  # s for which any aid has been
    suspicious: bool  # there is evidence that nothing is blamed for yet
    unresolved_turn: float  # rad by which the gyro and another input differ, either of which may be right
    open_turn: float  # that, by the present conflicts and by earlier ones
    past_turn: float
    field_turn: float  # the same for a field that is still in use
    field_step: float  # rad, with its sign, by which the field has left the gyro and stayed there
    past_field_step: float  # of that, from conflicts that have ended
    agreed_since: complex  # the gyro's turn and, as the imaginary part, the field's, when they last parted
    iron_fits: int  # a count that changes with the magnetometer's calibration
    has_reported: bool
    reconfigured: bool  # a setting has changed what the inputs mean


@kernel
def checkpoints(integrity: Integrity) -> tuple[Checkpoint, Checkpoint, Checkpoint]:
    return integrity.first, integrity.second, integrity.third


@kernel
def is_in_doubt(integrity: Integrity) -> bool:
    """Whether what the filter learns now may rest on a faulty input."""
    undecided = (
        integrity.suspected != 0 or integrity.convicted & GYRO != 0 or integrity.unresolved_turn > RESOLVED
    )
    field = integrity.pairs.field.with_gyro.account.active or integrity.pairs.handedness.is_wrong
    field &= not integrity.left_out & FIELD
    return undecided or field or integrity.suspicious or integrity.to_undo != 0
