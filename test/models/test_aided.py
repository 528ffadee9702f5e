"""Wheel speed, GNSS, an outside heading and the platforms, sound and faulty, on simulated vehicles."""

import functools

import numpy as np
import pytest
from outcomes import Outcome
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator, Status
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Aid, Aids, Samples

pytestmark = pytest.mark.long

RATE = 50
ON_THE_MOVE = slice(96 * RATE, None)


@functools.cache
def drive(scenario="car", seed=0, mounting=(0, 0, 0), laps=1, **gnss):
    seconds = {"car": 152, "wheeled": 280, "multirotor": 120}[scenario] * laps
    aids = {"wheels": Wheels(), "gnss": Gnss(**gnss), "heading": Heading()}
    return simulate(scenario, RATE, seconds, seed, magnets=False, mounting_rpy_deg=mounting, **aids)


def streamed(run, columns, mag=None, late=0.0, stddev=np.nan, **settings):
    """Through `process`, which also takes a heading, standard deviations and stamps of the aids' own."""
    aids, estimator = Aids.from_columns(run.t, columns), Estimator(use_mag=mag is not None, **settings)
    aids = Aids(aids.kind, aids.t - late, aids.value, np.full_like(aids.stddev, stddev), aids.before)
    rows = np.arange(0 if mag is None else len(run.t))
    field = np.empty((0, 3)) if mag is None else mag
    result = estimator.process(Samples(run.t, run.gyro, run.accel, run.t[rows], field, rows, aids=aids))
    return Outcome(run, method=lambda **_: result)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("aid", ["speed", "gnss_velocity", "gnss_fix"])
def test_each_aid_holds_a_car_s_tilt(name, aid):
    outcome = Outcome(drive(), aid, filter=name)
    assert outcome.rms(outcome.tilt, 5) < 0.7 and outcome.codes == set()
    assert (
        outcome.has(Status.SPEED_USED if aid == "speed" else Status.GNSS_USED)[outcome.t > 15].mean() > 0.95
    )


def test_the_wheels_scale_mounting_and_lever_arm_are_learnt():
    run = drive(mounting=(0, 6, -8), laps=2)
    outcome = Outcome(run, speed=run.speed * 1.1 / 1.02)
    learnt = outcome.result.calibration
    assert outcome.rms(outcome.tilt, 30) < 0.5
    assert learnt["wheel_scale"] == pytest.approx(1 / 1.1, abs=0.025)
    assert learnt["lever_arm"] == pytest.approx(1.2, abs=0.3)
    forward = Rotation.from_rotvec(learnt["mounting_error"]).apply([1, 0, 0])
    assert forward == pytest.approx(
        Rotation.from_euler("xyz", (0, 6, -8), degrees=True).inv().apply([1, 0, 0]), abs=0.02
    )


def test_a_large_mounting_must_be_given():
    run = drive(mounting=(90, 0, 90))
    given = np.roll(Rotation.from_euler("xyz", (90, 0, 90), degrees=True).as_quat(), 1)
    outcome = Outcome(run, "speed", mounting_wxyz=given)
    assert outcome.rms(outcome.tilt, 5) < 0.7 and "mounting_wrong" in Outcome(run, "speed").codes


@pytest.mark.parametrize("inputs", [("speed",), ("speed", "gnss_velocity")])
def test_reversing(inputs):
    run = drive("wheeled", mounting=(0, 0, 180))
    outcome = Outcome(run, *inputs, speed=-run.speed)
    assert outcome.rms(outcome.tilt, 5) < 0.6 and outcome.codes == set()
    assert len(inputs) == 1 or outcome.rms(outcome.heading, 30) < 2


@pytest.mark.parametrize("fault", ["slip", "stuck at zero", "stuck", "silent"])
def test_faulty_wheels_do_little_harm(fault):
    run = drive()
    speed, span = run.speed.copy(), (run.t > 72) & (run.t < (75 if fault == "slip" else 110))
    speed[span] = {
        "slip": speed[span] * 0.3,
        "stuck at zero": speed[span] * 0,
        "stuck": speed[span] * 0 + 30,
        "silent": np.nan,
    }[fault]
    outcome = Outcome(run, speed=speed)
    assert outcome.tilt[outcome.t > 5].max() < (2 if fault == "slip" else 9)
    assert outcome.rms(outcome.tilt, 125) < 1.5 and outcome.tilt_coverage() > 0.9
    assert ("wheel_stuck" in outcome.codes) == ("stuck" in fault)


def test_a_robot_that_is_picked_up():
    run = simulate("handheld", RATE, magnets=False)
    outcome = Outcome(run, speed=np.zeros(len(run.t)))
    assert outcome.rms(outcome.tilt, 3) < 1 and outcome.tilt_coverage() > 0.9


