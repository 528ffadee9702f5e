"""A level robot with every input, made with none of the package's maths. Its frame lies on the axle."""

import dataclasses

import numpy as np

from fpf_attitude import Estimator
from fpf_attitude.stream.samples import Aid, Aids, Samples

RATE = 50
EQUATOR_METRES = np.array([110_574.3, 111_319.5])  # in a degree of latitude and of longitude


def ramp(t, start, length=2.0):
    x = np.clip((t - start) / length, 0, 1)
    return x * x * (3 - 2 * x)


def cruising(t):
    return 1.5 * ramp(t, 8) * (1 + 0.3 * np.sin(0.4 * t))


def weaving(t):
    return 0.3 * ramp(t, 12) * np.sin(0.25 * t)


def yaw_of(quat_wxyz):
    w, x, y, z = np.transpose(quat_wxyz)
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def degrees_apart(one, other):
    return np.degrees(np.abs(np.angle(np.exp(1j * (one - other)))))


def level(vectors):
    return vectors[..., 0] + 1j * vectors[..., 1]


@dataclasses.dataclass
class Robot:
    seconds: float
    speed: object = cruising
    turn_rate: object = weaving
    imu: complex = 0j  # forward + i left
    antenna: complex = 0j
    bias: float = 0.005
    declination: float = 0.0
    start: tuple = (0.5, 20.0)  # near the equator, where a degree's length is known
    seed: int = 0

    def __post_init__(self):
        self.t = t = np.arange(round(self.seconds * RATE)) / RATE
        rng, speed, rate = np.random.default_rng(self.seed), self.speed(t) + 0 * t, self.turn_rate(t) + 0 * t
        self.yaw = 2.0 + np.cumsum(rate) / RATE
        self.forward = forward = np.exp(1j * self.yaw)
        self.velocity = speed * forward
        self.place = (np.cumsum(self.velocity) - self.velocity / 2) / RATE
        pushed = np.gradient(self.velocity + 1j * rate * self.imu * forward, t) / forward
        shaking = 0.02 + 0.1 * (np.abs(speed) + np.abs(rate) > 0)[:, None]
        self.gyro = np.outer(rate, (0, 0, 1)) + self.bias + rng.normal(0, 1e-3, (len(t), 3))
        self.accel = np.column_stack([pushed.real, pushed.imag, 9.81 + 0 * t]) + shaking * rng.normal(
            size=(len(t), 3)
        )
        field = 20e-6 * 1j * np.exp(-1j * self.declination) / forward
        self.mag = np.column_stack([field.real, field.imag, -40e-6 + 0 * t]) + rng.normal(
            0, 2e-7, (len(t), 3)
        )
        self.odometry = np.column_stack([speed, 0 * t, 0 * t, rate]) * rng.normal(1, 0.01, (len(t), 4))
        self.gnss_at = np.where(np.arange(len(t)) % 10, np.nan, 0.0)
        moving = self.velocity + 1j * rate * self.antenna * forward
        self.gnss_velocity = np.column_stack([moving.real, moving.imag, 0 * t]) + self.gnss_at[:, None]
        self.gnss_velocity += rng.normal(0, 0.03, (len(t), 3))
        self.gnss_fix = self.fixes(level(rng.normal(0, 0.01, (len(t), 2))))
        self.heading = np.angle(forward) + self.gnss_at

    def fixes(self, error):
        place = self.place + self.antenna * self.forward + error
        latitude, longitude = (self.start + np.column_stack([place.imag, place.real]) / EQUATOR_METRES).T
        return (
            np.column_stack([latitude, (longitude + 180) % 360 - 180, 30.0 + 0 * self.t])
            + self.gnss_at[:, None]
        )

    @property
    def datum(self):
        return (*self.start, 30.0)

    @property
    def in_odom(self):
        return self.place * np.exp(-2j)

    def between(self, start, end=np.inf):
        return (self.t >= start) & (self.t < end)

    def arrays(self, *inputs):
        return {name: getattr(self, name) for name in ("t", "gyro", "accel", *inputs)}

    def samples(self, *inputs, fix_stddev=np.nan, rows=slice(None)):
        kinds = {
            Aid["SPEED" if name == "odometry" else name.upper()]: name for name in inputs if name != "mag"
        }
        t = self.t[rows]
        aids = Aids.from_columns(t, {kind: getattr(self, name)[rows] for kind, name in kinds.items()})
        aids.stddev[aids.kind == Aid.GNSS_FIX] = fix_stddev
        fields = np.arange(len(t) if "mag" in inputs else 0)
        return Samples(
            t, self.gyro[rows], self.accel[rows], t[fields], self.mag[rows][fields], fields, aids=aids
        )

    def estimator(self, *inputs, **settings):
        uses = {
            "use_mag": "mag" in inputs,
            "use_wheel_speed": "odometry" in inputs,
            "use_gnss": any("gnss" in name for name in inputs),
            "use_heading": "heading" in inputs,
        }
        return Estimator(**uses | settings)

    def run(self, *inputs, fix_stddev=np.nan, **settings):
        return self.estimator(*inputs, **settings).process(self.samples(*inputs, fix_stddev=fix_stddev))

    def misses(self, result):
        return np.abs(level(result.position) - self.place)

    def inside_3_sigma(self, result):
        error = level(result.position) - self.place
        error, known = np.column_stack([error.real, error.imag]), np.isfinite(error)
        weighed = np.linalg.solve(result.position_covariance[known, :2, :2], error[known, :, None])[..., 0]
        inside = np.zeros(len(error), bool)
        inside[known] = np.sum(error[known] * weighed, axis=1) < 11.83
        return inside

    def assert_odom_never_jumps(self, result):
        assert (
            np.nanmax(np.abs(np.diff(level(result.odom_position)))) < (np.abs(self.velocity).max() + 2) / RATE
        )
        turns = np.diff(yaw_of(result.odom_quat_wxyz))
        assert np.nanmax(degrees_apart(turns, self.gyro[1:, 2] / RATE)) < 0.5
