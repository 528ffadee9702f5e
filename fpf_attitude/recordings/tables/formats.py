"""Choosing how to read a text file."""

from fpf_attitude.recordings.tables.table import Table

open_table = Table
