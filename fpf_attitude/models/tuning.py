"""The constants of the `imu` model."""

from fpf_attitude.core.structs import Struct


class Tuning(Struct):
    gyro_noise_density: float
    gyro_bias_walk: float
    accel_noise_density: float
    heading_noise_density: float

    cycle: float = 0.1
    rate_noise: float = 7.5e-4
    scale_stddev: float = 0.003
    scale_walk: float = 1e-5
    bias_small: float = 0.012
    bias_large: float = 0.05
    align_time: float = 1.0
    align_stddev: float = 0.2
    velocity_stddev: float = 0.7
    position_stddev: float = 0.3
    velocity_time: float = 10.0
    position_time: float = 10.0
    velocity_density: float = 0.12
    position_density: float = 0.12
    lean_time: float = 1.5
    lean_scale: float = 1.0
    lean_hold: float = 5.0
    lean_sigma: float = 3.0
    lean_power: float = 2.0
    rest_factor: float = 0.1
    rest_density: float = 1e-3
    heading_rate_noise: float = 0.008
    norm_tolerance: float = 0.125
    dip_tolerance: float = 0.09
    azimuth_tolerance: float = 0.3
    disturbance_hold: float = 1.0
    reject: float = 6.0
    reference_time: float = 30.0
    tilt_coupling: float = 0.5
    fit_time: float = 1.5
    fit_memory: float = 100.0
    fit_noise: float = 0.02
    iron_stddev: float = 0.005
    delay_stddev: float = 0.02
    tilt_floor: float = 0.005
    heading_floor: float = 0.02
    mid: float = 0.5
    coning: float = 1 / 12
    x1: float = 1.0
    x2: float = 1.0
    x3: float = 1.0
    x4: float = 1.0
