"""A text file as numbered lines of bounded length."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from fpf_attitude.errors import InputError

LONGEST_LINE = 100_000  # characters
ENCODING_HINT = "the text is garbled, so give its --encoding, such as cp1252, or save it as UTF-8"
# What a sign such as ° or µ becomes when its bytes are read in the wrong encoding.
_GARBLED = re.compile(r"\ufffd|[ÂÎ][^\0-\x7f]|\?/?(s|sec|T)\b|s\?[)\]]")
_ZEROS = "\0" * 8  # what a power cut leaves in place of the last blocks of a file

Line = tuple[int, str]  # with its number from 1


def is_garbled(text: str) -> bool:
    return bool(_GARBLED.search(text))


class Text:
    """`path` names it in messages. It is stored elsewhere if it is a workbook's sheet."""

    delimiter: str | None = None  # where it is known

    def __init__(
        self, path: Path, encoding: str | None, note: Callable[[str], None], stored: Path | None = None
    ) -> None:
        self.path, self.note, self.stored = path, note, stored or path
        with self.stored.open("rb") as file:
            self.encoding = encoding or json.detect_encoding(file.read(4))

    def open(self) -> TextIO:
        return self.stored.open(encoding=self.encoding, errors="replace")

    def lines(self, file: TextIO) -> Iterator[Line]:
        for number in itertools.count(1):
            line = file.readline(LONGEST_LINE + 1)
            if _ZEROS in line:
                line = self._past_zeros(file, number, line)
            if not line:
                return
            if len(line) > LONGEST_LINE and not line.endswith("\n"):
                raise self.error_at(number, f"is over {LONGEST_LINE} characters long; export fewer columns")
            yield number, line.replace("\0", "").strip("\ufeff\x1a") or "\n"

    def error_at(self, line: int, problem: str) -> InputError:
        hint = f"\nPerhaps {ENCODING_HINT}" if is_garbled(problem) else ""
        return InputError(f"{self.path}, line {line}: {problem}{hint}")

    def _past_zeros(self, file: TextIO, number: int, line: str) -> str:
        """Zeros before or after a row are padding. Inside one they stand for text that was lost."""
        before, _, after = line.partition(_ZEROS)
        after = after.lstrip("\0")
        while not after and (more := file.readline(LONGEST_LINE)):
            after = more.lstrip("\0")
        if not after.endswith("\n"):
            after += file.readline(LONGEST_LINE)
        if before and after != "\n":
            self.note(f"{self.path.name}, line {number}: is cut short by zeros, and is left out")
            return "\n"
        return before + after
