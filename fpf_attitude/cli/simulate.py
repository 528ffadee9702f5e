"""`fpf-attitude simulate`: write a simulated recording."""

from __future__ import annotations

from pathlib import Path

import click

from fpf_attitude.cli.common import PATH
from fpf_attitude.recordings.writers.sensors import write_recording
from fpf_attitude.simulation.motions import SCENARIOS
from fpf_attitude.simulation.sensors import CONSUMER, PERFECT, simulate


@click.command("simulate")
@click.argument("scenario", type=click.Choice(list(SCENARIOS)))
@click.option("-o", "--output", required=True, type=PATH, help="A .mcap, .db3 or .csv file, or a bag folder.")
@click.option("--rate", default=100.0, show_default=True, metavar="HZ", help="Samples each second.")
@click.option("--duration", type=float, metavar="SECONDS", help="Length; by default one lap of the scenario.")
@click.option("--seed", default=0, show_default=True, help="Picks the path and the sensor's errors.")
@click.option("--no-magnets", is_flag=True, help="Leave the earth's field undisturbed.")
@click.option("--perfect", is_flag=True, help="A sensor with no noise, bias or scale error.")
def command(
    scenario: str,
    output: Path,
    rate: float,
    duration: float | None,
    seed: int,
    no_magnets: bool,
    perfect: bool,
) -> None:
    """Write a simulated recording, with its true attitude."""
    errors = PERFECT if perfect else CONSUMER
    run = simulate(scenario, rate, duration, seed, errors=errors, magnets=not no_magnets)
    write_recording(output, run.t, run.gyro, run.accel, run.mag, run.quat_wxyz)
    click.echo(f"{output}: {scenario}, {len(run.t):,} samples, {len(run.t) / rate:g} s at {rate:g} Hz")
