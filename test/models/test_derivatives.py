"""The process model and every source against finite differences of their own predictions.

A source is tested by being in `Source`. If none of the `MOMENTS` runs it, add one that does.
"""

import copy
import dataclasses
import functools

import numpy as np
import pytest
from linearising import NAMES, PARTS, linearise
from scipy.spatial.transform import Rotation
from short_runs import aid_of

from fpf_attitude import Estimator
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.magnetometer.readings import Readings
from fpf_attitude.models.imu.state import BIAS, STATES, Source
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Aids, Samples

pytestmark = pytest.mark.long

RATE = 25
WINDOW = 5  # samples
WINDOWS = 3  # so that the nudge is older than any aid's reading
TOLERANCE = 0.07  # of a block: the coefficients take a window's motion to be even
FLOOR = 1e-4  # for rounding
MAST = (-1.0, 0.5, 2.0)


@dataclasses.dataclass(frozen=True)
class Moment:
    scenario: str
    start: float
    end: float
    inputs: str = ""
    platform: str = "any"
    antenna: tuple = (0.0, 0.0, 0.0)


MOMENTS = {
    "at rest": Moment("car", 0, 3, "speed"),
    "in the hand": Moment("handheld", 0, 24, "mag"),
    "tipped, with a heading": Moment("handheld", 0, 27, "heading"),
    "braking, with wheels": Moment("car", 0, 80, "speed gnss_velocity"),
    "in a bend, with wheels": Moment("car", 0, 40, "speed gnss_fix"),
    "seeking north by velocity": Moment("car", 35, 37, "gnss_velocity", "wheeled"),
    "seeking north by fixes": Moment("car", 35, 37.5, "gnss_fix"),
    "askew, with a mast": Moment("mecanum", 0, 33, "odometry gnss_velocity", antenna=MAST),
    "askew, with fixes": Moment("mecanum", 0, 47, "odometry gnss_fix", antenna=MAST),
    "in flight": Moment("multirotor", 0, 30, "", "multirotor"),
}


@dataclasses.dataclass(frozen=True)
class Departure:
    """A term that is left out on purpose. With `within`, it is only part of a coefficient, of this share."""

    why: str
    rows: tuple
    columns: tuple
    within: float | None = None
    moments: tuple = tuple(MOMENTS)


