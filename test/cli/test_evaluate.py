import json
import os
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from recording_kit import LONG, PLAIN_HEADER, START_NS, Messages, plain_text, saved, table_text
from scipy.spatial.transform import Rotation
from synthetic import swaying

import fpf_attitude
from fpf_attitude.evaluation.metrics import attitude_errors, rmse
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.aids import Wheels
from fpf_attitude.simulation.sensors import SensorErrors, simulate


def evaluated(cli, *arguments):
    outcome = cli("evaluate", "--jobs", 1, *arguments)
    assert outcome.status == 0, outcome.err
    return outcome.out, json.loads(Path("evaluation.json").read_text())


def log_with_truth(path, truth=LONG.truth, gap=slice(0)):
    xyzw = truth.as_quat()
    xyzw[gap] = np.nan
    columns = LONG.gyro, LONG.accel, LONG.mag, xyzw
    return saved(path, table_text(PLAIN_HEADER + ",qx,qy,qz,qw", LONG.t, *columns))


def test_the_scores_are_those_of_the_definition(cli, tmp_path):
    log = log_with_truth(tmp_path / "log.csv", gap=slice(500, 700))
    table, document = evaluated(cli, log)
    (recording,) = document["recordings"]
    assert (document["format_version"], recording["scored_samples"]) == (1, 1800)
    assert list(recording["filters"]) == list(FILTERS)
    for name, figures in recording["filters"].items():
        result = fpf_attitude.estimate(LONG.t, LONG.gyro, LONG.accel, LONG.mag, filter=name)
        error = Rotation.from_quat(np.roll(result.quat_wxyz, -1, axis=1)) * LONG.truth.inv()
        _, _, z, w = np.delete(error.as_quat(), slice(500, 700), axis=0).T
        halves = {"total": np.arccos(abs(w)), "heading": np.arctan(abs(z / w))}
        for part, half in (halves | {"inclination": np.arccos(np.hypot(w, z))}).items():
            assert figures[f"{part}_rmse_deg"] == pytest.approx(
                np.degrees(np.sqrt(np.mean(4 * half**2))), 1e-4
            )
        row = re.search(rf"^[\w, ]*\b{name}\b[a-z_, ]* ([\d.]+) ", table, re.MULTILINE)
        assert float(row[1]) == pytest.approx(figures["total_rmse_deg"], abs=0.03)
        assert figures["microseconds_per_sample"] > 0
    assert re.search("^[a-z_, ]*iekf, mekf", table, re.MULTILINE)


def test_workers_give_the_same_scores_and_several_inputs_a_mean(cli, tmp_path):
    turned = Rotation.from_euler("z", 4, degrees=True) * LONG.truth
    logs = log_with_truth(tmp_path / "a.csv"), log_with_truth(tmp_path / "b.csv", turned)
    totals = []
    for jobs in (1, 2):
        table, document = evaluated(cli, *logs, "--filter", "fpf", "--jobs", jobs)
        totals.append([each["filters"]["fpf"]["total_rmse_deg"] for each in document["recordings"]])
    assert totals[0] == pytest.approx(totals[1], rel=1e-9)
    assert document["mean"]["fpf"]["total_rmse_deg"] == pytest.approx(np.mean(totals[0]))
    assert "Mean over 2 recordings" in table


def test_time_yaw_and_mounting_offsets_are_found(cli, tmp_path):
    t = np.arange(0, 20, 1 / 30)
    t = t[(t < 8) | (t > 10)]
    mounting, yaw = Rotation.from_euler("xyz", [20, -35, 100], degrees=True), Rotation.from_euler("z", 0.7)
    stamps, track = START_NS + ((t - 0.345) * 1e9).astype(np.int64), yaw.inv() * swaying(t) * mounting.inv()
    bag = Messages().add_sensors(LONG).add_attitudes("/mocap", "pose", stamps, track).write(tmp_path / "run")
    assert "--align mounting" in evaluated(cli, bag, "--filter", "iekf")[0]
    (recording,) = evaluated(cli, bag, "--filter", "iekf", "--align", "all")[1]["recordings"]
    figures = recording["filters"]["iekf"]
    assert recording["time_offset_s"] == pytest.approx(0.345, abs=0.003)
    assert recording["scored_samples"] == pytest.approx(1790, abs=10)
    assert figures["yaw_offset_deg"] == pytest.approx(np.degrees(0.7), abs=1)
    assert figures["mounting_rpy_deg"] == pytest.approx([20, -35, 100], abs=1)
    assert figures["total_rmse_deg"] < 1


