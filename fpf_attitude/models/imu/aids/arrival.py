"""Handing an aid's reading to its source, unless no such sensor could give it."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.aids import fixes, inbox
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.sources import gnss, heading, wheels, yaw_rate


@kernel
def _admits(model: ImuModel, box: inbox.Inbox, age: float, possible: bool) -> bool:
    box.refused += not possible
    now = strapdown.now(model.strapdown)
    if possible and inbox.is_timely(box, now, age):
        model.aided_at = now
        return True
    return False


@kernel
def add_odometry(model: ImuModel, age: float, velocity: Vec, rate: float) -> None:
    time, has_rate = strapdown.now(model.strapdown) - age, not math.isnan(rate)
    if has_rate and _admits(model, model.yaw_rate.inbox, age, abs(rate) < yaw_rate.FASTEST):
        yaw_rate.add(model.yaw_rate, time, rate)
    only_rate = has_rate and math.isnan(velocity[0])
    if not only_rate and _admits(model, model.wheels.inbox, age, abs(velocity[0]) < wheels.FASTEST):
        wheels.add(model.wheels, time, velocity)


@kernel
def add_velocity(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    possible = abs(value[0]) < gnss.FASTEST and abs(value[1]) < gnss.FASTEST
    if _admits(model, model.gnss.velocities, age, possible):
        up = value[2] if abs(value[2]) < gnss.FASTEST else math.nan
        time = strapdown.now(model.strapdown) - age
        inbox.add(model.gnss.velocities, time, (value[0], value[1], up), stddev, gnss.HARDEST)


@kernel
def is_place(fix: Vec) -> bool:
    return abs(fix[0]) <= 90.0 and abs(fix[1]) <= 360.0 and (fix[0] != 0.0 or fix[1] != 0.0)


@kernel
def add_fix(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    if value[0] == 0.0 and value[1] == 0.0:  # as receivers say that they have no fix
        model.gnss.fixes.without_fix_at = strapdown.now(model.strapdown)
    elif _admits(model, model.gnss.fixes.inbox, age, is_place(value)):
        fixes.add(model.gnss.fixes, strapdown.now(model.strapdown) - age, value, stddev)


@kernel
def add_heading(model: ImuModel, age: float, value: Vec, stddev: Vec) -> None:
    now, rate = strapdown.now(model.strapdown), vec3.norm(vec3.load(model.strapdown.rate))
    if heading.receive(model.heading, now, age, value[0], stddev[0], rate):
        model.aided_at = now
