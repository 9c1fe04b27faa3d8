"""Pictures of a front: a page to choose a design in, and matplotlib's plots."""
