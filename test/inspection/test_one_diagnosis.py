"""`check`, `replay` and the Python API say the same of the same data."""

import shlex

import numpy as np
import pytest
from synthetic import after_rest, euler, sense, still, tumbling

from fpf_attitude import Estimator
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.recordings import open_recording
from fpf_attitude.settings.estimator import Settings

ROWS = np.arange(1000)
FAULTS = {
    "accel_in_g": lambda stream: {"accel": stream.accel * 0.87 / 9.81},
    "gyro_in_degrees": lambda stream: {"gyro": np.degrees(stream.gyro)},
    "gyro_bias": lambda stream: {"gyro": stream.gyro + np.radians([15, 5, -10])},
    "stamps_in_bursts": lambda stream: {"t": ROWS // 10 / 5 + ROWS % 10 * 2e-5},
    "gyro_dead": lambda stream: {"gyro": 0 * stream.gyro},
    "readings_frozen": lambda stream: {
        name: getattr(stream, name)[np.minimum(ROWS, 600)] for name in ("gyro", "accel")
    },
}


def findings(stream, **settings):
    return {finding.code: finding for finding in check_recording(stream.samples(), Settings(**settings))}


@pytest.mark.parametrize("code", FAULTS)
def test_the_same_words_everywhere_and_a_remedy_that_works(cli, save, code):
    stream = sense(after_rest(tumbling, 4), 20, noisy=True, rate=50)
    vars(stream).update(FAULTS[code](stream))
    estimator = Estimator()
    estimator.process(open_recording(save(stream)).load().samples)
    finding = estimator.findings()[0]
    assert finding.code == code
    assert finding.message in cli("replay", "in.mcap", "-o", "out.csv").err.replace("-p ", "")
    checked = cli("check", "in.mcap")
    said = [line for line in checked.out.splitlines() if line.startswith(("error", "warning"))]
    assert said == [finding.level.ljust(9) + finding.message]
    assert checked.status == (finding.level == "error")
    if code not in ("gyro_dead", "readings_frozen"):
        remedy = shlex.split(checked.out.partition("To mend it, add:")[2])
        assert "0 error(s), 0 warning(s)" in cli("check", "in.mcap", *remedy).out


def test_raw_counts_are_not_called_degrees():
    stream = sense(after_rest(tumbling, 2), 20, noisy=True, rate=50)
    stream.gyro *= 1000
    errors = [finding for finding in findings(stream).values() if finding.level == "error"]
    assert [(finding.code, finding.remedy) for finding in errors] == [("gyro_unit", {})]


def test_either_sensor_could_be_the_negated_one():
    stream = sense(tumbling, 20, noisy=True, rate=50)
    stream.accel *= -1
    message = findings(stream)["signs"].message
    assert "accel_axes:=-x,-y,-z" in message and "mag_axes:=-x,-y,-z" in message


@pytest.mark.parametrize(("lean", "axes"), [(0.2, [0, 1, 2]), (0.6, [1, 2, 0])])
def test_a_multirotor_has_no_wrong_axes(lean, axes):
    stream = sense(lambda t: euler(0 * t, lean * np.sin(0.3 * t), lean * np.cos(0.3 * t)), 60, True, 50)
    stream.accel += (0, 0, 9.81 / np.cos(lean)) - stream.truth.apply((0, 0, 9.81), inverse=True)
    stream.gyro, stream.accel, stream.mag = stream.gyro[:, axes], stream.accel[:, axes], stream.mag[:, axes]
    assert [finding for finding in findings(stream).values() if finding.level == "error"] == []


def test_a_level_robot_with_wrong_axes_is_no_multirotor():
    stream = sense(lambda t: euler(2 * np.sin(0.4 * t)), 30, noisy=True, rate=50)
    stream.accel = stream.accel[:, [1, 2, 0]]
    assert findings(stream, use_mag=False)["accel_axes"].level == "error"


def test_hard_iron_is_no_fault_while_it_is_being_learnt():
    stream = sense(tumbling, 40, noisy=True, rate=50)
    stream.mag += (35e-6, -35e-6, 34e-6)
    finding = findings(stream)["mag_calibration"]
    assert finding.level == "info" and "being learnt" in finding.message and "calibrate" in finding.message
    assert findings(stream, self_calibration=False)["mag_uncalibrated"].level == "warning"


def test_an_aid_that_is_not_in_use_is_pointed_out(cli, tmp_path):
    stream = sense(still, 3, noisy=True)
    np.savez(tmp_path / "robot.npz", t=stream.t, gyro=stream.gyro, accel=stream.accel, speed=0 * stream.t)
    assert "use_wheel_speed:=true" in cli("check", "robot.npz").out
    assert "not in use" not in cli("check", "robot.npz", "-p", "use_wheel_speed:=true").out
