"""The time of each row of a table: from a column of numbers or dates, or from a rate."""

from __future__ import annotations

import dataclasses
import decimal
import functools
import re
from collections.abc import Callable

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.recording import ReadOptions, to_nanoseconds
from fpf_attitude.recordings.tables import cells, dates
from fpf_attitude.recordings.tables.column_names import COUNTER_WORDS, NOT_A_READING, TIME_WORDS, ColumnName
from fpf_attitude.recordings.tables.table import Rows, Table
from fpf_attitude.recordings.units import TIME_UNITS
from fpf_attitude.stream.samples import stamp_seconds

PLAUSIBLE_RATES = (1.5, 8500.0)  # Hz
_EPOCH = (9e8, 4e9)  # s: from 1998 to 2096
_DAY_NS = 86400 * 10**9
_FINE_TICK_NS = 100_000  # of a column named "sample time fine"
_NO_MOMENT = "is not a time like the rows before it; correct it or remove the row"
_LONG_UNITS = re.compile(r"min(ute)?s?|h|hrs?|hours?|d|days?", re.IGNORECASE)
_HEADER_STAMP = re.compile(r"(.*?)header[/._]stamp([/._]secs?)?", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"(?:(?:sampl\w*|update|output|data)[ _]?(?:rate|freq\w*)|^\W*(?:rate|frequency|fs|odr))"
    r"(?:\W*hz)?[^\w\n]*(\d+(?:[.,]\d+)?)\W*?(khz)?",
    re.IGNORECASE | re.MULTILINE,
)

Times = tuple[np.ndarray, np.ndarray]  # seconds as the estimator takes them, and exact nanoseconds
Timer = Callable[[Rows], Times]  # takes the blocks of one pass, in order


@dataclasses.dataclass(frozen=True)
class Clock:
    start: Callable[[], Timer]
    description: str
    arrival: Clock | None = None  # the time of recording, where the clock itself is the messages' stamps


def find_clock(head: Rows, reading: ColumnName, options: ReadOptions, known_units: dict[str, str]) -> Clock:
    """The clock for the rows that hold `reading`, of which `head` has the first.

    `known_units` remembers, by column name, the unit first worked out: a slow sensor's steps say less.
    """
    table = head.table
    if options.sample_rate:
        return _counting_clock(head, options.sample_rate)
    if options.time_column:
        return _column_clock(head, table.index_of(options.time_column, "--time-column"), options, known_units)
    stamps = {n: match for n, name in enumerate(table.names) if (match := _HEADER_STAMP.fullmatch(name.text))}
    named = [n for n, name in enumerate(table.names) if _is_time(name) and "header" not in name.words]
    fractions = {_nanoseconds_of(table, n) for n in named}
    others = [n for n in named if n not in fractions and _is_readable(head.column(n))]
    # A duration has a unit of time too, so a column that is called a time comes first.
    others = [n for n in others if _is_called_time(table.names[n])] or others
    # The finest column wins: one that has whole seconds, or just the date, is no use.
    best = max(
        others, key=lambda n: (len(set(head.column(n))), cells.is_number(head.column(n)[0]), -n), default=None
    )
    stated = _STATED_RATE.search(table.titles)
    rate = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else 0.0
    for index, match in reversed(stamps.items()):  # a nested message's own stamp comes after the outer one
        if reading.text.startswith(match[1]) and _is_readable(head.column(index)):
            clock = _column_clock(head, index, options, known_units)
            arrival = None if best is None else _column_clock(head, best, ReadOptions(), known_units)
            return dataclasses.replace(clock, arrival=arrival)
    if best is not None:
        return _column_clock(head, best, options, known_units, stated_rate=rate)
    if rate:
        return _counting_clock(head, rate)
    if named:
        raise table.text.error_at(
            head.lines[0],
            f"{head.column(named[0])[0][:40]!r} in column '{table.names[named[0]].text}' is neither a "
            "number nor a date like 2024-03-05 14:07:01.25; correct the column, or give --sample-rate",
        )
    raise InputError(
        f"{table.path}: no column gives the time; name one with --time-column, or give --sample-rate\n"
        + table.list_columns()
    )


