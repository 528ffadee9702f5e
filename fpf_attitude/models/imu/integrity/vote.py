"""The vote: which input of two that conflict is at fault. docs/integrity.md has it as a table.

Two inputs outvote one. Where there are only two, the one that measures an absolute quantity wins, as the
other can only drift. The vote sets each input's `objection`, and says by how much the IMU has erred.
"""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths.plane import power
from fpf_attitude.models.imu.integrity import fault, fit, life, motions, turns
from fpf_attitude.models.imu.integrity.comparison import STEP, Comparison, add_vote, is_suspicious
from fpf_attitude.models.imu.integrity.fault import Fault
from fpf_attitude.models.imu.integrity.state import Integrity, Receiver, lives
from fpf_attitude.models.imu.integrity.turns import Turn
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

WHEEL_TURN = 1  # the wheels' index in `turns_by`. Unlike the others, they drift as a gyro does
TIE_TIME = 10.0  # s for which an input must turn as the gyro does again, before it wins a tie with it
CURRENT_TIME = 75.0  # s for which a boat's speed log stays out, as a current shows only on some headings
REPORTED = 15.0  # total evidence for a warning. It is high, as a false warning costs more than a rejection


@kernel
def decide(integrity: Integrity, may_float: bool) -> None:
    for own in lives(integrity):
        own.objection = fault.NONE
    integrity.is_imu_outvoted = integrity.north_is_wrong = False
    integrity.undecided_turn = integrity.turn_error = integrity.rate_error = integrity.tilt_error = 0.0
    _on_imu(integrity)
    _on_turns(integrity)
    _on_accelerations(integrity)
    _on_speeds(integrity)
    if may_float:
        _on_current(integrity)
    _on_north(integrity)


@kernel
def _on_turns(integrity: Integrity) -> None:
    each = integrity.comparisons
    turns_by = (each.field_turn, each.wheel_turn, each.heading_turn, each.course_turn)
    for index, turn in enumerate(turns_by):
        for other, third in enumerate(turns_by):
            if other != index and turn.comparison.step_evidence > 0.0:
                _poll(turn, third, other != WHEEL_TURN)
    _poll_on_course(integrity)
    moves_sideways = each.course_turn.is_input_outvoted and not integrity.blames_receiver
    of_course = life.PLATFORM if moves_sideways else each.course_stream
    subjects = (life.MAGNETOMETER, life.YAW_RATE, life.HEADING, of_course)
    for index, turn in enumerate(turns_by):
        if turn.comparison.is_conflict and turn.comparison.votes > 0:
            _outvote_imu(integrity, turn.comparison, subjects[index])
    for index, turn in enumerate(turns_by):
        if turn.comparison.is_conflict:
            _decide_turn(integrity, turn, subjects[index])


@kernel
def _poll_on_course(integrity: Integrity) -> None:
    """A course can leave the gyro because the receiver is wrong, or because the vehicle moves sideways."""
    each, receiver = integrity.comparisons, _receiver(integrity).motion
    turn, wheels = each.course_turn, each.wheel_motion.comparison
    # A wrong turn of the gyro, or a skid, would also show in the wheels' pull to the side.
    pull = abs(turn.change * receiver.latest.velocity) / STEP
    is_borne_out = (
        wheels.is_live
        and pull**2 > 4.0 * wheels.noise
        and wheels.step_evidence <= 0.0
        and not is_suspicious(wheels)
    )
    if is_borne_out and turn.comparison.step_evidence > 0.0:
        add_vote(turn.comparison, False)
        turn.is_input_outvoted = True
    is_suspect = (
        is_suspicious(receiver.comparison) or lives(integrity)[each.course_stream].state == life.REJECTED
    )
    if turn.comparison.evidence == 0.0:
        integrity.blames_receiver = False
    elif is_borne_out or is_suspect or turn.comparison.pattern == fit.REVERSED:
        integrity.blames_receiver = True


@kernel
def _receiver(integrity: Integrity) -> Receiver:
    """The one that the course comes from."""
    each = integrity.comparisons
    return each.fixes if each.course_stream == life.FIXES else each.velocity


@kernel
def _poll(turn: Turn, third: Turn, is_absolute: bool) -> None:
    """A third input sides with whichever of the two it is near. It abstains if it is too noisy to tell."""
    disputed, residual = turn.comparison.residual, third.comparison.residual
    if not third.comparison.is_live or power(disputed) < 4.0 * third.variance:
        return
    if abs(residual - disputed) < 0.4 * abs(disputed):
        add_vote(turn.comparison, True)
    elif abs(residual) < 0.3 * abs(disputed):
        add_vote(turn.comparison, False)
        turn.is_input_outvoted |= is_absolute


