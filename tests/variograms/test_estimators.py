"""Every estimator, direction and engine against one brute-force sum."""

import numpy as np
import pytest
import xarray as xr
from pyproj import Geod

import xsphere
from tests.support import angle_matrix, station_array, table, uniform_lon_lat
from xsphere.pairs import engine

EDGES = np.array([0, 17, 41, 76, 133, 179])
OPTIONS = {"bins": EDGES, "sphere": xsphere.DEGREES}
GEOD = Geod(a=180 / np.pi, f=0)


def lag_mean(mean, a, b):
    return mean((a + b) / 2)


def covariance(mean, n, a, b):
    return mean(a * b) - lag_mean(mean, a, b) ** 2


FORMULAS = {
    "semivariogram": lambda mean, n, a, b: mean((a - b) ** 2) / 2,
    "general_relative": lambda mean, n, a, b: mean((a - b) ** 2) / 2 / lag_mean(mean, a, b) ** 2,
    "pairwise_relative": lambda mean, n, a, b: mean((2 * (a - b) / (a + b)) ** 2) / 2,
    "logarithmic": lambda mean, n, a, b: mean(np.log(a / b) ** 2) / 2,
    "madogram": lambda mean, n, a, b: mean(abs(a - b)) / 2,
    "rodogram": lambda mean, n, a, b: mean(abs(a - b) ** 0.5) / 2,
    "cressie_hawkins": lambda mean, n, a, b: mean(abs(a - b) ** 0.5) ** 4 / (0.914 + 0.988 / n + 0.09 / n**2),
    "covariance": covariance,
    "correlogram": lambda mean, n, a, b: (
        covariance(mean, n, a, b) / (lag_mean(mean, a * a, b * b) - lag_mean(mean, a, b) ** 2)
    ),
}


def on(layout, dates):
    """Positive, correlated values with gaps, over (time, ...)."""
    places = {
        "stations": station_array(*uniform_lon_lat(150), np.zeros(150)),
        "global": xsphere.grid(20).roll(lon=5, roll_coords=True),
        "gaussian": xsphere.grid(22.5, kind="gaussian").isel(lon=slice(None, None, -1)),
        "regional": xsphere.grid(11, bounds=(100, -30, -10, 69)).isel(lat=slice(None, None, -1)),
    }[layout]
    trend = 5 + np.cos(np.radians(places.lon)) * np.cos(np.radians(places.lat))
    rng, trend = np.random.default_rng(0), trend.expand_dims(time=dates)
    return (trend + rng.uniform(0, 2, trend.shape)).where(rng.random(trend.shape) > 0.2).rename("z")


def brute_force(field, formula, weights=1.0, keep=None, second=None):
    z, lon, lat, w = (
        a.values.ravel() for a in xr.broadcast(field, field.lon, field.lat, xr.ones_like(field) * weights)
    )
    i, j = np.triu_indices(len(z), 1)
    other = z if second is None else second.values.ravel()
    distances = np.degrees(angle_matrix(lon, lat, lon, lat)[i, j])
    kept = ~np.isnan(z[i] + z[j] + other[i] + other[j]) & (
        True if keep is None else keep(lon[i], lat[i], lon[j], lat[j])
    )

    def total(terms):
        return np.histogram(distances[kept], EDGES, weights=terms[kept])[0]

    def mean(terms):
        with np.errstate(invalid="ignore"):
            return total(terms * w[i] * w[j]) / total(w[i] * w[j])

    pairs = total(np.ones(len(i)))
    values = (z[i], z[j]) if second is None else (z[i] - z[j], other[i] - other[j])
    return [formula(mean, pairs, *values), pairs, mean(distances)]


def assert_matches(found, expected):
    np.testing.assert_allclose([found.gamma, found.pairs, found.distance], expected, rtol=1e-9, atol=1e-12)


layouts = pytest.mark.parametrize(
    ("layout", "dates"), [("stations", 1), ("stations", 9), ("global", 2), ("regional", 1)]
)


@layouts
@pytest.mark.parametrize("estimator", FORMULAS)
def test_estimators(layout, dates, estimator):
    data = on(layout, dates)
    found = data.sphere.variogram(estimator=estimator, **OPTIONS)
    assert_matches(found.isel(time=-1), brute_force(data[-1], FORMULAS[estimator]))


@layouts
def test_cross_variogram(layout, dates):
    u = on(layout, dates)
    v = (9 - u.copy(data=np.roll(u.values, 1, axis=-1))).assign_attrs(units="m")
    found = xr.Dataset({"u": u.assign_attrs(units="K"), "v": v}).sphere.variogram(["u", "v"], **OPTIONS)
    assert_matches(
        found.isel(time=-1), brute_force(u[-1], lambda mean, n, a, b: mean(a * b) / 2, second=v[-1])
    )
    assert found.gamma.units == "(K) (m)"


