"""A working day on random missions whose inputs are all sound, and the promises that it breaks.

A mission must not decay, must be honest, and must be no worse for one of its inputs, which the seed picks.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import click
import numpy as np
from missions import VEHICLES, Mission, draw_mission
from promises import Outcome, Run, keeps_sound_promises, print_shares, worse, worse_calibration

from fpf_attitude.settings.estimator import FILTERS

EARLY = 600.0  # s
ALL_DAY = tuple(name for name in VEHICLES if name != "in the hand")
BLAMES = ("_disagrees", "_stuck", "_wrong", "_offset", "_dead", "_frozen", "wheel_yaw_rate")


def does_not_decay(run: Run, early: Run) -> Iterator[str]:
    yield from worse_calibration(run, early)
    first, last = run.between(EARLY, 3600.0), run.between(run.t[-1] - 3600.0)
    yield from worse("tilt", run.tilt[last], run.tilt[first], 0.5)
    yield from (each.code for each in run.result.findings if any(word in each.code for word in BLAMES))
    if not np.linalg.eigvalsh(run.result.covariance[::10]).min() > 0:
        yield "a covariance that is not positive definite"


def draw_day(seed: int, hours: float) -> Mission:
    return draw_mission(seed, 3600 * hours, ALL_DAY[seed % len(ALL_DAY)])


def for_hours(seed: int, hours: float, filter: str = "fpf") -> Outcome:
    mission = draw_day(seed, hours)
    run = Run(mission, filter)
    broken = {"It does not decay": list(does_not_decay(run, Run(mission.until(EARLY), filter)))}
    broken |= keeps_sound_promises(run, seed, filter)
    return f"seed {seed}, {mission}", broken


@click.command(help=__doc__)
@click.option("--missions", default=40, show_default=True)
@click.option("--hours", default=8.0, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
@click.option("--filter", default="fpf", show_default=True, type=click.Choice(FILTERS))
@click.option("--verbose", is_flag=True, help="List every promise that was broken.")
def main(missions: int, hours: float, first_seed: int, filter: str, verbose: bool) -> None:
    check = functools.partial(for_hours, hours=hours, filter=filter)
    print_shares(f"Missions of {hours:g} hours", check, range(first_seed, first_seed + missions), verbose)


if __name__ == "__main__":
    main()
