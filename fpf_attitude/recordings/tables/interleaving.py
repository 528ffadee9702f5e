"""Tables whose rows come from several sensors in turn. Those must never be fused as one."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.table import Rows, Table

_MOST_SENSORS = 32
_NAMES_A_SENSOR = re.compile(
    r"(sensor|imu|device|dev|node|unit|tracker|source|src)(id|index|idx|no|nr|num|number|name)?|id|mac|i"
    r"|(mac|i2c)?addr(ess)?|instance|serial(number)?|topic|.*headerframeid"
)
_MORE_ALIKE = 5.0  # for one sensor this ratio is 1 in noise, and less in motion


def pick_rows(table: Table, choice: str, of_columns: Sequence[int] = ()) -> None:
    """Apply `COLUMN=VALUE`, or `K/N` for the Kth of every N rows. Rows without `of_columns` are all kept."""
    keeps = _matching(table, choice)
    table.filters.append((lambda rows: keeps(rows) | ~rows.filled(of_columns)) if of_columns else keeps)


def _matching(table: Table, choice: str) -> Callable[[Rows], np.ndarray]:
    if (turn := re.fullmatch(r"(\d{1,3})/(\d{1,3})", choice)) and 1 <= int(turn[1]) <= int(turn[2]):
        return lambda rows: rows.numbering % int(turn[2]) == int(turn[1]) - 1
    name, equals, value = (part.strip() for part in choice.partition("="))
    if not equals:
        raise InputError(
            f"--rows takes COLUMN=VALUE, K/N for the Kth of every N rows, or all; not {choice!r}"
        )
    index = table.index_of(name, "--rows")
    seen: dict[str, None] = {}
    for block in table.blocks():
        seen |= dict.fromkeys(map(_label, block.column(index)))
        if _label(value) in seen:
            # A row that names no sensor may hold something else, such as a fix.
            return lambda rows: np.isin(list(map(_label, rows.column(index))), [_label(value), ""])
    raise InputError(f"{table.path}: {name} is never {value!r}; --rows takes one of: {listed(list(seen))}")


def sensors_in_turn(channels: list[Channel]) -> str | None:
    """The choice of rows that picks the first sensor; None if there is only one. `channels` share a table."""
    table = channels[0].table
    if not (block := next(table.blocks(), None)):
        return None
    rows = block[block.filled(channels[0].indexes)]
    # An aid's reading may repeat or be coarse, so that only a column's name can show a second one.
    readings = [rows.numbers(channel.indexes) for channel in channels if channel.quantity != "aid"]
    # A gyro and an accelerometer that take turns, each with zeros for the other, are one IMU.
    is_zero = [~values.any(axis=1) for values in readings[:2]]
    if len(is_zero) == 2 and np.mean(is_zero[0] != is_zero[1]) > 0.9:
        readings = []
    used = {index for channel in channels for index in channel.indexes}
    for index, name in enumerate(table.names):
        labels = [] if index in used or name.axis.isalpha() else rows.column(index)
        counts = collections.Counter(labels)
        if not 2 <= len(counts) <= min(_MOST_SENSORS, len(labels) / 4):
            continue
        turns = sum(first != second for first, second in itertools.pairwise(labels))
        is_named = _NAMES_A_SENSOR.fullmatch(re.sub(r"[\W_]", "", name.text.lower()))
        if any(re.search(r"^-?\d+[.,]\d+$", _label(label)) for label in counts):  # I may be a current
            is_named = None
        alternates = turns >= len(counts) if is_named else turns > len(labels) / 5
        if alternates and (is_named or _stand_apart(readings, np.array(labels))):
            return f"{name.text}={_label(labels[0])}"
    for count in range(2, min(9, len(rows) // 10)):
        if _stand_apart(readings, np.arange(len(rows)) % count):
            return f"1/{count}"
    return None


def _stand_apart(readings: list[np.ndarray], labels: np.ndarray) -> bool:
    """Whether a row is far more like the next with its label than like the next with another."""
    order = np.argsort(labels, kind="stable")
    same, other = labels[order][1:] == labels[order][:-1], labels[1:] != labels[:-1]
    with np.errstate(all="ignore"):
        for values in readings:
            within = np.abs(np.diff(values[order], axis=0)).sum(axis=1)[same]
            across = np.abs(np.diff(values, axis=0)).sum(axis=1)[other]
            if np.quantile(np.nan_to_num(across), 0.25) > _MORE_ALIKE * np.median(np.nan_to_num(within)):
                return True
    return False


def _label(cell: str) -> str:
    """1 and 1.000 are the same sensor."""
    return re.sub(r"(?<=\d)[.,]0*$", "", cell.strip())
