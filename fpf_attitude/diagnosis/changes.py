"""Each input's state, each change of one, and each jump of the heading, in words."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from fpf_attitude.models.imu.integrity import fault, life, log
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner

_REJECTED = {
    fault.TURN: "its turn differs from the gyro's",
    fault.ACCELERATION: "the acceleration that it implies differs from the IMU's",
    fault.SPEED: "the wheels' speed differs from that by GNSS",
    fault.VELOCITY: "the receiver's velocity differs from that between its fixes",
    fault.NORTH: "its north differs from that by GNSS",
    fault.STUCK: "its reading repeats while the body moves",
    fault.MIRRORED_FIELD: "the field turns the other way than the gyro",
    fault.IN_DEGREES: "it goes beyond a full turn",
    fault.IMPLAUSIBLE: "it has taught an implausible calibration",
    fault.OUTLIERS: "it stays far from the estimate",
    fault.DISTURBED: "the field's strength or dip has changed",
    fault.OFF_AXIS: "the platform is rejected",
}
_OTHERWISE = {
    life.ABSENT: "no usable reading comes",
    life.PROBATION: "readings come, and nothing speaks against them",
    life.ACTIVE: "it has held up in motion",
}
_JUMPED = {
    log.REALIGNED: "the attitude was being found anew",
    owner.BY_FIELD: "the magnetic field gave north",
    owner.BY_HEADING: "the outside heading gave north",
    owner.BY_GNSS: "GNSS gave north",
    owner.LOST: "north was given up",
}


def states(model: ImuModel) -> dict[str, str]:
    of_inputs = zip(life.INPUTS, lives(model.integrity), strict=True)
    is_unproved = model.north.state == owner.TRUE and not owner.claims_true(model.north)
    return {
        "input.imu": "outvoted" if model.integrity.is_imu_outvoted else "active",
        **{f"input.{name}": life.STATES[own.state] for name, own in of_inputs},
        "north": owner.STATES[owner.SEARCHING if is_unproved else model.north.state],
    }


def describe(entries: list[log.Entry]) -> Iterator[str]:
    for (input, reason), alike in itertools.groupby(entries, lambda each: (each.input, each.reason)):
        if input == log.JUMP:  # a heading often settles in a few, which are told as one
            jump = math.degrees(math.remainder(sum(each.figure for each in alike), math.tau))
            yield f"The heading jumped by {jump:+.0f}°, as {_JUMPED[reason]}"
        else:
            yield from map(_change_of_state, alike)


def _change_of_state(entry: log.Entry) -> str:
    why = _REJECTED[entry.reason] if entry.state == life.REJECTED else _OTHERWISE[entry.state]
    return f"Input {life.INPUTS[entry.input]} is now {life.STATES[entry.state]}: {why}"
