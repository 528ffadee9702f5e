"""The velocity of the vehicle's frame at every sample, and how far it can be trusted.

It is the wheels' own while they are sound, as they are exact at rest and over a short way. Otherwise it is
the filter's, which GNSS corrects and the IMU carries on.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.plane import horizontal, unit
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown, vehicle
from fpf_attitude.models.imu.aids import inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.model import WHEELED, ImuModel
from fpf_attitude.models.imu.sources import gnss, wheels
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.state import LEVER_ARM, VELOCITY, WHEEL_SCALE

SLOWEST_WHEELS = 0.25  # s between readings: from slower ones the filter's velocity is nearer the truth
NOISIEST = 1.0  # m/s of a velocity that is still worth following
HARDEST = 30.0  # m/s²: more than any wheel can grip
TOP_SPEED_MEMORY = 300.0  # s


class Motion(Struct):
    imu_position: Array = zeros(3)  # as given
    # From each cycle.
    to_sensor: Array = identity_quat()  # from the axes along which it travels
    imu_offset: Array = zeros(3)
    scale: float = 1.0
    scale_variance: float
    filter_variance: float  # of the filter's velocity, on each horizontal axis
    rate_variance: float
    top_speed: float  # lately measured
    # From each sample.
    is_known: bool
    by_wheels: bool
    stands: bool
    twist: Array = zeros(3)  # along those axes
    variance: float  # on each of them, apart from the scale's part


@kernel
def after_cycle(motion: Motion, model: ImuModel, belief: Belief) -> None:
    values, covariance = belief.parameters.values, belief.parameters.covariance
    so3.store(motion.to_sensor, vehicle.to_sensor(model.vehicle, values))
    vec3.store(motion.imu_offset, vec3.load(motion.imu_position))
    if vec3.norm(vec3.load(motion.imu_position)) == 0.0:
        motion.imu_offset[0] = values[LEVER_ARM]
    motion.filter_variance = 0.5 * abs(
        belief.covariance[VELOCITY, VELOCITY] + belief.covariance[VELOCITY + 1, VELOCITY + 1]
    )
    motion.is_known |= in_use(model.gnss.report, SILENCE)
    if motion.by_wheels or model.conditions.by_gnss:
        motion.top_speed *= math.exp(-model.history.duration[0] / TOP_SPEED_MEMORY)
        motion.top_speed = max(motion.top_speed, vec3.norm(vec3.load(motion.twist)))
    if belief.ring.is_open and motion.scale_variance > 0.0:  # the scale is biased while north is sought
        return
    # Most wheels are nearly right as given, so only what has been learnt beyond doubt is applied.
    given, learnt = model.integrity.copies.given.values[WHEEL_SCALE], values[WHEEL_SCALE]
    doubt = math.sqrt(abs(covariance[WHEEL_SCALE, WHEEL_SCALE]))
    motion.scale = learnt - min(max(learnt - given, -doubt), doubt)
    motion.scale_variance = (doubt**2 + (learnt - motion.scale) ** 2) / given**2


@kernel
def update(motion: Motion, model: ImuModel, belief: Belief, attitude: Quat) -> None:
    """`attitude` is the published one."""
    felt = _filter_twist(motion, model, belief, attitude)
    motion.by_wheels = _follows_wheels(model)
    if motion.by_wheels:
        before, was_known = vec3.load(motion.twist), motion.is_known
        _follow_wheels(motion, model, belief, felt)
        if was_known:  # a few readings of garbage pass before it shows as noise
            change = vec3.subtract(vec3.load(motion.twist), before)
            excess = max(1.0 - HARDEST * model.strapdown.period / (vec3.norm(change) + 1e-9), 0.0)
            vec3.accumulate(motion.twist, change, -excess)
    else:
        _follow_filter(motion, model, felt)


@kernel
def _follow_wheels(motion: Motion, model: ImuModel, belief: Belief, felt: Vec) -> None:
    source, readings = model.wheels, model.wheels.inbox
    reading = vec3.load(readings.accepted)
    motion.is_known, motion.variance = True, 0.0
    motion.stands = not wheels.shows_travel(source, vec3.norm(reading))
    vec3.store(motion.twist, vec3.ZERO if motion.stands else vec3.scale(reading, motion.scale))
    if _are_doubted(model):
        motion.variance = motion.top_speed**2
        return
    if motion.stands or belief.ring.is_open or not wheels.is_valid(source):
        return
    gap = vec3.subtract(felt, vec3.scale(reading, belief.parameters.values[WHEEL_SCALE]))
    motion.variance = 0.5 * (gap[0] ** 2 + gap[1] ** 2)
    staleness = max(inbox.interval(readings), strapdown.now(model.strapdown) - readings.latest.time)
    if staleness > SLOWEST_WHEELS:
        gained = gap if wheels.is_holonomic(source) else (gap[0], 0.0, 0.0)
        share = min(wheels.HARDEST * staleness / (vec3.norm(gained) + 1e-9), 1.0)
        vec3.accumulate(motion.twist, gained, share)


@kernel
def _follow_filter(motion: Motion, model: ImuModel, felt: Vec) -> None:
    """Use the filter's velocity. One within its noise counts as 0, unless a boat or drone may be drifting."""
    is_measured, rests = model.conditions.velocity_measured, model.rest.resting
    is_noise = vec3.dot(felt, felt) < 2.0 * motion.filter_variance
    if is_measured:
        motion.stands = is_noise and (rests or is_on_wheels(model))
    else:
        motion.stands = is_noise or rests
    motion.variance = 0.0 if motion.stands and rests else motion.filter_variance
    # By the IMU alone, any fault of it would send the vehicle off ever faster.
    kept = 1.0 if is_measured else min(motion.top_speed / (vec3.norm(felt) + 1e-9), 1.0)
    vec3.store(motion.twist, vec3.scale(felt, kept * (not motion.stands)))


