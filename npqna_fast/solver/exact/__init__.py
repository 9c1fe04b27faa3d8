"""Solvers that prove their answers: HiGHS, and branch and bound on Algorithm 1."""
