"""Tables whose rows come from several sensors in turn. Those must never be fused as one."""

from __future__ import annotations

import collections
import itertools
import re

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.table import Rows, Table

_MOST_SENSORS = 32
_NAMES_A_SENSOR = re.compile(
    r"(sensor|imu|device|dev|node|unit|tracker|source|src)(id|index|idx|no|nr|num|number|name)?|id|mac"
    r"|(mac|i2c)?addr(ess)?|serial(number)?|topic|.*headerframeid"
)
_MORE_ALIKE = 5.0  # for one sensor this ratio is 1 in noise, and less in motion


def pick_rows(table: Table, choice: str) -> None:
    """Apply `--rows`: `COLUMN=VALUE`, or `K/N` for the Kth of every N rows."""
    if (turn := re.fullmatch(r"(\d{1,3})/(\d{1,3})", choice)) and 1 <= int(turn[1]) <= int(turn[2]):
        table.keeps = lambda count, _: count % int(turn[2]) == int(turn[1]) - 1
        return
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
            table.keeps = lambda _, row: index >= len(row) or _label(row[index]) in (_label(value), "")
            return
    raise InputError(f"{table.path}: {name} is never {value!r}; --rows takes one of: {listed(list(seen))}")


def refuse_several_sensors(channels: list[Channel]) -> None:
    """`channels` are the IMU's in one table."""
    table = channels[0].table
    block = next(table.blocks(), Rows(table, [], []))
    rows = block.select(block.filled(channels[0].indexes))
    readings = [rows.numbers(channel.indexes) for channel in channels]
    used = {index for channel in channels for index in channel.indexes}
    for index, name in enumerate(table.names):
        labels = [] if index in used or name.axis.isalpha() else rows.column(index)
        counts = collections.Counter(labels)
        if not 2 <= len(counts) <= min(_MOST_SENSORS, len(labels) / 4):
            continue
        turns = sum(first != second for first, second in itertools.pairwise(labels))
        is_named = _NAMES_A_SENSOR.fullmatch(re.sub(r"[\W_]", "", name.text.lower()))
        alternates = turns >= len(counts) if is_named else turns > len(labels) / 5
        if alternates and (is_named or _stand_apart(readings, np.array(labels))):
            values = list(dict.fromkeys(map(_label, counts)))
            raise InputError(
                f"{table.path}: column '{name.text}' shows rows of several sensors ({listed(values)}), which "
                f"cannot be fused as one\nPick one, as with --rows '{name.text}={values[0]}'; "
                "or give --rows all"
            )
    for count in range(2, min(9, len(rows.cells) // 10)):
        if _stand_apart(readings, np.arange(len(rows.cells)) % count):
            raise InputError(
                f"{table.path}: the rows seem to come from {count} sensors in turn, which cannot be fused as "
                f"one\nPick one, as with --rows 1/{count}; or give --rows all"
            )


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
