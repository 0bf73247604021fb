"""Vectors, angles and classes: symmetry, closed forms, and flows made from harmonics."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import xsphere
from tests.support import cartesian, no_compute, rotated, seeds, table, uniform_lon_lat
from xsphere import Helmholtz, InputError, Matern, XsphereWarning
from xsphere.models.helmholtz import TANGENT
from xsphere.models.model import covariances_of

UV = ("u", "v")
PART = Matern(variance=4, scale=2000, smoothness=2.5)
FLOW = Helmholtz(
    rotational=PART, divergent=Matern(variance=1, scale=1200), nugget=0.05, factor=1.5, pole=(40, 20)
)
METHODS = [
    *("nearest", "inverse_distance", "kernel_smoother", "multiquadric", "spline", "triangulation", "kriging"),
    xsphere.Kriging(model=replace(FLOW, factor=1), neighbors=12),
    xsphere.Kriging(model=PART),
    xsphere.Kriging(trend=1),
    xsphere.KernelSmoother(bandwidth="cross_validation"),
]


def axes(lon, lat):
    east = cartesian(np.asarray(lon) + 90, 0 * np.asarray(lat))
    return np.stack([east, np.cross(cartesian(lon, lat), east)], axis=1)


def winds(lon, lat, in_space):
    u, v = np.einsum("nkx,nx->kn", axes(lon, lat), in_space)
    return table(lon, lat, u=u, v=v)


def in_space(result):
    return np.einsum("nkx,nk->nx", axes(result.geometry.x, result.geometry.y), result[["u", "v"]].values)


def matrix(model, lon, lat):
    points = np.hstack([cartesian(lon, lat).repeat(2, axis=0), axes(lon, lat).reshape(-1, 3)])
    return covariances_of(model, TANGENT).between(points, points)


def drawn(model, count, seed=0, dates=1):
    lon, lat = uniform_lon_lat(count, seed)
    root = np.linalg.cholesky(matrix(model, lon, lat) + model.nugget * np.eye(2 * count))
    u, v = (
        (root @ np.random.default_rng(seed).normal(size=(2 * count, dates)))
        .reshape(count, 2, dates)
        .T.swapaxes(0, 1)
    )
    dims, coords = ("time", "station"), {"lon": ("station", lon), "lat": ("station", lat)}
    return xr.Dataset({"u": (dims, u), "v": (dims, v)}, coords)


STATIONS = drawn(FLOW, 120).isel(time=0).sphere.to_geodataframe()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some estimates lie outside")
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_nothing_depends_on_the_poles(method):
    (lon, lat), (east, north) = (STATIONS.geometry.x, STATIONS.geometry.y), uniform_lon_lat(30, 1)
    north[:2] = 90, -90
    turn = Rotation.random(None, 3)
    before = STATIONS.sphere.interpolate(vector=UV, to=table(east, north), method=method)
    moved = winds(*rotated(lon, lat, 3), turn.apply(in_space(STATIONS)))
    after = moved.sphere.interpolate(vector=UV, to=table(*rotated(east, north, 3)), method=method)
    np.testing.assert_allclose(in_space(after), turn.apply(in_space(before)), atol=1e-5)
    if "u_variance" in before:
        np.testing.assert_allclose(*(one.u_variance + one.v_variance for one in (before, after)), rtol=1e-4)


@pytest.mark.parametrize("method", ["inverse_distance", "nearest", "triangulation", "spline", "kriging"])
def test_a_steady_flow_across_the_pole(method):
    lon = np.arange(0.0, 360, 45)
    ring = table(lon, 85 + 0 * lon, u=-10 * np.sin(np.radians(lon)), v=-10 * np.cos(np.radians(lon)))
    found = ring.sphere.interpolate(vector=UV, to=table([0, 90], [88, 90]), method=method)
    np.testing.assert_allclose(found[["u", "v"]], [[0, -10], [-10, 0]], atol=0.05)


@pytest.mark.parametrize(
    "part",
    [
        PART,
        xsphere.Gaussian(variance=2, scale=3000),
        xsphere.MultiquadricModel(variance=2, scale=5000, decay=2),
        xsphere.Cauchy(variance=2, scale=5000, exponent=2, decay=3)
        + xsphere.PoweredExponential(variance=1, scale=4000, exponent=2),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("factor", [1, 2])
def test_the_covariance_is_that_of_a_potentials_gradient(part, factor):
    """The potential's covariance has the slope -r C(r) in the chord r. It is differenced on the sphere."""
    lon, lat = uniform_lon_lat(6)
    chords = np.linspace(0, 4, 200_001)
    correlation = sum(term._at_length(chords * 6371) for term in part._terms())
    potential = -CubicSpline(chords, chords * correlation).antiderivative()(chords)
    of_chord = CubicSpline(chords, potential)
    for name, tangents in (
        ("divergent", axes(lon, lat)),
        ("rotational", axes(lon, lat)[:, ::-1] * [[-1], [1]]),
    ):
        x, s, step = cartesian(lon, lat).repeat(2, axis=0), tangents.reshape(-1, 3), 3e-4
        ahead, behind = (np.cos(step) * x + sign * np.sin(step) * s for sign in (1, -1))
        pairs = (ahead, ahead, 1), (ahead, behind, -1), (behind, ahead, -1), (behind, behind, 1)
        expected = sum(
            sign * of_chord(np.linalg.norm((a[:, None] - b) * [1, 1, factor], axis=-1))
            for a, b, sign in pairs
        )
        np.testing.assert_allclose(
            matrix(Helmholtz(**{name: part}, factor=factor), lon, lat), expected / (4 * step**2), atol=2e-4
        )