def test_a_reference_that_points_north_gets_a_hint_that_works(cli, tmp_path):
    log = log_with_truth(tmp_path / "log.csv", Rotation.from_euler("z", -90, degrees=True) * LONG.truth)
    assert "-p world_frame:=nwu" in evaluated(cli, log, "--filter", "iekf")[0]
    document = evaluated(cli, log, "--filter", "iekf", "-p", "world_frame:=nwu")[1]
    assert document["mean"]["iekf"]["total_rmse_deg"] < 1
    assert document["parameters"] == {"world_frame": "nwu"}


def test_a_reference_on_another_clock_needs_aligning(cli, tmp_path):
    stamps = (LONG.t * 1e9).astype(np.int64)
    bag = (
        Messages()
        .add_sensors(LONG)
        .add_attitudes("/pose", "pose", stamps, LONG.truth)
        .write(tmp_path / "run")
    )
    assert "add --align time" in cli("evaluate", bag).refusal()
    assert os.listdir() == ["run"]
    assert evaluated(cli, bag, "--filter", "iekf", "--align", "time")[1]["mean"]["iekf"]["total_rmse_deg"] < 1


def test_with_no_reference_the_filters_are_compared(cli, tmp_path):
    log = saved(tmp_path / "log.csv", plain_text(LONG))
    table, document = evaluated(cli, log, "--filter", "fpf", "--filter", "ukf")
    filters = document["recordings"][0]["filters"]
    assert "no reference" in table
    assert 0 < filters["fpf"]["difference_from"]["ukf"]["total_rmse_deg"] < 2
    assert "total_rmse_deg" not in filters["fpf"]
    assert "Uncertainty about world x" in Path("evaluation.html").read_text()


def test_the_wait_for_north_is_scored_apart_and_filters_that_agree_are_drawn_as_one(cli):
    cli("simulate", "car", "--rate", 50, "--duration", 60, "--gnss", "--no-magnetometer", "-o", "car.npz")
    filters = [word for name in ("iekf", "mekf") for word in ("--filter", name)]
    table, document = evaluated(cli, "car.npz", "-p", "use_gnss:=true", *filters)
    rows, arrays = document["recordings"][0]["filters"], np.load("car.npz")
    given = {name: arrays[name] for name in ("t", "gyro", "accel", "gnss_velocity", "gnss_fix")}
    result = fpf_attitude.estimate(**given, filter="iekf")
    first = np.argmax(result.covariance[:, 2, 2] < np.radians(15) ** 2)
    since = np.degrees(rmse(attitude_errors(result.quat_wxyz, arrays["quat_wxyz"]).total[first:]))
    assert (
        rows["iekf"]["heading_known_s"] == pytest.approx(arrays["t"][first] - arrays["t"][0]) and first > 100
    )
    assert rows["iekf"]["since_known_total_rmse_deg"] == pytest.approx(since, rel=0.02)
    assert since < 0.5 * rows["iekf"]["total_rmse_deg"] and "total since" in table
    assert list(rows) == ["iekf", "mekf"]
    assert re.findall("<label[^>]*>(.*?)<", Path("evaluation.html").read_text()) == ["iekf, mekf"]


def test_the_report_stands_alone_and_shows_names_as_text(cli, tmp_path):
    name = '<img src=x onerror="1">.csv'
    evaluated(cli, log_with_truth(tmp_path / name), "--filter", "fpf")
    tags, attributes, texts = set(), set(), []

    class Page(HTMLParser):
        def handle_starttag(self, tag, pairs):
            tags.add(tag)
            attributes.update(key for key, _ in pairs)

        def handle_data(self, text):
            texts.append(text)

    Page().feed(Path("evaluation.html").read_text())
    assert not {"script", "img", "link"} & tags
    assert not {"src", "href"} & attributes
    assert {name, "Roll (°)", "Gyro bias (°/s)", "the filter's ±3σ"} <= set(texts)


def test_one_sample_is_enough_for_a_report(cli, tmp_path):
    log = saved(tmp_path / "log.csv", "t,gx,gy,gz,ax,ay,az,qw,qx,qy,qz\n0,0,0,0,0,0,9.8,1,0,0,0\n")
    document = evaluated(cli, log, "--filter", "fpf", "--align", "all")[1]
    assert document["mean"]["fpf"]["total_rmse_deg"] < 1e-6


def test_outputs_replace_neither_an_input_nor_each_other(cli, tmp_path):
    log = log_with_truth(tmp_path / "log.csv")
    assert "is an input" in cli("evaluate", log, "--json", "a.json", "--html", log).refusal()
    assert "two files" in cli("evaluate", log, "--json", "a", "--html", "a").refusal()
    assert os.listdir() == ["log.csv"]


