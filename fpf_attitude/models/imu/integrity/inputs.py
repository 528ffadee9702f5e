"""What can be at fault, a bit for each, so that a set of them is one integer."""

GYRO = 1  # with the accelerometer. It cannot be left out, only trusted less
FIELD = 2
WHEELS = 4
PLATFORM = 8  # the assumption that the vehicle rolls along its forward axis
MOUNTING = 16
VELOCITY = 32
FIXES = 64
HEADING = 128
NORTH = 256  # the heading that the filter has taken from GNSS

GNSS = VELOCITY | FIXES
VEHICLE = WHEELS | PLATFORM | MOUNTING
AIDS = VEHICLE | GNSS | HEADING
