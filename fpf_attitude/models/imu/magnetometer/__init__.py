"""Making the field fit to steer by: its calibration, and telling a disturbance."""
