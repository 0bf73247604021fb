"""HEALPix and reduced Gaussian grids, against healpy, SciPy's harmonics and closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from scipy.special import roots_legendre, sph_harm_y

import xsphere
from tests.support import cartesian, no_compute, seeds, table, uniform_lon_lat
from xsphere import InputError, XsphereWarning

healpy = pytest.importorskip("healpy")  # which has no wheels for Windows
NSIDE = 8
SIZE = 12 * NSIDE**2


def random_alm(lmax, seed=0):
    rng = np.random.default_rng(seed)
    alm = rng.normal(size=(lmax + 1) * (lmax + 2)).view(complex)
    alm[: lmax + 1] = alm[: lmax + 1].real
    return alm


def described(form, order, values):
    """The same cells, as each kind of writer stores them."""
    data = xr.Dataset({"z": (("time", "cell"), [values, 2 * values])})
    lon, lat = healpy.pix2ang(NSIDE, np.arange(SIZE), nest=order == "nested", lonlat=True)
    older = {"healpix_nside": NSIDE, "healpix_order": order[:4]}
    if form == "cf":
        mapping = {"grid_mapping_name": "healpix", "refinement_level": 3, "indexing_scheme": order}
        data = data.assign_coords(index=("cell", np.arange(SIZE), {"standard_name": "healpix_index"}))
        return data.assign(z=data.z.assign_attrs(grid_mapping="grid"), grid=((), 0, mapping))
    return {
        "older": lambda: data.assign_coords(crs=("crs", [np.nan], {"grid_mapping_name": "healpix", **older})),
        "global": lambda: data.assign_attrs(older),
        "own": lambda: data.z.assign_attrs(older).to_dataset(),
        "coordinates": lambda: data.assign_coords(
            lon=("cell", np.float32(lon)), lat=("cell", np.float32(lat))
        ),
        "assigned": lambda: xsphere.assign_location(data, healpix=order),
    }[form]()


def reduced(columns):
    lat = np.degrees(np.arcsin(roots_legendre(len(columns))[0]))[::-1].repeat(columns)
    lon = np.concatenate([np.arange(count) * 360 / count for count in columns])
    return xr.Dataset(coords={"latitude": ("values", lat), "longitude": ("values", lon)})


def octahedral(n):
    return reduced([*range(20, 20 + 4 * n, 4), *range(16 + 4 * n, 16, -4)])


@pytest.fixture(scope="module")
def grib(data_file):
    return xr.load_dataset(data_file("reduced_gg.grib"), indexpath="", decode_timedelta=True)


@pytest.mark.parametrize("order", ["ring", "nested"])
@pytest.mark.parametrize("form", ["cf", "older", "global", "own", "coordinates", "assigned"])
def test_healpix_is_read_in_every_form(form, order, tmp_path):
    alm = random_alm(2 * NSIDE)
    values = healpy.alm2map(alm, NSIDE)
    data = described(form, order, healpy.reorder(values, r2n=True) if order == "nested" else values)
    np.testing.assert_allclose(
        data.sphere.spectrum().power[0], healpy.alm2cl(alm) * np.arange(1, 34, 2) / 4 / np.pi
    )
    np.testing.assert_allclose(data.sphere.cell_area(), xsphere.EARTH.area / SIZE, rtol=1e-14)
    lon, lat = uniform_lon_lat(200)
    found = data.sphere.sample(to=table(lon, lat), method="nearest").z[0]
    np.testing.assert_array_equal(found, values[healpy.ang2pix(NSIDE, lon, lat, lonlat=True)])

    data.sphere.to_harmonics().to_netcdf(tmp_path / "coefficients.nc")
    xr.load_dataset(tmp_path / "coefficients.nc").sphere.from_harmonics().to_netcdf(tmp_path / "back.nc")
    back = xr.load_dataset(tmp_path / "back.nc")
    np.testing.assert_allclose(back.z, data.z, atol=1e-8)
    np.testing.assert_allclose(
        back.sphere.truncate("z", lmax=3).z, data.sphere.truncate("z", lmax=3).z, atol=1e-8
    )


@pytest.mark.parametrize("nside", [1, 2, 6, 16])
def test_the_grid_is_healpys(nside):
    for order in ["ring"] if nside == 6 else ["ring", "nested"]:
        grid = xsphere.grid(kind="healpix", nside=nside, order=order)
        expected = np.transpose(healpy.pix2vec(nside, grid.cell.values, nest=order == "nested"))
        np.testing.assert_allclose(cartesian(grid.lon, grid.lat), expected, atol=1e-14)
    assert xsphere.grid(2.0, kind="healpix").crs.refinement_level == 5


@given(seeds)
def test_cells_may_come_in_any_order(seed):
    grid, alm = xsphere.grid(kind="healpix", nside=4, order="ring"), random_alm(8, seed)
    field = grid.assign(z=("cell", healpy.alm2map(alm, 4))).drop_vars(["lon", "lat"])
    shuffled = field.isel(cell=np.random.default_rng(seed).permutation(192))
    np.testing.assert_allclose(
        xsphere.harmonics_to_array(shuffled.sphere.to_harmonics(), layout="healpy"), alm, atol=1e-9
    )


def test_degrees_beyond_the_default_and_noise():
    grid, alm = xsphere.grid(kind="healpix", nside=NSIDE, order="ring"), random_alm(23)
    found = grid.assign(z=("cell", healpy.alm2map(alm, NSIDE))).sphere.to_harmonics(lmax=23)
    np.testing.assert_allclose(xsphere.harmonics_to_array(found, layout="healpy"), alm, atol=1e-7)
    noise = grid.assign(z=("cell", np.random.default_rng(0).normal(size=SIZE)))
    found = xsphere.harmonics_to_array(noise.sphere.to_harmonics(), layout="healpy")
    np.testing.assert_allclose(found, healpy.map2alm(noise.z.values, 16, iter=30), atol=1e-10)
    with pytest.raises(InputError, match="up to 23"):
        noise.sphere.to_harmonics(lmax=24)


def test_bilinear_sampling_is_healpys():
    values, (lon, lat) = np.random.default_rng(0).normal(size=SIZE), uniform_lon_lat(3000)
    lat[:4] = 90, -90, 89, -88
    found = described("cf", "nested", values).sphere.sample(to=table(lon, lat)).z[0]
    np.testing.assert_allclose(
        found, healpy.get_interp_val(values, lon, lat, nest=True, lonlat=True), atol=1e-10
    )


@pytest.mark.parametrize("dropped", [["lon", "lat"], ["crs", "cell"]])
def test_a_part_of_the_globe(dropped):
    part = xsphere.grid(kind="healpix", nside=32, bounds=(170, 30, -150, 60))
    field = part.assign(z=("cell", part.lat.values)).drop_vars(dropped)
    assert field.sphere.mean().item() == pytest.approx(part.lat.values.mean())
    assert field.sphere.cell_area().sum().item() == pytest.approx(part.cell.size * xsphere.EARTH.area / 12288)
    lon, lat = uniform_lon_lat(20_000)
    found = field.sphere.sample(to=table(lon, lat)).z
    inside = np.isin(healpy.ang2pix(32, lon, lat, nest=True, lonlat=True), part.cell)
    np.testing.assert_array_equal(found.notna(), inside)
    assert np.abs(found - lat).median() < 1e-9 < np.abs(found - lat).max() < 1.5
    with pytest.raises(InputError, match="of the 12,288 cells"):
        field.sphere.spectrum()
    bare = xr.DataArray(part.lat.values, {"cell": part.cell.values}, name="z")
    np.testing.assert_array_equal(xsphere.assign_location(bare, healpix="nested", nside=32).lat, part.lat)


def test_healpix_is_a_target():
    grid, (lon, lat) = xsphere.grid(kind="healpix", nside=4), uniform_lon_lat(300)
    stations = table(lon, lat, z=np.sin(np.radians(lat)))
    counts = stations.sphere.aggregate("z", to=grid).z_count
    np.testing.assert_array_equal(
        counts, np.bincount(healpy.ang2pix(4, lon, lat, nest=True, lonlat=True), minlength=192)
    )
    model = xsphere.Exponential(variance=1, scale=3000)
    blocks = stations.sphere.krige("z", to=grid, model=model, block=4)
    fine = stations.sphere.krige("z", to=xsphere.grid(kind="healpix", nside=16), model=model)
    np.testing.assert_allclose(blocks.z, fine.z.values.reshape(-1, 16).mean(axis=1), atol=1e-10)
    assert blocks.z.grid_mapping == "crs"
    assert xsphere.simulate(model, to=grid, seed=0).sphere.spectrum().power.size == 9


@pytest.mark.parametrize(
    "grid", [xsphere.grid(kind="healpix", nside=8), octahedral(12)], ids=["healpix", "octahedral"]
)
def test_winds_and_filters_stay_lazy(grid):
    lat = np.radians(grid["lat" if "lat" in grid else "latitude"])
    u = xr.DataArray([1.0, 2.0, 3.0], dims="time") * np.cos(lat)
    wind = grid.assign(u=u, v=0 * u).chunk(time=2, **{lat.dims[0]: 100})
    with no_compute():
        spin = wind.sphere.vorticity(sphere=xsphere.UNIT)
        parts, back = (
            wind.sphere.helmholtz(),
            wind.sphere.to_vector_harmonics().sphere.from_vector_harmonics(),
        )
        smooth = spin.sphere.spectral_filter(response=[0, 0.5])
    np.testing.assert_allclose(spin[2], 6 * np.sin(lat), atol=1e-8)
    np.testing.assert_allclose(smooth[2], 3 * np.sin(lat), atol=1e-8)
    np.testing.assert_allclose(parts.u_rotational, u, atol=1e-9)
    np.testing.assert_allclose(back.u, u, atol=1e-9)


def test_mistakes_are_named():
    data = described("global", "nested", np.zeros(SIZE))
    with pytest.raises(InputError, match="healpix_index"):
        data.isel(cell=slice(100)).sphere.mean()
    with pytest.raises(InputError, match="'nested' or 'ring'"):
        data.assign_attrs(healpix_order=3).sphere.mean()
    with pytest.raises(InputError, match="power of 2"):
        xsphere.grid(kind="healpix", nside=6)
    with pytest.raises(InputError, match="kind='healpix'"):
        xsphere.grid(nside=8)
    with pytest.raises(InputError, match="767 of 768"):
        data.assign(z=data.z.where(data.cell > 0)).sphere.spectrum()


def test_icon(data_file):
    icon = xr.load_dataset(data_file("icon_healpix_tas.nc"))
    np.testing.assert_allclose(icon.sphere.mean("tas"), icon.tas.astype(float).mean("pix"), rtol=1e-12)
    expected = healpy.anafast(healpy.reorder(icon.tas[0].values.astype(float), n2r=True), lmax=64, iter=12)
    power = icon.sphere.spectrum("tas").power
    np.testing.assert_allclose(power[0], expected * np.arange(1, 130, 2) / 4 / np.pi, rtol=1e-4)
    assert power.dtype == np.float32
    np.testing.assert_allclose(
        icon.sphere.to_harmonics("tas").sphere.from_harmonics().lon, icon.lon, atol=1e-9
    )


@pytest.mark.parametrize("kind", ["grib", "octahedral"])
def test_reduced_grids_return_the_coefficients(kind, request):
    grid = request.getfixturevalue("grib") if kind == "grib" else octahedral(48)
    lmax = xsphere.spectrum(grid.latitude.rename("z")).attrs["lmax"]
    assert lmax >= (90 if kind == "grib" else 75)
    coefficients = xsphere.harmonics_from_array(random_alm(lmax) / 3, layout="healpy")
    field = coefficients.sphere.from_harmonics(to=grid)
    np.testing.assert_allclose(field.sphere.to_harmonics(), coefficients, atol=1e-10)
    wave = 2 * sph_harm_y(40, 31, np.radians(90 - grid.latitude), np.radians(grid.longitude)).real
    found = xsphere.harmonics_to_array(
        xr.DataArray(wave, grid.latitude.coords, ["values"]).sphere.to_harmonics(lmax=47), layout="healpy"
    )
    np.testing.assert_allclose(found, np.arange(len(found)) == healpy.Alm.getidx(47, 40, 31), atol=1e-10)


def test_reduced_areas_and_sampling(grib):
    columns = grib.u10.GRIB_pl
    expected = (2 * np.pi * roots_legendre(96)[1] / columns).repeat(columns)
    np.testing.assert_allclose(grib.sphere.cell_area(sphere=xsphere.UNIT), expected, rtol=1e-10)
    np.testing.assert_allclose(grib.sphere.sample("u10", to=grib).u10, grib.u10, atol=1e-5)
    lon, lat = uniform_lon_lat(500)
    smooth = grib.assign(x=("values", cartesian(grib.longitude, grib.latitude)[:, 0]))
    np.testing.assert_allclose(
        smooth.sphere.sample("x", to=table(lon, lat)).x, cartesian(lon, lat)[:, 0], atol=1e-3
    )


def test_degrees_that_a_reduced_grid_cannot_hold_get_a_warning():
    grid = octahedral(48)
    with pytest.warns(XsphereWarning, match="hardly determines"):
        grid.assign(z=("values", np.random.default_rng(0).normal(size=10944))).sphere.to_harmonics(lmax=95)


def test_separate_spacings():
    grid = xsphere.grid((3.75, 2.5), kind="poles")
    assert dict(grid.sizes) == {"lat": 73, "lon": 96}
    xr.testing.assert_identical(grid.lon, xsphere.grid(3.75, kind="poles").lon)
    with pytest.raises(InputError, match="longitude and latitude"):
        xsphere.grid((1, 2, 3))
