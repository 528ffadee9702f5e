"""The constants of the `imu` model."""

from fpf_attitude.core.structs import Struct


class Tuning(Struct):
    gyro_noise_density: float
    gyro_bias_walk: float
    accel_noise_density: float
    heading_noise_density: float

    cycle: float = 0.2
    rate_noise: float = 0.0015
    scale_stddev: float = 0.0048
    scale_walk: float = 1e-05
    bias_small: float = 0.019
    bias_large: float = 0.025
    align_time: float = 1.0
    align_stddev: float = 0.2
    velocity_stddev: float = 0.27
    cruise_stddev: float = 3.2
    cruise_time: float = 47.0
    cruise_walk: float = 0.05
    turning: float = 1.0
    centripetal: float = 1.0
    travel_gain: float = 1.5
    travel_knee: float = 2.4
    velocity_density: float = 0.2
    sway_gain: float = 0.51
    sway_time: float = 5.0
    first_travel: float = 0.2
    first_sway: float = 0.6
    lean_time: float = 1.6
    lean_slow: float = 26.0
    lean_hold: float = 8.0
    lean_sigma: float = 1.0
    rest_factor: float = 0.1
    rest_travel: float = 0.05
    rest_density: float = 0.00039
    up_time: float = 3.2
    up_cos: float = 0.8
    heading_rate_noise: float = 0.01
    norm_tolerance: float = 0.062
    dip_tolerance: float = 0.14
    azimuth_tolerance: float = 0.075
    azimuth_cap: float = 4.8
    disturbance_hold: float = 0.62
    reject: float = 8.0
    reference_time: float = 30.0
    tilt_coupling: float = 2.0
    offset_stddev: float = 0.024
    offset_time: float = 16.0
    offset_rate: float = 4.0
    offset_rest: float = 0.19
    doubt_noise: float = 1.0
    doubt_walk: float = 0.0019
    misfit_time: float = 9.6
    misfit_gate: float = 0.15
    misfit_heading: float = 0.05
    misfit_bias: float = 0.005
    fit_time: float = 1.5
    fit_memory: float = 100.0
    fit_noise: float = 0.01
    iron_stddev: float = 0.005
    delay_stddev: float = 0.02
    replacing_time: float = 25.0
    returning_time: float = 25.0
    azimuth_sigmas: float = 2.0
    dip_rate: float = 0.005
    iron_tail: float = 0.48
    fit_doubt: float = 0.5
    tilt_floor: float = 0.005
    heading_floor: float = 0.02
