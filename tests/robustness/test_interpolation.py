"""Awkward input to every interpolator gives the right answer or an XsphereError."""

import inspect
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import station_array, table, uniform_lon_lat
from xsphere import transforms
from xsphere.errors import InputError, XsphereWarning

LON, LAT = uniform_lon_lat(24)
VALUES = np.round(20 + 8 * np.sin(np.radians(LAT)) + 4 * np.cos(np.radians(LON)))
HIDDEN = np.arange(24) % 5 == 0
TARGET = station_array(LON[:6] + 2, LAT[:6] * 0.95, np.zeros(6)).assign_coords(height=("station", LAT[:6]))
MODEL = xsphere.Exponential(variance=1, scale=3000)
JOINT = xsphere.Coregionalization(variables=["z", "w"], structures=[MODEL], matrices=[[[1, 0.5], [0.5, 1]]])

METHODS = {
    "kriging": xsphere.Kriging(model=MODEL),
    "local kriging": xsphere.Kriging(model=MODEL, neighbors=xsphere.Neighborhood(count=6, seamless=True)),
    "universal kriging": xsphere.Kriging(model=MODEL, trend=1, neighbors=8),
    "inverse distance": xsphere.InverseDistance(),
    "shepard": xsphere.InverseDistance(weights="shepard", angular=1, gradient=0.1),
    "kernel smoother": xsphere.KernelSmoother(),
    "multiquadric": xsphere.Multiquadric(),
    "reciprocal": xsphere.Multiquadric(reciprocal=True),
    "spline": xsphere.Spline(),
    "arc spline": xsphere.Spline(form="arc_log"),
    "triangulation": xsphere.Triangulation(),
    "nearest": xsphere.Nearest(),
}
TRANSFORMS = [
    transforms.Linear(scale=2, offset=1),
    transforms.Log(),
    transforms.Exp(scale=50),
    transforms.Power(0.5),
    transforms.BoxCox(0.5),
    transforms.Logistic(upper=50),
    transforms.Angular(upper=50),
    transforms.Sin(),
    transforms.Cos(),
    transforms.Tan(),
    transforms.LapseRate("height"),
    transforms.Anomaly(xsphere.grid(30).pipe(lambda grid: 3 + grid.lat / 90 + 0 * grid.lon)),
    transforms.Custom(np.cbrt, lambda values: values**3),
    transforms.Bounds(lower=0),
]


def stations(values, rows=slice(None)):
    lon, lat = LON[rows], LAT[rows]
    return station_array(lon, lat, values).assign_coords(height=("station", lat))


def masked_stations():
    data = np.ma.masked_array(np.where(HIDDEN, -999, VALUES), HIDDEN)
    return xr.DataArray(data, stations(VALUES).coords, "station", "z")


def interpolated(data, **options):
    return xsphere.interpolate(data, to=TARGET, **options).z


def validated(data, **options):
    return xsphere.cross_validate(data, **options).predicted


def cokriged(data, **options):
    both = xr.Dataset({"z": data, "w": xr.ones_like(data, float) * data.lat})
    return xsphere.cokrige(both, var=["z", "w"], to=TARGET, model=JOINT, **options).z


