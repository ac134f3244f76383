"""Coordinates in which the posterior is nearly standard normal: NUTS samples them, Laplace starts there."""
