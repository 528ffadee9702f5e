"""Numbers and dates as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import datetime
import re

from fpf_attitude.recordings.units import is_unit

_MISSING = frozenset(["", "-", "na", "n/a", "#n/a", "null", "none"])
_PADDING = re.compile(r"""^="|["'’\s\x00\x1a]""")
_NUMBER = re.compile(
    r"[+-]?((\d[\d.,]*\d|\d+\.?|[.,]\d+)(e[+-]?\d+)?|nan(\(\w*\))?|inf(inity)?)", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"\s*([+−-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,:/-].{0,15}?)\s*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MOMENT = re.compile(
    r"((?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ])(?P<b>\d{1,2}|[a-z]{3,9}),?[-/. ](?P<c>\d{1,4}),?[t _]+)?"
    r"(?P<hours>\d{1,3}):(?P<minutes>\d{1,2}):(?P<seconds>\d{1,2})([.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(z|utc|gmt)?\s*((?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)


def _bare(cell: str) -> str:
    return _PADDING.sub("", cell).replace("−", "-")


def is_missing(cell: str) -> bool:
    return _bare(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """Spaces may part thousands, but not one number from the next."""
    return bool(_NUMBER.fullmatch(_bare(cell))) and not re.search(r"\d\s+(?!\d{3}(?!\d))\d", cell)


def split_unit(cell: str) -> tuple[str, str]:
    """`0.04 s` as its number and its unit. Any other cell stays whole, with no unit."""
    match = _WITH_UNIT.fullmatch(cell)
    if match and not is_number(cell) and is_number(match[1]) and is_unit(match[2]):
        return match[1], match[2]
    return cell, ""


def plain_number(cell: str, decimal_mark: str) -> str:
    """The cell as Python writes a number, given the mark that most of its table uses. Raises ValueError."""
    if is_missing(cell):
        return "nan"
    if unit := split_unit(cell)[1]:
        raise ValueError(f"is in {unit}, unlike the first rows; give the whole column one unit")
    if not is_number(cell):
        raise ValueError("is not a number; correct it or empty the cell")
    text = _bare(cell).partition("(")[0]
    marks = re.findall("[.,]", text)
    if len(marks) == 1 and marks[0] != decimal_mark and _GROUPED.fullmatch(text):
        raise ValueError(
            f"could have a decimal or a thousands mark; write decimals with '{decimal_mark}' only"
        )
    if len(marks) > 1:
        whole, _, fraction = (text, "", "") if len(set(marks)) == 1 else text.rpartition(marks[-1])
        if not _GROUPED.fullmatch(whole):
            raise ValueError("is not a number; correct it or empty the cell")
        return re.sub("[.,]", "", whole) + "." + fraction
    return text.replace(",", ".")


def is_moment(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return _moment(cell) is not None


def has_date(cell: str) -> bool:
    return bool((match := _moment(cell)) and match["a"])


def date_order(cell: str) -> str | None:
    """`ymd`, `dmy` or `mdy`, if this cell alone can tell."""
    match = _moment(cell)
    if not match or not match["a"]:
        return None
    first, second = match["a"], match["b"]
    if not first.isdigit():
        return "mdy"
    if len(first) == 4:
        return "ymd"
    if not second.isdigit() or int(first) > 12 or match["mark"] == ".":
        return "dmy"
    return "mdy" if int(second) > 12 else None


def moment_ns(cell: str, order: str) -> int:
    """Nanoseconds since 1970, or since midnight if there is no date. No zone means UTC. Raises ValueError."""
    match = _moment(cell)
    if not match:
        raise ValueError("is not a time like the rows before it; correct it or remove the row")
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] == "pm" else 0)
    seconds = hours * 3600 + int(match["minutes"]) * 60 + int(match["seconds"])
    if match["sign"]:
        seconds -= int(match["sign"] + "1") * (
            int(match["zone_hours"]) * 3600 + int(match["zone_minutes"] or 0) * 60
        )
    if match["a"]:
        seconds += 86400 * _days(dict(zip(order, match.group("a", "b", "c"), strict=True)))
    fraction = match["fraction"] or ""
    if re.search(r":\d+:\d+:\d{1,2}(?!\d)", cell):  # after a colon it counts milliseconds
        fraction = fraction.zfill(3)
    return seconds * 10**9 + int(fraction[:9].ljust(9, "0"))


def _moment(cell: str) -> re.Match[str] | None:
    return _MOMENT.fullmatch(cell.strip().strip("'").lower())


def _days(parts: dict[str, str]) -> int:
    with contextlib.suppress(ValueError):
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        year = int(parts["y"]) + (2000 if len(parts["y"]) <= 2 else 0)
        if 1700 < year < 2250:  # as far as int64 nanoseconds reach
            return (datetime.date(year, month, int(parts["d"])) - datetime.date(1970, 1, 1)).days
    raise ValueError("is not a date; correct it, or give --date-order")
