"""The interior-point method, for kinks on rows and linear constraints."""
