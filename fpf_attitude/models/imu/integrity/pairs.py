"""Which inputs are compared, and how noisy each is. One that is rejected is compared too.

No value passes through the filter's update, and the vehicle's calibration is the one that has held up.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.plane import horizontal, phase, phasor, power, unit
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import state, strapdown, vehicle
from fpf_attitude.models.imu.aids import history, inbox, latched
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.integrity import comparison, fault, felt, fit, handedness, life, motions, turns
from fpf_attitude.models.imu.integrity.comparison import STEP, TIMING, Comparison, Quantity
from fpf_attitude.models.imu.integrity.state import Comparisons, Receiver
from fpf_attitude.models.imu.model import WHEELED, ImuModel
from fpf_attitude.models.imu.north import gnss_north, owner
from fpf_attitude.models.imu.sources import gnss, heading, position, wheels, yaw_rate

SPEED = Quantity(fault.SPEED, 0.15, 0.035, 0.2, False)  # m/s
VELOCITY = Quantity(fault.VELOCITY, 0.2, 0.08, 0.2, False)  # m/s
NORTH = Quantity(fault.NORTH, 0.12, 0.0, 0.3, False)  # rad

LEVER = 0.5  # m from the IMU to the axle or the antenna, beyond what is known
SKID = 0.07  # m/s sideways, of a vehicle that rolls
VAGUEST = 0.3  # rad: a course with a larger σ is not compared
VAGUEST_NORTH = 0.7  # rad: two norths are not compared if their difference has a larger σ
ON_THE_SPOT = 0.7  # if the lever arm may cause this share of the speed, the course means nothing
FIELD_STDDEV = 0.07  # rad by which a sound field's azimuth wanders indoors
QUICK_SHARE = 0.3  # of a heading's stated error: the rest changes too slowly to matter here
FAINTEST = 0.1  # m/s² by which two sound accelerations differ at least
LASTING = 3.0  # times a course's variance, as a receiver's errors last for several steps
CLEAR = 1.5  # times the noise's power, for an acceleration to show north
BIAS_STDDEV = 0.02  # rad/s, where only GNSS has spoken of it


@kernel
def collect(model: ImuModel, belief: Belief) -> None:
    """Add this cycle's readings to the step's sums."""
    felt.advance(model.integrity.comparisons.felt, model.strapdown.window)
    if model.field.readings.count > 0:
        _collect_field(model)
    if not model.conditions.has_aids:
        return
    comparisons, values = model.integrity.comparisons, model.integrity.copies.held_up.values
    mounting = vehicle.to_sensor(model.vehicle, values)
    if not strapdown.has_force(model.strapdown.window):
        _interrupt_motions(model)
    if model.wheels.inbox.count > 0 and model.vehicle.toppled_for == 0.0:
        _collect_wheels(model, mounting)
    if yaw_rate.has_reading(model.yaw_rate, model.strapdown.time) and model.vehicle.toppled_for == 0.0:
        _collect_yaw_rate(model, belief)
    velocities, fixes, delay = model.gnss.velocities, model.gnss.fixes, values[state.GNSS_DELAY]
    if velocities.count > 0:
        velocity = horizontal(vec3.load(velocities.value))
        _collect_gnss(model, comparisons.velocity, velocities.time - delay, velocity, mounting)
    if fixes.inbox.count > 0 and fixes.velocities.count > 0:
        velocity = horizontal(vec3.load(fixes.velocities.value))
        _collect_gnss(model, comparisons.fixes, fixes.velocities.time - delay, velocity, mounting)
    if model.heading.inbox.count > 0:
        _collect_heading(model)


@kernel
def _collect_field(model: ImuModel) -> None:
    """The field's turn is compared only while its strength and dip are normal. Otherwise it is disturbed."""
    source, comparisons = model.field, model.integrity.comparisons
    turn = comparisons.felt.turn - 0.5 * strapdown.turned(model.strapdown.window)[2]
    handedness.note(comparisons.handedness, turn, horizontal(vec3.load(source.readings.level)))
    if source.monitor.distance < 1.5 and not source.monitor.vertical:
        seen = horizontal(iron_fit.level_field(source.calibrator.active, source.readings))
        comparisons.field_turn.norths += 1.0j * unit(seen).conjugate()


