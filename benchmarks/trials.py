"""What the estimator's benchmarks share: recordings with their truth, the peers, and Markdown tables."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import click
import imufusion
import numpy as np
import vqf

from fpf_attitude import estimate
from fpf_attitude.recordings import open_recording
from fpf_attitude.settings.estimator import STANDARD_GRAVITY
from fpf_attitude.simulation.sensors import simulate

data_option = click.option(
    "--data",
    envvar="FPF_ATTITUDE_DATA",
    required=True,
    show_envvar=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds broad/ and phones/.",
)


@dataclasses.dataclass(frozen=True)
class Trial:
    name: str
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray
    truth: np.ndarray  # NaN where a sample is not scored

    @property
    def period(self) -> float:
        return float(np.mean(np.diff(self.t)))

    def part(self, rows: slice) -> Trial:
        arrays = (self.t, self.gyro, self.accel, self.mag, self.truth)
        return Trial(self.name, *(array[rows] for array in arrays))


def recorded(folder: Path) -> list[Trial]:
    trials = []
    for path in sorted([*folder.glob("*.mat"), *folder.glob("*.npz")]):
        recording = open_recording(path)
        samples, reference = recording.load().samples, recording.reference()
        truth = np.where(reference.scored[:, None], reference.quat_wxyz, np.nan)
        readings = map(np.ascontiguousarray, (samples.gyro, samples.accel, samples.mag))
        trials.append(Trial(path.stem, samples.t, *readings, truth))
    if not trials:
        raise click.ClickException(f"{folder} holds no .mat or .npz trials")
    return trials


def simulated(scenario: str, rate: float, seed: int) -> Trial:
    run = simulate(scenario, rate, seed=seed)
    return Trial(scenario, run.t, run.gyro, run.accel, run.mag, run.quat_wxyz)


def attitudes(name: str, trial: Trial, use_mag: bool = True) -> np.ndarray:
    """The quaternions from one of our filters, or from a peer, with default settings."""
    if name in PEERS:
        return PEERS[name](trial, use_mag)
    return estimate(trial.t, trial.gyro, trial.accel, trial.mag, name, use_mag=use_mag).quat_wxyz


def _vqf(trial: Trial, use_mag: bool) -> np.ndarray:
    outputs = vqf.VQF(trial.period).updateBatch(trial.gyro, trial.accel, trial.mag)
    return outputs["quat9D" if use_mag else "quat6D"]


def _imufusion(trial: Trial, use_mag: bool) -> np.ndarray:
    """With the settings of its advanced example."""
    rate, ahrs, bias = 1 / trial.period, imufusion.Ahrs(), imufusion.Bias()
    settings = imufusion.AhrsSettings(
        sample_rate=rate,
        gain=0.5,
        gyroscope_range=2000,
        acceleration_rejection=10,
        magnetic_rejection=10,
        rejection_timeout=5,
    )
    settings.convention = imufusion.CONVENTION_ENU  # the constructor ignores it
    ahrs.set_settings(settings)
    bias.set_settings(imufusion.BiasSettings(sample_rate=rate))
    quats = []
    for gyro, accel, mag in zip(
        np.degrees(trial.gyro), trial.accel / STANDARD_GRAVITY, trial.mag * 1e6, strict=True
    ):
        if use_mag:
            ahrs.update(bias.update(gyro), accel, mag)
        else:
            ahrs.update_no_magnetometer(bias.update(gyro), accel)
        quats.append(ahrs.get_quaternion())
    return np.array(quats, dtype=float)


PEERS: dict[str, Callable[[Trial, bool], np.ndarray]] = {"vqf": _vqf, "imufusion": _imufusion}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    click.echo(f"\n{title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        click.echo("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |")
