"""Saving settings into a parameter file that holds others, and loading a saved calibration."""

import pytest
import yaml
from recording_kit import saved

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.calibration_file import load_calibration, read_origin
from fpf_attitude.settings.parameter_files import read_parameter_file

VALUES = {"mag_bias_x": 1e-5, "initial_gyro_bias": (0.0, -0.5, 1.0), "gyro_axes": "y,x,-z", "use_mag": True}
FILES = {
    "comments": "# mine\n/**:\n  ros__parameters:\n    seed: 3  # lucky\n    mag_bias_x: 0.0 # T\n\n# end\n",
    "block list": "/**:\n ros__parameters:\n  initial_gyro_bias:\n" + "  - 0.1\n" * 3 + "  # c\n  seed: 3",
    "replaced last": "fpf_attitude:\n ros__parameters:\n  seed: 3\n  mag_bias_x: 0.0",
    "two sections": "/**:\n  ros__parameters:\n    seed: 3\n"
    "/**/imu_filter:\n  ros__parameters:\n    mag_bias_x: 0.0\n",
    "nested": "robot:\n  fpf_attitude:\n    ros__parameters:\n      seed: 3\n"
    "      qos_overrides:\n        a: 1\n",
    "flow": "/**:\n  ros__parameters: {seed: 3, mag_bias_x: 0.0}\n",
    "json": '{"/**": {"ros__parameters": {"seed": 3}}}',
    "windows": "\ufeff# µT\r\n/**:\r\n  ros__parameters:\r\n    seed: 3\r\n",
    "matrix": "# top\n---\nekf:\n  ros__parameters:\n    q: [1.0, 0.0,  # x\n        0.0, 1.0]  # y\n"
    "/**:\n  ros__parameters:\n    seed: 3\n",
    "repeated": "/**:\n    ros__parameters:\n        seed: 1 # a\n"
    "/**:\n    ros__parameters:\n        seed: 3\n",
    "inner comments": "/**:\n  ros__parameters:\n    seed:\n      # why\n      3\n"
    "    initial_gyro_bias: [0.0,  # about x\n      0.0, 0.0]\n...\n# bye\n",
    "renamed node": "my_filter:\n  ros__parameters:\n    seed: 3\n",
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_all_else_in_the_file_stays(tmp_path, caplog, text):
    path = saved(tmp_path / "p.yaml", text)
    path.chmod(0o600)
    caplog.set_level("WARNING", "fpf_attitude")
    save_parameters(path, VALUES)
    once = path.read_bytes()
    assert read_parameter_file(path).items() >= (VALUES | {"seed": 3}).items()
    assert not caplog.text
    assert all(line.partition("#")[2] in once.decode() for line in text.splitlines())
    assert once.count(b"\r\n") in (0, once.count(b"\n"))
    save_parameters(path, VALUES)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (once, 0o600)


@pytest.mark.parametrize(
    ("text", "others"),
    [
        ("", {}),
        ("# nothing yet", {}),
        ("/**:\n  ros__parameters:\n    # seed: 0\n", {}),
        ("---\nekf:\n  ros__parameters:\n    rate: 3\n...\n", {"ekf": {"ros__parameters": {"rate": 3}}}),
    ],
)
def test_a_file_with_nothing_of_ours_gets_a_wildcard_section(tmp_path, text, others):
    save_parameters(path := saved(tmp_path / "p.yaml", text), VALUES)
    ours = {"/**": {"ros__parameters": VALUES | {"initial_gyro_bias": [0, -0.5, 1]}}}
    assert yaml.safe_load(path.read_text()) == others | ours


@pytest.mark.parametrize("text", ["t,gx\n1,2\n", "/**:\n  ros__parameters:\n    mag_bias_x: [1", "\0\0\0"])
def test_a_file_that_does_not_load_is_never_lost(tmp_path, text):
    path = saved(tmp_path / "p.yaml", text)
    with pytest.raises(InputError, match=r"p\.yaml"):
        save_parameters(path, VALUES)
    assert path.read_text() == text
    assert "learnt anew" in load_calibration(path, read_origin(path), {}).warning
    save_parameters(path, VALUES, replace_damaged=True)
    assert (read_parameter_file(path), (tmp_path / "p.yaml.damaged").read_text()) == (VALUES, text)


@pytest.mark.parametrize("frame", ["", "0", "on", "a: #b", "[x]", 'it\'s "µ" 😀', "a\\b\x85\u2028\x7f\nc"])
def test_a_frames_name_may_hold_any_text(tmp_path, frame):
    save_parameters(path := tmp_path / "p.yaml", {"base_frame": frame})
    save_parameters(path, VALUES)
    assert yaml.safe_load(path.read_bytes())["/**"]["ros__parameters"]["base_frame"] == frame
    assert read_parameter_file(path)["base_frame"] == frame


@pytest.mark.parametrize("gap", [" ", "\n      ", "  # x\n      ", "\n      # x y\n      "])
def test_another_nodes_matrix_stays_as_it_is_written(tmp_path, gap):
    text = f"ekf:\n  ros__parameters:\n    q:{gap}[1.0, 0.0,  # a\n       0.0, 1.0] # b\n    rate: 3\n"
    save_parameters(path := saved(tmp_path / "p.yaml", text), VALUES)
    assert path.read_text().startswith(text + "/**:")


def test_new_values_go_ahead_of_the_next_sections_comment(tmp_path):
    ours, other = (
        "/**:\n  ros__parameters:\n    seed: 3  # lucky\n",
        "\n# EKF\nekf:\n  ros__parameters:\n    a: 1\n",
    )
    save_parameters(path := saved(tmp_path / "p.yaml", ours + other), {"use_mag": False})
    assert path.read_text() == f"{ours}    use_mag: false\n{other}"


def test_a_saved_calibration_replaces_a_given_one_but_no_other_setting(tmp_path):
    path, given = tmp_path / "p.yaml", {"mag_bias_x": 0.0, "use_mag": False, "seed": 1}
    assert load_calibration(path, read_origin(path), given).settings == given
    save_parameters(path, VALUES)
    loaded = load_calibration(path, read_origin(path), given)
    assert (loaded.settings, loaded.warning) == (VALUES | {"use_mag": False, "seed": 1}, "")
    loaded = load_calibration(path, read_origin(path), {"gyro_axes": "x,y,z"})
    assert loaded.settings == {"gyro_axes": "x,y,z", "use_mag": VALUES["use_mag"]}
    assert "made with gyro_axes y,x,-z" in loaded.warning
