"""One text table: its delimiter and header, and its rows in blocks."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import io
import itertools
import os
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.recording import CHUNK_ROWS
from fpf_attitude.recordings.tables.cells import is_missing, is_moment, is_number, plain_number, split_unit
from fpf_attitude.recordings.tables.column_names import ColumnName, parse_name
from fpf_attitude.recordings.units import SENSOR_UNITS, is_unit, same_unit, unit_named

LONGEST_LINE = 100_000  # characters
HEAD_LINES = 500  # the header must be among these, which also settle the format
_BLOCK_CELLS = 250_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")  # but not a spreadsheet's #REF!


@dataclasses.dataclass(frozen=True)
class Rows:
    """A block of a table's data rows."""

    table: Table
    cells: list[list[str]]
    lines: list[int]
    progress: float = 1.0

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.cells]

    def select(self, chosen: Iterable[bool]) -> Rows:
        keep = list(chosen)
        cells, lines = itertools.compress(self.cells, keep), itertools.compress(self.lines, keep)
        return Rows(self.table, list(cells), list(lines), self.progress)

    def filled(self, indexes: Sequence[int]) -> np.ndarray:
        """Which rows have something in any of these columns."""
        filled = np.zeros(len(self.cells), bool)
        for index in indexes:
            if not filled.all():
                filled |= np.array(
                    [bool(c) and (c[-1].isdigit() or not is_missing(c)) for c in self.column(index)], bool
                )
        return filled

    def numbers(self, indexes: Sequence[int]) -> np.ndarray:
        """(rows, columns), with NaN for an empty cell."""
        first, last = min(indexes), max(indexes)
        for row, line in zip(self.cells, self.lines, strict=True):
            if first < len(row) <= last:
                raise self.table.wrong_width(line, row)
        scales = [self.table.scales.get(index, 1.0) for index in indexes]
        with np.errstate(over="ignore"):
            return np.column_stack([self._numbers(index) for index in indexes]) * scales

    def convert(self, index: int, parse: Callable[[str], object]) -> list:
        """Parse each cell of a column; a ValueError becomes an error that gives the place."""
        values = []
        for cell, line in zip(self.column(index), self.lines, strict=True):
            try:
                values.append(parse(cell))
            except ValueError as error:
                problem = f"{cell[:40]!r} in column '{self.table.names[index].text}' {error}"
                raise self.table.error_at(line, problem) from None
        return values

    def _numbers(self, index: int) -> np.ndarray:
        cells, mark = self.column(index), self.table.decimal_mark
        with contextlib.suppress(ValueError):  # the quick ways, for a clean column
            if mark == ".":
                return np.array([float(cell or "nan") for cell in cells])
            if not any("." in cell for cell in cells):
                return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
        return np.array(self.convert(index, lambda cell: float(plain_number(cell, mark))))