ROLLING = tuple(name for name, moment in MOMENTS.items() if "speed" in moment.inputs)
GYRO, ACCELEROMETER = ("gyro bias", "gyro_matrix"), ("accel_bias", "accel_scale")
DEPARTURES = [
    Departure(
        "a sensor's error in the moment since a reading is small beside what it has done to the state",
        tuple(source for source in Source if source not in (Source.REST, Source.DRAG)),
        (*GYRO, *ACCELEROMETER),
    ),
    Departure("the same, of the gyro alone", (Source.DRAG,), GYRO),
    Departure("a smaller scale would explain any force across the thrust", (Source.DRAG,), ("accel_scale",)),
    Departure(
        "the scale multiplies gravity alone, or it would explain any acceleration by shrinking it",
        ("velocity", "position"),
        ("accel_scale",),
        within=0.7,
    ),
    Departure(
        "at rest the gyro reads only noise, which a smaller scale would explain",
        ("tilt", "heading", "velocity"),
        ("gyro_matrix",),
        moments=("at rest",),
    ),
    Departure(
        "a velocity that no aid measures is too unsure to show the level frame turning under it",
        ("velocity",),
        GYRO,
        within=1.1,
        moments=("in the hand", "tipped, with a heading", "in flight"),
    ),
    Departure(
        "the lasting velocity is an assumption, whose turning must not pass for a view of the tilt",
        ("lasting velocity",),
        ("tilt", *GYRO),
    ),
    Departure(
        "the acceleration is a window's mean, as that of a moment is mostly vibration",
        (Source.WHEELS, Source.GNSS),
        ("wheel delay", "GNSS delay"),
        within=0.3,
    ),
    Departure(
        "the same, where the vibration is larger than the acceleration",
        (Source.WHEELS,),
        ("wheel delay",),
        within=2,
        moments=("in a bend, with wheels", "askew, with a mast", "askew, with fixes"),
    ),
    Departure(
        "the heading turns the predicted step between two fixes, and not the measured one with its noise",
        (Source.GNSS,),
        ("heading",),
        within=np.inf,
        moments=("in a bend, with wheels", "seeking north by fixes", "askew, with fixes"),
    ),
    Departure(
        "the heading turns the predicted velocity, and not the measured one with the mast's vibration",
        (Source.GNSS,),
        ("heading",),
        within=0.2,
        moments=("askew, with a mast",),
    ),
    Departure(
        "the turn within a window is taken to be even, which shows where there is little of it",
        ("velocity",),
        ("gyro_matrix",),
        within=0.25,
        moments=("askew, with a mast",),
    ),
    Departure(
        "the mounting's error changes the yaw rate only by a share of the rocking",
        (Source.YAW_RATE,),
        ("mounting_error",),
    ),
    Departure(
        "the wheels' scale multiplies the reading before, whose noise is not in the innovation",
        (Source.WHEELS,),
        ("wheel_scale",),
        within=np.inf,
        moments=("at rest", "askew, with a mast", "askew, with fixes"),
    ),
    Departure(
        "a turn of the forward axis counts only with a sideways velocity, which is mostly error",
        (Source.WHEELS,),
        ("tilt",),
        within=0.15,
        moments=ROLLING,
    ),
    Departure("the same, where it is the whole term", (Source.WHEELS,), ("mounting_error",), moments=ROLLING),
    Departure("the axes along which a rate is read say nothing of the tilt", (Source.REST,), ("tilt",)),
]


@functools.cache
def simulation(scenario, antenna):
    wheels = Wheels(scale=1.1) if scenario in ("car", "mecanum") else None
    aids = {"wheels": wheels, "gnss": Gnss(fix_noise=0.02, fix_wander=0), "heading": Heading()}
    return simulate(scenario, RATE, 82, magnets=False, mounting_rpy_deg=(4, -7, 5), antenna=antenna, **aids)


def samples_of(moment, first, last):
    run, rows, inputs = simulation(moment.scenario, moment.antenna), slice(first, last), moment.inputs.split()
    columns = {aid_of(name): getattr(run, name)[rows] for name in inputs if name != "mag"}
    t, fields = run.t[rows], np.arange(last - first if "mag" in inputs else 0)
    aids = Aids.from_columns(t, columns)
    return Samples(t, run.gyro[rows], run.accel[rows], t[fields], run.mag[rows][fields], fields, aids=aids)


def blocks_at(moment, uncompiled):
    estimator = Estimator(
        "iekf", use_mag="mag" in moment.inputs, platform=moment.platform, antenna_position=moment.antenna
    )
    row = round(moment.end * RATE)
    estimator.process(samples_of(moment, round(moment.start * RATE), row))
    while estimator._state.run.imu.strapdown.window.duration > 0:
        estimator.process(samples_of(moment, row, row + 1))
        row += 1
    with uncompiled():
        return linearise(copy.deepcopy(estimator), samples_of(moment, row, row + WINDOWS * WINDOW))


@pytest.fixture(scope="module")
def differences(uncompiled):
    """By moment, row and column: the sizes of the coefficient, of the derivative, and of their difference."""
    found = {}
    for name, moment in MOMENTS.items():
        for row, block in blocks_at(moment, uncompiled).items():
            for part in PARTS:
                coded, measured = (
                    each[:, block.columns & (part.name == NAMES)] for each in (block.coded, block.measured)
                )
                found[name, row, part.name] = tuple(map(np.linalg.norm, (coded, measured, coded - measured)))
    return found


def covers(departure, moment, row, column):
    return moment in departure.moments and row in departure.rows and column in departure.columns


