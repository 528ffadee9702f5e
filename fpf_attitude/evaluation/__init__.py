"""Scoring estimates against a reference."""