class Table:
    def __init__(self, path: Path, encoding: str, note: Callable[[str], None]) -> None:
        self.path = path
        self._note = note
        self._encoding = encoding
        self.titles = ""
        self.decimal_mark = "."
        self.scales: dict[int, float] = {}  # by column, where the title gives them
        self.keeps: Callable[[int, list[str]], bool] | None = None  # takes a row's number from 0, and the row
        self._read_head()

    def rename(self, header: Sequence[str]) -> None:
        self.has_header = any(header)
        self.names: list[ColumnName] = [parse_name(text or f"column {n}") for n, text in enumerate(header, 1)]

    def _read_head(self) -> None:
        with self._open() as file:
            lines = list(itertools.islice(self._lines(file), HEAD_LINES))
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _numbers_in_a_row(lines, delimiter))
        parted = [list(map(split_unit, _split(line, self._delimiter))) for line in lines]
        rows = [[number for number, _ in row] for row in parted]
        self._skipped, header = self._find_header(lines, rows)
        self._cell_units = _first_units(parted[self._skipped :], len(header))
        self.rename([self._with_unit(name, self._cell_units.get(n, "")) for n, name in enumerate(header)])
        self.titles = "".join(lines[: self._skipped])

        cells = [cell for row in rows[self._skipped :][:50] for cell in row if is_number(cell)]
        commas, points = (sum(re.sub(r"[^.,]", "", cell).endswith(mark) for cell in cells) for mark in ",.")
        self.decimal_mark = "," if commas > points else "."

    def _with_unit(self, name: str, unit: str) -> str:
        """The column's name, with the unit that its cells have."""
        stated = parse_name(name).bracketed
        if unit and is_unit(stated) and not same_unit(stated, unit):
            raise InputError(f"{self.path}: column '{name}' has cells in {unit}; correct the header or them")
        return f"{name} [{unit}]" if name and unit and not stated else name

    def blocks(self) -> Iterator[Rows]:
        size = max(self.path.stat().st_size, 1)
        block_rows = min(CHUNK_ROWS, max(HEAD_LINES, _BLOCK_CELLS // len(self.names)))
        with self._open() as file:
            rows = self._data_rows(file)
            if keeps := self.keeps:
                rows = (each for count, each in enumerate(rows) if keeps(count, each[1]))
            while block := list(itertools.islice(rows, block_rows)):
                progress = min(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size, 1.0)
                yield Rows(self, [row for _, row in block], [number for number, _ in block], progress)

    def _data_rows(self, file: TextIO) -> Iterator[tuple[int, list[str]]]:
        """Each with its line's number; blank rows, comments and repeated headers are left out."""
        width, line = len(self.names), ""
        previous = latest = None
        for number, line in itertools.islice(enumerate(self._lines(file), 1), self._skipped, None):
            row = _split(line, self._delimiter)
            for index, unit in self._cell_units.items():
                if index < len(row) and row[index].rstrip().endswith(unit):
                    number_text, own_unit = split_unit(row[index])
                    row[index] = number_text if own_unit == unit else row[index]
            if not (line[0].isdigit() or _is_data(line, row)):
                if re.search(r"\w", line) and not _COMMENT.match(line):
                    self._note(f"lines of {self.path.name} that hold only text are left out")
                continue
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                raise self.wrong_width(number, row)
            if latest:
                yield latest
            previous, latest = latest, (number, row)
        if previous and latest and self._is_unfinished(latest[1], previous[1], line):
            self._note(f"{self.path.name}, line {latest[0]}: the last row is incomplete, and is left out")
        elif latest:
            yield latest

    @staticmethod
    def _is_unfinished(row: list[str], previous: list[str], last_line: str) -> bool:
        """A logger was stopped in mid-row, or a spreadsheet added its totals."""
        if len(row) < len(previous) and (not last_line.endswith("\n") or len(row) < len(_trimmed(previous))):
            return True
        return any(
            (is_number(above) or is_moment(above))
            and not (is_number(cell) or is_moment(cell) or is_missing(cell))
            for cell, above in zip(row, previous, strict=False)
        )

    def columns_called(self, text: str) -> list[int]:
        """By number from 1, by name in any case, or by name without its unit."""
        wanted = text.strip().casefold()
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return [int(wanted) - 1]
        names = [name.text.casefold() for name in self.names]
        if wanted not in names:
            names = [re.split(r"\s*[(\[]", name)[0] for name in names]
        return [index for index, name in enumerate(names) if name == wanted]

    def index_of(self, text: str, flag: str) -> int:
        found = self.columns_called(text)
        if len(found) != 1:
            raise InputError(
                f"{self.path}: {'several columns are' if found else 'no column is'} called {text!r}; "
                f"give {flag} a name or a number from 1\n{self.list_columns()}"
            )
        return found[0]

    def list_columns(self) -> str:
        return f"Its columns are: {listed([name.text for name in self.names], 20)}"

    def error_at(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def wrong_width(self, line: int, row: list[str]) -> InputError:
        split_numbers = len(row) > len(self.names) and self._delimiter == ","
        hint = " (decimal commas need semicolons between the cells)" if split_numbers else ""
        problem = (
            f"has {len(row)} cells under {len(self.names)} column names; correct or remove the row{hint}"
        )
        return self.error_at(line, problem)

    def _open(self) -> io.TextIOWrapper:
        return self.path.open(encoding=self._encoding, errors="replace")

    def _lines(self, file: TextIO) -> Iterator[str]:
        for number in itertools.count(1):
            line = file.readline(LONGEST_LINE + 1)
            if not line:
                return
            if len(line.rstrip("\n")) > LONGEST_LINE:
                raise self.error_at(number, f"is over {LONGEST_LINE} characters long; export fewer columns")
            yield line.strip("\ufeff\0\x1a") or "\n"

    def _find_header(self, lines: list[str], rows: list[list[str]]) -> tuple[int, list[str]]:
        """The number of lines before the data, and the names of the columns: empty if there are none."""
        counts = [
            _is_data(line, row) * sum(map(is_number, row)) for line, row in zip(lines, rows, strict=True)
        ]
        least = 3 if max(counts, default=0) >= 3 else 2  # a time and a speed make a table too
        data = [n for n, count in enumerate(counts) if count >= least]
        if not data:
            where = f" in its first {HEAD_LINES} lines" if len(lines) == HEAD_LINES else ""
            problem = f"has no rows of readings{where}" if lines else "is empty"
            raise InputError(f"{self.path}: {problem}; give a log with a time, a gyro and an accelerometer")
        self.width = width = statistics.mode(len(_trimmed(rows[n])) for n in data)
        # A title may hold numbers too, but is not as wide as the table.
        first = next(n for n in data if len(rows[n]) >= width)
        texts = {n: self._header_cells(lines[n], width) for n in range(first) if n not in data}
        wide = [n for n, cells in texts.items() if sum(map(bool, cells)) > max(least - 1, width / 2)]
        wide = [n for n in wide if not any(map(is_number, texts[n]))]
        axes = {n: sum(bool(parse_name(cell).axis) for cell in cells) for n, cells in texts.items()}
        named = max(reversed(axes), key=axes.__getitem__, default=0)
        if axes.get(named, 0) < 3:
            wide = [n for n in wide if len(texts[n]) >= width and not _is_row_of_units(texts[n])]
            if not wide:
                return first, [""] * width
            named = wide[-1]
        header = _under_groups(texts.get(named - 1, []), texts[named])
        for n in range(named + 1, first):
            if _is_row_of_units(units := texts.get(n, [])):
                pairs = itertools.zip_longest(header, units, fillvalue="")
                header = [f"{name} [{unit.strip('[]')}]" if unit else name for name, unit in pairs]
                named = n
        return named + 1, header

    def _header_cells(self, line: str, width: int) -> list[str]:
        line = line[match.end() :] if (match := _COMMENT.match(line)) else line
        if self._delimiter != " ":
            return [" ".join(cell.split()) for cell in _split(line, self._delimiter)]
        # Names may hold spaces themselves: before a unit, or wherever wider gaps part the columns.
        ways = (
            _split(line, " "),
            re.split(r"\s+(?![\s(\[])", line.strip()),
            re.split(r"\s{2,}|,\s*", line.strip()),
        )
        return next((cells for cells in ways if len(cells) == width), ways[0])


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return next(
            csv.reader([line.strip("\n").replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
        )
    if delimiter == " ":
        return re.split(r"(?<!\d[-/]\d\d)\s+|\s+(?!\d\d?:)", line.strip()) if ":" in line else line.split()
    return line.rstrip("\n").split(delimiter)


def _first_units(rows: list[list[tuple[str, str]]], width: int) -> dict[int, str]:
    """By column, the unit that is written beside its first number."""
    first: dict[int, str] = {}
    for row in rows:
        for index, (number, unit) in enumerate(row[:width]):
            if index not in first and is_number(number):
                first[index] = unit
    return {index: unit for index, unit in first.items() if unit}


def _under_groups(above: list[str], header: list[str]) -> list[str]:
    """Join a header that repeats a bare X, Y, Z with the row above it, which names each run of columns."""
    if [cell.lower() for cell in header].count("x") < 2 or sum(map(bool, above)) < 2:
        return header
    return [f"{' '.join(_trimmed(above[:n])[-1:])} {name}".strip() for n, name in enumerate(header, 1)]


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((n for n, cell in enumerate(row, 1) if cell.strip()), default=0)]


def _is_data(line: str, row: list[str]) -> bool:
    return not _COMMENT.match(line) and any(is_number(cell) or is_moment(cell) for cell in row)


def _numbers_in_a_row(lines: list[str], delimiter: str) -> int:
    last = [line for line in lines if line.strip()][-21:]
    rows = (_split(line, delimiter) for line in last if not _COMMENT.match(line))
    return max((sum(map(_is_one_number, row)) for row in rows), default=0)


def _is_one_number(cell: str) -> bool:
    """A no-break space only parts thousands; a plain one, or a tab, may be the true delimiter."""
    number, _ = split_unit(cell)
    return is_number(number) and not re.search(r"[ \t]", number.strip())


def _is_row_of_units(cells: list[str]) -> bool:
    return sum(any(unit_named(cell.strip("[]"), sensor) for sensor in SENSOR_UNITS) for cell in cells) >= 3
