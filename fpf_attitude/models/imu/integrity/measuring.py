"""From each input's readings to its measures. None of them passes through the filter's update.

They use the parameters of a checkpoint that has held up, as the filter bends its own to fit a fault.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu import state, strapdown, vehicle
from fpf_attitude.models.imu.aids import history, inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.integrity import handedness, measure, repeats, witness
from fpf_attitude.models.imu.integrity.checkpoint import Checkpoint
from fpf_attitude.models.imu.integrity.comparison import TURN
from fpf_attitude.models.imu.integrity.inputs import (
    FIELD,
    FIXES,
    GYRO,
    HEADING,
    MOUNTING,
    NORTH,
    PLATFORM,
    VEHICLE,
    VELOCITY,
    WHEELS,
)
from fpf_attitude.models.imu.integrity.measure import horizontal, phase, phasor, power, slope, unit
from fpf_attitude.models.imu.integrity.pairs import Compass, Motion, Pairs, Receiver
from fpf_attitude.models.imu.model import WHEELED, ImuModel
from fpf_attitude.models.imu.sources import heading, position, wheels
from fpf_attitude.models.imu.sources.field import FieldSource

STEP = 0.95  # s
LEVER = 0.5  # m from the IMU to the axle or the antenna, beyond what is known
SIDESLIP = 0.07  # m/s
VAGUEST = 0.3  # rad: a course that is less sure is none
ON_THE_SPOT = 0.7  # of the speed: where the lever may give more, it may give all
FIELD_STDDEV = 0.07  # rad by which a sound field's azimuth wanders indoors
ROUND = 0.2  # of the change that such iron would make
DECLINATION = 0.35  # rad
QUICK_SHARE = 0.3  # of a heading's stated error: the rest changes too slowly to matter here
LONGEST_ABSENCE = 30.0  # s across which a turn is compared
JUMP = 3.0  # m: less may be only an uneven stamp
HELD = 0.3  # m/s: below it a receiver may hold its readings


@kernel
def collect(model: ImuModel, trusted: Checkpoint) -> None:
    """Add this cycle's readings to the step's means."""
    pairs, imu = model.integrity.pairs, model.integrity.witness
    window = model.strapdown.window
    middle, to_middle = model.strapdown.time + 0.5 * window.duration, 0.5 * strapdown.turned(window)[2]
    turns = complex(imu.level_turn - to_middle, imu.own_turn - to_middle)
    measure.add(pairs.turning, middle, turns, window.duration)
    if model.field.readings.count > 0:
        _collect_field(model.field, pairs, middle, turns.real)
    if not model.has_aids:
        return
    axis = so3.rotate(vehicle.to_sensor(model.vehicle, trusted.parameters), vec3.axis(0))
    forward, rate = horizontal(strapdown.to_level(window, axis)), model.vehicle.rate
    felt = vec3.subtract(vec3.load(imu.velocity), strapdown.velocity_beyond_mean(window))
    measure.add(pairs.imu.samples, middle, horizontal(felt), window.duration)
    felt = vec3.add(felt, vec3.load(model.history.swing[0]), 1.0)
    measure.add(pairs.antenna.samples, middle, horizontal(felt), window.duration)
    measure.add(pairs.imu_climb.samples, middle, complex(felt[2], 0.0), window.duration)
    measure.add(pairs.swing, middle, forward * complex(rate[1], rate[2] - rate[0]), window.duration)
    _collect_wheels(model, pairs, trusted.parameters, forward)
    _collect_gnss(model, pairs, trusted.parameters[state.GNSS_DELAY], forward)
    _collect_heading(model, pairs)


@kernel
def _collect_field(source: FieldSource, pairs: Pairs, time: float, turn: float) -> None:
    """Hard iron can explain one arc that runs the wrong way. But real iron would change the raw strength."""
    raw = horizontal(vec3.load(source.readings.level))
    calibrated = horizontal(iron_fit.level_field(source.calibrator.active, source.readings))
    pairs.weakest_field = min(pairs.weakest_field, abs(raw))
    pairs.strongest_field = max(pairs.strongest_field, abs(raw))
    change = pairs.strongest_field - pairs.weakest_field
    pairs.iron_is_false = change < ROUND * min(abs(raw - calibrated), abs(calibrated), abs(raw))
    handedness.note(pairs.handedness, turn, raw)
    if pairs.handedness.is_wrong:  # then the calibration has fitted the fault, however well they agreed
        pairs.iron_is_false, pairs.field.with_gyro.confirmed = True, False
        raw -= pairs.handedness.mirrored_iron * phasor(turn)
    if (pairs.iron_is_false or source.monitor.distance < 1.5) and not source.monitor.vertical:
        north = 1.0j * unit(raw if pairs.iron_is_false else calibrated).conjugate()
        measure.add(pairs.field.samples, time, north, 1.0)


@kernel
def _collect_wheels(model: ImuModel, pairs: Pairs, values: Array, forward: complex) -> None:
    readings = model.wheels.inbox
    if readings.count == 0 or model.vehicle.toppled_for > 0.0:
        return
    time = readings.time - values[state.WHEEL_DELAY]
    speed = complex(readings.value[0], 0.0)
    if wheels.is_holonomic(model.wheels):
        in_sensor = so3.rotate(vehicle.to_sensor(model.vehicle, values), vec3.load(readings.value))
        speed = horizontal(strapdown.to_level(model.strapdown.window, in_sensor))
        speed *= forward.conjugate() * (1.0 / power(forward))
    speed *= values[state.WHEEL_SCALE]
    repeats.note(pairs.wheel_repeats, readings)
    if repeats.is_plausible(pairs.wheel_repeats, time, speed, readings.noise):
        velocity = speed + 1.0j * values[state.LEVER_ARM] * model.vehicle.rate[2]
        _, swing, _ = history.antenna_at(
            model.history, model.strapdown.time + model.strapdown.window.duration - time
        )
        swing_ahead = horizontal(swing) * unit(_back_then(model, forward, time)).conjugate()
        measure.add(pairs.rolling, time, speed * abs(forward) + swing_ahead, 1.0)
        measure.add(pairs.wheels.samples, time, velocity * _back_then(model, forward, time), 1.0)


@kernel
def _collect_gnss(model: ImuModel, pairs: Pairs, delay: float, forward: complex) -> None:
    readings, receiver = model.gnss.velocities, pairs.velocity
    if readings.count > 0:
        repeats.note(receiver.repeats, readings)
        time, velocity = readings.time - delay, horizontal(vec3.load(readings.value))
        if repeats.is_plausible(receiver.repeats, time, velocity, readings.noise):
            _add_velocity(model, receiver, time, velocity, 1.0, forward)
            if not math.isnan(readings.value[2]):
                measure.add(pairs.climb.samples, time, complex(readings.value[2], 0.0), 1.0)
    readings, receiver = model.gnss.fixes.inbox, pairs.fixes
    if readings.count > 0:
        span, before = readings.latest.time - pairs.fix_time, receiver.repeats.latest
        repeats.note(receiver.repeats, readings)
        pairs.fix_time = readings.latest.time
        if 0.0 < span < SILENCE:
            time = pairs.fix_time - 0.5 * span - delay
            velocity = (receiver.repeats.latest - before) * (1.0 / span)
            jump = abs(velocity - receiver.repeats.accepted) * span
            plausible = repeats.is_plausible(receiver.repeats, time, velocity, readings.noise / span)
            model.gnss.jumped = jump > JUMP and not plausible
            if plausible:
                _add_velocity(model, receiver, time, velocity, span, forward)


@kernel
def _add_velocity(
    model: ImuModel, receiver: Receiver, time: float, velocity: complex, weight: float, forward: complex
) -> None:
    measure.add(receiver.motion.samples, time, velocity, weight)
    own = unit(_back_then(model, forward, time))
    measure.add(receiver.course.samples, time, velocity * own.conjugate(), weight)


@kernel
def _collect_heading(model: ImuModel, pairs: Pairs) -> None:
    readings = model.heading.inbox
    antennas = horizontal(strapdown.to_level(model.strapdown.window, heading.axis(model.vehicle)))
    if readings.count > 0 and abs(antennas) > heading.LEAST_LEVEL:
        repeats.note(pairs.heading_repeats, readings)
        own = unit(_back_then(model, antennas, readings.time))
        measure.add(pairs.heading.samples, readings.time, phasor(readings.value[0]) * own.conjugate(), 1.0)


@kernel
def _back_then(model: ImuModel, axis: complex, time: float) -> complex:
    """An axis of the body at an earlier time, from its mean over the window."""
    window = model.strapdown.window
    since = history.since(model.history, model.strapdown.time + window.duration - time)
    return axis * phasor(0.5 * strapdown.turned(window)[2] - since.turn)


@kernel
def is_due(pairs: Pairs, now: float) -> bool:
    """A step lasts a second, or until every input that is not silent has had its say."""
    due = pairs.turning.weight > STEP
    for each, mean in (
        (pairs.wheel_repeats, pairs.wheels.samples),
        (pairs.velocity.repeats, pairs.velocity.motion.samples),
        (pairs.fixes.repeats, pairs.fixes.motion.samples),
        (pairs.heading_repeats, pairs.heading.samples),
    ):
        due &= mean.weight > 0.0 or now - each.heard_at > SILENCE
    return due or pairs.turning.weight > SILENCE


@kernel
def stuck(pairs: Pairs, longer_than: float) -> int:
    inputs = 0
    for name, each in (
        (WHEELS, pairs.wheel_repeats),
        (VELOCITY, pairs.velocity.repeats),
        (FIXES, pairs.fixes.repeats),
        (HEADING, pairs.heading_repeats),
    ):
        inputs |= name * repeats.is_stuck(each, longer_than)
    return inputs


@kernel
def frozen(pairs: Pairs, resting: bool) -> int:
    """The inputs that could stay frozen for long before any motion showed it."""
    velocity = repeats.is_frozen(pairs.velocity.repeats) and abs(pairs.velocity.repeats.latest) > HELD
    return VELOCITY * velocity | HEADING * (repeats.is_frozen(pairs.heading_repeats) and not resting)


@kernel
def close(model: ImuModel, belief: Belief, trusted: Checkpoint) -> None:
    """Turn the means into measures."""
    pairs, imu = model.integrity.pairs, model.integrity.witness
    step, time, pairs.turning.weight = pairs.turning.weight, pairs.turning.time, 0.0
    measure.take(pairs.turn, GYRO, time, complex(pairs.turning.value.imag, 0.0), imu.turn_variance, 0.0j)
    _close_compass(pairs, pairs.field, FIELD, FIELD_STDDEV**2, 0.0j)
    if not model.has_aids:
        return

    swing, pairs.swing.weight = pairs.swing.value, 0.0
    for felt in (pairs.imu, pairs.antenna):
        _close_motion(felt, GYRO, 0.0, LEVER * swing)
        felt.acceleration.variance = witness.acceleration_variance(imu, step)
    _close_motion(pairs.imu_climb, GYRO, imu.shaking, LEVER * swing)

    rolled, speed = pairs.wheels, complex(abs(pairs.rolling.value), 0.0)
    pairs.rolling.weight = 0.0
    _close_velocity(rolled, VEHICLE, 0.0, 0.0j)
    # The pull in a bend rests on the gyro, whose bias the filter would bend until the two agreed.
    pull = 1.0j * imu.unproven_rate * rolled.velocity.value
    measure.differentiate(
        rolled.acceleration, rolled.velocity, pull, witness.rate_variance(imu) * power(speed)
    )
    variance = trusted.parameter_covariance[state.WHEEL_SCALE, state.WHEEL_SCALE] * power(speed)
    variance /= trusted.parameters[state.WHEEL_SCALE] ** 2
    measure.take(
        rolled.speed, rolled.velocity.inputs & ~MOUNTING, rolled.velocity.time, speed, variance, swing
    )

    stddev = max(QUICK_SHARE * heading.stddev(model.heading), model.heading.inbox.noise)
    _close_compass(pairs, pairs.heading, HEADING | MOUNTING, stddev**2, 0.0j)
    north, variance = phasor(belief.states[state.HEADING]), belief.attitude_covariance[2, 2]
    measure.take(pairs.estimate, NORTH * model.true_north, time, north, variance, 0.0j)
    known = model.true_north and model.integrity.bound.shown and model.field.calibrator.tested
    # Once the field has pointed north, only a magnet turns it away.
    known &= not (pairs.field_with_north.confirmed or model.field.monitor.disturbed)
    measure.take(pairs.magnetic_north, FIELD * known, time, north, variance + DECLINATION**2, 0.0j)

    readings = model.gnss.velocities
    stddev = max(inbox.stated(readings, 0), inbox.stated(readings, 1), readings.noise)
    _close_receiver(model, pairs, pairs.velocity, VELOCITY, 2.0 * stddev**2)
    _close_motion(pairs.climb, VELOCITY, max(inbox.stated(readings, 2), 2.0 * stddev) ** 2, 0.0j)
    # The fixes' scatter may as well be the steps of a random walk.
    readings = model.gnss.fixes.inbox
    scatter = readings.noise**2 * (1.0 + 2.0 * step / inbox.interval(readings))
    _close_receiver(
        model, pairs, pairs.fixes, FIXES, 2.0 * (scatter / step + position.wander(readings)) / step
    )


@kernel
def _close_motion(motion: Motion, inputs: int, variance: float, slack: complex) -> None:
    _close_velocity(motion, inputs, variance, slack)
    measure.differentiate(motion.acceleration, motion.velocity, 0.0j, 0.0)


@kernel
def _close_velocity(motion: Motion, inputs: int, variance: float, slack: complex) -> None:
    mean = motion.samples
    measure.take(motion.velocity, inputs * (mean.weight > 0.0), mean.time, mean.value, variance, slack)
    mean.weight = 0.0


@kernel
def _close_compass(pairs: Pairs, compass: Compass, inputs: int, variance: float, slack: complex) -> None:
    """An input's turn is the level frame's, plus that of its north."""
    mean, north, gyro = compass.samples, compass.north, pairs.turn
    inputs, mean.weight = inputs * (mean.weight > 0.0), 0.0
    measure.take(north, inputs, mean.time, unit(mean.value), variance, slack)
    if inputs:
        change, away = so3.wrap(phase(north.value) - compass.angle), mean.time - compass.heard_at
        if inputs & (PLATFORM | WHEELS) == PLATFORM:  # it may have begun to reverse
            change = 0.5 * so3.wrap(2.0 * change)
        compass.angle, compass.heard_at = compass.angle + change, mean.time
        compass.with_gyro.steps *= away < LONGEST_ABSENCE
        variance += gyro.variance * (min(away, LONGEST_ABSENCE) / TURN.slow) ** 2
    turn = complex(pairs.turning.value.real + compass.angle, 0.0)
    measure.take(compass.turn, inputs, gyro.time, turn, variance, slack)


@kernel
def _close_receiver(model: ImuModel, pairs: Pairs, receiver: Receiver, inputs: int, variance: float) -> None:
    motion, course = receiver.motion, receiver.course
    speed = abs(course.samples.value)
    _close_motion(motion, inputs, variance, 0.0j)
    measure.take(
        motion.speed, motion.velocity.inputs, motion.velocity.time, complex(speed, 0.0), variance, 0.0j
    )

    by_wheels = pairs.wheels.velocity.inputs != 0
    has_direction = by_wheels and abs(pairs.rolling.value) > 0.5 * speed
    assumed = (by_wheels or model.platform == WHEELED) and not wheels.is_holonomic(model.wheels)
    rolls = (has_direction or assumed) and model.vehicle.toppled_for == 0.0
    inverse = 1.0 / max(speed, 1e-3)
    variance = (0.5 * variance + SIDESLIP**2) * inverse**2
    lever = LEVER + abs(horizontal(vec3.load(model.history.antenna))) * (not has_direction)
    slack = slope(pairs.turn) * (lever * inverse)
    inputs = (inputs | PLATFORM | MOUNTING) * (rolls and variance < VAGUEST**2 and abs(slack) < ON_THE_SPOT)
    if inputs and has_direction:
        course.samples.value *= unit(pairs.rolling.value).conjugate()
        inputs |= WHEELS
    if inputs & FIXES:
        # One stray fix turns a slow course right round. A real turn is taken one step late.
        change = course.samples.value * phasor(-course.angle)
        receiver.strays = (
            has_direction and change.real < 0.0 and course.heard_at > 0.0 and not receiver.strays
        )
        inputs *= not receiver.strays
    _close_compass(pairs, course, inputs, variance, slack)


@kernel
def restart(pairs: Pairs) -> None:
    """Nothing is compared across a gap."""
    pairs.fix_time = -math.inf
    pairs.turning.weight = pairs.swing.weight = pairs.rolling.weight = 0.0
    pairs.turn.inputs = 0
    for motion in (
        pairs.imu,
        pairs.antenna,
        pairs.imu_climb,
        pairs.climb,
        pairs.wheels,
        pairs.velocity.motion,
        pairs.fixes.motion,
    ):
        motion.samples.weight, motion.velocity.inputs = 0.0, 0
    for compass in (pairs.field, pairs.heading, pairs.velocity.course, pairs.fixes.course):
        compass.samples.weight, compass.north.inputs, compass.heard_at = 0.0, 0, -math.inf
