"""Whether locations could have come from a distribution."""

import numpy as np
import xarray as xr

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_count, require_seed
from xsphere.directional.distributions.base import Distribution
from xsphere.directional.distributions.fitting import Family, attempted_fit, kind_of_family
from xsphere.directional.samples import Sample, require_free_names, samples_of
from xsphere.errors import InputError
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described
from xsphere.spherical.lattices import Fibonacci

_DIRECTIONS = 48
# The distribution is stood in for by this many times the sample's size, and by at least so many draws.
_DRAWS_A_POINT, _FEWEST_DRAWS = 4, 1000


@cf_result
def goodness_of_fit(
    obj: Located,
    distribution: Distribution | Family,
    *,
    simulations: int = 199,
    seed: int | None = None,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Test the locations against a distribution, or against the best member of a family.

    The statistic is Cramér and von Mises's, of the points' heights along an axis, averaged over many axes.

    Parameters
    ----------
    obj
        The points.
    distribution
        One with given parameters, or a family as `fit_distribution` takes it. A family is fitted again to
        each simulated sample, so the p-value allows for the fit. Do not pass what was fitted to these same
        points.
    simulations, seed
        How many samples are drawn from the distribution, and what makes them repeatable.
    by
        Variables whose groups are tested separately.
    lon, lat
        The names of the coordinates, if they are not found by themselves.

    Returns
    -------
    Dataset
        `statistic`, `p_value` and `count`. A small p-value speaks against the distribution.

    Examples
    --------
    >>> from xsphere.distributions import Kent
    >>> oval = Kent(lon=0, lat=0, kappa=40, beta=17, azimuth=0).sample(200, seed=0)
    >>> float(goodness_of_fit(oval, "fisher", simulations=19, seed=0).p_value)
    0.05
    """
    simulations = require_count("simulations", simulations, most=1_000_000)
    null = distribution if isinstance(distribution, Distribution) else kind_of_family(distribution)
    samples = samples_of(obj, least=2, by=by, lon=lon, lat=lat)
    variables = {
        "statistic": ((), described("mean Cramér-von Mises statistic", "1")),
        "p_value": ((), described("Monte Carlo p-value", "1")),
        "count": ((), described("number of points")),
    }
    require_free_names(samples, *variables)
    tests = samples.map(_tested, null, simulations, int(require_seed(seed).integers(2**63)))
    if all(np.isnan(test["p_value"]) for test in tests):
        raise InputError(
            f"{attempted_fit(samples.each[0], kind_of_family(distribution))}. Choose a simpler family."
        )
    return samples.dataset("goodness_of_fit", tests, variables, family=null.family, simulations=simulations)


def _tested(
    sample: Sample, null: Distribution | type[Distribution], simulations: int, seed: int
) -> dict[str, float]:
    rng, count = np.random.default_rng(seed), len(sample.points)

    def fitted(points: Floats) -> Distribution | str:
        return null if isinstance(null, Distribution) else attempted_fit(sample._replace(points=points), null)

    def misfit(points: Floats, fit: Distribution | str) -> float:
        if isinstance(fit, str):
            return np.inf
        return _distance(points, fit._exponent.sample(max(_FEWEST_DRAWS, _DRAWS_A_POINT * count), rng))

    if count < 2 or isinstance(best := fitted(sample.points), str):
        return {"statistic": np.nan, "p_value": np.nan, "count": count}
    observed, drawn = (
        misfit(sample.points, best),
        (best._exponent.sample(count, rng) for _ in range(simulations)),
    )
    as_extreme = sum(misfit(points, fitted(points)) >= observed for points in drawn)
    return {"statistic": observed, "p_value": (as_extreme + 1) / (simulations + 1), "count": count}


def _distance(points: Floats, draws: Floats) -> float:
    """The axes are laid about the points' own principal axes, so that a rotation changes nothing."""
    frame = np.linalg.eigh(points.T @ points)[1]
    axes = Fibonacci(_DIRECTIONS).centres @ (frame * np.where(points.sum(axis=0) @ frame < 0, -1, 1)).T
    own, theirs = np.sort(axes @ points.T), np.sort(axes @ draws.T)
    shares = np.array([np.searchsorted(*pair) for pair in zip(theirs, own, strict=True)]) / len(draws)
    even = (np.arange(len(points)) + 0.5) / len(points)
    return float(((shares - even) ** 2).sum(axis=1).mean() + 1 / (12 * len(points)))
