"""Simulated motions, and what sensors read of them."""
