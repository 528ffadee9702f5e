"""What the estimator's benchmarks share: recordings with their truth, the peers, and Markdown tables."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import click
import imufusion
import numpy as np
import vqf

from fpf_attitude import Result, estimate, smooth
from fpf_attitude.evaluation.metrics import Errors, attitude_errors, nees, rmse
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.interpolation import error_of
from fpf_attitude.settings.estimator import STANDARD_GRAVITY
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream import entry

entry.wait_until_compiled()  # so that no figure depends on when compiled code took over

AIDS = ("speed", "gnss_velocity", "gnss_fix", "odometry")
UNSCORED = 5.0  # s at the start of a run, unless its file says what to score
LEVEL_3_SIGMA = 11.83  # chi-square with two degrees of freedom, at 99.73%

data_option = click.option(
    "--data",
    envvar="FPF_ATTITUDE_DATA",
    required=True,
    show_envvar=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds the recordings, as docs/benchmarks.md lists them.",
)


@dataclasses.dataclass(frozen=True)
class Trial:
    name: str
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray | None
    reference: np.ndarray  # NaN in its gaps
    scored: np.ndarray
    aids: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # as `estimate` takes them

    @property
    def period(self) -> float:
        return float(np.mean(np.diff(self.t)))

    @property
    def elapsed(self) -> np.ndarray:
        return self.t - self.t[0]

    @property
    def truth(self) -> np.ndarray:
        """The reference, with NaN where a sample is not scored."""
        return np.where(self.scored[:, None], self.reference, np.nan)

    def part(self, rows: slice | np.ndarray) -> Trial:
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, **arrays, aids={name: aid[rows] for name, aid in self.aids.items()})

    def scoring(self, scored: np.ndarray) -> Trial:
        return dataclasses.replace(self, scored=scored)

    def without_mag(self) -> Trial:
        return dataclasses.replace(self, mag=None)

    def errors(self, name: str) -> Errors:
        return attitude_errors(attitudes(name, self), self.truth)


def recorded(folder: Path, prefix: str = "") -> list[Trial]:
    paths = sorted([*folder.glob(f"{prefix}*.mat"), *folder.glob(f"{prefix}*.npz")])
    if not paths:
        raise click.ClickException(f"{folder} holds no {prefix}*.mat or {prefix}*.npz")
    return [_load(path) for path in paths]


def _load(path: Path) -> Trial:
    recording = open_recording(path)
    samples, reference, aids = recording.load().samples, recording.reference(), {}
    mag = None
    if recording.has_field:
        mag = np.full(samples.gyro.shape, np.nan)
        mag[samples.mag_before] = samples.mag
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            aids = {name: arrays[name] for name in AIDS if name in arrays}
    gyro, accel = map(np.ascontiguousarray, (samples.gyro, samples.accel))
    scored = samples.t - samples.t[0] > UNSCORED if reference.scored is None else reference.scored
    return Trial(path.stem, samples.t, gyro, accel, mag, reference.quat_wxyz, scored, aids)


def simulated(scenario: str, rate: float, seed: int, **options: object) -> Trial:
    run = simulate(scenario, rate, seed=seed, **options)
    aids = {name: getattr(run, name) for name in AIDS if getattr(run, name) is not None}
    return Trial(scenario, run.t, run.gyro, run.accel, run.mag, run.quat_wxyz, np.isfinite(run.t), aids)


def result_of(name: str, trial: Trial, aids: Sequence[str] = (), **settings: object) -> Result:
    """`name` is one of our filters, or `smooth` for the default filter's smoother."""
    function, chosen = (smooth, "fpf") if name == "smooth" else (estimate, name)
    given = {aid: trial.aids[aid] for aid in aids}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # findings, which would break up the tables
        return function(trial.t, trial.gyro, trial.accel, trial.mag, chosen, **given, **settings)


def attitudes(name: str, trial: Trial) -> np.ndarray:
    """The quaternions from one of ours or from a peer, with default settings and no aids."""
    return PEERS[name](trial) if name in PEERS else result_of(name, trial).quat_wxyz


def rms_degrees(errors: np.ndarray) -> float:
    return float(np.degrees(rmse(errors)))


def drift(errors: Errors) -> np.ndarray:
    """The change of the heading's error since the first scored sample, past whole turns, at each of them."""
    heading = np.unwrap(np.copysign(errors.heading, errors.vector[:, 2])[np.isfinite(errors.heading)])
    return heading - heading[0]


def tilt_coverage(quat_wxyz: np.ndarray, covariance: np.ndarray, truth: np.ndarray) -> float:
    """The share of tilts inside 3σ, whatever the heading."""
    # The heading's error is taken out on the reference's side, which leaves the tilt in the estimate's axes.
    w, x, y, z = error_of(quat_wxyz, truth).T
    tilt = 2 * np.column_stack([w * x - z * y, w * y + z * x]) / np.hypot(w, z)[:, None]
    squares = nees(tilt, covariance[:, :2, :2])
    return float(np.mean(squares[np.isfinite(squares)] < LEVEL_3_SIGMA))


def _vqf(trial: Trial) -> np.ndarray:
    outputs = vqf.VQF(trial.period).updateBatch(trial.gyro, trial.accel, trial.mag)
    return outputs["quat6D" if trial.mag is None else "quat9D"]


def _offline_vqf(trial: Trial) -> np.ndarray:
    outputs = vqf.offlineVQF(trial.gyro, trial.accel, trial.mag, trial.period)
    return outputs["quat6D" if trial.mag is None else "quat9D"]


def _imufusion(trial: Trial) -> np.ndarray:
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
    fields = [None] * len(trial.t) if trial.mag is None else trial.mag * 1e6
    for gyro, accel, mag in zip(np.degrees(trial.gyro), trial.accel / STANDARD_GRAVITY, fields, strict=True):
        if mag is None:
            ahrs.update_no_magnetometer(bias.update(gyro), accel)
        else:
            ahrs.update(bias.update(gyro), accel, mag)
        quats.append(ahrs.get_quaternion())
    return np.array(quats, dtype=float)


PEERS: dict[str, Callable[[Trial], np.ndarray]] = {
    "VQF": _vqf,
    "Offline VQF": _offline_vqf,
    "imufusion": _imufusion,
}


def label(name: str) -> str:
    return name if "VQF" in name else f"`{name}`"


def slashed(values: Iterable[float], style: str = ".2f") -> str:
    return " / ".join(format(value, style) for value in values)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    click.echo(f"\n{title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        click.echo("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |")
