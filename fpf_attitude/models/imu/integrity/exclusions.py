"""When each input was left out, so that a later run can leave it out from the fault's start."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros

ROOM = 64  # the caller empties the log, and renews the plan, long before either is used up


class Exclusions(Struct):
    # Row k % ROOM: the time, the inputs left out from then on, and those undone with the time gone back to.
    log: Array = zeros(ROOM, 4)
    logged: int
    latest: int
    # In order: a time, and the inputs to leave out from then on.
    plan: Array = zeros(ROOM, 2)
    planned: int


@kernel
def note(exclusions: Exclusions, now: float, left_out: int, undone: int, back_to: float) -> None:
    if left_out != exclusions.latest or undone:
        row = exclusions.log[exclusions.logged % ROOM]
        row[0], row[1], row[2], row[3] = now, left_out, undone, back_to
        exclusions.logged, exclusions.latest = exclusions.logged + 1, left_out


@kernel
def by_plan(exclusions: Exclusions, now: float) -> int:
    inputs = 0
    for row in range(exclusions.planned):
        if exclusions.plan[row, 0] <= now:
            inputs = int(exclusions.plan[row, 1])
    return inputs
