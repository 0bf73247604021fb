"""A patch as a shapely geometry on the flat map."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from xsphere.geometry.outlines import lines_from_paths
from xsphere.geometry.regions.patch import Patch
from xsphere.geometry.vectors import unit_vectors

_PIECES_PER_RADIAN = 120
# Degrees. Snapping to this joins lines to the frame.
_GRID = 1e-10


def shape_of(patch: Patch) -> shapely.Geometry:
    """The boundary and the map's frame cut the map into faces; the patch is those that it contains."""
    arcs = patch.boundary.divided(np.ceil(patch.boundary.sweeps * _PIECES_PER_RADIAN).astype(np.int64))
    # Each arc ends where another starts, but for rounding, which would leave the faces open.
    following = KDTree(arcs.starts).query(arcs.at(1.0))[1]
    ends = np.stack([arcs.starts, arcs.starts[following]], axis=1).reshape(-1, 3)
    lines = lines_from_paths(ends, np.arange(0, len(ends) + 1, 2))
    frame = shapely.segmentize(shapely.box(-180, -90, 180, 90).exterior, 1.0)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([*lines, frame], grid_size=_GRID)]))
    inner_points = unit_vectors(*shapely.get_coordinates(shapely.point_on_surface(faces)).T)
    inside = faces[patch.contains(inner_points)]
    return shapely.union_all(inside) if len(inside) else shapely.Polygon()
