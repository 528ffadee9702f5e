"""Where each part of the state begins in the filter's deviation."""

from fpf_attitude.filters.belief import ATTITUDE

TILT = 0  # about the world's x and y; the heading follows
BIAS = ATTITUDE
SCALE = BIAS + 3  # the gyro's relative scale error on each axis
SWAY = SCALE + 3  # the horizontal velocity to and fro, in the level frame
CRUISE = SWAY + 2  # the rest of that velocity, which lasts and turns with the body
FIELD_OFFSET = CRUISE + 2  # how far the local field points from north
DIMENSION = FIELD_OFFSET + 1