@given(seeds)
def test_rough_flows_are_valid_too(seed):
    rough = xsphere.Exponential(variance=1, scale=10 ** (2 + seed % 4))
    assert np.linalg.eigvalsh(matrix(Helmholtz(rotational=rough), *uniform_lon_lat(40, seed))).min() > 0


@pytest.mark.parametrize(("part", "lacking"), [("rotational", "divergence"), ("divergent", "vorticity")])
def test_a_flow_keeps_its_kind(part, lacking):
    model = Helmholtz(
        **{part: xsphere.Gaussian(variance=4, scale=4500)}, nugget=0.1, factor=1.5, pole=(9, 30)
    )
    field = STATIONS.sphere.krige(vector=UV, to=xsphere.grid(5, kind="gaussian"), model=model)
    rates = {name: abs(getattr(field.sphere, name)()).max().item() for name in ("divergence", "vorticity")}
    assert rates[lacking] < 1e-8 * max(rates.values())


@pytest.mark.parametrize("mean", [None, 0])
def test_kriging_equals_the_textbook_system(mean):
    (lon, lat), (east, north) = (
        (STATIONS.geometry.x.values, STATIONS.geometry.y.values),
        uniform_lon_lat(5, 1),
    )
    north[0], size = 90, 240
    lon, lat = np.append(lon, east), np.append(lat, north)
    whole = matrix(FLOW, lon, lat) + FLOW.nugget * np.eye(size + 10)
    basis = np.cross(cartesian(lon, lat)[:, None], axes(lon, lat)).reshape(-1, 3)[:, : 3 * (mean is None)]
    left = np.block([[whole[:size, :size], basis[:size]], [basis[:size].T, 0 * basis.T @ basis]])
    right = np.vstack([whole[:size, size:], basis[size:].T])
    weights = np.linalg.solve(left, right)
    found = STATIONS.sphere.krige(vector=UV, to=table(east, north), model=FLOW, mean=mean)
    np.testing.assert_allclose(
        found[["u", "v"]].values.ravel(), STATIONS[["u", "v"]].values.ravel() @ weights[:size], atol=1e-8
    )
    np.testing.assert_allclose(
        found[["u_variance", "v_variance"]].values.ravel(),
        whole.diagonal()[size:] - (weights * right).sum(axis=0),
        atol=1e-8,
    )
    if mean == 0:
        local = STATIONS.sphere.krige(
            vector=UV, to=table(east, north), model=FLOW, mean=0, max_distance=30_000
        )
        found = STATIONS.sphere.krige(vector=UV, to=table(east, north), model=FLOW, mean=0, neighbors=32)
        np.testing.assert_allclose(local.iloc[:, :4], found.iloc[:, :4], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [xsphere.Kriging(model=FLOW), xsphere.Kriging(model=FLOW, neighbors=10), "nearest"], ids=str
)
def test_leaving_one_out_equals_a_new_call(method):
    found = STATIONS.sphere.cross_validate(vector=UV, method=method)
    assert found.component.values.tolist() == ["u", "v"]
    again = STATIONS.drop(7).sphere.interpolate(vector=UV, to=STATIONS.loc[[7]], method=method)
    np.testing.assert_allclose(found.predicted[:, 7], again[["u", "v"]].values[0], atol=1e-8)
    if "variance" in found:
        np.testing.assert_allclose(
            found.variance[:, 7], again[["u_variance", "v_variance"]].values[0], rtol=1e-8
        )
    folded = STATIONS.sphere.cross_validate(vector=UV, method=method, folds=120)
    np.testing.assert_allclose(folded.predicted, found.predicted, atol=1e-8)


