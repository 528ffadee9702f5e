"""The units that recordings come in, each with its factor to SI."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata

from fpf_attitude.settings.estimator import ACCEL_UNITS, GYRO_UNITS, STANDARD_GRAVITY

TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # in nanoseconds

SENSOR_UNITS: dict[str, dict[str, float]] = {
    "gyro": {
        **GYRO_UNITS,
        "mrad/s": 1e-3,
        "mdeg/s": math.pi / 180e3,
        "deg/h": math.pi / 180 / 3600,
        "rpm": math.tau / 60,
    },
    "accel": {**ACCEL_UNITS, "mg": STANDARD_GRAVITY / 1e3, "cm/s^2": 1e-2, "mm/s^2": 1e-3, "ft/s^2": 0.3048},
    "mag": {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mgauss": 1e-7},
}

COUNT_EXAMPLES = {"gyro": "1/16.4 deg/s", "accel": "1/2048 g"}

# How headers write each unit, once `compact` has dropped the punctuation.
_SPELLINGS = {
    "gyro": {
        "rad/s": r"rad(ians?)?(p?(s|sec|second))?1?",
        "deg/s": r"deg(rees?)?(p?(s|sec|second))?1?|dps",
        "mrad/s": r"mrads(ec)?1?",
        "mdeg/s": r"mdegs(ec)?1?|mdps",
        "deg/h": r"deg(rees?)?p?(h|hr|hour)1?|dph",
        "rpm": r"rpm",
    },
    "accel": {
        "m/s^2": r"(m|meters?|metres?)p?(s|sec|second)(2|s|squared)",
        "g": r"gs?|gn|gforce",
        "mg": r"mg|millig",
        "cm/s^2": r"cms[2s]",
        "mm/s^2": r"mms[2s]",
        "ft/s^2": r"fts[2s]",
    },
    "mag": {
        "T": r"t|teslas?",
        "mT": r"mt",
        "uT": r"ut|(u|micro)teslas?|microt",
        "nT": r"nt|nanoteslas?",
        "gauss": r"g|ga|gs|gauss",
        "mgauss": r"mg|(m|milli)gauss",
    },
    "time": {
        "s": r"s|secs?|seconds?",
        "ms": r"ms|msecs?|millis|millisec(ond)?s?",
        "us": r"us|usecs?|micros|microsec(ond)?s?",
        "ns": r"ns|nsecs?|nanos|nanosec(ond)?s?",
    },
}


_COUNT = re.compile(r"\s*(?P<above>[\d.]+(?:e-?\d+)?)(?:/(?P<below>[\d.]+))?\s*\*?\s*(?P<unit>\D.*)", re.I)
_OTHER_UNITS = re.compile(r"ms1?|mps|kmh|kph|mph|kn|kts?|[cm]ms?|m|ft|deg[cf]?|h?pa|v|%|hz")


def factor_of(sensor: str, unit: str) -> float:
    """To SI, from a unit or from the size of a raw count, such as `1/2048 g`. Raises ValueError."""
    if unit in SENSOR_UNITS[sensor]:
        return SENSOR_UNITS[sensor][unit]
    if (match := _COUNT.fullmatch(unit)) and (named := unit_named(match["unit"], sensor)):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            size = float(match["above"]) / float(match["below"] or 1)
            if 0 < size < math.inf:
                return size * SENSOR_UNITS[sensor][named]
    raise ValueError(
        f"{unit!r} is not one of {', '.join(SENSOR_UNITS[sensor])}, or the size of a raw count, "
        f"such as '{COUNT_EXAMPLES[sensor]}'"
    )


def is_unit(text: str) -> bool:
    """Of anything that a log is likely to hold."""
    return any(unit_named(text, quantity) for quantity in _SPELLINGS) or bool(
        _OTHER_UNITS.fullmatch(compact(text))
    )


def same_unit(first: str, second: str) -> bool:
    named = ((unit_named(first, quantity), unit_named(second, quantity)) for quantity in _SPELLINGS)
    return compact(first) == compact(second) or any(one and one == other for one, other in named)


def compact(text: str) -> str:
    """`rad s^-1` as `rads1`, `°/s` as `degs`, `µT` as `ut`."""
    plain = unicodedata.normalize("NFKC", re.sub("[°º˚]", "deg", text)).lower().replace("μ", "u")
    return re.sub(r"per|[\s^*/·._()−-]", "", plain)


def unit_named(text: str, quantity: str) -> str | None:
    """The unit of `gyro`, `accel`, `mag` or `time` that the text spells."""
    if quantity == "time" and not re.fullmatch(r"[\W_]*[^\W_]+[\W_]*|(milli|micro|nano)\W*\w+", text, re.I):
        return None  # a unit of time is one word, where m/s and m s are two
    spelt = compact(text)
    return next(
        (unit for unit, pattern in _SPELLINGS[quantity].items() if re.fullmatch(pattern, spelt)), None
    )
