"""Real drives with one input made to lie, and as they are.

A passing fault begins when 40% of a drive's time in motion has gone, or after 100 s of it, and lasts up to
40 s. It is scored from then until 20 s after its end. The others last the whole drive, and are scored from
5 s. The outside heading is made from the reference, with 0.5 degrees of noise.
"""

from __future__ import annotations

import math
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation
from trials import Trial, data_option, print_table, recorded
from vehicles import UNSCORED, is_moving, runs_of

from fpf_attitude import Estimator, Result
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.simulation.faults import FAULTS, Arrays, with_fault
from fpf_attitude.stream.samples import Aid, Aids, Samples

WHEELS, VELOCITY, FIXES, HEADING = ("speed",), ("gnss_velocity",), ("gnss_fix",), ("heading",)
SETUPS = {  # by the first word of a fault
    "wheels": (WHEELS, WHEELS + VELOCITY, WHEELS + FIXES),
    "velocity": (VELOCITY, WHEELS + VELOCITY, VELOCITY + FIXES),
    "fixes": (FIXES, WHEELS + FIXES),
    "heading": (VELOCITY + HEADING, WHEELS + VELOCITY + HEADING),
    "imu": (WHEELS, WHEELS + VELOCITY),
    "gyro": (VELOCITY, WHEELS + VELOCITY, HEADING),
}
PASSING = ("slip", "stuck", "frozen", "wanders", "drift")
BLAMES = ("_disagrees", "_stuck", "_wrong", "_offset")
TILT_3_SIGMA = 3.44  # of the larger axis


def arrays_of(trial: Trial) -> Arrays:
    known = np.isfinite(trial.reference[:, 0]) & (
        np.arange(len(trial.t)) % math.ceil(0.2 / trial.period) == 0
    )
    heading = np.full(len(trial.t), np.nan)
    heading[known] = Rotation.from_quat(np.roll(trial.reference[known], -1, axis=1)).as_euler("ZYX")[:, 0]
    heading += np.random.default_rng(0).normal(0, math.radians(0.5), len(heading))
    sensors = {"t": trial.t, "gyro": trial.gyro, "accel": trial.accel, "heading": heading}
    return sensors | trial.aids | {"quat_wxyz": trial.reference}


def run(arrays: Arrays, aids: tuple[str, ...]) -> Result:
    t, none = arrays["t"], np.empty((0, 3))
    readings = Aids.from_columns(t, {Aid[aid.upper()]: arrays[aid] for aid in aids})
    estimator = Estimator(
        use_mag=False, use_gnss=any("gnss" in aid for aid in aids), use_heading="heading" in aids
    )
    return estimator.process(
        Samples(t, arrays["gyro"], arrays["accel"], t[:0], none, np.arange(0), aids=readings)
    )


def score(trial: Trial, fault: str, aids: tuple[str, ...]) -> tuple[float, bool]:
    """The share inside 3σ, in tilt and any heading, and whether the culprit is named."""
    start, end = 0.0, math.inf
    if fault.endswith(PASSING):
        moving = trial.elapsed[is_moving(trial)]
        start = min(moving[int(0.4 * len(moving))], moving[0] + 100)
        end = start + min(40, 0.45 * (moving[-1] - moving[0]))
    arrays = with_fault(arrays_of(trial), fault, start, end)
    result = run(arrays, aids)
    errors = attitude_errors(result.quat_wxyz, arrays["quat_wxyz"])
    stddev = np.sqrt(np.einsum("nii->ni", result.covariance))
    inside = errors.inclination < TILT_3_SIGMA * stddev[:, :2].max(axis=1)
    inside &= (errors.heading < 3 * stddev[:, 2]) | (aids == WHEELS)
    scored = np.isfinite(errors.total) & (trial.elapsed > max(start, UNSCORED)) & (trial.elapsed < end + 20)
    named = any(
        each.code.startswith(FAULTS[fault].culprit) and is_blame(each.code) for each in result.findings
    )
    return float(inside[scored].mean()), named


def is_blame(code: str) -> bool:
    return code == "gyro_dead" or any(word in code for word in BLAMES)


def print_faults(drives: list[Trial]) -> None:
    rows, everything = [], []
    for fault in FAULTS:
        setups = SETUPS.get(fault.split("_")[0], ())
        fitting = [(each, aids) for each in drives for aids in setups if set(aids) <= {*each.aids, *HEADING}]
        if scores := [score(each, fault, aids) for each, aids in fitting]:
            rows.append([f"`{fault}`", *cells(scores)])
            everything += scores
    header = ["Fault", "Runs", "Inside 3σ", "Worst run", "Named"]
    print_table("Faults put into real drives", header, [*rows, ["All", *cells(everything)]])


def cells(scores: list[tuple[float, bool]]) -> list[object]:
    inside, named = np.transpose(scores)
    return [len(scores), f"{inside.mean():.0%}", f"{inside.min():.0%}", f"{named.mean():.0%}"]


def print_false_alarms(trials: list[Trial]) -> None:
    setups, count, rows = (WHEELS, VELOCITY, FIXES, WHEELS + VELOCITY, WHEELS + FIXES), 0, []
    for each in runs_of(trials):
        for aids in (aids for aids in setups if set(aids) <= each.aids.keys()):
            count += 1
            if codes := [f.code for f in run(arrays_of(each), aids).findings if is_blame(f.code)]:
                rows.append([each.name, f"{each.elapsed[-1]:.0f} s", " and ".join(aids), ", ".join(codes)])
    print_table(
        f"Of {count} runs as they are, these blame an input", ["File", "Length", "Aids", "Findings"], rows
    )


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    trials = recorded(data / "vehicles")
    print_faults([trial for trial in trials if trial.name.startswith(("car", "kitti"))])
    print_false_alarms(trials + recorded(data / "robots", "warthog"))


if __name__ == "__main__":
    main()
