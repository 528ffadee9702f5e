"""Which aids to use, and their calibration, from the mounting and from trial runs of the estimator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_stddevs
from fpf_attitude.inspection.drive.forward_axis import MOVING
from fpf_attitude.inspection.drive.mounting import HOW_TO_DRIVE, Mounting, find_mounting
from fpf_attitude.inspection.drive.speeds import speeds_of
from fpf_attitude.inspection.readings import Readings, usable_readings
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid, Samples, Status

_IN_USE = {
    Aid.SPEED: Status.SPEED_USED,
    Aid.GNSS_VELOCITY: Status.GNSS_USED,
    Aid.GNSS_FIX: Status.GNSS_USED,
    Aid.HEADING: Status.HEADING_USED,
}
_LEAST_USE = 0.5  # share of an aid's readings
_OF_WHEELS = {  # the largest standard deviation that is written, and what narrows it
    "wheel_scale": (0.03, "speed up and brake briskly, or add GNSS"),
    "lever_arm": (0.3, "drive through tight bends both ways"),
    "wheel_yaw_scale": (0.1, "drive through bends"),
    "wheel_mismatch": (0.004, "stand for 10 s, and then drive on"),
}
_OTHER_UNIT = 2.0  # times too large or too small: no tyre is so far off
_MOST_HEADING_STDDEV, _MOST_HEADING_SPREAD = math.radians(3.0), math.radians(10.0)
_FEWEST_HEADINGS = 10
_DISPUTES_ROLLING = ("platform_", "mounting_")


@dataclasses.dataclass
class VehicleSetup:
    mounting: Mounting | None
    aids: list[Aid] = dataclasses.field(default_factory=list)  # that hold up
    choices: dict[str, Any] = dataclasses.field(default_factory=dict)  # settings that a user may overrule
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)
    advice: list[str] = dataclasses.field(
        default_factory=list
    )  # what is not settled, and what would settle it
    findings: list[Finding] = dataclasses.field(default_factory=list)


class _Trial:
    def __init__(self, samples: Samples, settings: Settings, aids: Collection[Aid]) -> None:
        self.samples = samples.with_aids(aids)
        uses = {names.setting: False for names in AIDS.values()} | {AIDS[aid].setting: True for aid in aids}
        chosen: dict[str, Any] = dataclasses.asdict(settings) | uses | {"filter": "iekf"}
        self.estimator = Estimator(**chosen)
        self.result = self.estimator.process(self.samples)

    def uses(self, aid: Aid) -> bool:
        aids, status = self.samples.aids, np.append(self.result.status, 0)
        return bool(aids and np.mean(status[aids.before[aids.kind == aid]] & _IN_USE[aid] > 0) > _LEAST_USE)


def set_up_vehicle(samples: Samples, settings: Settings, is_given: bool) -> VehicleSetup:
    """`is_given` says that `mounting_wxyz` is from TF or from the user, and so holds unless contradicted."""
    present = [aid for aid in Aid if samples.aids and np.any(samples.aids.kind == aid)]
    readings = usable_readings(samples, settings)
    mounting = find_mounting(readings, settings)
    setup, new = VehicleSetup(mounting), Settings()
    fresh = (*plausibility.OF_VEHICLE, *_OF_WHEELS, "heading_offset", "calibrated_mounting_wxyz")
    settings = dataclasses.replace(settings, **{name: getattr(new, name) for name in fresh})
    if mounting:
        setup.measured["mounting_wxyz"] = mounting.wxyz
        if not is_given or mounting.contradicts(settings.mounting_wxyz):
            settings = dataclasses.replace(settings, mounting_wxyz=mounting.wxyz)
        settings = dataclasses.replace(settings, wheel_scale=_first_wheel_scale(readings, mounting))
    elif present != [Aid.HEADING] and settings.platform != "multirotor":
        setup.advice.append(f"The mounting: {_how_to_drive(readings)}.")
    is_mounted = is_given or mounting is not None
    aids: list[Aid] = [
        aid for aid in present if aid is not Aid.HEADING and (is_mounted or aid is not Aid.SPEED)
    ]
    if mounting and Aid.SPEED not in aids and settings.platform == "any":
        settings = _with_platform(setup, samples, settings, aids)
    trial = _Trial(samples, settings, aids)
    if Aid.HEADING in present:
        offset = _heading_offset(trial, samples, settings)
        if offset is None:
            setup.advice.append(
                "The heading's offset: drive with GNSS, speeding up and turning, to show north."
            )
        else:
            setup.measured["heading_offset"] = offset
        if is_mounted or offset is not None:
            aids.append(Aid.HEADING)
            settings = dataclasses.replace(settings, heading_offset=offset or 0.0)
            trial = _Trial(samples, settings, aids)
    setup.aids = [aid for aid in aids if trial.uses(aid)]
    setup.choices |= {AIDS[aid].setting: True for aid in setup.aids}
    codes = ("wheel_", "gnss_", "heading_", *_DISPUTES_ROLLING)
    setup.findings = [each for each in trial.result.findings if each.code.startswith(codes)]
    if Aid.SPEED in setup.aids:
        _take_wheels(setup, trial if setup.aids == aids else _Trial(samples, settings, setup.aids), settings)
    return setup


def _how_to_drive(readings: Readings) -> str:
    if any(each.aid is Aid.SPEED and each.mostly_reverses() for each in speeds_of(readings)):
        return "the wheels mostly read backwards. If the robot drove forwards, mend their sign"
    return HOW_TO_DRIVE


def _first_wheel_scale(readings: Readings, mounting: Mounting) -> float:
    """The estimator learns only a scale that is near the right one, so another unit is found here."""
    by_aid = {each.aid: each for each in speeds_of(readings)}
    wheels, gnss = by_aid.get(Aid.SPEED), by_aid.get(Aid.GNSS_VELOCITY) or by_aid.get(Aid.GNSS_FIX)
    scale, least = mounting.scale if mounting.speeds.aid is Aid.SPEED else 1.0, _OTHER_UNIT
    if wheels and gnss:
        rolled, true = np.linalg.norm(wheels.at(gnss.t), axis=1), gnss.velocity[:, 0]
        fast = rolled > max(0.5 * np.percentile(rolled, 90), MOVING)
        if fast.any():
            scale, least = (
                float(np.median(true[fast] / rolled[fast])),
                1.0 + 0.5 * plausibility.LIMITS["wheel_scale"],
            )
    return 1.0 if 1.0 / least < scale < least or not 1e-3 < scale < 1e3 else scale


def _with_platform(setup: VehicleSetup, samples: Samples, settings: Settings, aids: list[Aid]) -> Settings:
    """GNSS alone has shown that it rolls forwards. The estimator's monitor has to agree."""
    wheeled = dataclasses.replace(settings, platform="wheeled")
    if any(
        each.code.startswith(_DISPUTES_ROLLING) for each in _Trial(samples, wheeled, aids).result.findings
    ):
        return settings
    setup.choices["platform"] = "wheeled"
    return wheeled


