"""The field on its way to its source: a window's readings, and telling a disturbance."""
