"""What a cycle has made of the motion, for the sources whose weight depends on it."""

from fpf_attitude.jit.structs import Struct


class Conditions(Struct):
    platform: int  # as given, or `any` while that is left out
    tilt_variance: float  # rad², the mean of both axes
    steady: bool  # the readings have not changed for a moment
    never_rested: bool  # in the last hour
    roughness: float  # the accelerometer's mean square between samples
    tumbling: float  # 1 for a body that has lately been tipped far over
    has_aids: bool  # a reading of one has come lately
    by_field: bool
    by_heading: bool
    by_wheels: bool  # a valid wheel speed is in use
    wheels_stand: bool  # and it is 0, which vibration then cannot contradict
    wheels_deny_turn: bool  # their yaw rate is 0 too, from a driver that fills it in
    by_gnss: bool
    aided: bool  # by either
    falls_or_climbs: bool  # so hard that the vertical velocity cannot be taken to stay near 0
    flying: bool  # a multirotor in the air, with no GNSS
    velocity_measured: bool  # by an aid, or by rotor drag
