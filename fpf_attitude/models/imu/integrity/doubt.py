"""What the published covariance and status take from the monitor."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import checkpoint, north
from fpf_attitude.models.imu.integrity.measure import phase
from fpf_attitude.models.imu.integrity.state import checkpoints
from fpf_attitude.models.imu.integrity.undoing import MISLED_TILT
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.sources import heading
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.state import HEADING


@kernel
def variances(model: ImuModel, belief: Belief) -> tuple[float, float]:
    """Of the tilt and the heading. An answer that may as well be right lies at 2σ."""
    integrity, own = model.integrity, belief.states[HEADING]
    tilt, turn = model.tilt_monitor.error**2, model.tilt_monitor.error**2 + integrity.unresolved_turn**2
    shown, unshown = integrity.pairs.heading.north, 0.0
    if not model.true_north:
        turn += max(integrity.field_turn, abs(integrity.field_step)) ** 2
        turn += math.pi**2 * integrity.pairs.handedness.is_wrong
    elif shown.inputs and not shown.inputs & integrity.convicted:
        turn += max(abs(so3.wrap(phase(shown.value) - own)) - heading.stddev(model.heading), 0.0) ** 2
    if model.true_north and not in_use(model.heading.report, SILENCE):
        unshown = max(north.least_variance(integrity.bound, own) - belief.attitude_covariance[2, 2], 0.0)
    if integrity.suspicious or integrity.to_undo:
        back = checkpoints(integrity)[integrity.older]
        x, y, apart = checkpoint.separation(back, belief)
        tilt += min(x * x + y * y, (2.0 * MISLED_TILT) ** 2)
        turn += apart**2 * (back.true_north == model.true_north)
    return 0.25 * tilt, 0.25 * turn + unshown


@kernel
def claims_north(model: ImuModel) -> bool:
    return model.true_north and (model.integrity.bound.shown or in_use(model.heading.report, SILENCE))
