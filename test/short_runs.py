"""Runs that are short and slow enough for plain Python, with `iekf`. They are made with SciPy alone."""

import dataclasses
from types import SimpleNamespace

import numpy as np
from outcomes import Outcome
from synthetic import euler, sense

from fpf_attitude import Estimator
from fpf_attitude.stream.samples import Aid, Aids, Samples

RATE = 20


def moving(attitude, seconds, **options):
    """A noisy IMU that only turns."""
    stream = sense(attitude, seconds, noisy=True, rate=RATE, **options)
    return SimpleNamespace(**vars(stream), quat_wxyz=np.roll(stream.truth.as_quat(), 1, axis=1))


def driving(seconds, speed=lambda t: 8 + 2 * np.sin(t), yaw=lambda t: 2 + 0.4 * np.sin(0.7 * t)):
    """A level car that weaves, speeds up and brakes, with every aid at 5 Hz."""
    run = moving(lambda t: euler(yaw(t)), seconds)

    def velocity(t):
        return euler(yaw(t)).apply(np.outer(speed(t), (1, 0, 0)))

    t, middle = run.t, run.t - 0.5 / RATE
    run.accel += euler(yaw(middle)).inv().apply(velocity(t) - velocity(t - 1 / RATE)) * RATE
    east, north, _ = np.cumsum(velocity(middle), axis=0).T / RATE
    absent = np.where(np.arange(len(t)) % 4, np.nan, 0)
    run.speed, run.heading = speed(t) + absent, yaw(t) + absent
    run.gnss_velocity = velocity(t) + absent[:, None]
    run.gnss_fix = np.column_stack([north / 110_574, 10 + east / 111_319, 0 * t]) + absent[:, None]
    return run


def travelling(seconds, attitude, velocity):
    """A body with this velocity along its own axes, and the odometry and GNSS velocity that show it."""
    run = moving(attitude, seconds)

    def in_world(t):
        return attitude(t).apply(np.column_stack(np.broadcast_arrays(*velocity(t), t)[:3]))

    t, step = run.t, 1 / RATE
    run.accel += attitude(t - step / 2).inv().apply(in_world(t) - in_world(t - step)) / step
    rate = (attitude(t - 1e-3).inv() * attitude(t + 1e-3)).as_rotvec()[:, 2] / 2e-3
    run.odometry = np.column_stack([attitude(t).inv().apply(in_world(t)), rate])
    run.speed, run.gnss_velocity = run.odometry[:, 0].copy(), in_world(t)
    return run


def after(start, t):
    return np.clip((t - start) / 2, 0, 1) ** 2 * (3 - 2 * np.clip((t - start) / 2, 0, 1))


def aid_of(name):
    return Aid["SPEED" if name == "odometry" else name.upper()]


def fed(run, *inputs, late=0.0, stddev=np.nan, **settings):
    """The `Outcome`, with its `estimator`. `inputs` name the field and the aids."""
    aids = Aids.from_columns(run.t, {aid_of(name): getattr(run, name) for name in inputs if name != "mag"})
    aids = dataclasses.replace(aids, t=aids.t - late, stddev=np.full_like(aids.stddev, stddev))
    rows = np.arange(len(run.t) if "mag" in inputs else 0)
    estimator = Estimator("iekf", use_mag="mag" in inputs, **settings)
    result = estimator.process(
        Samples(run.t, run.gyro, run.accel, run.t[rows], run.mag[rows], rows, aids=aids)
    )
    outcome = Outcome(run, method=lambda **_: result)
    outcome.estimator = estimator
    return outcome
