"""Bags, tables and data sets, into and out of one Recording type."""

from fpf_attitude.recordings.opening import open_recording
from fpf_attitude.recordings.recording import Chunk, ReadOptions, Recording, Reference

__all__ = ["Chunk", "ReadOptions", "Recording", "Reference", "open_recording"]
