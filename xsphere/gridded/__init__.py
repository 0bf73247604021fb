"""Fields as functions on the sphere: cell areas, area-weighted statistics, and values at points."""

from xsphere.gridded.areas import cell_area
from xsphere.gridded.sampling import sample
from xsphere.gridded.statistics import center_of_mass, integral, mean

__all__ = ["cell_area", "center_of_mass", "integral", "mean", "sample"]
