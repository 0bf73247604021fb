"""Derivatives on projected and curvilinear grids, and their inverses on regions, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from pyproj import Proj

import xsphere
from tests.support import cartesian, no_compute
from xsphere import UNIT, InputError

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371000"


def mapped(crs, centre, reach, count=41):
    steps = np.linspace(-reach, reach, count)
    grid = xr.Dataset(coords={"y": centre[1] + steps[::-1], "x": centre[0] + steps})
    return xsphere.assign_location(grid, crs=crs)


GRIDS = {
    "equal_area": lambda count=41: mapped("EPSG:3035", (4.3e6, 3.2e6), 2e6, count),
    "polar": lambda count=41: mapped("EPSG:3413", (0, 0), 2e6, count),
    "rotated": lambda count=41: mapped(ROTATED, (0, 0), 18, count),
    "plain": lambda count=41: xsphere.grid(40 / (count - 1), bounds=(160, 20, -160, 60), kind="poles"),
}


def flow(grid):
    """ψ = xz and χ = y, whose Laplacians are -6ψ and -2χ."""
    lat, lon = xr.broadcast(grid.lat, grid.lon)
    up, east = cartesian(lon, lat), cartesian(lon + 90, 0 * lat)
    x, y, z = np.moveaxis(up, -1, 0)
    slope = np.stack([z, 0 * y, x], axis=-1)
    wind = np.cross(up, slope) + np.array([0, 1, 0])
    parts = {"u": wind * east, "v": wind * np.cross(up, east), "slope_east": slope * east}
    values = {name: part.sum(axis=-1) for name, part in parts.items()} | {"psi": x * z, "chi": y}
    return grid.assign({name: (lat.dims, one) for name, one in values.items()})


@pytest.mark.parametrize("kind", ["equal_area", "polar", "rotated"])
def test_derivatives_are_of_second_order(kind):
    def errors(count):
        data = flow(GRIDS[kind](count))
        found = [
            data.sphere.gradient("psi", sphere=UNIT).psi_gradient_east - data.slope_east,
            data.sphere.laplacian("psi", sphere=UNIT) + 6 * data.psi,
            data.sphere.vorticity(sphere=UNIT) + 6 * data.psi,
            data.sphere.divergence(sphere=UNIT) + 2 * data.chi,
        ]
        return np.array([np.abs(one.values).max() for one in found])

    coarse, fine = errors(21), errors(41)
    assert (fine < 5e-3).all()
    assert (fine < coarse / 3.3).all()


def test_a_zonal_wind_on_europes_grid():
    grid = GRIDS["equal_area"]()
    wind = (
        grid.assign(u=10 * np.cos(np.radians(grid.lat)), v=0 * grid.lat)
        .expand_dims(time=3)
        .chunk(time=2, x=9)
    )
    with no_compute():
        found = wind.sphere.vorticity()
    np.testing.assert_allclose(found[1], 20 * np.sin(np.radians(grid.lat)) / 6371e3, rtol=1e-3)


def test_components_along_the_grid():
    data = flow(GRIDS["polar"](40))
    turn = np.radians(Proj("EPSG:3413").get_factors(data.lon.values, data.lat.values).meridian_convergence)
    cosine, sine = np.cos(turn), np.sin(turn)
    data = data.assign(x_wind=data.u * cosine - data.v * sine, y_wind=data.u * sine + data.v * cosine)
    expected = data.sphere.vorticity(sphere=UNIT)
    np.testing.assert_allclose(data.sphere.vorticity("x_wind", "y_wind", sphere=UNIT), expected, atol=5e-3)
    unnamed = data.assign(u=data.x_wind, v=data.y_wind)
    np.testing.assert_allclose(unnamed.sphere.vorticity(grid_relative=True, sphere=UNIT), expected, atol=5e-3)


def test_an_ocean_grid_with_land(data_file):
    nemo = xr.load_dataset(data_file("nemo_orca1_sst_curvilinear_360day.nc"))
    sea = nemo[next(name for name in nemo if "tos" in name or "sst" in name)].squeeze(drop=True)
    height = np.sin(np.radians(sea.nav_lat.astype(float))).where(sea.notnull()).rename("z")
    north = height.sphere.gradient(sphere=UNIT).z_gradient_north
    assert north.count() > 0.98 * sea.count()
    assert abs(north - np.cos(np.radians(sea.nav_lat))).quantile(0.99) < 2e-3


@pytest.mark.parametrize("kind", GRIDS)
def test_poissons_equation_is_of_second_order(kind):
    def error(count):
        data = flow(GRIDS[kind](count))
        data["source"] = -6 * data.psi
        return np.abs(
            (data.sphere.inverse_laplacian("source", edge="psi", sphere=UNIT) - data.psi).values
        ).max()

    assert error(41) < min(1e-4, error(21) / 3.3)


def test_the_edge_is_zero_by_default():
    """On a cap, the solution for a source of -1 is 2 log(cos(θ/2) / cos(θ₀/2))."""
    cap = xsphere.grid((10, 1), bounds=(0, 50, 360, 90), kind="poles")
    found = (0 * cap.lat * cap.lon - 1).rename("f").sphere.inverse_laplacian(sphere=UNIT)
    expected = 2 * np.log(np.cos(np.radians(90 - cap.lat) / 2) / np.cos(np.radians(20)))
    assert abs(found - expected).max(skipna=False) < 0.01 * expected.max()


@pytest.mark.parametrize("kind", GRIDS)
def test_the_regional_split_adds_up_to_the_wind(kind):
    data = flow(GRIDS[kind]())
    parts = data.sphere.helmholtz(sphere=UNIT)
    slopes = parts.sphere.gradient("streamfunction", sphere=UNIT)
    inside = (slice(3, -3),) * 2
    np.testing.assert_allclose(
        (parts.u_divergent - slopes.streamfunction_gradient_north)[inside], data.u[inside], atol=5e-3
    )
    np.testing.assert_allclose((parts.u_divergent + parts.u_rotational), data.u, atol=1e-12)
    np.testing.assert_allclose(
        parts.sphere.laplacian("velocity_potential", sphere=UNIT)[inside], -2 * data.chi[inside], atol=0.02
    )
    assert (parts.velocity_potential[0] == 0).all()


def test_a_flow_without_divergence_has_its_own_streamfunction_round_an_island():
    grid = GRIDS["plain"]()
    u = (np.cos(np.radians(grid.lat)) + 0 * grid.lon).expand_dims(time=2).copy()
    u[1, 10:20, 10:20] = np.nan
    found = grid.assign(u=u, v=0 * u).chunk(time=1).sphere.streamfunction(sphere=UNIT).compute()
    offset = found + np.sin(np.radians(grid.lat))
    assert (offset.max(["lat", "lon"]) - offset.min(["lat", "lon"]) < 2e-4).all()
    np.testing.assert_array_equal(found.isnull(), u.isnull())
    np.testing.assert_allclose(found.sphere.mean(), 0, atol=3e-3)


def test_elements_agree_with_harmonics_on_the_globe():
    data = flow(xsphere.grid(3, kind="poles"))
    for name in ("streamfunction", "velocity_potential"):
        exact, near = (
            getattr(data.sphere, name)(method=method, sphere=UNIT) for method in ("auto", "differences")
        )
        np.testing.assert_allclose(near, exact, atol=2e-3)


def test_mistakes_are_named():
    data = flow(GRIDS["plain"](9))
    with pytest.raises(InputError, match="sortby"):
        data.isel(lon=[0, 2, 1, 3]).sphere.streamfunction()
    with pytest.raises(InputError, match="lacks values"):
        data.assign(rim=data.psi.where(data.lat > 20)).sphere.inverse_laplacian("chi", edge="rim")
