"""One table: its columns, and its rows in blocks."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

import numpy as np
import pandas as pd

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.recording import CHUNK_ROWS
from fpf_attitude.recordings.tables import cells, header
from fpf_attitude.recordings.tables.column_names import ColumnName, parse_name
from fpf_attitude.recordings.tables.text import ENCODING_HINT, Line, Text, is_garbled
from fpf_attitude.recordings.units import is_unit, same_unit

HEAD_LINES = 500  # the header must be among these, which also settle the format
MOST_COLUMNS = 10_000
_BLOCK_CELLS = 250_000
_BLOCK_CHARACTERS = 2_000_000

Parser = Callable[[np.ndarray], np.ndarray]  # raises ValueError for a cell that it cannot take


@dataclasses.dataclass(frozen=True)
class Rows:
    """A block of a table's data rows."""

    table: Table
    cells: np.ndarray  # (rows, columns) of text
    lines: np.ndarray
    widths: np.ndarray  # the number of cells that each line really has
    numbering: np.ndarray  # of the table's data rows, from 0
    progress: float = 1.0

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: np.ndarray | slice) -> Rows:
        arrays = {name: getattr(self, name)[chosen] for name in ("cells", "lines", "widths", "numbering")}
        return dataclasses.replace(self, **arrays)

    def column(self, index: int) -> list[str]:
        return self.cells[:, index].tolist()

    def filled(self, indexes: Sequence[int]) -> np.ndarray:
        """Which rows have something in any of these columns."""
        filled = np.zeros(len(self), bool)
        for index in indexes:
            if not filled.all():
                filled |= ~cells.is_missing(self.cells[:, index])
        return filled

    def numbers(self, indexes: Sequence[int]) -> np.ndarray:
        """(rows, columns), with NaN for an empty cell."""
        for row in np.flatnonzero((self.widths > min(indexes)) & (self.widths <= max(indexes))):
            raise self.table.wrong_width(self.lines[row], self.widths[row])
        scales = [self.table.scales.get(index, 1.0) for index in indexes]
        with np.errstate(over="ignore"):
            return np.column_stack([self._numbers(index) for index in indexes]) * scales

    def parsed(self, index: int, parse: Parser, explain: Callable[[str], str]) -> np.ndarray:
        """A column's values. If it has a bad cell, halving finds the first, and the error gives its place."""
        with contextlib.suppress(ValueError):
            return parse(self.cells[:, index])
        if len(self) > 1:
            halves = self[: len(self) // 2], self[len(self) // 2 :]
            return np.concatenate([half.parsed(index, parse, explain) for half in halves])
        cell, name = self.cells[0, index], self.table.names[index].text
        raise self.table.text.error_at(self.lines[0], f"{cell[:40]!r} in column '{name}' {explain(cell)}")

    def _numbers(self, index: int) -> np.ndarray:
        column, mark = self.cells[:, index], self.table.decimal_mark
        with contextlib.suppress(ValueError):  # a clean column needs no tidying, which is slow
            texts = np.where(cells.is_missing(column), "nan", column)
            if mark == ".":
                return texts.astype(float)
            if "." not in (joined := "\n".join(texts)):
                return np.array(joined.replace(",", ".").split("\n"), object).astype(float)
        return self.parsed(
            index,
            lambda texts: cells.plain_numbers(texts, mark).astype(float),
            lambda cell: cells.why_no_number(cell, mark),
        )


class Table:
    def __init__(self, text: Text) -> None:
        self.text, self.path = text, text.path
        self.scales: dict[int, float] = {}  # by column, where the format gives them
        self.filters: list[Callable[[Rows], np.ndarray]] = []  # each says which rows to keep
        lines = self._head()
        if not (found := header.find_header(lines, text.delimiter)):
            where = f" in its first {len(lines)} lines" if len(lines) == HEAD_LINES else ""
            problem = f"has no rows of readings{where}" if lines else "is empty"
            remedy = "give a log with a time, a gyro and an accelerometer"
            raise InputError(f"{self.path}: {problem}; {ENCODING_HINT if is_garbled(str(lines)) else remedy}")
        if len(found.names) > MOST_COLUMNS:
            raise InputError(f"{self.path}: has over {MOST_COLUMNS:,} columns; export fewer")
        self._header, self.decimal_mark = found, found.decimal_mark
        self.titles = "".join(lines[: found.length])
        self.rename(
            [self._with_unit(name, found.cell_units.get(n, "")) for n, name in enumerate(found.names)]
        )

    def rename(self, names: Sequence[str]) -> None:
        self.has_header = any(names)
        self.names: list[ColumnName] = [parse_name(text or f"column {n}") for n, text in enumerate(names, 1)]

    def blocks(self) -> Iterator[Rows]:
        size, count = max(self.text.stored.stat().st_size, 1), 0
        with self.text.open() as file:
            lines = self._data_lines(file)
            while block := _take(lines, min(CHUNK_ROWS, max(HEAD_LINES, _BLOCK_CELLS // len(self.names)))):
                rows = self._parse(block, count, min(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size, 1.0))
                count += len(rows)
                for keeps in self.filters:
                    rows = rows[keeps(rows)]
                if len(rows):
                    yield rows

    def refuse_several_tables(self) -> None:
        """For a table that lacks a sensor. That may stand further down, even under the same header."""
        with self.text.open() as file:
            for number, line in itertools.islice(self.text.lines(file), self._header.length, None):
                if self._is_header(line):
                    raise self._several_tables(number)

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
        columns = f"Its columns are: {listed([name.text for name in self.names], 20)}"
        return f"{columns}; {ENCODING_HINT}" if is_garbled(columns) else columns

    def refuse_garbled_unit(self, index: int) -> None:
        name = self.names[index]
        if is_garbled(f"({name.bracketed})" if name.bracketed else name.text):
            raise InputError(f"{self.path}: the unit of column '{name.text}' cannot be read; {ENCODING_HINT}")

    def wrong_width(self, line: int, width: int) -> InputError:
        problem = f"has {width} cells under {len(self.names)} column names; correct or remove the row"
        if width > len(self.names) and self._header.delimiter == ",":
            problem += " (decimal commas need semicolons between the cells)"
        return self.text.error_at(line, problem)

    def _head(self) -> list[str]:
        with self.text.open() as file:
            return [line for _, line in _take(self.text.lines(file), HEAD_LINES)]

    def _with_unit(self, name: str, unit: str) -> str:
        """The column's name, with the unit that its cells have."""
        stated = parse_name(name).bracketed
        if unit and is_unit(stated) and not same_unit(stated, unit):
            raise InputError(f"{self.path}: column '{name}' has cells in {unit}; correct the header or them")
        return f"{name} [{unit}]" if name and unit and not stated else name

    def _data_lines(self, file: TextIO) -> Iterator[Line]:
        """Without blank rows, comments, repeated headers and an unfinished last row."""
        previous = latest = None
        for number, line in itertools.islice(self.text.lines(file), self._header.length, None):
            if line[0].isdigit() or self._is_data(line):
                if latest:
                    yield latest
                previous, latest = latest, (number, line)
            elif latest and self._is_header(line) and not self._repeats_header(line):
                raise self._several_tables(number)
            elif re.search(r"\w", line) and not header.COMMENT.match(line):
                self.text.note(f"lines of {self.path.name} that hold only text are left out")
        if previous and latest and self._is_unfinished(latest[1], previous[1]):
            self.text.note(f"{self.path.name}, line {latest[0]}: the last row is incomplete, and is left out")
        elif latest:
            yield latest

    def _parse(self, block: list[Line], first_row: int, progress: float) -> Rows:
        numbers, lines = [number for number, _ in block], [line for _, line in block]
        delimiter, width = self._header.delimiter, len(self.names)
        if delimiter == " " or any('"' in line for line in lines):
            # Line by line, or a quote that is never closed would swallow the rows after it.
            delimiter, lines = "\x1f", ["\x1f".join(self._split(line)) + "\n" for line in lines]
        widths = np.array([line.count(delimiter) + 1 for line in lines])
        for row in np.flatnonzero(widths > self._header.width):
            if "".join(lines[row].split(delimiter)[self._header.width :]).strip():
                raise self.wrong_width(numbers[row], widths[row])
        text = "".join([delimiter.join(map(str, range(width))), "\n", *lines])
        frame = pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            usecols=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            quoting=csv.QUOTE_NONE,
        )
        for index, unit in self._header.cell_units.items():
            frame[str(index)] = frame[str(index)].str.replace(
                rf"(?<=\d)\s*{re.escape(unit)}\s*$", "", regex=True
            )
        texts = frame.to_numpy(object)
        if any(padding in text for padding in {" ", "\t", "\xa0"} - {delimiter}):
            texts = np.frompyfunc(str.strip, 1, 1)(texts)
        numbering = first_row + np.arange(len(lines))
        return Rows(self, texts, np.array(numbers), widths, numbering, progress)

    def _split(self, line: str) -> list[str]:
        return header.split(line, self._header.delimiter)

    def _is_data(self, line: str) -> bool:
        return not header.COMMENT.match(line) and any(map(header.is_value, self._split(line)))

    def _is_header(self, line: str) -> bool:
        if line[0].isdigit() or self._is_data(line) or not self.has_header:
            return False
        names = header.header_cells(line, self._header.delimiter, len(self.names))
        is_remark = header.COMMENT.match(line) or self._header.delimiter == " "
        if is_remark and len(names) != len(self.names):
            return False
        is_message = re.search(r"[:=]\s*[+-]?\d", line) or sum(map(bool, names)) < 4  # a time and three axes
        return header.count_axes(names) >= 3 and not is_message

    def _repeats_header(self, line: str) -> bool:
        """As a logger does when it starts again, perhaps after a banner on the same line."""

        def axes(text: str) -> list[str]:
            names = header.header_cells(text.casefold(), self._header.delimiter, len(self.names))
            return [name for name in names[1:] if parse_name(name).axis]

        return axes(line) in map(axes, self.titles.splitlines())

    def _is_unfinished(self, line: str, line_above: str) -> bool:
        """A logger was stopped in mid-row, or a spreadsheet added its totals."""
        row, above = self._split(line), self._split(line_above)
        if len(row) < len(above) and (not line.endswith("\n") or len(row) < len(header.trimmed(above))):
            return True
        return any(
            header.is_value(cell_above) and not header.is_value(cell) and cell.strip() not in cells.MISSING
            for cell, cell_above in zip(row, above, strict=False)
        )

    def _several_tables(self, line: int) -> InputError:
        return self.text.error_at(
            line,
            "has another header, so the file holds several tables, one after another\n"
            "Save each in a file that is named after its sensor, such as gyro.csv, and give their folder",
        )


def _take(lines: Iterator[Line], count: int) -> list[Line]:
    taken, characters = [], 0
    for line in itertools.islice(lines, count):
        taken.append(line)
        characters += len(line[1])
        if characters > _BLOCK_CHARACTERS:
            break
    return taken
