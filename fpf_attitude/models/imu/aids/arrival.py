"""Handing an aid's reading to its source, unless no such sensor could give it."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.aids import fixes, inbox
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.sources import gnss, heading, wheels, yaw_rate


@kernel
def _now(model: ImuModel) -> float:
    model.has_aids = True
    return model.strapdown.time + model.strapdown.window.duration


@kernel
def _admits(box: inbox.Inbox, now: float, age: float, possible: bool) -> bool:
    box.refused += not possible
    return possible and inbox.is_timely(box, now, age)


@kernel
def add_odometry(model: ImuModel, age: float, velocity: Vec, rate: float) -> None:
    now, has_rate = _now(model), not math.isnan(rate)
    if has_rate and _admits(model.yaw_rate.inbox, now, age, abs(rate) < yaw_rate.FASTEST):
        inbox.add(model.yaw_rate.inbox, now - age, (rate, 0.0, 0.0), vec3.ZERO)
        model.yaw_rate.is_filled_in |= rate != 0.0
    only_rate = has_rate and math.isnan(velocity[0])
    if not only_rate and _admits(model.wheels.inbox, now, age, abs(velocity[0]) < wheels.FASTEST):
        wheels.add(model.wheels, now - age, velocity)


@kernel
def add_velocity(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    now, possible = _now(model), abs(value[0]) < gnss.FASTEST and abs(value[1]) < gnss.FASTEST
    if _admits(model.gnss.velocities, now, age, possible):
        up = value[2] if abs(value[2]) < gnss.FASTEST else math.nan
        inbox.add(model.gnss.velocities, now - age, (value[0], value[1], up), stddev)


@kernel
def add_fix(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    now, possible = _now(model), abs(value[0]) <= 90.0 and abs(value[1]) <= 360.0
    if value[0] == 0.0 and value[1] == 0.0:  # as receivers say that they have no fix
        model.gnss.fixes.without_fix_at = now
    elif _admits(model.gnss.fixes.inbox, now, age, possible):
        fixes.add(model.gnss.fixes, now - age, value, stddev)


@kernel
def add_heading(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    now = _now(model)
    if abs(value[0]) < 1e3:
        heading.receive(model.heading, now, age, value[0], stddev[0])
    else:
        model.heading.inbox.refused += 1
