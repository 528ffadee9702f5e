"""The angle from true north to magnetic north: as the user gives it, or from the World Magnetic Model."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3
from fpf_attitude.maths.plane import phase
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.state import FIELD_OFFSET, HEADING

# As unit vectors, which can be interpolated where the angle wraps round.
_TABLE = np.exp(1j * np.radians(np.loadtxt(Path(__file__).with_suffix(".txt")) / 10.0))
_ROWS, _COLUMNS = _TABLE.shape


@kernel
def look_up(latitude: float, longitude: float) -> float:
    """In rad to the east, for a place in degrees."""
    y = (latitude + 90.0) / 180.0 * (_ROWS - 1)
    x = (longitude + 180.0) % 360.0 / 360.0 * (_COLUMNS - 1)
    row, column = min(int(y), _ROWS - 2), min(int(x), _COLUMNS - 2)
    south = _TABLE[row, column] + (x - column) * (_TABLE[row, column + 1] - _TABLE[row, column])
    north = _TABLE[row + 1, column] + (x - column) * (_TABLE[row + 1, column + 1] - _TABLE[row + 1, column])
    return phase(south + (y - row) * (north - south))


@kernel
def locate(model: ImuModel, belief: Belief, fix: Vec) -> None:
    """Look up the declination at a fix, and apply it."""
    model.north.local_declination = look_up(fix[0], fix[1])
    apply(model, belief)


@kernel
def apply(model: ImuModel, belief: Belief) -> None:
    """After either value has changed. A yaw that rests on the field turns at once."""
    north, output = model.north, model.output
    wanted = north.local_declination if math.isnan(north.given_declination) else north.given_declination
    change = 0.0 if math.isnan(wanted) else so3.wrap(wanted - north.declination)
    north.declination += change
    if not owner.is_aided(north):
        belief.states[FIELD_OFFSET] += change
        belief.states[HEADING] -= change * north.has_field
    if north.has_field and north.state != owner.TRUE:
        output.yaw -= change
        so3.store(output.to_world, so3.multiply(so3.about_z(-change), so3.load(output.to_world)))
