"""Fronts of problems that have integers or choices among their variables."""
