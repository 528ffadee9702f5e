import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import PERFECT, simulate


def east_north_up(fixes):
    """From the first fix, by way of earth-centred coordinates."""
    latitude, longitude, height = np.radians(fixes[:, 0]), np.radians(fixes[:, 1]), fixes[:, 2]
    a, b = 6378137.0, 6356752.314245
    normal = a * a / np.hypot(a * np.cos(latitude), b * np.sin(latitude))
    out = (normal + height) * np.cos(latitude)
    ecef = np.c_[
        out * np.cos(longitude), out * np.sin(longitude), (normal * (b / a) ** 2 + height) * np.sin(latitude)
    ]
    local = Rotation.from_euler("ZX", [longitude[0] + np.pi / 2, np.pi / 2 - latitude[0]])
    return local.inv().apply(ecef - ecef[0])


def test_gnss_reads_the_motion_late_and_at_its_own_rate():
    run = simulate("car", 50, 25, errors=PERFECT, gnss=Gnss(2, 0.3, 0, 0, 0))
    rows = np.flatnonzero(np.isfinite(run.gnss_fix[:, 0]))
    np.testing.assert_array_equal(rows, np.arange(0, 1250, 25))
    earlier = np.maximum(rows - 15, 0)
    np.testing.assert_allclose(run.gnss_velocity[rows], run.velocity[earlier], atol=1e-9)
    position = (np.cumsum(run.velocity, axis=0) - run.velocity / 2) / 50
    assert np.linalg.norm(position[-1]) > 400
    np.testing.assert_allclose(east_north_up(run.gnss_fix[rows]), position[earlier], atol=0.03)


def test_a_fix_is_as_wrong_as_it_says():
    gnss, t = Gnss(rate=1), np.arange(30_000.0)
    fixes = gnss.read_fix(t, lambda at: np.zeros((len(at), 3)), np.random.default_rng(0))
    error = east_north_up(fixes)
    np.testing.assert_allclose(error.std(axis=0), gnss.fix_stddev, rtol=0.15)
    assert np.diff(error[:, 0]).std() < 0.25


def test_wheels_and_heading_are_the_vehicles_however_the_sensor_is_mounted():
    aids = {"wheels": Wheels(10, 1.05, 0), "heading": Heading(10, 0), "errors": PERFECT}
    plain = simulate("car", 10, 50, **aids)
    mounted = simulate("car", 10, 50, mounting_rpy_deg=(5, -8, 90), **aids)
    vehicle = to_rotation(plain.quat_wxyz)
    mounting = Rotation.from_euler("ZYX", [90, -8, 5], degrees=True)
    assert (to_rotation(mounted.quat_wxyz).inv() * vehicle * mounting).magnitude().max() < 1e-9
    for name in ("gyro", "accel", "mag"):
        np.testing.assert_allclose(mounting.apply(getattr(mounted, name)), getattr(plain, name), atol=1e-12)
    np.testing.assert_allclose(mounted.speed / 1.05, vehicle.inv().apply(plain.velocity)[:, 0], atol=0.05)
    np.testing.assert_allclose(mounted.heading, vehicle.as_euler("ZYX")[:, 0], atol=1e-9)


def test_aids_change_nothing_else_and_standing_wheels_read_zero():
    run = simulate("wheeled", 20, 20, wheels=Wheels(), gnss=Gnss(), heading=Heading())
    np.testing.assert_array_equal(run.accel, simulate("wheeled", 20, 20).accel)
    assert not run.speed[:90].any()
    assert run.speed[200:].std() == pytest.approx(Wheels().noise, rel=0.2)


def test_impossible_aids_are_named():
    with pytest.raises(InputError, match="no wheels"):
        simulate("orbit", wheels=Wheels())
    with pytest.raises(InputError, match="delay"):
        Gnss(delay=-1)
