"""The place with the least weighted sum of angles to given points, by branch and bound.

The angle to a point is concave beyond 90°, so the sum can have many local minima. Triangles that cover the
sphere are quartered until a lower bound shows that none can hold a better place than the best one seen.
"""

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_memory
from xsphere.compiled import inlined, kernel
from xsphere.geometry.arcs import direction_of, east_north
from xsphere.geometry.polyhedra import icosahedron
from xsphere.geometry.vectors import angle_between, distinct_places, lon_lat

_RELATIVE_GAP = 1e-12
_ROUNDING = 1e-14
# The four parts of a triangle, from its corners (0 to 2) and the middles of the sides that follow them.
_QUARTERS = np.array([[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]])
# The greatest value of s (1 - s²), where s is the slope of the angle along a great circle.
_STEEPEST = 2 / 27**0.5


def least_total_angle(points: Floats, weights: Floats) -> Floats:
    """A unit vector whose sum is within one part in 1e12 of the global minimum."""
    places, shares = _without_opposites(points, weights / weights.sum())
    if len(places) == 0:  # every place is as good as any other
        return points[0]
    constant = np.pi / 2 * max(0, 1 - shares.sum())
    solid = icosahedron()
    cells, best, least = solid.vertices[solid.faces], places[0], np.inf
    while len(cells):
        centres = direction_of(cells.sum(axis=1))
        radii = angle_between(cells, centres[:, None]).max(axis=1)
        frames = np.stack([*east_north(*lon_lat(centres)), centres], axis=1)
        sums, bounds = sums_and_bounds(places, shares, frames, radii)
        if sums.min() < least:
            best, least = centres[sums.argmin()], sums.min()
        cells = _quartered(cells[bounds < least - _RELATIVE_GAP * (least + constant) - _ROUNDING])
    # The minimum is often at one of the points, which the centres only approach.
    nearest = places[angle_between(places, best).argmin()]
    return min(nearest, best, key=lambda place: shares @ angle_between(places, place))


def _without_opposites(points: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Equal weights at antipodes add a constant, and a flat sum would leave nothing to prune."""
    both = np.concatenate([points, -points])
    first, place = distinct_places(both)
    net = np.bincount(place, np.concatenate([shares, -shares]))
    kept = net > _ROUNDING * np.bincount(place, np.tile(shares, 2))
    return both[first[kept]], net[kept].astype(np.float64)


def _quartered(cells: Floats) -> Floats:
    require_memory(2000 * len(cells), "The search among nearly equal sites", "Round the coordinates.")
    middles = direction_of(cells + np.roll(cells, -1, axis=1))
    return np.concatenate([cells, middles], axis=1)[:, _QUARTERS].reshape(-1, 3, 3)


@kernel
def sums_and_bounds(points: Floats, shares: Floats, frames: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """The sum at the centre of each cap, and a value that it does not fall below within the cap.

    The bound is Taylor's to second order, less the most that the third can take. Points near the centre
    give only their tangent, as their angle is convex, and those near its antipode only their steepest slope.
    """
    sums, bounds = np.empty(len(radii)), np.empty(len(radii))
    for cap, radius in enumerate(radii):
        frame, sin_radius, cos_radius = frames[cap], np.sin(radius), np.cos(radius)
        total = slack = gx = gy = hxx = hxy = hyy = 0.0
        for i, share in enumerate(shares):
            x, y, cos = _along(frame, 0, points, i), _along(frame, 1, points, i), _along(frame, 2, points, i)
            sin = np.sqrt(x * x + y * y)
            angle = np.arctan2(sin, cos)
            total += share * angle
            smooth = sin > 2 * sin_radius
            if sin == 0 or not (smooth or angle + radius < np.pi / 2):
                slack += share * min(radius, angle)
                continue
            x, y = x / sin, y / sin
            gx, gy = gx - share * x, gy - share * y
            if smooth:
                bend, least_sin = share * cos / sin, sin * cos_radius - abs(cos) * sin_radius
                hxx, hxy, hyy = hxx + bend * y * y, hxy - bend * x * y, hyy + bend * x * x
                slack += share * _STEEPEST * (3 / least_sin**2 - 2) * radius**3 / 6
        sums[cap], bounds[cap] = total, total - slack + _lowest_quadratic(gx, gy, hxx, hxy, hyy, radius)
    return sums, bounds


@inlined
def _along(frame: Floats, axis: int, points: Floats, i: int) -> float:
    return frame[axis, 0] * points[i, 0] + frame[axis, 1] * points[i, 1] + frame[axis, 2] * points[i, 2]


@inlined
def _lowest_quadratic(gx: float, gy: float, hxx: float, hxy: float, hyy: float, reach: float) -> float:
    """The minimum over the square along the Hessian's axes that holds the disc of radius `reach`."""
    turn = np.arctan2(2 * hxy, hxx - hyy) / 2
    cos, sin = np.cos(turn), np.sin(turn)
    mean, spread = (hxx + hyy) / 2, np.hypot((hxx - hyy) / 2, hxy)
    lowest = 0.0
    for slope, bend in ((abs(gx * cos + gy * sin), mean + spread), (abs(gy * cos - gx * sin), mean - spread)):
        step = slope / bend if slope < bend * reach else reach
        lowest += step * (bend * step / 2 - slope)
    return lowest
