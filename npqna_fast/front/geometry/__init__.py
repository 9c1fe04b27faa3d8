"""Points in the space of the objectives: their scale, spacing and selection. It solves nothing."""
