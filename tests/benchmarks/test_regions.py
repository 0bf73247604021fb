import geopandas as gpd
import shapely

from tests.support import table, uniform_lon_lat


def test_contains_against_planar_shapely(bench, data_file):
    land = gpd.read_file(data_file("ne_110m_land.geojson"))
    lon, lat = uniform_lon_lat(1_000_000)
    points, planar = table(lon, lat), land.union_all()
    shapely.prepare(planar)
    found, seconds = bench.time(lambda: land.sphere.contains(points))
    expected, peer_seconds = bench.time(lambda: shapely.contains_xy(planar, lon, lat))
    assert (found != expected).mean() < 2e-4  # straight edges and great circles part ways
    bench.compare("contains, a million points in Natural Earth's land", seconds, "contains_xy", peer_seconds)
