"""Writing sensor readings, with their truth, as a recording that `open_recording` reads back."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.bags.messages import (
    ABSENT,
    IMU,
    MAGNETIC_FIELD,
    NAV_SAT_FIX,
    ODOMETRY,
    POSE,
    TWIST_WITH_COVARIANCE,
    encode,
)
from fpf_attitude.recordings.recording import CHUNK_ROWS, to_nanoseconds
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.recordings.writers.bag import BAG_SUFFIXES, bag_writer
from fpf_attitude.recordings.writers.replacing import OWN_BAG_MARK
from fpf_attitude.stream.samples import Aid

# For each aid, its readings with a row for each stamp, and the standard deviations that it states, if any.
# Those of `Aid.SPEED` are the whole odometry.
AidReadings = Mapping[Aid, tuple[np.ndarray, Sequence[float] | np.ndarray]]
Encoder = Callable[..., list[bytes]]

_COLUMNS = {
    "t": "t (s)",
    "gyro": "gx (rad/s),gy (rad/s),gz (rad/s)",
    "accel": "ax (m/s^2),ay (m/s^2),az (m/s^2)",
    "mag": "mx (T),my (T),mz (T)",
    "quat_wxyz": "qw,qx,qy,qz",
    "position": "position_x (m),position_y (m),position_z (m)",
}
_AID_COLUMNS = {
    Aid.SPEED: ["speed (m/s)"],
    Aid.GNSS_VELOCITY: [f"gnss_velocity_{axis} (m/s)" for axis in ("east", "north", "up")],
    Aid.GNSS_FIX: ["latitude (deg)", "longitude (deg)", "altitude (m)"],
    Aid.HEADING: ["heading (rad)"],
}
_REST_OF_ODOMETRY = "odometry_left (m/s),odometry_up (m/s),odometry_yaw_rate (rad/s)"
_AID_TOPICS = {
    Aid.SPEED: ("/wheel/odometry", ODOMETRY, ["odom", "base_link"]),
    Aid.GNSS_FIX: ("/gps/fix", NAV_SAT_FIX, ["gps"]),
    Aid.GNSS_VELOCITY: ("/gps/velocity", TWIST_WITH_COVARIANCE, ["gps"]),
    Aid.HEADING: ("/imu/heading", IMU, ["base_link"]),
}
_DIAGONAL_KNOWN = 2  # a NavSatFix's covariance type
_UNKNOWN_POSE = 1e6 * np.eye(6).ravel()


def check_recording_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".npz", *BAG_SUFFIXES) or path.name == "-":
        raise InputError(
            f"{path}: end the name with .csv, .npz, .mcap or .db3, or with no suffix for a bag folder"
        )


def write_recording(
    path: Path,
    t: np.ndarray,
    gyro: np.ndarray,
    accel: np.ndarray,
    mag: np.ndarray | None,
    quat_wxyz: np.ndarray,
    aids: AidReadings | None = None,
    force: bool = False,
    imu_frame: str = "imu_link",
    position: np.ndarray | None = None,
) -> None:
    """Write `.csv`, `.npz`, `.mcap`, `.db3` or a bag folder. A NaN row is no sample, except of the IMU."""
    check_recording_name(path)
    writers = {".csv": _write_table, ".npz": _write_arrays}
    write = writers.get(path.suffix.lower(), functools.partial(_write_bag, imu_frame))
    given = {"t": t, "gyro": gyro, "accel": accel, "quat_wxyz": quat_wxyz, "mag": mag, "position": position}
    arrays = {name: values for name, values in given.items() if values is not None}
    with atomic_output(path, force=force) as draft:
        write(draft, arrays, aids or {})


def _write_table(draft: Path, arrays: Mapping[str, np.ndarray], aids: AidReadings) -> None:
    present = [name for name in _COLUMNS if name in arrays]
    names, columns = [_COLUMNS[name] for name in present], [arrays[name] for name in present]
    for aid, (values, stddev) in aids.items():
        names += _AID_COLUMNS[aid] + [
            f"{name.split()[0]}_stddev" for name in _AID_COLUMNS[aid][: len(stddev)]
        ]
        columns += [values[:, 0] if aid == Aid.SPEED else values, _beside(values, stddev)]
    if Aid.SPEED in aids:
        names, columns = [*names, _REST_OF_ODOMETRY], [*columns, aids[Aid.SPEED][0][:, 1:]]
    table = np.column_stack(columns)
    np.savetxt(
        draft, table, ["%.9f"] + ["%.12g"] * (table.shape[1] - 1), ",", header=",".join(names), comments=""
    )


def _write_arrays(draft: Path, arrays: Mapping[str, np.ndarray], aids: AidReadings) -> None:
    named = {**arrays, OWN_BAG_MARK: np.array(1)}
    for aid, (values, stddev) in aids.items():
        named |= (
            {"speed": values[:, 0], "odometry": values} if aid == Aid.SPEED else {AIDS[aid].array: values}
        )
        if len(stddev):
            named[f"{AIDS[aid].array}_stddev"] = _beside(values, stddev).reshape(values.shape)
    with draft.open("wb") as file:  # given a name, NumPy would add .npz to .NPZ
        np.savez(file, **named)  # type: ignore[arg-type]


def _write_bag(imu_frame: str, draft: Path, arrays: Mapping[str, np.ndarray], aids: AidReadings) -> None:
    # What the IMU's sample is to use comes before it.
    streams: dict[str, tuple[str, np.ndarray, Encoder]] = {}
    for aid, (topic, kind, _) in _AID_TOPICS.items():
        if aid in aids:
            streams[topic] = kind, aids[aid][0], functools.partial(_encode_aid, aid, np.square(aids[aid][1]))
    if "mag" in arrays:
        streams["/imu/mag"] = MAGNETIC_FIELD, arrays["mag"], functools.partial(_encode_field, imu_frame)
    readings = np.hstack([arrays["gyro"], arrays["accel"]])
    streams["/imu/data_raw"] = IMU, readings, functools.partial(_encode_imu, imu_frame)
    truth = np.hstack([arrays["quat_wxyz"], arrays.get("position", 0.0 * arrays["quat_wxyz"][:, :3])])
    streams["/ground_truth"] = POSE, truth, _encode_truth

    with bag_writer(draft, {topic: kind for topic, (kind, _, _) in streams.items()}) as write_rows:
        for start in range(0, len(arrays["t"]), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            stamps, messages = to_nanoseconds(arrays["t"][rows]), {}
            for topic, (_, values, encoder) in streams.items():
                given = _is_sample(values[rows]) | (values is readings)
                encoded = iter(encoder(stamps[given], values[rows][given]))
                messages[topic] = [next(encoded) if each else None for each in given]
            write_rows(stamps, messages.items())


def _encode_imu(frame: str, stamps: np.ndarray, values: np.ndarray) -> list[bytes]:
    return encode(IMU, stamps, [frame], covariance=ABSENT, gyro=values[:, :3], accel=values[:, 3:])


def _encode_field(frame: str, stamps: np.ndarray, mag: np.ndarray) -> list[bytes]:
    return encode(MAGNETIC_FIELD, stamps, [frame], vector=mag)


def _encode_truth(stamps: np.ndarray, pose: np.ndarray) -> list[bytes]:
    return encode(POSE, stamps, ["world"], xyzw=np.roll(pose[:, :4], -1, axis=1), position=pose[:, 4:])


def _encode_aid(aid: Aid, variances: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> list[bytes]:
    _, kind, frames = _AID_TOPICS[aid]
    message = functools.partial(encode, kind, stamps, frames)
    if aid == Aid.SPEED:
        twist = {"linear": values[:, :3], "angular": np.outer(values[:, 3], (0, 0, 1))}
        return message(xyzw=(0, 0, 0, 1), covariance=_UNKNOWN_POSE, **twist)
    if aid == Aid.GNSS_FIX:
        return message(
            position=values,
            covariance=_diagonal(variances, 3),
            covariance_type=_DIAGONAL_KNOWN * variances.any(),
        )
    if aid == Aid.GNSS_VELOCITY:
        return message(linear=values, twist_covariance=_diagonal(variances, 6))
    xyzw = np.outer(np.sin(values / 2), (0, 0, 1, 0)) + np.outer(np.cos(values / 2), (0, 0, 0, 1))
    covariance = _diagonal(np.append([1e6, 1e6], variances), 3)
    return message(xyzw=xyzw, covariance=covariance, gyro_covariance=ABSENT, accel_covariance=ABSENT)


def _diagonal(variances: np.ndarray, size: int) -> np.ndarray:
    return np.diag(np.pad(variances, (0, size - len(variances)))).ravel()


def _is_sample(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values.reshape(len(values), -1)).all(axis=1)


def _beside(values: np.ndarray, stddev: Sequence[float] | np.ndarray) -> np.ndarray:
    """Columns of these standard deviations, in the rows that have a reading."""
    return np.where(_is_sample(values)[:, None], stddev, np.nan)
