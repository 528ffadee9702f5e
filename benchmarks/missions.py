"""Random missions, and random faults to put into them. The seed decides everything."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from fpf_attitude.settings.estimator import STANDARD_GRAVITY
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels, in_map
from fpf_attitude.simulation.imperfections import CONSUMER, UNCALIBRATED, Flaws, draw_flaws
from fpf_attitude.simulation.paths import about, product
from fpf_attitude.simulation.sensors import EARTH_FIELD

IMU = ("gyro", "accel")
FAULT_KINDS = ("wild", "tiny", "stuck", "reversed", "wandering")
LONGEST_FAULT = 30.0  # s

_FIELD_RATE = 25.0  # Hz
_DEGREES_PER_METRE = 1 / 111_200


@dataclasses.dataclass(frozen=True)
class Vehicle:
    speed: float  # m/s, at most
    acceleration: float  # m/s²
    turn_rate: float  # rad/s
    leg: float  # s between turns, on average
    rocking: float  # rad of roll and pitch, RMS
    shaking: float  # m/s²/√Hz while it moves
    inputs: tuple[str, ...]  # that it may have, named as in `estimate`
    platform: str = "any"
    sliding: float = 0.0  # of g times its roll and pitch, by which the waves push it to and fro


_OUTDOORS = ("mag", "odometry", "gnss_velocity", "gnss_fix", "heading")
_AT_SEA = ("mag", "gnss_velocity", "gnss_fix", "heading")
VEHICLES = {
    "indoor robot": Vehicle(0.8, 0.5, 0.6, 10.0, 0.003, 0.01, ("mag", "odometry", "heading"), "wheeled"),
    "mower": Vehicle(1.0, 0.5, 0.5, 18.0, 0.03, 0.04, _OUTDOORS, "wheeled"),
    "car": Vehicle(16.0, 1.5, 0.25, 20.0, 0.015, 0.03, _OUTDOORS, "wheeled"),
    "boat": Vehicle(3.0, 0.3, 0.2, 25.0, 0.05, 0.01, _AT_SEA, sliding=0.3),
    "in the hand": Vehicle(1.2, 0.8, 0.8, 6.0, 0.3, 0.02, ("mag",)),
}


@dataclasses.dataclass(frozen=True)
class Mission:
    vehicle: str
    platform: str
    t: np.ndarray
    readings: dict[str, np.ndarray]  # as `estimate` takes them
    quat_wxyz: np.ndarray
    position: np.ndarray  # from the simulator's ORIGIN
    flaws: Flaws
    wheels: Wheels

    @property
    def aids(self) -> tuple[str, ...]:
        """Every input but the IMU."""
        return tuple(name for name in self.readings if name not in IMU)

    def without(self, name: str) -> Mission:
        return dataclasses.replace(self, readings={k: v for k, v in self.readings.items() if k != name})

    def until(self, seconds: float) -> Mission:
        rows = self.t < seconds
        readings = {name: values[rows] for name, values in self.readings.items()}
        truth = {"quat_wxyz": self.quat_wxyz[rows], "position": self.position[rows]}
        return dataclasses.replace(self, t=self.t[rows], readings=readings, **truth)

    def __str__(self) -> str:
        return f"{self.vehicle} ({', '.join([*self.aids, f'platform {self.platform}'])})"


@dataclasses.dataclass(frozen=True)
class Fault:
    input: str
    kind: str
    start: float  # s
    length: float  # s; 0 for one sample
    axes: tuple[bool, ...]  # which of a reading's numbers it spoils
    seed: int

    @property
    def end(self) -> float:
        return self.start + self.length

    def __str__(self) -> str:
        axes = "" if all(self.axes) else f" on axis {self.axes.index(True)}"
        length = f"{self.length:.0f} s" if self.length else "one sample"
        return f"{self.input} {self.kind}{axes} for {length} from {self.start:.0f} s"


def draw_mission(seed: int, seconds: float, name: str = "", inputs: Sequence[str] | None = None) -> Mission:
    """A quarter of them start on the move, and a quarter have a raw sensor. What is not given is drawn."""
    rng = np.random.default_rng([seed, 0])
    drawn = str(rng.choice(list(VEHICLES)))
    name = name or drawn
    vehicle, rate = VEHICLES[name], float(rng.choice((25, 50, 100)))
    fitted = [each for each in vehicle.inputs if rng.random() < 0.55]
    platform = vehicle.platform if rng.random() < 0.4 else "any"
    errors = UNCALIBRATED if rng.random() < 0.25 else CONSUMER
    head_start = 25.0 if rng.random() < 0.25 else 0.0
    wheels = Wheels(scale=rng.normal(1, 0.03), yaw_scale=rng.normal(1, 0.05), mismatch=rng.normal(0, 0.005))
    gnss = Gnss(rate=float(rng.choice((1, 5, 10))), fix_noise=0.02, fix_wander=float(rng.choice((0.02, 0.5))))

    t = np.arange(round(seconds * rate)) / rate
    speed, turn_rate, activity = _legs(vehicle, t + head_start, np.random.default_rng([seed, 1]))
    rocking, rocked = (activity[:, None] * each for each in _swell(t, vehicle.rocking, rng))
    yaw = about(2, rng.uniform(-math.pi, math.pi) + np.cumsum(turn_rate) / rate)
    attitude = product(yaw, about(1, rocking[:, 1]), about(0, rocking[:, 0]))
    twist = np.column_stack([speed, 0 * t, 0 * t, turn_rate])
    velocity = (attitude if vehicle.platform == "wheeled" else yaw).apply(twist[:, :3])
    pushed = np.column_stack([rocked[:, 1], -rocked[:, 0], rocking[:, 1]])
    velocity += yaw.apply(vehicle.sliding * STANDARD_GRAVITY * pushed)

    flaws = draw_flaws(t, errors, rng)
    gyro, accel, mag = flaws.apply(*_sense(attitude, velocity, rate))
    shaking = vehicle.shaking * activity[:, None]
    noise = np.random.default_rng([seed, 2]).normal(0, math.sqrt(rate), (len(t), 3, 3))
    mag += errors.mag_noise_density * noise[:, 2]
    mag[np.diff(np.floor(t * _FIELD_RATE + 1e-6), prepend=-1) == 0] = np.nan
    position = (np.cumsum(velocity, axis=0) - velocity / 2) / rate
    readings = {
        "gyro": gyro + (errors.gyro_noise_density + shaking / 50) * noise[:, 0],
        "accel": accel + (errors.accel_noise_density + shaking) * noise[:, 1],
        "mag": mag,
        "odometry": wheels.read(t, twist, rng),
        "gnss_velocity": gnss.read_velocity(t, lambda at: _interpolated(at, t, velocity), rng),
        "gnss_fix": gnss.read_fix(t, lambda at: _interpolated(at, t, position), rng),
        "heading": Heading().read(t, attitude, rng),
    }
    chosen = {each: readings[each] for each in (*IMU, *(fitted if inputs is None else inputs))}
    truth = np.roll(attitude.as_quat(), 1, axis=1), in_map(position)
    return Mission(name, platform, t, chosen, *truth, flaws, wheels)


def _legs(vehicle: Vehicle, t: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The speed, the rate of turn, and 0 to 1 for being under way. A leg ends in a turn, or in a halt."""
    knots = [(0.0, 0.0, 0.0, 0.0), (10.0, 0.0, 0.0, 0.0)]

    def go(seconds: float, speed: float, turn_rate: float = 0.0, activity: float = 1.0) -> None:
        time, before, _, _ = knots[-1]
        change = max(1.0, 1.5 * abs(speed - before) / vehicle.acceleration)
        knots.append((time + change, speed, turn_rate, activity))
        knots.append((time + change + seconds, speed, turn_rate, activity))

    while knots[-1][0] < t[-1]:
        speed = vehicle.speed * rng.uniform(0.5, 1.0)
        go(vehicle.leg * rng.uniform(0.3, 1.5), speed)
        if rng.random() < 0.2:
            go(0.1, 0.0)
            go(rng.uniform(3, 15), 0.0, activity=0.0)
            continue
        turn_rate = vehicle.turn_rate * rng.uniform(0.6, 1.0)
        go(0.1, 0.5 * speed)
        go(rng.uniform(0.5, 2.5) / turn_rate, 0.5 * speed, turn_rate * rng.choice((-1, 1)))
        go(0.1, 0.5 * speed)
    times, *values = np.transpose(knots)
    count = np.interp(t, times, np.arange(len(times)))
    part = count % 1
    eased = count - part + part**2 * (3 - 2 * part)
    return tuple(np.interp(eased, np.arange(len(times)), each) for each in values)


