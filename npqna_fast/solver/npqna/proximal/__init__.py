"""The outer loop for terms that are known by their proximal maps."""
