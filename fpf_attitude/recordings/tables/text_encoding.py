"""Which encoding a text file has, or that it is not text."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from fpf_attitude.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "gbk", "shift_jis", "cp949")


def detect_encoding(path: Path, given: str | None, note: Callable[[str], None]) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if given:
        try:
            head.decode(given, errors="replace")
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding: {given!r} is not a text encoding; try cp1252 or utf-16") from None
        return given
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4 and 0 not in head[1 - start :: 2][:64]:
            return encoding
    if head.startswith((b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is an archive or a workbook; unpack it, or save it as CSV")
    if b"\0" in head.rstrip(b"\0")[:1024]:
        raise InputError(
            f"{path}: is not a bag, a ULog, a text table, .mat or .npz; export it as one of those"
        )
    if "\ufffd" not in head.decode(errors="replace").rstrip("\ufffd"):
        return "utf-8"
    # Only the units' signs matter, so the right code page is the one that shows most of them.
    page = max(_CODE_PAGES, key=lambda name: len(re.findall("[µμ°²]", head.decode(name, errors="replace"))))
    note(f"{path.name} is not UTF-8, and is read as {page}; --encoding overrides that")
    return page