def _swell(t: np.ndarray, rms: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Roll and pitch, each from three waves, and their integrals."""
    frequencies, phases = rng.uniform(0.3, 2.0, (3, 1, 2)), rng.uniform(0, math.tau, (3, 1, 2))
    waves = rms * math.sqrt(2 / 3) * np.exp(1j * (frequencies * t[:, None] + phases))
    return waves.imag.sum(axis=0), -(waves.real / frequencies).sum(axis=0)


def _sense(attitude: Rotation, velocity: np.ndarray, rate: float) -> tuple[np.ndarray, ...]:
    """The true rate and force, as means over the time before each sample, and the field."""
    turns = product(attitude[:-1].inv(), attitude[1:]).as_rotvec()
    midway = product(attitude[:-1], Rotation.from_rotvec(turns / 2))
    force = midway.apply(np.diff(velocity, axis=0) * rate + (0, 0, STANDARD_GRAVITY), inverse=True)
    gyro, accel = (np.vstack([each[:1], each]) for each in (turns * rate, force))
    return gyro, accel, attitude.apply(np.array(EARTH_FIELD), inverse=True)


def _interpolated(at: np.ndarray, t: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(at, t, axis) for axis in vectors.T])


def draw_fault(seed: int, mission: Mission) -> Fault:
    """A third of them begin with the very first sample, and a third spoil only one."""
    rng = np.random.default_rng([seed, 3])
    name, kind = str(rng.choice(list(mission.readings))), str(rng.choice(FAULT_KINDS))
    start = 0.0 if rng.random() < 1 / 3 else rng.uniform(1, 120)
    is_brief = rng.random() < 1 / 3 and kind not in ("stuck", "wandering")
    width = mission.readings[name][:1].size
    axes = np.arange(width) == rng.integers(width) if rng.random() < 1 / 3 else np.ones(width, bool)
    return Fault(
        name, kind, start, 0.0 if is_brief else rng.uniform(2, LONGEST_FAULT), (*axes.tolist(),), seed
    )


# What a wild reading scatters by, and what a wandering one strays by.
_SIZES = {
    "gyro": (3.0, 0.1),
    "accel": (20.0, 2.0),
    "mag": (1e-4, 2e-5),
    "odometry": (5.0, 0.5),
    "gnss_velocity": (20.0, 1.5),
    "gnss_fix": (300 * _DEGREES_PER_METRE, 15 * _DEGREES_PER_METRE),
    "heading": (3.0, 0.7),
}


def with_fault(mission: Mission, fault: Fault) -> Mission:
    rng, t = np.random.default_rng([fault.seed, 4]), mission.t
    whole = mission.readings[fault.input].reshape(len(t), -1).copy()
    rows = np.flatnonzero((t >= fault.start) & ~np.isnan(whole[:, 0]))
    rows = rows[t[rows] <= t[rows[0]] + fault.length]
    sound, (scatter, stray) = whole[rows], _SIZES[fault.input]
    if fault.kind == "wild":
        spoilt = sound + rng.normal(0, scatter * (1 if fault.length else 10), sound.shape)
    elif fault.kind == "wandering":
        kept = math.exp(-fault.length / len(rows) / 5.0)
        steps = rng.normal(0, stray * math.sqrt(1 - kept**2), sound.shape)
        spoilt = sound + lfilter([1], [1, -kept], steps, axis=0)
    else:
        spoilt = {"tiny": 1e-4 * sound, "stuck": sound[:1], "reversed": -sound}[fault.kind]
    whole[rows] = np.where(fault.axes, spoilt, sound)
    readings = mission.readings | {fault.input: whole.reshape(mission.readings[fault.input].shape)}
    return dataclasses.replace(mission, readings=readings)
