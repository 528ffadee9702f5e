"""Both poses, moved with every sample. Their covariances grow, and a fix is taken, in every cycle."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.plane import horizontal, phasor, power
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.output import attitude
from fpf_attitude.models.imu.state import HEADING, MOUNTING
from fpf_attitude.pose import map, motion, odom, spread, track
from fpf_attitude.pose.spread import Stretch
from fpf_attitude.settings.estimator import Settings

SLOPE = 0.02  # rad by which the direction of travel may lie above or below the one assumed


class Stage(Struct):
    is_on: bool
    motion: motion.Motion
    odom: odom.Odom
    map: map.Map
    velocity: Array = zeros(3)  # in the world
    heading_variance: float = math.inf  # of the direction of travel, from true north
    # Sums over this cycle.
    elapsed: float
    turn: float
    odom_way: complex
    map_way: complex
    velocity_variance: float  # times the time


def configure(stage: Stage, settings: Settings) -> None:
    stage.is_on |= settings.reckons
    stage.motion.imu_position[:] = settings.imu_position
    if any(settings.datum):
        stage.map.origin[:], stage.map.borne_out_for = settings.datum, math.inf
        stage.map.altitude = settings.datum[2]


def restart(stage: Stage) -> None:
    """For a new estimate of the attitude. Dead reckoning goes on, and the next fix is believed."""
    stage.map.level.has_fix, stage.map.fix_time, stage.heading_variance = False, -math.inf, math.inf


@kernel
def add_sample(stage: Stage, model: ImuModel, belief: Belief, dt: float, gap: float) -> None:
    """After the strapdown has taken it. A `gap` is time that the gyro has not seen."""
    own, published = stage.motion, attitude.current(model.output, model.strapdown)
    before = vec3.load(stage.velocity)
    motion.update(own, model, belief, published)
    turn = _follow_attitude(stage, model, dt)
    if not own.is_known:
        return
    velocity = so3.rotate(published, so3.rotate(so3.load(own.to_sensor), vec3.load(own.twist)))
    if not (own.by_wheels or motion.is_on_wheels(model) or motion.measures_climb(model)):
        velocity = (velocity[0], velocity[1], 0.0)
    vec3.store(stage.velocity, velocity)
    # It has moved at its mean heading. A longer gap may be only a step of the clock.
    step = vec3.scale(so3.rotate(so3.about_z(-0.5 * turn), velocity), dt + gap * (gap < SILENCE))
    # The odom frame's yaw is the vehicle's own, however the IMU is turned on it.
    way = horizontal(step) * phasor(stage.odom.turn - belief.parameters.values[MOUNTING + 2])
    vec3.accumulate(
        stage.odom.position, (way.real, way.imag, step[2] * (not motion.is_on_wheels(model))), 1.0
    )
    stage.elapsed, stage.turn, stage.odom_way = stage.elapsed + dt, stage.turn + turn, stage.odom_way + way
    stage.velocity_variance += own.variance * dt
    if gap > 0.0:
        missed = (0.5 * min(gap, 4.0 * SILENCE) * vec3.norm(before)) ** 2
        stage.odom.spread.even += missed
        stage.map.level.spread.even += missed

    if stage.heading_variance > map.KNOWN_HEADING and model.gnss.report.since_offered < SILENCE:
        course = motion.gnss_course(model) * (dt * (not own.stands))
        step = (course.real, course.imag, step[2])
    step = so3.rotate(so3.load(stage.map.to_map), step)
    stage.map.level.position += horizontal(step)
    stage.map.height.position += step[2]
    stage.map_way += horizontal(step)


@kernel
def _follow_attitude(stage: Stage, model: ImuModel, dt: float) -> float:
    published = attitude.current(model.output, model.strapdown)
    vehicle = so3.multiply(published, so3.inverse(so3.load(model.vehicle.mounting)))
    return odom.follow(stage.odom, model, vehicle, dt, stage.motion.stands and stage.motion.is_known)


@kernel
def before_cycle(stage: Stage, model: ImuModel, belief: Belief) -> None:
    window = model.strapdown.window
    if window.duration > 0.0:
        odom.before_cycle(stage.odom, model, belief, stage.motion.stands and stage.motion.is_known)
        # Each second difference holds six times the noise of a sample.
        noise = vec3.norm(vec3.load(window.gyro_roughness)) / (6.0 * window.duration * model.strapdown.period)
        stage.motion.rate_variance = noise + stage.odom.bias_variance


@kernel
def after_cycle(stage: Stage, model: ImuModel, belief: Belief, heading_variance: float) -> None:
    """`heading_variance` is the published one."""
    own, elapsed = stage.motion, stage.elapsed
    motion.after_cycle(own, model, belief)
    has_north = model.north.state == owner.TRUE or model.north.has_field or stage.map.has_north
    stage.map.has_north |= has_north and heading_variance < map.KNOWN_HEADING
    stage.heading_variance = _course_variance(belief, heading_variance) if has_north else math.inf
    if not (has_north or model.north.is_awaited or belief.ring.is_open):
        stage.odom.least_variance = max(stage.odom.least_variance, heading_variance)

    is_measured = own.by_wheels or model.conditions.velocity_measured
    scale, velocity = own.scale_variance * own.by_wheels, stage.velocity_variance / max(elapsed, 1e-9)
    turn = stage.turn * (not own.stands or model.yaw_rate.turns)
    yaw_variance = odom.yaw_variance(stage.odom)
    spread.grow(
        stage.odom.spread, Stretch(stage.odom_way, turn, elapsed, yaw_variance, scale, velocity, is_measured)
    )
    if not motion.is_on_wheels(model):  # by the velocity's error alone, which is larger vertically
        stage.odom.height_variance += 4.0 * stage.odom.spread.with_velocity * elapsed
    # With no north it has gone by the receiver's course, which lags, or not at all.
    astray = power(stage.odom_way / max(elapsed, 1e-9)) * (stage.heading_variance > map.KNOWN_HEADING)
    in_map = Stretch(
        stage.map_way, turn, elapsed, stage.heading_variance, scale, velocity + 0.5 * astray, is_measured
    )
    track.advance(stage.map.level, in_map)
    distance = complex(abs(stage.map_way))
    track.advance(stage.map.height, Stretch(distance, 0.0, elapsed, 0.0, SLOPE**2, velocity, is_measured))
    stage.elapsed = stage.turn = stage.velocity_variance = 0.0
    stage.odom_way = stage.map_way = 0.0j

    if model.gnss.fixes.place.time > stage.map.fix_time:
        _take_fix(stage, model, belief)
    _follow_attitude(stage, model, 0.0)


@kernel
def _take_fix(stage: Stage, model: ImuModel, belief: Belief) -> None:
    antenna, velocity = vec3.load(model.vehicle.antenna), vec3.load(stage.velocity)
    # With neither place given, a fix is taken for the vehicle's own.
    if vec3.norm(antenna) + vec3.norm(vec3.load(stage.motion.imu_position)) > 0.0:
        offset = so3.rotate(so3.load(stage.motion.to_sensor), vec3.load(stage.motion.imu_offset))
        antenna = so3.rotate(attitude.current(model.output, model.strapdown), vec3.add(antenna, offset, 1.0))
    if stage.heading_variance > map.KNOWN_HEADING:
        course = motion.gnss_course(model)
        velocity = (course.real, course.imag, velocity[2])
    map.take_fix(stage.map, model, belief, antenna, velocity, stage.heading_variance)


@kernel
def _course_variance(belief: Belief, heading_variance: float) -> float:
    """Of the heading plus the mounting's error. GNSS shows their sum far better than either."""
    parameters, own = belief.parameters, belief.parameters.covariance[MOUNTING + 2]
    if belief.ring.is_open:
        return heading_variance
    total = heading_variance + own[MOUNTING + 2] + 2.0 * linalg.inner(parameters.sensitivity[HEADING], own)
    return abs(total)
