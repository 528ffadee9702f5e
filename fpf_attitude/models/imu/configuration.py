"""From the settings to the model's priors."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.filters.belief import ATTITUDE, Belief
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu import state
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.calibration.inertial import CALIBRATED_ACCEL_BIAS, RAW_ACCEL_BIAS
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import declination, owner
from fpf_attitude.models.imu.sources.gnss import USUAL_DELAY
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import PLATFORMS, Settings

SCALE_OVER_CROSS_AXIS = 1.5
KNOWN_MISMATCH = 0.004  # rad/m by which it differs from day to day, with the load and the floor
_LONGEST_DELAYS = {"wheel delay": 1.2, "GNSS delay": 1.0}  # s
GYRO_SCALES = state.GYRO_MATRIX + np.array([0, 4, 8])


def configure(model: ImuModel, settings: Settings) -> None:
    """Take the settings that may change while it runs."""
    model.process.gyro_noise_density = settings.gyro_noise_density
    model.process.gyro_bias_walk = settings.gyro_bias_walk
    model.process.accel_noise_density = settings.accel_noise_density
    model.field.noise_density = settings.field_noise_density
    model.north.given_declination = math.nan if settings.declination is None else settings.declination
    model.heading.offset = settings.heading_offset
    model.vehicle.mounting[:] = np.divide(settings.mounting_wxyz, math.hypot(*settings.mounting_wxyz))
    model.vehicle.antenna[:] = so3.unrotate(
        so3.load(model.vehicle.mounting), vec3.load(np.array(settings.antenna_position))
    )


def stddevs(parts: list[state.Part]) -> Array:
    return np.repeat([part.stddev for part in parts], [part.size for part in parts])


def parameter_stddevs() -> Array:
    stddev = stddevs(state.PARAMETERS)
    stddev[GYRO_SCALES] *= SCALE_OVER_CROSS_AXIS
    return stddev


def plausible_changes(settings: Settings) -> Array:
    """How far each parameter may be from where it starts."""
    limits = {name: plausibility.limit(name, settings) for name in plausibility.LIMITS} | _LONGEST_DELAYS
    return np.array([limits.get(part.name, math.inf) for part in state.PARAMETERS for _ in range(part.size)])


def reconfigure(model: ImuModel, belief: Belief, before: Settings, settings: Settings) -> None:
    """A new setting may cure a conflict. A new mounting also voids the vehicle's calibration."""
    declination.apply(model, belief)
    integrity = model.integrity
    remounted = plausibility.is_remounted(
        dataclasses.replace(settings, calibrated_mounting_wxyz=before.mounting_wxyz)
    )
    moved = any(
        getattr(settings, name) != getattr(before, name) for name in ("heading_offset", "antenna_position")
    )
    integrity.is_reconfigured |= remounted or moved
    if not remounted:
        return
    given, copies = plausibility.for_mounting(settings), integrity.copies
    for name, first in zip(
        plausibility.OF_VEHICLE, (state.WHEEL_SCALE, state.LEVER_ARM, state.MOUNTING), strict=True
    ):
        value = np.ravel(getattr(given, name))
        copies.given.values[first : first + len(value)] = value
    rows = slice(state.MOUNTING, state.HEIGHT)
    for copy in (copies.held_up, copies.recent, belief.parameters):
        copy.values[rows], copy.covariance[rows], copy.covariance[:, rows] = (
            copies.given.values[rows],
            0.0,
            0.0,
        )
        copy.covariance[rows, rows] = copies.given.covariance[rows, rows]


