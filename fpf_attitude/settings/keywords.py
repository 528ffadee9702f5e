"""Messages are written with flags and ROS parameters. The Python API gives them with its keywords."""

from __future__ import annotations

import re

_ASSIGNMENT = re.compile(r"(?:-p )?\b(\w+):=(\[[^\]]*\]|\S*[^\s.,;])")
_FLAG = re.compile(r"(?<![\w/.-])--([a-z]+(?:-[a-z]+)*)(?: (none|all|[dmy]{3}|\d[\d,/]*\b|'[^']*'|\S+=\w+))?")


def as_keywords(message: str) -> str:
    """`use_mag:=false` as `use_mag=False`, and `--date-order dmy` as `date_order="dmy"`."""
    return _FLAG.sub(_flag, _ASSIGNMENT.sub(_assignment, message))


def _assignment(found: re.Match[str]) -> str:
    name, value = found.groups()
    if value in ("true", "false"):
        return f"{name}={value.title()}"
    is_numeric = re.fullmatch(r"[-+.,e\d\[\]]+", value)
    return f"{name}={value}" if is_numeric else f'{name}="{value}"'


def _flag(found: re.Match[str]) -> str:
    name, value = found[1].replace("-", "_"), (found[2] or "").strip("'")
    return f'{name}="{value}"' if value else name
