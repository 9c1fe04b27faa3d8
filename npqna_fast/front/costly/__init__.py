"""Fronts of functions whose every call is dear: their history, and stages that save calls."""
