"""Spherical harmonic transforms and spectra."""

from xsphere.harmonics.spectra import spectrum
from xsphere.harmonics.transforms import from_harmonics, to_harmonics

__all__ = ["from_harmonics", "spectrum", "to_harmonics"]
