"""What a column's name says: which sensor, which axis, which unit. The rules are general, not by vendor."""

from __future__ import annotations

import dataclasses
import functools
import re

from fpf_attitude.recordings.units import SENSOR_UNITS, compact, unit_named


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SENSOR_WORDS = {
    "gyro": _words("gyroscope gyrometer gyros gyro gyr angular angvel omega ω rate rates as"),
    "accel": _words("accelerometer acceleration accels accel accl acce acc ac gforce gf"),
    "mag": _words("magnetometer magnetic magneto magnet magn mag compass"),
    "gravity": _words("gravity grav"),
}
_SENSOR_LETTERS = {"g": "gyro", "w": "gyro", "a": "accel", "m": "mag", "b": "mag", "h": "mag"}
TIME_WORDS = _words(
    "timestamp timestamps stamp time times datetime date epoch elapsed utc unix zeit temps tiempo"
)
COUNTER_WORDS = _words("counter count cnt index idx seq sequence sample packet frame")
# Columns that are about a reading, or derived from one, and are not the reading.
NOT_MEASURED = _words("covariance cov std stddev variance var error err delta inc cmd setpoint target")
NOT_A_READING = NOT_MEASURED | _words(
    "bias offset drift noise dt integral relative earth world global clipping twist accuracy interval period"
)
# Among several columns for one sensor, the lowest sum wins.
PENALTIES = {
    **dict.fromkeys(["total", "gforce", "gf"], -1),
    **dict.fromkeys(["uncalibrated", "uncal", "raw", "filtered"], 1),
    **dict.fromkeys(["linear", "lin", "user", "free", "high", "highg"], 2),
}
_FILLERS = _words("axis value values element field vector data sensor 3 dof")
_QUALIFIERS = _FILLERS.union(PENALTIES, ["calibrated", "cal"])
_OTHER_WORDS = _words(
    "quaternion quat orientation attitude rotation motion velocity vel imu fine "
    "seconds secs sec millis micros nanos ms us ns yaw ang dps g ut"
)
_VOCABULARY = sorted(
    set().union(
        *_SENSOR_WORDS.values(),
        TIME_WORDS,
        COUNTER_WORDS,
        NOT_A_READING,
        _QUALIFIERS,
        _OTHER_WORDS,
        "wxyz",
    ),
    key=lambda word: (-len(word), word),
)
_BRACKETS = re.compile(r"[(\[{<]((?:[^()\[\]{}<>]|\([^()]*\))*)[)\]}>]")
_RUNS = re.compile(r"\d+|[A-Za-zµμºÀ-ÖØ-öø-ɏ]+|[^\W\d_A-Za-z]+|°")  # digits, Latin letters, other scripts
_TOPIC = re.compile(r"(/.*)[/.]\w+[/.][wxyz]", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class ColumnName:
    text: str
    topic: str  # for a column exported from a bag
    words: tuple[str, ...]  # without the topic, the axis and any unit in brackets
    axis: str  # w, x, y, z, a digit, or nothing
    bracketed: str

    def sensor(self, context: tuple[str, ...]) -> str | None:
        """`context` is the words of the file's name, which speak for a column that is called just `x`."""
        words = self.words
        if NOT_A_READING.intersection(words) or ("angular" in words and sensor_named(words) == "accel"):
            return None
        if named := sensor_named(words):
            return named
        by_letter = next((_SENSOR_LETTERS[word] for word in words if word in _SENSOR_LETTERS), None)
        fitting = [sensor for sensor in SENSOR_UNITS if self._measures(sensor)]  # G is g, or gauss
        by_unit = by_letter if by_letter in fitting else next(iter(fitting), None)
        if by_unit in ("gyro", "accel") and words[:1] == ("b",):  # a bias, as in b_w_x
            return None
        if _FILLERS.issuperset(words):
            context += split_words(self.topic)
            return None if NOT_A_READING.intersection(context) else sensor_named(context) or by_unit
        return by_unit or by_letter

    def unit(self, quantity: str) -> str | None:
        """The unit in brackets, or else in the name's last words, as in `gyro_x_deg_s`."""
        if self.bracketed and (unit := unit_named(self.bracketed, quantity)):
            return unit
        first = 0 if quantity == "time" else 1  # `millis` is a name and a unit at once
        words = [*self.words[:1], *(word for word in self.words[1:] if word not in _QUALIFIERS)]
        endings = ("".join(words[start:]) for start in range(first, len(words)))
        if ending := next(filter(None, (unit_named(text, quantity) for text in endings)), None):
            return ending
        return "g" if quantity == "accel" and {"gforce", "gf"}.intersection(self.words) else None

    def _measures(self, sensor: str) -> bool:
        is_angle = re.fullmatch(r"rad(ians?)?|deg(rees?)?", compact(self.bracketed))
        return not is_angle and unit_named(self.bracketed, sensor) is not None


@functools.lru_cache(maxsize=4096)
def parse_name(text: str) -> ColumnName:
    topic = match[1] if (match := _TOPIC.fullmatch(text)) else ""
    rest, axis, bracketed = text[len(topic) :], "", ""
    for inside in map(str.strip, _BRACKETS.findall(rest)):
        if re.fullmatch(r"[wxyz\d]", inside, re.IGNORECASE):
            axis = inside.lower()
        elif inside:
            bracketed = inside
    words = list(split_words(_BRACKETS.sub(" ", rest)))
    letters = [place for place, word in enumerate(words) if word in ("x", "y", "z")]
    letters = letters or [place for place, word in enumerate(words) if word == "w"]
    if not axis and letters:
        axis = words.pop(letters[-1])
    elif not axis and len(words) > 1 and words[-1] in ("0", "1", "2", "3"):
        axis = words.pop()
    return ColumnName(text, topic, tuple(words), axis, bracketed)


def split_words(text: str) -> tuple[str, ...]:
    """Lower-case words, parted at punctuation and digits, and between known words in any letter case."""
    words: list[str] = []
    for run in _RUNS.findall(text.replace("²", "2")):
        if known := _known_words(run.lower()):
            words += known
            continue
        for hump in re.sub(r"(?<=[a-z])(?=[A-Z])(?!T$)", " ", run).lower().split():
            words += _known_words(hump) or [hump]
    return tuple(words)


def _known_words(text: str) -> tuple[str, ...] | None:
    if re.fullmatch(r"[abghmq][wxyz]", text):
        return tuple(text)
    return _segment(text) if len(text) <= 40 else None


@functools.lru_cache(maxsize=4096)
def _segment(text: str) -> tuple[str, ...] | None:
    if not text:
        return ()
    for word in _VOCABULARY:
        if text.startswith(word) and (rest := _segment(text[len(word) :])) is not None:
            return (word, *rest)
    return None


def sensor_named(words: tuple[str, ...]) -> str | None:
    named = [sensor for word in words for sensor, known in _SENSOR_WORDS.items() if word in known]
    if "accel" in named and "gravity" in named:  # "acceleration including gravity"
        return "accel"
    if not named and "ang" in words and not {"vel", "velocity"}.isdisjoint(words):
        return "gyro"
    return named[-1] if named else None
