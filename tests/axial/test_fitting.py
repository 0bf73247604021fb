import json
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import helmert
from scipy.stats import multivariate_normal

import xsphere
from tests.support import cartesian, table, uniform_lon_lat
from xsphere.errors import InputError, InputTypeError
from xsphere.models import AxiallySymmetric, model_from_dict
from xsphere.models.model import covariances_of

NUMBERS = {"amplitude": 2, "decay": 1.5, "persistence": 0.7, "shear": 0.8, "nugget": 0.5}
MODEL = AxiallySymmetric(**NUMBERS)
LAT = np.array([-70.0, -50, -35, -10, 0, 20, 45, 60])


def matrix_of(model, columns):
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(columns) * 360 / columns, LAT))
    return model.covariance_by_latitude(lat[:, None], lat, lon[:, None] - lon)


def drawn(model=MODEL, count=30, columns=18):
    factor = np.linalg.cholesky(matrix_of(model, columns))
    values = (np.random.default_rng(0).normal(size=(count, len(factor))) @ factor.T).reshape(
        count, -1, columns
    )
    grid = {"lat": LAT, "lon": np.arange(columns) * 360 / columns}
    return xr.DataArray(values, grid, ("time", "lat", "lon"), "z")


@pytest.mark.parametrize("columns", [17, 18])
def test_likelihood_is_the_dense_one(columns):
    data, matrix = drawn(count=4, columns=columns), matrix_of(MODEL, columns)
    flat, density = data.values.reshape(4, -1), multivariate_normal(cov=matrix)

    def found(data, **mean):
        return data.sphere.fit_axial(replicates="time", **NUMBERS, **mean).estimation.log_likelihood

    assert found(data, mean=0) == pytest.approx(density.logpdf(flat).sum(), rel=1e-10)
    assert found(data + data.lat) == pytest.approx(density.logpdf(helmert(4) @ flat).sum(), rel=1e-10)
    free = helmert(len(matrix))
    restricted = multivariate_normal(cov=free @ matrix @ free.T).logpdf(free @ flat[0])
    assert found(data[:1] + 9) == pytest.approx(restricted - np.log(len(matrix)) / 2, rel=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"shear": -3},
        {"zonal": "logarithmic", "meridional": "anchored_exponential", "offset": 1.5},
        {"zonal": "quartic", "persistence": None, "meridional": "anchored_multiquadric", "offset": 1},
    ],
)
def test_parameters_are_recovered(changes):
    true = AxiallySymmetric(**NUMBERS | changes)
    found = (
        drawn(true, 100)
        .sphere.fit_axial(replicates="time", zonal=true.zonal, meridional=true.meridional)
        .estimation
    )
    for name, value in found.parameters.items():
        assert abs(value - getattr(true, name)) < 3.5 * found.standard_errors[name] < 2 * abs(value), name


@pytest.mark.parametrize("method", ["likelihood", "nonparametric"])
def test_layout_does_not_matter(method):
    data = drawn()
    other = data.roll(lon=5).isel(lat=[3, 1, 0, 2, 7, 6, 5, 4], lon=slice(None, None, -1)).T.chunk(time=7)
    one, two = (matrix_of(d.sphere.fit_axial(replicates="time", method=method), 5) for d in (data, other))
    np.testing.assert_allclose(one, two, atol=1e-5)


@pytest.mark.parametrize("columns", [17, 18])
def test_nonparametric_is_the_sample_covariance(columns):
    data = drawn(columns=columns)
    model, anomalies = (
        data.sphere.fit_axial(replicates="time", method="nonparametric", taper=None),
        (data - data.mean("time")).values,
    )
    for lag in (0, 2, -5):
        expected = np.einsum("tik,tjk->ij", anomalies, np.roll(anomalies, lag, 2)) / (29 * columns)
        found = model.covariance_by_latitude(LAT[:, None], LAT, lag * 360 / columns)
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.slow
def test_nonparametric_is_valid_everywhere_stored_and_kriges(tmp_path):
    model = drawn(count=5).sphere.fit_axial(replicates="time", method="nonparametric", max_wavenumber=6)
    assert model.taper is not None
    assert (
        model_from_dict(json.loads(json.dumps(model.to_dict()))) == pickle.loads(pickle.dumps(model)) == model
    )
    lon, lat = uniform_lon_lat(200)
    lat[:2] = 90, -90
    matrix = covariances_of(model).between(*[cartesian(lon, lat)] * 2)
    assert np.linalg.eigvalsh(matrix).min() > -1e-10
    stations = table(lon, lat, z=np.sin(lat))
    found = xsphere.krige(stations[:-1], "z", to=stations[-1:].geometry, model=model, mean=0)
    weights = np.linalg.solve(matrix[:-1, :-1] + model.nugget * np.eye(199), matrix[-1, :-1])
    assert found.z.iloc[0] == pytest.approx(weights @ np.sin(lat[:-1]))
    xsphere.krige(stations, "z", to=xsphere.grid(30), model=model).to_netcdf(tmp_path / "kriged.nc")
    assert model.factors in str(xr.load_dataset(tmp_path / "kriged.nc").z.attrs)


def test_truncated_waves_become_a_nugget():
    whole, cut = (
        drawn().sphere.fit_axial(replicates="time", method="nonparametric", max_wavenumber=m)
        for m in (None, 3)
    )
    variances = [
        np.average(m.covariance_by_latitude(LAT, LAT, 0), weights=np.cos(np.radians(LAT)))
        for m in (whole, cut)
    ]
    assert whole.nugget == 0 < cut.nugget
    assert variances[0] == pytest.approx(variances[1])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: d.where(d.lon > 0), {}, "missing"),
        (lambda d: d * 0 + 3, {}, "never departs"),
        (lambda d: d.expand_dims(level=2), {}, "also lies along 'level'"),
        (lambda d: d[:0], {}, "empty"),
        (lambda d: d[:, :1], {}, "two rows"),
        (lambda d: d[:, [0, 0, 1]], {}, "repeats"),
        (lambda d: d[..., :16], {}, "full circle"),
        (lambda d: d[:2], {"method": "nonparametric"}, "three replicates"),
        (lambda d: d, {"taper": 3}, "does not take"),
        (lambda d: d, {"zonal": "other"}, "one of"),
        (lambda d: d, {"persistence": 2}, "below 1"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises((InputError, InputTypeError), match=words):
        change(drawn()).sphere.fit_axial(replicates="time", **options)


@pytest.mark.parametrize("nonparametric", [False, True])
def test_simulated_fields_have_the_models_covariance(nonparametric):
    model = drawn().sphere.fit_axial(replicates="time", method="nonparametric") if nonparametric else MODEL
    fields = xsphere.simulate(model, to=xsphere.grid(20), realizations=2000, seed=0)
    found = fields.sphere.axial_covariance(replicates="realization", mean=0).compute()
    expected = model.covariance_by_latitude(found.lat_p, found.lat_q, found.lag)
    odd = (expected - model.covariance_by_latitude(found.lat_p, found.lat_q, -found.lag)) / 2
    assert abs(found.covariance - expected).max() < 0.04 * expected.max() < odd.max() / 3
    assert abs(found.antisymmetric - odd).max() < 0.04 * expected.max()


def test_refitting_a_simulation_recovers_its_model():
    found = (
        xsphere.simulate(MODEL, to=xsphere.grid(10), realizations=30, seed=0)
        .sphere.fit_axial(replicates="realization")
        .estimation
    )
    for name, value in NUMBERS.items():
        assert abs(found.parameters[name] - value) < 3.5 * found.standard_errors[name] < value / 2, name