def _is_time(name: ColumnName) -> bool:
    if name.axis.isalpha() or NOT_A_READING.intersection(name.words) or not name.words:
        return False
    if name.words[0] in ("t", "ts"):  # but not the temperature, T (°C)
        return not name.bracketed or name.unit("time") is not None or name.bracketed.endswith("s")
    return bool(TIME_WORDS.intersection(name.words)) or (
        len(name.words) == 1 and name.unit("time") is not None
    )


def _is_called_time(name: ColumnName) -> bool:
    by_name = dataclasses.replace(name, bracketed="")
    return _is_time(by_name)


def _is_readable(column: list[str]) -> bool:
    return any(cells.is_number(cell) or dates.is_moment(cell) for cell in column[:5])


def _column_clock(
    head: Rows,
    index: int,
    options: ReadOptions,
    known_units: dict[str, str],
    stated_rate: float = 0.0,
) -> Clock:
    name = head.table.names[index]
    if any(map(dates.is_moment, head.column(index)[:5])):
        return _date_clock(head, index, options)
    if (fraction := _nanoseconds_of(head.table, index)) is not None:
        return _split_clock(head, index, fraction)
    if not options.time_unit:
        head.table.refuse_garbled_unit(index)
    unit, reason = options.time_unit or name.unit("time"), ""
    if unit is None and _LONG_UNITS.fullmatch(name.bracketed):
        raise InputError(
            f"{head.table.path}: column '{name.text}' is not in s, ms, us or ns; "
            "convert it, or give --sample-rate"
        )
    if unit is None and name.words[-1:] == ("fine",) and _counts_fine_ticks(head, index):
        return Clock(
            lambda: lambda rows: _numeric_times(rows, index, _FINE_TICK_NS), f"'{name.text}' in 0.1 ms"
        )
    if unit is None:
        unit = known_units.get(name.text) or _infer_unit(head, index, stated_rate)
        known_units[name.text], reason = unit, " (by its values; --time-unit overrides that)"
    tick = TIME_UNITS[unit]
    return Clock(lambda: lambda rows: _numeric_times(rows, index, tick), f"'{name.text}' in {unit}{reason}")


def _counts_fine_ticks(head: Rows, index: int) -> bool:
    """Some devices give the same name to a count of microseconds."""
    steps = np.diff(head.numbers([index])[:, 0])
    return not steps.size or np.median(steps) * _FINE_TICK_NS < 1e9 / PLAUSIBLE_RATES[0]


