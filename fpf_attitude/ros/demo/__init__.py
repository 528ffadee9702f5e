"""The player, the simulated IMU, and their processes."""

# The demo's node is told that any attitude is as likely. The quaternion is only there to have that count.
ANY_START = {"initial_orientation_wxyz": [0.0, 1.0, 0.0, 0.0], "initial_stddev": 3.2, "particles": 200}
