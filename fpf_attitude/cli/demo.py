"""`fpf-attitude demo`"""

from __future__ import annotations

import math
from pathlib import Path

import click
import numpy as np

from fpf_attitude.cli.common import PATH, filter_option, parameter_options
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.evaluation.metrics import CONVERGED_DEGREES, convergence_time, coverage, nees, rmse
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.ros import require_ros
from fpf_attitude.ros.demo import ANY_START
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.study.convergence import Convergence, draw_convergence


@click.command("demo")
@click.option(
    "-o",
    "--output",
    default="fpf_demo.png",
    show_default=True,
    type=PATH,
    callback=check_picture,
    help="The picture.",
)
@click.option(
    "--duration", default=15, show_default=True, type=click.IntRange(1, 600), help="Seconds to run."
)
@parameter_options
@filter_option
def command(output: Path, duration: int, parameters: Parameters) -> None:
    """Run the real node on an uncalibrated simulated IMU, from any attitude, and show it learn."""
    require_ros()
    from fpf_attitude.ros.demo.run import run_demo
    from fpf_attitude.ros.demo.simulated_imu import simulate_lap

    lap = simulate_lap()
    settings = ANY_START | parameters.estimator
    filter_name = Settings.from_mapping(settings).filter
    with atomic_output(output, inputs=parameters.files) as draft:
        click.echo("Starting fpf_node and a simulated hand-held IMU, on this machine only.")
        offset = ", ".join(f"{1e6 * each:.2f}" for each in lap.flaws.mag_bias)
        click.echo(f"The node is not told that the IMU is uncalibrated, with hard iron of {offset} µT.")
        run, calibration = run_demo(settings, duration, _show_latest)
        draw_convergence(run, filter_name).savefig(draft)
    if calibration:
        click.echo("It has learnt:\n" + "\n".join(f"  {name}: {text}" for name, text in calibration.items()))
    _summarise(run)
    click.echo(f"Picture: {output}")


def _show_latest(run: Convergence, calibration: dict[str, str]) -> None:
    total, inclination, bound = np.degrees(
        [run.errors.total[-1], run.errors.inclination[-1], run.three_sigma[-1]]
    )
    line = f"{run.t[-1]:4.0f} s   error {total:6.2f}°   of which tilt {inclination:6.2f}°   3σ {bound:6.2f}°"
    iron = calibration.get("hard iron", "").partition(" ±")[0]
    click.echo(f"{line}   hard iron {iron}" if iron else line)


def _summarise(run: Convergence) -> None:
    click.echo(f"Answered {len(run.t)} of {run.sent} IMU messages.")
    converged = convergence_time(run.t, run.errors.total)
    settled = f"settled within {CONVERGED_DEGREES:g}°"
    outcome = (
        f"it had not {settled} by the end" if math.isnan(converged) else f"it {settled} in {converged:.2f} s"
    )
    click.echo(f"The first estimate was {math.degrees(run.errors.total[0]):.0f}° off; {outcome}.")
    late = run.t >= run.t[-1] / 2
    inside = coverage(nees(run.errors.vector[late], run.covariance[late]))
    click.echo(
        f"Second half: RMSE {math.degrees(rmse(run.errors.total[late])):.2f}°, "
        f"with the truth inside 3σ for {inside:.0%} of the time."
    )
