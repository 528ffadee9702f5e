import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.models.imu.calibration import field_strength


@pytest.mark.parametrize("seed", range(5))
def test_the_moments_give_the_strengths_variance_for_any_hard_iron(seed):
    rng = np.random.default_rng(seed)
    iron = rng.normal(0, 3, 3)
    readings = Rotation.from_rotvec(rng.normal(size=(200, 3))).apply([0, 0.4, -0.9]) + iron
    readings += rng.normal(0, 0.01, readings.shape)
    moments = field_strength.StrengthMoments()
    for count, reading in enumerate(readings, 1):
        field_strength.add(moments, tuple(reading), 1 / count)
    for tried in (iron, iron + rng.normal(0, 0.05, 3)):
        expected = np.linalg.norm(readings - tried, axis=1).var()
        assert field_strength.variance(moments, tuple(tried)) == pytest.approx(expected, rel=0.05)
