"""Every setting of the estimator, once: the source of the ROS parameters and of the docs."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.settings.options import check_options, describe_unknown, option, options_of

FILTERS = ("fpf", "fpf_kernel", "fpf_galerkin", "iekf", "mekf", "ukf")
PLATFORMS = ("any", "wheeled", "multirotor")
STANDARD_GRAVITY = 9.80665
FURTHEST_ANTENNA = 500.0  # m
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
ACCEL_UNITS = {"m/s^2": 1.0, "g": STANDARD_GRAVITY}

# The parts of a calibration. The settings of one are measured, saved and replaced together.
CALIBRATION_PARTS = {
    "gyro bias": ("initial_gyro_bias",),
    "gyro matrix": ("gyro_matrix", "gyro_matrix_stddev"),
    "accelerometer": ("accel_bias", "accel_bias_stddev", "accel_scale", "accel_scale_stddev"),
    "iron": ("mag_bias_x", "mag_bias_y", "mag_bias_z", "mag_soft_iron", "field_strength"),
    "magnetometer's delay": ("mag_delay",),
    "mounting error": ("mounting_error", "lever_arm", "calibrated_mounting_wxyz"),
    "wheel scale": ("wheel_scale",),
    "wheel yaw scale": ("wheel_yaw_scale",),
    "wheel mismatch": ("wheel_mismatch",),
    "declination": ("local_declination",),
}
# A calibration holds only with these, so they go into its file.
READING_SETTINGS = ("gyro_unit", "accel_unit", "gyro_axes", "accel_axes", "mag_axes")

# Settings declared with a default of None take it from here.
MODEL_DEFAULTS: dict[str, dict[str, float]] = {
    "imu": {"particles": 32, "gyro_noise_density": 0.00015, "direction_noise_density": 0.08},
    "ideal": {"particles": 200, "gyro_noise_density": 0.035, "direction_noise_density": 0.08},
}
# The `ideal` model's noises where a reference is given, and so the readings' unit is not ours to know.
PAPERS_NOISE = {"gyro_noise_density": 0.008727, "direction_noise_density": 0.01745}
# A cloud needs more particles than the model has states, or its covariance is singular.
_FEWEST_IMU_PARTICLES = 24
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Checked settings. Build them with `from_mapping` to get a hint for a misspelt name."""

    filter: str = option("fpf", "The filter to run.", choices=FILTERS)
    model: str = option(
        "imu",
        "`imu` is the accurate one; `ideal` is the paper's, which takes accel and mag as noisy directions.",
        choices=tuple(MODEL_DEFAULTS),
    )
    particles: int = option(
        None, "The number of particles. The `imu` model needs at least 24.", kind=int, limits=(8, 5000)
    )
    seed: int = option(0, "The same seed and input give the same output.", limits=(0, 2**32 - 1))
    use_mag: bool = option(True, "Take the heading from the magnetometer.")

    initial_orientation_wxyz: tuple[float, ...] = option(
        (0.0, 0.0, 0.0, 0.0),
        "The attitude to start from, in ENU. With all zeros, it comes from the first usable sample.",
    )
    initial_stddev: float = option(
        0.5,
        "Uncertainty of `initial_orientation_wxyz` about each axis; from π up, any attitude is as likely.",
        unit="rad",
        limits=(1e-6, 10.0),
    )

    gyro_noise_density: float = option(
        None, "White noise of the gyro.", kind=float, unit="rad/s/√Hz", limits=(0.0, 1.0), live=True
    )
    gyro_bias_walk: float = option(
        0.0002, "How fast the gyro's bias wanders.", unit="rad/s/√s", limits=(0.0, 0.1), live=True
    )
    accel_noise_density: float = option(
        0.015, "White noise of the accelerometer.", unit="m/s²/√Hz", limits=(1e-6, 10.0), live=True
    )
    field_noise_density: float = option(
        0.018,
        "Noise of the field, as a share of its strength; raise it to trust the magnetometer less.",
        unit="1/√Hz",
        limits=(1e-5, 10.0),
        live=True,
    )

    gyro_unit: str = option("rad/s", "Unit of the incoming rates.", choices=tuple(GYRO_UNITS))
    accel_unit: str = option("m/s^2", "Unit of the incoming accelerations.", choices=tuple(ACCEL_UNITS))
    gyro_axes: str = option(
        "x,y,z", "Remaps the gyro's axes. With `y,x,-z`, x and y are swapped and z is reversed."
    )
    accel_axes: str = option("x,y,z", "Remaps the accelerometer's axes, as `gyro_axes` does.")
    mag_axes: str = option("x,y,z", "Remaps the magnetometer's axes, after its calibration is applied.")
    gyro_range: float = option(
        0.0,
        "The rate at which the gyro saturates. With 0, it is detected.",
        unit="rad/s",
        limits=(0.0, 1000.0),
    )
    constant_dt: float = option(
        0.0, "A fixed time between samples. With 0, the stamps are used.", unit="s", limits=(0.0, 1.0)
    )
    initial_gyro_bias: tuple[float, ...] = option(
        (0.0, 0.0, 0.0), "Gyro bias to start from.", unit="rad/s", limits=(-1.0, 1.0)
    )
    mag_bias_x: float = option(0.0, "Hard-iron offset, subtracted from the field's x.", unit="T")
    mag_bias_y: float = option(0.0, "Hard-iron offset, subtracted from the field's y.", unit="T")
    mag_bias_z: float = option(0.0, "Hard-iron offset, subtracted from the field's z.", unit="T")
    mag_soft_iron: tuple[float, ...] = option(
        _IDENTITY,
        "Matrix, row by row, that multiplies the field once the offset is subtracted.",
        limits=(-100.0, 100.0),
    )

    direction_noise_density: float = option(
        None,
        "`ideal` model: noise of each direction. With a reference given, the default is the paper's 0.01745, "
        "and that of `gyro_noise_density` its 0.008727.",
        kind=float,
        unit="1/√Hz",
        limits=(1e-6, 10.0),
        live=True,
    )
    gravity_reference: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "`ideal` model: the world vector that accel measures, in its unit. Zeros take 1 g, upwards.",
        limits=(-1e3, 1e3),
    )
    magnetic_reference: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "`ideal` model: the same for mag. Zeros take north, and the dip from the readings.",
        limits=(-1e3, 1e3),
    )

    diffusion: str = option(
        "deterministic",
        "How process noise spreads the cloud; `random` draws it, as the paper does.",
        choices=("deterministic", "random"),
    )
    galerkin_basis: str = option(
        "matrix",
        "`matrix` is the nine entries of R; `quaternion` is the paper's four functions.",
        choices=("matrix", "quaternion"),
    )
    kernel_epsilon: float = option(
        0.0, "Kernel bandwidth ε; 0 takes it from the cloud's spread.", limits=(0.0, 100.0)
    )
    kernel_sweeps: int = option(
        0, "Fixed-point sweeps for each kernel gain; 0 sweeps until it settles.", limits=(0, 1000)
    )
    kernel_warm_start: bool = option(False, "Start the sweeps from the previous solution.")
    fixed_substeps: int = option(
        0,
        "The paper's schedule: split each of the first three updates into this many equal steps, "
        "and no later one. 0 adapts the steps.",
        limits=(0, 1000),
    )

    self_calibration: bool = option(True, "Learn the sensor's errors while running.")
    platform: str = option(
        "any",
        "How the vehicle moves. Leave boats, legged robots and aeroplanes on `any`. Odometry that only "
        "reads forwards implies `wheeled`.",
        choices=PLATFORMS,
    )
    use_wheel_speed: bool = option(False, "Read the odometry's velocity and yaw rate.")
    use_gnss: bool = option(False, "Read GNSS velocity or fixes. Yaw then refers to true north.")
    use_heading: bool = option(False, "Read an outside heading, as from a two-antenna receiver.")
    mounting_wxyz: tuple[float, ...] = option(
        (1.0, 0.0, 0.0, 0.0),
        "The IMU's attitude on the vehicle, whose x is forward and z up. `/tf_static` replaces it.",
        live=True,
    )
    gyro_matrix: tuple[float, ...] = option(
        _IDENTITY,
        "Matrix, row by row, that multiplies the rate once its bias is subtracted.",
        limits=(-2.0, 2.0),
    )
    accel_bias: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "The accelerometer's bias, which is subtracted from it.",
        unit="m/s²",
        limits=(-5.0, 5.0),
    )
    accel_scale: tuple[float, ...] = option(
        (1.0, 1.0, 1.0),
        "Multiplies each axis of the acceleration, once its bias is subtracted.",
        limits=(0.5, 2.0),
    )
    gyro_matrix_stddev: tuple[float, ...] = option(
        (0.0,) * 9, "The standard deviations of `gyro_matrix`. 0 means unknown.", limits=(0.0, 0.1)
    )
    accel_bias_stddev: tuple[float, ...] = option(
        (0.0, 0.0, 0.0), "The standard deviations of `accel_bias`.", unit="m/s²", limits=(0.0, 2.0)
    )
    accel_scale_stddev: tuple[float, ...] = option(
        (0.0, 0.0, 0.0), "The standard deviations of `accel_scale`.", limits=(0.0, 0.1)
    )
    field_strength: float = option(
        0.0,
        "The strength of the calibrated magnetic field, or 0 if it is unknown. A field of a very different "
        "strength shows that the calibration no longer fits.",
        unit="T",
        limits=(0.0, 1e12),
    )
    mag_delay: float = option(
        0.0, "How much older a magnetometer's reading is than its stamp.", unit="s", limits=(-0.1, 0.1)
    )
    wheel_scale: float = option(1.0, "The true speed divided by the wheels' speed.", limits=(0.0001, 1000.0))
    lever_arm: float = option(0.0, "The IMU's distance ahead of the axle.", unit="m", limits=(-20.0, 20.0))
    mounting_error: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "Rotation vector from the vehicle's axes as given to its true ones.",
        unit="rad",
        limits=(-1.0, 1.0),
    )
    heading_offset: float = option(
        0.0,
        "The angle that is added to an outside heading, to give the vehicle's yaw.",
        unit="rad",
        limits=(-math.tau, math.tau),
        live=True,
    )
    calibrated_mounting_wxyz: tuple[float, ...] = option(
        (0.0, 0.0, 0.0, 0.0),
        "The mounting that `wheel_scale`, `lever_arm` and `mounting_error` were learnt with. With another "
        "they are learnt anew; zeros mean any.",
    )
    antenna_position: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "The GNSS antenna's position relative to the IMU, in the vehicle's axes. `/tf_static` replaces it.",
        unit="m",
        limits=(-FURTHEST_ANTENNA, FURTHEST_ANTENNA),
        live=True,
    )
    imu_position: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "The IMU's position in the vehicle's frame. `/tf_static` replaces it. With zeros, `lever_arm` is "
        "used.",
        unit="m",
        limits=(-FURTHEST_ANTENNA, FURTHEST_ANTENNA),
        live=True,
    )
    wheel_yaw_scale: float = option(1.0, "The wheels' yaw rate divided by the true one.", limits=(0.1, 10.0))
    wheel_mismatch: float = option(
        0.0,
        "The turn that the wheels report when driving straight; 0 is unknown.",
        unit="rad/m",
        limits=(-1.0, 1.0),
    )
    declination: float | None = option(
        None,
        "Magnetic declination, positive to the east. Unless it is set, it comes from the World Magnetic "
        "Model, at the fixes or the `datum`.",
        kind=float,
        unit="rad",
        limits=(-7.0, 7.0),
        live=True,
        may_be_unset=True,
    )
    local_declination: float = option(
        0.0,
        "The declination at the last GNSS fix, which is used at the next start until there is a fix. "
        "0 means unknown.",
        unit="rad",
        limits=(-3.2, 3.2),
    )
    datum: tuple[float, ...] = option(
        (0.0, 0.0, 0.0),
        "The map's origin, as latitude and longitude in degrees and height in m. With zeros, it is the "
        "first fix.",
        limits=(-1e5, 1e5),
    )

    def __post_init__(self) -> None:
        model, gravity, field = (
            options_of(self)[name].check(name, getattr(self, name))
            for name in ("model", "gravity_reference", "magnetic_reference")
        )
        noises = PAPERS_NOISE if model == "ideal" and any(gravity + field) else {}
        for name, default in (MODEL_DEFAULTS[model] | noises).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        check_options(self)
        if model == "imu" and self.particles < _FEWEST_IMU_PARTICLES:
            raise InputError(
                f"particles must be at least {_FEWEST_IMU_PARTICLES} for the imu model, not {self.particles}"
            )
        for name in ("gyro_axes", "accel_axes", "mag_axes"):
            axes_matrix(getattr(self, name), name)
        if math.hypot(*self.mounting_wxyz) < 1e-9:
            raise InputError("mounting_wxyz must not be a zero vector")
        if abs(self.datum[0]) > 90.0 or abs(self.datum[1]) > 360.0:
            raise InputError(f"datum must begin with a latitude and a longitude in degrees, not {self.datum}")
        if np.linalg.det(np.reshape(self.mag_soft_iron, (3, 3))) < 1e-6:
            raise InputError("mag_soft_iron must have a positive determinant; use mag_axes to mirror an axis")

    @property
    def drives(self) -> bool:
        """Whether the sensor seems to be on a vehicle, which nobody can turn over."""
        is_aided = self.use_wheel_speed or self.use_gnss
        return self.platform == "wheeled" or (is_aided and self.platform != "multirotor")

    @property
    def reckons(self) -> bool:
        """Whether an input is turned on that gives a position by dead reckoning."""
        return self.model == "imu" and (self.use_wheel_speed or self.use_gnss)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Settings:
        known = options_of(cls)
        for name in values:
            if name not in known:
                raise InputError(describe_unknown(name, known))
        return cls(**values)


def axes_matrix(axes: str, name: str = "axes") -> np.ndarray:
    """The signed permutation written as `y,x,-z`: new x is old y, new y is old x, new z is old -z."""
    parts = axes.lower().replace(" ", "").split(",")
    well_formed = all(re.fullmatch(r"[+-]?[xyz]", part) for part in parts)
    if not well_formed or sorted(part[-1] for part in parts) != ["x", "y", "z"]:
        raise InputError(f"{name} must name x, y and z once each, such as 'y,x,-z', not {axes!r}")
    matrix = np.zeros((3, 3))
    for row, part in enumerate(parts):
        matrix[row, "xyz".index(part[-1])] = -1.0 if part[0] == "-" else 1.0
    return matrix