def is_right(coded, measured, difference):
    return difference <= TOLERANCE * measured + FLOOR


@pytest.mark.parametrize(
    "row", [*(part.name for part in STATES), *Source], ids=lambda row: getattr(row, "name", row)
)
def test_the_coefficients_are_the_derivatives(differences, row):
    own = {key: sizes for key, sizes in differences.items() if key[1] == row}
    assert own, "none of the MOMENTS runs it"
    wrong = {}
    for key, (coded, measured, difference) in own.items():
        allowed = is_right(coded, measured, difference)
        for each in (departure for departure in DEPARTURES if covers(departure, *key)):
            allowed |= coded == 0 if each.within is None else difference / each.within <= measured + FLOOR
        if not allowed:
            wrong[key[0], key[2]] = f"coded {coded:.3g}, measured {measured:.3g}, apart {difference:.3g}"
    assert not wrong


@pytest.mark.parametrize("departure", DEPARTURES, ids=lambda departure: departure.why)
def test_each_named_departure_is_real(differences, departure):
    assert any(covers(departure, *key) and not is_right(*sizes) for key, sizes in differences.items())


def test_an_alignment_s_dependence_on_the_gyro_s_bias(uncompiled):
    """The mean force belongs to the middle of the alignment, and the bias has acted since."""
    attitude = Rotation.from_euler("xy", (0.5, -0.7))

    def align(gyro):
        with uncompiled():
            estimator = Estimator("iekf", use_mag=False)
        for step in range(19):
            estimator.update(step / 20.01, gyro, attitude.inv().apply((0, 0, 9.81)))
        assert estimator._state.run.imu.alignment.active
        return estimator._state.run.belief

    # A gyro that reads more by an unknown bias leaves the mean turned further than the truth.
    tilts = [
        (attitude * Rotation.from_quat(np.roll(align(1e-5 * axis).quat, -1)).inv()).as_rotvec()[:2]
        for axis in np.eye(3)
    ]
    coded = align(np.zeros(3)).motion.transition[:2, BIAS : BIAS + 3]
    np.testing.assert_allclose(coded, np.transpose(tilts) / 1e-5, atol=0.01)


def iron_fit_at_random(seed):
    rng, fit = np.random.default_rng(seed), iron_fit.Fit()
    fit.values[: iron_fit.DRIFT + 1] = rng.normal(size=iron_fit.DRIFT + 1) * np.repeat([1, 0.005], [6, 7])
    return rng, fit


def slopes_of(function, fit):
    def nudged(index):
        other = copy.deepcopy(fit)
        other.values[index] += 1e-6
        return function(other)

    return (
        np.transpose([nudged(index) - function(copy.deepcopy(fit)) for index in range(iron_fit.SIZE)]) / 1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_iron_fit_s_observation(seed):
    (rng, fit), readings = iron_fit_at_random(seed), Readings()
    readings.axes[:], readings.body[:], readings.lag[:] = (
        Rotation.random(None, seed).as_matrix(),
        *rng.normal(size=(2, 3)),
    )
    iron_fit.fill_jacobian(fit, readings, False)
    measured = slopes_of(lambda each: each.values[:3] - iron_fit.level_field(each, readings), fit)
    np.testing.assert_allclose(fit.jacobian, measured, atol=0.02)  # the soft iron's own size


@pytest.mark.parametrize("seed", range(3))
def test_the_iron_fit_s_prediction(seed):
    rng, fit = iron_fit_at_random(seed)
    root = rng.normal(size=fit.covariance.shape)
    fit.covariance[:] = root @ root.T

    def predicted(each):
        iron_fit.predict(each, iron_fit.Tuning(), 0.2, 0.0)
        return each.values

    transition = slopes_of(predicted, fit)
    predicted(fit)
    np.testing.assert_allclose(fit.covariance, transition @ root @ root.T @ transition.T, atol=0.1)
