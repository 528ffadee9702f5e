"""Which sections of a parameter file reach the node. This needs no ROS 2."""

import pytest

from fpf_attitude.ros.parameter_files import default_node_name, describe_ignored, launched_node_name


@pytest.mark.parametrize(
    ("sections", "missed"),
    [
        (["/**"], None),
        (["/**", "/ekf_node"], None),
        (["/**/fpf_attitude"], None),
        (["/*/fpf_attitude", "/imu_filter"], None),
        (["/left/fpf_attitude", "/robot/fpf_attitude"], None),
        (["/fpf_attitude"], "/fpf_attitude"),
        (["/*", "/ekf_node"], "/*, /ekf_node"),
        (["/**", "/ekf_node", "/fpf_attitude"], "/fpf_attitude"),
        (["/**", "/robot/imu_filter"], "/robot/imu_filter"),
    ],
)
def test_sections_that_miss_a_node_in_a_namespace_are_named(sections, missed):
    lines = describe_ignored({"a.yaml": sections}, "/robot/fpf_attitude")
    assert [line.partition(" are ignored")[0] for line in lines] == (
        [f"a.yaml: the parameters for {missed}"] if missed else []
    )


def test_the_node_keeps_its_own_name_beside_the_one_it_replaces():
    assert default_node_name({}) == "fpf_attitude"
    assert default_node_name({"a": ["/imu_filter_madgwick"]}) == "imu_filter_madgwick"
    assert default_node_name({"a": ["/imu_filter_madgwick"], "b": ["/**/fpf_attitude"]}) == "fpf_attitude"


def test_the_launch_file_names_the_node_so_that_its_file_holds(tmp_path):
    theirs, ours = tmp_path / "theirs.yaml", tmp_path / "ours.yaml"
    theirs.write_text("/**/imu_filter:\n  ros__parameters:\n    fixed_frame: map\n")
    ours.write_text("fpf_attitude:\n  ros__parameters:\n    use_mag: false\n")
    assert launched_node_name([theirs]) == "imu_filter"
    assert launched_node_name([theirs, ours]) == launched_node_name([]) == "fpf_attitude"
