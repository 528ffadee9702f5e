"""Writing estimates and readings."""
