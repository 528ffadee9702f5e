"""What `ros2 topic echo --csv` prints. It has no header, so a message is known by the look of its cells."""

from __future__ import annotations

import numpy as np

from fpf_attitude.recordings.tables.cells import is_number
from fpf_attitude.recordings.tables.table import HEAD_LINES, Table

_STAMP = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_MESSAGE_INFO = ["source_timestamp", "received_timestamp"]  # which --include-message-info puts first
# The fields after the header: the letters of a vector, the length of an array, or nothing for a plain value.
_MESSAGES: list[dict[str, str | int]] = [
    {
        **{"child_frame_id": "", "pose.pose.position": "xyz", "pose.pose.orientation": "xyzw"},
        **{"pose.covariance": 36, "twist.twist.linear": "xyz", "twist.twist.angular": "xyz"},
        "twist.covariance": 36,
    },
    {
        **{"orientation": "xyzw", "orientation_covariance": 9},
        **{"angular_velocity": "xyz", "angular_velocity_covariance": 9},
        **{"linear_acceleration": "xyz", "linear_acceleration_covariance": 9},
    },
    {
        **dict.fromkeys(["status.status", "status.service", "latitude", "longitude", "altitude"], ""),
        **{"position_covariance": 9, "position_covariance_type": ""},
    },
    {"magnetic_field": "xyz", "magnetic_field_covariance": 9},
]
_WIDEST = 1000  # a message with more cells is an image or a scan
_READINGS = ("linear_acceleration.", "magnetic_field.")


def name_echoed_csv(table: Table) -> None:
    """Name each header and each known message, also inside a vendor's. Other tables stay as they are."""
    if table.has_header or len(table.names) > _WIDEST or not (block := next(table.blocks(), None)):
        return
    cells = block[block.widths >= len(table.names)].cells[:HEAD_LINES]
    names = [""] * len(table.names)
    starts = [n for n in range(len(names) - 3) if len(cells) and _could_be_header(cells[:, n : n + 3])]
    certain = [n for n in starts if not is_number(cells[0, n + 2])]
    for start in starts:
        end = next((n for n in certain if n > start + 2), len(names))
        first = start + 3
        while first < end - 1 and _is_text(cells[0, first]) and not _message(cells[:, first:end]):
            first += 1  # a frame's name that holds a comma
        fields = _message(cells[:, first:end])
        ticks_in_seconds = len(set(cells[:, start])) < len(set(cells[:, start + 1])) / 2
        is_whole_row = start in (0, 4) and first + len(fields) == len(names)
        if not any(names[start:first]) and (
            is_whole_row or (start in certain and (fields or ticks_in_seconds))
        ):
            prefix = f"part{start + 1}." if any(names) else ""
            names[start : start + 3] = [prefix + name for name in _STAMP]
            names[first : first + len(fields)] = [prefix + name for name in fields]
            if is_whole_row and start:
                names[:2] = _MESSAGE_INFO
    table.rename(names)


def _could_be_header(cells: np.ndarray) -> bool:
    """Whole seconds, nanoseconds, and a frame's name that stays."""
    are_counts = all(
        seconds.isdecimal() and rest.isdecimal() and len(rest) < 10 for seconds, rest, _ in cells
    )
    return are_counts and (len(set(cells[:, 2])) == 1 or not any(map(is_number, cells[:, 2])))


def _message(cells: np.ndarray) -> list[str]:
    """The names of the fields of the message that these cells begin with; none if it is not known."""
    no_arrays = any(cell.startswith("<array") for cell in cells[0])
    for fields in _MESSAGES:
        names = [name for field, parts in fields.items() for name in _cell_names(field, parts, no_arrays)]
        if len(names) > cells.shape[1]:
            continue
        columns = dict(zip(names, cells.T, strict=False))
        # With other fields after it, only a sensor's noise shows that it is one.
        readings = [column for name, column in columns.items() if name.startswith(_READINGS)]
        is_sensor = bool(readings) and all(len(set(column)) > 1 for column in readings)
        if (len(names) == cells.shape[1] or is_sensor) and _has_covariances(columns):
            return names
    return []


def _has_covariances(columns: dict[str, np.ndarray]) -> bool:
    """Whether text stands only where it should, and each 3 by 3 matrix is symmetric."""
    row = {name: column[0] for name, column in columns.items()}
    for name, cell in row.items():
        if name.endswith("covariance") != cell.startswith("<array"):
            return False
        if _is_text(cell) and not name.endswith(("covariance", "frame_id")):
            return False
        if name.endswith("_covariance[1]") and cell[:8] != row[name.replace("[1]", "[3]")][:8]:
            return False
    return True


def _cell_names(field: str, parts: str | int, no_arrays: bool) -> list[str]:
    if isinstance(parts, int):
        return [field] if no_arrays else [f"{field}[{index}]" for index in range(parts)]
    return [f"{field}.{axis}" for axis in parts] or [field]


def _is_text(cell: str) -> bool:
    return not is_number(cell)