@layouts
@pytest.mark.parametrize("bandwidth", [None, 13])
def test_directions_are_bearings_at_the_midpoint(layout, dates, bandwidth):
    data = on(layout, dates)
    found = data.sphere.variogram(azimuth=[31, 290], tolerance=27, bandwidth=bandwidth, **OPTIONS)
    for azimuth in (31, 290):

        def keep(lon1, lat1, lon2, lat2, azimuth=azimuth):
            bearing, _, length = GEOD.inv(lon1, lat1, lon2, lat2)
            _, middle_lat, back = GEOD.fwd(lon1, lat1, bearing, length / 2)
            off = abs(np.sin(np.radians(back - azimuth)))
            across = 2 * np.degrees(np.arcsin(np.sin(np.radians(length / 2)) * off))
            return (off <= np.sin(np.radians(27))) & (across <= (bandwidth or 180)) | (
                abs(middle_lat) > 89.9999
            )

        expected = brute_force(data[-1], FORMULAS["semivariogram"], keep=keep)
        assert_matches(found.isel(time=-1).sel(azimuth=azimuth), expected)


@pytest.mark.parametrize("layout", ["stations", "global", "gaussian"])
@pytest.mark.parametrize("estimator", ["semivariogram", "madogram", "covariance"])
def test_area_weights(layout, estimator):
    data = on(layout, 1)[0]
    if layout == "global":
        data = data.sortby("lon")
    found = data.sphere.variogram(estimator=estimator, area_weighted=True, **OPTIONS)
    left = data.dropna("station") if layout == "stations" else data  # only a grid's cells are fixed
    assert_matches(found, brute_force(left, FORMULAS[estimator], left.sphere.cell_area()))


@pytest.mark.parametrize("kind", ["centered", "poles", "gaussian"])
def test_the_fft_equals_the_pair_engine_with_pairs_on_the_edges(kind, monkeypatch):
    grid = xsphere.grid(5, kind=kind)
    data = xr.DataArray(
        np.random.default_rng(0).normal(1e5, 1, (grid.lat.size, 72)), grid.coords, ("lat", "lon")
    )
    options = {"bins": np.arange(0, 181, 5), "sphere": xsphere.DEGREES}
    expected = data.stack(cell=("lat", "lon"), create_index=False).sphere.variogram(**options)
    monkeypatch.delattr(engine, "sum_pairs")
    found = data.sphere.variogram(**options)
    xr.testing.assert_equal(found.pairs, expected.pairs)
    xr.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "value"),
    [("semivariogram", 1.25), ("pairwise_relative", 0.22222), ("logarithmic", 0.24023), ("madogram", 0.75)],
)
def test_published_values(estimator, value):
    stations = table([0, 1, 2], [0, 0, 0], z=[1, 2, 4])
    found = stations.sphere.variogram(bins=[0, 1], estimator=estimator, sphere=xsphere.DEGREES)
    assert found.gamma == pytest.approx(value, abs=5e-6)


def test_pooling_and_long_tables():
    data = on("stations", 5).assign_coords(time=np.arange(5))
    each = data.sphere.variogram(**OPTIONS)
    pooled = data.sphere.variogram(pooled=True, **OPTIONS)
    xr.testing.assert_allclose(pooled.gamma, each.gamma.weighted(each.pairs).mean("time"))
    long = data.to_dataframe().dropna().reset_index().sample(frac=1, random_state=0)
    xr.testing.assert_allclose(
        table(long.lon, long.lat, z=long.z.values, time=long.time.values).sphere.variogram(
            by="time", **OPTIONS
        ),
        each,
    )


@pytest.mark.parametrize(
    ("var", "options", "message"),
    [
        ("z", {"estimator": "logarithmic"}, "above zero.*down to 0"),
        ("t", {"estimator": "pairwise_relative"}, "zero or more.*-1"),
        ("z", {"estimator": "cross"}, "takes two"),
        (["z", "t"], {"estimator": "madogram"}, "cannot take 2"),
        ("z", {"estimator": "median"}, "'cressie_hawkins'"),
        ("z", {"bandwidth": 5}, "azimuth"),
        ("z", {"azimuth": 0, "tolerance": 120}, "at most 90"),
    ],
)
def test_what_an_estimator_cannot_take(var, options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        table([0, 1, 2], [0, 0, 0], z=[0, 0, 4], t=[-1, 1, 2]).sphere.variogram(var, **options)


@pytest.mark.parametrize("options", [{}, {"area_weighted": True}, {"azimuth": [20, 100]}], ids=str)
@pytest.mark.parametrize("bounds", [(-180, -90, 180, 90), (100, -30, -80, 60)])
def test_a_grid_without_gaps_equals_the_pair_engine(bounds, options, monkeypatch):
    grid = xsphere.grid(10, bounds=bounds)
    values = np.random.default_rng(0).normal(size=(2, grid.lat.size, grid.lon.size))
    z = xr.DataArray(values, grid.coords, ("time", "lat", "lon"), "z")
    found = z.sphere.variogram(**OPTIONS, **options)
    monkeypatch.setattr(engine, "GRID_FORMS", ())
    xr.testing.assert_allclose(found, z.sphere.variogram(**OPTIONS, **options), rtol=1e-10)
