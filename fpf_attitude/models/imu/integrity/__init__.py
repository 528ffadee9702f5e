"""Noticing that inputs contradict each other, and leaving out the faulty one. Start with `monitor`."""
