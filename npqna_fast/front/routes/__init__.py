"""Sequences of stages, one for each kind of problem. Each is a stage itself."""
