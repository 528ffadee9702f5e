"""What replay makes of a calibration, saved or learnt, and of true north."""

from pathlib import Path

import numpy as np
import pytest
from recording_kit import LONG, SHORT, plain_text, read_with_rosbags, saved

from fpf_attitude import Estimator, Status
from fpf_attitude.estimator import calibration_report
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.calibration_file import Origin


def test_calibration_file_is_loaded_and_never_written(cli, tmp_path):
    replay = ["replay", saved(tmp_path / "log.csv", plain_text()), "-o"]
    cli(*replay, "given.csv", "-p", "mag_bias_x:=2e-5")
    cli(*replay, "plain.csv")
    assert Path("given.csv").read_text() != Path("plain.csv").read_text()
    whole = "/**:\n  ros__parameters:\n    mag_bias_x: 2e-5\n"
    for text, same_as, said in [
        (whole, "given.csv", "Starting from"),
        (whole + " [", "plain.csv", "learnt anew"),
    ]:
        file = saved(tmp_path / "cal.yaml", text)
        assert said in cli(*replay, "out.csv", "-p", f"calibration_file:={file}").err
        assert (Path("out.csv").read_text(), file.read_text()) == (Path(same_as).read_text(), text)
    assert "does not exist" in cli(*replay, "out.csv", "-p", "calibration_file:=new.yaml").err
    assert not Path("new.yaml").exists()


def test_the_calibration_is_reported_and_imu_data_is_corrected_by_it(cli, tmp_path):
    log = saved(tmp_path / "log.csv", plain_text())
    given = ["accel_bias:=[0.5,0,0]", "accel_scale:=[1,1,1.1]", "gyro_matrix:=[1.5,0,0,0,1,0,0,0,1]"]
    said = cli("replay", log, "-o", "out.mcap", "-v", *(word for each in given for word in ("-p", each))).err
    assert all(f"calibration: {part.name}" in said for part in calibration_report(Estimator()))
    last = read_with_rosbags(tmp_path / "out.mcap")["/imu/data"][-1]
    force, (x, y, z) = last.linear_acceleration, SHORT.accel[-1]
    assert (force.x, force.y, force.z) == pytest.approx((x - 0.5, y, z * 1.1), abs=0.05)
    assert last.angular_velocity.x == pytest.approx(1.5 * SHORT.gyro[-1, 0], rel=0.1)


def test_unasked_the_calibration_takes_one_line_and_a_car_is_not_turned_over(cli, tmp_path):
    log = saved(tmp_path / "log.csv", plain_text())
    assert cli("replay", log, "-o", "out.csv").err.count("calibration: ") == 1
    by_hand, car = (
        cli("replay", log, "-o", "out.csv", "-v", "-p", f"platform:={p}").err for p in ("any", "wheeled")
    )
    assert "each of its sides" in by_hand and "driving shows" in car
    assert not any(words in car for words in ("sides", "tip it", "every attitude", "each axis"))


def test_declination_applies_only_until_an_aid_gives_true_north(cli, tmp_path):
    heading = np.where(
        (LONG.t > 10) & (np.arange(len(LONG.t)) % 10 == 0), LONG.truth.as_euler("xyz")[:, 2], np.nan
    )
    np.savez("a.npz", t=LONG.t, gyro=LONG.gyro, accel=LONG.accel, mag=LONG.mag, heading=heading)
    for declination in (0, 0.2):
        cli(
            "replay",
            "a.npz",
            "-o",
            f"{declination}.csv",
            "-p",
            "use_heading:=true",
            "-p",
            f"declination:={declination}",
        )
    plain, turned = (np.genfromtxt(name, delimiter=",", names=True) for name in ("0.csv", "0.2.csv"))
    true_north = (turned["status"].astype(int) & Status.TRUE_NORTH.value) > 0
    assert (true_north[LONG.t <= 10].any(), true_north[LONG.t > 12].all()) == (False, True)
    difference = np.radians((plain["yaw_deg"] - turned["yaw_deg"] + 180) % 360 - 180)
    np.testing.assert_allclose(difference[~true_north], 0.2, atol=1e-6)
    np.testing.assert_allclose(difference[LONG.t > 14], 0.0, atol=1e-3)  # a correction takes 4° a second


def test_a_recording_with_no_field_is_warned_of_once_unless_that_is_meant(cli):
    np.savez("a.npz", t=LONG.t, gyro=LONG.gyro, accel=LONG.accel)
    replay = ["replay", "a.npz", "-o"]
    said = cli(*replay, "found.csv").err
    assert (said.count("warning"), "has no magnetometer, so yaw drifts" in said) == (1, True)
    assert "warning" not in cli(*replay, "meant.csv", "-p", "use_mag:=false").err
    assert Path("found.csv").read_text() == Path("meant.csv").read_text()
    assert "No new magnetometer" in cli(*replay, "out.csv", "-p", "use_mag:=true").err


def test_a_calibration_file_of_another_imu_is_pointed_out(cli):
    cli("simulate", "handheld", "-o", "in.mcap", "--duration", 1)
    for frame in ("imu_link", "camera"):
        save_parameters(Path("cal.yaml"), {"mag_bias_x": 1e-5}, note=Origin("/node", frame).as_note())
        said = cli("replay", "in.mcap", "-o", "out.csv", "-p", "calibration_file:=cal.yaml").err
        assert ("calibration_file is of the one in" in said) == (frame == "camera")
