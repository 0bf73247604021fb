import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats

import xsphere
from tests.support import cartesian, rotated, seeds, table
from xsphere import distributions as d

AT = {"lon": 170, "lat": 40}
AXIS = {"axis_lon": 100, "axis_lat": 10}
EXAMPLES = [
    d.Uniform(),
    d.Fisher(**AT, kappa=8),
    d.DimrothWatson(**AT, kappa=-9),
    d.Selby(**AT, kappa=9),
    d.BinghamMardia(**AT, kappa1=20, kappa2=-20),
    d.MardiaGadsden(**AT, kappa1=12, kappa2=20),
    d.Kent(**AT, kappa=30, beta=10, azimuth=60),
    d.Bingham(**AT, kappa1=4, kappa2=15, azimuth=60),
    d.FisherWatson(**AT, kappa1=4, **AXIS, kappa2=-8),
    d.FisherBingham(**AT, kappa=3, **AXIS, kappa1=3, kappa2=9, azimuth=60),
]
every = pytest.mark.parametrize("truth", EXAMPLES, ids=lambda truth: truth.family)


def vectors(points):
    return cartesian(points.geometry.x.values, points.geometry.y.values)


@every
def test_density_integrates_to_one_and_matches_samples(truth):
    z, weights = np.polynomial.legendre.leggauss(120)
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(240) * 1.5 - 180, np.degrees(np.arcsin(z))))
    mass = truth.density(table(lon, lat)).values * np.repeat(weights, 240) * np.pi / 120
    assert mass.sum() == pytest.approx(1, abs=1e-7)
    nodes, drawn = cartesian(lon, lat), vectors(truth.sample(40_000, seed=1))
    np.testing.assert_allclose(drawn.mean(axis=0), mass @ nodes, atol=0.01)
    np.testing.assert_allclose(drawn.T @ drawn / 40_000, (nodes.T * mass) @ nodes, atol=0.006)


@pytest.mark.slow
@every
def test_fit_recovers_parameters_and_is_stored(truth):
    points = truth.sample(4000, seed=2)
    fit = points.sphere.fit_distribution(type(truth))
    assert -1e-6 <= fit.log_likelihood(points) - truth.log_likelihood(points) < 13
    for name, value in truth.to_dict().items():
        if name.startswith(("kappa", "beta")):
            assert getattr(fit, name) == pytest.approx(value, rel=0.15)
    assert d.from_dict(json.loads(json.dumps(fit.to_dict()))) == fit == pickle.loads(pickle.dumps(fit))


@pytest.mark.slow
@every
def test_concentration_of_a_million(truth):
    stored = truth.to_dict()
    sharp = {key: value for key, value in stored.items() if key.startswith(("kappa", "beta"))}
    truth = d.from_dict(stored | {k: v * 1e6 / max(map(abs, sharp.values())) for k, v in sharp.items()})
    points = truth.sample(500, seed=3)
    fit = points.sphere.fit_distribution(truth.family)
    assert -3 < fit.log_likelihood(points) - truth.log_likelihood(points) < 13


@pytest.mark.parametrize("kappa", [1e-3, 5, 1e6])
def test_fisher_agrees_with_scipy(kappa):
    points = d.Fisher(**AT, kappa=kappa).sample(200, seed=0)
    expected = stats.vonmises_fisher(cartesian(170, 40), kappa).logpdf(vectors(points))
    for same in (d.Fisher(**AT, kappa=kappa), d.Kent(**AT, kappa=kappa, beta=0)):
        np.testing.assert_allclose(same.density(points, log=True), expected, atol=1e-8)
    fit = points.sphere.fit_distribution("fisher")
    assert fit.kappa == pytest.approx(stats.vonmises_fisher.fit(vectors(points))[1], rel=1e-5)


@pytest.mark.parametrize("kappa", [20, 1e6])
def test_bivariate_factorises_into_two_fishers(kappa):
    pair = d.BivariateFisher(
        lon1=170, lat1=40, kappa1=kappa, lon2=0, lat2=0, kappa2=0, coupling=kappa * np.eye(3)
    )
    first, second = pair.sample(3000, seed=0)
    cosines = (vectors(first) * vectors(second)).sum(axis=1)
    step = kappa * (cosines - 1) + np.log(kappa / (2 * np.pi))
    expected = d.Fisher(**AT, kappa=kappa).density(first, log=True) + step
    np.testing.assert_allclose(pair.density(first, second, log=True), expected, atol=1e-6)
    for drop in (1 - cosines, 1 - vectors(first) @ cartesian(170, 40)):
        assert stats.kstest(kappa * drop, "expon").pvalue > 0.001
    assert d.from_dict(json.loads(json.dumps(pair.to_dict()))) == pair


@settings(max_examples=4, deadline=None, derandomize=True)
@given(seeds)
def test_rotation_and_order_do_not_matter(seed):
    points = EXAMPLES[6].sample(100, seed=seed)
    moved = table(*rotated(points.geometry.x, points.geometry.y, seed)).iloc[::-1]
    a, b = (p.sphere.compare_distributions(["fisher", "kent", "bingham"]).aic for p in (points, moved))
    np.testing.assert_allclose(a, b, atol=1e-4)


def test_weights_and_groups():
    points = EXAMPLES[1].sample(41, seed=0).assign(w=[1, 2] * 20 + [1], g=["a"] * 40 + ["b"])
    repeated = points.loc[points.index.repeat(points.w)].sphere.fit_distribution("fisher")
    assert points.sphere.fit_distribution("fisher", weights="w").kappa == pytest.approx(repeated.kappa)
    with pytest.warns(xsphere.XsphereWarning, match="distinct places"):
        assert points.sphere.fit_distribution("fisher", by="g")["b"] is None
    with pytest.warns(xsphere.XsphereWarning, match="1 of 4"):
        ranking = points.sphere.compare_distributions(["uniform", "fisher"], by="g")
    assert list(ranking.index) == [("a", "fisher"), ("a", "uniform"), ("b", "uniform")]


def test_nested_families_on_laterite_poles(data_file):
    poles = pd.read_csv(data_file("laterite_poles.csv"))
    score = table(poles.long, poles.lat).sphere.compare_distributions().log_likelihood
    assert score["fisher_bingham"] >= score[["kent", "bingham", "fisher_watson"]].max()
    assert score["fisher_watson"] >= score["bingham_mardia"] >= score[["fisher", "dimroth_watson"]].max()
    assert score["mardia_gadsden"] >= score[["fisher", "selby"]].max()


def test_bad_input():
    with pytest.raises(xsphere.XsphereError, match="one circle"):
        table(np.arange(20) * 9, np.zeros(20)).sphere.fit_distribution("bingham")
    with pytest.raises(xsphere.XsphereError, match="lat must"):
        d.Fisher(lon=0, lat=91, kappa=1)
    with pytest.raises(xsphere.XsphereError, match="Upgrade"):
        d.from_dict({"format": 2})
