"""Names and queues that the node and its companions agree on."""

IMU_INPUT = "imu/data_raw"
MAG_INPUT = "imu/mag"
ACCEL_INPUT = "imu/accel_raw"  # for an accelerometer that is published apart from its gyro
WHEEL_INPUT = "wheel/odometry"
GNSS_FIX_INPUT = "gps/fix"
GNSS_VELOCITY_INPUT = "gps/velocity"
HEADING_INPUT = "imu/heading"
IMU_OUTPUT = "imu/data"
POSE = "imu/pose"
POSE_COVARIANCE = "imu/pose_covariance"
ODOMETRY = "imu/odometry"
GLOBAL_ODOMETRY = "imu/odometry_global"
ANGLES = "imu/rpy/filtered"
PARTICLES = "imu/particles"
MARKERS = "imu/markers"
DIAGNOSTICS = "/diagnostics"
TF = "/tf"
STATIC_TF = "/tf_static"
TRUTH = "ground_truth"  # the IMU's true attitude, as from the simulated one

INPUTS = (
    *(IMU_INPUT, MAG_INPUT, ACCEL_INPUT, TF, STATIC_TF, TRUTH),
    *(WHEEL_INPUT, GNSS_FIX_INPUT, GNSS_VELOCITY_INPUT, HEADING_INPUT),
)
OUTPUTS = (
    IMU_OUTPUT,
    POSE,
    POSE_COVARIANCE,
    ODOMETRY,
    GLOBAL_ODOMETRY,
    ANGLES,
    PARTICLES,
    MARKERS,
    DIAGNOSTICS,
    TF,
)

# Rides out a stall of 0.4 s at 1 kHz. Under overload the oldest messages go, so the output stays current.
QUEUE_DEPTH = 400
