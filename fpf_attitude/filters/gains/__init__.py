"""Approximations of the feedback particle filter's gain."""
