"""Fronts whose points are proved: corners of linear programs, and boxes for discrete ones."""
