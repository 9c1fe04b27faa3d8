"""Cone programs, by Clarabel."""
