from pathlib import Path

import numpy as np
import pytest
from recording_kit import LONG, Messages, plain_text

from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import PERFECT, UNCALIBRATED, simulate
from fpf_attitude.stream.samples import Aid

NAMES = ["run.mcap", "run.db3", "run.csv", "run.npz"]
EVERY_AID = ReadOptions(use_wheel_speed=True, use_gnss=True, use_heading=True)


@pytest.mark.parametrize("name", NAMES)
def test_every_format_gives_back_the_aids(cli, name):
    flags = "--uncalibrated --mounting 2 -3 8 --wheels-scale 0.9 --gnss-rate 2 --gnss-delay 0.3 --heading"
    outcome = cli("simulate", "car", "-o", name, "--rate", 40, "--duration", 10, *flags.split())
    assert "-p use_wheel_speed:=true -p use_gnss:=true -p use_heading:=true" in outcome.out
    sensors = {"wheels": Wheels(scale=0.9), "gnss": Gnss(2, 0.3), "heading": Heading()}
    run = simulate("car", 40, 10, errors=UNCALIBRATED, mounting_rpy_deg=(2, -3, 8), **sensors)
    recording = open_recording(name, EVERY_AID)
    samples = recording.load().samples
    np.testing.assert_allclose(samples.mag, run.mag, rtol=1e-9)
    np.testing.assert_allclose(recording.reference().quat_wxyz, run.quat_wxyz, atol=1e-9)
    stddevs = [np.nan], [0.05, 0.05, 0.1], np.hypot(0.1, 1) * np.array([1, 1, 2]), [np.radians(0.5)]
    for aid, stddev in zip(Aid, stddevs, strict=True):
        column = getattr(run, aid.name.lower()).reshape(400, -1)
        rows, read = np.flatnonzero(np.isfinite(column[:, 0])), samples.aids.kind == aid
        np.testing.assert_array_equal(samples.aids.before[read], rows)
        np.testing.assert_allclose(samples.aids.t[read], run.t[rows])
        np.testing.assert_allclose(samples.aids.value[read, : len(stddev)], column[rows], atol=1e-9)
        np.testing.assert_allclose(samples.aids.stddev[read, : len(stddev)], [stddev] * len(rows))


@pytest.mark.parametrize("name", NAMES)
def test_sensors_can_be_left_out(cli, name):
    cli("simulate", "arc", "-o", name, "--duration", 2, "--no-magnetometer", "--gnss-only", "fix")
    recording = open_recording(name, ReadOptions(use_gnss=True))
    samples = recording.load().samples
    assert recording.settings({})["use_mag"] is False
    assert (len(samples.t), len(samples.mag), set(samples.aids.kind)) == (200, 0, {Aid.GNSS_FIX})


def test_hard_iron_has_the_size_asked_for(cli):
    cli("simulate", "wheeled", "-o", "run.npz", "--duration", 1, "--perfect", "--hard-iron", 60)
    offset = np.load("run.npz")["mag"] - simulate("wheeled", duration=1, errors=PERFECT).mag
    np.testing.assert_allclose(np.linalg.norm(offset, axis=1), 60e-6)


@pytest.mark.parametrize("name", NAMES)
def test_it_replaces_its_own_output(cli, name):
    for seconds, flags in [(1, ["--gnss", "--no-magnetometer"]), (2, []), (3, ["--wheels"])]:
        assert cli("simulate", "car", "-o", name, "--duration", seconds, *flags).status == 0
    assert len(open_recording(name).load().samples.t) == 300


@pytest.mark.parametrize("name", ["raw.mcap", "raw.csv", "raw.npz"])
def test_it_replaces_a_recording_only_by_force(cli, tmp_path, name):
    Path("raw.csv").write_text(plain_text(LONG))
    np.savez("raw.npz", t=LONG.t, gyro=LONG.gyro, accel=LONG.accel)
    next(Messages().add_sensors(LONG).write(tmp_path / "bag").glob("*.mcap")).rename("raw.mcap")
    before = Path(name).read_bytes()
    assert "--force" in cli("simulate", "car", "-o", name, "--duration", 1).refusal()
    assert Path(name).read_bytes() == before
    assert cli("simulate", "car", "-o", name, "--duration", 1, "--force").status == 0
    assert len(open_recording(name).load().samples.t) == 100


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("orbit -o a.csv --wheels", "no wheels"),
        ("car -o a.csv --gnss-delay -1", "--gnss-delay"),
        ("car -o a.csv --hard-iron nan", "--hard-iron"),
        ("car -o a.csv --mounting 0 inf 0", "mounting"),
        ("car -o a.csv --perfect --uncalibrated", "both"),
        ("car -o a.xlsx", ".npz"),
    ],
)
def test_bad_flags_are_named(cli, tmp_path, arguments, cause):
    assert cause in cli("simulate", *arguments.split()).refusal()
    assert not list(tmp_path.iterdir())


def test_a_fault_changes_only_its_input_and_only_in_its_time(cli):
    flags = "car", "--duration", 20, "--wheels", "--gnss"
    cli("simulate", *flags, "-o", "sound.npz")
    cli("simulate", *flags, "-o", "slip.npz", "--fault", "wheels_slip", "--fault-time", 10, 15)
    sound, slip = dict(np.load("sound.npz")), dict(np.load("slip.npz"))
    sound["speed"][1000:1500] *= 1.5
    sound["odometry"][1000:1500, :3] *= 1.5
    np.testing.assert_equal(slip, sound)


def test_a_turned_imu_is_the_same_as_a_mounting(cli):
    flags = "car", "--duration", 30, "--perfect"
    cli("simulate", *flags, "-o", "fault.npz", "--fault", "imu_turned")
    cli("simulate", *flags, "-o", "mounted.npz", "--mounting", 0, 0, 90)
    fault, mounted = np.load("fault.npz"), np.load("mounted.npz")
    for name in "gyro", "accel", "mag", "quat_wxyz":
        np.testing.assert_allclose(fault[name], mounted[name], atol=1e-12)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fault wheels_slip", "needs speed"),
        ("--fault-time 1 2", "needs a --fault"),
        ("--fault gyro_frozen --fault-time 9 8", "meets no reading"),
        ("--fault imu_turned --fault-time 1 2", "whole recording"),
    ],
)
def test_a_fault_that_cannot_be_made_is_refused(cli, flags, words):
    outcome = cli("simulate", "car", "-o", "run.npz", "--duration", 3, *flags.split())
    assert words in outcome.refusal() and not Path("run.npz").exists()


def test_check_replay_and_the_report_name_a_fault(cli):
    cli(
        "simulate",
        "car",
        "-o",
        "run.mcap",
        "--rate",
        25,
        "--duration",
        60,
        "--wheels",
        "--fault",
        "imu_turned",
    )
    aid = "run.mcap", "-p", "use_wheel_speed:=true"
    assert "mounting_wxyz:=[0.7" in cli("check", *aid).out
    assert "-p mounting_wxyz:=[0.7" in cli("replay", *aid, "-o", "out.csv", "--smooth").err
    cli("evaluate", *aid, "--jobs", 1, "--html", "report.html")
    assert "mounting_wxyz:=[0.7" in Path("report.html").read_text(encoding="utf-8")