@pytest.mark.slow
def test_the_parts_variances_are_recovered():
    data = drawn(
        Helmholtz(
            rotational=Matern(variance=9, scale=800), divergent=Matern(variance=1, scale=800), nugget=0.2
        ),
        500,
        dates=6,
    )
    found = data.sphere.cross_validate(vector=UV)
    model = xsphere.model_from_dict(json.loads(found.attrs["model"]))
    recovered = model.rotational.variance, model.rotational.scale, model.divergent.variance, model.nugget
    np.testing.assert_allclose(recovered, [9, 800, 1, 0.2], rtol=0.3)
    assert 0.92 < found.coverage.mean() < 0.97
    assert model.factor == 1
    jets = xsphere.model_from_dict(
        json.loads(drawn(FLOW, 300, dates=4).sphere.cross_validate(vector=UV).attrs["model"])
    )
    assert jets.factor == pytest.approx(1.5, abs=0.1)
    assert abs(cartesian(*jets.pole) @ cartesian(40, 20)) > 0.99


@pytest.mark.slow
@settings(max_examples=5)
@given(seeds)
def test_chunks_and_gaps_change_nothing(seed):
    data, grid = drawn(FLOW, 30, seed, dates=5), xsphere.grid(60)
    data["u"] = data.u.where(np.random.default_rng(seed).random((5, 30)) > 0.1)
    with no_compute():
        lazy = data.chunk(time=2).sphere.krige(vector=UV, to=grid, model=FLOW, chunks=2, quantiles=0.9)
    xr.testing.assert_allclose(
        lazy.compute(), data.sphere.krige(vector=UV, to=grid, model=FLOW, quantiles=0.9)
    )
    one = data.isel(time=3).dropna("station").sphere.krige(vector=UV, to=grid, model=FLOW)
    xr.testing.assert_allclose(lazy[list(one)].isel(time=3), one)


def test_data_come_back_and_calm_stays_calm():
    found = STATIONS.sphere.krige(vector=UV, to=STATIONS, model=FLOW)
    np.testing.assert_allclose(found[["u", "v"]], STATIONS[["u", "v"]], atol=1e-12)
    assert (found.u_variance == 0).all()
    calm = STATIONS.assign(u=0.0, v=0.0).sphere.krige(vector=UV, to=xsphere.grid(60))
    assert abs(calm.u).max() == 0
    assert calm.u_variance.max() < 1e-5


def test_a_region_makes_no_gale_far_away():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 1, (2, 25))
    far = table(lon, lat + 50, u=5 - 8 * lat + rng.normal(0, 0.3, 25), v=8 * lon).sphere.krige(
        vector=UV, to=xsphere.grid(30)
    )
    assert np.hypot(far.u, far.v).max() < 15


def test_drifts_blocks_polygons_and_long_tables():
    data, grid = STATIONS.assign(h=STATIONS.geometry.y), xsphere.grid(30, bounds=(0, 0, 60, 60))
    plain = data.sphere.krige(vector=UV, to=grid, model=PART, block=8)
    box = data.iloc[:1].set_geometry([shapely.segmentize(shapely.box(0, 0, 30, 30), 1)], crs=4326)
    assert data.sphere.krige(vector=UV, to=box, model=PART).u.item() == pytest.approx(
        plain.u[0, 0].item(), abs=0.1
    )
    assert (
        data.sphere.krige(vector=UV, to=grid.assign(h=grid.lat + 0 * grid.lon), drift="h").u.notnull().all()
    )
    long = pd.concat([data.assign(day=1), data.assign(day=2, u=-data.u, v=-data.v)])
    found = long.sphere.krige(vector=UV, to=grid, by="day", model=FLOW)
    np.testing.assert_allclose(found.u[0], -found.u[1])
    assert long.sphere.cross_validate(vector=UV, by="day", withhold="values").rmse.shape == (2, 2)


def test_mistakes_are_named():
    grid = xsphere.grid(60)
    for options, message in [
        ({"var": "u", "model": FLOW}, "vector="),
        ({"vector": UV, "model": FLOW, "trend": 1}, "plain model"),
        ({"vector": UV, "transform": xsphere.transforms.Log()}, "transform="),
        ({"vector": UV, "period": 360}, "one of them"),
        ({"var": "u", "grid_relative": True}, "vector="),
    ]:
        with pytest.raises(InputError, match=message):
            STATIONS.sphere.krige(to=grid, **options)
    with pytest.raises(InputError, match="nearest is Exponential"):
        Helmholtz(rotational=xsphere.Spherical(variance=1, scale=900))
    with pytest.raises(InputError, match="vector="):
        xsphere.simulate(FLOW, to=grid)