@kernel
def is_on_wheels(model: ImuModel) -> bool:
    """Odometry that measures a vertical velocity walks or swims."""
    has_wheels = model.wheels.inbox.taken > 0 and model.wheels.moved_at[vehicle.UP] == -math.inf
    return has_wheels or model.platform == WHEELED


@kernel
def knows_climb(motion: Motion, model: ImuModel) -> bool:
    """Fixes do not correct the filter's vertical velocity, and some receivers give none."""
    by_gnss = model.conditions.by_gnss and not model.gnss.by_fixes
    by_gnss &= not math.isnan(model.gnss.velocities.latest.value[2])
    return motion.is_known and (motion.by_wheels or is_on_wheels(model) or by_gnss)


@kernel
def _follows_wheels(model: ImuModel) -> bool:
    """Wheels that the monitor doubts give way only to GNSS. The IMU alone is worse, and may be at fault."""
    readings = model.wheels.inbox
    is_fresh = strapdown.now(model.strapdown) - readings.latest.time < SILENCE
    has_gnss = model.conditions.by_gnss and not (
        _is_garbage(model.gnss.velocities) or model.integrity.is_imu_outvoted
    )
    return is_fresh and not _is_garbage(readings) and not (has_gnss and _are_doubted(model))


@kernel
def _is_garbage(readings: inbox.Inbox) -> bool:
    return max(readings.noise, readings.latest_noise) > NOISIEST


@kernel
def _are_doubted(model: ImuModel) -> bool:
    return not life.is_allowed(model.integrity.wheels) or model.wheels.inbox.repeats.is_stuck


@kernel
def _filter_twist(motion: Motion, model: ImuModel, belief: Belief, attitude: Quat) -> Vec:
    sensor, to_sensor = model.strapdown, so3.load(motion.to_sensor)
    level = vec3.add(vec3.load(belief.states[VELOCITY:]), strapdown.velocity_gained(sensor.window), 1.0)
    of_imu = so3.unrotate(so3.load(sensor.level), level)
    if belief.ring.is_open and model.north.has_field and not model.conditions.by_wheels:
        # While GNSS seeks north the filter's velocity is short, and the field already says where it points.
        course = gnss_course(model)
        of_imu = so3.unrotate(attitude, (course.real, course.imag, level[2]))
    swing = vec3.cross(so3.unrotate(to_sensor, vec3.load(sensor.rate)), vec3.load(motion.imu_offset))
    return vec3.subtract(so3.unrotate(to_sensor, of_imu), swing)


@kernel
def has_course(model: ImuModel) -> bool:
    source = model.gnss
    heard_at = max(source.velocities.latest.time, source.fixes.inbox.latest.time)
    return strapdown.now(model.strapdown) - heard_at < SILENCE


@kernel
def gnss_course(model: ImuModel) -> complex:
    """The receiver's own velocity, east + i north; 0 while it has none, or only noise."""
    source = model.gnss
    if gnss.uses_fixes(source, strapdown.now(model.strapdown), model.integrity):
        return source.fixes.speed * unit(source.fixes.velocity) * life.is_allowed(model.integrity.gnss_fixes)
    is_sound = life.is_allowed(model.integrity.gnss_velocity) and not _is_garbage(source.velocities)
    return horizontal(vec3.load(source.velocities.accepted)) * (is_sound and has_course(model))
