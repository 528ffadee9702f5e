"""The vehicle's position: a stage after the attitude, which it reads, and tells only where it is."""
