from functools import partial

import numpy as np
import pytest
from dask.system import CPU_COUNT

import xsphere
from tests.interpolation.test_all_stations import LONG, clustered
from tests.support import cartesian, station_array, uniform_lon_lat

MODEL = xsphere.Exponential(variance=2, scale=20, nugget=0.1, sphere=xsphere.DEGREES)
GRID = xsphere.grid(1.0)
SEAMLESS = xsphere.Neighborhood(count=32, seamless=True)


def stations(count, dates=()):
    lon, lat = uniform_lon_lat(count)
    noise = np.random.default_rng(1).normal(size=(*dates, count))
    return station_array(lon, lat, cartesian(lon, lat) @ [1, 2, 3] + noise)


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_against_pykrige(bench, neighbors):
    pykrige = pytest.importorskip("pykrige")
    data = stations(2500)

    def peer():
        kriging = pykrige.OrdinaryKriging(
            data.lon.values,
            data.lat.values,
            data.values,
            variogram_model="exponential",
            variogram_parameters={"psill": MODEL.variance, "range": 3 * MODEL.scale, "nugget": MODEL.nugget},
            coordinates_type="geographic",
        )
        options = {} if neighbors == "all" else {"backend": "C", "n_closest_points": neighbors}
        return kriging.execute("grid", GRID.lon.values, GRID.lat.values, **options)

    (found, seconds), (expected, peer_seconds) = bench.side_by_side(
        lambda: data.sphere.krige(to=GRID, model=MODEL, neighbors=neighbors), peer
    )
    np.testing.assert_allclose([found.z, found.z_variance], expected, atol=1e-7)
    bench.compare(f"krige 2,500 stations to 1°, {neighbors} neighbours", seconds, "PyKrige", peer_seconds)


@pytest.mark.parametrize(
    ("count", "resolution"), [(2500, 1), (2500, 5), (20_000, 1), (10**5, 180 / 228), (10**6, 0.25)]
)
def test_the_default_beside_a_neighbourhood(bench, count, resolution):
    data = stations(count)
    beside_seamless(
        bench, f"{count:,} even stations to {resolution:.2g}°", data, xsphere.grid(resolution), MODEL
    )


@pytest.mark.parametrize("count", [2500, 20_000])
def test_the_default_on_clusters(bench, count):
    beside_seamless(bench, f"{count:,} clustered stations to 1°", clustered(count), GRID, LONG, tolerance=3)


def beside_seamless(bench, workload, data, to, model, tolerance=0.5):
    """They differ by design, so the check is that they are close for the most part."""
    calls = [partial(data.sphere.krige, "z", to=to, model=model, neighbors=n) for n in ("auto", SEAMLESS)]
    many = len(data) > 10**5
    (found, seconds), (local, local_seconds) = (
        [bench.time(call, repeats=1) for call in calls] if many else bench.in_turns(calls, rounds=1)
    )
    assert (abs(found.z - local.z) / found.z_variance**0.5).median() < tolerance
    bench.compare(f"krige {workload}", seconds, "seamless neighbourhood", local_seconds)


@pytest.mark.parametrize("neighbors", [32, "all", "auto"])
def test_many_dates(bench, neighbors):
    data, options = stations(2500, (120,)), {"to": GRID, "model": MODEL, "neighbors": neighbors}
    one, one_seconds = bench.time(lambda: data[7].sphere.krige(**options))
    every, seconds = bench.time(lambda: data.sphere.krige(**options))
    np.testing.assert_allclose(every.z[7], one.z, atol=1e-8 if neighbors == "auto" else 1e-10)
    chunked, in_chunks = bench.time(lambda: data.chunk(time=30).sphere.krige(**options).compute(), repeats=2)
    np.testing.assert_allclose(chunked.z_variance, every.z_variance, atol=1e-10)
    bench.note(
        f"krige 120 dates, {neighbors} neighbours",
        f"{seconds / one_seconds:.2g} times one date; {in_chunks / one_seconds:.2g} times in four chunks",
    )


def test_a_million_stations(bench):
    times, neighbors = [], 32
    for count, resolution in [(10**5, 180 / 228), (10**6, 0.25)]:
        data, options = (
            stations(count),
            {"to": xsphere.grid(resolution), "model": MODEL, "neighbors": neighbors},
        )
        found, seconds = bench.time(lambda d=data, o=options: d.sphere.krige(**o), repeats=2)
        assert np.isfinite(found.z).all()
        times.append(seconds)
    bench.note(
        f"krige 10⁶ stations to 0.25°, {neighbors} neighbours",
        f"{times[1]:.3g} s, {times[1] / times[0]:.3g} times a tenth of both",
    )


@pytest.mark.parametrize(("count", "resolution", "neighbors"), [(2500, 1, "all"), (10**6, 0.25, "auto")])
def test_memory(bench, count, resolution, neighbors):
    code = "from tests.benchmarks.test_kriging import *; "
    code += (
        f"stations({count}).sphere.krige(to=xsphere.grid({resolution}), model=MODEL, neighbors={neighbors!r})"
    )
    bench.note(
        f"krige {count:,} stations to {resolution}°, {neighbors}",
        f"{bench.peak_memory(code):.2g} GB at the peak",
    )


def test_beside_gridpp(bench):
    """Optimal interpolation is simple kriging. gridpp's Barnes function is a Gaussian, cut off far out."""
    gridpp = pytest.importorskip("gridpp")
    gridpp.set_omp_threads(CPU_COUNT)
    rng, grid = np.random.default_rng(0), xsphere.grid(0.02, bounds=(5, 55, 15, 65))
    lon, lat = rng.uniform(5, 15, 2500), rng.uniform(55, 65, 2500)
    z, (east, north) = (
        np.sin(lon) * np.cos(2 * lat) + rng.normal(0, 0.3, 2500),
        np.meshgrid(grid.lon, grid.lat),
    )
    model = xsphere.Gaussian(variance=1, scale=50 * 2**0.5, nugget=0.1)

    def peer():
        places, background = (gridpp.Grid(north, east), 0 * east), gridpp.Points(lat, lon)
        return gridpp.optimal_interpolation(
            *places, background, z, 0 * z + 0.1, 0 * z, gridpp.BarnesStructure(50_000), 32
        )

    (found, seconds), (expected, peer_seconds) = bench.side_by_side(
        lambda: (
            station_array(lon, lat, z)
            .sphere.krige(to=grid, model=model, mean=0, neighbors=32, variance=False)
            .z
        ),
        peer,
    )
    assert np.sqrt(np.mean((found.values - expected) ** 2)) < 2e-3
    bench.compare(
        "simple kriging, 2,500 stations to 500 x 500, 32 neighbours", seconds, "gridpp", peer_seconds
    )
