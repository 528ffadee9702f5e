"""A setting is offered only if the data then fit better, and a fault is named as what it is."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from short_runs import driving
from synthetic import after_rest, euler, sense, swaying, tumbling

from fpf_attitude import Finding, estimate
from fpf_attitude.diagnosis.findings import remedies_of
from fpf_attitude.inspection import checkup
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.inspection.confirming import fits_better
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Aid, Aids, Samples

CURES = [{"gyro_unit": "deg/s"}, {"accel_unit": "g"}, {"constant_dt": 0.01}]
CURES += [{f"{sensor}_axes": "y,-x,z"} for sensor in ("gyro", "accel", "mag")]


def moving(**options):
    return sense(after_rest(tumbling, 2), 30, noisy=True, **{"rate": 50} | options)


def codes(samples, **settings):
    return {each.code: each for each in check_recording(samples, Settings(**settings))}


@pytest.mark.parametrize("cure", CURES, ids=lambda cure: next(iter(cure)))
def test_no_cure_improves_sound_data_and_undoing_it_does(cure):
    samples, sound, spoilt = moving().samples(), Settings(), Settings(**cure)
    assert not fits_better(samples, sound, spoilt) and fits_better(samples, spoilt, sound)


def test_a_multirotors_thrust_confirms_no_slower_gyro():
    flight = simulate("multirotor", 100, 60)
    rows = flight.t > 20
    stream = moving()
    stream.t, stream.gyro, stream.accel, stream.mag = (
        getattr(flight, n)[rows] for n in ("t", "gyro", "accel", "mag")
    )
    assert not fits_better(
        stream.samples(), Settings(use_mag=False), Settings(use_mag=False, gyro_unit="deg/s")
    )


def test_a_remedy_that_fits_no_better_is_not_offered():
    run = checkup._Checkup(moving().samples(), Settings())
    wrong = Finding("mag_axes", "error", "The axes differ.")
    run.add(wrong.offering("Set mag_axes:=y,-x,z.", {"mag_axes": "y,-x,z"}))
    (finding,) = run.findings
    assert not finding.remedy and ":=" not in finding.message and "no better" in finding.message
    assert run.settings == Settings()


def test_a_gyro_that_is_sampled_too_seldom_is_named_and_its_axes_are_not():
    def shaking(t):
        return euler(0.8 * np.sin(9.1 * t), 0.5 * np.sin(13.7 * t), 0.6 * np.sin(11.3 * t))

    stream = sense(shaking, 40, noisy=True, rate=200)
    assert "gyro_undersampled" not in codes(stream.samples())
    stream.t, stream.gyro, stream.accel, stream.mag = (
        x[::25] for x in (stream.t, stream.gyro, stream.accel, stream.mag)
    )
    findings = codes(stream.samples())
    assert "8 Hz" in findings["gyro_undersampled"].message
    assert not remedies_of(findings.values()) and not any(code.endswith("_axes") for code in findings)


@pytest.mark.parametrize(
    "rounded",
    [lambda t: np.round(t, 1), np.floor, lambda t: (t + 2**20).astype("f4")],
    ids=["tenths", "seconds", "float32"],
)
def test_rounded_stamps_are_named_with_the_true_step(rounded):
    samples = sense(swaying, 40, noisy=True, rate=50).samples()
    t = rounded(samples.t).astype(float)
    findings = codes(dataclasses.replace(samples, t=t), use_mag=False)
    assert findings["stamps_rounded"].remedy["constant_dt"] == pytest.approx(0.02, rel=0.03)
    assert list(remedies_of(findings.values())) == ["constant_dt"] and "stamps_in_bursts" not in findings


def test_upside_down_gets_both_causes_and_how_to_tell_unless_the_mounting_says_so():
    stream = sense(lambda t: euler(0.3 * t, 0 * t, np.pi + 0 * t), 8, noisy=True, rate=50)
    message = codes(stream.samples(), use_mag=False)["signs"].message
    assert all(words in message for words in ("mounted upside down", "accel_axes:=-x,-y,-z", "To tell"))
    assert "signs" not in codes(stream.samples(), use_mag=False, mounting_wxyz=(0, 1, 0, 0))


@pytest.mark.parametrize(("roll", "words"), [(np.pi, "upside down"), (np.pi / 2, "on its side")])
def test_a_toppled_vehicle_is_told_which_way(roll, words):
    stream = sense(lambda t: euler(0 * t, 0 * t, roll + 0 * t), 8, noisy=True, rate=50)
    (finding,) = estimate(stream.t, stream.gyro, stream.accel, platform="wheeled").findings
    assert finding.code == "mounting_wrong" and words in finding.message


@pytest.mark.parametrize(("iron", "is_misfit"), [((0, 0, 25), False), ((18, 0, 0), True)])
def test_a_ramp_shows_the_vertical_iron_which_is_no_misfit(iron, is_misfit):
    """The calibration is right but for `iron`, of which level driving shows only the horizontal part."""

    def ramp(t):
        return euler(0.4 * np.maximum(t - 5, 0), -0.2 * np.clip((t - 30) / 2, 0, 1))

    stream = sense(ramp, 90, noisy=True, rate=50)
    scale = np.linalg.norm(stream.mag[0]) / 45
    given = {"mag_bias_x": 5 * scale, "use_mag": True}
    result = estimate(
        stream.t, stream.gyro, stream.accel, stream.mag + scale * np.add(iron, (5, 0, 0)), **given
    )
    learnt = [result.calibration[f"mag_bias_{axis}"] / scale for axis in "xyz"]
    np.testing.assert_allclose(learnt, np.add(iron, (5, 0, 0)), atol=6)
    assert ("calibration_misfit" in {each.code for each in result.findings}) == is_misfit
    assert (Rotation.from_quat(np.roll(result.quat_wxyz[-1], -1)) * stream.truth[-1].inv()).magnitude() < 0.1


@pytest.mark.parametrize(("sensor", "axis"), [("gyro", 2), ("mag", 1)])
def test_a_level_drive_cannot_tell_a_mirrored_field_from_a_reversed_gyro(sensor, axis):
    stream = sense(after_rest(lambda t: euler(3 * np.sin(0.2 * t)), 2), 40, noisy=True, rate=50)
    getattr(stream, sensor)[:, axis] *= -1
    finding = codes(stream.samples())["mag_axes"]
    assert not finding.remedy and "turn left" in finding.message


def test_a_steady_turn_is_not_cured_as_a_bias():
    stream = sense(lambda t: euler(0.2 * t), 20, noisy=True, rate=50)
    finding = codes(stream.samples(), use_mag=False)["gyro_bias"]
    assert not finding.remedy and "steady turn" in finding.message and "To tell" in finding.message


def test_a_spin_in_degrees_is_cured_although_it_steadies_gravity():
    run, stream = simulate("spin", 100, 40), moving()
    stream.t, stream.gyro, stream.accel, stream.mag = run.t, np.degrees(run.gyro), run.accel, run.mag
    assert remedies_of(codes(stream.samples(), use_mag=False).values()) == {"gyro_unit": "deg/s"}


def test_a_log_of_raw_counts_is_not_offered_degrees():
    stream = sense(after_rest(swaying, 2), 20, noisy=True, rate=50)
    stream.gyro, stream.accel = np.degrees(stream.gyro) * 16.4, stream.accel / 9.80665 * 2048
    findings = codes(stream.samples())
    assert not remedies_of(findings.values())
    assert (
        "--gyro-unit" in findings["gyro_unit"].message and "--accel-unit" in findings["accel_scale"].message
    )


@pytest.mark.parametrize(("offset", "is_kept"), [(1.57, True), (-1.57, False)])
def test_the_cure_of_a_conflict_stays_only_if_it_ends_the_conflict(offset, is_kept):
    run = driving(40)
    aids = Aids.from_columns(run.t, {Aid.GNSS_VELOCITY: run.gnss_velocity, Aid.HEADING: run.heading - 1.57})
    none = np.empty(0), np.empty((0, 3)), np.empty(0, int)
    so_far = checkup._Checkup(
        Samples(run.t, run.gyro, run.accel, *none, aids=aids), Settings(use_mag=False, platform="wheeled")
    )
    assert "heading_offset" in so_far.streamed
    finding = Finding("heading_offset", "warning", "It is turned.")
    tried = checkup._with_remedy_tried(finding.offering("Set it.", {"heading_offset": offset}), so_far)
    assert bool(tried.remedy) == ("Set it." in tried.message) == is_kept
