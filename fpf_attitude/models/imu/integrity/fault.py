"""Why an input is rejected, and what its finding needs to know of that."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.integrity.fit import ERRATIC

NONE = 0
# It lost a comparison of this quantity.
TURN, ACCELERATION, SPEED, VELOCITY, NORTH = range(1, 6)
# It shows the fault by itself.
STUCK = 6  # its reading repeats exactly while the body moves
MIRRORED_FIELD = 7  # the field turns the other way than the gyro, whatever the iron
IN_DEGREES = 8  # headings lie beyond a full turn
IMPLAUSIBLE = 9  # it has taught a calibration that no vehicle has
# These two are no proof of a fault, as the estimate may be what is wrong.
OUTLIERS = 10  # its innovations stay beyond the filter's gate
DISTURBED = 11  # the field's strength or dip has changed
# This is only reported.
STEPPED = 12  # the field has left the gyro, and stayed there
# This is the platform's fault.
OFF_AXIS = 13  # the wheels' speed is along an axis that has been rejected


class Fault(Struct):
    reason: int
    is_current: bool
    is_seen: bool  # in this step
    is_shared: bool  # the data cannot say whether it or the gyro is wrong
    subject: int  # the input whose comparison showed it
    pattern: int  # as `fit` has them
    gain: complex  # of the subject, over what it was compared with
    amount: float  # by which they differed, or the implausible value
    parameter: int  # which one that was


@kernel
def note(fault: Fault, reason: int, amount: float) -> None:
    """One that has no pattern."""
    fault.reason, fault.amount, fault.pattern = reason, amount, ERRATIC
    fault.is_current, fault.is_seen, fault.is_shared = True, True, False


@kernel
def age(fault: Fault) -> None:
    """At the end of a step."""
    fault.is_current, fault.is_seen = fault.is_current and fault.is_seen, False