def _heading_offset(trial: _Trial, samples: Samples, settings: Settings) -> float | None:
    """Against the north of a run without it."""
    assert samples.aids
    result, chosen = trial.result, (samples.aids.kind == Aid.HEADING) & (samples.aids.before < len(samples.t))
    rows, yaw = samples.aids.before[chosen], samples.aids.value[chosen, 0]
    known = (result.status[rows] & Status.TRUE_NORTH > 0) & np.isfinite(yaw)
    known &= result.covariance[rows, 2, 2] < _MOST_HEADING_STDDEV**2
    if known.sum() < _FEWEST_HEADINGS:
        return None
    to_imu = Rotation.from_quat(np.roll(settings.mounting_wxyz, -1)).inv()
    attitude = Rotation.from_quat(np.roll(result.quat_wxyz[rows[known]], -1, axis=1))
    east, north, _ = attitude.apply(to_imu.apply(np.array([1.0, 0.0, 0.0]))).T
    turns = np.exp(1j * (np.arctan2(north, east) - yaw[known]))
    about_mean = np.angle(turns * turns.mean().conjugate())
    if np.median(np.abs(about_mean)) > _MOST_HEADING_SPREAD:
        return None
    return math.remainder(np.angle(turns.mean()) + np.median(about_mean), math.tau)


def _take_wheels(setup: VehicleSetup, trial: _Trial, settings: Settings) -> None:
    learnt, stddevs = trial.result.calibration, calibration_stddevs(trial.estimator)
    stddevs["wheel_scale"] /= settings.wheel_scale
    has_yaw_rate = np.nan_to_num(trial.samples.aids.value[:, 3]).any() if trial.samples.aids else False
    for name, (largest, how) in _OF_WHEELS.items():
        if name in learnt and stddevs[name] < largest:
            setup.measured[name] = learnt[name]
        elif has_yaw_rate or name in plausibility.OF_VEHICLE:
            setup.advice.append(f"{name}: {how}.")
    if settings.wheel_scale != 1.0:  # roughly is better than in the wrong unit
        setup.measured.setdefault("wheel_scale", settings.wheel_scale)