@pytest.fixture(scope="module")
def soundings(data_file):
    places = pd.read_fwf(
        data_file("igra2-station-list.txt"), colspecs=[(12, 20), (21, 30)], names=["lat", "lon"]
    )
    places = places[places.lat.abs() <= 90].drop_duplicates()
    wind = xr.merge(
        [xr.load_dataset(data_file(f"ncep_{c}wnd_200hPa_mean.nc"))[f"{c}wnd"] for c in "uv"],
        compat="override",
    )
    wind = wind.rename(uwnd="u", vwnd="v").isel(time=[0, 3, 6, 9])
    return wind, wind.sphere.sample(vector=UV, to=table(places.lon, places.lat))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
def test_it_beats_kriging_the_components_apart(soundings):
    wind, stations = soundings
    truth = wind.sphere.sample(vector=UV, to=xsphere.grid(kind="healpix", nside=16))
    together, apart = stations.sphere.krige(vector=UV, to=truth), stations.sphere.krige(["u", "v"], to=truth)
    errors = [
        float(((one.u - truth.u) ** 2 + (one.v - truth.v) ** 2).mean() ** 0.5) for one in (together, apart)
    ]
    covered = [
        float((abs(together[c] - truth[c]) < 1.96 * together[f"{c}_variance"] ** 0.5).mean()) for c in UV
    ]
    assert errors[0] < 0.8 * errors[1]
    assert 0.9 < min(covered) <= max(covered) < 0.99


def test_vector_harmonics_are_recovered_from_stations():
    grid = xsphere.grid(20, kind="gaussian")
    truth = STATIONS.sphere.krige(vector=UV, to=grid, model=FLOW).sphere.to_vector_harmonics(lmax=5)
    stations = truth.sphere.from_vector_harmonics(to=table(*uniform_lon_lat(150, 2))).sphere.to_dataset()
    stations["v"] = stations.v.where(stations.station > 8)
    with no_compute():
        found = stations.expand_dims(time=3).chunk(time=2).sphere.fit_vector_harmonics(lmax=5, damping=0)
    for part in ("rotational", "divergent"):
        np.testing.assert_allclose(found[part][2], truth[part], atol=1e-6)


def directions(lon, lat, values, name="wind_from_direction"):
    data = table(lon, lat, d=values).sphere.to_dataset()
    return data.assign(d=data.d.assign_attrs(standard_name=name, units="degree"))


@pytest.mark.parametrize(
    "method", ["inverse_distance", "kernel_smoother", xsphere.Kriging(model=PART)], ids=str
)
def test_directions_meet_the_short_way(method):
    data, midway = directions([-1, 1], [0, 0], [350, 10]), table([0], [0])
    assert data.sphere.interpolate(to=midway, method=method).d.item() == pytest.approx(0, abs=1e-9)
    assert data.sphere.interpolate(to=midway, method=method, period=False).d.item() == pytest.approx(180)
    hours = table([-1, 1], [0, 0], peak=[23, 3])
    assert hours.sphere.interpolate(to=midway, method=method, period=24).peak.item() == pytest.approx(1)


def test_a_bearing_turns_over_the_pole_and_a_phase_does_not():
    lon, beyond = np.arange(0.0, 360, 45), table([0, 135], [88, 89])
    found = directions(lon, 85 + 0 * lon, 180 + lon).sphere.interpolate(to=beyond, method="inverse_distance")
    np.testing.assert_allclose(found.d, [180, 315], atol=1e-6)
    phase = table(lon, 85 + 0 * lon, d=40 + 0 * lon).sphere.interpolate(
        to=beyond, method="inverse_distance", period=360
    )
    np.testing.assert_allclose(phase.d, 40)


@pytest.mark.slow
def test_kriged_phases_do_not_depend_on_their_origin():
    lon, lat = uniform_lon_lat(300)
    field = xsphere.simulate(Matern(variance=900, scale=2000, nugget=25), to=table(lon, lat), seed=0)
    angles = np.ravel(field.iloc[:, 0] if isinstance(field, pd.DataFrame) else field)
    first, second = (
        table(lon, lat, d=(angles + shift) % 360).sphere.cross_validate(period=360, quantiles=0.1)
        for shift in (0, 130)
    )
    np.testing.assert_allclose(first.error, second.error, atol=1e-3)
    np.testing.assert_allclose(first.variance, second.variance, rtol=1e-3)
    assert first.rmse < 1.05 * table(lon, lat, d=angles).sphere.cross_validate().rmse
    assert 0.92 < first.coverage < 0.98
    assert ((first.predicted_quantile >= 0) & (first.predicted_quantile < 360)).all()


