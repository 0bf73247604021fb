"""Interpolation of vectors and angles."""
