"""The static frames of a robot, and those of the outputs."""