def _infer_unit(head: Rows, index: int, stated_rate: float) -> str:
    """The one unit that makes the rate that of an IMU, or the stamps those of our era."""
    values = head.numbers([index])[:, 0]
    values = values[np.abs(values) < 1e20]
    steps = np.diff(values)
    size = float(np.median(values)) if values.size else 0.0
    by_era = [unit for unit, ns in TIME_UNITS.items() if _EPOCH[0] < size * ns / 1e9 < _EPOCH[1]]
    if not (steps > 0).any():
        return by_era[0] if by_era else "s" if size < _EPOCH[1] else "ns"
    # Over many rows, as a coarse clock gives several the same time, and stamps on arrival come in bursts.
    rising, span = np.cumsum(np.r_[0, steps[steps >= 0]]), max(1, int((steps >= 0).sum()) // 5)
    spans = rising[span:] - rising[:-span]
    step = float(np.median(spans[spans > 0])) / span
    rates = {unit: 1e9 / ns / step for unit, ns in TIME_UNITS.items()}
    if era := [unit for unit in by_era if 0.2 < rates[unit] < 5e4]:
        return era[0]
    low, high = (stated_rate / 2, stated_rate * 2) if stated_rate else PLAUSIBLE_RATES
    fitting = [unit for unit, rate in rates.items() if low <= rate <= high]
    counts_rows = bool((steps == 1).mean() > 0.9) and not stated_rate
    if len(fitting) == 1 and not counts_rows:
        return fitting[0]
    raise InputError(
        f"{head.table.path}: column '{head.table.names[index].text}' steps by {step:.6g} and names no unit; "
        "give --time-unit (s, ms, us or ns), or --sample-rate if it counts samples or ticks"
    )


def _numeric_times(rows: Rows, index: int, tick_ns: int) -> Times:
    values = rows.numbers([index])[:, 0]
    with np.errstate(all="ignore"):
        scaled = values * tick_ns
    usable = np.abs(scaled) < 9e18
    if index in rows.table.scales or (np.abs(scaled[usable]) < 1e15).all():  # a float64 loses nothing more
        stamps = np.rint(np.where(usable, scaled, 0.0)).astype(np.int64)
    else:
        texts = cells.plain_numbers(rows.cells[usable, index], rows.table.decimal_mark)
        stamps = np.zeros(len(values), np.int64)
        stamps[usable] = [round(decimal.Decimal(text) * tick_ns) for text in texts]
    return (values if tick_ns == TIME_UNITS["s"] else _seconds(stamps, usable)), stamps


def _seconds(stamps: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The same floats that a column in seconds would have given."""
    return np.where(usable, np.where(np.abs(stamps) < 2**53, stamps / 1e9, stamp_seconds(stamps)), np.nan)


def _nanoseconds_of(table: Table, index: int) -> int | None:
    """The column that completes one of whole seconds, as `stamp/nanosec` does `stamp/sec`."""
    names = [name.text.lower() for name in table.names]
    if not (seconds := re.fullmatch(r"(.*)(secs?|seconds)", names[index])):
        return None
    pattern = re.escape(seconds[1]) + "(nano|n)_?(secs?|seconds)"
    return next((n for n, name in enumerate(names) if re.fullmatch(pattern, name)), None)


def _split_clock(head: Rows, index: int, fraction: int) -> Clock:
    def times(rows: Rows) -> Times:
        seconds, stamps = _numeric_times(rows, index, TIME_UNITS["s"])
        stamps = stamps + _numeric_times(rows, fraction, 1)[1]
        return _seconds(stamps, np.isfinite(seconds)), stamps

    return Clock(lambda: times, f"'{head.table.names[index].text}' and its nanoseconds")


def _date_clock(head: Rows, index: int, options: ReadOptions) -> Clock:
    name, column = head.table.names[index].text, head.column(index)
    formats = dates.date_formats(column, options.date_order)
    if len(formats) > 1:
        raise InputError(
            f"{head.table.path}, line {head.lines[0]}: {column[0]!r} could begin with the day or the month; "
            "give --date-order dmy or --date-order mdy"
        )
    form = formats[0] if formats else None
    parse = functools.partial(dates.nanoseconds, date_format=form)

    def start() -> Timer:
        last = np.zeros(0, np.int64)

        def times(rows: Rows) -> Times:
            nonlocal last
            usable, stamps = rows.filled([index]), np.zeros(len(rows), np.int64)
            if usable.any():
                parsed = rows[usable].parsed(index, parse, lambda _: _NO_MOMENT)
                if form is None:  # a time of day starts again at midnight
                    parsed = np.unwrap(np.r_[last, parsed], period=_DAY_NS)[len(last) :]
                stamps[usable], last = parsed, parsed[-1:]
            return _seconds(stamps, usable), stamps

        return times

    return Clock(start, f"'{name}' as " + ("dates, UTC unless they name a zone" if form else "times of day"))


def _counting_clock(head: Rows, rate: float) -> Clock:
    """Rows at a fixed rate. A counter, if there is one, shows where samples were lost."""
    table = head.table
    counters = [
        n for n, name in enumerate(table.names) if name.words and COUNTER_WORDS.issuperset(name.words)
    ]
    counters = [n for n in counters if _counts_by_one(head.column(n))]

    def start() -> Timer:
        count, last = -1.0, np.nan

        def times(rows: Rows) -> Times:
            nonlocal count, last
            steps = np.ones(len(rows))
            if counters and len(steps):
                values = rows.numbers(counters[:1])[:, 0]
                steps, last = np.diff(values, prepend=last), values[-1]
                steps[~(steps > 0)] = 1  # where the counter wraps
            counts = count + np.cumsum(steps)
            count += steps.sum()
            return counts / rate, to_nanoseconds(counts / rate)

        return times

    return Clock(
        start, f"'{table.names[counters[0]].text}' at {rate:g} Hz" if counters else f"rows at {rate:g} Hz"
    )


def _counts_by_one(column: list[str]) -> bool:
    counts = [int(cell) for cell in column if re.fullmatch(r"\s*\d{1,18}\s*", cell)]
    return len(counts) > max(1, len(column) / 2) and np.median(np.diff(counts)) == 1
