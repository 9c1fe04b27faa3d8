"""Chooses the next designs of a costly function, from models of the designs already run."""
