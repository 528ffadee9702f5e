"""Excel workbooks. Each sheet is saved as text, and then read as any other table."""

from __future__ import annotations

import csv
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.text import Text

MOST_ROWS = 1_048_576  # Excel's own limit
MOST_COLUMNS = 1000
MOST_COMPRESSION = 100  # a sheet of readings unpacks to about ten times its size
_SMALL = 5e6  # bytes that any workbook may unpack to
_LARGEST_TEXTS = 50e6  # bytes of all but the sheets, which openpyxl keeps in memory


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(path)


def sheets_of(path: Path, note: Callable[[str], None]) -> dict[str, Text]:
    """By their titles."""
    import openpyxl  # only here, as it is slow to import

    try:
        _refuse_too_large(path)
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # of styles and extensions that it cannot keep
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            names = [path] if len(sheets) == 1 else [path / sheet.title for sheet in sheets]
            return {sheet.title: _saved(sheet, name, note) for sheet, name in zip(sheets, names, strict=True)}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{path}: is not a readable workbook ({error}); save it again, or as CSV") from None


def _refuse_too_large(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if sum(sizes.values()) > max(_SMALL, MOST_COMPRESSION * path.stat().st_size):
        raise InputError(f"{path}: unpacks to over {MOST_COMPRESSION} times its size; save the sheet as CSV")
    texts = sum(size for name, size in sizes.items() if name.endswith(".xml") and "worksheets/" not in name)
    if texts > _LARGEST_TEXTS:
        raise InputError(f"{path}: holds over {_LARGEST_TEXTS / 1e6:g} MB of text; save the sheet as CSV")


def _saved(sheet: Any, name: Path, note: Callable[[str], None]) -> Text:
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="fpf-attitude-", delete=False) as file:
        text = Text(name, "utf-8", note, Path(file.name))
        weakref.finalize(text, text.stored.unlink, missing_ok=True)
        text.delimiter = "\t"
        csv.writer(file, delimiter=text.delimiter, lineterminator="\n").writerows(_rows(sheet, name))
    return text


def _rows(sheet: Any, name: Path) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # many programs state a wrong size
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MOST_ROWS or len(row) > MOST_COLUMNS:
            raise InputError(f"{name}: has over {MOST_ROWS:,} rows or {MOST_COLUMNS} columns; save it as CSV")
        width = max(width, len(row))  # a sheet leaves out the empty cells at the end of a row
        cells = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
        yield cells + [None] * (width - len(row)) if row else []
