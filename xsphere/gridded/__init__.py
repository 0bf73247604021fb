"""Fields as functions on the sphere: cell areas, area-weighted statistics, and values at points."""