@kernel
def _collect_wheels(model: ImuModel, mounting: so3.Quat) -> None:
    readings, comparisons = model.wheels.inbox, model.integrity.comparisons
    values = model.integrity.copies.held_up.values
    time = readings.time - values[state.WHEEL_DELAY]
    rolled = vec3.scale(vec3.load(readings.value), values[state.WHEEL_SCALE])
    rolled = vec3.add(rolled, vehicle.swing(model.vehicle), values[state.LEVER_ARM])
    velocity, by_imu = _back_then(model, so3.rotate(mounting, rolled), time), _felt_at(model, time)
    forward = _back_then(model, so3.rotate(mounting, vec3.axis(0)), time)
    motions.add(comparisons.wheel_motion, time, velocity, by_imu, _swing(model, forward))
    comparisons.wheel_offset = velocity - by_imu


@kernel
def _collect_yaw_rate(model: ImuModel, belief: Belief) -> None:
    """Use the yaw scale that was given, as a learnt one would absorb an error of the gyro."""
    comparisons, readings = model.integrity.comparisons, model.yaw_rate.inbox
    straight = belief.parameters.values[state.WHEEL_MISMATCH] * model.wheels.inbox.value[0]
    rate = (readings.value[0] - straight) / model.integrity.copies.given.values[state.WHEEL_YAW_SCALE]
    comparisons.wheel_north += (rate - model.vehicle.rate[vehicle.UP]) * inbox.covered(readings)
    comparisons.wheel_turn.norths += phasor(comparisons.wheel_north)


@kernel
def _collect_gnss(
    model: ImuModel, receiver: Receiver, time: float, velocity: complex, mounting: so3.Quat
) -> None:
    _, about_imu, _ = history.antenna_at(model.history, strapdown.now(model.strapdown) - time)
    by_imu = _felt_at(model, time) + horizontal(about_imu)
    forward = _back_then(model, so3.rotate(mounting, vec3.axis(0)), time)
    motions.add(receiver.motion, time, velocity, by_imu, _swing(model, forward))
    # The IMU carries the wheels' latest reading to the antenna, and to this time.
    receiver.rolled += by_imu + model.integrity.comparisons.wheel_offset
    receiver.forward += forward


@kernel
def _collect_heading(model: ImuModel) -> None:
    readings, turn = model.heading.inbox, model.integrity.comparisons.heading_turn
    now = strapdown.now(model.strapdown)
    if latched.is_pending(model.heading.latch, now):  # a user may set it to anything
        turns.forget(turn)
        return
    antennas = _back_then(model, heading.axis(model.vehicle), readings.time)
    if abs(antennas) > heading.LEAST_LEVEL:
        turn.norths += phasor(readings.value[0]) * unit(antennas).conjugate()


@kernel
def _felt_at(model: ImuModel, time: float) -> complex:
    since = history.since(model.history, strapdown.now(model.strapdown) - time)
    return model.integrity.comparisons.felt.velocity - horizontal(since.gained)


@kernel
def _back_then(model: ImuModel, in_sensor: Vec, time: float) -> complex:
    """A vector that is fixed in the body, as it lay in the level frame at an earlier time."""
    window = model.strapdown.window
    since = history.since(model.history, strapdown.now(model.strapdown) - time)
    mean = horizontal(strapdown.to_level(window, in_sensor))
    return mean * phasor(0.5 * strapdown.turned(window)[2] - since.turn)


@kernel
def _swing(model: ImuModel, forward: complex) -> complex:
    roll, pitch, yaw = vec3.load(model.vehicle.rate)
    return LEVER * forward * complex(pitch, yaw - roll)


@kernel
def compare(model: ImuModel, belief: Belief, up: Vec) -> None:
    """One step of every comparison."""
    comparisons, imu = model.integrity.comparisons, model.integrity.comparisons.felt
    felt.close_step(imu, model.strapdown, belief, up, model.conditions.never_rested)
    handedness.leak(comparisons.handedness)
    if comparisons.iron_fits != model.field.calibrator.replacements:  # that has moved the field's north
        comparisons.iron_fits = model.field.calibrator.replacements
        turns.forget(comparisons.field_turn)
        model.north.field_step = 0.0
    turns.compare(
        comparisons.field_turn, turns.TURN, imu.mean_turn, FIELD_STDDEV**2, imu.vertical_bias, False
    )
    if model.conditions.has_aids:
        _compare_wheels(model, belief)
        _compare_gnss(model, belief, up)
        _compare_heading(model)


