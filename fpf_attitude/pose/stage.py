"""Both poses, moved with every sample. Their covariances grow, and a fix is taken, in every cycle."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.plane import horizontal, phasor, power
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.output import attitude
from fpf_attitude.models.imu.state import HEADING, MOUNTING
from fpf_attitude.pose import map, motion, odom, spread, track
from fpf_attitude.pose.spread import Stretch
from fpf_attitude.settings.estimator import Settings

LONGEST_BRIDGED = 2.5  # s: a longer gap may be only a step of the clock
LONGEST_GAP = 600.0  # s that count for the variance
CLIMBING = 2.0  # m/s, where only the fixes show it
SLOPE = 0.02  # rad by which the direction of travel may lie above or below the one assumed


class Stage(Struct):
    is_on: bool
    motion: motion.Motion
    odom: odom.Odom
    map: map.Map
    velocity: Array = zeros(3)  # in the world
    heading_variance: float = math.inf  # of the direction of travel, from true north
    unsteered_variance: float  # that this adds to a velocity from GNSS, along the vehicle's axes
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
    if gap > 0.0:
        _allow_for_gap(stage, model, gap)
    motion.update(own, model, belief, published)
    turn = _follow_attitude(stage, model, published, dt)
    twist = vec3.scale(vec3.load(own.twist), 1.0 * own.is_known)
    east, north, up = so3.rotate(published, so3.rotate(so3.load(own.to_sensor), twist))
    vec3.store(stage.velocity, (east, north, up if motion.knows_climb(own, model) else stage.map.climb))
    # It has moved at its mean heading.
    duration = dt + gap * (gap < LONGEST_BRIDGED)
    step = vec3.scale(so3.rotate(so3.about_z(-0.5 * turn), vec3.load(stage.velocity)), duration)
    # The odom frame's yaw is the vehicle's own, however the IMU is turned on it.
    way = horizontal(step) * phasor(stage.odom.turn - belief.parameters.values[MOUNTING + 2])
    rise = 0.0 if motion.is_on_wheels(model) else step[2]
    vec3.accumulate(stage.odom.position, (way.real, way.imag, rise), 1.0 * own.is_known)
    stage.elapsed, stage.turn, stage.odom_way = stage.elapsed + dt, stage.turn + turn, stage.odom_way + way
    stage.velocity_variance += own.variance * dt * own.is_known

    if _goes_by_course(stage, model):
        course = motion.gnss_course(model) * (duration * (not (own.stands and own.by_wheels)))
        step = (course.real, course.imag, step[2])
    step = so3.rotate(so3.load(stage.map.to_map), step)
    stage.map.level.position += horizontal(step)
    stage.map.height.position += step[2]
    stage.map_way += horizontal(step)


@kernel
def _goes_by_course(stage: Stage, model: ImuModel) -> bool:
    """With no north or no velocity, only the receiver can say which way the vehicle goes in the map."""
    is_blind = stage.heading_variance > map.KNOWN_HEADING or not stage.motion.is_known
    return is_blind and motion.has_course(model)


@kernel
def _allow_for_gap(stage: Stage, model: ImuModel, gap: float) -> None:
    missed = (0.5 * min(gap, LONGEST_GAP) * stage.motion.top_speed) ** 2
    stage.odom.spread.even += missed
    stage.map.level.spread.even += missed
    if gap >= LONGEST_BRIDGED:  # the position begins again from the first fix after it
        stage.map.level.has_fix, stage.map.fix_time = False, model.gnss.fixes.place.time


@kernel
def _follow_attitude(stage: Stage, model: ImuModel, published: Quat, dt: float) -> float:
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
    motion.after_cycle(stage.motion, model, belief)
    has_north = model.north.state == owner.TRUE or model.north.has_field or stage.map.has_north
    stage.map.has_north |= has_north and heading_variance < map.KNOWN_HEADING
    stage.heading_variance = _course_variance(belief, heading_variance) if has_north else math.inf
    if not (has_north or model.north.is_awaited or belief.ring.is_open):
        stage.odom.least_variance = max(stage.odom.least_variance, heading_variance)

    _grow_covariances(stage, model)
    stage.elapsed = stage.turn = stage.velocity_variance = 0.0
    stage.odom_way = stage.map_way = 0.0j

    if model.gnss.fixes.place.time > stage.map.fix_time:
        _take_fix(stage, model, belief)
    _follow_attitude(stage, model, attitude.current(model.output, model.strapdown), 0.0)


@kernel
def _grow_covariances(stage: Stage, model: ImuModel) -> None:
    own, elapsed = stage.motion, max(stage.elapsed, 1e-9)
    is_measured = own.by_wheels or model.conditions.velocity_measured
    scale, velocity = own.scale_variance * own.by_wheels, stage.velocity_variance / elapsed
    turn = stage.turn * (not own.stands or model.yaw_rate.turns)
    # In any direction, the way could be off by the whole speed.
    astray = 0.5 * max(power(stage.odom_way / elapsed), power(motion.gnss_course(model)))

    # A velocity from GNSS alone is turned into odom by the heading, and so has that error too.
    needs_north = own.is_known and not own.by_wheels
    is_lost = needs_north and stage.heading_variance > map.KNOWN_HEADING
    stage.unsteered_variance = astray * min(stage.heading_variance, 2.0) * needs_north
    yaw = odom.yaw_variance(stage.odom) + (stage.heading_variance if needs_north and not is_lost else 0.0)
    in_odom = Stretch(
        stage.odom_way, turn, elapsed, yaw, scale, velocity + astray * is_lost, is_measured and not is_lost
    )
    spread.grow(stage.odom.spread, in_odom)

    lagging = velocity + astray * _goes_by_course(stage, model)
    is_measured |= not own.is_known
    track.advance(
        stage.map.level,
        Stretch(stage.map_way, turn, elapsed, stage.heading_variance, scale, lagging, is_measured),
    )

    climbing = velocity if motion.knows_climb(own, model) else CLIMBING**2
    distance = complex(abs(stage.map_way))
    track.advance(stage.map.height, Stretch(distance, 0.0, elapsed, 0.0, SLOPE**2, climbing, is_measured))
    if model.strapdown.time - stage.map.fix_time > SILENCE or not stage.map.height.was_used:
        stage.map.climb *= math.exp(-elapsed / map.CLIMB_TIME)
    if own.is_known and not motion.is_on_wheels(model):
        lasting = climbing * spread.MEASURED_FOR if is_measured else stage.odom.spread.with_velocity
        stage.odom.height_variance += 2.0 * lasting * elapsed


@kernel
def _take_fix(stage: Stage, model: ImuModel, belief: Belief) -> None:
    antenna, velocity = vec3.load(model.vehicle.antenna), vec3.load(stage.velocity)
    # With neither place given, a fix is taken for the vehicle's own.
    if vec3.norm(antenna) + vec3.norm(vec3.load(stage.motion.imu_position)) > 0.0:
        offset = so3.rotate(so3.load(stage.motion.to_sensor), vec3.load(stage.motion.imu_offset))
        antenna = so3.rotate(attitude.current(model.output, model.strapdown), vec3.add(antenna, offset, 1.0))
    if _goes_by_course(stage, model):
        course = motion.gnss_course(model)
        velocity = (course.real, course.imag, velocity[2])
    map.take_fix(
        stage.map,
        model,
        belief,
        antenna,
        velocity,
        stage.heading_variance,
        motion.knows_climb(stage.motion, model),
    )


@kernel
def _course_variance(belief: Belief, heading_variance: float) -> float:
    """Of the heading plus the mounting's error. GNSS shows their sum far better than either."""
    parameters, own = belief.parameters, belief.parameters.covariance[MOUNTING + 2]
    if belief.ring.is_open:
        return heading_variance
    total = heading_variance + own[MOUNTING + 2] + 2.0 * linalg.inner(parameters.sensitivity[HEADING], own)
    return abs(total)
