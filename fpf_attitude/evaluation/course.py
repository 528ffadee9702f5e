"""The heading beside the GNSS course, which is a test of it that needs no reference.

The course is the direction of a chord of the track, and is compared with the mean heading along that chord.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpf_attitude.evaluation.metrics import HeadingError, heading_error, rmse, wrapped
from fpf_attitude.evaluation.running import Estimate
from fpf_attitude.evaluation.track import level
from fpf_attitude.maths import earth, so3
from fpf_attitude.models.imu.north import declination
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid, Samples, Status

GNSS_AIDS = (Aid.GNSS_VELOCITY, Aid.GNSS_FIX)  # the better first
Gnss = dict[Aid, np.ndarray]  # for each reading: the IMU row that it came before, and its first two numbers

_CHORD_SECONDS = (16, 8, 4, 2, 1)  # the shortest that is long enough serves
_LEAST_LENGTH = 2.0  # m
_LEAST_SPEED = 0.2  # m/s; the fixes of a standing receiver wander about as fast
_NOISE_MARGIN = 8.0  # times the track's median third difference, which leaves a chord about 2° of noise
_OUTAGE = 5.0  # s
_STRAIGHT = 0.98  # mean resultant length of the heading, in a turn of about 40°
_START = 30  # chords at most, from which the drift counts
_MOST_SCALE_ERROR = 0.4  # of a gyro
_MOST_SIDESLIP = math.radians(8.0)  # RMS change from one window to the next


@dataclasses.dataclass(frozen=True)
class Course:
    error: HeadingError | None = None  # the heading less the course
    obstacle: str = ""  # why there is none: "multirotor", "slow" or "sideways"
    declination: float | None = 0.0  # ° that were allowed for; None if that needs a place


def read_gnss(chunks: Iterable[Samples]) -> Gnss:
    parts: dict[Aid, list[np.ndarray]] = {kind: [] for kind in GNSS_AIDS}
    start = 0
    for samples in chunks:
        if aids := samples.aids:
            rows = np.column_stack([start + aids.before, aids.value[:, :2]])
            # Receivers send zeros until they have a fix.
            usable = (np.abs(rows[:, 1:]) <= 360).all(axis=1) & rows[:, 1:].any(axis=1)
            for kind, found in parts.items():
                found.append(rows[usable & (aids.kind == kind)])
        start += len(samples.t)
    return {kind: np.concatenate(found) for kind, found in parts.items() if any(map(len, found))}


def compare_with_course(gnss: Gnss, estimate: Estimate, elapsed: np.ndarray, settings: Settings) -> Course:
    assert estimate.rows is not None
    if settings.platform == "multirotor":
        return Course(obstacle="multirotor")
    local: float | None = 0.0
    has_place = settings.use_gnss or any(settings.datum) or settings.local_declination
    magnetic = estimate.rows["status"] & Status.TRUE_NORTH.value == 0
    if estimate.has_north and magnetic[-1] and settings.declination is None and not has_place:
        fixes = gnss.get(Aid.GNSS_FIX)
        local = None if fixes is None else math.degrees(declination.look_up(*np.median(fixes[:, 1:], axis=0)))
    turned = np.cumsum(np.nan_to_num(estimate.rows["turn_rate"]) * np.diff(elapsed, prepend=0.0))

    obstacle = "slow"
    for kind, readings in gnss.items():
        rows, places = _each_second(kind, readings, elapsed)
        starts, ends = _chords(elapsed[rows], places)
        heading = _forward(estimate, rows, settings) * np.exp(-1j * math.radians(local or 0) * magnetic[rows])
        heading = _mean_along(heading, places, starts, ends)
        straight = np.abs(heading) > _STRAIGHT
        starts, ends = starts[straight], ends[straight]
        window = 2 * int(np.median(np.append(ends - starts, 1))) + 3  # chords; those that overlap share noise
        if len(starts) < 3 * window:
            continue
        chords = places[ends] - places[starts]
        t, turn = (_mean_along(each[rows], places, starts, ends) for each in (elapsed, turned))
        if any(_turns_with_gyro(chords, sign * turn, t, window) for sign in (1, -1)):  # even a mirrored one
            errors = heading[straight] / chords
            axis = _smoothed_axis(errors, window)
            is_backwards = np.mean(np.cos(np.angle(errors) - axis)) < 0
            start = min(len(axis) // 10, _START)  # as a drive often begins with tight turns
            return Course(heading_error(axis + math.pi * is_backwards, start), declination=local)
        obstacle = "sideways"
    return Course(obstacle=obstacle)


def _forward(estimate: Estimate, rows: np.ndarray, settings: Settings) -> np.ndarray:
    """The vehicle's x as a unit east + i north; 0 while the filter says that it has no heading."""
    in_enu = so3.multiply(so3.inverse(estimate.world_axes), so3.of_rows(estimate.quat_wxyz[rows].T))
    axes = so3.matrix(in_enu) @ to_rotation(np.array(settings.mounting_wxyz)).as_matrix().T
    x, y = (np.nan_to_num(level(axes[:, :, axis])) for axis in (0, 1))
    forward = x if np.abs(x).mean() > 0.5 else y  # an IMU whose x points up still shows the drift
    if estimate.has_north and estimate.known.any():
        forward[~estimate.known[rows]] = 0
    return forward / np.maximum(np.abs(forward), 1e-9)


