"""The position east, north and up from the origin. Each cycle takes the latest fix, at its own time."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import earth, so3, vec3
from fpf_attitude.maths.plane import horizontal, power
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.aids import history, inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import declination
from fpf_attitude.models.imu.state import GNSS_DELAY
from fpf_attitude.pose import track
from fpf_attitude.pose.track import Fix, Track

UNSTATED = 1.5  # m on each axis, as with no corrections: for fixes with no σ, or none that can be checked
WORSE_VERTICALLY = 2.0
NO_HEIGHT = 100.0  # m: the σ of a height that no fix has given
HIGHEST = 1e5  # m
ELSEWHERE = 100.0  # m: an origin that is so far from the later fixes was no good fix
CLIMB_TIME = 2.0  # s in which a climb is taken from the fixes, and in which it fades without them
KNOWN_HEADING = math.radians(15.0) ** 2  # the variance below which a heading counts as known


class Map(Struct):
    origin: Array = zeros(3) + math.nan
    borne_out_for: float  # s of fixes that have agreed with the origin; infinite for a datum
    is_known: bool
    has_height: bool  # some fix has had one
    has_north: bool  # it has been known, so the frame has a direction
    level: Track
    height: Track
    to_map: Array = identity_quat()  # from east, north and up where the vehicle is
    fix_time: float = -math.inf  # of the latest that was offered
    climb: float  # m/s that the fixes have shown
    altitude: float  # the latest fix's that had one
    is_stated: bool  # the latest fix gave a σ, and another input could check it


@kernel
def take_fix(
    own: Map,
    model: ImuModel,
    belief: Belief,
    antenna: Vec,
    velocity: Vec,
    heading_variance: float,
    knows_climb: bool,
) -> None:
    """`antenna` is from the vehicle's frame, which moves at `velocity`. Both are in the world's axes."""
    fixes = model.gnss.fixes
    waited, own.fix_time = fixes.place.time - own.fix_time, fixes.place.time
    is_allowed = life.is_allowed(model.integrity.gnss_fixes)
    is_checked = model.conditions.by_wheels or (model.conditions.by_gnss and not model.gnss.by_fixes)
    is_steered = heading_variance < KNOWN_HEADING and not model.integrity.is_imu_outvoted
    # Rejected fixes that pass the gate are still better than dead reckoning with no speed or no north.
    if fixes.velocities.repeats.is_stuck or (is_checked and is_steered and not is_allowed):
        own.level.was_used = own.height.was_used = False
        return
    has_height = abs(fixes.latest[2]) < HIGHEST
    place = (fixes.latest[0], fixes.latest[1], fixes.latest[2] if has_height else own.altitude)
    if math.isnan(own.origin[0]):
        vec3.store(own.origin, place)

    delay, delay_variance = _delay(belief)
    ahead = _ahead_of_fix(model, delay, antenna, velocity)
    mistimed = delay_variance * vec3.dot(velocity, velocity)
    misturned = min(heading_variance, 1.0) * power(horizontal(ahead))
    stated = max(inbox.stated(fixes.inbox, 0), inbox.stated(fixes.inbox, 1))
    fix = Fix(
        miss=horizontal(_in_map(own, place, ahead)) - own.level.position,
        waited=min(waited, SILENCE),
        stddev=math.sqrt(stated**2 + 0.5 * mistimed + misturned),
        scatter=fixes.inbox.noise,
        shows_wander=is_checked and is_steered and waited < SILENCE,
        may_reset=is_allowed,
    )
    if not track.update(own.level, fix):
        return
    if own.level.followed_for == 0.0:  # it has been reset to this fix
        own.height.has_fix = False
        if _is_elsewhere(own, fix):
            vec3.store(own.origin, place)
            own.level.position, own.borne_out_for = horizontal(ahead), 0.0
    own.is_known, own.is_stated = True, stated > 0.0 and is_checked
    own.borne_out_for += fix.waited
    so3.store(own.to_map, earth.turn(vec3.load(own.origin), place))
    declination.locate(model, belief, place)
    if has_height:
        _take_height(
            own, fix, place, ahead, inbox.stated(fixes.inbox, 2) or WORSE_VERTICALLY * stated, knows_climb
        )
    elif not own.height.has_fix:
        own.height.position = complex(_in_map(own, place, ahead)[2])


@kernel
def _delay(belief: Belief) -> tuple[float, float]:
    """The fixes' delay to apply, and its variance.

    A delay hardly shows at a steady speed, so none is applied until the learnt one is beyond 3σ.
    """
    learnt = belief.parameters.values[GNSS_DELAY]
    variance = abs(belief.parameters.covariance[GNSS_DELAY, GNSS_DELAY])
    applied = learnt * max(1.0 - (9.0 * variance / (learnt**2 + 1e-12)) ** 2, 0.0)
    return applied, variance + (0.5 * (learnt - applied)) ** 2


@kernel
def _ahead_of_fix(model: ImuModel, delay: float, antenna: Vec, velocity: Vec) -> Vec:
    """From the antenna at the fix's time to the vehicle's frame now."""
    lag = strapdown.now(model.strapdown) - model.gnss.fixes.place.time + delay
    since = history.since(model.history, max(lag, 0.0))
    shortfall = so3.rotate(so3.load(model.output.to_world), since.shortfall)
    travelled = vec3.subtract(vec3.scale(velocity, lag), shortfall)
    return vec3.subtract(travelled, so3.rotate(so3.about_z(-since.turn), antenna))


@kernel
def _take_height(own: Map, level: Fix, place: Vec, ahead: Vec, stated: float, knows_climb: bool) -> None:
    """Update the height. Its σ is at least the fixes' horizontal wander, as they wander in height too."""
    if not own.has_height and own.borne_out_for < math.inf:
        own.origin[2] = place[2]
    own.has_height = True
    fix = Fix(
        miss=complex(_in_map(own, place, ahead)[2]) - own.height.position,
        waited=level.waited,
        stddev=max(stated, math.sqrt(own.level.wander)),
        scatter=WORSE_VERTICALLY * level.scatter,
        shows_wander=level.shows_wander and knows_climb,
        may_reset=level.may_reset,
    )
    if not track.update(own.height, fix):
        return
    own.altitude = place[2]
    if own.height.followed_for > 0.0:
        own.climb += own.height.correction.real / max(CLIMB_TIME, fix.waited) * (not knows_climb)
    elif _is_elsewhere(own, fix):
        own.origin[2], own.height.position = place[2], complex(ahead[2])


@kernel
def _is_elsewhere(own: Map, fix: Fix) -> bool:
    """Whether a reset to this fix shows that the origin came from a bad one."""
    return abs(fix.miss) > ELSEWHERE and own.borne_out_for < life.PROBATION_TIME


@kernel
def _in_map(own: Map, fix: Vec, ahead: Vec) -> Vec:
    origin = vec3.load(own.origin)
    return vec3.add(earth.offset(origin, fix), so3.rotate(earth.turn(origin, fix), ahead), 1.0)


@kernel
def write_covariance(own: Map, covariance: Array) -> None:
    """Nine numbers, row by row."""
    least = 0.0 if own.is_stated else UNSTATED
    xx, xy, yy = track.covariance(own.level, least)
    zz = track.covariance(own.height, WORSE_VERTICALLY * least if own.height.has_fix else NO_HEIGHT)[0]
    vec3.store(covariance, (xx, xy, 0.0))
    vec3.store(covariance[3:], (xy, yy, 0.0))
    vec3.store(covariance[6:], (0.0, 0.0, zz))
