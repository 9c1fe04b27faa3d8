"""The steps from a problem to its front. plan.py says which run."""
