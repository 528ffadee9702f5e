"""Scoring estimates, and simulating data to score them on."""