def test_simulated_bags_and_tables_score_alike(cli):
    names = ["run.mcap", "run.csv"]
    for name in names:
        cli("simulate", "handheld", "--duration", 20, "--no-magnets", "-o", name)
        assert cli("replay", name, "-o", "out.csv").status == 0
    recordings = evaluated(cli, *names, "--filter", "iekf")[1]["recordings"]
    of_bag, of_table = (each["filters"]["iekf"]["total_rmse_deg"] for each in recordings)
    assert of_bag == pytest.approx(of_table, abs=1e-3)
    assert of_bag < 5


def test_the_xsens_log_is_scored_against_its_own_quaternion(cli, shared_data):
    log = shared_data / "logs/xsens_mt/data_xsens.txt"
    document = evaluated(cli, log, "--filter", "fpf")[1]
    assert document["recordings"][0]["scored_samples"] == 953
    assert document["mean"]["fpf"]["inclination_rmse_deg"] < 4


def bag_with_a_filter(path, truth=True):
    """Its /imu/data is tilted by 3°, and ends half-way."""
    stamps = START_NS + (LONG.t * 1e9).astype(np.int64)
    messages = Messages().add_sensors(LONG)
    tilted = Rotation.from_euler("x", 3, degrees=True) * LONG.truth
    messages.add_attitudes("/imu/data", "imu", stamps[:1000], tilted[:1000])
    return (messages.add_attitudes("/vicon/body", "pose", stamps, LONG.truth) if truth else messages).write(
        path
    )


def tum_file(path, t, truth):
    np.savetxt(path, np.column_stack([t, np.zeros((len(t), 3)), truth.as_quat()]), "%.9f")
    return path


def test_an_orientation_in_the_recording_is_scored_beside_ours(cli, tmp_path):
    bag = bag_with_a_filter(tmp_path / "run")
    table, document = evaluated(cli, bag, "--filter", "iekf")
    recording = document["recordings"][0]
    figures = recording["recorded"]["/imu/data"]
    assert (figures["inclination_rmse_deg"], figures["scored_samples"]) == (pytest.approx(3), 1000)
    assert list(recording["filters"]) == list(document["mean"]) == ["iekf"]
    assert document["mean_recorded"]["/imu/data"]["total_rmse_deg"] == pytest.approx(3)
    assert re.search(r"^/imu/data +3.00 +0.00 +3.00 .* - +-$", table, re.MULTILINE)
    assert "only 50%" in table
    assert not evaluated(cli, bag, "--filter", "iekf", "--compare", "none")[1]["recordings"][0]["recorded"]


def test_the_only_orientation_is_the_reference_unless_it_is_to_be_compared(cli, tmp_path):
    bag = bag_with_a_filter(tmp_path / "run", truth=False)
    (recording,) = evaluated(cli, bag, "--filter", "iekf")[1]["recordings"]
    assert (recording["reference"], recording["recorded"]) == ("/imu/data", {})
    (recording,) = evaluated(cli, bag, "--filter", "iekf", "--compare", "/imu/data")[1]["recordings"]
    difference = recording["recorded"]["/imu/data"]["difference_from"]["iekf"]
    assert (recording["reference"], difference["inclination_rmse_deg"]) == (None, pytest.approx(3, abs=0.3))
    assert "both" in cli("evaluate", bag, "--reference", "/imu/data", "--compare", "imu/data").refusal()


def test_the_reference_and_another_estimate_may_be_files_of_their_own(cli, tmp_path):
    inside = evaluated(cli, log_with_truth(tmp_path / "both.csv"), "--filter", "iekf")[1]["mean"]["iekf"]
    log = saved(tmp_path / "log.csv", plain_text(LONG))
    saved(tmp_path / "truth.csv", table_text("t,qx,qy,qz,qw", LONG.t, LONG.truth.as_quat()))
    tum_file(tmp_path / "truth.tum", LONG.t, LONG.truth)
    other = tum_file(
        '<b id="x">.tum', LONG.t[::3], Rotation.from_euler("z", 2, degrees=True) * LONG.truth[::3]
    )
    for name in ("truth.csv", "truth.tum"):
        document = evaluated(cli, log, "--filter", "iekf", "--reference", name, "--compare", other)[1]
        assert document["mean"]["iekf"]["total_rmse_deg"] == pytest.approx(inside["total_rmse_deg"], 1e-4)
        assert document["mean_recorded"][other]["heading_rmse_deg"] == pytest.approx(2, abs=0.01)
    assert "<b id" not in Path("evaluation.html").read_text()
    assert "is an input" in cli("evaluate", log, "--reference", name, "--json", name).refusal()
    assert "no such file" in cli("evaluate", log, "--reference", "missing.tum").refusal()
    late = tum_file("late.tum", LONG.t + 100, LONG.truth)
    assert "covers none" in cli("evaluate", log, "--compare", late).refusal()


