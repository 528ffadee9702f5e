"""Which aids to use, and their calibration, from the mounting and from trial runs of the estimator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_stddevs, share_rejected
from fpf_attitude.inspection.drive.forward_axis import MOVING
from fpf_attitude.inspection.drive.mounting import HOW_TO_DRIVE, Mounting, find_mounting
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
OF_WHEELS = {  # the largest standard deviation that is written, and what narrows it
    "wheel_scale": (KNOWN_WHEEL_SCALE, "speed up and brake briskly, or drive with a sound GNSS"),
    "lever_arm": (0.3, "drive through tight bends both ways"),
    "wheel_yaw_scale": (KNOWN_OF_YAW_RATE["wheel_yaw_scale"], "drive through bends"),
    "wheel_mismatch": (KNOWN_OF_YAW_RATE["wheel_mismatch"], "stand for 10 s, and then drive on"),
}
_OTHER_UNIT = 2.0  # times too large or too small: no tyre is so far off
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
    advice: list[str] = dataclasses.field(default_factory=list)  # what would settle the rest
    findings: list[Finding] = dataclasses.field(default_factory=list)


class _Trial:
    def __init__(self, samples: Samples, settings: Settings, aids: Collection[Aid]) -> None:
        self.samples = samples.with_aids(aids)
        uses = {names.setting: False for names in AIDS.values()} | {AIDS[aid].setting: True for aid in aids}
        chosen: dict[str, Any] = dataclasses.asdict(settings) | uses | {"filter": "iekf"}
        self.estimator = Estimator(**chosen)
        self.result = self.estimator.process(self.samples)

    def uses(self, aid: Aid) -> bool:
        assert self.samples.aids
        (flag, input), rows = _IN_USE[aid], self.samples.aids.before[self.samples.aids.kind == aid]
        used = np.mean(np.append(self.result.status, 0)[rows] & flag > 0)
        return bool(min(used, 1.0 - share_rejected(self.estimator, input)) > _LEAST_USE)

    def has(self, *codes: str) -> bool:
        return any(each.code.startswith(codes) for each in self.result.findings)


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
        setup.advice.append(f"The mounting, unless it flies: {HOW_TO_DRIVE}.")

    aids: list[Aid] = [
        aid for aid in present if aid is not Aid.HEADING and (is_mounted or aid is not Aid.SPEED)
    ]
    if mounting and Aid.SPEED not in aids and settings.platform == "any":
        settings, trial = _try_wheeled(samples, settings, aids)
        if settings.platform == "wheeled":
            setup.choices["platform"] = "wheeled"
    else:
        trial = _Trial(samples, settings, aids)
    if Aid.HEADING in present:
        if (offset := _heading_offset(trial, samples, settings)) is not None:
            setup.measured["heading_offset"] = offset
            settings = dataclasses.replace(settings, heading_offset=offset)
        if is_mounted or offset is not None:
            aids.append(Aid.HEADING)
            trial = _Trial(samples, settings, aids)
        if offset is None and not trial.has("heading_"):
            setup.advice.append("The heading's offset: speed up and turn with GNSS, which shows north.")

    setup.aids = [aid for aid in aids if trial.uses(aid)]
    # One setting turns on both of GNSS's streams, so both must be sound.
    unfit = {AIDS[aid].setting for aid in aids if aid not in setup.aids}
    used = [aid for aid in setup.aids if AIDS[aid].setting not in unfit]
    setup.choices |= {AIDS[aid].setting: True for aid in used}
    setup.findings = _findings(trial, readings, setup)
    if Aid.GNSS_FIX in used and "local_declination" in trial.result.calibration:
        setup.measured["local_declination"] = trial.result.calibration["local_declination"]
    if Aid.SPEED in used:
        _take_wheels(setup, trial if used == aids else _Trial(samples, settings, used), settings)
    return setup


def _findings(trial: _Trial, readings: Readings, setup: VehicleSetup) -> list[Finding]:
    """Of the aids. The monitor cannot know that the mounting was measured, or that wheels seldom reverse."""
    found = [
        each for each in trial.result.findings if each.code.startswith(_OF_AIDS) and each.level != "info"
    ]
    found += [
        each
        for each in trial.result.findings
        if each.code == "gnss_noisy" and not setup.choices.get("use_gnss")
    ]
    found = [each for each in found if each.active or not each.code.endswith("_late")]
    if Aid.SPEED not in setup.aids and any(each.mostly_reverses() for each in speeds_of(readings)):
        message = (
            "The wheels read backwards nearly all the time. If the robot drove forwards, mend their sign."
        )
        return [Finding("wheel_wrong_sign", "warning", message)]
    return found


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
    return 1.0 if 1.0 / least < scale < least or not _LEAST_SCALE < scale < 1.0 / _LEAST_SCALE else scale


def _try_wheeled(samples: Samples, settings: Settings, aids: list[Aid]) -> tuple[Settings, _Trial]:
    """GNSS alone has shown that it rolls forwards. The estimator's monitor has to agree."""
    wheeled = dataclasses.replace(settings, platform="wheeled")
    trial = _Trial(samples, wheeled, aids)
    if trial.has(*_DISPUTES_ROLLING):
        return settings, _Trial(samples, settings, aids)
    return wheeled, trial


def _heading_offset(trial: _Trial, samples: Samples, settings: Settings) -> float | None:
    """Against the north of a run without it."""
    assert samples.aids
    result, chosen = trial.result, (samples.aids.kind == Aid.HEADING) & (samples.aids.before < len(samples.t))
    rows, yaw = samples.aids.before[chosen], samples.aids.value[chosen, 0]
    known = (result.status[rows] & Status.TRUE_NORTH > 0) & np.isfinite(yaw)
    known &= result.covariance[rows, 2, 2] < _MOST_HEADING_STDDEV**2
    if known.sum() < _FEWEST_HEADINGS:
        return None
    to_imu = to_rotation(np.array(settings.mounting_wxyz)).inv()
    attitude = to_rotation(result.quat_wxyz[rows[known]])
    east, north, _ = attitude.apply(to_imu.apply(np.array([1.0, 0.0, 0.0]))).T
    turns = np.exp(1j * (np.arctan2(north, east) - yaw[known]))
    about_mean = np.angle(turns * turns.mean().conjugate())
    if np.median(np.abs(about_mean)) > _MOST_HEADING_SPREAD:
        return None
    return math.remainder(np.angle(turns.mean()) + np.median(about_mean), math.tau)


def _take_wheels(setup: VehicleSetup, trial: _Trial, settings: Settings) -> None:
    learnt, stddevs = trial.result.calibration, calibration_stddevs(trial.estimator)
    stddevs["wheel_scale"] /= settings.wheel_scale
    assert trial.samples.aids
    has_yaw_rate = np.nan_to_num(trial.samples.aids.value[:, 3]).any() and not trial.has("wheel_yaw_rate")
    for name, (largest, how) in OF_WHEELS.items():
        if not (has_yaw_rate or name in plausibility.OF_VEHICLE):
            continue
        if name in learnt and stddevs[name] < largest:
            setup.measured[name] = learnt[name]
        else:
            setup.advice.append(f"{name}: {how}.")
    if settings.wheel_scale != 1.0:  # roughly is better than in the wrong unit
        setup.measured.setdefault("wheel_scale", settings.wheel_scale)
