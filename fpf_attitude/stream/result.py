"""The estimates for a stretch of samples, and the other forms that they can take."""

from __future__ import annotations

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.maths import so3, vec3
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

if TYPE_CHECKING:  # both are slow to import, and the node needs neither
    import pandas as pd
    from scipy.spatial.transform import Rotation


def _none() -> np.ndarray:
    return np.empty(0)


@dataclasses.dataclass(frozen=True)
class Result:
    """One row for each IMU sample. Rows before the first usable sample are NaN."""

    quat_wxyz: np.ndarray  # (n, 4) sensor to ENU
    covariance: np.ndarray  # (n, 3, 3) about the world's axes, rad²
    gyro_bias: np.ndarray  # (n, 3) rad/s
    status: np.ndarray  # (n,) Status bits
    calibration: dict[str, Any] = dataclasses.field(default_factory=dict)  # settings, as learnt by the end
    findings: list[Finding] = dataclasses.field(default_factory=list)
    rate: np.ndarray | None = None  # (n, 3) the corrected readings; NaN where one was refused
    acceleration: np.ndarray | None = None
    # With wheels or GNSS. They are of the vehicle's frame, and NaN until an input makes them known.
    velocity: np.ndarray = dataclasses.field(default_factory=_none)  # (n, 3) in the attitude's world, m/s
    odom_position: np.ndarray = dataclasses.field(default_factory=_none)  # (n, 3) by dead reckoning, m
    odom_quat_wxyz: np.ndarray = dataclasses.field(default_factory=_none)  # (n, 4)
    position: np.ndarray = dataclasses.field(default_factory=_none)  # (n, 3) east, north and up from `origin`
    position_covariance: np.ndarray = dataclasses.field(default_factory=_none)  # (n, 3, 3) m²
    origin: np.ndarray = dataclasses.field(default_factory=_none)  # (3,) latitude, longitude and height
    t: Any = None  # (n,) as `estimate` or `smooth` was given them
    _rows: np.ndarray = dataclasses.field(default_factory=_none, repr=False)  # all of them, for messages

    @property
    def rotation(self) -> Rotation:
        """Sensor to ENU. SciPy cannot hold a NaN, so rows before the first estimate repeat that one."""
        from scipy.spatial.transform import Rotation

        known = np.flatnonzero(self._is_known)
        if not len(known):
            raise InputError("no sample was usable, so there is no rotation; see the findings")
        rows = known[np.searchsorted(known, np.arange(len(self.status))).clip(max=len(known) - 1)]
        return Rotation.from_quat(np.roll(self.quat_wxyz[rows], -1, axis=1))

    @property
    def euler_angles(self) -> np.ndarray:
        """(n, 3) roll, pitch and yaw in rad, about the fixed x, y and z axes as in ROS."""
        if not self._is_known.any():
            return np.full((len(self.status), 3), np.nan)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")
            return np.where(self._is_known[:, None], self.rotation.as_euler("xyz"), np.nan)

    @property
    def acceleration_without_gravity(self) -> np.ndarray:
        """(n, 3) in the sensor's axes, in m/s²."""
        up = np.transpose(so3.unrotate(so3.of_rows(self.quat_wxyz.T), vec3.UP))
        return self.acceleration - STANDARD_GRAVITY * up

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each sample, indexed by `t`. The columns that `replay` writes have the same names."""
        import pandas as pd

        stddev = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
        columns = _named("q{}", self.quat_wxyz, "wxyz")
        columns |= _named("{}_deg", np.degrees(self.euler_angles), ("roll", "pitch", "yaw"))
        columns |= _named("std_{}_deg", np.degrees(stddev)) | _named("bias_{}_rad_s", self.gyro_bias)
        columns |= {"status": self.status} | _named("rate_{}_rad_s", self.rate)
        columns |= _named("acceleration_without_gravity_{}_m_s2", self.acceleration_without_gravity)
        if np.isfinite(self.velocity).any() or np.isfinite(self.position).any():
            columns |= _named("velocity_{}_m_s", self.velocity)
            columns |= _named("odom_position_{}_m", self.odom_position)
            columns |= _named("odom_q{}", self.odom_quat_wxyz, "wxyz") | _named(
                "position_{}_m", self.position
            )
        return pd.DataFrame(columns, None if self.t is None else pd.Index(self.t, name="t"))

    @property
    def _is_known(self) -> np.ndarray:
        return np.isfinite(self.quat_wxyz[:, 0])


def _named(pattern: str, values: Any, parts: Any = "xyz") -> dict[str, np.ndarray]:
    return {pattern.format(part): column for part, column in zip(parts, values.T, strict=True)}
