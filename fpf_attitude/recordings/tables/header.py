"""What the first lines of a table show: its delimiter, its decimal mark and its columns' names."""

from __future__ import annotations

import csv
import dataclasses
import itertools
import re
import statistics

from fpf_attitude.recordings.tables.cells import is_number, split_unit
from fpf_attitude.recordings.tables.column_names import parse_name
from fpf_attitude.recordings.tables.dates import is_moment
from fpf_attitude.recordings.tables.text import is_garbled
from fpf_attitude.recordings.units import SENSOR_UNITS, unit_named

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")  # but not a spreadsheet's #REF!
_DELIMITERS = ("\t", ";", ",", "|", " ")
_GAP = re.compile(r"(?<!\d[-/]\d\d)\s+|\s+(?!\d\d?:)")  # any spaces but those between a date and its time


@dataclasses.dataclass(frozen=True)
class Header:
    delimiter: str
    decimal_mark: str
    length: int  # in lines, with any titles
    width: int  # with any unnamed columns at the end, of which a spreadsheet may write thousands
    names: list[str]  # empty texts if the table has none
    cell_units: dict[int, str]  # by column, the unit that is written beside each number


def find_header(lines: list[str], delimiter: str | None) -> Header | None:
    """None if the lines hold no rows of numbers."""
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _values_in_a_row(lines, each))
    parted = [list(map(split_unit, split(line, delimiter))) for line in lines]
    rows = [[number for number, _ in row] for row in parted]
    counts = [
        0 if COMMENT.match(line) else sum(map(is_number, row)) for line, row in zip(lines, rows, strict=True)
    ]
    least = 3 if max(counts, default=0) >= 3 else 2  # a time and a speed make a table too
    data = [n for n, count in enumerate(counts) if count >= least]
    if not data:
        return None
    width = statistics.mode(len(trimmed(rows[n])) for n in data)
    # A title may hold numbers too, but is not as wide as the table.
    first = next(n for n in data if len(rows[n]) >= width)
    texts = {n: header_cells(lines[n], delimiter, width) for n in range(first) if n not in data}
    length, names = _names(texts, width, least) or (first, [""] * width)

    numbers = [cell for row in rows[length:][:50] for cell in row if is_number(cell)]
    commas, points = (sum(re.sub(r"[^.,]", "", cell).endswith(mark) for cell in numbers) for mark in ",.")
    decimal_mark = "," if commas > points else "."
    used = names[: max(width, len(trimmed(names)))]
    return Header(delimiter, decimal_mark, length, len(names), used, _first_units(parted[length:], len(used)))


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and '"' not in line:
        return _GAP.split(line.strip()) if ":" in line else line.split()
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def trimmed(row: list[str]) -> list[str]:
    return row[: max((n for n, cell in enumerate(row, 1) if cell.strip()), default=0)]


def is_value(cell: str) -> bool:
    return is_number(split_unit(cell)[0]) or is_moment(cell)


def count_axes(cells: list[str]) -> int:
    return sum(bool(parse_name(cell).axis) for cell in cells)


def header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = line[match.end() :] if (match := COMMENT.match(line)) else line
    if delimiter != " ":
        return [" ".join(cell.split()) for cell in split(line, delimiter)]
    # Names may hold spaces themselves: before a unit, or wherever wider gaps part the columns.
    ways = (
        split(line, " "),
        re.split(r"\s+(?![\s(\[])", line.strip()),
        re.split(r"\s{2,}|,\s*", line.strip()),
    )
    return next((cells for cells in ways if len(cells) == width), ways[0])


def _names(texts: dict[int, list[str]], width: int, least: int) -> tuple[int, list[str]] | None:
    """Of the lines above the data, the one that names most axes, or else the last that is as wide."""
    named = max(reversed(texts), key=lambda n: count_axes(texts[n]), default=0)
    if count_axes(texts.get(named, [])) < 3:
        wide = [
            n
            for n, cells in texts.items()
            if len(cells) >= width and sum(map(bool, cells)) > max(least - 1, width / 2)
            if not any(map(is_number, cells)) and not _is_row_of_units(cells)
        ]
        if not wide:
            return None
        named = wide[-1]
    names = _under_groups(texts.get(named - 1, []), texts[named])
    for n in [n for n in texts if n > named and _is_row_of_units(texts[n])]:
        pairs = itertools.zip_longest(names, texts[n], fillvalue="")
        named, names = n, [f"{name} [{unit.strip('[]')}]" if unit else name for name, unit in pairs]
    return named + 1, names


def _under_groups(above: list[str], names: list[str]) -> list[str]:
    """Join a header that repeats a bare X, Y, Z with the row above it, which names each run of columns."""
    if [cell.lower() for cell in names].count("x") < 2 or sum(map(bool, above)) < 2:
        return names
    return [f"{' '.join(trimmed(above[:n])[-1:])} {name}".strip() for n, name in enumerate(names, 1)]


def _is_row_of_units(cells: list[str]) -> bool:
    """A garbled unit counts, so that it is refused and not overlooked."""

    def is_unit(cell: str) -> bool:
        return is_garbled(cell) or any(unit_named(cell.strip("[]"), sensor) for sensor in SENSOR_UNITS)

    return sum(map(is_unit, cells)) >= 3


def _first_units(rows: list[list[tuple[str, str]]], width: int) -> dict[int, str]:
    first: dict[int, str] = {}
    for row in rows:
        for index, (number, unit) in enumerate(row[:width]):
            if index not in first and is_number(number):
                first[index] = unit
    return {index: unit for index, unit in first.items() if unit}


def _values_in_a_row(lines: list[str], delimiter: str) -> int:
    def count(cell: str) -> int:
        if is_moment(cell):  # as many as it would give if it were parted at its spaces
            return len(cell.split())
        # A no-break space only parts thousands; a plain one, or a tab, may be the true delimiter.
        number, _ = split_unit(cell)
        return is_number(number) and not re.search(r"[ \t]", number.strip())

    last = [line for line in lines if line.strip()][-21:]
    rows = (split(line, delimiter) for line in last if not COMMENT.match(line))
    return max((sum(map(count, row)) for row in rows), default=0)
