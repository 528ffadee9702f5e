"""Readings from outside the IMU on their way to a source: their time, noise and sanity."""