ESTIMATORS = {
    **{name: partial(interpolated, method=method) for name, method in METHODS.items()},
    **{type(t).__name__: partial(interpolated, method="nearest", transform=t) for t in TRANSFORMS},
    "cokrige": cokriged,
    "local cokrige": partial(cokriged, neighbors=5),
    "krige_mean": lambda data: xsphere.krige_mean(data, model=MODEL, over=xsphere.grid(30)).z,
}
VALIDATORS = {
    **{f"validated {name}": partial(validated, method=method) for name, method in METHODS.items()},
    "folds": partial(validated, method="inverse_distance", folds=2),
}
OTHERS = {
    "automatic kriging": partial(interpolated, method="kriging"),
    "compare": lambda data: xsphere.compare(data, methods=["nearest", "spline"]).rmse.to_xarray(),
    "gradients": lambda data: xsphere.station_gradients(data).to_dataarray(),
}
EVERYTHING = ESTIMATORS | VALIDATORS | OTHERS
# A background that varies makes the estimates of a constant vary.
LEVEL = [name for name in ESTIMATORS if name not in ("Anomaly", "cokrige", "local cokrige")]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def quietly(operation, data):
    """For input that rightly draws xsphere's own warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XsphereWarning)
        return operation(data)


@pytest.mark.parametrize("name", EVERYTHING)
def test_input_without_usable_values_is_refused(name):
    for data in (
        stations(VALUES[:0], slice(0)),
        stations(VALUES * np.nan),
        stations(np.where(HIDDEN, np.inf, VALUES)),
        stations(np.empty((0, 24))),
        stations(np.empty((0, 24))).chunk(),
    ):
        with pytest.raises(InputError):
            quietly(EVERYTHING[name], data)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERYTHING)
def test_the_type_of_the_values_does_not_matter(name):
    run = partial(quietly, EVERYTHING[name])
    expected = run(stations(VALUES))
    assert expected.notnull().any()
    for dtype in (np.uint8, np.float32):
        np.testing.assert_allclose(run(stations(VALUES.astype(dtype))), expected, rtol=1e-12)
    np.testing.assert_array_equal(run(masked_stations()), run(stations(np.where(HIDDEN, np.nan, VALUES))))


@pytest.mark.parametrize("name", [*LEVEL, *VALIDATORS, "automatic kriging"])
@pytest.mark.parametrize("rows", [[0], [0, 0, 0], [0, 1], list(range(24))], ids=len)
def test_a_constant_comes_back_from_any_number_of_places(name, rows):
    run = partial(quietly, EVERYTHING[name], stations(np.full(len(rows), 7.0), rows))
    if len(set(rows)) < 3 and name.endswith(("triangulation", "automatic kriging")):
        with pytest.raises(InputError, match="at least"):
            run()
    elif name in VALIDATORS and len(set(rows)) == 1:
        with pytest.raises(InputError, match="one place"):
            run()
    elif name == "validated universal kriging" and len(rows) == 2:
        assert run().isnull().all()  # one station cannot give a trend
    else:
        found = run()
        np.testing.assert_allclose(found.fillna(7) if "triangulation" in name else found, 7)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in ("spline", "reciprocal")])
def test_a_copy_of_every_station_changes_nothing(name):
    twice = np.tile(np.arange(24), 2)
    with pytest.warns(XsphereWarning, match="repeat another's location"):
        found = ESTIMATORS[name](stations(VALUES[twice], twice))
    np.testing.assert_allclose(found, quietly(ESTIMATORS[name], stations(VALUES)), rtol=1e-9)


@pytest.mark.parametrize("name", [*METHODS, "Log", "LapseRate", "cokrige", "krige_mean", "folds"])
def test_lazy_dates_without_values_are_nan(name):
    data = stations(np.stack([VALUES * np.nan, VALUES, np.where(np.arange(24), np.nan, 7)]))
    found = quietly(lambda lazy: EVERYTHING[name](lazy).compute(), data.chunk(time=1))
    assert found[0].isnull().all()
    assert found[1].notnull().any()
    np.testing.assert_allclose(found, quietly(EVERYTHING[name], data), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in METHODS if "kriging" not in name])
def test_transforms_wrap_every_method(name):
    run = partial(quietly, partial(interpolated, method=METHODS[name]))
    chain = [transforms.LapseRate("height", rate=0.01), transforms.Log(), transforms.Bounds(upper=22)]
    by_hand = np.exp(run(stations(np.log(VALUES + 0.01 * LAT)))) - 0.01 * LAT[:6]
    found = quietly(partial(interpolated, method=METHODS[name], transform=chain), stations(VALUES))
    np.testing.assert_allclose(found, by_hand.clip(max=22), rtol=1e-6)

    found = quietly(partial(validated, method=METHODS[name], transform=transforms.Log()), stations(VALUES))
    by_hand = np.exp(quietly(partial(validated, method=METHODS[name]), stations(np.log(VALUES))))
    np.testing.assert_allclose(found, by_hand, rtol=1e-6)


def test_constant_data_need_no_model_and_leave_no_variance():
    data = stations(np.outer([0, 0.1], np.where(HIDDEN, np.nan, 1)))
    for given in (data, data.chunk(time=1)):
        found = xsphere.krige(given, to=TARGET, drift="height")
        np.testing.assert_array_equal(found.z, np.outer([0, 0.1], np.ones(6)))
        assert (found.z_variance == 0).all()
    assert xsphere.krige(data, to=TARGET, max_distance=1).to_dataarray().isnull().all()
    assert (xsphere.cross_validate(data).rmse == 0).all()
    for refused in (partial(xsphere.krige, to=TARGET, mean=5), xsphere.krige_mean):
        with pytest.raises(InputError, match="constant"):
            refused(data)


def test_a_date_that_varies_is_not_taken_for_constant():
    values = np.zeros((20, 24))
    values[1] = VALUES
    found = xsphere.krige(stations(values), to=TARGET)
    np.testing.assert_allclose(found.z[1], xsphere.krige(stations(VALUES), to=TARGET).z, rtol=1e-6)
    assert not found.drop_isel(time=1).to_dataarray().any()


def test_cokriging_names_the_variable_that_repeats():
    data = table([0, 10, 10], [0, 0, 0], z=[1, 2, np.nan], w=[1, 2, 3])
    with pytest.warns(XsphereWarning, match=r"1 observation\(s\) of 'w'"):
        xsphere.cokrige(data, ["z", "w"], to=TARGET, model=JOINT)


@pytest.mark.parametrize("name", METHODS)
def test_methods_have_no_private_arguments(name):
    assert not [key for key in inspect.signature(type(METHODS[name])).parameters if key.startswith("_")]


@pytest.fixture(scope="module")
def crowd():
    lon, lat = uniform_lon_lat(300_000)
    return station_array(lon, lat, lat)


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize(
    "method",
    [xsphere.Kriging(neighbors="all"), xsphere.Kriging(neighbors=10**5), xsphere.Spline(neighbors="all")],
)
def test_huge_systems_are_refused_before_any_fit(crowd, method, chunks):
    with pytest.raises(InputError, match=r"00,000 stations.* needs .*neighbors=32"):
        xsphere.interpolate(crowd, to=TARGET, method=method, chunks=chunks)


def test_absurd_options_are_refused():
    krige = partial(xsphere.krige, stations(VALUES), model=MODEL)
    with pytest.raises(InputError, match="degree 100,000 needs"):
        krige(to=TARGET, trend=100_000)
    with pytest.raises(InputError, match="90,000 points in each cell"):
        krige(to=xsphere.grid(30), block=300)
    with pytest.raises(InputError, match="coarser target"):
        krige(to=xsphere.grid(0.001))
    with pytest.raises(InputError, match="Coarsen the grid"):
        xsphere.krige_mean(stations(VALUES), model=MODEL, over=xsphere.grid(0.001))
