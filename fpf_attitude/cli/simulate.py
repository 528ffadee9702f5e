"""`fpf-attitude simulate`: write a simulated recording."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from fpf_attitude.cli.common import PATH, force_option
from fpf_attitude.errors import InputError
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.writers.replacing import protect_recording
from fpf_attitude.recordings.writers.sensors import check_recording_name, write_recording
from fpf_attitude.settings.options import Option, options_of
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.faults import FAULTS, with_fault
from fpf_attitude.simulation.imperfections import CONSUMER, PERFECT, UNCALIBRATED, SensorErrors
from fpf_attitude.simulation.sensors import ALL_SCENARIOS, simulate
from fpf_attitude.stream.samples import Aid

# Each aid's flag: the aids that it writes, its sensor, and that sensor without errors.
_AIDS: dict[str, tuple[list[Aid], Any, Any]] = {
    "wheels": ([Aid.SPEED], Wheels(), Wheels(scale=1, noise=0, yaw_scale=1, mismatch=0, yaw_noise=0)),
    "gnss": (
        [Aid.GNSS_FIX, Aid.GNSS_VELOCITY],
        Gnss(),
        Gnss(delay=0, velocity_noise=0, fix_noise=0, fix_wander=0),
    ),
    "heading": ([Aid.HEADING], Heading(), Heading(noise=0)),
}


def _aid_options(command: Any) -> Any:
    """A flag for each field of each aid's sensor, such as --gnss-delay."""
    for name, (_, usual, _) in reversed(_AIDS.items()):
        for field, option in reversed(options_of(usual).items()):
            text = f"{option.help} Default: {getattr(usual, field):.3g}."
            flag = f"--{name}-{field.replace('_', '-')}"
            click.option(flag, type=float, metavar=option.unit.upper() or "FACTOR", help=text)(command)
    return command


