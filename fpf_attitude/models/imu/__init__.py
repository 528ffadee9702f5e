"""The model of a real IMU. `model` runs one cycle of it; each other module is one part of that."""
