"""Names and queues that the node and its companions agree on."""

IMU_INPUT = "imu/data_raw"
MAG_INPUT = "imu/mag"
IMU_OUTPUT = "imu/data"
POSE = "imu/pose"
POSE_COVARIANCE = "imu/pose_covariance"
ANGLES = "imu/rpy/filtered"
PARTICLES = "imu/particles"
MARKERS = "imu/markers"
DIAGNOSTICS = "/diagnostics"
TRUTH = "ground_truth"  # from the simulated IMU

# Rides out a stall of 0.4 s at 1 kHz. Under overload the oldest messages go, so the output stays current.
QUEUE_DEPTH = 400
