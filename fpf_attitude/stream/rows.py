"""The columns of the rows that go into the compiled loop, and come out of it."""

# An input row holds an IMU sample if HAS_IMU is set, and a field sample unless that is all NaN.
HAS_IMU, STAMP, ARRIVAL, GYRO, ACCEL, MAG, INPUT_WIDTH = 0, 1, 2, 3, 6, 9, 12
QUAT, COVARIANCE, BIAS, STATUS, OUTPUT_WIDTH = 0, 4, 13, 16, 17
