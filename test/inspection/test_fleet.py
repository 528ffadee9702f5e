"""`check` on several recordings, and its JSON."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from synthetic import sense, still

from fpf_attitude.cli import check


def write(name, rows=slice(None), bias=0.0, gravity=1.0):
    stream = sense(still, 4, noisy=True)[rows]
    np.savez(name, t=stream.t, gyro=stream.gyro + bias, accel=stream.accel * gravity)


@pytest.fixture
def fleet(cli):
    write("ok.npz")
    write("warning.npz", rows=np.r_[:150, 250:400])
    write("error.npz", gravity=1 / 9.81)
    Path("failed.npz").write_text("no arrays")
    return cli


def test_the_worst_come_first_and_one_that_fails_stops_nothing(fleet):
    outcome = fleet("check", "ok.npz", "failed.npz", "warning.npz", "error.npz", "--json", "out.json")
    verdicts = ["failed", "error", "warning", "ok"]
    rows = [line.split() for line in outcome.out.splitlines()[:4]]
    assert [row[:2] for row in rows] == [[each, f"{each}.npz"] for each in verdicts]
    assert (rows[1][2], rows[2][2], outcome.status, outcome.err) == ("accel_in_g", "gap", 2, "")

    written = json.loads(Path("out.json").read_text())
    failed, error, *others = recordings = written["recordings"]
    assert written["format_version"] == 1
    assert [(each["path"], each["verdict"]) for each in recordings] == [(f"{v}.npz", v) for v in verdicts]
    assert "failed.npz" in failed["error"] and not any(each["error"] for each in (error, *others))
    first = error["findings"][0]
    assert (first["code"], first["level"], first["remedy"]) == ("accel_in_g", "error", {"accel_unit": "g"})
    assert first["message"] in outcome.out and fleet("check", "error.npz", *error["flags"]).status == 0


@pytest.mark.parametrize(("name", "status"), [("warning", 0), ("error", 1), ("failed", 2), ("absent", 2)])
def test_the_status_is_the_worst_recording_s(fleet, name, status):
    assert fleet("check", "ok.npz", f"{name}.npz").status == status
    assert fleet("check", f"{name}.npz", "--json", "out.json").status == status
    assert len(json.loads(Path("out.json").read_text())["recordings"]) == 1


@pytest.mark.parametrize(
    "arguments",
    ["ok.npz --json ok.npz", "--json ok.npz error.npz", ". --json ok.npz", ". --json ok.npz --force"],
)
def test_the_json_never_replaces_a_recording(fleet, arguments):
    before = Path("ok.npz").read_bytes()
    assert "name another output" in fleet("check", *arguments.split()).refusal()
    assert Path("ok.npz").read_bytes() == before


def test_an_interrupted_run_leaves_the_old_json(fleet, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("out.json").write_text("{}")
    monkeypatch.setattr(check, "check_recording", interrupt)
    assert fleet("check", "ok.npz", "error.npz", "--json", "out.json").status == 130
    assert Path("out.json").read_text() == "{}" and not list(Path().glob(".partial*"))


def test_a_bag_that_was_cut_short_is_not_ok(fleet, save):
    bag = save(sense(still, 4, noisy=True))
    bag.write_bytes(bag.read_bytes()[:-200])
    assert fleet("check", "ok.npz", bag.name).out.split()[:3] == ["warning", bag.name, "reader"]


def test_a_remedy_and_a_name_stay_text(cli):
    write("a\nb.npz", bias=0.2)
    out = cli("check", "a\nb.npz").out
    flags = out.partition("To mend it, add: ")[2].strip()
    assert out.startswith("'a\\nb.npz': ") and flags.startswith("-p 'initial_gyro_bias:=[")
    assert "0 warning(s)" in cli("check", "a\nb.npz", *shlex.split(flags)).out
