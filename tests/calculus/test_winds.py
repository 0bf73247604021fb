import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from scipy.spatial.transform import Rotation

import xsphere
from tests.support import cartesian, no_compute, seeds, table, uniform_lon_lat
from xsphere.errors import InputError, InputTypeError

R = 6.371e6
GLOBE = xsphere.grid(10.0, kind="poles")
OF_WIND = ["vorticity", "divergence", "streamfunction", "velocity_potential", "helmholtz"]


def flow(lon, lat, seed):
    """Closed forms for the streamfunction (a.x)² - 1/3 and the potential b.x, both times R."""
    a, b, _ = Rotation.random(None, seed).as_matrix()
    x, east, north = cartesian(lon, lat), cartesian(lon + 90, 0 * lat), cartesian(lon, lat + 90)
    wind = np.cross(x, 2 * (x @ a)[..., None] * a) + b
    psi, chi = (x @ a) ** 2 - 1 / 3, x @ b
    return {
        "u": (wind * east).sum(-1),
        "v": (wind * north).sum(-1),
        "streamfunction": R * psi,
        "velocity_potential": R * chi,
        "vorticity": -6 * psi / R,
        "divergence": -2 * chi / R,
        "slope_east": east @ b,
        "slope_north": north @ b,
    }


def on(grid, seed=0):
    fields = flow(*np.meshgrid(grid.lon.astype(float), grid.lat.astype(float)), seed)
    return grid.assign({name: (("lat", "lon"), values) for name, values in fields.items()})


def error(found, expected):
    return float(abs(found - expected).max(skipna=False) / abs(expected).max())


@pytest.mark.parametrize("kind", ["poles", "centered", "gaussian"])
@settings(max_examples=3, deadline=None)
@given(seed=seeds)
def test_closed_forms_in_any_orientation_and_order(kind, seed):
    rng, grid = np.random.default_rng(seed), xsphere.grid(15.0, kind=kind)
    data = on(grid.isel({dim: rng.permutation(size) for dim, size in grid.sizes.items()}), seed)
    data = data.transpose("lon", "lat")
    for name in OF_WIND[:4]:
        found = getattr(data.sphere, name)("u", "v")
        assert error(found, data[name]) < 1e-11
        assert found.dims == ("lon", "lat")
        assert (found.lat.values == data.lat.values).all()
    east, north = data.sphere.gradient("velocity_potential").data_vars.values()
    assert max(error(east, data.slope_east), error(north, data.slope_north)) < 1e-11
    assert error(data.sphere.laplacian("streamfunction"), data.vorticity) < 1e-11
    assert error((data.vorticity + 1e-7).sphere.inverse_laplacian(), data.streamfunction) < 1e-11
    assert error(data.sphere.biharmonic("streamfunction"), -6 * data.vorticity / R**2) < 1e-10
    change = -(data.u * data.slope_east + data.v * data.slope_north)
    assert error(data.sphere.advection("velocity_potential"), change) < 1e-11
    winds = data.sphere.to_winds()
    assert max(error(winds.u, data.u), error(winds.v, data.v)) < 1e-11


@pytest.mark.parametrize("step", [1, -1])
def test_solid_rotation(step):
    grid = GLOBE.isel(lat=slice(None, None, step))
    lat = np.radians(grid.lat) + 0 * grid.lon
    wind = xr.Dataset({"u": 20 * np.cos(lat), "v": 0 * lat}).drop_attrs()
    assert error(wind.sphere.vorticity(), 40 * np.sin(lat) / R) < 1e-12
    assert error(wind.sphere.vorticity(absolute=True), (40 / R + 2 * 7.292115e-5) * np.sin(lat)) < 1e-12
    assert error(wind.sphere.streamfunction(), -20 * R * np.sin(lat)) < 1e-12
    assert abs(wind.sphere.divergence()).max() < 1e-18


