"""The player, the simulated IMU, and their processes."""