@kernel
def _decide_turn(integrity: Integrity, turn: Turn, subject: int) -> None:
    each, own = turn.comparison, lives(integrity)[subject]
    if integrity.is_imu_outvoted and each.votes >= 0:
        _distrust_gyro(integrity, turn)
        if own.fault.is_current and own.fault.reason == fault.TURN:  # it was named before the third had voted
            own.fault.reason, own.fault.is_current = fault.NONE, False
        return
    has_wrong_speed = own.state == life.REJECTED and own.reason == fault.SPEED  # which no gyro can cause
    if subject == life.YAW_RATE or has_wrong_speed or (each.votes < 0 and turn.is_input_outvoted):
        _object_to(integrity, subject, each)
        return

    # A tie, or only the wheels side with the gyro, and they drift too.
    integrity.undecided_turn = max(integrity.undecided_turn, abs(turn.gap))
    if subject == life.MAGNETOMETER:
        return  # magnets are common, and the field's source weighs them better than a ban
    is_reversed = each.pattern == fit.REVERSED
    has_won = turn.steady_for > TIE_TIME and not is_reversed
    if has_won:  # so there is no objection, although the conflict takes longer to fade
        _distrust_gyro(integrity, turn)
    else:
        own.objection, own.is_misaligned = fault.TURN, own.is_misaligned or is_reversed
    _report(own.fault, each, subject, each.votes == 0)
    if each.votes == 0:
        _report(integrity.imu_fault, each, subject, True)


@kernel
def _distrust_gyro(integrity: Integrity, turn: Turn) -> None:
    integrity.turn_error = max(integrity.turn_error, abs(turn.gap - turn.conceded))
    turn.conceded = turn.gap
    if turn.comparison.step_evidence > 0.0 and turn.steady_for > 2.0 * STEP:  # only a drift can be a bias
        integrity.rate_error = max(integrity.rate_error, abs(turn.comparison.residual) / turns.MEMORY)


@kernel
def _on_imu(integrity: Integrity) -> None:
    """The wheels and GNSS outvote it, if they agree on the speed and both differ from what it feels."""
    wheels = integrity.comparisons.wheel_motion.comparison
    by_gnss, speeds = _receiver(integrity).motion.comparison, _receiver(integrity).speed
    if wheels.step_evidence > 0.0 and by_gnss.is_live:
        is_as_far = by_gnss.step_evidence > 0.0 and abs(by_gnss.residual) > 0.5 * abs(wheels.residual)
        add_vote(wheels, is_as_far and speeds.is_live and not is_suspicious(speeds))
    if wheels.votes > 0 and (wheels.is_conflict or by_gnss.is_conflict):
        _outvote_imu(integrity, wheels, life.WHEELS)
        if by_gnss.step_evidence > 0.0:
            integrity.tilt_error = abs(by_gnss.residual) / (STANDARD_GRAVITY * motions.MEMORY)


@kernel
def _on_accelerations(integrity: Integrity) -> None:
    """An aid that alone differs from the IMU is rejected. Wheels at an angle to it show a wrong mounting."""
    each, wheels = integrity.comparisons, integrity.comparisons.wheel_motion.comparison
    if integrity.is_imu_outvoted:
        return
    if wheels.is_conflict:
        _object_to(integrity, life.PLATFORM if wheels.pattern == fit.TURNED else life.WHEELS, wheels)
    for receiver, stream in ((each.velocity, life.VELOCITY), (each.fixes, life.FIXES)):
        if receiver.motion.comparison.is_conflict:
            _object_to(integrity, stream, receiver.motion.comparison)


@kernel
def _on_speeds(integrity: Integrity) -> None:
    """The third input is the IMU: the one whose acceleration fits it worse is at fault."""
    each = integrity.comparisons
    streams = each.velocity_with_fixes
    _poll_by_evidence(streams, _against(each.velocity), _against(each.fixes))
    if streams.is_conflict:
        _object_to(integrity, life.FIXES if streams.votes > 0 else life.VELOCITY, streams)
    for receiver, stream in ((each.velocity, life.VELOCITY), (each.fixes, life.FIXES)):
        against = receiver.motion.comparison.evidence
        if lives(integrity)[stream].objection != fault.NONE:
            against += streams.evidence
        _poll_by_evidence(receiver.speed, each.wheel_motion.comparison.evidence, against)
        if receiver.speed.is_conflict:
            _object_to(integrity, stream if receiver.speed.votes > 0 else life.WHEELS, receiver.speed)