@pytest.mark.slow
def test_directions_in_time_and_beside_other_options():
    data = drawn(FLOW, 40, dates=8)
    data = (
        (np.degrees(np.arctan2(data.u, 9 + data.v)) % 360)
        .rename("wind_to_direction")
        .assign_coords(time=range(8))
    )
    found = data.sphere.krige(to=data.isel(time=0, drop=True), time="time")
    np.testing.assert_allclose((found.wind_to_direction - data + 180) % 360, 180, atol=3)
    with pytest.warns(XsphereWarning, match="plain numbers"):
        data.sphere.krige(to=xsphere.grid(60), model=FLOW.divergent, thresholds=90)


def test_sampling_across_the_seam_of_an_angle_and_the_pole():
    grid = xsphere.grid(10)
    field = (grid.lon % 360 + 0 * grid.lat).rename("phase")
    assert field.sphere.sample(to=table([0], [5]), period=360).item() == pytest.approx(0, abs=1e-9)
    lon, lat = np.radians(grid.lon), np.radians(grid.lat)
    wind = grid.assign(u=-np.sin(lon) * np.sin(lat), v=-np.cos(lon) + 0 * lat)
    found = wind.sphere.sample(vector=UV, to=table([0, 90], [89, 90]))
    np.testing.assert_allclose(found[["u", "v"]], [[0, -1], [-1, 0]], atol=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x.transpose("rlon", "rlat", ...),
        lambda x: x.isel(rlat=slice(None, None, -1), rlon=slice(None, None, -1)),
    ],
)
def test_components_along_a_rotated_grid_are_turned(data_file, change):
    grid = xr.load_dataset(data_file("rotated_pole_tas_EUR11.nc"), decode_coords="all").tas.squeeze(
        drop=True
    )[::4, ::4]
    zero = (0 * grid).drop_attrs(deep=False).assign_attrs(grid_mapping="rotated_pole")
    wind = change(
        xr.Dataset(
            {
                "u": (zero + 10).assign_attrs(standard_name="x_wind"),
                "v": zero.assign_attrs(standard_name="y_wind"),
            }
        )
    )
    place = table([-20], [64])
    # The grid's y points to its pole.
    angle = np.radians(xsphere.bearing(place, (-162, 39.25)).item())
    expected = [[10 * np.cos(angle), -10 * np.sin(angle)]]
    unnamed = wind.assign({name: wind[name].assign_attrs(standard_name="unknown") for name in UV})
    for found in (
        wind.sphere.sample(["u", "v"], to=place),
        unnamed.sphere.sample(vector=UV, to=place, grid_relative=True),
        wind.sphere.interpolate(vector=UV, to=place, method="inverse_distance"),
    ):
        np.testing.assert_allclose(found[["u", "v"]], expected, atol=0.02)
    assert wind.sphere.sample(vector=UV, to=place, chunks=1).u.standard_name == "eastward_wind"
    with pytest.warns(XsphereWarning, match="not be turned"):
        wind.sphere.sample("u", to=place)


@pytest.mark.parametrize("kind", [object, "category", "string"])
def test_classes_go_to_the_nearest(kind, tmp_path):
    cover = table([0, 1, 20, 21, 40], [0] * 5, cover=pd.array(["wood", "wood", "=town", "=town", None], kind))
    places = table([-3, 19, 39, 120], [0] * 4)
    found = cover.sphere.interpolate(to=places, method=xsphere.Nearest(max_distance=3000)).cover
    assert found[:3].tolist() == ["wood", "=town", "=town"]
    assert pd.isna(found[3])
    with no_compute():
        field = cover.sphere.interpolate("cover", to=xsphere.grid(10), method="nearest", chunks=9)
    field.to_netcdf(tmp_path / "cover.nc")
    assert (
        xr.load_dataset(tmp_path / "cover.nc").cover.sphere.sample(to=places, method="nearest")[1] == "=town"
    )
    assert cover.sphere.cross_validate("cover", method="nearest").accuracy == 1


def test_cf_flags_stay_with_their_classes():
    grid, flags = xsphere.grid(30), {"flag_values": [1, 2], "flag_meanings": "sea land"}
    kinds = (1 + (grid.lon * grid.lat > 0)).rename("kind").assign_attrs(flags)
    assert kinds.sphere.sample(to=xsphere.grid(45), method="nearest").flag_meanings == "sea land"
    with pytest.warns(XsphereWarning, match="holds classes"):
        kinds.sphere.sample(to=xsphere.grid(45))
