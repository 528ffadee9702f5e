"""What a whole recording shows about its sensor: faults, and a calibration."""
