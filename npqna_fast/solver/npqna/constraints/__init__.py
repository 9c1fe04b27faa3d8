"""What nonlinear constraints add to the loop: an exact penalty, corrections and restoration."""