def test_with_no_reference_a_recorded_orientation_can_be_aligned_with_ours(cli, tmp_path):
    log = log_with_truth(tmp_path / "log.csv", Rotation.from_euler("z", -40, degrees=True) * LONG.truth)
    arguments = log, "--filter", "iekf", "--reference", "none"
    assert "a steady +40° from this one's: add --align yaw" in evaluated(cli, *arguments)[0]
    (figures,) = evaluated(cli, *arguments, "--align", "yaw")[1]["recordings"][0]["recorded"].values()
    assert figures["yaw_offset_deg"] == pytest.approx(40, abs=1)
    assert figures["difference_from"]["iekf"]["total_rmse_deg"] < 1


def test_the_report_shows_what_was_learnt_of_the_sensor(cli):
    cli(
        "simulate",
        "wheeled",
        "-o",
        "run.npz",
        "--duration",
        170,
        "--rate",
        25,
        "--hard-iron",
        60,
        "--no-magnets",
    )
    (recording,) = evaluated(cli, "run.npz", "--filter", "iekf")[1]["recordings"]
    learnt, flaws = (
        recording["filters"]["iekf"]["calibration"],
        simulate("wheeled", duration=1, errors=SensorErrors(hard_iron=60e-6)).flaws,
    )
    assert [learnt["mag_bias_x"], learnt["mag_bias_y"]] == pytest.approx(flaws.mag_bias[:2], abs=4e-6)
    row = re.search(
        "<td>hard iron</td><td>(.*?),.*?</td><td>.*? µT</td><td>(.*?)</td>",
        Path("evaluation.html").read_text(),
    )
    assert float(row[1]) == pytest.approx(learnt["mag_bias_x"] * 1e6, abs=0.01)
    assert "tip it over" in row[2]


@pytest.mark.parametrize("name", ["run.mcap", "run.csv", "run.npz"])
def test_aids_and_the_platform_count_as_in_the_api(cli, name):
    cli("simulate", "car", "-o", name, "--duration", 40, "--rate", 25, "--wheels", "--no-magnetometer")
    run = simulate("car", 25, 40, wheels=Wheels())
    for flag, given in [
        ("use_wheel_speed:=true", {"odometry": run.odometry}),
        ("platform:=wheeled", {"platform": "wheeled"}),
    ]:
        figures = evaluated(cli, name, "--filter", "iekf", "-p", flag)[1]["mean"]["iekf"]
        result = fpf_attitude.estimate(run.t, run.gyro, run.accel, filter="iekf", **given)
        expected = np.degrees(rmse(attitude_errors(result.quat_wxyz, run.quat_wxyz).inclination))
        assert figures["inclination_rmse_deg"] == pytest.approx(expected, rel=1e-3)


def test_a_heading_from_an_aid_gets_no_declination(cli):
    cli("simulate", "car", "-o", "run.npz", "--duration", 30, "--rate", 25, "--heading", "--no-magnetometer")
    flags = "-p", "use_heading:=true", "-p", "declination:=0.5"
    assert evaluated(cli, "run.npz", "--filter", "iekf", *flags)[1]["mean"]["iekf"]["convergence_time_s"] < 3
    assert ">true north</text>" in Path("evaluation.html").read_text()


def test_smooth_scores_what_the_smoother_gives(cli, tmp_path):
    log = log_with_truth(tmp_path / "log.csv")
    table, document = evaluated(cli, log, "--filter", "iekf", "--smooth")
    result = fpf_attitude.smooth(LONG.t, LONG.gyro, LONG.accel, LONG.mag, filter="iekf")
    error = (to_rotation(result.quat_wxyz) * LONG.truth.inv()).magnitude()
    assert document["mean"]["iekf"]["total_rmse_deg"] == pytest.approx(np.degrees(rmse(error)), rel=1e-3)
    assert document["smoothed"] and "smoothed" in table
    assert not evaluated(cli, log, "--filter", "iekf")[1]["smoothed"]


def test_the_smoothed_estimate_as_the_reference_is_said_to_favour_us(cli, tmp_path):
    bag = bag_with_a_filter(tmp_path / "run", truth=False)
    table, document = evaluated(cli, bag, "--filter", "iekf", "--reference", "smoothed")
    (recording,) = document["recordings"]
    assert recording["recorded"]["/imu/data"]["inclination_rmse_deg"] == pytest.approx(3, abs=0.3)
    assert 0.01 < recording["filters"]["iekf"]["inclination_rmse_deg"] < 1
    for text in (table, str(recording["notes"]), Path("evaluation.html").read_text()):
        assert "favours our filters" in text
    assert "itself" in cli("evaluate", bag, "--smooth", "--reference", "smoothed").refusal()
