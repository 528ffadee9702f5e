"""What a cycle has made of the motion, for the sources whose weight depends on it."""

from fpf_attitude.jit.structs import Struct


class Situation(Struct):
    tilt_variance: float
    steady: bool  # the readings have not changed for a moment
    never_rested: bool
    roughness: float  # the accelerometer's mean square between samples
    tumbling: float  # 1 for a body that has lately been tipped far over
    by_wheels: bool
    by_gnss: bool
    measured: bool  # an aid or rotor drag gives the velocity
