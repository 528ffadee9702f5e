"""Parameter files give the commands what ROS 2's own parser gives the node."""

import pytest
from recording_kit import saved

from fpf_attitude.errors import InputError
from fpf_attitude.settings.parameter_files import load_parameters


def section(node, *lines):
    return "\n".join([f"{node}:", "  ros__parameters:", *(f"    {line}" for line in lines), ""])


ALL, OURS = section("/**", "seed: 1"), section("fpf_attitude", "seed: 2")
# The node's full name, the files, and the values that reach it.
TAKEN = [
    ("/imu_filter", [ALL + section("imu_filter", "particles: 40")], {"seed": 1, "particles": 40}),
    ("/a/imu_filter", [section("/**/imu_filter", "seed: 4") + section("ekf", "seed: 5")], {"seed": 4}),
    ("/fpf_attitude", [OURS + ALL], {"seed": 1}),
    (
        "/fpf_attitude",
        [ALL + OURS + section("/**", "seed: 3", "particles: 40")],
        {"seed": 2, "particles": 40},
    ),
    ("/fpf_attitude", [ALL + OURS, section("/**", "seed: 3")], {"seed": 2}),
    ("/fpf_attitude", [OURS + ALL, section("/fpf_attitude", "seed: 3")], {"seed": 3}),
    ("/fpf_attitude", [f"{ALL}---\n{OURS}"], {"seed": 2}),
    (
        "/a/fpf_attitude",
        ["a:\n  fpf_attitude:\n    ros__parameters: {seed: 010}\n" + section("/*", "seed: 1")],
        {"seed": 8},
    ),
    (
        "/fpf_attitude",
        [section("/**", "seed: 0x10", "constant_dt: 1e-2", "use_mag: n")],
        {"seed": 16, "constant_dt": 0.01, "use_mag": False},
    ),
]
MISPLACED = [ALL + "  use_mag: false\n", ALL + "use_mag: false\n", "ros__parameters:\n  seed: 1\n"]
PLAIN_BUT_REFUSED = [
    section("/**", "initial_gyro_bias: [0, 0.1, 0]"),
    section("/**", "base_frame:"),
    section("/**", "seed: &a 30", "particles: *a"),
    section("/**"),
]


def files_of(tmp_path, texts):
    return [saved(tmp_path / f"{number}.yaml", text) for number, text in enumerate(texts)]


@pytest.mark.parametrize(("name", "texts", "values"), TAKEN)
def test_sections_are_merged_and_typed(tmp_path, name, texts, values):
    assert load_parameters(files_of(tmp_path, texts)).estimator == values


@pytest.mark.parametrize("text", MISPLACED)
def test_a_misplaced_key_is_refused_with_its_line(tmp_path, text):
    with pytest.raises(InputError, match=r"line [14]: '(use_mag|ros__parameters)'.*indent it"):
        load_parameters(files_of(tmp_path, [text]))


@pytest.mark.parametrize("text", PLAIN_BUT_REFUSED)
def test_what_only_the_node_refuses_is_warned_of(tmp_path, caplog, text):
    load_parameters(files_of(tmp_path, [text]))
    assert "the node would refuse this file; line" in caplog.text


def test_a_later_file_that_loses_is_warned_of(tmp_path, caplog):
    load_parameters(files_of(tmp_path, [ALL + OURS, section("/**", "seed: 3")]))
    assert "1.yaml: seed is overridden by an earlier file" in caplog.text


def test_ros_agrees_with_each_case(ros, tmp_path):
    from rclpy.node import Node

    from fpf_attitude.ros.declaring import given_parameters

    def values_of(full_name, texts):
        flags = [flag for file in files_of(tmp_path, texts) for flag in ("--params-file", str(file))]
        namespace, _, name = full_name.rpartition("/")
        node = Node(
            name, namespace=namespace, cli_args=["--ros-args", *flags], start_parameter_services=False
        )
        node.destroy_node()
        return given_parameters(node)

    for full_name, texts, values in TAKEN:
        assert values_of(full_name, texts) == values
    for text in MISPLACED + PLAIN_BUT_REFUSED:
        with pytest.raises(Exception, match="Couldn't parse params file"):
            values_of("/fpf_attitude", [text])