@click.command("simulate")
@click.argument("scenario", type=click.Choice(list(ALL_SCENARIOS)), metavar="SCENARIO")
@click.option(
    "-o", "--output", required=True, type=PATH, help="A .mcap, .db3, .csv or .npz file, or a bag folder."
)
@force_option
@click.option("--rate", default=100.0, show_default=True, metavar="HZ", help="Samples each second.")
@click.option("--duration", type=float, metavar="SECONDS", help="Length; by default one lap, or 20 minutes.")
@click.option("--seed", default=0, show_default=True, help="Picks the path and the sensor's errors.")
@click.option("--no-magnets", is_flag=True, help="Leave the earth's field undisturbed.")
@click.option("--no-magnetometer", is_flag=True, help="Write no field at all.")
@click.option("--perfect", is_flag=True, help="Sensors with no noise, bias, scale error or delay.")
@click.option(
    "--uncalibrated", is_flag=True, help="An IMU with hard and soft iron, and large biases and scale errors."
)
@click.option("--hard-iron", type=float, metavar="MICROTESLA", help="The size of the magnetometer's offset.")
@click.option(
    "--mounting",
    nargs=3,
    type=float,
    default=(0.0, 0.0, 0.0),
    metavar="ROLL PITCH YAW",
    help="Turn the IMU on the vehicle, in degrees, without saying so in the recording.",
)
@click.option("--wheels", is_flag=True, help="Add the wheels' velocity and yaw rate.")
@click.option("--gnss", is_flag=True, help="Add GNSS fixes and velocity.")
@click.option("--gnss-only", type=click.Choice(["fix", "velocity"]), help="Add just one of the two.")
@click.option(
    "--antenna",
    nargs=3,
    type=float,
    default=(0.0, 0.0, 0.0),
    metavar="X Y Z",
    help="Put GNSS's antenna this many metres from the IMU, without saying so in the recording.",
)
@click.option("--heading", is_flag=True, help="Add an outside heading.")
@click.option(
    "--fault",
    type=click.Choice(list(FAULTS)),
    metavar="NAME",
    help=f"Make one input lie: {', '.join(FAULTS)}.",
)
@click.option(
    "--fault-time",
    nargs=2,
    type=float,
    metavar="FROM TO",
    help="When it lies, in seconds; by default always.",
)
@_aid_options
def command(
    scenario: str,
    output: Path,
    force: bool,
    rate: float,
    duration: float | None,
    seed: int,
    no_magnets: bool,
    no_magnetometer: bool,
    perfect: bool,
    uncalibrated: bool,
    hard_iron: float | None,
    mounting: tuple[float, float, float],
    gnss_only: str | None,
    antenna: tuple[float, float, float],
    fault: str | None,
    fault_time: tuple[float, float] | None,
    **aid_flags: Any,
) -> None:
    """Write a simulated recording, with its true attitude, and with aids its true position.

    SCENARIO is a lap from rest to rest (handheld, wheeled, car, multirotor, mecanum), or rests once and then
    keeps turning left (laps_smooth, laps_rough, arc, spin, orbit). Any flag of an aid adds that aid.
    """
    check_recording_name(output)
    protect_recording(output, force, simulated=True)
    errors = _sensor_errors(perfect, uncalibrated, hard_iron)
    if fault_time and not fault:
        raise InputError("--fault-time needs a --fault")
    sensors = _aid_sensors(
        aid_flags | {"gnss": aid_flags["gnss"] or bool(gnss_only) or any(antenna)}, perfect
    )
    run = simulate(
        scenario,
        rate,
        duration,
        seed,
        errors=errors,
        magnets=not no_magnets,
        mounting_rpy_deg=mounting,
        antenna=antenna,
        **sensors,
    )
    left_out = {"fix": Aid.GNSS_VELOCITY, "velocity": Aid.GNSS_FIX}.get(gnss_only or "")
    stddevs = {
        aid: _stated_stddev(aid, sensor)
        for name, sensor in sensors.items()
        for aid in _AIDS[name][0]
        if aid != left_out
    }
    names = ["t", "gyro", "accel", "quat_wxyz", *["mag"] * (not no_magnetometer)]
    of_aids = {aid: "odometry" if aid == Aid.SPEED else AIDS[aid].array for aid in stddevs}
    arrays = {name: getattr(run, name) for name in (*names, *of_aids.values())}
    if fault:
        arrays = with_fault(arrays, fault, *fault_time or ())
    aids = {aid: (arrays[of_aids[aid]], stddev) for aid, stddev in stddevs.items()}
    gyro, accel, truth = arrays["gyro"], arrays["accel"], arrays["quat_wxyz"]
    # In the robot's own frame it needs no TF. Any other mounting is left for `calibrate` to find.
    is_aligned = not any(mounting) and fault != "imu_turned"
    imu_frame = "base_link" if aids and is_aligned else "imu_link"
    write_recording(
        output,
        run.t,
        gyro,
        accel,
        arrays.get("mag"),
        truth,
        aids,
        force,
        imu_frame,
        run.position if aids else None,
    )
    click.echo(f"{output}: {scenario}, {len(run.t):,} samples, {len(run.t) / rate:g} s at {rate:g} Hz")
    if aids:
        settings = dict.fromkeys(f"-p {AIDS[aid].setting}:=true" for aid in aids)
        click.echo(f"To use its aids, add {' '.join(settings)}")


def _sensor_errors(perfect: bool, uncalibrated: bool, hard_iron: float | None) -> SensorErrors:
    if perfect and uncalibrated:
        raise InputError("a sensor cannot be both --perfect and --uncalibrated; give one of them")
    errors = PERFECT if perfect else UNCALIBRATED if uncalibrated else CONSUMER
    if hard_iron is None:
        return errors
    size = Option(float, "", limits=(0, 1e5)).check("--hard-iron", hard_iron)
    return dataclasses.replace(errors, hard_iron=size * 1e-6)


def _aid_sensors(flags: Mapping[str, Any], perfect: bool) -> dict[str, Any]:
    sensors = {}
    for name, (_, usual, exact) in _AIDS.items():
        given = {
            field: option.check(f"--{name}-{field.replace('_', '-')}", value)
            for field, option in options_of(usual).items()
            if (value := flags[f"{name}_{field}"]) is not None
        }
        if flags[name] or given:
            sensors[name] = dataclasses.replace(exact if perfect else usual, **given)
    return sensors


def _stated_stddev(aid: Aid, sensor: Any) -> list[float]:
    if aid == Aid.SPEED:
        return []
    if aid == Aid.HEADING:
        return [sensor.noise]
    return list(sensor.fix_stddev if aid == Aid.GNSS_FIX else sensor.velocity_stddev)
