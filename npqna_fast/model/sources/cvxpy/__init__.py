"""Reads a CVXPY model: into our own terms where they cover it, and else into a cone program."""
