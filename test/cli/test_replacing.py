"""An output never takes the place of someone's recording unasked."""

import shutil
from pathlib import Path

import pytest
from recording_kit import SHORT, Messages, plain_text, saved, storage_file

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.writers.replacing import protect_recording


@pytest.fixture
def log(tmp_path):
    return saved(tmp_path / "log.csv", plain_text())


@pytest.mark.parametrize("name", ["raw.csv", "raw.txt", "raw.mcap", "raw.db3"])
def test_a_recording_needs_force_and_an_earlier_replay_does_not(cli, log, tmp_path, name):
    if name.endswith(("csv", "txt")):
        saved(Path(name), plain_text(), "utf-16" if name == "raw.txt" else "utf-8")
    else:
        bag = Messages().add_sensors(SHORT).write(tmp_path / "bag", "MCAP" if "mcap" in name else "SQLITE3")
        shutil.copy(storage_file(bag), name)
    raw = Path(name).read_bytes()
    assert "add --force" in cli("replay", log, "-o", name).refusal()
    with pytest.raises(InputError, match="add --force"):
        protect_recording(Path(name), force=False, simulated=True)
    assert Path(name).read_bytes() == raw
    assert cli("replay", log, "-o", name, "--force").status == 0
    assert Path(name).read_bytes() != raw
    assert cli("replay", log, "-o", name).status == 0


@pytest.mark.parametrize("name", ["sim.csv", "sim.mcap", "sim.db3"])
def test_a_simulation_is_only_simulates_to_replace(cli, log, name):
    assert cli("simulate", "car", "-o", name, "--duration", 1).status == 0
    protect_recording(Path(name), force=False, simulated=True)
    assert "add --force" in cli("replay", log, "-o", name).refusal()


def test_force_replaces_a_bag_folder_but_no_input_and_no_other_folder(cli, log, tmp_path):
    bag = Messages().add_sensors(SHORT).write(tmp_path / "bag")
    assert "is an input" in cli("replay", log, "-o", log, "--force").refusal()
    assert "exists" in cli("replay", bag, "-o", bag, "--force").refusal()
    notes = saved(bag / "notes.md", "mine")
    assert "exists" in cli("replay", log, "-o", bag, "--force").refusal()
    notes.unlink()
    assert cli("replay", log, "-o", bag, "--force").status == 0
    assert "/imu/pose" in (bag / "metadata.yaml").read_text()
