"""A bag's wheel, GNSS and heading messages."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from fpf_attitude.messages.aids import AidMessages, Reading
from fpf_attitude.recordings import choosing
from fpf_attitude.recordings.bags.messages import (
    IMU,
    NAV_SAT_FIX,
    ODOMETRY,
    POSE,
    POSE_WITH_COVARIANCE,
    QUATERNION,
    TWIST,
    TWIST_WITH_COVARIANCE,
    Decoded,
)
from fpf_attitude.stream.samples import AID_WIDTH, Aid, Aids, stamp_seconds

AID_TYPES = {
    Aid.SPEED: (ODOMETRY, TWIST, TWIST_WITH_COVARIANCE),
    Aid.GNSS_FIX: (NAV_SAT_FIX,),
    Aid.GNSS_VELOCITY: (TWIST, TWIST_WITH_COVARIANCE),
    Aid.HEADING: (QUATERNION, IMU, POSE, POSE_WITH_COVARIANCE, ODOMETRY),
}


def likely_topics(aid: Aid, types: Mapping[str, str]) -> list[str]:
    """Twists and orientations have many uses, so their names must tell."""
    topics = [topic for topic, name in types.items() if name in AID_TYPES[aid]]
    receivers = [topic.rpartition("/")[0] for topic, name in types.items() if name == NAV_SAT_FIX]
    name = "pose" if aid == Aid.HEADING else "vel"
    beside_fix = [topic for topic in topics if topic in [f"{namespace}/{name}" for namespace in receivers]]
    if aid == Aid.SPEED:
        return choosing.likely_wheels([topic for topic in topics if topic not in beside_fix])
    if aid == Aid.GNSS_VELOCITY:
        return choosing.likely_gnss_velocities(topics) or beside_fix
    if aid == Aid.GNSS_FIX:
        return choosing.likely_fixes(topics)
    # slam_toolbox has a /pose too, so it takes Septentrio's name for the fixes to tell.
    by_septentrio = [topic for topic in beside_fix if f"{topic.removesuffix('pose')}navsatfix" in types]
    return choosing.likely_headings(topics) or by_septentrio


def read_aids(
    rules: AidMessages, streams: Mapping[Aid, tuple[Decoded, np.ndarray]], imu_places: np.ndarray
) -> Aids:
    """Each stream comes with its messages' places in the bag's order, which `rules` must see them in."""
    readings = {aid: _readings(rules, aid, decoded) for aid, (decoded, _) in streams.items()}
    order = sorted((place, aid) for aid, (_, places) in streams.items() for place in places.tolist())
    rows = []
    for place, aid in order:
        t, reading = next(readings[aid])
        if reading:
            rows.append((aid, t, *reading.value, *reading.stddev, place))
    table = np.reshape(np.array(rows, float), (-1, AID_WIDTH + 6))
    before = np.searchsorted(imu_places, table[:, -1])
    return Aids(table[:, 0].astype(int), table[:, 1], table[:, 2:-4], table[:, -4:-1], before)


def _readings(rules: AidMessages, aid: Aid, decoded: Decoded) -> Iterator[tuple[float, Reading | None]]:
    frames = np.full(len(decoded.values), "", object)
    for frame, rows in decoded.frames:
        frames[rows] = frame
    names = decoded.values.dtype.names or ()
    for t, frame, row in zip(stamp_seconds(decoded.stamps_ns).tolist(), frames, decoded.values, strict=True):
        if aid == Aid.SPEED:
            yield t, rules.wheels(frame, row["linear"], row["angular"])
        elif aid == Aid.GNSS_FIX:
            position = row["position"].tolist()
            yield t, rules.fix(t, row["status"], position, row["covariance"], row["covariance_type"])
        elif aid == Aid.GNSS_VELOCITY:
            covariance = row["twist_covariance"] if "twist_covariance" in names else None
            yield t, rules.velocity(t, frame, row["linear"].tolist(), covariance)
        else:
            covariance = row["covariance"] if "covariance" in names else None
            yield t, rules.heading(frame, row["xyzw"].tolist(), covariance)
