"""Station files, and the files behind the downloadable data sets."""

from xsphere.io.stations import read_stations

__all__ = ["read_stations"]
