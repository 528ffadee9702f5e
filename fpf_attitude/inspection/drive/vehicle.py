"""Which aids to use, and their calibration, from the mounting and from trial runs of the estimator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_stddevs, share_rejected
from fpf_attitude.inspection.blockwise import results_in_blocks
from fpf_attitude.inspection.calibration.rest import measure_gyro_at_rest
from fpf_attitude.inspection.drive.forward_axis import MOVING
from fpf_attitude.inspection.drive.mounting import Mounting, find_mounting
from fpf_attitude.inspection.drive.ride import ride_of
from fpf_attitude.inspection.drive.speeds import speeds_of
from fpf_attitude.inspection.readings import Readings, usable_readings
from fpf_attitude.models.imu.calibration.settings import KNOWN_OF_YAW_RATE, KNOWN_WHEEL_SCALE
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid, Samples, Status

_IN_USE = {  # its status, which GNSS's two share, and its place among the monitor's inputs
    Aid.SPEED: (Status.SPEED_USED, life.WHEELS),
    Aid.GNSS_VELOCITY: (Status.GNSS_USED, life.VELOCITY),
    Aid.GNSS_FIX: (Status.GNSS_USED, life.FIXES),
    Aid.HEADING: (Status.HEADING_USED, life.HEADING),
}
_LEAST_USE = 0.5  # share of an aid's readings, and of the time
_LEAST_SCALE = 0.1  # of the wheels: a smaller one, or one above its inverse, is a wrong unit
OF_WHEELS = {  # the largest standard deviation that is written
    "wheel_scale": KNOWN_WHEEL_SCALE,
    "lever_arm": 0.3,
    **KNOWN_OF_YAW_RATE,
}
_OTHER_UNIT = 2.0  # times too large or too small: no tyre is so far off
_STEADY_RATIO = 0.45  # the range between its quartiles, over its median
_MOST_HEADING_STDDEV, _MOST_HEADING_SPREAD = math.radians(3.0), math.radians(10.0)
_FEWEST_HEADINGS = 10
_DISPUTES_ROLLING = ("platform_", "mounting_")
_OF_AIDS = ("wheel_", "gnss_", "heading_", "gyro_wrong", *_DISPUTES_ROLLING)


@dataclasses.dataclass
class VehicleSetup:
    mounting: Mounting | None
    aids: list[Aid] = dataclasses.field(default_factory=list)  # that hold up
    choices: dict[str, Any] = dataclasses.field(default_factory=dict)  # settings that a user may overrule
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)
    unsettled: list[str] = dataclasses.field(default_factory=list)  # settings that more motion would show
    findings: list[Finding] = dataclasses.field(default_factory=list)


class _Trial:
    def __init__(self, samples: Samples, settings: Settings, aids: Collection[Aid]) -> None:
        self.samples = samples.with_aids(aids)
        uses = {names.setting: False for names in AIDS.values()} | {AIDS[aid].setting: True for aid in aids}
        chosen: dict[str, Any] = dataclasses.asdict(settings) | uses | {"filter": "iekf"}
        self.estimator = Estimator(**chosen)
        blocks = [
            (each.status, each.quat_wxyz.copy(), each.covariance[:, 2, 2] < _MOST_HEADING_STDDEV**2)
            for each in results_in_blocks(self.estimator, self.samples)
        ]
        self.status, self.quat_wxyz, self.is_heading_sure = map(np.concatenate, zip(*blocks, strict=True))
        self.findings, self.calibration = self.estimator.findings(), self.estimator.calibration()

    def uses(self, aid: Aid) -> bool:
        assert self.samples.aids
        (flag, input), rows = _IN_USE[aid], self.samples.aids.before[self.samples.aids.kind == aid]
        used = np.mean(np.append(self.status, 0)[rows] & flag > 0)
        return bool(min(used, 1.0 - share_rejected(self.estimator, input)) > _LEAST_USE)

    def has(self, *codes: str) -> bool:
        return any(each.code.startswith(codes) for each in self.findings)


def set_up_vehicle(samples: Samples, settings: Settings, is_given: bool, by_tf: bool) -> VehicleSetup:
    """`mounting_wxyz` counts where the drive shows none, if it `is_given` or is `by_tf`. TF's holds unless
    it is contradicted, as the node will take it whatever the file says."""
    readings, new = usable_readings(samples, settings), Settings()
    present = [aid for aid in Aid if np.any(readings.aids.kind == aid)]
    mounting = find_mounting(readings, settings)
    setup, is_mounted = VehicleSetup(mounting), is_given or by_tf or mounting is not None
    fresh = (*OF_WHEELS, "mounting_error", "calibrated_mounting_wxyz")
    settings = dataclasses.replace(settings, **{name: getattr(new, name) for name in fresh})
    if mounting:
        setup.measured["mounting_wxyz"] = mounting.wxyz
        if not by_tf or mounting.contradicts(settings.mounting_wxyz):
            settings = dataclasses.replace(settings, mounting_wxyz=mounting.wxyz)
        settings = dataclasses.replace(settings, wheel_scale=_first_wheel_scale(readings, mounting))
    elif present != [Aid.HEADING] and settings.platform != "multirotor":
        setup.unsettled.append("mounting_wxyz")

    aids: list[Aid] = [
        aid for aid in present if aid is not Aid.HEADING and (is_mounted or aid is not Aid.SPEED)
    ]
    trial = None
    if mounting and Aid.SPEED not in aids and settings.platform == "any":
        if trial := _as_wheeled(samples, readings, settings, aids):
            settings = dataclasses.replace(settings, platform="wheeled")
            setup.choices["platform"] = "wheeled"
        else:
            setup.unsettled.append("platform")
    trial = trial or _Trial(samples, settings, aids)
    if Aid.HEADING in present:
        if (offset := _heading_offset(trial, samples, settings)) is not None:
            setup.measured["heading_offset"] = offset
            settings = dataclasses.replace(settings, heading_offset=offset)
        if is_mounted or offset is not None:
            aids.append(Aid.HEADING)
            trial = _Trial(samples, settings, aids)
        if offset is None and not trial.has("heading_"):
            setup.unsettled.append("heading_offset")

    setup.aids = [aid for aid in aids if trial.uses(aid)]
    # One setting turns on both of GNSS's streams, so both must be sound.
    unfit = {AIDS[aid].setting for aid in aids if aid not in setup.aids}
    used = [aid for aid in setup.aids if AIDS[aid].setting not in unfit]
    setup.choices |= {AIDS[aid].setting: True for aid in used}
    setup.findings = _findings(trial, readings, setup)
    if Aid.GNSS_FIX in used and "local_declination" in trial.calibration:
        setup.measured["local_declination"] = trial.calibration["local_declination"]
    if Aid.SPEED in used:
        if Aid.GNSS_VELOCITY not in used and _scale_by_gnss(readings) is None:
            used = [aid for aid in used if aid is not Aid.GNSS_FIX]  # their wander would be learnt as a scale
        _take_wheels(setup, trial if used == aids else _Trial(samples, settings, used), settings)
    return setup


def _findings(trial: _Trial, readings: Readings, setup: VehicleSetup) -> list[Finding]:
    """Of the aids. The monitor cannot know that the mounting was measured, or that wheels seldom reverse."""
    found = [each for each in trial.findings if each.code.startswith(_OF_AIDS) and each.level != "info"]
    found += [
        each for each in trial.findings if each.code == "gnss_noisy" and not setup.choices.get("use_gnss")
    ]
    found = [each for each in found if each.active or not each.code.endswith("_late")]
    if Aid.SPEED not in setup.aids and any(each.mostly_reverses() for each in speeds_of(readings)):
        message = (
            "The odometry's speeds are nearly all negative. If the robot went forwards, mend their sign."
        )
        return [Finding("wheel_wrong_sign", "warning", message)]
    return found


def _scale_by_gnss(readings: Readings) -> float | None:
    """The true speed over the wheels'. Noise only adds to a speed by GNSS, so None if the ratio scatters."""
    by_aid = {each.aid: each for each in speeds_of(readings)}
    wheels, gnss = by_aid.get(Aid.SPEED), by_aid.get(Aid.GNSS_VELOCITY) or by_aid.get(Aid.GNSS_FIX)
    if not (wheels and gnss and len(gnss.t)):
        return None
    rolled, true = np.linalg.norm(wheels.at(gnss.t), axis=1), gnss.velocity[:, 0]
    fast = rolled > max(0.5 * np.percentile(rolled, 90), MOVING)
    if not fast.any():
        return None
    low, ratio, high = np.percentile(true[fast] / rolled[fast], (25, 50, 75))
    return float(ratio) if high - low < _STEADY_RATIO * ratio else None


