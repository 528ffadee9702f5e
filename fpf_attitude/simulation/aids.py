"""What wheels, a GNSS receiver and an outside heading would read.

Each reading stands in the row of the IMU's sample that it arrives with, and the other rows are NaN.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.settings.options import check_options, option

# Latitude and longitude in degrees, and height in m. Its declination is 0, as the simulated field's is.
ORIGIN = (52.0, -3.8, 500.0)

_EQUATOR_RADIUS = 6_378_137.0  # m, WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_WANDER_TIME = 100.0  # s for which a fix's error lasts
_WORSE_VERTICALLY = np.array([1.0, 1.0, 2.0])
_RATES = (0.01, 10_000)


@dataclasses.dataclass(frozen=True)
class Wheels:
    rate: float = option(20.0, "Wheel readings each second.", unit="Hz", limits=_RATES)
    scale: float = option(1.02, "The wheels' reading over the true speed.", limits=(-1000, 1000))
    noise: float = option(0.02, "Noise of wheels that turn.", unit="m/s", limits=(0, 100))
    yaw_scale: float = option(1.05, "The wheels' yaw rate over the true one.", limits=(-1000, 1000))
    mismatch: float = option(
        0.005, "The turn that they report when driving straight.", unit="rad/m", limits=(-1, 1)
    )
    yaw_noise: float = option(0.02, "Noise of that yaw rate.", unit="rad/s", limits=(0, 100))

    def __post_init__(self) -> None:
        check_options(self)

    def read(self, t: np.ndarray, twist: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Forward, left, up and the yaw rate. A motion that is not made reads exactly 0."""
        rows = _due(t, self.rate)
        true = twist[rows]
        readings = true * (self.scale, self.scale, self.scale, self.yaw_scale)
        readings[:, 3] += self.mismatch * true[:, 0]
        readings += rng.normal(size=(4, len(rows))).T * (self.noise, self.noise, self.noise, self.yaw_noise)
        moving = np.abs(true) > 1e-6
        moving[:, 3] = moving.any(axis=1)
        return _in_rows(len(t), rows, np.where(moving, readings, 0.0))


@dataclasses.dataclass(frozen=True)
class Gnss:
    """A receiver. Its errors are twice as large vertically."""

    rate: float = option(5.0, "GNSS readings each second.", unit="Hz", limits=_RATES)
    delay: float = option(0.1, "The age of a GNSS reading at its stamp.", unit="s", limits=(0, 60))
    velocity_noise: float = option(0.05, "White noise of the velocity.", unit="m/s", limits=(0, 100))
    fix_noise: float = option(0.1, "White noise of a fix.", unit="m", limits=(0, 1000))
    fix_wander: float = option(
        1.0, "The part of a fix's error that changes slowly.", unit="m", limits=(0, 1000)
    )

    def __post_init__(self) -> None:
        check_options(self)

    @property
    def velocity_stddev(self) -> np.ndarray:
        return self.velocity_noise * _WORSE_VERTICALLY

    @property
    def fix_stddev(self) -> np.ndarray:
        return math.hypot(self.fix_noise, self.fix_wander) * _WORSE_VERTICALLY

    def read_velocity(
        self, t: np.ndarray, velocity_at: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        rows = _due(t, self.rate)
        velocity = velocity_at(np.maximum(t[rows] - self.delay, 0))
        return _in_rows(len(t), rows, velocity + rng.normal(0, self.velocity_stddev, velocity.shape))

    def read_fix(
        self, t: np.ndarray, position_at: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        rows = _due(t, self.rate)
        white, wander = rng.normal(size=(2, len(rows), 3))
        for row, kept in enumerate(np.exp(-np.diff(t[rows]) / _WANDER_TIME), 1):
            wander[row] = kept * wander[row - 1] + math.sqrt(1 - kept**2) * wander[row]
        error = (self.fix_noise * white + self.fix_wander * wander) * _WORSE_VERTICALLY
        return _in_rows(len(t), rows, geodetic(position_at(np.maximum(t[rows] - self.delay, 0)) + error))


@dataclasses.dataclass(frozen=True)
class Heading:
    """The vehicle's yaw in ENU, as from a two-antenna receiver."""

    rate: float = option(5.0, "Headings each second.", unit="Hz", limits=_RATES)
    noise: float = option(math.radians(0.5), "White noise of the heading.", unit="rad", limits=(0, math.pi))

    def __post_init__(self) -> None:
        check_options(self)

    def read(self, t: np.ndarray, vehicle: Rotation, rng: np.random.Generator) -> np.ndarray:
        rows = _due(t, self.rate)
        east, north, _ = vehicle[rows].apply(np.array([1.0, 0.0, 0.0])).T
        yaw = np.arctan2(north, east) + rng.normal(0, self.noise, len(rows))
        return _in_rows(len(t), rows, (yaw + math.pi) % math.tau - math.pi)


def _due(t: np.ndarray, rate: float) -> np.ndarray:
    """The first row of each period."""
    return np.unique(np.floor(t * rate + 1e-6), return_index=True)[1]


def _in_rows(count: int, rows: np.ndarray, readings: np.ndarray) -> np.ndarray:
    column = np.full((count, *readings.shape[1:]), np.nan)
    column[rows] = readings
    return column


def in_map(position: np.ndarray) -> np.ndarray:
    """A track over the ground, along the straight axes that point east, north and up at ORIGIN."""
    places = np.vstack([ORIGIN, geodetic(position)])
    (latitude, longitude), height = np.radians(places[:, :2].T), places[:, 2]
    across = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    east, outward = (
        (across + height) * np.cos(latitude) * f(longitude - longitude[0]) for f in (np.sin, np.cos)
    )
    polar = (across * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    up_north = (outward - outward[0] + 1j * (polar - polar[0])) * np.exp(-1j * latitude[0])
    return np.column_stack([east, up_north.imag, up_north.real])[1:]


def geodetic(position: np.ndarray) -> np.ndarray:
    """The track that goes as far east, north and up from ORIGIN in each step as `position` does."""
    east, north, _ = np.diff(position, axis=0, prepend=0.0).T
    height = ORIGIN[2] + position[:, 2]
    latitude = math.radians(ORIGIN[0]) + position[:, 1] / _EQUATOR_RADIUS  # near enough for the radii
    flattened = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    across = _EQUATOR_RADIUS / np.sqrt(flattened)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattened
    latitude = math.radians(ORIGIN[0]) + np.cumsum(north / (along + height))
    longitude = math.radians(ORIGIN[1]) + np.cumsum(east / ((across + height) * np.cos(latitude)))
    return np.column_stack([np.degrees(latitude), (np.degrees(longitude) + 180) % 360 - 180, height])
