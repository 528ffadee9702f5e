"""Noticing that inputs contradict each other, leaving out the culprit, and undoing what it taught.

`monitor` shows the whole of it.
"""
