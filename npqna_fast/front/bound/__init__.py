"""The error bound of a convex front."""
