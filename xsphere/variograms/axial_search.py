"""The search for the most likely parametric axially symmetric model."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import expit

from xsphere.arrays import Floats
from xsphere.checks import require_positive
from xsphere.errors import InputError
from xsphere.models.axial import AxiallySymmetric, least_offset
from xsphere.models.estimation import Estimation
from xsphere.variograms.axial_likelihood import ZonalLikelihood
from xsphere.variograms.doubts import warn_of_bounds, warn_unsettled
from xsphere.variograms.scoring import Optimum

# The start and the bounds of each parameter: logarithms, but for the logit of persistence and for shear.
# Variances are relative to the data's, and offset is its excess over k(0).
_BOX = {
    "amplitude": (-1.0, -20.0, 12.0),
    "decay": (0.0, -7.0, 6.0),
    "persistence": (1.0, -7.0, 7.0),
    "offset": (-1.0, -12.0, 7.0),
    "shear": (0.0, -30.0, 30.0),
    "nugget": (-3.0, -21.0, 2.0),
}
PARAMETERS = tuple(_BOX)
_STARTING_SHEARS = (0.0, -0.5, 0.5, -1.5, 1.5, -4.0, 4.0, -10.0, 10.0)
_ANSWERS_ON_A_BOUND = ("nugget", "offset")


class AxialSearch:
    """The models with the arguments `fixed`, for data of about this `variance`."""

    def __init__(self, fixed: Mapping[str, Any], variance: float) -> None:
        absent = {"persistence": fixed["zonal"] == "quartic", "offset": fixed["meridional"] == "exponential"}
        self.fixed, self.variance = fixed, variance
        self.names = [name for name in _BOX if name not in fixed and not absent.get(name)]
        self.start, self.low, self.high = np.array([_BOX[name] for name in self.names]).reshape(-1, 3).T
        if fixed["meridional"] == "anchored_multiquadric" and "offset" in fixed and "decay" in self.names:
            at = self.names.index("decay")  # offset >= 1 / decay
            self.low[at] = 1e-9 - np.log(require_positive("offset", fixed["offset"]))
            self.start[at] = max(self.start[at], self.low[at])

    def model_at(self, position: Floats) -> AxiallySymmetric:
        given = dict(self.fixed)
        for name, x in zip(self.names, position, strict=True):
            given[name] = {"persistence": expit, "shear": float}.get(name, np.exp)(x)
            if name in ("amplitude", "nugget"):
                given[name] *= self.variance
            elif name == "offset":
                given[name] += least_offset(given["meridional"], require_positive("decay", given["decay"]))
        return AxiallySymmetric(**given)

    def fit(self, likelihood: ZonalLikelihood, *, method: str, means: int) -> AxiallySymmetric:
        """The best model. `means` counts the means that were estimated, for the AIC."""
        optimum = likelihood.maximise(self.model_at, self._best_start(likelihood), self.low, self.high)
        if not np.isfinite(optimum.deviance):
            raise InputError(
                f"The covariance of {self.model_at(self.start)!r} is singular on this grid. "
                "Leave the nugget free."
            )
        model = self.model_at(optimum.position)
        estimation = Estimation(
            method=method,
            neighbors="all",
            log_likelihood=-optimum.deviance / 2,
            aic=optimum.deviance + 2 * (len(self.names) + means),
            parameters={name: getattr(model, name) for name in self.names},
            standard_errors=dict(zip(self.names, self._errors(optimum).tolist(), strict=True)),
        )
        model._set(estimation=estimation)
        stuck = compress(self.names, optimum.on_bound)
        if doubts := [name for name in stuck if name not in _ANSWERS_ON_A_BOUND]:
            warn_of_bounds(doubts, model, "or try another form")
        elif not optimum.converged:
            warn_unsettled(model, "or try another form")
        return model

    def _best_start(self, likelihood: ZonalLikelihood) -> Floats:
        """Shear turns phases, so the likelihood can have several peaks along it."""
        if "shear" not in self.names:
            return self.start
        starts = [np.where(np.array(self.names) == "shear", u, self.start) for u in _STARTING_SHEARS]
        return min(starts, key=lambda start: likelihood.evaluate([self.model_at(start)])[0].deviance)

    def _errors(self, optimum: Optimum) -> Floats:
        """The standard errors of the parameters themselves, by the delta method."""

        def values(position: Floats) -> Floats:
            model = self.model_at(position)
            return np.array([getattr(model, name) for name in self.names])

        stuck = optimum.on_bound
        if stuck.all():
            return np.full(len(stuck), np.nan)
        here, steps = optimum.position, 1e-6 * np.eye(len(stuck))[~stuck]
        slopes = np.array([values(here + step) - values(here) for step in steps]) / 1e-6
        variances = np.sum(slopes * (optimum.covariance @ slopes), axis=0)
        return np.where(stuck, np.nan, np.sqrt(variances.clip(0)))
