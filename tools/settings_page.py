"""Writes docs/settings.md from the settings' own definitions."""

import dataclasses
import json
from pathlib import Path

from fpf_attitude.settings.estimator import MODEL_DEFAULTS, Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.options import options_of

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
INTRODUCTION = """\
# Settings

<!-- Written by tools/settings_page.py. Change the definitions, then run it. -->

The defaults need no tuning. A setting has the same name in the node, the commands and Python. Those marked
*live* can change while it runs. Those marked *node* are not in the Python API.
"""
# Each section's title, its opening words, and its settings in order.
SECTIONS = [
    (
        "The robot",
        "Most robots need only these. See [frames](node.md#frames) and [vehicles](vehicles.md).",
        """use_mag platform use_wheel_speed use_gnss use_heading calibration_file base_frame mounting_wxyz
        imu_position antenna_position heading_offset fixed_frame map_frame publish_tf datum declination""",
    ),
    (
        "The outputs",
        "These change what is published, and not the estimate.",
        "world_frame yaw_offset reverse_tf remove_gravity_vector orientation_stddev publish_debug_topics "
        "output_rate",
    ),
    (
        "The sensor",
        "For a driver with other units, axes or stamps. [`check`](troubleshooting.md) prints what to set.",
        "gyro_unit accel_unit gyro_axes accel_axes mag_axes gyro_range constant_dt",
    ),
    (
        "The calibration",
        "These are [learnt while it runs](calibration.md), and kept in `calibration_file`.",
        """self_calibration initial_gyro_bias gyro_matrix accel_bias accel_scale gyro_matrix_stddev
        accel_bias_stddev accel_scale_stddev mag_bias_x mag_bias_y mag_bias_z mag_soft_iron field_strength
        mag_delay wheel_scale lever_arm mounting_error calibrated_mounting_wxyz
        wheel_yaw_scale wheel_mismatch local_declination""",
    ),
    (
        "The estimator",
        "Tuning, which is seldom needed. See [the filters](filters.md) and [the model](model.md).",
        """filter particles seed gyro_noise_density gyro_bias_walk accel_noise_density field_noise_density
        initial_orientation_wxyz initial_stddev""",
    ),
    (
        "The paper's settings",
        "For [the paper's model](filters.md#the-papers-model), [the study](study.md) "
        "and experiments with the gains. A robot needs none of them.",
        """model direction_noise_density gravity_reference magnetic_reference diffusion galerkin_basis
        kernel_epsilon kernel_sweeps kernel_warm_start fixed_substeps""",
    ),
]
HEADER = "| Setting and default | Allowed | Meaning |\n|---|---|---|"


def rows_of(owner: type) -> dict[str, str]:
    rows = {}
    for field, option in zip(dataclasses.fields(owner), options_of(owner).values(), strict=True):
        if option.may_be_unset:
            default = "unset,"
        elif field.default is None:
            values = {model: each[field.name] for model, each in MODEL_DEFAULTS.items()}
            default = ", ".join(f"`{value}` ({model})" for model, value in values.items())
            default = default if len(set(values.values())) > 1 else f"`{values['imu']}`"
        else:
            default = f"`{json.dumps(field.default, separators=(',', ':'))}`"
        allowed = (
            option.allowed().removeprefix("a number from ").removeprefix("one of ").replace(" from", ",")
        )
        meaning = option.help + " *Live.*" * option.live + " *Node.*" * (owner is NodeSettings)
        rows[field.name] = f"| `{field.name}` {f'{default} {option.unit}'.strip()} | {allowed} | {meaning} |"
    return rows


def page() -> str:
    rows = rows_of(Settings) | rows_of(NodeSettings)
    placed = [name for _, _, names in SECTIONS for name in names.split()]
    wrong = sorted(name for name in {*rows, *placed} if name not in rows or placed.count(name) != 1)
    if wrong:
        raise ValueError(f"SECTIONS must name each setting once, and nothing else: {', '.join(wrong)}")
    lines = [INTRODUCTION]
    for title, opening, names in SECTIONS:
        lines += [f"## {title}\n", f"{opening}\n", HEADER, *(rows[name] for name in names.split()), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