@pytest.mark.parametrize(
    ("aid", "spoil", "code"),
    [
        ("speed", lambda speed: 3.6 * speed, "wheel_wrong_unit"),
        ("speed", lambda speed: -speed, "wheel_wrong_sign"),
        ("gnss_velocity", lambda velocity: 1.944 * velocity, "gnss_wrong_unit"),
        ("gnss_velocity", lambda velocity: velocity[:, [1, 0, 2]] * (1, 1, -1), "gnss_wrong_sign"),
        ("speed", lambda speed: np.nan * speed, "wheel_silent"),
    ],
)
def test_a_wrong_aid_is_named_and_left_out(aid, spoil, code):
    run = drive(laps=2)
    outcome, alone = Outcome(run, **{aid: spoil(getattr(run, aid))}), Outcome(run)
    assert code in outcome.codes
    assert (
        outcome.has(Status.SPEED_USED | Status.GNSS_USED)[outcome.t > 152].mean() < 0.25
    )  # it is tried again
    assert outcome.tilt_coverage(152) > 0.9
    assert outcome.rms(outcome.tilt, 160) < alone.rms(alone.tilt, 160) + 1


def test_a_late_aid_is_named_and_left_out():
    run = drive()
    outcome = streamed(run, {Aid.SPEED: run.speed}, late=5.003)
    assert outcome.codes == {"wheel_late"} and not outcome.has(Status.SPEED_USED).any()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("aid", ["gnss_velocity", "gnss_fix"])
def test_gnss_gives_true_north_from_any_start(seed, aid):
    outcome = Outcome(drive(seed=seed), aid, rows=ON_THE_MOVE)
    assert outcome.rms(outcome.heading, 30) < 3 and outcome.coverage(0) > 0.95
    assert outcome.yaw_stddev[~outcome.has(Status.TRUE_NORTH)].min() > 100


@pytest.mark.parametrize("settings", [{"platform": "wheeled"}, {"speed": drive().speed}])
def test_wheels_sharpen_that_heading(settings):
    outcome = Outcome(drive(), "gnss_velocity", rows=ON_THE_MOVE, **settings)
    assert outcome.rms(outcome.heading, 30) < 1.5


def test_the_ring_of_particles_has_two_peaks_and_then_one():
    """Rolling at 2 m/s, either way round, until it brakes."""
    estimator, course, shares = Estimator(platform="wheeled", use_mag=False), 1.0, {}
    for step in range(14 * RATE):
        t = step / RATE
        braking = -0.5 * (7 < t <= 10)
        if step % 5 == 0:
            speed = 2 - 0.5 * np.clip(t - 7, 0, 3)
            estimator.update_gnss_velocity(t, speed * np.array([np.cos(course), np.sin(course), 0]))
        estimator.update(t, (0, 0, 0), (braking, 0, 9.81))
        yaw = (
            Rotation.from_quat(np.roll(estimator.particles_wxyz, -1, axis=1)).as_euler("ZYX")[:, 0]
            if step % RATE == 0
            else 0
        )
        shares.setdefault(int(t), (np.mean(np.cos(yaw - course) > 0.7), np.mean(np.cos(yaw - course) < -0.7)))
    assert min(shares[7]) > 0.3 and sum(shares[7]) > 0.75  # an even ring has 0.5
    assert shares[13] == (1, 0) and estimator.true_north


@pytest.mark.parametrize("gnss", [{"rate": 1}, {"rate": 20, "delay": 0.3}, {"delay": 0}], ids=str)
@pytest.mark.parametrize("aid", ["gnss_velocity", "gnss_fix"])
def test_gnss_at_any_rate_and_delay(aid, gnss):
    run = drive(**gnss)
    outcome = Outcome(run, **{aid: getattr(run, aid) * (1, 1, np.nan)})
    assert outcome.rms(outcome.tilt, 5) < 0.8 and outcome.rms(outcome.heading, 40) < 3


@pytest.mark.parametrize("fault", ["tunnel", "jump", "outliers"])
@pytest.mark.parametrize("aid", ["gnss_velocity", "gnss_fix"])
def test_gnss_faults_are_survived(aid, fault):
    run = drive()
    readings, size = getattr(run, aid).copy(), 8 if aid == "gnss_velocity" else 3e-4
    if fault == "tunnel":
        readings[45 * RATE : 75 * RATE] = np.nan
    elif fault == "jump":
        readings[50 * RATE : (51 if aid == "gnss_velocity" else 999) * RATE, 0] += size
    else:
        readings[20 * RATE :: 7 * RATE, 1] += size
    outcome = Outcome(run, **{aid: readings})
    assert outcome.tilt[outcome.t > 5].max() < (4 if fault == "tunnel" else 1.5) and outcome.coverage() > 0.95
    assert outcome.rms(outcome.heading, 100) < 3


