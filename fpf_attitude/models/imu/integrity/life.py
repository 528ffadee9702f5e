"""The life cycle that every input has, apart from the IMU, which cannot be left out.

    absent ──→ on probation ──→ active
                  ↑     │          │
                  │     ↓          │
                  rejected ←───────┘

An input is used both on probation and when active. The difference is that no calibration is kept while one
is on probation. It is rejected for as long as there is an objection to it, and no longer.
"""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.integrity.fault import NONE, Fault

# PLATFORM is what is assumed of the vehicle: that it rolls along its forward axis, or flies on rotors.
INPUTS = ("magnetometer", "wheels", "yaw_rate", "platform", "gnss_velocity", "gnss_fixes", "heading")
MAGNETOMETER, WHEELS, YAW_RATE, PLATFORM, VELOCITY, FIXES, HEADING = range(len(INPUTS))

STATES = ("absent", "on probation", "active", "rejected")
ABSENT, PROBATION, ACTIVE, REJECTED = range(len(STATES))

PROBATION_TIME = 40.0  # s of motion. Motion that another input confirms counts several times.


class Life(Struct):
    state: int
    objection: int  # the reason to reject it in this step, or NONE
    reason: int  # for its latest rejection
    served: float  # s of its probation that have passed
    is_misaligned: bool  # it has shown a wrong sign or offset since it was last active
    may_have_set_north: bool  # it has been used since north was last given up
    was_active: bool  # it had passed its probation when it was last rejected
    held_out_for: float  # s left of a rejection that lasts for a fixed time
    is_returning: bool  # it was rejected, and its source has yet to reset the state to it
    is_excluded: bool  # by the smoother, which knows of a fault that is still to show
    time_active: float  # s in all
    time_rejected: float
    fault: Fault  # the latest one that is worth telling the user of


@kernel
def is_allowed(life: Life) -> bool:
    return life.state != REJECTED and not life.is_excluded


@kernel
def is_in_use(life: Life) -> bool:
    return life.state in (PROBATION, ACTIVE)


@kernel
def advance(life: Life, is_present: bool, step: float) -> None:
    """The one place where a state changes."""
    if life.objection != NONE:
        if life.state != REJECTED:
            life.reason, life.was_active = life.objection, life.served >= PROBATION_TIME
        life.state, life.served, life.is_returning = REJECTED, 0.0, True
        life.time_rejected += step
    elif not is_present:
        life.state = ABSENT
    elif life.served < PROBATION_TIME:
        life.state = PROBATION
    else:
        life.state, life.is_misaligned = ACTIVE, False
        life.time_active += step


@kernel
def take_reset(life: Life) -> bool:
    """True once after each rejection, for the source that is about to use a reading."""
    is_due, life.is_returning = life.is_returning, False
    return is_due
