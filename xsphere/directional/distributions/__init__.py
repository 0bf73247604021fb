"""Probability distributions of locations, with densities c exp(A(x))."""
