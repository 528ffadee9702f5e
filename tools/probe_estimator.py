"""Save the attitudes of every filter, aid and the smoother, for `check_arm.py`: FILE compiled|uncompiled"""

import platform
import sys

import numpy as np

from fpf_attitude import estimate, smooth
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.aids import Gnss, Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream import entry

RATE, SECONDS = 50, 30


def main(output: str, mode: str) -> None:
    code = entry.wait_until_compiled()
    if code.is_compiled != (mode == "compiled"):
        sys.exit(f"The filters are not {mode}. {code.obstacle}")
    hand = simulate("handheld", RATE, SECONDS)
    car = simulate("car", RATE, SECONDS, wheels=Wheels(), gnss=Gnss())
    held, aids = (
        (hand.t, hand.gyro, hand.accel, hand.mag),
        {"odometry": car.odometry, "gnss_fix": car.gnss_fix},
    )
    results = {name: estimate(*held, filter=name) for name in FILTERS}
    results["smooth"] = smooth(*held)
    # A Kalman filter, as the particles' search for north magnifies rounding.
    results["aided"] = estimate(car.t, car.gyro, car.accel, filter="iekf", **aids)
    np.savez(output, **{name: result.quat_wxyz for name, result in results.items()})
    print(f"{platform.machine()}, {mode}")


if __name__ == "__main__":
    main(*sys.argv[1:])
