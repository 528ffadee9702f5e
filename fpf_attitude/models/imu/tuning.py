"""The noise and time constants of the `imu` model. docs/model.md says how they were chosen."""

from fpf_attitude.jit.structs import Struct


class Tuning(Struct):
    # These four are settings.
    gyro_noise_density: float
    gyro_bias_walk: float
    accel_noise_density: float
    field_noise_density: float

    align_time: float = 1.0  # s of readings averaged for a first attitude
    align_stddev: float = 0.2  # rad: the error of that attitude

    rate_noise: float = 0.0011  # √s: gyro noise for each rad/s of rate
    skew_noise: float = 0.4  # √s, times the scale error: the axes of a badly scaled gyro are skewed too
    scale_stddev: float = 0.008
    level_bias: float = 0.04  # rad/s, prior about axes that gravity observes
    blind_bias: float = 0.004  # rad/s, prior about the vertical while nothing observes it
    vertical_bias: float = 0.05  # rad/s, and once something does
    rest_density: float = 0.0002  # rad/s/√Hz of the gyro as a measurement of its bias

    sway_stddev: float = 0.35  # m/s
    sway_density: float = 0.05  # m/s/√Hz with which the sway is held at zero
    sway_gain: float = 1.2  # s: that hold loosens with the sway that has been seen
    sway_memory: float = 5.0  # s
    sway_time: float = 2.5  # s: a velocity that lasts longer is no sway
    first_sway: float = 0.75  # m/s assumed until it is seen
    steady_time: float = 0.7  # s of steady readings, after which nothing sways
    rest_hold: float = 0.15  # of the hold's variance then

    cruise_stddev: float = 0.6  # m/s
    cruise_time: float = 24.0  # s in which it fades
    cruise_drag: float = 0.15  # m/s²: it fades no faster than this
    speed_walk: float = 0.006  # 1/√s: share of it that wanders
    cruise_walk: float = 0.01  # m/s/√s with no sign of travel
    quick_smoothing: float = 0.3  # s, applied twice to the force
    travel_smoothing: float = 3.0  # s more while the body sways
    slight_sway: float = 0.05  # m/s that brings in half of that
    travel_memory: float = 12.0  # s
    travel_sigmas: float = 2.0  # a lean within this many deviations of the tilt is no sign of travel
    travel_gain: float = 1.3  # s⁵/m²: variance of the cruise a second, for each (m/s²)⁴ of travel
    speed_gain: float = 0.8  # the same for a speed that was there before we looked

    resting_lean: float = 0.4  # m/s²: more than this, lasting, is a wrong tilt
    resting_lean_time: float = 3.0  # s
    moving_lean: float = 0.75
    moving_lean_time: float = 10.0
    lean_bias: float = 0.03  # 1/s: bias suspected for each radian of that wrong tilt

    field_rate_noise: float = 0.002  # √s: field noise for each rad/s of rate
    tilt_coupling: float = 2.5  # s for which an error in tilt lasts, and bends the field's azimuth
    settled_swing: float = 0.15  # rad of that bending, above which the heading just follows the field
    settling_time: float = 0.6  # s
    offset_stddev: float = 0.015  # rad
    offset_time: float = 120.0  # s
    offset_walk: float = 0.002  # rad/√s at unit doubt
    misfit_time: float = 10.0  # s over which the heading's error is averaged
    misfit_gate: float = 0.15  # rad: beyond it the gyro is suspected
    misfit_heading: float = 0.05  # 1/√s
    misfit_bias: float = 0.005  # 1/s/√s

    norm_tolerance: float = 0.07  # of the field's strength
    dip_tolerance: float = 0.14  # rad
    azimuth_tolerance: float = 0.06  # rad
    doubt_memory: float = 0.6  # s
    doubt_noise: float = 1.5  # the field's variance grows by this much at unit doubt
    usual_memory: float = 6.0  # s
    usual_growth: float = 1.6  # the usual doubt takes in no more than this many times itself
    usual_floor: float = 0.01
    first_usual: float = 0.3
    surprise_memory: float = 2.0  # s
    surprise_scale: float = 2.3  # times the usual doubt, which doubles the field's variance
    contradiction: float = 11.0  # rad² s of an undisturbed field pointing elsewhere, before it is believed

    tilt_floor: float = 0.003  # rad added to the reported covariance, for what averaging cannot remove
    heading_floor: float = 0.01