def _each_second(kind: Aid, readings: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The IMU's row, and the place as east + i north in m."""
    rows = readings[:, 0].astype(int).clip(max=len(elapsed) - 1)  # by arrival, as GNSS may have its own clock
    if kind is Aid.GNSS_FIX:
        north, east = wrapped(np.diff(np.radians(readings[:, 1:]), axis=0)).T * earth.EQUATOR
        steps = east * np.cos(np.radians(readings[1:, 1])) + 1j * north
    else:
        velocity = level(readings[:, 1:])
        steps = (velocity[1:] + velocity[:-1]) / 2 * np.diff(elapsed[rows])
    first = np.unique(elapsed[rows].astype(int), return_index=True)[1]
    return rows[first], np.cumsum(np.append(0, steps))[first]


def _chords(t: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of one from each second of good motion."""
    noise = np.median(np.abs(np.diff(places, 3))) if len(places) > 3 else 0.0
    starts, ends = np.arange(len(t)), np.arange(len(t))
    for seconds in _CHORD_SECONDS:
        later = (starts + seconds).clip(max=len(t) - 1)
        least = np.maximum(_LEAST_SPEED * (t[later] - t), max(_LEAST_LENGTH, _NOISE_MARGIN * noise))
        is_good = (np.abs(places[later] - places) > least) & (t[later] - t < seconds + _OUTAGE)
        ends[is_good] = later[is_good]
    return starts[ends > starts], ends[ends > starts]


def _mean_along(values: np.ndarray, places: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Over each chord, by distance."""
    lengths = np.abs(np.diff(places))
    way, total = (np.cumsum(np.append(0, lengths * each)) for each in (1, (values[1:] + values[:-1]) / 2))
    return (total[ends] - total[starts]) / (way[ends] - way[starts])


def _smoothed_axis(directions: np.ndarray, window: int) -> np.ndarray:
    """Their angles, unwrapped, by a running median. Opposite ones count alike, as vehicles reverse."""
    doubled = np.pad((directions / np.abs(directions)) ** 2, window // 2, "reflect")
    x, y = (np.median(sliding_window_view(part, window), axis=1) for part in (doubled.real, doubled.imag))
    return np.unwrap(np.arctan2(y, x)) / 2


def _turns_with_gyro(chords: np.ndarray, turned: np.ndarray, t: np.ndarray, window: int) -> bool:
    """Whether the vehicle points where it goes, whatever the heading's error or the gyro's bias and scale."""
    sideslip = _smoothed_axis(chords * np.exp(-1j * turned), window)
    change, seconds, turn = (each[window:] - each[:-window] for each in (sideslip, t, turned))
    scale = np.linalg.lstsq(np.column_stack([turn, seconds]), change, rcond=None)[0][0]
    change -= turn * np.clip(scale, -_MOST_SCALE_ERROR, _MOST_SCALE_ERROR)
    change -= seconds * np.median(change / np.maximum(seconds, 1.0))
    return rmse(change) < _MOST_SIDESLIP
