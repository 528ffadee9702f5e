from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_kit import saved

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.options import options_of
from fpf_attitude.settings.parameter_files import load_parameters, nodes_in_file


def section(node, *lines):
    return "\n".join([f"{node}:", "  ros__parameters:", *(f"    {line}" for line in lines), ""])


def test_a_format_1_calibration_still_loads():
    values = load_parameters([Path(__file__).parent / "fixtures/calibration_format_1.yaml"]).estimator
    assert [values.pop(f"mag_bias_{axis}") for axis in "xyz"] == [2.999813e-05, -1.999255e-05, 9.989268e-06]
    assert values.pop("mag_soft_iron")[::4] == (0.9226603, 1.014845, 1.067969)
    assert values == {
        "initial_gyro_bias": (9.81354e-03, -1.992898e-02, 4.929249e-03),
        "gyro_noise_density": 2.02125e-04,
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_are_typed_by_their_parameter(tmp_path, encoding):
    text = section(
        "fpf_attitude", "gyro_noise_density: 1e-3", "fixed_frame: on", "use_mag: Off", "yaw_offset: 1"
    )
    parameters = load_parameters(
        [saved(tmp_path / "p.yaml", text, encoding)], ["initial_gyro_bias:=[0, -1e-2, 0]"]
    )
    assert parameters.estimator == {
        "gyro_noise_density": 1e-3,
        "use_mag": False,
        "initial_gyro_bias": (0, -0.01, 0),
    }
    assert (parameters.node.fixed_frame, parameters.node.yaw_offset) == ("on", 1.0)


def test_other_nodes_are_passed_over_and_later_values_win(tmp_path):
    first = saved(tmp_path / "a.yaml", section("/**", "seed: 1", "particles: 40") + section("ekf", "seed: 9"))
    second = saved(tmp_path / "b.yaml", section("/robot/fpf_attitude", "particles: 50", "use_mag: false"))
    values = load_parameters([first, second], ["use_mag:=true"]).estimator
    assert values == {"seed": 1, "particles": 50, "use_mag": True}
    assert nodes_in_file(first) == ["/**", "/ekf"]


def test_a_madgwick_file_is_used_and_its_strays_are_reported(tmp_path, caplog):
    caplog.set_level("INFO", "fpf_attitude")
    file = saved(
        tmp_path / "p.yaml", section("imu_filter", "gain: 0.1", "world_frame: nwu", "use_magg: false")
    )
    assert load_parameters([file]).node.world_frame == "nwu"
    assert "did you mean 'use_mag'" in caplog.text
    assert "gain: other filters' tuning" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Written by fpf-attitude calibrate. format_version: 2\n" + section("/**"), "newer"),
        ("seed: 1", "ros__parameters"),
        ("a:\n\tb: 1", "line 2: not valid YAML"),
        ("&a {b: *a}", "over 20,000 values"),
        (section("/**", "seed: &a [*a]"), "over 20,000 values"),
        (section("/**", "a0: &a0 x", *(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(40))), "aliases"),
        (section("/**", "seed: " + "[" * 40), "over 30 levels"),
        ("\n" * 20_001, "over 20,000 lines"),
        ("#" * 1_000_001, "over 1 MB"),
        (section("a", "seed: 1") + section("b", "seed: 2"), "has parameters for /a, /b"),
        (section("/**", "seed: many"), "seed must be a whole number"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"p.yaml.*{message}"):
        load_parameters([saved(tmp_path / "p.yaml", text)])


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from(list(options_of(Settings))), st.text("019.,-e[]{}:'\" xyz²&*", max_size=12) | st.text()
)
def test_any_assignment_is_taken_or_refused_in_one_line(name, text):
    try:
        assert name in load_parameters([], [f"{name}:={text}"]).estimator
    except InputError as error:
        assert name in str(error)
        assert len(str(error).splitlines()) == 1
