import csv
import decimal
import errno
import os
import signal

import numpy as np
import pytest
from recording_kit import (
    LONG,
    SHORT,
    START_NS,
    Messages,
    plain_text,
    read_with_rosbags,
    saved,
    stamps_of,
    storage_file,
    table_text,
)
from scipy.spatial.transform import Rotation
from synthetic import after_rest, sense, tumbling

import fpf_attitude
from fpf_attitude.cli.main import COMMANDS
from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables import table
from fpf_attitude.recordings.writers.atomic import atomic_output


@pytest.fixture
def log(tmp_path):
    return saved(tmp_path / "log.csv", plain_text(LONG))


@pytest.fixture
def bag(tmp_path):
    return Messages().add_sensors(SHORT).write(tmp_path / "run")


def columns(path, *names):
    with open(path) as file:
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(file)])


def quats(path):
    return columns(path, "qw", "qx", "qy", "qz")


def estimate(stream, **settings):
    return fpf_attitude.estimate(stream.t, stream.gyro, stream.accel, stream.mag, **settings)


def test_the_table_holds_what_the_api_gives_across_chunks(cli, log, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 301)
    assert cli("replay", log, "-o", "out.csv").status == 0
    expected = estimate(LONG)
    rotations = Rotation.from_quat(np.roll(expected.quat_wxyz, -1, axis=1))
    deviations = np.sqrt(np.diagonal(expected.covariance, axis1=1, axis2=2))
    assert log.with_name("out.csv").read_text().startswith("t,qw,qx,qy,qz,")
    np.testing.assert_allclose(quats("out.csv"), expected.quat_wxyz, atol=1e-11)
    for names, values in [
        (["t"], LONG.t[:, None]),
        (["roll_deg", "pitch_deg", "yaw_deg"], rotations.as_euler("xyz", degrees=True)),
        ([f"std_{axis}_deg" for axis in "xyz"], np.degrees(deviations)),
        ([f"bias_{axis}_rad_s" for axis in "xyz"], expected.gyro_bias),
        (["status"], expected.status[:, None]),
    ]:
        np.testing.assert_allclose(columns("out.csv", *names), values, atol=1e-6)


def test_smoothing_gives_what_the_api_gives_across_chunks(cli, log, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 301)
    assert cli("replay", log, "-o", "out.csv", "--smooth").status == 0
    expected = fpf_attitude.smooth(LONG.t, LONG.gyro, LONG.accel, LONG.mag)
    np.testing.assert_allclose(quats("out.csv"), expected.quat_wxyz, atol=1e-6)
    assert np.abs(expected.quat_wxyz - estimate(LONG).quat_wxyz).max() > 1e-3


def test_text_outputs_keep_every_nanosecond(cli, bag, tmp_path):
    for name, separator, skipped in (("out.csv", ",", 1), ("out.tum", " ", 0)):
        cli("replay", bag, "-o", name)
        lines = (tmp_path / name).read_text().splitlines()[skipped:]
        assert [decimal.Decimal(line.split(separator)[0]).scaleb(9) for line in lines] == stamps_of(
            SHORT
        ).tolist()
    trajectory = np.loadtxt("out.tum")
    assert not trajectory[:, 1:4].any()
    np.testing.assert_array_equal(trajectory[:, [7, 4, 5, 6]], quats("out.csv"))


