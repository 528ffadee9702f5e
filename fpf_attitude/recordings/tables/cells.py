"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd

from fpf_attitude.recordings.units import is_unit

MISSING = [  # in any case of letters
    "".join(letters)
    for word in ("", "-", "na", "n/a", "#n/a", "null", "none")
    for letters in itertools.product(*({letter, letter.upper()} for letter in word))
]
# Quotes, spaces between thousands, and what C prints after a NaN.
_PADDING = re.compile(r"""^="|["'’]|(?<!\d)\s|\s(?!\d)|\s(?=\d{3}(?!\d))|(?<=nan)\(\w*\)""")
_NUMBER = re.compile(r"[+−-]?((\d[\d.,]*\d|\d+\.?|[.,]\d+)(e[+−-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"\s*([+−-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,:/-].{0,15}?)\s*")
_THOUSANDS = r"[+-]?[1-9]\d{0,2}"  # before the first mark


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_PADDING.sub("", cell)))


def split_unit(cell: str) -> tuple[str, str]:
    """`0.04 s` as its number and its unit. Any other cell stays whole, with no unit."""
    match = _WITH_UNIT.fullmatch(cell)
    if match and not is_number(cell) and is_unit(match[2]):
        return match[1], match[2]
    return cell, ""


def is_missing(cells: np.ndarray) -> np.ndarray:
    return pd.Series(cells, dtype=object).isin(MISSING).to_numpy()


def plain_numbers(cells: np.ndarray, decimal_mark: str) -> np.ndarray:
    """The cells as Python writes numbers, given the mark that most of their table uses.

    One such as 1,500 stays as it is, and so is refused: pandas would drop its comma, whatever that meant.
    """
    text = pd.Series(cells, dtype=object).str.replace(_PADDING, "", regex=True).str.replace("−", "-")
    point, other = ("[.]", ",") if decimal_mark == "." else (",", "[.]")
    group = rf"{other}\d{{3}}"
    is_grouped = text.str.fullmatch(rf"{_THOUSANDS}({group})+({group}|{point}\d*)")
    is_unclear = text.str.fullmatch(_THOUSANDS + group)
    text = text.mask(is_grouped, text[is_grouped].str.replace(other, "", regex=True)).str.replace(",", ".")
    return text.mask(is_unclear, "unclear").mask(text.isin(MISSING), "nan").to_numpy(object)


def why_no_number(cell: str, decimal_mark: str) -> str:
    if unit := split_unit(cell)[1]:
        return f"is in {unit}, unlike the first rows; give the whole column one unit"
    if re.fullmatch(rf"\s*{_THOUSANDS}[.,]\d{{3}}\s*", cell):
        return f"could have a decimal or a thousands mark; write decimals with '{decimal_mark}' only"
    return "is not a number; correct it or empty the cell"
