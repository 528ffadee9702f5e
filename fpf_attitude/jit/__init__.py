"""Compiling kernels, and the named state that they work on."""
