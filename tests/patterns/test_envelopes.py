import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import no_compute, station_array, table, uniform_lon_lat
from xsphere.patterns import envelopes
from xsphere.patterns.envelopes import envelope
from xsphere.patterns.processes import Binomial, ThomasCluster

LON, LAT = uniform_lon_lat(120)
POINTS = table(LON, LAT, side=np.where(LAT > 0, "north", "south"), mass=np.exp(LAT / 20))
SIDES = {"side": ("north", "south")}
QUICK = {"simulations": 39, "seed": 0, "distances": [500, 1000, 2000]}


@pytest.mark.slow
def test_the_global_test_has_its_size_and_the_pointwise_band_does_not():
    options = {"simulations": 39, "distances": 20}
    results = [envelope(table(*uniform_lon_lat(30, i)), seed=i, **options) for i in range(150)]
    rejected = np.mean([r.p_value <= 0.05 for r in results])
    strayed = np.mean([((r.observed < r.lower) | (r.observed > r.upper)).any() for r in results])
    assert 0.015 < rejected < 0.09  # 5%, give or take two standard errors
    assert strayed > 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "angles", "excess"),
    [
        (None, [0.2, 0.6, 1.0], [0.0862, 0.2837, 0.2753]),
        ("isea3h_272.csv", [0.2, 0.6, 1.0], [-0.1252, -0.1359, -0.0959]),
        ("guan_172.csv", np.array([750, 3000, 5000]) / 6371, [-0.0247, 0.1023, 0.1149]),
    ],
)
def test_robesons_networks_lie_outside_the_pointwise_band(name, angles, excess, data_file):
    points = xsphere.read_stations(data_file(name)) if name else xsphere.lattice("latlon", resolution=10)
    result = envelope(points, "k_minus_csr", distances=angles, sphere=xsphere.UNIT, simulations=999, seed=0)
    np.testing.assert_allclose(result.observed, excess, atol=6e-5)
    assert np.where(result.observed > 0, result.observed > result.upper, result.observed < result.lower).all()


@pytest.mark.parametrize("types", [None, SIDES])
@pytest.mark.parametrize(
    "name", ["k", "l", "k_minus_csr", "pair_correlation", "o_ring", "second_order_intensity"]
)
def test_the_observed_curve_is_the_plain_one(name, types):
    k = xsphere.cross_k if types else xsphere.ripley_k
    options = {"distances": QUICK["distances"]} | ({"types": types} if types else {})
    plain = xr.merge([k(POINTS, **options), xsphere.pair_correlation(POINTS, **options)], compat="equals")
    result = envelope(POINTS, name, **QUICK | options)
    np.testing.assert_allclose(result.observed, plain[name])
    assert result.observed.units == plain[name].units
    assert ((result.lower < result.expected) & (result.expected < result.upper)).all()


@pytest.mark.parametrize("name", ["g", "f", "j"])
def test_spacing_curves_detect_a_lattice(name):
    lattice = xsphere.lattice("fibonacci", count=200)
    result = envelope(lattice, name, distances=np.linspace(400, 1000, 7), simulations=99, seed=0)
    assert result.p_value <= 0.05
    assert ((result.lower <= result.expected) & (result.expected <= result.upper)).all()


@pytest.mark.slow
def test_each_null_explains_its_own_kind_of_pattern():
    band = xsphere.Band(0, 60)
    points = band.sample(150, seed=1)
    options = QUICK | {"simulations": 99}
    assert envelope(points, **options).p_value <= 0.05
    for null in [
        {"window": band},
        {"window": band, "correction": "none"},
        {"window": band, "null": Binomial(150)},
        {"null": lambda rng: band.sample(150, seed=rng)},
        {"intensity": lambda lon, lat: 1.0 * ((lat >= 0) & (lat <= 60))},
    ]:
        result = envelope(points, **options, **null)
        assert result.p_value > 0.05
        assert ((result.lower < result.expected) & (result.expected < result.upper)).all()


def test_clusters_fit_their_own_process_and_not_csr():
    process = ThomasCluster(parent_intensity=1e-7, cluster_size=6, scale=300)
    points = process.sample(seed=1)
    assert envelope(points, **QUICK).p_value <= 0.05 < envelope(points, null=process, **QUICK).p_value


@pytest.mark.slow
def test_an_estimated_intensity_explains_a_trend():
    rng = np.random.default_rng(0)
    points = table(rng.uniform(0, 360, 200), np.degrees(np.arcsin(2 * rng.random(200) ** 0.5 - 1)))
    options = QUICK | {"distances": [2000, 4000]}
    assert (
        envelope(points, **options).p_value <= 0.05 < envelope(points, intensity="kernel", **options).p_value
    )


@pytest.mark.parametrize("marks", [{"types": SIDES}, {"weights": "mass"}])
def test_random_labels_detect_marks_that_depend_on_place(marks):
    result = envelope(POINTS, null="labels", distances=[3000, 6000], seed=0, **marks)
    assert result.p_value <= 0.02


def test_batches_schedulers_and_laziness_change_nothing(monkeypatch):
    stations = station_array(LON, LAT, LAT)
    whole = envelope(stations, **QUICK)
    monkeypatch.setattr(envelopes, "_POINTS_PER_TASK", 500)
    with no_compute():
        lazy = envelope(stations.copy(data=da.from_array(LAT)), **QUICK)
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_identical(lazy.compute(), whole)
    assert not envelope(stations, **QUICK | {"seed": 1}).upper.equals(whole.upper)


def test_a_group_of_one_point_has_no_p_value():
    result = envelope(POINTS.assign(group=np.arange(120) == 0), by="group", **QUICK)
    np.testing.assert_array_equal(result.p_value.isnull(), [False, True])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "h"}, "statistic must be one of"),
        ({"level": 0.05}, "coverage"),
        ({"simulations": 0}, "at least 1"),
        ({"simulations": 10**12}, "at most 1,000,000"),
        ({"null": "poisson"}, "null must be"),
        ({"null": "labels"}, "nothing to shuffle"),
        ({"null": "inhomogeneous"}, "Give intensity"),
        ({"null": lambda rng: rng.random((9, 2))}, "located points"),
        ({"intensity": "mass", "other": POINTS[:9], "null": "labels"}, "known only"),
        ({"statistic": "g", "weights": "mass"}, "no weights"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        envelope(POINTS, **options)


def test_too_few_simulations_warn():
    with pytest.warns(xsphere.XsphereWarning, match="never rejects"):
        envelope(POINTS, simulations=9)
