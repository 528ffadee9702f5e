"""Geodesy and the declination, against published values."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.maths import earth
from fpf_attitude.models.imu.north.declination import look_up
from fpf_attitude.simulation.aids import ORIGIN, geodetic, in_map


@pytest.mark.parametrize(
    ("origin", "place", "east_north_up"),
    # By pymap3d's geodetic2enu.
    [
        ((48.0, 11.0, 500.0), (48.6, 12.0, 620.0), (73759.3508, 67201.319, -660.0813)),
        ((-16.8, 179.7, 10.0), (-17.2, -179.4, 0.0), (95731.0786, -44484.6635, -884.3186)),
        ((-16.8, 179.7, 10.0), (-17.2, 180.6, 0.0), (95731.0786, -44484.6635, -884.3186)),
        ((89.6, 20.0, 0.0), (89.5, -150.0, 0.0), (-9697.6024, 99672.0165, -783.5787)),
    ],
)
def test_offsets_hold_over_100_km_and_across_the_date_line(origin, place, east_north_up):
    np.testing.assert_allclose(earth.offset(origin, place), east_north_up, atol=1e-3)


def test_a_step_at_another_place_is_turned_into_the_origins_axes():
    origin, place = (60.0, 179.5, 0.0), (60.5, -179.0, 100.0)
    turn = Rotation.from_quat(np.roll(earth.turn(origin, place), -1))
    for axis, step in enumerate([(0, 1e-5, 0), (1e-5, 0, 0), (0, 0, 1)]):
        moved = np.subtract(earth.offset(origin, np.add(place, step)), earth.offset(origin, place))
        np.testing.assert_allclose(moved / np.linalg.norm(moved), turn.apply(np.eye(3)[axis]), atol=1e-6)


def test_the_simulators_truth_is_in_the_same_axes():
    track = np.linspace((0, 0, 0), (80e3, -50e3, 300), 50)
    expected = [earth.offset(ORIGIN, place) for place in geodetic(track)]
    np.testing.assert_allclose(in_map(track), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("place", "degrees"),
    # By pygeomag, for WMM2025 in 2027.5. None lies on the table's grid.
    [
        ((37.4, -122.1), 12.64),
        ((-43.5, 172.6), 24.74),
        ((48.1, 11.6), 4.45),
        ((-33.9, 18.4), -26.94),
        ((64.8, 212.3), 14.54),
        ((-16.8, -179.9), 12.68),
    ],
)
def test_the_declination_is_the_world_magnetic_models(place, degrees):
    assert np.degrees(look_up(*place)) == pytest.approx(degrees, abs=0.3)


@pytest.mark.parametrize("place", [(90.0, 360.0), (-90.0, -360.0), (0.0, -180.0), (12.0, -1e-300)])
def test_the_table_has_no_edge(place):
    assert abs(look_up(*place)) <= np.pi
