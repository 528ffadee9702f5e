"""Filters: a belief over an attitude and some ordinary states. None of them knows about sensors."""