@kernel
def _compare_wheels(model: ImuModel, belief: Belief) -> None:
    comparisons, imu, speed = (
        model.integrity.comparisons,
        model.integrity.comparisons.felt,
        model.wheels.speed,
    )
    # The pull in a bend rests on the gyro's rate.
    variance = imu.acceleration + imu.vertical_bias * speed**2
    motions.compare(comparisons.wheel_motion, motions.IN_LEVEL_FRAME, 0.0, variance)
    mismatch = belief.parameters.covariance[state.WHEEL_MISMATCH, state.WHEEL_MISMATCH] * speed**2
    if not life.is_allowed(model.integrity.wheels):  # their speed is then no basis for taking it out
        fastest = max(speed, abs(model.wheels.inbox.value[0]))
        mismatch += (belief.parameters.values[state.WHEEL_MISMATCH] * fastest) ** 2
    turns.compare(
        comparisons.wheel_turn, turns.SKIDDING_TURN, imu.mean_turn, 0.0, imu.vertical_bias + mismatch, False
    )


@kernel
def _compare_gnss(model: ImuModel, belief: Belief, up: Vec) -> None:
    comparisons, velocities, fixes = (
        model.integrity.comparisons,
        model.gnss.velocities,
        model.gnss.fixes.inbox,
    )
    of_velocity = 2.0 * gnss.velocity_stddev(velocities) ** 2
    # The fixes' scatter may as well be the steps of a random walk.
    scatter = fixes.noise**2 * (1.0 + 2.0 * STEP / inbox.interval(fixes))
    of_fixes = 2.0 * (scatter / STEP + position.wander(fixes)) / STEP
    has_velocity = _compare_receiver(model, belief, comparisons.velocity, of_velocity)
    has_fixes = _compare_receiver(model, belief, comparisons.fixes, of_fixes)
    if has_velocity and has_fixes:
        by_velocity, by_fixes = comparisons.velocity.motion, comparisons.fixes.motion.latest
        then = by_velocity.latest.velocity + by_velocity.acceleration * (
            by_fixes.time - by_velocity.latest.time
        )
        each = comparisons.velocity_with_fixes
        comparison.compare(each, VELOCITY, by_fixes.velocity, then, by_fixes.velocity, of_velocity + of_fixes)
    else:
        comparison.idle(comparisons.velocity_with_fixes)

    _predict_north(model, belief, up)
    by_fixes_alone = gnss.uses_fixes(model.gnss, strapdown.now(model.strapdown), model.integrity)
    stream = life.FIXES if by_fixes_alone else life.VELOCITY
    if stream != comparisons.course_stream:
        comparisons.course_stream = stream
        turns.forget(comparisons.course_turn)
    if stream == life.FIXES:
        _compare_norths(model, belief, comparisons.fixes, has_fixes, of_fixes, model.integrity.gnss_fixes)
    else:
        _compare_norths(
            model, belief, comparisons.velocity, has_velocity, of_velocity, model.integrity.gnss_velocity
        )
    for receiver in (comparisons.velocity, comparisons.fixes):
        receiver.rolled = receiver.forward = 0.0j


@kernel
def _has_wheels(model: ImuModel) -> bool:
    latest = model.integrity.comparisons.wheel_motion.latest
    return latest.count > 0 and strapdown.now(model.strapdown) - latest.time < SILENCE


@kernel
def _with_scatter(model: ImuModel, receiver: Receiver, variance: float) -> float:
    """The variance of a receiver's velocity, raised to explain how its acceleration scatters."""
    scatter = receiver.motion.comparison.scatter
    if _has_wheels(model):
        scatter -= model.integrity.comparisons.wheel_motion.comparison.scatter
    return max(variance, scatter * STEP**2)


