"""The ways to minimise a quadratic model plus separable kinks, norms and bounds."""
