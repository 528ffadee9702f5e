"""The units that recordings come in, each with its factor to SI."""

from __future__ import annotations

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


def compact(text: str) -> str:
    """`rad s^-1` as `rads1`, `°/s` as `degs`, `µT` as `ut`."""
    plain = unicodedata.normalize("NFKC", re.sub("[°º˚]", "deg", text)).lower().replace("μ", "u")
    return re.sub(r"per|[\s^*/·._()−-]", "", plain)


def unit_named(text: str, quantity: str) -> str | None:
    """The unit of `gyro`, `accel`, `mag` or `time` that the text spells."""
    spelt = compact(text)
    return next(
        (unit for unit, pattern in _SPELLINGS[quantity].items() if re.fullmatch(pattern, spelt)), None
    )
