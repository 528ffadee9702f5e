"""The setting that takes out a steady offset between two inputs: as a sentence, and as a remedy."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu.integrity import fault
from fpf_attitude.models.imu.integrity.fault import Fault
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings

Cure = tuple[str, dict[str, Any]]
NONE: Cure = ("", {})


def mounting(record: Fault, settings: Settings) -> Cure:
    """Empty unless the fault shows by how much the IMU is turned about the vertical."""
    if record.reason == fault.IMPLAUSIBLE:
        return NONE
    # An IMU that is turned to the left puts the forward axis there, and so north to the right.
    by_wheels = record.reason == fault.ACCELERATION
    turn = cmath.phase(record.gain) * (1 if by_wheels else -1)
    given = np.divide(settings.mounting_wxyz, math.hypot(*settings.mounting_wxyz))
    wxyz = [round(part, 3) for part in so3.multiply(so3.about_z(turn), so3.load(given))]
    sentence = (
        f"The IMU seems turned by {math.degrees(turn):+.0f}° about the vertical{_either_way(by_wheels)}: "
        f"mend its frame on /tf_static, or set mounting_wxyz:=[{','.join(f'{part:.3f}' for part in wxyz)}]."
    )
    return sentence, {"mounting_wxyz": tuple(map(float, wxyz))}


def heading_offset(record: Fault, settings: Settings) -> Cure:
    offset = round(math.remainder(settings.heading_offset - cmath.phase(record.gain), math.tau), 2)
    sentence = (
        f"If that offset lasts{_either_way(settings.use_wheel_speed)}, set heading_offset:={offset:.2f}."
    )
    return sentence, {"heading_offset": offset}


def wheel_scale(record: Fault, settings: Settings) -> Cure:
    scale = float(f"{settings.wheel_scale / abs(record.gain):.3g}")
    return f"Or set wheel_scale:={scale:g}.", {"wheel_scale": scale}


def gyro_sign(model: ImuModel, settings: Settings) -> Cure:
    """Of the axis that is nearest the vertical, as only the turn about that is compared."""
    axes = settings.gyro_axes.replace(" ", "").replace("+", "").split(",")
    upright = int(np.argmax(np.abs(so3.unrotate(so3.load(model.strapdown.level), vec3.UP))))
    axes[upright] = f"-{axes[upright]}".replace("--", "")
    text = ",".join(axes)
    return f"If only its upright axis is reversed, set gyro_axes:={text}.", {"gyro_axes": text}


def _either_way(by_wheels: bool) -> str:
    """Without wheels a course cannot tell forwards from backwards."""
    return "" if by_wheels else " (or half a turn more)"
