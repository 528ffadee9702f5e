"""Writes docs/settings.md from the settings' own definitions."""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

from fpf_attitude.settings.estimator import MODEL_DEFAULTS, Settings
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.options import options_of

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
INTRODUCTION = """\
# Settings

<!-- Written by tools/settings_page.py. Change the definitions, then run it. -->

The defaults are meant to need no tuning. A setting has the same name everywhere:

| Where | How |
|---|---|
| The node | `--ros-args -p use_mag:=false`, or a file such as [`config/fpf.yaml`](../config/fpf.yaml) |
| The commands | `-p use_mag:=false`, or `--params-file` |
| Python | `estimate(t, gyro, accel, use_mag=False)`; only the estimator's settings |

Those marked *live* can change while it runs, with `ros2 param set` or `Estimator.retune`.
"""


def table(owner: type) -> Iterator[str]:
    yield "| Setting | Default | Unit | Allowed | Meaning |\n|---|---|---|---|---|"
    for field, option in zip(dataclasses.fields(owner), options_of(owner).values(), strict=True):
        if field.default is None:
            default = ", ".join(f"`{each[field.name]}` ({model})" for model, each in MODEL_DEFAULTS.items())
        else:
            default = f"`{json.dumps(field.default)}`"
        meaning = option.help + " *Live.*" * option.live
        yield f"| `{field.name}` | {default} | {option.unit} | {option.allowed()} | {meaning} |"


def page() -> str:
    lines = [INTRODUCTION]
    for title, owner in (
        ("The estimator", Settings),
        ("The outputs of the node and of `replay`", NodeSettings),
    ):
        lines += [f"## {title}\n", *table(owner), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