@kernel
def _compare_receiver(model: ImuModel, belief: Belief, receiver: Receiver, variance: float) -> bool:
    """Compare its acceleration and its speed. True if it has had a reading."""
    motion, count = receiver.motion, receiver.motion.collecting.count
    motions.compare(motion, motions.IN_WORLD, variance, model.integrity.comparisons.felt.acceleration)
    if count > 0 and _has_wheels(model):
        held_up, scale = model.integrity.copies.held_up, state.WHEEL_SCALE
        # Only a known north shows whether the wheels have the right sign.
        rolled = receiver.rolled * phasor(belief.states[state.HEADING]) / count
        angle = abs(phase(rolled * motion.latest.velocity.conjugate()))
        sign = -1.0 if owner.claims_true(model.north) and angle > fit.OPPOSITE else 1.0
        x, y = complex(abs(motion.latest.velocity), 0.0), complex(sign * abs(rolled), 0.0)
        of_scale = held_up.covariance[scale, scale] / held_up.values[scale] ** 2 * power(y)
        variance = _with_scatter(model, receiver, variance) + of_scale + power(motion.latest.swing)
        comparison.compare(receiver.speed, SPEED, x, y, x, variance)
    else:
        comparison.idle(receiver.speed)
    return count > 0


@kernel
def _predict_north(model: ImuModel, belief: Belief, up: Vec) -> None:
    most_drift = model.integrity.comparisons.felt.vertical_bias
    if not (model.rest.resting or model.conditions.by_field or model.conditions.by_heading):
        most_drift += BIAS_STDDEV**2
    if model.conditions.never_rested and not model.conditions.by_heading:
        most_drift += (felt.RAW * BIAS_STDDEV) ** 2
    bias = vec3.dot(up, vec3.load(belief.states[state.BIAS :]))
    gnss_north.predict(model.north.by_gnss, STEP, bias, model.process.gyro_bias_walk, most_drift)


@kernel
def _compare_norths(
    model: ImuModel, belief: Belief, receiver: Receiver, has_reading: bool, variance: float, own: life.Life
) -> None:
    """GNSS shows north twice: by its acceleration, and by the course of a vehicle that rolls."""
    integrity, comparisons, imu = (
        model.integrity,
        model.integrity.comparisons,
        model.integrity.comparisons.felt,
    )
    pushed, of_pushed = _north_by_acceleration(receiver.motion.comparison, imu.rate)
    course, of_course, either_way = _north_by_course(model, receiver, variance)
    if not has_reading:
        of_course = math.inf
    by_gnss = model.north.by_gnss
    estimate, of_estimate = belief.states[state.HEADING], belief.attitude_covariance[2, 2]
    if model.north.state != owner.TRUE:
        of_estimate = math.inf

    if of_course < math.inf:
        comparisons.course_turn.norths = phasor(course)
    turns.compare(
        comparisons.course_turn, turns.TURN, imu.mean_turn, LASTING * of_course, imu.vertical_bias, True
    )
    if life.is_allowed(integrity.platform) or of_pushed < math.inf:
        _compare_north(comparisons.course_north, pushed, course, of_pushed + of_course, either_way)
    else:  # GNSS's north now comes from the accelerations alone, and holds between them
        _compare_north(
            comparisons.course_north,
            by_gnss.angle,
            course,
            gnss_north.fresh_variance(by_gnss) + of_course,
            either_way,
        )
    if of_pushed < math.inf or life.is_in_use(integrity.platform):
        _compare_north(comparisons.estimated_north, pushed, estimate, of_pushed + of_estimate, False)
    else:
        _compare_north(
            comparisons.estimated_north,
            by_gnss.angle,
            estimate,
            gnss_north.fresh_variance(by_gnss) + of_estimate,
            False,
        )

    if life.is_allowed(own):
        if of_pushed < math.inf:
            gnss_north.update(model.north.by_gnss, pushed, of_pushed, False, imu.rate)
        if of_course < math.inf and life.is_allowed(integrity.platform):
            gnss_north.update(model.north.by_gnss, course, of_course, either_way, imu.rate)


@kernel
def _north_by_acceleration(each: Comparison, rate: float) -> tuple[float, float]:
    """North from the angle between the receiver's acceleration and the IMU's, and its variance.

    The variance is infinite unless the two are of a similar size, and well above their noise.
    """
    product, common = (
        each.subject * each.reference.conjugate(),
        min(power(each.subject), power(each.reference)),
    )
    noise = min(each.noise, CLEAR * each.scatter + FAINTEST**2)
    if not each.is_live or common < max(CLEAR * noise, 0.5 * abs(product)):
        return 0.0, math.inf
    return phase(product), 0.5 * noise / common + (TIMING * rate) ** 2


