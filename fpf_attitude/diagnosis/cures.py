"""The setting that takes out a steady offset between two inputs, as a sentence that ends with it."""

from __future__ import annotations

import cmath
import math

import numpy as np

from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu.integrity import fit, inputs
from fpf_attitude.models.imu.integrity.comparison import ACCELERATION, DIRECTION, Comparison
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings


def mounting(comparison: Comparison, settings: Settings) -> str:
    """Empty unless the conflict shows by how much the IMU is turned about the vertical."""
    account, kind = comparison.account, comparison.kind
    if account.pattern not in (fit.TURNED, fit.REVERSED) or kind not in (ACCELERATION.kind, DIRECTION.kind):
        return ""
    # An IMU that is turned to the left puts the forward axis there, and so north to the right.
    turn = cmath.phase(account.gain) * (1 if kind == ACCELERATION.kind else -1)
    given = np.divide(settings.mounting_wxyz, math.hypot(*settings.mounting_wxyz))
    wxyz = ",".join(f"{part:.3f}" for part in so3.multiply(so3.about_z(turn), so3.load(given)))
    return (
        f"The IMU seems turned by {math.degrees(turn):+.0f}° about the vertical{_either_way(comparison)}: "
        f"mend its frame on /tf_static, or set mounting_wxyz:=[{wxyz}]."
    )


def heading_offset(comparison: Comparison, settings: Settings) -> str:
    offset = math.remainder(settings.heading_offset - cmath.phase(comparison.account.gain), math.tau)
    return f"If that offset lasts{_either_way(comparison)}, set heading_offset:={offset:.2f}."


def wheel_scale(comparison: Comparison, settings: Settings) -> str:
    return f"Or set wheel_scale:={settings.wheel_scale / abs(comparison.account.gain):.3g}."


def gyro_sign(model: ImuModel, settings: Settings) -> str:
    """Of the axis that is nearest the vertical, as only the turn about that is compared."""
    axes = settings.gyro_axes.replace(" ", "").replace("+", "").split(",")
    upright = int(np.argmax(np.abs(so3.unrotate(so3.load(model.strapdown.level), vec3.UP))))
    axes[upright] = f"-{axes[upright]}".replace("--", "")
    return f"If only its upright axis is reversed, set gyro_axes:={','.join(axes)}."


def _either_way(comparison: Comparison) -> str:
    """Without wheels a course cannot tell forwards from backwards."""
    by_course = comparison.account.inputs & (inputs.PLATFORM | inputs.WHEELS) == inputs.PLATFORM
    return " (or half a turn more)" if by_course else ""
