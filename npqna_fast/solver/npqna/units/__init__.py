"""A unit for each variable, so that a run does not depend on those of the user."""