def test_the_references_of_windspharm(data_file):
    def reference(name):
        coords = {"lat": np.linspace(90, -90, 73), "lon": np.arange(144) * 2.5}
        return xr.DataArray(np.load(data_file(f"windspharm_regular_{name}.ref.npy")).squeeze(), coords)

    wind, sphere = xr.Dataset({"u": reference("uwnd"), "v": reference("vwnd")}), xsphere.Sphere(6371.2, "km")
    parts = wind.sphere.helmholtz(sphere=sphere).data_vars.values()
    found = dict(zip(["upsi", "vpsi", "uchi", "vchi", "psi", "chi"], parts, strict=True))
    found["chigradu"], found["chigradv"] = found["chi"].sphere.gradient(sphere=sphere).data_vars.values()
    found["vrt"], found["div"] = wind.sphere.vorticity(sphere=sphere), wind.sphere.divergence(sphere=sphere)
    found["vrt_trunc"] = wind.sphere.vorticity(lmax=21, sphere=sphere)
    expected = {name: reference(name) for name in found}
    errors = {name: np.std((found[name] - e).values) / np.ptp(e.values) for name, e in expected.items()}
    assert max(errors.values()) < 1e-5, errors


@pytest.mark.parametrize("normalization", ["4pi", "orthonormal", "schmidt"])
def test_stored_coefficients_give_the_wind_anywhere(normalization, tmp_path):
    data = on(GLOBE)
    data.sphere.to_vector_harmonics(normalization=normalization).to_netcdf(tmp_path / "c.nc")
    stored = xr.load_dataset(tmp_path / "c.nc")
    assert error(stored.sphere.from_vector_harmonics().v, data.v) < 1e-12
    assert (stored.sel(degree=[0]).sphere.from_vector_harmonics().u == 0).all()
    lon, lat = uniform_lon_lat(20)
    points = stored.sphere.from_vector_harmonics(to=table(lon, lat))
    for name in "uv":
        np.testing.assert_allclose(points[name], flow(lon, lat, 0)[name], atol=1e-10)


def test_kinetic_energy_by_degree():
    energy = on(GLOBE).sphere.kinetic_energy_spectrum(lmax=3)
    np.testing.assert_allclose(energy.divergent, [0, 1 / 3, 0, 0], atol=1e-13)
    np.testing.assert_allclose(energy.rotational, [0, 0, 4 / 15, 0], atol=1e-13)
    assert energy.power.sum() == pytest.approx(0.6)


@pytest.mark.parametrize("bounds", [(150, 20, -150, 60), (-30, -60, 30, 10), (-180, -40, 180, 40)])
@pytest.mark.parametrize("island", [False, True])
def test_differences_are_of_second_order_up_to_edges_and_coasts(bounds, island):
    def errors(step):
        data = on(xsphere.grid(step, bounds=bounds)).isel(lat=slice(None, None, -1))
        data = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon").transpose("lon", "lat")
        sea = ~(island & (abs(data.lat - data.lat.mean()) < 5) & (abs((data.lon + 90) % 180 - 90) < 10))
        gappy = data.where(sea)
        east, north = gappy.sphere.gradient("velocity_potential").data_vars.values()
        pairs = [
            (gappy.sphere.vorticity(), data.vorticity),
            (gappy.sphere.divergence(), data.divergence),
            (gappy.sphere.laplacian("streamfunction"), data.vorticity),
            (east, data.slope_east),
            (north, data.slope_north),
        ]
        assert all(found.method == "differences" and (found.notnull() == sea).all() for found, _ in pairs)
        return np.array([error(found.fillna(truth), truth) for found, truth in pairs])

    coarse, fine = errors(2.0), errors(1.0)
    assert (fine < 2e-3).all()
    assert (coarse / fine > 3.3).all()