def _first_wheel_scale(readings: Readings, mounting: Mounting) -> float:
    """The estimator learns only a scale that is near the right one, so another unit is found here."""
    scale, least = mounting.scale if mounting.speeds.aid is Aid.SPEED else 1.0, _OTHER_UNIT
    if by_gnss := _scale_by_gnss(readings):
        scale, least = by_gnss, 1.0 + 0.5 * plausibility.LIMITS["wheel_scale"]
    return 1.0 if 1.0 / least < scale < least or not _LEAST_SCALE < scale < 1.0 / _LEAST_SCALE else scale


def _as_wheeled(samples: Samples, readings: Readings, settings: Settings, aids: list[Aid]) -> _Trial | None:
    """GNSS alone has shown that it travels forwards. So do boats and legged robots, but only wheels give both
    a true rest and a steady ride. The estimator's monitor has to agree too."""
    if ride_of(readings).is_unsteady or not measure_gyro_at_rest(readings):
        return None
    trial = _Trial(samples, dataclasses.replace(settings, platform="wheeled"), aids)
    return None if trial.has(*_DISPUTES_ROLLING) else trial


def _heading_offset(trial: _Trial, samples: Samples, settings: Settings) -> float | None:
    """Against the north of a run without it."""
    assert samples.aids
    chosen = (samples.aids.kind == Aid.HEADING) & (samples.aids.before < len(samples.t))
    rows, yaw = samples.aids.before[chosen], samples.aids.value[chosen, 0]
    known = (trial.status[rows] & Status.TRUE_NORTH > 0) & np.isfinite(yaw)
    known &= trial.is_heading_sure[rows]
    if known.sum() < _FEWEST_HEADINGS:
        return None
    to_imu = to_rotation(np.array(settings.mounting_wxyz)).inv()
    attitude = to_rotation(trial.quat_wxyz[rows[known]])
    east, north, _ = attitude.apply(to_imu.apply(np.array([1.0, 0.0, 0.0]))).T
    turns = np.exp(1j * (np.arctan2(north, east) - yaw[known]))
    about_mean = np.angle(turns * turns.mean().conjugate())
    if np.median(np.abs(about_mean)) > _MOST_HEADING_SPREAD:
        return None
    return math.remainder(np.angle(turns.mean()) + np.median(about_mean), math.tau)


def _take_wheels(setup: VehicleSetup, trial: _Trial, settings: Settings) -> None:
    learnt, stddevs = trial.calibration, calibration_stddevs(trial.estimator)
    stddevs["wheel_scale"] /= settings.wheel_scale
    assert trial.samples.aids
    has_yaw_rate = np.nan_to_num(trial.samples.aids.value[:, 3]).any() and not trial.has("wheel_yaw_rate")
    for name, largest in OF_WHEELS.items():
        if not (has_yaw_rate or name in plausibility.OF_VEHICLE):
            continue
        if name in learnt and stddevs[name] < largest:
            setup.measured[name] = learnt[name]
        else:
            setup.unsettled.append(name)
    if settings.wheel_scale != 1.0:  # roughly is better than in the wrong unit
        setup.measured.setdefault("wheel_scale", settings.wheel_scale)
