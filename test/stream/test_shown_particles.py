"""`particles_wxyz` against the covariance that is published with it."""

import numpy as np
import pytest

from fpf_attitude import Estimator
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.simulation.sensors import UNCALIBRATED, simulate


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "settings", "widest"),
    [
        ("wheeled", {}, 50),
        ("handheld", {"filter": "fpf_galerkin"}, 50),
        ("wheeled", {"use_mag": False}, 1),
        ("wheeled", {"use_mag": False, "use_heading": True}, 100),
    ],
)
def test_they_have_its_spread_in_tilt_and_in_heading(scenario, settings, widest):
    run, estimator, headings = (
        simulate(scenario, 50, duration=60, errors=UNCALIBRATED),
        Estimator(**settings),
        [],
    )
    for row, sample in enumerate(zip(run.t, run.gyro, run.accel, run.mag, strict=True)):
        estimator.update(*sample)
        if row % 97 == 0:
            cloud, variances = estimator.particles_wxyz, np.diag(estimator.covariance)
            errors = attitude_errors(cloud, np.tile(estimator.quat_wxyz, (len(cloud), 1)))
            headings.append(np.sqrt(min(variances[2], np.pi**2 / 3)))
            assert np.sqrt(np.mean(errors.heading**2)) == pytest.approx(headings[-1], rel=0.05)
            assert np.sqrt(np.mean(errors.inclination**2)) == pytest.approx(
                variances[:2].sum() ** 0.5, rel=0.1
            )
    assert np.degrees(max(headings)) > widest
