"""The one owner of the heading ψ. Sources move it by their observations; anything more goes through `reset`.

none        ψ counts from wherever it was
magnetic    the field has given ψ, and its offset d from north is near the declination
searching   GNSS is seeking true north on the ring. Meanwhile magnetic north serves, if there is one
true        GNSS or an outside heading has given ψ, and d is free
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief, add_noise, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.north.gnss_north import GnssNorth, least_variance
from fpf_attitude.models.imu.state import FIELD_OFFSET, HEADING, OFFSET_STDDEV

STATES = ("none", "magnetic", "searching", "true")
NONE, MAGNETIC, SEARCHING, TRUE = range(len(STATES))
BY_FIELD, BY_HEADING, BY_GNSS, LOST = range(4)  # the reasons for a reset

LOST_STDDEV = 0.6  # rad: beyond it the heading does not act linearly, and must be found afresh
CLOSING_STDDEV = 0.3  # rad: the ring's spread at which north counts as found
FIELD_STDDEV = 0.3  # rad: of a heading taken from one window, and the widest that the field corrects linearly


class North(Struct):
    state: int
    reason: int  # for the latest reset
    is_awaited: bool  # a source is turned on, and until it gives a north the yaw means nothing
    has_field: bool  # ψ + d is where the field points
    rests_on_gnss: bool  # no outside heading has borne it out
    is_shown: bool  # by a heading or by the motion. A filter finds a north even in noise.
    field_step: float  # rad by which the field has left a north that may still be the right one
    by_gnss: GnssNorth
    declination: float  # in force: the given one, or else the local one, or else 0
    given_declination: float = math.nan
    local_declination: float = math.nan  # by the World Magnetic Model


@kernel
def is_aided(north: North) -> bool:
    """Whether GNSS or an outside heading gives north. The field then corrects only its own offset."""
    return north.state in (SEARCHING, TRUE)


@kernel
def claims_true(north: North) -> bool:
    return north.state == TRUE and north.is_shown


@kernel
def reset(north: North, belief: Belief, state: int, reason: int, turn: float, variance: float) -> None:
    """Enter `state`, and turn the heading by `turn`. A `variance` replaces all that was known of it."""
    if belief.ring.is_open:
        ring.end(belief, state == TRUE and reason == BY_GNSS)
    if state == SEARCHING:
        ring.begin(belief, CLOSING_STDDEV**2)
    belief.states[HEADING] += turn
    if variance > 0.0:
        forget(belief, HEADING, 1, variance)
    north.state, north.reason = state, reason
    north.rests_on_gnss, north.is_shown = reason == BY_GNSS, reason == BY_HEADING
    if state in (MAGNETIC, TRUE):
        north.is_awaited = False


@kernel
def take_field(north: North, belief: Belief, azimuth: float) -> None:
    """Point the field north, whatever was believed."""
    turn = so3.wrap(azimuth - belief.states[HEADING] - belief.states[FIELD_OFFSET])
    if is_aided(north):
        belief.states[FIELD_OFFSET] += turn
        forget(belief, FIELD_OFFSET, 1, FIELD_STDDEV**2)
        north.reason, north.is_awaited = BY_FIELD, False
    else:
        reset(north, belief, MAGNETIC, BY_FIELD, turn, FIELD_STDDEV**2)
    north.has_field = True


@kernel
def drop_field(north: North) -> None:
    """The field no longer points where it did, so its next reading is taken afresh."""
    north.has_field = False
    if north.state == MAGNETIC:
        north.state = NONE


@kernel
def take_true(north: North, belief: Belief, reason: int, turn: float, variance: float) -> None:
    """The field's offset moves the other way, as the field still points where it did."""
    reset(north, belief, TRUE, reason, turn, variance)
    belief.states[FIELD_OFFSET] -= turn
    add_noise(belief, FIELD_OFFSET, 1, variance)


@kernel
def search(north: North, belief: Belief) -> None:
    """The ring's angle now holds all that is unknown, and ψ only what drifts from here."""
    reset(north, belief, SEARCHING, BY_GNSS, 0.0, 1e-4)


@kernel
def give_up(north: North, belief: Belief, is_wrong: bool) -> None:
    """A north that `is_wrong` may be anything. Otherwise the heading's variance still holds."""
    is_unknown = is_wrong or north.state == SEARCHING
    reset(north, belief, NONE, LOST, 0.0, 0.0)
    north.has_field, north.is_awaited = False, is_unknown
    belief.states[FIELD_OFFSET] = north.declination
    forget(belief, FIELD_OFFSET, 1, OFFSET_STDDEV**2)


@kernel
def unshown_variance(north: North, belief: Belief) -> float:
    """The variance to add to a heading from GNSS, until the motion has confirmed it."""
    if north.state != TRUE or not north.rests_on_gnss:
        return 0.0
    least = least_variance(north.by_gnss, belief.states[HEADING])
    return max(least - belief.attitude_covariance[HEADING, HEADING], 0.0)
