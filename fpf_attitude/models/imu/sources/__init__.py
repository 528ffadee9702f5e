"""One file for each source of information: its equation, when it applies, and its own constants."""