def test_differences_on_uneven_float32_and_cyclic_coordinates():
    uneven = on(xr.Dataset(coords={"lat": np.geomspace(20, 50, 60), "lon": np.geomspace(10, 40, 60)}))
    assert error(uneven.sphere.vorticity(), uneven.vorticity) < 1e-3
    fine = on(xsphere.grid(0.1, bounds=(300, 40, 303, 43)))
    rounded = fine.assign_coords(lon=fine.lon.astype("f4"), lat=fine.lat.astype("f4"))
    assert error(rounded.sphere.laplacian("streamfunction").values, fine.vorticity) < 1e-4
    cyclic = on(xr.Dataset(coords={"lat": GLOBE.lat, "lon": np.arange(0.0, 361, 10)}))
    found = cyclic.sphere.vorticity(method="differences")
    xr.testing.assert_equal(found[:, :-1], cyclic.isel(lon=slice(-1)).sphere.vorticity(method="differences"))
    assert found[[0, -1]].isnull().all()
    assert found[1:-1].notnull().all()
    with pytest.raises(InputError, match="different values"):
        (cyclic.u + cyclic.lon).sphere.gradient(method="differences")


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in [*OF_WIND, "to_vector_harmonics", "kinetic_energy_spectrum"]]
    + [("vorticity", {"method": "differences", "absolute": True}), ("advection", {"var": "divergence"})],
)
def test_lazy_float32_stacks_broadcast(name, options):
    data = (
        xr.concat([on(GLOBE, seed) for seed in range(3)], "time").astype("f4").transpose("lat", "time", "lon")
    )
    data["v"] = data.v.isel(time=0)
    with no_compute():
        lazy = getattr(data.assign(u=data.u.chunk(time=2, lon=7)).sphere, name)(**options)
    assert lazy.chunks
    eager = getattr(data.sphere, name)(**options)
    for each in lazy.data_vars.values() if isinstance(lazy, xr.Dataset) else [lazy]:
        expected = eager[each.name] if isinstance(eager, xr.Dataset) else eager
        assert each.dtype == each.values.dtype == np.float32
        assert "lat" not in each.dims or each.dims == data.u.dims
        np.testing.assert_allclose(each, expected, atol=1e-5 * float(abs(expected).max()))


def test_gaps_never_change_the_recorded_method():
    data = on(GLOBE).where(GLOBE.lon != 0)
    assert data.sphere.vorticity().method == "differences"
    lazy = data.chunk().sphere.vorticity()
    assert lazy.method == "spectral"
    with pytest.raises(InputError, match="method='differences'"):
        lazy.compute()


def test_units_and_names():
    data = on(GLOBE)
    data.u.attrs["units"], data.v.attrs["units"] = "m/s", "m s**-1"
    assert data.sphere.divergence().standard_name == "divergence_of_wind"
    assert (data.sphere.vorticity().units, data.sphere.streamfunction().units) == ("s-1", "m2 s-1")
    assert data.sphere.vorticity(sphere=xsphere.UNIT).units == "m s-1 radians-1"
    assert data.u.assign_attrs(units="K").sphere.laplacian().sphere.inverse_laplacian().units == "K"
    data.u.attrs["units"] = "knots"
    with pytest.raises(InputError, match="Convert one"):
        data.sphere.vorticity()
    data.v.attrs["units"] = "knots"
    assert "standard_name" not in data.sphere.vorticity().attrs
    with pytest.raises(InputError, match="Coriolis"):
        data.sphere.vorticity(absolute=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.sphere.vorticity(lmax=99), "too high"),
        (lambda d: d.sphere.vorticity(lmax=5, method="differences"), "Leave it out"),
        (lambda d: d.sphere.vorticity(method="fd"), "must be one of"),
        (lambda d: d.u.sphere.vorticity(), "not a DataArray"),
        (lambda d: d.isel(lat=slice(5)).sphere.to_vector_harmonics(), "global grid"),
        (lambda d: d.isel(lon=[0]).sphere.divergence(), "at least 3"),
        (lambda d: table(*uniform_lon_lat(5), z=range(5)).sphere.gradient(), "station_gradients"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        call(on(GLOBE))
