"""What the solvers for convex problems that are made of large data have in common."""
