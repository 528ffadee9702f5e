"""Verdicts, and several recordings at once."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from recording_kit import LONG, Messages, stamps_of, storage_file
from robots import Robot
from scipy.spatial.transform import Rotation

from fpf_attitude import Status
from fpf_attitude.cli import evaluate_each
from fpf_attitude.recordings.interpolation import to_wxyz

ROBOT = Robot(60, turn_rate=lambda t: 0.4 * (t > 8) * (t < 26))  # a full circle, and then straight on


def drive(name, *inputs, turn=None, tilt=0.0, **changes):
    """With a reference if there is a `turn`, in degrees, by which it differs from the truth."""
    arrays = ROBOT.arrays(*inputs) | changes
    if turn is not None:
        angles = np.column_stack([np.degrees(ROBOT.yaw) + turn, tilt + 0 * ROBOT.t])
        arrays["quat_wxyz"] = to_wxyz(Rotation.from_euler("ZX", angles, degrees=True))
    np.savez(name, **arrays)
    return name


def run(cli, *arguments):
    outcome = cli("evaluate", "--jobs", 1, "--filter", "iekf", *arguments)
    return outcome, json.loads(Path("evaluation.json").read_text())


def test_recordings_are_listed_worst_first_and_one_that_fails_costs_no_other(cli):
    Path("<i>broken.mcap").write_bytes(b"not a bag")
    good, tilted = drive("good.npz", "mag", turn=0), drive("tilted.npz", "mag", turn=0, tilt=8)
    in_g = drive("in_g.npz", "mag", accel=ROBOT.accel / 9.81)
    outcome, document = run(cli, good, "<i>broken.mcap", tilted, in_g)
    rows = [line.split()[:2] for line in outcome.out.splitlines()[1:5]]
    assert rows == [["failed", "<i>broken.mcap"], ["error", in_g], ["warning", tilted], ["ok", good]]
    assert "the tilt is 8°" in outcome.out and "in g rather than" in outcome.out
    assert (outcome.status, outcome.err) == (2, "Wrote evaluation.json and evaluation.html\n")
    assert [each["path"] for each in document["recordings"] if each["filters"]] == [good, tilted, in_g]
    assert (document["verdict"], document["failed"][0]["path"]) == ("failed", "<i>broken.mcap")
    page = Path("evaluation.html").read_text()
    assert re.findall('<a href="#(.*?)"', page) == re.findall('<h2 id="(.*?)"', page) == ["r3", "r2", "r0"]
    assert "&lt;i&gt;broken.mcap" in page and "<i>broken" not in page
    assert all(f'<dt><i class="{name}">' in page for name in Status.__members__ if name != "STARTED")
    assert [run(cli, *paths)[0].status for paths in ([good, in_g], [good, tilted], [in_g])] == [1, 0, 0]


def test_even_a_fault_of_our_own_fails_just_one_recording(cli, monkeypatch):
    monkeypatch.setattr(evaluate_each, "score_trial", lambda *_: 1 / 0)
    outcome, document = run(cli, drive("a.npz"), "missing.csv")
    assert (outcome.status, document["recordings"]) == (2, [])
    assert [each["reason"][:12] for each in document["failed"]] == ["ZeroDivision", "no such file"]


def test_outputs_replace_neither_the_files_of_a_failed_recording_nor_a_forgotten_one(cli):
    good = drive("good.npz")
    Path("bag").mkdir()
    for name in ("bag/metadata.yaml", "bag/bag_0.mcap"):
        Path(name).write_text("damaged")
        assert "is an input" in cli("evaluate", good, "bag", "--json", name).refusal()
        assert Path(name).read_text() == "damaged"
    assert "holds a recording" in cli("evaluate", "--json", drive("first.npz"), good).refusal()


def test_a_cut_bag_and_an_unclear_reference_are_warnings(cli, tmp_path):
    cut = storage_file(Messages().add_sensors(LONG).write(tmp_path / "cut"))
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 3 // 4])
    unclear = Messages().add_sensors(LONG)
    for topic in ("/a", "/b"):
        unclear.add_attitudes(topic, "pose", stamps_of(LONG)[::10], LONG.truth[::10])
    recordings = run(cli, cut, unclear.write(tmp_path / "unclear"))[1]["recordings"]
    assert [each["verdict"] for each in recordings] == ["warning", "warning"]
    assert "--reference" in recordings[1]["reason"]


def test_with_no_north_the_drift_is_given_and_no_origin_is_averaged(cli):
    paths = drive("a.npz", turn=0), drive("b.npz", "odometry", turn=-50 + 0.5 * ROBOT.t)
    outcome, document = run(cli, *paths)
    drifts = [each["headline"]["heading_drift_deg"] for each in document["recordings"]]
    assert drifts == pytest.approx([0, 0.5 * 57 / np.sqrt(3)], abs=1.5)
    assert document["mean"]["iekf"]["heading_rmse_deg"] > 60  # that key keeps its meaning
    assert max(map(float, re.findall(r"\d+\.\d+", outcome.out.rpartition(" ")[0]))) < 20
    assert "-p use_wheel_speed:=true" in outcome.out
    alone = run(cli, paths[1])[0].out
    assert "drift °" in alone and "total" not in alone and "steady" not in alone
    assert "-p use_wheel_speed:=true" in alone


def test_a_reference_with_a_north_of_its_own_is_told_from_a_wrong_heading(cli):
    paths = [
        drive("own.npz", "mag", turn=70),
        drive("confirmed.npz", "mag", "gnss_velocity", turn=70),
        drive("wandering.npz", "mag", turn=90 * np.sin(ROBOT.t / 5)),
    ]
    recordings = run(cli, *paths)[1]["recordings"]
    assert [each["verdict"] for each in recordings] == ["warning", "ok", "error"]
    assert recordings[0]["headline"]["heading_error_deg"] < 3
    assert not any("steady" in note for note in recordings[2]["notes"])


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_with_no_reference_the_gnss_course_judges_the_heading(cli, world):
    turned = Rotation.from_euler("z", -40, degrees=True).apply(ROBOT.mag)
    paths = drive("good.npz", "mag", "gnss_fix"), drive("turned.npz", "gnss_velocity", mag=turned)
    good, bad = run(cli, *paths, "-p", f"world_frame:={world}", "-p", "declination:=0.0")[1]["recordings"]
    assert (good["verdict"], good["headline"]["against"], good["used_gnss"]) == ("ok", "GNSS course", False)
    assert good["gnss_course"]["heading_error_deg"] < 3 and good["unused_aids"] == ["use_gnss"]
    assert (bad["verdict"], bad["gnss_course"]["heading_error_deg"]) == ("warning", pytest.approx(40, abs=3))


def test_gnss_that_the_filter_used_is_no_independent_test(cli):
    path = drive("a.npz", "odometry", "gnss_velocity")
    assert (
        "no independent test" in run(cli, path, "-p", "use_gnss:=true", "-p", "use_wheel_speed:=true")[0].out
    )


def test_names_of_topics_and_parameters_stay_text(cli, tmp_path):
    bag = Messages().add_sensors(LONG).add_attitudes("/<b>x", "pose", stamps_of(LONG), LONG.truth)
    run(cli, bag.write(tmp_path / "bag"), drive("a.npz"), "-p", "fixed_frame:=<b>y")
    page = Path("evaluation.html").read_text()
    assert "<b>" not in page and "RMSE against /&lt;b&gt;x" in page and "&lt;b&gt;y" in page


def test_on_real_drives_the_course_shows_the_drift_that_the_reference_does(cli, shared_data):
    paths = [shared_data / f"vehicles/{name}.npz" for name in ("car_hills", "kitti_0930_0020")]
    for each in run(cli, *paths)[1]["recordings"]:
        drift = each["filters"]["iekf"]["heading_drift_deg"]
        assert each["gnss_course"]["heading_drift_deg"] == pytest.approx(drift, abs=3)
