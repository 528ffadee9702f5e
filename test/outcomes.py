"""A simulated run put through the estimator, with its errors in degrees."""

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude import Status, estimate
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees

AIDS = ("speed", "gnss_velocity", "gnss_fix", "odometry", "heading")


class Outcome:
    def __init__(self, run, *inputs, rows=slice(None), method=estimate, **given):
        """`inputs` name the run's optional arrays to use; `given` holds other arrays, and settings."""
        arrays = {name: getattr(run, name) for name in ("t", "gyro", "accel", *inputs)}
        arrays |= {name: given.pop(name) for name in ("gyro", "accel", "mag", *AIDS) if name in given}
        self.result = method(**{name: array[rows] for name, array in arrays.items()}, **given)
        self.t = run.t[rows] - run.t[rows][0]
        errors = attitude_errors(self.result.quat_wxyz, run.quat_wxyz[rows])
        self.total, self.tilt, self.heading = np.degrees([errors.total, errors.inclination, errors.heading])
        turned = np.unwrap(np.copysign(self.heading, errors.vector[:, 2]), period=360)
        self.drift = np.abs(turned - turned[0])
        self.yaw_stddev = np.degrees(np.sqrt(self.result.covariance[:, 2, 2]))
        self._nees = nees(errors.vector, self.result.covariance)
        self.codes = {finding.code for finding in self.result.findings}

    def rms(self, errors, after):
        return np.sqrt(np.mean(errors[self.t > after] ** 2))

    def coverage(self, after=5):
        return coverage(self._nees[self.t > after])

    def tilt_coverage(self, after=5):
        """The share of tilts inside 3σ of a round distribution, for runs that have no north."""
        stddev = np.degrees(np.sqrt(self.result.covariance[:, 0, 0] + self.result.covariance[:, 1, 1]))
        return np.mean((self.tilt < 2.43 * stddev)[self.t > after])

    def has(self, flag):
        return self.result.status & flag > 0

    def speed_against_gyro(self):
        """In deg/s, for each sample after the first that is not flagged as recovering."""
        attitude = Rotation.from_quat(np.roll(self.result.quat_wxyz, -1, axis=1))
        steps = np.diff(self.t)
        expected = attitude[:-1] * Rotation.from_rotvec(self.result.rate[1:] * steps[:, None])
        return np.degrees((expected.inv() * attitude[1:]).magnitude() / steps)[
            ~self.has(Status.RECOVERING)[1:]
        ]
