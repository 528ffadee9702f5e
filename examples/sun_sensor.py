"""A satellite finds its attitude from a sun sensor and a magnetometer that has only one axis left.

Run it as `python examples/sun_sensor.py`. It prints the error, and draws the cloud in sun_sensor.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from fpf_attitude import AttitudeFilter

SUN, FIELD = np.array([1.0, 0.0, 0.0]), np.array([0.0, 0.8, -0.6])  # in the world
SUN_NOISE, FIELD_NOISE, GYRO_NOISE = 0.1, 0.3, 0.001
STEP = 1.0  # s


def rotations(quat_wxyz: np.ndarray) -> Rotation:
    return Rotation.from_quat(np.roll(quat_wxyz, -1, axis=-1))


def field_along_y(quat_wxyz: np.ndarray) -> np.ndarray:
    """What the magnetometer would read in each of these attitudes."""
    return rotations(quat_wxyz).apply(FIELD, inverse=True)[:, [1]]


def main() -> None:
    rng, truth = np.random.default_rng(0), Rotation.from_euler("zyx", [25, 40, 20], degrees=True)
    belief = AttitudeFilter("fpf", particles=300, initial_stddev=np.pi)
    still, turning = np.zeros(3), np.array([0.03, 0.0, 0.0])
    stages = [  # a title, the number of steps, the rate, and whether the magnetometer is read
        ("Any attitude", 0, still, False),
        ("The sun leaves a ring", 20, still, False),
        ("One axis of the field leaves two peaks", 30, still, True),
        ("A slow turn tells them apart", 30, turning, True),
    ]
    figure = Figure(figsize=(9, 5.6), constrained_layout=True)
    panels = figure.subplots(2, 2, subplot_kw={"projection": "hammer"})
    for panel, (title, steps, rate, reads_field) in zip(panels.flat, stages, strict=True):
        for _ in range(steps):
            truth = truth * Rotation.from_rotvec(rate * STEP)
            belief.predict(rate + rng.normal(0, GYRO_NOISE / STEP**0.5, 3), STEP, GYRO_NOISE)
            belief.update_direction(
                truth.apply(SUN, inverse=True) + rng.normal(0, SUN_NOISE, 3), SUN, SUN_NOISE
            )
            if reads_field:
                reading = truth.apply(FIELD, inverse=True)[1] + rng.normal(0, FIELD_NOISE)
                belief.update(field_along_y, reading, FIELD_NOISE)

        cloud = rotations(belief.particles_wxyz)
        for attitudes, style in ((cloud, {"s": 6}), (truth, {"s": 160, "marker": "+", "color": "black"})):
            x, y, z = attitudes.apply([0, 0, 1]).T
            panel.scatter(np.arctan2(y, x), np.arcsin(z), **style)
        panel.set(title=title, xticklabels=[], yticklabels=[])
        panel.grid(alpha=0.3)
        near = np.mean((cloud * truth.inv()).magnitude() < np.radians(20))
        print(f"{title}: {near:.0%} of the particles are within 20° of the truth")

    figure.suptitle("Where on the sky each particle points the body's z axis. The cross is the truth.")
    figure.savefig("sun_sensor.png", dpi=90)
    print(f"The mean is {np.degrees((rotations(belief.quat_wxyz) * truth.inv()).magnitude()):.1f}° off")


if __name__ == "__main__":
    main()