def test_rows_before_the_start_are_nan_in_the_table_and_absent_from_the_trajectory(cli, tmp_path):
    accel = SHORT.accel * (SHORT.t >= 0.05)[:, None]
    log = saved(tmp_path / "log.csv", table_text("t,gx,gy,gz,ax,ay,az", SHORT.t, SHORT.gyro, accel))
    assert "Skipped 5 acceleration" in cli("replay", log, "-o", "out.csv").err
    cli("replay", log, "-o", "out.tum")
    assert np.isnan(quats("out.csv")[:, 0]).tolist() == (SHORT.t < 0.05).tolist()
    assert np.loadtxt("out.tum")[:, 0].tolist() == SHORT.t[5:].tolist()


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.db3"])
def test_a_bag_holds_the_nodes_topics(cli, bag, tmp_path, name):
    settings = ["-p", "world_frame:=ned", "-p", "fixed_frame:=map"]
    cli("replay", bag, "-o", "out.csv", *settings)
    assert cli("replay", bag, "-o", name, *settings).status == 0
    topics = read_with_rosbags(tmp_path / name)
    links = [message.transforms[0] for message in topics.pop("/tf")]
    imus, poses, uncertain = (topics.pop(f"/imu/{topic}") for topic in ("data", "pose", "pose_covariance"))
    assert not topics
    for messages, attitudes, frame in [
        (imus, [each.orientation for each in imus], "imu_link"),
        (poses, [each.pose.orientation for each in poses], "map"),
        (uncertain, [each.pose.pose.orientation for each in uncertain], "map"),
        (links, [each.transform.rotation for each in links], "map"),
    ]:
        assert [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages] == list(
            stamps_of(SHORT)
        )
        assert {message.header.frame_id for message in messages} == {frame}
        np.testing.assert_allclose([(q.w, q.x, q.y, q.z) for q in attitudes], quats("out.csv"), atol=1e-11)
    assert links[0].child_frame_id == "imu_link"
    bias = columns("out.csv", *(f"bias_{axis}_rad_s" for axis in "xyz"))
    rates = [(each.angular_velocity.x, each.angular_velocity.y, each.angular_velocity.z) for each in imus]
    np.testing.assert_allclose(rates, SHORT.gyro - bias, atol=1e-9)
    assert imus[-1].angular_velocity_covariance[::4].tolist() == [1, 2, 3]


def test_a_bags_rates_and_their_covariance_follow_gyro_axes(cli, bag, tmp_path):
    cli("replay", bag, "-o", "out.mcap", "-p", "gyro_axes:=z,x,-y")
    first = read_with_rosbags(tmp_path / "out.mcap")["/imu/data"][0]
    rate, (x, y, z) = first.angular_velocity, SHORT.gyro[0]
    assert (rate.x, rate.y, rate.z) == pytest.approx((z, x, -y), abs=1e-3)
    assert first.angular_velocity_covariance[::4].tolist() == [3, 1, 2]


def test_base_frame_uses_the_bags_static_transforms(cli, tmp_path):
    mounting, messages = Rotation.from_euler("x", 90, degrees=True), Messages().add_sensors(SHORT)
    messages.add("/tf_static", START_NS, messages.transforms(0, "base", "imu_link", mounting.as_quat()))
    bag = messages.write(tmp_path / "run")
    cli("replay", bag, "-o", "imu.csv")
    cli("replay", bag, "-o", "base.csv", "-p", "base_frame:=base")
    imu, base = (Rotation.from_quat(np.roll(quats(name), -1, axis=1)) for name in ("imu.csv", "base.csv"))
    assert (base * mounting * imu.inv()).magnitude().max() < 1e-9


def test_a_bag_without_stamps_is_timed_by_its_record_times(cli, tmp_path):
    outcome = cli(
        "replay", Messages().add_sensors(LONG, stamped=False).write(tmp_path / "run"), "-o", "out.csv"
    )
    assert "arrival time is used" in outcome.err
    np.testing.assert_allclose(columns("out.csv", "t")[:, 0], stamps_of(LONG) / 1e9, rtol=0, atol=1e-5)
    last = Rotation.from_quat(np.roll(quats("out.csv")[-1], -1))
    assert np.degrees((last * LONG.truth[-1].inv()).magnitude()) < 3


def test_files_and_assignments_set_the_parameters(cli, log, tmp_path):
    file = saved(tmp_path / "p.yaml", "/**:\n  ros__parameters:\n    seed: 3\n    gyro_noise_density: 1e-2\n")
    cli("replay", log, "-o", "out.csv", "--params-file", file, "-p", "seed:=4", "--filter", "fpf_kernel")
    expected = estimate(LONG, filter="fpf_kernel", seed=4, gyro_noise_density=0.01)
    np.testing.assert_allclose(quats("out.csv"), expected.quat_wxyz, atol=1e-11)


