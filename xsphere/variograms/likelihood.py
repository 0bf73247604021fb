"""Fitting a covariance model by maximum likelihood."""

from collections.abc import Mapping, Sequence

import numpy as np

from xsphere.checks import listing, require_choice, require_count
from xsphere.conditioning.observations import Source, names_in
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.located.fields import as_rows
from xsphere.located.locations import Located
from xsphere.located.panels import By
from xsphere.models import Model
from xsphere.models.isotropic import METRICS, Isotropic
from xsphere.variograms.candidates import Family, checked_parameter, families_in, stretchable
from xsphere.variograms.likelihood_search import LikelihoodSearch

_OF_ANISOTROPY = ("angle", "factor")


def fit_likelihood(
    obj: Located,
    var: str | None = None,
    *,
    family: Family | Sequence[Family] = "matern",
    drift: str | Sequence[str] | None = None,
    trend: int = 0,
    varying: str | Sequence[str] | None = None,
    anisotropic: bool = False,
    neighbors: int | str = "auto",
    method: str = "reml",
    measurement_error: str | None = None,
    metric: str = "auto",
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
    **fixed: float | None,
) -> Model:
    """The model under which the data are most likely, with standard errors and AIC in `.estimation`.

    Parameters
    ----------
    obj, var
        The data; lazy data is computed. Dates are independent replicates, each with its own mean.
    family
        A family's name or class, or a list of them for a nested model, from the shortest scale up.
    drift, trend
        The mean is a constant, plus multiples of the `drift` variables, plus terms in position up to the
        degree `trend`, as in `krige`.
    varying
        Drift variables whose coefficient varies in space, each with an exponential covariance of its own.
    anisotropic
        Also fit the `angle` of the longest range and the `factor` by which it is shorter across that. Holding
        either implies it.
    neighbors
        "all" gives the exact likelihood, and a count Vecchia's approximation with that many neighbours.
        "auto" is exact for up to 600 stations, and otherwise takes 20.
    method
        "reml" allows for the estimated mean. "ml" does not, but its AIC can compare different drifts.
    measurement_error
        The variable that holds each station's known error variance.
    **fixed
        Values to hold, such as `nugget=0` or `smoothness=1.5`.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> stations = xsphere.lattice("random", count=300, seed=0)
    >>> noise = np.random.default_rng(0).normal(0, 0.1, 300)
    >>> stations["z"] = np.sin(np.radians(6 * stations.geometry.y)) + noise
    >>> model = fit_likelihood(stations, "z", family="gaussian")
    >>> round(model.nugget, 2), sorted(model.estimation.standard_errors)
    (0.01, ['nugget', 'scale', 'variance'])
    """
    drift, varying = names_in("drift", drift), names_in("varying", varying)
    drift = tuple(dict.fromkeys((*drift, *varying)))
    source = Source(obj, by, lon, lat, sphere)
    field, *more = source.fields(var)
    if more:
        raise InputError(f"fit_likelihood takes one variable, not {var!r}. Call it once for each.")
    observations = source.observations(field, drift, measurement_error)
    families = families_in(family)
    held, metric = _fixed(fixed, families), require_choice("metric", metric, METRICS)
    if anisotropic := anisotropic or not held.keys().isdisjoint(_OF_ANISOTROPY):
        stretchable([families], metric)
    restricted = require_choice("method", method, ("reml", "ml")) == "reml"
    if not restricted and not all(kind(variance=1, scale=1).bounded for kind in families):
        raise InputError("A model without a sill has no ordinary likelihood. Use method='reml'.")

    dates = as_rows(np.asarray(observations.values), field.name)
    search = LikelihoodSearch(
        observations, dates, drift, require_count("trend", trend, least=0), neighbors, restricted=restricted
    )
    template = search.template(families, held, metric, varying)
    model, optimum = search.fit(template)
    if anisotropic:
        assert model.estimation is not None
        template = search.stretched(template.started_at(model.estimation.parameters), held)[0]
        model, optimum = search.fit(template)
    search.warn_of_doubts(template, model, optimum)
    return model


def _fixed(given: Mapping[str, float | None], families: Sequence[type[Isotropic]]) -> dict[str, float]:
    known = dict.fromkeys([*(name for family in families for name in family._numbers()), *_OF_ANISOTROPY])
    if unknown := [name for name in given if name not in known]:
        raise InputTypeError(f"This fit cannot fix {listing(unknown)}. Its parameters are {listing(known)}.")
    return {
        name: checked_parameter((name, None), value) for name, value in given.items() if value is not None
    }