@kernel
def _north_by_course(model: ImuModel, receiver: Receiver, variance: float) -> tuple[float, float, bool]:
    """North from the course, its variance (infinite with no course), and whether it may be 180° off."""
    velocity, has_wheels = receiver.motion.latest.velocity, _has_wheels(model)
    speed = max(abs(velocity), 1e-3)
    is_measured = has_wheels and life.is_allowed(model.integrity.wheels)
    is_measured = is_measured and abs(receiver.rolled) > 0.5 * speed * receiver.motion.latest.count
    is_assumed = (has_wheels or model.platform == WHEELED) and not wheels.is_holonomic(model.wheels)
    lever = LEVER if is_measured else LEVER + abs(horizontal(vec3.load(model.history.antenna)))
    swing = abs(model.integrity.comparisons.felt.rate) * lever / speed
    variance = (0.5 * _with_scatter(model, receiver, variance) + SKID**2) / speed**2
    rolls = (is_measured or is_assumed) and model.vehicle.toppled_for == 0.0
    if not rolls or variance > VAGUEST**2 or swing > ON_THE_SPOT:
        return 0.0, math.inf, True
    direction = receiver.rolled if is_measured else receiver.forward
    return phase(velocity * direction.conjugate()), variance + swing**2, not is_measured


@kernel
def _compare_north(
    each: Comparison, reference: float, subject: float, variance: float, either_way: bool
) -> None:
    if variance > VAGUEST_NORTH**2:
        comparison.idle(each)
        return
    if either_way:  # whichever it has been so far, so that an offset near a quarter turn stays one angle
        usual = reference + phase(each.fit.direct)
        subject = usual + gnss_north.offset(subject, usual, True)
        if math.cos(subject - reference) < -0.5:
            subject += math.pi
    comparison.compare(each, NORTH, phasor(reference), phasor(subject), phasor(reference), variance)


@kernel
def _compare_heading(model: ImuModel) -> None:
    comparisons, imu, by_gnss = (
        model.integrity.comparisons,
        model.integrity.comparisons.felt,
        model.north.by_gnss,
    )
    turn, stddev = comparisons.heading_turn, heading.stddev(model.heading)
    variance = max(QUICK_SHARE * stddev, model.heading.inbox.noise) ** 2
    turns.compare(turn, turns.TURN, imu.mean_turn, variance, imu.vertical_bias, False)
    of_both = gnss_north.fresh_variance(by_gnss) + variance if turn.absent_for == 0.0 else math.inf
    _compare_north(comparisons.heading_north, by_gnss.angle, turn.north, of_both, by_gnss.either_way)


@kernel
def forget(each: Comparisons, input: int) -> None:
    """Drop the evidence against one input. Its next reading is not compared with its last."""
    if input == life.MAGNETOMETER:
        turns.forget(each.field_turn)
    elif input == life.YAW_RATE:
        turns.forget(each.wheel_turn)
    elif input == life.HEADING:
        turns.forget(each.heading_turn)
        comparison.clear(each.heading_north)
    elif input == life.WHEELS:
        motions.forget(each.wheel_motion)
        comparison.clear(each.velocity.speed)
        comparison.clear(each.fixes.speed)
    elif input != life.PLATFORM:
        receiver = each.fixes if input == life.FIXES else each.velocity
        motions.forget(receiver.motion)
        comparison.clear(receiver.speed)
        comparison.clear(each.velocity_with_fixes)
    if input in (life.PLATFORM, each.course_stream):
        turns.forget(each.course_turn)
        comparison.clear(each.course_north)
        comparison.clear(each.estimated_north)


@kernel
def interrupt(model: ImuModel) -> None:
    """Nothing is compared across a time in which the IMU has missed some motion."""
    comparisons = model.integrity.comparisons
    for turn in (
        comparisons.field_turn,
        comparisons.wheel_turn,
        comparisons.heading_turn,
        comparisons.course_turn,
    ):
        turns.interrupt(turn)
    comparisons.felt.corrections = 0.0j
    _interrupt_motions(model)


@kernel
def _interrupt_motions(model: ImuModel) -> None:
    comparisons = model.integrity.comparisons
    for motion in (comparisons.wheel_motion, comparisons.velocity.motion, comparisons.fixes.motion):
        motions.interrupt(motion)
    for receiver in (comparisons.velocity, comparisons.fixes):
        receiver.rolled = receiver.forward = 0.0j
