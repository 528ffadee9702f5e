"""What has changed, for the node's log and for the smoother: an input's state, or the heading by a jump."""

from __future__ import annotations

from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros

ROOM = 256  # its readers come back long before so many entries are written
JUMP = -1  # in place of an input
REALIGNED = -1  # the reason for a jump that came with a new tilt


class Entry(NamedTuple):
    time: float  # on the model's clock
    input: int
    state: int  # the input's new one, or the north's
    reason: int
    figure: float  # the jump in rad; or for a rejection, the time up to which the calibration has held up


class Log(Struct):
    count: int
    taken: int  # of those
    rows: Array = zeros(ROOM, len(Entry._fields))  # a ring


@kernel
def write(log: Log, time: float, input: int, state: int, reason: int, figure: float) -> None:
    row = log.rows[log.count % ROOM]
    row[0], row[1], row[2], row[3], row[4] = time, input, state, reason, figure
    log.count += 1


def take(log: Log) -> list[Entry]:
    """Those that have been written since the last call."""
    first, log.taken = max(log.taken, log.count - ROOM), log.count
    rows = (log.rows[index % ROOM].tolist() for index in range(first, log.count))
    return [Entry(time, int(input), int(state), int(why), figure) for time, input, state, why, figure in rows]
