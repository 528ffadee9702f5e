"""Opening the tables of a file or a folder, each as its format needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.column_names import sensor_named, split_words
from fpf_attitude.recordings.tables.echo_csv import name_echoed_csv
from fpf_attitude.recordings.tables.echo_yaml import EchoedYaml, is_echoed_yaml
from fpf_attitude.recordings.tables.gyroflow import apply_gyroflow_scales
from fpf_attitude.recordings.tables.sensor_logger import undo_ios_signs
from fpf_attitude.recordings.tables.table import Table
from fpf_attitude.recordings.tables.text import Text
from fpf_attitude.recordings.tables.workbook import is_workbook, sheets_of
from fpf_attitude.recordings.writers.estimate_text import CSV_COLUMNS

MOST_FILES = 100
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".gcsv", ".yaml", ".yml")
_ARCHIVES = (b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")  # zip, gzip, and Excel's older format

Note = Callable[[str], None]


def open_tables(path: Path, encoding: str | None, note: Note) -> tuple[dict[str, Table], list[Path]]:
    """By their names within the folder or workbook, and the files. A table that is alone has no name."""
    if not path.is_dir():
        texts, files = _texts(path, "", encoding, note), [path]
        if "" in texts:
            return {"": _table(texts[""])}, files
    else:
        texts, files = {}, _files_in(path, _SUFFIXES) or _files_in(path, (".xlsx",))
        for file in files:
            texts |= _texts(file, file.relative_to(path).as_posix(), encoding, note)
    tables = {}
    for name, text in texts.items():
        try:
            table = _table(text)
        except InputError as error:  # notes, licences and metadata lie beside the readings
            if sensor_named(split_words(name)):
                note(f"left out: {error}")
            continue
        is_settings = name.lower().endswith((".yaml", ".yml")) and not isinstance(table.text, EchoedYaml)
        is_estimate = tuple(column.text for column in table.names[: len(CSV_COLUMNS)]) == CSV_COLUMNS
        if not is_settings and not is_estimate:
            tables[name] = table
    if not tables:
        raise InputError(f"{path}: holds no bag files and no tables of readings; name one recording")
    return tables, [file for file in files if not path.is_dir() or _is_read(file, tables)]


def _is_read(file: Path, tables: dict[str, Table]) -> bool:
    return any(file in (table.path, table.path.parent) for table in tables.values())


def _files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    everything = itertools.chain.from_iterable(map(folder.glob, ("*", "*/*", "*/*/*")))
    found = (file for file in everything if file.suffix.lower() in suffixes and file.is_file())
    files = sorted(itertools.islice(found, MOST_FILES + 1))
    if len(files) > MOST_FILES:
        raise InputError(f"{folder}: holds over {MOST_FILES} tables; name the folder of one recording")
    return [file for file in files if "/." not in f"/{file.relative_to(folder).as_posix()}"]


def _texts(file: Path, name: str, encoding: str | None, note: Note) -> dict[str, Text]:
    if not is_workbook(file):
        return {name: Text(file, encoding, note)}
    sheets = sheets_of(file, note)
    if len(sheets) == 1:
        return {name: sheets.popitem()[1]}
    return {f"{name}/{title}".lstrip("/"): text for title, text in sheets.items()}


def _table(text: Text) -> Table:
    with text.open() as file:
        if file.buffer.peek(4).startswith(_ARCHIVES):  # type: ignore[attr-defined]
            raise InputError(f"{text.path}: is an archive or an .xls; unpack it, or save it as CSV or .xlsx")
        try:
            head = file.read(1 << 14)
        except UnicodeError as error:
            raise InputError(
                f"{text.path}: is not {text.encoding} ({error}); give another --encoding"
            ) from None
    if "\0" in head.rstrip("\0")[:1024]:
        raise InputError(
            f"{text.path}: is not a bag, a ULog, a text table, .mat or .npz; export it as one of those, "
            "or give its --encoding"
        )
    if is_echoed_yaml(head):
        return Table(EchoedYaml(text.path, text.encoding, text.note))
    table = Table(text)
    apply_gyroflow_scales(table)
    name_echoed_csv(table)
    undo_ios_signs(table)
    return table
