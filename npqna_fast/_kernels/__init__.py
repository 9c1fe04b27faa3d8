"""Compiled kernels and the records they read. Private."""