@kernel
def _on_current(integrity: Integrity) -> None:
    """Detect a boat in a current: both speeds change as the IMU feels, and yet differ by up to half."""
    each, receiver, platform = integrity.comparisons, _receiver(integrity), integrity.platform
    speeds = receiver.speed
    both_fit_imu = each.wheel_motion.comparison.evidence == receiver.motion.comparison.evidence == 0.0
    is_part = abs(speeds.residual) < 0.5 * max(abs(speeds.subject), abs(speeds.reference))
    has_lasted = speeds.step_evidence > 0.0 and speeds.votes == 0 and speeds.total_evidence > 2.0 * REPORTED
    is_held_out = platform.held_out_for > 0.0 and platform.reason == fault.SPEED
    shows_again = is_suspicious(speeds) or is_suspicious(each.course_turn.comparison)
    if (both_fit_imu and is_part and has_lasted) or (is_held_out and shows_again):
        platform.objection = platform.reason = fault.SPEED
        platform.held_out_for = CURRENT_TIME
        fault.note(platform.fault, fault.SPEED, speeds.largest)


@kernel
def _against(receiver: Receiver) -> float:
    return receiver.motion.comparison.evidence + receiver.speed.evidence


@kernel
def _poll_by_evidence(each: Comparison, against_subject: float, against_reference: float) -> None:
    if each.step_evidence > 0.0 and abs(against_subject - against_reference) > 1.0:
        add_vote(each, against_subject < against_reference)


@kernel
def _on_north(integrity: Integrity) -> None:
    each = integrity.comparisons
    if lives(integrity)[each.course_stream].objection != fault.NONE:
        return
    if integrity.is_imu_outvoted:  # GNSS shows north only beside a sound IMU, so nothing changes
        if each.heading_north.is_conflict and integrity.heading.state == life.REJECTED:
            _object_to(integrity, life.HEADING, each.heading_north)
        return
    # Wheels with a wrong sign reverse the course too, which is no fault of the platform's.
    if each.course_north.is_conflict and integrity.wheels.objection == fault.NONE:
        _object_to(integrity, life.PLATFORM, each.course_north)
    if each.heading_north.is_conflict:
        _object_to(integrity, life.HEADING, each.heading_north)
        integrity.heading.is_misaligned = True
    integrity.north_is_wrong = each.estimated_north.is_conflict


@kernel
def _object_to(integrity: Integrity, culprit: int, each: Comparison) -> None:
    own = lives(integrity)[culprit]
    if own.objection == fault.NONE:
        own.objection = each.reason
    own.is_misaligned |= fit.is_wrong_sign(each.pattern)
    if culprit != life.MAGNETOMETER or each.pattern == fit.REVERSED:  # a passing magnet is no news
        _report(own.fault, each, culprit, False)


@kernel
def _outvote_imu(integrity: Integrity, each: Comparison, subject: int) -> None:
    integrity.is_imu_outvoted = True
    _report(integrity.imu_fault, each, subject, False)


@kernel
def _telling(reason: int, pattern: int, is_shared: bool) -> int:
    """Rank a conflict for reporting: by whether it blames one input alone, and then by its pattern."""
    shows_cause = fit.is_wrong_sign(pattern) or (reason == fault.NORTH and pattern == fit.TURNED)
    return 3 * (not is_shared) + shows_cause + (pattern != fit.ERRATIC)


@kernel
def _report(record: Fault, each: Comparison, subject: int, is_shared: bool) -> None:
    """For the finding. Of several conflicts that concern an input at once, the most telling is kept."""
    if each.total_evidence < (REPORTED if each.pattern == fit.ERRATIC else 0.5 * REPORTED):
        return
    record.is_seen = True
    if record.is_current:
        old = _telling(record.reason, record.pattern, record.is_shared)
        new = _telling(each.reason, each.pattern, is_shared)
        # A step that comes in a turn can look like a wrong sign, but not in a comparison of norths.
        is_as_good = new == old and each.reason in (record.reason, fault.NORTH) and each.step_evidence > 0.0
        if not (new > old or is_as_good):
            return
    record.reason, record.subject, record.is_shared, record.is_current = each.reason, subject, is_shared, True
    record.pattern, record.gain, record.amount = each.pattern, fit.gain(each.fit), each.largest
