"""Choosing a model when the user gives none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xsphere.arrays import Floats
from xsphere.conditioning.observations import Observations
from xsphere.models import Exponential, Matern, Model
from xsphere.models.isotropic import Isotropic
from xsphere.variograms.likelihood_search import LikelihoodSearch

_CANDIDATES: list[list[type[Isotropic]]] = [[Exponential], [Matern], [Exponential, Matern]]
_HELD = {"smoothness": 1.5}
_MOST_TERMS = 12_000
_NEIGHBORS = 15
_LEAST_NUGGET = 1e-11
_FEWEST_PLACES_TO_REFINE = 50


def automatic_model(observations: Observations, dates: Floats, drift: Sequence[str], trend: int) -> Model:
    """The least AIC, by REML, among a rough model, a smooth one, and their sum; then with varying drift."""
    search = LikelihoodSearch(observations, dates, drift, trend, _NEIGHBORS, most_terms=_MOST_TERMS)
    fits = [search.fit(search.template(families, _HELD, "auto", ())) for families in _CANDIDATES]
    best = int(np.argmin([_aic(model) for model, _ in fits]))
    model = fits[best][0]
    varying = [
        name for number, name in enumerate(drift) if np.ptp(observations.network.points[:, 3 + number])
    ]
    if varying and observations.network.place_count >= _FEWEST_PLACES_TO_REFINE:
        model = min(
            model, search.fit(search.template(_CANDIDATES[best], _HELD, "auto", varying))[0], key=_aic
        )
    return _solvable(model)


def _solvable(model: Model) -> Model:
    """Noise-free data can leave a smooth model too little nugget for the stations of another date."""
    first, *rest = model._terms()
    least = _LEAST_NUGGET * sum(term.variance for term in (first, *rest) if not term.covariates)
    return model if model.nugget >= least else sum(rest, replace(first, nugget=least))


def _aic(model: Model) -> float:
    return np.inf if model.estimation is None else model.estimation.aic