def prior(model: ImuModel, belief: Belief, settings: Settings) -> Array:
    """Set the means and the parameters, and return the standard deviation of every state."""
    model.platform = PLATFORMS.index(settings.platform)
    belief.dimension, belief.split_heading = state.POSITION, True
    belief.guard.offset = state.FIELD_OFFSET
    belief.states[state.BIAS : state.BIAS + 3] = model.field.last_bias[:] = settings.initial_gyro_bias
    model.inertial.given_bias[:] = model.output.bias.measured[:] = settings.initial_gyro_bias
    model.warming.bias[:] = model.rest.given_bias[:] = settings.initial_gyro_bias
    shrinkage = belief.parameters.shrinkage
    shrinkage.first, shrinkage.values[:] = state.ACCEL_BIAS, settings.accel_bias
    shrinkage.variance = CALIBRATED_ACCEL_BIAS**2
    _set_parameters(model, belief, plausibility.for_mounting(settings))

    calibrator = model.field.calibrator
    calibrator.learns = settings.self_calibration
    calibrator.given = any(
        (settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z, settings.field_strength)
    )
    calibrator.given_strength = settings.field_strength
    model.field.readings.delay = settings.mag_delay
    for fit in (calibrator.active, calibrator.candidate):
        fit.values[iron_fit.DELAY] = settings.mag_delay
    if calibrator.given or not calibrator.learns:
        calibrator.heading_variance = 0.0

    _set_north(model, belief, settings)
    stddev = stddevs(state.STATES)
    if any(settings.initial_orientation_wxyz):
        stddev[:ATTITUDE] = settings.initial_stddev
    return stddev


def _set_north(model: ImuModel, belief: Belief, settings: Settings) -> None:
    north = model.north
    north.is_awaited = settings.use_mag or settings.use_gnss or settings.use_heading
    if any(settings.datum):
        north.local_declination = declination.look_up(*settings.datum[:2])
    elif settings.local_declination:
        north.local_declination = settings.local_declination
    declination.apply(model, belief)
    if not any(settings.initial_orientation_wxyz):
        return
    if settings.use_gnss and settings.initial_stddev < owner.CLOSING_STDDEV:  # as sure as a search would end
        owner.reset(north, belief, owner.TRUE, owner.BY_HEADING, 0.0, 0.0)
    else:
        north.state, north.has_field, north.is_awaited = owner.MAGNETIC, True, False


def _set_parameters(model: ImuModel, belief: Belief, settings: Settings) -> None:
    values, stddev = belief.parameters.values, parameter_stddevs()
    values[state.RING], values[state.GNSS_DELAY] = 1.0, USUAL_DELAY
    inertial = slice(state.GYRO_MATRIX, state.MOUNTING)
    if not settings.self_calibration:
        # A gyro's scale moves with temperature as its bias does, so it is followed all the same.
        stddev[np.setdiff1d(np.r_[inertial], GYRO_SCALES)] = 0.0
    model.ageing.new_sensor[:] = stddev**2
    first = 0
    for part in state.PARAMETERS:
        where, first = slice(first, first + part.size), first + part.size
        values[where] = getattr(settings, part.name, values[where])
        given = np.array(getattr(settings, f"{part.name}_stddev", 0.0))
        stddev[where] = np.where((given > 0.0) & (stddev[where] > 0.0), given, stddev[where])
    raw = model.ageing.new_sensor[: state.MOUNTING].copy()
    raw[state.ACCEL_BIAS : state.ACCEL_SCALE] = RAW_ACCEL_BIAS**2 * settings.self_calibration
    model.inertial.widening[:] = np.maximum(raw - stddev[: state.MOUNTING] ** 2, 0.0)
    stddev[state.WHEEL_SCALE] *= settings.wheel_scale
    if settings.wheel_mismatch:  # so that the bias shows even with no rest at the start
        stddev[state.WHEEL_MISMATCH] = KNOWN_MISMATCH
    belief.parameters.covariance[: len(stddev), : len(stddev)] = np.diag(stddev**2)
    copies = model.integrity.copies
    copies.plausible[:] = plausible_changes(settings)
    for copy in (copies.given, copies.held_up, copies.recent):
        copy.values[:], copy.covariance[:] = values[: len(stddev)], np.diag(stddev**2)
        copy.bias[:], copy.bias_variance[:] = settings.initial_gyro_bias, state.BIAS_STDDEV**2
