"""The polyhedral lattices, and the nested triangles with their addresses."""

import numpy as np
import pytest

import xsphere
from tests.support import angle_matrix, table, uniform_lon_lat


def angles(points):
    return np.sort(np.degrees(angle_matrix(*[points.geometry.x, points.geometry.y] * 2)), axis=1)


@pytest.mark.parametrize(
    ("kind", "vertices", "edge", "triangles"),
    [
        ("tetrahedron", 4, 109.4712, 4),
        ("cube", 8, 70.5288, 12),
        ("dodecahedron", 20, 41.8103, 60),
        ("truncated_icosahedron", 60, 23.2814, 180),
    ],
)
def test_the_solids_have_their_published_edges(kind, vertices, edge, triangles):
    np.testing.assert_allclose(angles(xsphere.lattice(kind, frequency=1)[:vertices])[:, 1:4], edge, atol=1e-4)
    points = xsphere.lattice(kind, frequency=3)
    assert len(points) == 9 * triangles // 2 + 2
    assert angles(points)[:, 1].min() > edge / 8
    assert xsphere.lattice(kind, frequency=3, cells=True)["area"].sum() == pytest.approx(xsphere.EARTH.area)


def test_addresses_name_the_triangles_that_hold_the_points():
    points, cells = (
        table(*uniform_lon_lat(400), z=np.ones(400)),
        xsphere.lattice("qtm", resolution=2, cells=True),
    )
    assert cells["area"].sum() == pytest.approx(xsphere.EARTH.area)
    found = points.sphere.cell_address(resolution=24)
    assert (found.str[:3] == points.sphere.cell_address(resolution=2)).all()
    assert found.is_unique
    for _, cell in cells[::9].iterrows():
        np.testing.assert_array_equal(points.sphere.inside(cell.geometry), found.str.startswith(cell.address))
    counts = points.sphere.aggregate("z", to=xsphere.lattice("qtm", resolution=2)).z_count
    np.testing.assert_array_equal(counts, found.str[:3].value_counts().reindex(cells.address, fill_value=0))
    assert xsphere.cell_address(table([np.nan], [np.nan]), resolution=3).item() == ""
