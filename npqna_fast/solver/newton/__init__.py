"""The proximal Newton method, for smooth terms with separable kinks, groups and bounds."""
