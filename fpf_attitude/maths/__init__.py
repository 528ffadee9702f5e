"""Rotations, three-vectors and small matrices."""