@pytest.mark.parametrize("stddev", [np.nan, 3.0])
def test_fixes_too_noisy_for_the_speed_do_no_harm_and_claim_no_heading(stddev):
    run = drive("wheeled", fix_noise=2.0, fix_wander=2.0)
    outcome, alone = streamed(run, {Aid.GNSS_FIX: run.gnss_fix}, stddev=stddev, use_gnss=True), Outcome(run)
    assert outcome.rms(outcome.tilt, 5) < 1.1 * alone.rms(alone.tilt, 5)
    assert not outcome.has(Status.TRUE_NORTH).any() and outcome.yaw_stddev.min() > 100
    assert "gnss_noisy" in outcome.codes


@pytest.mark.parametrize("declination", [15, -170])
def test_a_magnetometer_cannot_pull_the_heading_from_true_north(declination):
    run = drive()
    attitude = Rotation.from_quat(np.roll(run.quat_wxyz, -1, axis=1))
    field = Rotation.from_euler("z", declination, degrees=True).apply(attitude.apply(run.mag))
    outcome = Outcome(run, "gnss_velocity", mag=attitude.inv().apply(field))
    assert outcome.rms(outcome.heading, 20) < 1.5 and outcome.has(Status.MAG_USED)[-1]


@pytest.mark.parametrize("name", FILTERS)
def test_an_outside_heading(name):
    run = drive("wheeled")
    outcome = streamed(
        run, {Aid.HEADING: run.heading}, run.mag[:, [1, 0, 2]] * (1, -1, 1), stddev=0.01, filter=name
    )
    assert outcome.rms(outcome.heading, 3) < 0.7 and outcome.has(Status.TRUE_NORTH)[3 * RATE :].all()


@pytest.mark.parametrize(("spoil", "code"), [(np.degrees, "unit"), (lambda yaw: np.pi / 2 - yaw, "sign")])
def test_a_wrong_outside_heading_is_named_and_left_out(spoil, code):
    run = drive("wheeled")
    outcome = streamed(run, {Aid.HEADING: spoil(run.heading)}, use_heading=True)
    assert f"heading_wrong_{code}" in outcome.codes and outcome.coverage(60) > 0.95


def test_one_reading_at_a_time_equals_all_at_once():
    run, estimator = drive(), Estimator(use_mag=False)
    for row in range(20 * RATE):
        for update, reading in (
            (estimator.update_speed, run.speed[row]),
            (estimator.update_gnss_velocity, run.gnss_velocity[row]),
            (estimator.update_gnss_fix, run.gnss_fix[row]),
        ):
            if not np.isnan(reading).any():
                update(run.t[row], reading)
        estimator.update(run.t[row], run.gyro[row], run.accel[row])
    whole = Outcome(run, "speed", "gnss_velocity", "gnss_fix").result
    np.testing.assert_array_equal(estimator.quat_wxyz, whole.quat_wxyz[20 * RATE - 1])


def test_a_long_flight():
    outcome = Outcome(simulate("multirotor", 25, duration=1200, seed=1), platform="multirotor")
    assert outcome.rms(outcome.tilt, 0) < 1.5


@pytest.mark.parametrize("speed", [0.5, 10.0])
def test_a_long_ramp_reads_true_on_a_wheeled_platform(speed):
    t = np.arange(120 * RATE) / RATE
    slope = -np.radians(10) * np.clip(np.minimum(t - 40, 100 - t) / 3, 0, 1)
    attitude = Rotation.from_rotvec(np.outer(slope, (0, 1, 0)))
    velocity = attitude.apply(np.outer(speed * np.clip((t - 5) / 10, 0, 1), (1, 0, 0)))
    noise = np.random.default_rng(0).normal(size=(2, len(t), 3))
    accel = attitude.inv().apply(np.diff(velocity, axis=0, prepend=0) * RATE + (0, 0, 9.81))
    gyro = np.outer(np.diff(slope, prepend=0) * RATE, (0, 1, 0)) + 2e-3 * noise[0]
    accel += noise[1] * np.where(t > 5, 0.4, 0.02)[:, None]
    result = Estimator(platform="wheeled").process(Samples(t, gyro, accel, t[:0], accel[:0], np.arange(0)))
    errors = attitude_errors(result.quat_wxyz, np.roll(attitude.as_quat(), 1, axis=1))
    assert np.degrees(errors.inclination[t > 30].max()) < 2