def test_a_wrong_unit_is_named_alone_and_each_remedy_converts_it_once(cli, tmp_path):
    text = table_text("t,gx,gy,gz,ax,ay,az,mx,my,mz", LONG.t, LONG.gyro, LONG.accel / 9.80665, LONG.mag)
    log = saved(tmp_path / "log.csv", text)
    said = cli("replay", log, "-o", "out.csv").err
    assert "-p accel_unit:=g" in said
    assert said.count("warning:") == 1
    setting, flag = ["-p", "accel_unit:=g"], ["--accel-unit", "g"]
    for name, remedy in [
        ("ax", setting),
        ("ax", flag + setting),
        ("ax (g)", setting),
        ("ax (m/s^2)", setting),
    ]:
        assert (
            "warning" not in cli("replay", saved(log, text.replace("ax", name)), "-o", "out.csv", *remedy).err
        )
        np.testing.assert_allclose(quats("out.csv"), estimate(LONG).quat_wxyz, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv", "-o", "out.csv"], "missing.csv: no such file"),
        (["log.csv"], "Missing option"),
        (["log.csv", "-o", "out.xlsx"], "end the name with .csv"),
        (["log.csv", "-o", "-"], "end the name with .csv"),
        (["log.csv", "-o", "log.csv"], "is an input"),
        (["log.csv", "-o", "link.csv"], "is an input"),
        (["log.csv", "-o", "log.csv/out.csv"], "cannot write there"),
        (["run", "-o", "run"], "exists"),
        (["run", "-o", "run/run.mcap"], "another folder"),
        (["run/run.mcap", "-o", "run/run.mcap"], "is an input"),
        (["log.csv", "-o", "out.csv", "-p", "particles:=1000000000"], "from 8 to 5000"),
        (["log.csv", "-o", "out.csv", "-p", "use_magg:=false"], "did you mean 'use_mag'"),
        (["log.csv", "-o", "out.csv", "--params-file", "p.yaml"], "p.yaml: No such file"),
        (["log.csv", "-o", "out.csv", "--sample-rate", "nan"], "--sample-rate must be"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(cli, log, bag, tmp_path, arguments, message):
    (tmp_path / "link.csv").symlink_to(log)
    before = sorted(tmp_path.rglob("*")), log.read_bytes(), storage_file(bag).read_bytes()
    assert message in cli("replay", *arguments).refusal()
    assert (sorted(tmp_path.rglob("*")), log.read_bytes(), storage_file(bag).read_bytes()) == before


@pytest.mark.parametrize("name", ["out.csv", "out.mcap", "out.db3"])
def test_a_failure_half_way_keeps_the_earlier_output(cli, tmp_path, monkeypatch, name):
    monkeypatch.setattr(table, "CHUNK_ROWS", 100)
    log = saved(tmp_path / "log.csv", plain_text(LONG).replace("\n15.0,", "\n15.0,x"))
    earlier = saved(tmp_path / name, "earlier")
    assert "log.csv, line 1502" in cli("replay", log, "-o", name).refusal()
    assert earlier.read_text() == "earlier"
    assert sorted(os.listdir()) == ["log.csv", name]


def test_a_full_disk_is_named_with_the_output(tmp_path):
    with (
        pytest.raises(InputError, match=r"out.csv: cannot be written \(No space"),
        atomic_output(tmp_path / "out.csv"),
    ):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_being_terminated_leaves_nothing_behind(cli, log, monkeypatch):
    monkeypatch.setattr(fpf_attitude.Estimator, "process", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert cli("replay", log, "-o", "out.csv").status == 143
    assert os.listdir() == ["log.csv"]


def test_a_calibration_file_removes_the_hard_iron(cli, tmp_path):
    stream = sense(after_rest(tumbling, 5), 40, noisy=True)
    stream.mag += (30e-6, -20e-6, 10e-6)
    log = saved(tmp_path / "log.csv", plain_text(stream))
    assert cli("calibrate", log, "-o", "sensor.yaml").status == 0
    assert "warning" not in cli("replay", log, "-o", "out.csv", "--params-file", "sensor.yaml").err
    error = Rotation.from_quat(np.roll(quats("out.csv"), -1, axis=1)) * stream.truth.inv()
    assert np.degrees(error.magnitude()).mean() < 1


def test_every_shared_recording_replays_with_no_flags(cli, shared_data):
    patterns = ("broad/*.mat", "phones/*.npz", "bags/*", "logs/*")
    paths = [path for pattern in patterns for path in sorted(shared_data.glob(pattern))]
    assert len(paths) >= 25
    for path in paths:
        outcome = cli("replay", path, "-o", "out.tum")
        if path.name == "sensorlogger_no_gravity":
            assert "remove gravity" in outcome.refusal()
        else:
            assert outcome.status == 0, outcome.err


def test_the_help_describes_every_command(cli):
    text = cli("--help").out
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert "No such command" in cli("repaly").refusal()
