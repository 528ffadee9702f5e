"""Fitting a sensor's calibration to a whole recording."""
